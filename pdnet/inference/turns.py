"""Finding and checking turns for a turn model, from the heading that the shipped 2D-to-3D lifter estimates."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np

from pdnet.devices import using
from pdnet.errors import PdnetError
from pdnet.inference.runners import member_runner
from pdnet.io.model_folder import SHIPPED
from pdnet.measures.quality import tracking_gap_doubts
from pdnet.measures.turning import BIN_DEG, Turn, turn_cues, turns_in_video
from pdnet.models.base import Runner
from pdnet.models.lifter_model import LifterModel, load_lifter
from pdnet.models.turn_model import LIFTED
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Source, Windows, pose_of
from pdnet.transforms.events import Check, Event, Events
from pdnet.transforms.gaps import hide
from pdnet.transforms.movement import DURATION, Movement
from pdnet.transforms.tracks import FilmedPose, Tracks, well_tracked

LIFTER = "simulated_lifter_v2"
_MARGIN_S = 0.2  # a training clip holds a little more than its turn
_BETWEEN_TURNS_S = 2.0  # side views that are further apart belong to different turns
_IDLE_S = 2.5  # the most that a trimmed clip holds before and after its turn together
_STILL = 0.04  # body heights
_MIN_CHANGE_PER_JITTER = 2.0
_MAX_REVERSALS = 1  # of the direction of travel, within one turn
_MAX_SIDE_VIEWS = 2  # within one turn
_ROUNDING_S = 1e-6
_ADVICE = "give find_events=true"
# Beyond these a clip is no single turn. Lengths are in body heights, and docs/doubts.md defines the numbers.
_MAX_TRAVEL = 0.85
_MAX_GROWTH = 0.8
_MIN_TURNING = 0.045
_CLEAR_TURNING = 0.15
_CLEAR_RISE = 0.12
_MAX_RISE_PER_TURNING = 0.8
_SEATED_THIGH = 0.15
_LONG_CLIP_RISE = 0.06
_LONG_CLIP_GROWTH = 0.25
# How far beyond the training angles the lifter may put a turn. It reads many real turns too small, and few too large.
_DOUBTED_BELOW_DEG = BIN_DEG
_DOUBTED_ABOVE_DEG = BIN_DEG / 2
_BLANK_ABOVE_DEG = 1.5 * BIN_DEG


@dataclass(frozen=True)
class Turns(Events):
    """Finds the turns in a recording, and checks that a clip holds a single turn.

    longest_s: the duration of the longest training clip, if known.
    known_deg: the smallest and the largest angle in training, if known.
    trimmed: whether the model was trained on clips of one turn. A lifter was not, and measures any clip's net angle.
    """

    name: ClassVar[str] = "turn"

    preprocess: Tracks
    longest_s: float | None = None
    known_deg: tuple[float, float] | None = None
    trimmed: bool = True

    def find(self, source: Source) -> list[Event]:
        pose = pose_of(source, self.preprocess.needed_joints, 2)
        tracked = tracked_frames(pose)
        filmed = source if isinstance(source, FilmedPose) else FilmedPose(pose)
        lifter, run = _lifter()
        track = lifter.preprocess.prepare(
            FilmedPose(hide(pose, ~tracked[:, None]), filmed.size_px, filmed.focal_px)
        ).values
        if not (turns := turns_in_video(lifter.lift(track, run), pose, tracked)):
            raise PdnetError("no turn is seen")
        return [self._event(filmed, turn, tracked) for turn in turns]

    def runs_network(self, finding: bool) -> bool:
        return finding or self.known_deg is not None

    def prepare(self, clip: Source) -> Windows:
        """Also record the lifter's angle as a check, since a network only predicts angles that it was trained on."""
        windows = super().prepare(clip)
        return windows if self.known_deg is None else replace(windows, facts={**windows.facts, LIFTED: _angle(clip)})

    def misfits(self, source: Source) -> list[str]:
        if self.longest_s is not None and source.duration_s > self.longest_s + _ROUNDING_S:
            lasts = f"it lasts {source.duration_s:.1f} s, and the longest turn in training {self.longest_s:.1f} s"
            return [f"{lasts}; if it is not trimmed to one turn, {_ADVICE}"]
        if lost := tracking_gap_doubts(well_tracked(pose_of(source)), source.fps):
            return [doubt.reason for doubt in lost]
        if (signs := turn_cues(pose_of(source))) is None:
            return []
        pauses = (np.diff(signs.sides_s) > _BETWEEN_TURNS_S).any()
        if signs.reversals > _MAX_REVERSALS or len(signs.sides_s) > _MAX_SIDE_VIEWS or pauses:
            return [f"it seems to hold several turns, and the model gives one angle; {_ADVICE}"]
        if self.trimmed and signs.change < max(_STILL, _MIN_CHANGE_PER_JITTER * signs.jitter):
            return ["the shoulders and hips hardly turn, and the model expects a turn"]
        if self.trimmed and signs.idle_s > _IDLE_S:
            return [f"it holds {signs.idle_s:.1f} s before and after its turn, and the model expects none; {_ADVICE}"]
        return []

    def checks(self, found: Movement) -> list[Check]:
        if not self.trimmed:
            return []
        rise = found["rise"]
        turning = found["turning"]
        growth = found["growth"]
        walks = (found["travel"] > _MAX_TRAVEL) | (growth > _MAX_GROWTH)
        rises = (rise > _CLEAR_RISE) & (rise > _MAX_RISE_PER_TURNING * turning)
        sits = (found["highest thigh"] < _SEATED_THIGH) & (turning < _CLEAR_TURNING)
        # A severe patient's turn can be very long, but stays on one spot.
        is_long = found[DURATION] > (self.longest_s or np.inf) + _ROUNDING_S
        moves_on = is_long & ((rise > _LONG_CLIP_RISE) | (growth > _LONG_CLIP_GROWTH))
        return [
            Check(walks, f"it shows a walk, and the model expects one turn; if the walk holds turns, {_ADVICE}"),
            Check(rises | sits, "it shows somebody who sits or rises, and the model expects a turn"),
            Check(turning < _MIN_TURNING, "the shoulders and hips do not turn, and the model expects a turn"),
            Check(moves_on, f"it is longer than any turn in training, and shows other movement too; {_ADVICE}"),
            *self._size_checks(found),
        ]

    def _size_checks(self, found: Movement) -> list[Check]:
        if self.known_deg is None or LIFTED not in found:  # a raw graph holds no lifter
            return []
        least, most = self.known_deg
        smallest_deg, largest_deg = trusted_range_deg(self.known_deg)
        lifted = found[LIFTED]
        known = f"than the model has learnt, which is {least:g} to {most:g} degrees"
        instead = f"use measure task=turn, or if it holds several turns, {_ADVICE}"
        return [
            Check(lifted > most + _BLANK_ABOVE_DEG, f"it turns much further {known}; {instead}"),
            Check(lifted > largest_deg, f"it may turn further {known}", status=None),
            Check(lifted < smallest_deg, f"it may turn less {known}", status=None),
        ]

    def _event(self, filmed: FilmedPose, turn: Turn, tracked: np.ndarray) -> Event:
        local, world, lifted = (
            None if body is None else cut_turn(body, turn) for body in (filmed.local, filmed.world, filmed.lifted)
        )
        clip = FilmedPose(cut_turn(filmed.pose, turn), filmed.size_px, filmed.focal_px, local, world, lifted)
        lost = tracking_gap_doubts(tracked, filmed.fps, turn.start_s, turn.end_s)
        return Event(turn.start_s, turn.end_s, clip, _clip_start_s(turn), tuple(doubt.reason for doubt in lost))


def trusted_range_deg(known_deg: tuple[float, float]) -> tuple[float, float]:
    """The lifter's angles at which a network that was trained on turns in the range `known_deg` is trusted."""
    return known_deg[0] - _DOUBTED_BELOW_DEG, known_deg[1] + _DOUBTED_ABOVE_DEG


def tracked_frames(pose: PoseSequence) -> np.ndarray:
    """A mask [frame] of where a turn can be looked for. Refuses a recording with no such frame."""
    tracked = well_tracked(pose)
    if not tracked.any():
        raise PdnetError("no turn can be looked for, since the trunk and legs are never seen together")
    return tracked


def cut_turn(pose: PoseSequence, turn: Turn) -> PoseSequence:
    """The turn's frames, with the margin that training clips have."""
    return pose.frames(round(_clip_start_s(turn) * pose.fps), round((turn.end_s + _MARGIN_S) * pose.fps) + 1)


def _clip_start_s(turn: Turn) -> float:
    return max(turn.start_s - _MARGIN_S, 0.0)


@cache
def _lifter() -> tuple[LifterModel, Runner]:
    """The shipped lifter, run by onnxruntime so that a model's export still predicts without torch."""
    model = load_lifter(SHIPPED / LIFTER)
    with using("cpu"):
        return model, member_runner(SHIPPED / LIFTER, model.members)


def _angle(clip: Source) -> float:
    """The size of a clip's one turn in degrees. NaN, which fails no check, if it lacks a joint of the lifter's."""
    lifter, run = _lifter()
    with suppress(PdnetError):
        track = lifter.preprocess.prepare(clip).values
        return abs(lifter.turns_of(lifter.lift(track, run), track, [lifter.parts])[0].angle_deg)
    return np.nan
