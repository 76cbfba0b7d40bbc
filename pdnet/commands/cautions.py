"""What a run is warned of before it trains. Each warning is also kept among its notes."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pdnet.datasets.samples import NOTE_COLUMNS, Samples
from pdnet.errors import listed
from pdnet.models.base import Model
from pdnet.models.transfer import exposure
from pdnet.report.origin import exposure_line
from pdnet.training.folds import Fold, untrained_classes

_MOST_WARNINGS = 12

Warned = tuple[Samples, list[str]]  # the samples with their new notes, and the sentences to show


def about_recordings(samples: Samples, model: Model, folder: Path) -> Warned:
    cautions = _notes(model.cautions(samples))
    doubted = samples.notes[samples.notes["action"] == "warning"]
    texts = []
    for notes in (cautions, doubted):
        groups = sorted(notes.groupby("reason")["id"], key=lambda group: -len(group[1]))
        texts += [f"{listed(names, 3)}: {why}" for why, names in groups[:_MOST_WARNINGS]]
        if more := groups[_MOST_WARNINGS:]:
            texts.append(f"{len(more)} more kinds of warning will be listed in {folder / 'notes.csv'}")
    return _with(samples, cautions), texts


def about_classes(samples: Samples, model: Model, folds: list[Fold]) -> Warned:
    """Each class that cannot be learnt."""
    if model.task.numeric:
        return samples, []
    found = untrained_classes(folds, samples.table, model.trains_on_validation)
    absent = [name for name in samples.cohort.classes if name not in samples.table["target"].to_numpy()]
    found += [
        ("every fold", f"it has nobody of class {name} to train on, and cannot learn that class") for name in absent
    ]
    notes = _notes(found)
    texts = [f"{listed(names, 3)}: {why}" for why, names in notes.groupby("reason", sort=False)["id"]]
    return _with(samples, notes), texts


def about_pretraining(samples: Samples, model: Model, folds: list[Fold]) -> Warned:
    """Each test person whom the model's start saw without labels."""
    exposed = exposure(model.sources, samples.table, [fold.test for fold in folds])
    if exposed is None or not exposed.seen:
        return samples, []
    notes = _notes((person, "this test person was seen in pretraining") for person in sorted(exposed.seen))
    return _with(samples, notes), [exposure_line(exposed.counts())]


def _notes(found: Iterable[tuple[str, str]]) -> pd.DataFrame:
    return pd.DataFrame([(name, "warning", why) for name, why in found], columns=NOTE_COLUMNS)


def _with(samples: Samples, notes: pd.DataFrame) -> Samples:
    return replace(samples, notes=pd.concat([samples.notes, notes], ignore_index=True))
