"""The doubts about a visit, which come from those about its recordings."""

from dataclasses import replace

import numpy as np

from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import USED, VISIT, as_visits
from pdnet.doubts import DOUBTS, EVERYTHING, INTERVAL, Doubt
from pdnet.errors import listed
from pdnet.inference.doubts import doubts_in, is_spoiled
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel

# Intervals are calibrated on visits like those of training, and are too narrow for one that lacks more than this share
# of their activities' influence.
_MOST_INFLUENCE_MISSING = 0.25


def judged_by_activity(model: Model, samples: Samples) -> Samples:
    """Visits without the recordings whose answers would be blank, and with their doubts. Other samples stay."""
    if not isinstance(model, VisitModel):
        return samples
    visits = as_visits(samples)
    ids = visits.table["id"]
    doubts: dict[str, list[str]] = {visit: [] for visit in ids}
    for visit, reason in visits.unusable:
        doubts.get(visit, []).append(reason)
    recorded = {}
    for name, part in model.learnt.items():
        if (own := visits.activity(name)) is None:
            continue
        found = doubts_in(part, own)
        for visit, recording, each in zip(own.table[VISIT], own.table["id"], found, strict=True):
            subject = f"{recording}{' is not used' * is_spoiled(each)}: {name}"
            doubts[visit] += [f"{subject}: {doubt.reason}" for doubt in each]
        recorded[name] = own.where(~np.array(list(map(is_spoiled, found))))
    having = {name: set(own.table[VISIT]) for name, own in recorded.items()}
    used = [[name for name in having if visit in having[name]] for visit in ids]
    influences = {name: model.kept[name].influence if name in model.kept else 0.0 for name in model.learnt}
    cells = [_doubts(doubts[visit], own, influences) for visit, own in zip(ids, used, strict=True)]
    table = visits.table.assign(**{USED: list(map(" ".join, used)), DOUBTS: cells, "missing_share": 0.0})
    return replace(visits, table=table, recorded=recorded)


def _doubts(reasons: list[str], used: list[str], influences: dict[str, float]) -> tuple[Doubt, ...]:
    """`influences` has the influence of each activity that the model reads."""
    if not used:
        return (Doubt("; ".join([f"it has no usable recording of {listed(influences)}", *reasons]), EVERYTHING),)
    doubts = tuple(map(Doubt, reasons))
    if not (missing := [name for name in influences if name not in used]):
        return doubts
    reason = f"the answer is made without {listed(missing)}, and so is less sure"
    if sum(influences[name] for name in missing) > _MOST_INFLUENCE_MISSING * sum(influences.values()):
        return (Doubt(f"{reason} and has no interval", INTERVAL), *doubts)
    return (Doubt(reason), *doubts)
