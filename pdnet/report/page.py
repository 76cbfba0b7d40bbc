"""report.html: one self-contained page."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdnet.datasets.activities import ACTIVITY
from pdnet.datasets.cohort import SITE
from pdnet.datasets.prepared import SHORTCUTS
from pdnet.datasets.samples import CohortInfo
from pdnet.datasets.visit_samples import ByActivity
from pdnet.evaluation.coverage import TABLES, USUAL
from pdnet.evaluation.intervals import show
from pdnet.evaluation.metrics import AGREEMENT
from pdnet.evaluation.scoring import UNITS, Scoring
from pdnet.io.documents import check_version
from pdnet.io.npz import read_npz
from pdnet.io.outputs import RUN_EMBEDDINGS
from pdnet.io.results import read_csv
from pdnet.migrations.runs import RUN_FORMAT
from pdnet.models.base import Model
from pdnet.plotting import colour, new_figure, to_png
from pdnet.report.attributions import checks_in_words
from pdnet.report.embeddings import EmbeddingSection, embedding_section
from pdnet.report.html import data_uri, write_page
from pdnet.report.origin import EXPOSURE, exposure_lines, origin_lines
from pdnet.report.tables import as_text
from pdnet.report.verdict import (
    agreement_rows,
    baseline_name,
    digits_for,
    headline,
    rater_lines,
    site_lines,
    strongest_first,
    verdicts,
)
from pdnet.training.changes import defining_settings
from pdnet.training.member import LINEAR_SHARE
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)

_WEAK_AGREEMENT = 0.3  # Spearman's correlation with occlusion; an interval that reaches below it gets a caution


def write_report(
    path: Path,
    results: RunFolder,
    source: RunFolder,
    model: Model,
    cohort: CohortInfo,
    drawn: Mapping[str, Figure],
    baseline_notes: Mapping[str, str],
) -> None:
    """`results` holds the predictions of `cohort`; `source` is the run that trained the model.

    drawn: the task's figures by title. baseline_notes: a sentence on each baseline that it can have.
    """
    scoring = model.task
    metrics = results.metrics(scoring)
    predictions = results.ranked_predictions()
    level = metrics["headline"]["level"]
    samples = results.samples()
    notes = results.notes()

    def picture(figure: Figure) -> str:
        return data_uri(to_png(figure, metrics["simulated"]))

    levels = [level, *(other for other in UNITS if other != level)]
    figures = {title: picture(figure) for title, figure in drawn.items()}
    history = read_csv(source.path / "history.csv")
    if results == source and "train_loss" in history:
        for name, rows in history.groupby(ACTIVITY) if ACTIVITY in history else [("", history)]:
            figures[f"Learning curves{f': {name}' if name else ''}"] = picture(learning_curves(rows))
    groups = samples.groupby(scoring.strata(samples))
    medians = groups[SHORTCUTS].median().assign(people=groups["subject"].nunique(), recordings=groups.size())
    tables = {path.stem: as_text(read_csv(path), scoring.name_of) for path in sorted(results.path.glob("tables/*.csv"))}
    write_page(
        path,
        "report.html",
        title=": ".join(filter(None, (source.item_name, f"{model.describe()}, on {cohort.name}"))),
        trained_on=None if results == source else model.cohort.name,
        credit=cohort.credit,
        simulated=metrics["simulated"],
        headline=headline(metrics, scoring),
        verdicts=verdicts(metrics, scoring),
        raters=rater_lines(metrics),
        agreement={who: [show(scores[key]) for key in AGREEMENT] for who, scores in agreement_rows(metrics, scoring)},
        rated=metrics.get("rater_agreement", {}).get("recordings"),
        rounded=scoring.numeric,
        label_unit=UNITS[level] if "within_one" in metrics[level] else None,
        origin=origin_lines(model),
        exposure=[(metrics[EXPOSURE]["seen"], text) for text in exposure_lines(metrics)],
        sites=site_lines(metrics, scoring),
        linear_shares=history.groupby(list(history.filter(["fold", "member", ACTIVITY])))[LINEAR_SHARE].first().tolist()
        if LINEAR_SHARE in history
        else [],
        repeats=[show(estimate) for estimate in metrics.get("repeats", [])],
        cautions=metrics.get("cautions", []),
        baselines={name: baseline_name(name) for name in strongest_first(metrics, scoring)},
        ranked=any(name in predictions for name in scoring.rank_columns),
        baseline_notes=[text for name, text in baseline_notes.items() if name in metrics["baselines"]],
        tables={UNITS[name]: _score_rows(metrics, scoring, name) for name in levels},
        note_on_people=scoring.note_on_people(level),
        activities=tables.pop("activities", None),
        further={name: table for name, table in tables.items() if name not in TABLES},
        limits={name: table for name, table in tables.items() if name in TABLES},
        usual_coverage=USUAL,
        figures=figures,
        embeddings=_embeddings(results, samples, scoring, metrics["simulated"]),
        explanations=_explanations(results, model),
        classes=medians.reindex([name for name in scoring.strata_names(samples) if name in medians.index]).to_dict(
            "index"
        ),
        columns=_columns(source),
        skipped=notes[notes["action"] == "skipped"].to_dict("records"),
        repaired=notes[notes["action"] == "repaired"].to_dict("records"),
        warned=notes[notes["action"] == "warning"].to_dict("records"),
        folds=len(source.folds()),
        members=len(model.members),
        final=model.final,
        config=yaml.safe_dump(defining_settings(source.config()), sort_keys=False, default_flow_style=None),
    )


def _columns(run: RunFolder) -> pd.DataFrame | None:
    """Of a feature table, those that are left out first."""
    if not (path := run.path / "columns.csv").is_file():
        return None
    table = read_csv(path, ("column", "use", "reason")).sort_values("use", ascending=False, kind="stable")
    return table.rename(columns=str.capitalize)


def _score_rows(metrics: dict[str, Any], scoring: Scoring, level: str) -> list[list[str]]:
    digits = digits_for(metrics, scoring)
    sections = [metrics[level], *(metrics["baselines"][name][level] for name in strongest_first(metrics, scoring))]
    return [
        [scoring.name_of(key), *(show(s[key], digits) if key in s else "" for s in sections)] for key in metrics[level]
    ]


def _embeddings(
    results: RunFolder, samples: pd.DataFrame, scoring: Scoring, simulated: bool
) -> EmbeddingSection | None:
    if not (path := results.path / RUN_EMBEDDINGS).is_file():
        return None
    try:
        stored = read_npz(path)
        check_version(path, int(stored["format_version"]), RUN_FORMAT)
        labels = pd.Categorical(scoring.strata(samples), scoring.strata_names(samples))
        table = samples.assign(target=labels).set_index("id").loc[stored["ids"]].filter(["subject", "target", SITE])
        table = table.assign(network=stored["networks"])
        return embedding_section(stored["embeddings"], table, simulated, str(stored["description"]))
    except Exception as error:  # the scores are worth more than this picture
        log.warning("Warning: the report shows no embeddings: %s", error)
        return None


def _explanations(run: RunFolder, model: Model) -> dict[str, dict[str, Any]]:
    """The run's own under an empty name, or each activity's."""
    names = model.preprocess.activities if isinstance(model.preprocess, ByActivity) else [""]
    return {name: found for name in names if (found := _explanation(run.heatmaps / name))}


def _explanation(folder: Path) -> dict[str, Any] | None:
    if not (folder / "summary.json").is_file():
        return None
    summary = RunFolder(folder).read("summary.json")
    agreement = summary["agreement_with_occlusion"]
    attribution = summary.get("attribution")
    return {
        "attribution": attribution
        and checks_in_words(attribution)
        | {
            "pictures": [data_uri((folder / name).read_bytes()) for name in attribution["pictures"]],
            "player": RunFolder(folder).read("player.json"),
        },
        "method": summary["method"],
        "agreement": agreement and show(agreement),
        "weak": bool(agreement) and (agreement["low"] or 0) < _WEAK_AGREEMENT,
    } | {key: [data_uri((folder / name).read_bytes()) for name in summary[key]] for key in ("pictures", "examples")}


def learning_curves(history: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.4)
    train, validation = figure.subplots(1, 2, sharey=True)
    for (fold, _), rows in history.groupby(["fold", "member"]):
        train.plot(rows["epoch"], rows["train_loss"], color=colour(fold), lw=1)
        validation.plot(rows["epoch"], rows["validation_loss"], color=colour(fold), lw=1)
        chosen = rows[rows["chosen"] == 1]
        validation.plot(chosen["epoch"], chosen["validation_loss"], "o", color=colour(fold), mec="black")
    train.set(xlabel="Epoch", ylabel="Loss", title="Training people, one colour per fold", ylim=(0, None))
    validation.set(xlabel="Epoch", title="Validation people; a dot marks the epoch kept")
    for axes in (train, validation):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
