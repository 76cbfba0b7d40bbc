"""The events of a sit-to-stand model."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pdnet.datasets.samples import CohortInfo
from pdnet.errors import PdnetError
from pdnet.measures.rises import JOINTS, Rise, find_rises
from pdnet.preprocess.base import Preparer, Source, pose_of
from pdnet.preprocess.events import Event, Events
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.skeleton import PoseSequence

RISE_AT_S = 2.0  # in a training clip
# REMAP's own rises are scattered about that time, and a cut that is late costs more than one that is early.
_TOLERANCE_S, _EARLY_S = 1.25, 0.2
_NONE = "no rise from a chair is seen"
_UNSEEN = "no rise can be looked for, since the neck, the pelvis and a knee are never seen together"


@dataclass(frozen=True)
class Rises(Events):
    """The model reads a clip from `reads_s[0]` to `reads_s[1]`."""

    name: ClassVar[str] = "rise"

    preprocess: Preprocessing
    reads_s: tuple[float, float]

    def find(self, source: Source) -> list[Event]:
        pose = self.preprocess.poses_in(source)[None]
        if not _shows_thighs(pose):
            raise PdnetError(_UNSEEN)
        if not (rises := self._rises(pose)):
            raise PdnetError(_NONE)
        following = [rise.start_s for rise in rises[1:]] + [np.inf]
        return [self._event(pose, rise, next_s) for rise, next_s in zip(rises, following, strict=True)]

    def misfits(self, source: Source) -> list[str]:
        pose = pose_of(source)
        if not _shows_thighs(pose):
            return [_UNSEEN]
        starts = [rise.start_s for rise in self._rises(pose)]
        if not starts:
            return [f"{_NONE}, and the model expects one to start at {RISE_AT_S:g} s"]
        nearest = min(starts, key=lambda start: abs(start - RISE_AT_S))
        if abs(nearest - RISE_AT_S) > _TOLERANCE_S:
            found = f"its rise starts at about {max(nearest, 0):.1f} s, and the model expects {RISE_AT_S:g} s"
            return [f"{found}; give find_events=true"]
        return []

    def _rises(self, pose: PoseSequence) -> list[Rise]:
        if self.preprocess.dimensions == 2:
            return find_rises(pose)
        return find_rises(pose, self.preprocess.level(pose, self.preprocess.size(pose))[0][:, 1])

    def _event(self, pose: PoseSequence, rise: Rise, next_s: float) -> Event:
        first = round((rise.start_s - RISE_AT_S - _EARLY_S) * pose.fps)
        # Before a recording starts, the person is taken to sit as they first do.
        frames = np.arange(first, min(first + round(self.reads_s[1] * pose.fps), len(pose))).clip(0)
        clip = replace(pose, keypoints=pose.keypoints[frames], confidence=pose.confidence[frames])
        read_until_s = first / pose.fps + self.reads_s[1]
        doubts = {
            "the recording starts after the rise does": rise.start_s < 0,
            "the recording ends before the person is seen to stand": rise.end_s > pose.duration_s - 0.3,
            "the next rise starts within the part that the model reads": next_s < read_until_s,
        }
        held = tuple(text for text, holds in doubts.items() if holds)
        return Event(max(first / pose.fps + RISE_AT_S + _EARLY_S, 0.0), rise.end_s, clip, first / pose.fps, held)


def _shows_thighs(pose: PoseSequence) -> bool:
    seen = pose.select(JOINTS, allow_missing=True).visible
    return bool((seen[:, 0] & seen[:, 1] & (seen[:, 2] | seen[:, 3])).any())


def rises_for(options: Preparer, cohort: CohortInfo) -> Rises | None:
    """For a model on REMAP's sit-to-stands or with `preprocess=sit_to_stand`.

    A stored model does not name its preset, which is known by its one window around 2 s and by leaving swaps alone.
    """
    if not (isinstance(options, Preprocessing) and options.kind == "body" and options.crop_s):
        return None
    preset = options.max_windows == 1 and not options.passes and not options.repair_swaps
    if (preset or cohort.name == "remap_sts") and options.crop_s[0] <= RISE_AT_S < options.crop_s[1]:
        return Rises(options, options.crop_s)
    return None
