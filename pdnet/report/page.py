"""report.html: one self-contained page."""

from typing import Any

import yaml
from matplotlib.figure import Figure

from pdnet.datasets.samples import SHORTCUTS, CohortInfo
from pdnet.evaluation.angles import AngleScoring
from pdnet.evaluation.intervals import show
from pdnet.inference.model import Model
from pdnet.io.results import read_csv
from pdnet.report import curves
from pdnet.report.canvas import data_uri, to_png, write_page
from pdnet.report.tables import as_text
from pdnet.report.verdict import UNITS, baseline_name, headline, metric_name, strongest_first, verdicts
from pdnet.training.run import Run, essentials


def write_report(results: Run, source: Run, model: Model, cohort: CohortInfo) -> None:
    """`results` holds the predictions of `cohort`; `source` is the run that trained the model."""
    scoring = model.method.scoring
    metrics, predictions = results.metrics(scoring), results.ranked_predictions()
    level, samples, notes = metrics["headline"]["level"], results.samples(), results.notes()

    def picture(figure: Figure) -> str:
        return data_uri(to_png(figure, metrics["simulated"]))

    levels = [level, *(other for other in UNITS if other != level)]
    is_angle = isinstance(scoring, AngleScoring)
    matrices = {f"Per {UNITS[name]}": scoring.at(predictions, name) for name in levels[: 1 if is_angle else 2]}  # type: ignore[arg-type]
    figures = {"Confusion matrices": picture(curves.confusion_matrices(matrices, scoring))}
    if is_angle:
        figures["Angles"] = picture(curves.angle_scatter(predictions))
    else:
        figures["ROC and calibration"] = picture(curves.roc_and_calibration(scoring.at(predictions, level), scoring))
    if results == source and "train_loss" in (history := read_csv(source.path / "history.csv")):
        figures["Learning curves"] = picture(curves.learning_curves(history))
    groups = samples.groupby(scoring.strata(samples))
    medians = groups[SHORTCUTS].median().assign(people=groups["subject"].nunique(), recordings=groups.size())
    write_page(
        results.path / "report.html",
        "report.html",
        title=f"{model.method.describe()}, on {cohort.name}",
        trained_on=None if results == source else model.cohort.name,
        credit=cohort.credit,
        simulated=metrics["simulated"],
        headline=headline(metrics),
        verdicts=verdicts(metrics),
        repeats=[show(estimate) for estimate in metrics.get("repeats", [])],
        cautions=metrics.get("cautions", []),
        baselines={name: baseline_name(name) for name in strongest_first(metrics)},
        ranked=scoring.rank_columns[0] in predictions,
        tables={UNITS[name]: _score_rows(metrics, name) for name in levels},
        labels_vary=level == "sample",
        is_angle=is_angle,
        further={path.stem: as_text(read_csv(path)) for path in sorted(results.path.glob("tables/*.csv"))},
        figures=figures,
        explanation=_explanation(results),
        classes=medians.reindex([name for name in scoring.classes if name in medians.index]).to_dict("index"),
        skipped=notes[notes["action"] == "skipped"].to_dict("records"),
        repaired=notes[notes["action"] == "repaired"].to_dict("records"),
        warned=notes[notes["action"] == "warning"].to_dict("records"),
        folds=len(source.folds()),
        members=len(model.members),
        config=yaml.safe_dump(essentials(source.read("config.yaml")), sort_keys=False, default_flow_style=None),
    )


def _score_rows(metrics: dict[str, Any], level: str) -> list[list[str]]:
    sections = [metrics[level], *(metrics["baselines"][name][level] for name in strongest_first(metrics))]
    return [[metric_name(key), *(show(s[key]) if key in s else "" for s in sections)] for key in metrics[level]]


def _explanation(run: Run) -> dict[str, Any] | None:
    folder = run.path / "explain"
    if not (folder / "summary.json").is_file():
        return None
    summary = Run(folder).read("summary.json")
    agreement = summary["agreement_with_occlusion"]
    return {
        "method": summary["method"],
        "agreement": agreement and show(agreement),
        "weak": bool(agreement) and (agreement["low"] or 0) < 0.3,
    } | {key: [data_uri((folder / name).read_bytes()) for name in summary[key]] for key in ("pictures", "examples")}
