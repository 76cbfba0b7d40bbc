"""Predict with a model of any number of labels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from pdnet.commands.predictor import Predictions, Predictor, load_head
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import NOTE_COLUMNS
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.inference.conformal import Conformal, ConformalOptions
from pdnet.inference.events import samples_to_predict
from pdnet.io.model_folder import heads_of
from pdnet.io.results import ITEM, with_item_column
from pdnet.models.base import Model


@dataclass(frozen=True)
class SeveralHeads(Predictor):
    """A model with several labels. Its table has a row for each recording and `item`.

    heads: each label's own predictor, by its name. `model` and `run` are the first one's.
    """

    heads: dict[str, Predictor] = field(default_factory=dict)

    @property
    def classes(self) -> NoReturn:
        self._refuse("classes")

    def explain(self, *source: Any, **settings: Any) -> NoReturn:
        self._refuse("explain")

    def _refuse(self, name: str) -> NoReturn:
        raise PdnetError(
            f"this model has the labels {listed(self.heads)}; use heads[{next(iter(self.heads))!r}].{name}"
        )

    def predict_input(
        self, cohort_for: Callable[[Model], Cohort], find_events: bool, options: ConformalOptions
    ) -> Predictions:
        """The recordings are read once, unless the heads take different columns of a table."""
        conformal = {name: Conformal.of(head.model, options) for name, head in self.heads.items()}
        found = {}
        prepared_by = None
        for name, head in self.heads.items():
            if head.model.preprocess != prepared_by:
                prepared_by = head.model.preprocess
                cohort = cohort_for(head.model)
                samples = samples_to_predict(head.model, cohort, find_events)
            found[name] = head.predict_samples(samples, conformal[name])
        table = with_item_column({name: own.table for name, own in found.items()}, after=["id"])
        by_recording = pd.factorize(table["id"])[0].argsort(kind="stable")
        table = table.iloc[by_recording].reset_index(drop=True)[[*table.columns.drop(DOUBTS), DOUBTS]]
        return Predictions(table, _notes_of(found)).with_columns_of(cohort)


def _notes_of(found: dict[str, Predictions]) -> pd.DataFrame:
    """A note that holds for every item comes once. Any other names its item."""
    notes = with_item_column({name: own.notes for name, own in found.items()})
    is_shared = notes.groupby(list(NOTE_COLUMNS))[ITEM].transform("nunique") == len(found)
    reasons = [
        row.reason if shared else f"{row.item}: {row.reason}"
        for row, shared in zip(notes.itertuples(), is_shared, strict=True)
    ]
    return notes.assign(reason=reasons).drop(columns=ITEM).drop_duplicates(ignore_index=True)


def load_model(path: Path | str, *, device: str = "auto") -> Predictor:
    """A run, a model directory, an .onnx export, or the name of a model that comes with pdnet.

    device: `cpu`, `cuda`, `cuda:N` or `mps`. `auto` is a CUDA GPU if there is one.
    """
    heads = {name: load_head(own, device=device) for name, own in heads_of(Path(path)).items()}
    first = next(iter(heads.values()))
    return first if "" in heads else SeveralHeads(first.model, first.run, first.device, heads)
