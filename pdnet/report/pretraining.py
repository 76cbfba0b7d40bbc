"""The page and the card of a pretraining run."""

import html
from pathlib import Path
from typing import Any

from pdnet.datasets.samples import Samples
from pdnet.io.files import write_text
from pdnet.io.outputs import RunPages
from pdnet.io.results import read_csv
from pdnet.models.encoder_model import EncoderModel
from pdnet.plotting import to_png
from pdnet.report.html import data_uri, write_page
from pdnet.report.origin import origin_lines
from pdnet.report.page import learning_curves
from pdnet.training.run import PRETRAINING, RunFolder

_OBJECTIVES = {
    "masked": "masked reconstruction",
    "statistics": "predicting each joint's statistics",
    "contrastive": "contrast between views",
}
_UNPROVEN = (
    "A low loss does not show that the features are useful. Compare a run that starts from this encoder with one that "
    "has model.pretrained=false, and with the baselines."
)


def write_pages(run: RunFolder, model: EncoderModel, seen: Samples) -> None:
    summary = run.read("metrics.json")[PRETRAINING]
    facts = encoder_facts(model, summary, run.config()["pretext"])
    pages = RunPages()
    with pages.file(run.card) as draft:
        write_text(draft, encoder_card(model, facts, _UNPROVEN))
    with pages.file(run.report) as draft:
        _write_report(draft, run, model, seen, facts)


def encoder_facts(model: EncoderModel, summary: dict[str, Any], objective: dict[str, Any]) -> list[str]:
    """They name no person and no path."""
    reads = model.reads or model.window_format
    cohort = model.cohort
    kind = "simulated recordings" if cohort.simulated else "recordings"
    people = f"{summary['recordings']} {kind} of {summary['people']} people"
    facts = [
        f"Trained without labels on {cohort.name}: {people}.",
        f"Credit and licence: {cohort.credit}. The data's licence may bind these weights.",
        f"Objective: {', '.join(text for name, text in _OBJECTIVES.items() if objective[name])}.",
        f"Input: {', '.join(reads.joints)}, in {'2D or 3D' if reads.dimensions == 3 else '2D'} at {reads.fps:g} frames "
        "a second. Joints go by name, absent ones are masked, and other rates are resampled.",
        f"Output: {model.new_network().width} features for each window.",
        *origin_lines(model),
    ]
    if len(model.members) > 1:
        facts.append(
            f"It holds {len(model.members)} encoders, each of which left out one fold's test people. Only its whole "
            "run tells which, so give model.init_from the run, and not the model folder alone."
        )
    return facts


def encoder_card(model: EncoderModel, facts: list[str], evidence: str, name: str = "THIS_FOLDER") -> str:
    """`evidence` says whether it helps. `name` is what loads it."""
    listed = "\n".join(f"- {fact}" for fact in facts)
    text = f"""# {model.describe()}

Research software, not a medical device. This encoder gives features, and predicts nothing.

{listed}

## Does it help?

{evidence}

## Use

    pdnet train data=manifest data.manifest=FILE model.init_from={name} model.freeze_backbone=true
    pdnet embed model={name} input=FILE_OR_FOLDER output=embeddings.npz
"""
    return html.escape(text, quote=False)


def _write_report(path: Path, run: RunFolder, model: EncoderModel, seen: Samples, facts: list[str]) -> None:
    simulated = model.cohort.simulated
    notes = run.notes()
    cohorts = seen.table.groupby("cohort", sort=False).agg(People=("subject", "nunique"), Recordings=("id", "size"))
    tables = {"Cohorts": cohorts.rename_axis("Cohort").reset_index()}
    if len(notes):
        tables["Skipped, repaired or in doubt"] = notes.rename(columns=str.capitalize)
    write_page(
        path,
        "tables.html",
        title=f"{model.describe()}, pretrained on {model.cohort.name}",
        simulated=simulated,
        lines=[*facts, "samples.csv lists who was seen."],
        warnings=[_UNPROVEN],
        picture=data_uri(to_png(learning_curves(read_csv(run.path / "history.csv")), simulated)),
        tables=tables,
    )
