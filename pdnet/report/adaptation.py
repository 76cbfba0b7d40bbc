"""What is said of an adapted model: its summary, its card and its report."""

import html
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.evaluation.calibration import Adaptation, person_weights
from pdnet.evaluation.intervals import show
from pdnet.evaluation.scoring import UNITS
from pdnet.models.adaptation import RECENTRED, UNADAPTED, decoded
from pdnet.models.base import Model
from pdnet.models.site_heads import Change, SiteHead
from pdnet.plotting import to_png
from pdnet.report.html import data_uri, write_page
from pdnet.report.origin import origin_lines
from pdnet.report.verdict import caveat, digits_for, show_p, standing

SAME_MIX = (
    "Recentring assumes that the site's people have about the same mix of severities as those of training. It would "
    "make a clinic of severe patients look average. If the mix differs, give labels, or say what it is with {setting}."
)
_GIVEN_MIX = "The model was moved to the mix that was stated, so its answers are no evidence of the site's mix."
_UNTESTED = (
    "Without labels nothing has tested the adapted model, and coverage= and calibrated= are refused, since the "
    "mistakes at its first site do not hold here."
)
_SIMULATED = "The model was trained on simulated data, and is no evidence about real people."
_NAMES = {UNADAPTED: "the unadapted model", RECENTRED: "recentring alone"}


@dataclass(frozen=True)
class Findings:
    """It names no person and no path.

    scores: as a run's metrics.json, with the unadapted model among the baselines. None without labels.
    compared: the number of methods among which each fold chose.
    states_mix: the user gave the site's shares of the classes, or its mean.
    answers: the site's answers before and after, as `answers_table` gives them.
    """

    model: Model
    recordings: int
    scores: dict[str, Any] | None
    compared: int
    states_mix: bool
    site_cautions: tuple[str, ...]
    answers: pd.DataFrame

    @property
    def adaptation(self) -> Adaptation:
        assert self.model.adaptation is not None
        return self.model.adaptation

    @property
    def cautions(self) -> list[str]:
        found = [_SIMULATED] if self.model.cohort.simulated else []
        if self.scores is None:
            setting = "shares=" if self.model.classes else "mean_label="
            found += [_GIVEN_MIX if self.states_mix else SAME_MIX.format(setting=setting), _UNTESTED]
        return [*self.site_cautions, *found]

    def description(self) -> str:
        done = self.adaptation
        labels = f"{done.labelled_people} of them labelled" if done.labelled_people else "without labels"
        return (
            f"The site has {self.recordings} recordings of {done.people} people, {labels}. The model was {done.method}."
        )

    def headline(self) -> str:
        assert self.scores is not None
        task = self.model.task
        level = self.scores["headline"]["level"]
        score = show(self.scores[level][task.baseline_metric], digits_for(self.scores, task))
        return f"{task.name_of(task.baseline_metric)} of the adapted model: {score}, per {UNITS[level]}."

    def procedure(self) -> str:
        return (
            f"The scores are cross-validated by person at the site. Each fold chose among {self.compared} ways to "
            "adapt, without its test people. Intervals are 95%."
        )

    def verdicts(self) -> list[tuple[bool, str]]:
        """Pairs of whether the adapted model is clearly better and a sentence, for each thing that it is set beside."""
        assert self.scores is not None
        task = self.model.task
        level = self.scores["headline"]["level"]
        digits = digits_for(self.scores, task)
        return [
            (
                other["model_clearly_better"],
                f"It is {standing(other)} {_NAMES.get(name, 'the constant answer')}, which scores "
                f"{show(other[level][task.baseline_metric], digits)}: the difference is "
                f"{show(other['model_minus_baseline'], digits)}, {show_p(other['p'])}. {caveat(other)}".rstrip(),
            )
            for name, other in self.scores["baselines"].items()
        ]

    def lines(self) -> list[str]:
        if self.scores is None:
            return [self.description()]
        return [self.description(), self.headline(), *(text for _, text in self.verdicts()), self.procedure()]


def answers_table(head: SiteHead, change: Change) -> pd.DataFrame:
    """The share of each class, or the mean and spread, among the site's answers. Each person counts once."""
    task = head.model.task
    weights = person_weights(head.samples.table["subject"])
    weights /= weights.sum()
    outputs = {"Before": head.outputs(None), "After": head.outputs(change.shift).moved(change.offset, change.slope)}
    rows = []
    for name, each in outputs.items():
        answers = decoded(task, each)["prediction"]
        if task.numeric:
            values = answers.to_numpy(float)
            mean = weights @ values
            cells = {"mean": f"{mean:.3g}", "standard deviation": f"{np.sqrt(weights @ (values - mean) ** 2):.3g}"}
        else:
            cells = {label: f"{weights @ (answers == label):.0%}" for label in task.classes}
        rows.append({"": f"{name} adapting"} | cells)
    return pd.DataFrame(rows)


def adapted_card(findings: Findings) -> str:
    model = findings.model
    cohort = model.cohort
    facts = [
        f"Trained on: {cohort.name}{f'. {cohort.credit}' if cohort.credit else ''}. The data's licence may bind these "
        "weights, and so may that of the site's data.",
        f"{model.task.describe()}.",
        f"Reads: {model.preprocess.describe()}.",
        *origin_lines(model),
    ]
    if model.holds_training_rows():
        facts.append(
            "**This model holds training rows: the features and labels of people who trained it.** Pass it on only as "
            "you would their data."
        )

    def bullets(lines: list[str]) -> str:
        return "\n".join(f"- {line}" for line in lines)

    text = f"""# {model.describe()}, adapted to a new site

Research software, not a medical device. Do not use it to diagnose or treat anybody.

{bullets(facts)}

## At the new site

{bullets([*findings.lines(), *findings.cautions])}

This model is for that site alone. The scores of the model that it came from do not hold for it.

## Use

    pdnet predict model=THIS_FOLDER input=FILE_OR_FOLDER output=predictions.csv

To pass it on, copy model.json, weights.safetensors, this card and any reference.npz. They name nobody.
The report and the CSV files name the site's people and recordings.
"""
    return html.escape(text, quote=False)


def write_adaptation_report(path: Path, findings: Findings, tested: pd.DataFrame | None, notes: pd.DataFrame) -> None:
    """`tested` holds the cross-validation's predictions, if there were labels."""
    model = findings.model
    simulated = model.cohort.simulated
    figures = {} if tested is None else model.task.figures(tested)
    write_page(
        path,
        "adaptation.html",
        title=f"{model.describe()}, adapted to a new site",
        simulated=simulated,
        findings=findings,
        cautions=[text for text in findings.cautions if text != _SIMULATED],
        metrics=None if findings.scores is None else _metrics_table(findings),
        figures={title: data_uri(to_png(figure, simulated)) for title, figure in figures.items()},
        notes=notes,
    )


def _metrics_table(findings: Findings) -> pd.DataFrame:
    assert findings.scores is not None
    task = findings.model.task
    level = findings.scores["headline"]["level"]
    digits = digits_for(findings.scores, task)
    columns = {"adapted": findings.scores} | findings.scores["baselines"]
    return pd.DataFrame(
        {"metric": task.name_of(key)}
        | {name: show(each[level][key], digits) if key in each[level] else "" for name, each in columns.items()}
        for key in findings.scores[level]
    )
