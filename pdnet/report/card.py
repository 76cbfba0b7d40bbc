"""The model card."""

import html
from typing import Any

from pdnet.errors import listed
from pdnet.inference.model import CARD, TrainedModel
from pdnet.io.files import write_text
from pdnet.measures.features import Features
from pdnet.report.verdict import summary_lines
from pdnet.training.run import RunFolder


def write_card(run: RunFolder, model: TrainedModel) -> None:
    write_text(run.path / "model" / CARD, card(model, run.metrics(model.method.scoring)))


def card(model: TrainedModel, metrics: dict[str, Any], name: str = "THIS_FOLDER") -> str:
    """`metrics` must be those of this model's own members. `name` is what loads it."""
    options, cohort = model.method.preprocess, model.cohort
    scores = "\n".join(f"- {line}" for line in summary_lines(metrics, model.method.scoring))
    if isinstance(options, Features):
        given = f"{len(options.names)} features: {listed(options.names, 4)}"
    else:
        given = f"keypoints of {', '.join(getattr(options, 'joints', ())) or 'a recording'}"
    text = f"""# {model.method.describe()}

Research software, not a medical device. Do not use it to diagnose or treat anybody.

- Trained on: {cohort.name}{f". {cohort.credit}" if cohort.credit else ""}. The data's licence may bind these weights.
- {model.method.describe_answer()}.
- Input: {given}.
- Reads: {options.describe()}.
- An ensemble of {len(model.members)}. model.json holds the preprocessing.

## Score on held-out people

These are the scores of the weights in this folder, each person scored only by the members that never trained on them.
A new recording gets the mean of all members. Intervals are 95%, from resampling people.

{scores}

These scores hold for people, cameras and a pose detector like the cohort's, and for no others.

## Use

    pdnet predict model={name} input=FILE_OR_FOLDER output=predictions.csv
"""
    return html.escape(text, quote=False)
