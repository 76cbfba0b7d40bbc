"""The events of a turn model. They are found in the heading of the shipped lifter, which saw no real person."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pdnet.errors import PdnetError
from pdnet.inference.model import SHIPPED
from pdnet.measures.turn_signs import turn_signs
from pdnet.measures.turning import Turn
from pdnet.measures.turns_in_view import turns_in_view
from pdnet.preprocess.base import Source, pose_of
from pdnet.preprocess.events import Check, Event, Events
from pdnet.preprocess.gaps import hide
from pdnet.preprocess.movement import DURATION, Movement
from pdnet.preprocess.tracked import well_tracked
from pdnet.preprocess.tracks import Filmed, Tracks
from pdnet.skeleton import PoseSequence

_MARGIN_S = 0.2  # a training clip holds a little more than its turn
_BETWEEN_TURNS_S, _IDLE_S = 2.0, 2.5
_STILL = 0.04  # body heights
_ADVICE = "give find_events=true"
# Beyond these a clip is no single turn. Lengths are in body heights, and docs/doubts.md defines the numbers.
_MOST_TRAVEL = 0.85
_MOST_GROWTH = 0.8
_LEAST_TURNING = 0.045
_CLEAR_TURNING = 0.15
_CLEAR_RISE = 0.12
_MOST_RISE_PER_TURNING = 0.8
_SEATED_THIGH = 0.15
_LONG_CLIP_RISE = 0.06
_LONG_CLIP_GROWTH = 0.25


@dataclass(frozen=True)
class Turns(Events):
    """longest_s: of the training clips, if known.
    trimmed: the model learnt from trimmed turns, unlike a lifter, which measures any clip's net angle.
    """

    name: ClassVar[str] = "turn"
    runs_network: ClassVar[bool] = True

    preprocess: Tracks
    longest_s: float | None = None
    trimmed: bool = True

    def find(self, source: Source) -> list[Event]:
        pose = pose_of(source, tuple(joint for joint in self.preprocess.joints if joint != "nose"), 2)
        if not (tracked := well_tracked(pose)).any():
            raise PdnetError("no turn can be looked for, since the trunk and legs are never seen together")
        filmed = source if isinstance(source, Filmed) else Filmed(pose)
        body = self._lift(Filmed(hide(pose, ~tracked[:, None]), filmed.size_px, filmed.focal_px))
        if not (turns := turns_in_view(body, pose, tracked)):
            raise PdnetError("no turn is seen")
        return [self._event(filmed, turn) for turn in turns]

    def misfits(self, source: Source) -> list[str]:
        if self.longest_s is not None and source.duration_s > self.longest_s + 1e-6:
            lasts = f"it lasts {source.duration_s:.1f} s, and the longest turn in training {self.longest_s:.1f} s"
            return [f"{lasts}; if it is not trimmed to one turn, {_ADVICE}"]
        if (signs := turn_signs(pose_of(source))) is None:
            return []
        if signs.reversals > 1 or len(signs.sides_s) > 2 or (np.diff(signs.sides_s) > _BETWEEN_TURNS_S).any():
            return [f"it seems to hold several turns, and the model gives one angle; {_ADVICE}"]
        if self.trimmed and signs.change < max(_STILL, 2 * signs.jitter):
            return ["the shoulders and hips hardly turn, and the model expects a turn"]
        if self.trimmed and signs.idle_s > _IDLE_S:
            return [f"it holds {signs.idle_s:.1f} s before and after its turn, and the model expects none; {_ADVICE}"]
        return []

    def checks(self, found: Movement) -> list[Check]:
        if not self.trimmed:
            return []
        rise, turning, growth = found["rise"], found["turning"], found["growth"]
        walks = (found["travel"] > _MOST_TRAVEL) | (growth > _MOST_GROWTH)
        rises = (rise > _CLEAR_RISE) & (rise > _MOST_RISE_PER_TURNING * turning)
        sits = (found["highest thigh"] < _SEATED_THIGH) & (turning < _CLEAR_TURNING)
        # A severe patient's turn can be very long, but stays on one spot.
        is_long = found[DURATION] > (self.longest_s or np.inf) + 1e-6
        moves_on = is_long & ((rise > _LONG_CLIP_RISE) | (growth > _LONG_CLIP_GROWTH))
        return [
            Check(walks, f"it shows a walk, and the model expects one turn; if the walk holds turns, {_ADVICE}"),
            Check(rises | sits, "it shows somebody who sits or rises, and the model expects a turn"),
            Check(turning < _LEAST_TURNING, "the shoulders and hips do not turn, and the model expects a turn"),
            Check(moves_on, f"it is longer than any turn in training, and shows other movement too; {_ADVICE}"),
        ]

    @cached_property
    def _lift(self) -> Callable[[Filmed], PoseSequence]:
        # A lifter has these events too, so its module imports this one.
        from pdnet.inference.runners import runner_of
        from pdnet.tasks.lifting.method import load_lifter

        model, method = load_lifter(SHIPPED / "simulated_lifter_v2")
        run = runner_of(model)
        return lambda filmed: method.lift(method.preprocess.prepare(filmed).values, run)

    def _event(self, filmed: Filmed, turn: Turn) -> Event:
        start_s, end_s = max(turn.start_s - _MARGIN_S, 0.0), turn.end_s + _MARGIN_S

        def cut(track: PoseSequence) -> PoseSequence:
            return track.frames(round(start_s * track.fps), round(end_s * track.fps) + 1)

        local, world, lifted = (
            None if body is None else cut(body) for body in (filmed.local, filmed.world, filmed.lifted)
        )
        clip = Filmed(cut(filmed.pose), filmed.size_px, filmed.focal_px, local, world, lifted)
        return Event(turn.start_s, turn.end_s, clip, start_s)
