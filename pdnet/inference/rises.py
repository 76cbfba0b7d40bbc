"""Finding and checking rises from a chair for a sit-to-stand model."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import CohortInfo
from pdnet.doubts import Doubt
from pdnet.errors import PdnetError
from pdnet.inference.checks import NOTHING_MOVES
from pdnet.measures.sit_to_stand import JOINTS, Rise, find_rises
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Preparer, Source, Windows, pose_of
from pdnet.transforms.events import Check, Event, Events
from pdnet.transforms.movement import Movement, describe_windows
from pdnet.transforms.pipeline import Preprocessing

REMAP_RISE_S = 2.0  # when the rise starts in REMAP's clips
# REMAP's own rises are scattered about that time, and a cut that is late costs more than one that is early.
_TOLERANCE_S = 1.25
_EARLY_S = 0.2
_MIN_STANDING_S = 0.3  # that a recording must last after a rise ends
# Lengths are in body heights, and docs/doubts.md defines the numbers.
_SEATED_THIGH = 0.12
_CLEAR_RISE = 0.08
_FAINT_RISE = 0.02
_WALK = 0.25
_LONG_WALK = 1.2
_STEADY_SHARE = 0.06  # of the travel, in each eighth of the window
_LEVEL_SHARE = 0.2  # of the travel
_APPROACH = 0.25  # of the shoulders' width
_SAME_SHAPE = 0.12  # of the ratio of stature to that width
_STILL = 0.007
_TURNING = 0.2
_GROWTH = 0.6
_TRAVEL = 0.6
_MIN_SEEN = 0.9
_CLIPS_READ = 20  # they may be videos
_NONE = "no rise from a chair is seen"
_UNSEEN = "no rise can be looked for, since the neck, the pelvis and a knee are never seen together"


@dataclass(frozen=True)
class Rises(Events):
    """The model reads a clip from `reads_s[0]` to `reads_s[1]`, and expects the rise to start at `at_s`."""

    name: ClassVar[str] = "rise"

    preprocess: Preprocessing
    reads_s: tuple[float, float]
    at_s: float

    def find(self, source: Source) -> list[Event]:
        pose = self.preprocess.poses_in(source)[None]
        if not _shows_thighs(pose):
            raise PdnetError(_UNSEEN)
        if not (rises := _rises(pose, self.preprocess)):
            raise PdnetError(_NONE)
        following = [rise.start_s for rise in rises[1:]] + [np.inf]
        return [self._event(pose, rise, next_s) for rise, next_s in zip(rises, following, strict=True)]

    def whole(self, source: Source) -> list[Windows]:
        """If the part that is read shows another movement, the recording's nearest rise is read in its place."""
        (windows,) = super().whole(source)
        found = {name: each.mean() for name, each in describe_windows(windows.values, self.preprocess).items()}
        if "rise" not in found or not any(check.status and check.fails for check in self.checks(found)):
            return [windows]
        with suppress(PdnetError):
            event = min(self.find(source), key=lambda event: abs(event.start_s - self.at_s))
            moved = self.preprocess.prepare(event.clip)
            reason = (
                f"its rise starts at about {event.start_s:.1f} s and not at {self.at_s:g} s, and is read from there"
            )
            doubts = (*moved.doubts, Doubt(reason), *map(Doubt, event.doubts))
            return [replace(moved, start_s=moved.start_s + event.offset_s, doubts=doubts)]
        return [windows]

    def misfits(self, source: Source) -> list[str]:
        """A late rise looks like a slow one, and an early one like a quick one. `checks` tells if there is none."""
        pose = pose_of(source)
        if not _shows_thighs(pose):
            return [_UNSEEN]
        starts = [rise.start_s for rise in _rises(pose, self.preprocess)]
        if starts and all(abs(start - self.at_s) > _TOLERANCE_S for start in starts) and starts[0] < self.reads_s[1]:
            found = f"its rise starts at about {max(starts[0], 0):.1f} s, and the model expects {self.at_s:g} s"
            return [f"{found}; give find_events=true"]
        return []

    def checks(self, found: Movement) -> list[Check]:
        """Only a body that clearly does something other than rise gets no answer.

        Somebody who stays seated may be unable to rise, and from above they look as if they stood.
        """
        if self.preprocess.max_windows > 1:  # the rise is then in only some of them
            return []
        stands = found["lowest thigh"] > _SEATED_THIGH
        sideways = found["sideways travel"]
        is_steady = found["least sideways step"] > _STEADY_SHARE * sideways
        is_level = found["lift"] < _LEVEL_SHARE * sideways
        crosses = (stands & (is_steady | is_level) & (sideways > _WALK)) | (sideways > _LONG_WALK)
        nears = (found["approach"] > _APPROACH) & (found["change of shape"] < _SAME_SHAPE)
        no_rise = stands & (found["rise"] < _CLEAR_RISE)
        moves = (found["turning"] > _TURNING) | (found["growth"] > _GROWTH) | (found["travel"] > _TRAVEL)
        part = f"from {self.reads_s[0]:g} s to {self.reads_s[1]:g} s"
        expected = f"the model expects a rise from a chair at {self.at_s:g} s. If it comes later, give find_events=true"
        return [
            Check(found["motion"] < _STILL, NOTHING_MOVES, "no_movement"),
            Check(crosses | nears | (no_rise & moves), f"it shows a walk or a turn {part}, and {expected}"),
            Check(no_rise & (found["share seen"] < _MIN_SEEN), f"it shows only some of the time {part}, and no rise"),
            Check(found["rise"] < _FAINT_RISE, f"no rise is seen {part}, and {expected}", status=None),
        ]

    def _event(self, pose: PoseSequence, rise: Rise, next_s: float) -> Event:
        first = round((rise.start_s - self.at_s - _EARLY_S) * pose.fps)
        # Before a recording starts, the person is taken to sit as they first do.
        frames = np.arange(first, min(first + round(self.reads_s[1] * pose.fps), len(pose))).clip(0)
        clip = replace(pose, keypoints=pose.keypoints[frames], confidence=pose.confidence[frames])
        read_until_s = first / pose.fps + self.reads_s[1]
        doubts = {
            "the recording starts after the rise does": rise.start_s < 0,
            "the recording ends before the person is seen to stand": rise.end_s > pose.duration_s - _MIN_STANDING_S,
            "the next rise starts within the part that the model reads": next_s < read_until_s,
        }
        held = tuple(text for text, holds in doubts.items() if holds)
        return Event(max(first / pose.fps + self.at_s + _EARLY_S, 0.0), rise.end_s, clip, first / pose.fps, held)


def _rises(pose: PoseSequence, options: Preprocessing) -> list[Rise]:
    if options.dimensions == 2:
        return find_rises(pose)
    return find_rises(pose, options.level(pose, options.size(pose))[0][:, 1])


def _shows_thighs(pose: PoseSequence) -> bool:
    seen = pose.select(JOINTS, allow_missing=True).visible
    return bool((seen[:, 0] & seen[:, 1] & (seen[:, 2] | seen[:, 3])).any())


def rises_for(options: Preparer, cohort: CohortInfo, at_s: float | None) -> Rises | None:
    """The `Rises` of a model, or None if it reads no rise. `at_s` comes from `usual_rise_s`, except for REMAP."""
    at_s = REMAP_RISE_S if cohort.name == "remap_sts" else at_s
    if at_s is None or not (isinstance(options, Preprocessing) and options.kind == "body" and options.crop_s):
        return None
    first_s, last_s = options.crop_s
    return Rises(options, options.crop_s, at_s) if first_s - _TOLERANCE_S <= at_s < last_s else None


def usual_rise_s(options: Preparer, cohort: Cohort, ids: Collection[str]) -> float | None:
    """When the rise starts in these training clips, if most have one at about the same time."""
    if not (isinstance(options, Preprocessing) and options.kind == "body" and options.crop_s):
        return None
    recordings = [recording for recording in cohort.recordings() if recording.id in ids]
    starts = []
    recordings = recordings[:: math.ceil(len(recordings) / _CLIPS_READ) or 1]
    for recording in recordings:
        with suppress(PdnetError):
            starts += [rise.start_s for rise in _rises(pose_of(cohort.read(recording)), options)[:1]]
    if not starts:
        return None
    usual = float(np.median(starts))
    alike = sum(abs(start - usual) <= _TOLERANCE_S for start in starts)
    return round(max(usual, 0.0), 1) if 2 * alike > len(recordings) else None
