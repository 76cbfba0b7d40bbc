"""The reasons to doubt each of a model's answers. docs/doubts.md lists them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.doubts import DOUBTS, EVERYTHING, INTERVAL, Doubt, Row, without_explained
from pdnet.errors import listed
from pdnet.inference.events import movement_checks
from pdnet.models.base import MISSING, Model
from pdnet.transforms.plausible import SIDEWAYS, UPSIDE_DOWN

_EMPTY = Doubt("all its values are missing", EVERYTHING)
_CORRECTED = Doubt("the model's features have been corrected since it was trained: train it again")


def doubts_in(model: Model, samples: Samples) -> list[list[Doubt]]:
    """The doubts about each sample. If any doubt leaves the answer blank, only the first such doubt is listed."""
    movement = model.movement(samples)
    checks = movement_checks(model, {name: movement[name].to_numpy() for name in movement})
    statistics = model.input_statistics(samples).to_dict("records")
    earlier = samples.table[DOUBTS] if DOUBTS in samples.table else [()] * len(samples.table)
    is_outdated = model.revision and model.revision < model.preprocess.revision
    found = []
    for index, own in enumerate(earlier):
        doubts = [_for_prediction(doubt, posture_is_checked=bool(checks)) for doubt in own]
        doubts += [_EMPTY] if samples.table["missing_share"].iloc[index] == 1 else []
        doubts += [check.doubt for check in checks if check.fails[index]]
        doubts += _far_outside(statistics[index], model)
        doubts += [_CORRECTED] if is_outdated else []
        found.append(without_explained(doubts)[:1] if is_spoiled(doubts) else doubts)
    return found


def is_spoiled(doubts: list[Doubt]) -> bool:
    """Whether one of these doubts leaves the whole answer blank."""
    return any(doubt.spoils == EVERYTHING for doubt in doubts)


def with_doubts(answers: pd.DataFrame, doubts: list[list[Doubt]]) -> pd.DataFrame:
    """Add a last column with the reasons, and blank the answers that the doubts rule out."""
    rows = [Row(row, own).cells() for row, own in zip(answers.to_dict("records"), doubts, strict=True)]
    return pd.DataFrame(rows, answers.index)


def _for_prediction(doubt: Doubt, posture_is_checked: bool) -> Doubt:
    """Turn a doubt from preprocessing into one that blanks the whole prediction, its interval, or nothing.

    A doubt about posture is left to the model's own checks if it has any, since those know the postures in training.
    """
    if doubt in (UPSIDE_DOWN, SIDEWAYS) and not posture_is_checked:
        return replace(doubt, spoils=EVERYTHING)
    return doubt if doubt.spoils in (EVERYTHING, INTERVAL) else Doubt(doubt.reason)


def _far_outside(statistics: dict[str, float], model: Model) -> list[Doubt]:
    far = []
    for name, (low, high) in model.ranges.items():
        value = statistics.get(name, np.nan)
        beyond = max(low - value, value - high)
        if beyond > 0 and beyond > model.margin(name, high - low):
            shown = "share of missing values" if name == MISSING else name
            far.append(f"{shown} {value:.3g} (training: {low:.3g} to {high:.3g})")
    return [Doubt(f"it is far outside what the model was trained on: {listed(far, 3)}")] if far else []
