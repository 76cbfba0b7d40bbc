"""The model card."""

import html
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.datasets.visit_samples import ByActivity
from pdnet.errors import listed
from pdnet.evaluation.intervals import show
from pdnet.io.files import write_text
from pdnet.measures.features import Features
from pdnet.models.base import Model
from pdnet.report.origin import origin_lines
from pdnet.report.verdict import digits_for, summary_lines
from pdnet.training.run import RunFolder
from pdnet.transforms.wrists import WristPreparer, WristSignals

_TRAINING_ROWS = (
    "- **This model holds training rows: the features and labels of people who trained it.** They can be read back "
    "from its weights and from any export.\n  Pass it on only as you would their data.\n"
)


def write_card(path: Path, run: RunFolder, model: Model) -> None:
    write_text(path, card(model, run.metrics(model.task)))


def card(model: Model, metrics: dict[str, Any], name: str = "THIS_FOLDER") -> str:
    """`metrics` must be those of this model's own members. `name` is what loads it."""
    whose = (
        "These are the scores of the weights in this folder, each person scored only by the members that never trained "
        "on them.\nA new recording gets the mean of all members."
    )
    return _card(model, metrics, name, f"An ensemble of {len(model.members)}", whose)


def final_card(model: Model, metrics: dict[str, Any], alone: pd.DataFrame, checked: bool, everybody: bool) -> str:
    """`metrics` are the run's. `alone` are held-out predictions by one model a fold.

    checked: those models were fitted as this one was. everybody: its validation people trained it too.
    """
    scoring = model.task
    score = show(scoring.estimates(alone, metrics["headline"]["level"])[scoring.headline], digits_for(metrics, scoring))
    how = "The same procedure, run inside each fold," if checked else "The first member of each fold, alone,"
    advice = "" if checked else " `check=true` tests the final procedure itself."
    whose = (
        "**These scores are the cross-validation's, not those of these weights.** This model has seen every person of "
        "the cohort,\nso none is left to test it, and `pdnet evaluate` refuses to."
    )
    after = f"{how} gets: {scoring.name_of(scoring.headline)} {score}.{advice}\n\n"
    kind = (
        "One model, fitted on everybody with what cross-validation chose"
        if everybody
        else "One model, fitted as a member is: its training needs validation people, who are held back for that"
    )
    return _card(model, metrics, "THIS_FOLDER", kind, whose, after)


def _card(model: Model, metrics: dict[str, Any], name: str, kind: str, whose: str, after: str = "") -> str:
    options = model.preprocess
    cohort = model.cohort
    scores = "\n".join(f"- {line}" for line in summary_lines(metrics, model.task))
    origin = "".join(f"- {line}\n" for line in origin_lines(model))
    if isinstance(options, Features):
        given = f"{len(options.names)} features: {listed(options.names, 4)}"
    elif isinstance(options, ByActivity):
        given = f"a manifest of visits, each with any of {listed(options.activities, 25)}"
    elif isinstance(options, WristSignals):
        given = "the signals of a smartwatch at each wrist, in a file of the PADS layout"
    else:
        given = f"keypoints of {', '.join(getattr(options, 'joints', ())) or 'a recording'}"
    equipment = "sensors and tasks" if isinstance(options, WristPreparer) else "cameras and a pose detector"
    source = "MANIFEST" if isinstance(options, ByActivity) else "FILE_OR_FOLDER"
    text = f"""# {model.describe()}

Research software, not a medical device. Do not use it to diagnose or treat anybody.

- Trained on: {cohort.name}{f". {cohort.credit}" if cohort.credit else ""}. The data's licence may bind these weights.
- {model.task.describe()}.
- Input: {given}.
- Reads: {options.describe()}.
- {kind}. model.json holds the preprocessing.
{origin}{_TRAINING_ROWS if model.holds_training_rows() else ""}
## Score on held-out people

{whose} Intervals are 95%, over people.

{scores}

{after}These scores hold for people, {equipment} like the cohort's, and for no others.

## Use

    pdnet predict model={name} input={source} output=predictions.csv
"""
    return html.escape(text, quote=False)
