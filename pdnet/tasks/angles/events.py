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
from pdnet.preprocess.events import Event, Events
from pdnet.preprocess.gaps import hide
from pdnet.preprocess.tracked import well_tracked
from pdnet.preprocess.tracks import Filmed, Tracks
from pdnet.skeleton import PoseSequence

_MARGIN_S = 0.2  # a training clip holds a little more than its turn
_BETWEEN_TURNS_S, _IDLE_S = 2.0, 2.5
_WALK, _STILL = 1.5, 0.04  # body heights
_ADVICE = "give find_events=true"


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
        if self.trimmed and signs.travel > _WALK:
            return [f"it holds a walk of {signs.travel:.1f} body heights, and the model expects one turn; {_ADVICE}"]
        if self.trimmed and signs.change < max(_STILL, 2 * signs.jitter):
            return ["the shoulders and hips hardly turn, and the model expects a turn"]
        if self.trimmed and signs.idle_s > _IDLE_S:
            return [f"it holds {signs.idle_s:.1f} s before and after its turn, and the model expects none; {_ADVICE}"]
        return []

    @cached_property
    def _lift(self) -> Callable[[Filmed], PoseSequence]:
        # A lifter has these events too, so its module imports this one.
        from pdnet.inference.runners import runner_of
        from pdnet.tasks.lifting.method import load_lifter

        model, method = load_lifter(SHIPPED / "simulated_lifter")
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
