"""The turns of `pdnet measure task=turn`, by the most accurate method for the keypoints at hand."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pdnet.commands.options import MeasureOptions
from pdnet.commands.predictor import Predictor, load_head
from pdnet.doubts import Doubt, Row
from pdnet.errors import PdnetError, listed
from pdnet.inference.events import movement_checks
from pdnet.inference.turns import LIFTER, cut_turn, tracked_frames, trusted_range_deg
from pdnet.io.model_folder import SHIPPED
from pdnet.measures import quality
from pdnet.measures.quality import frame_rate_doubts
from pdnet.measures.turning import BIN_DEG, Heading, Turn, confirmed_turns
from pdnet.models.lifter_model import LifterModel
from pdnet.models.turn_model import TurnModel
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.cleaning import clean_body
from pdnet.transforms.movement import DURATION, describe_tracks
from pdnet.transforms.sides import unmirrored
from pdnet.transforms.size import body_height
from pdnet.transforms.tracks import IMAGE, FilmedPose, Tracks, well_tracked

AUTO = Path("auto")
NETWORK = "remap_turns_v2"
COLUMNS = ("turn", *Turn(0, 0, 0, 0).row(), "poses", "method")
# The network has learnt turns of 90 to 180 degrees, and answers one of those whatever it sees. So it is asked only
# about turns that the lifter puts near them. The lifter reads many trimmed turns far too small, and there
# the user says that it is a turn.
_ASKED_DEG = trusted_range_deg((90.0, 180.0))
_LEAST_ASKED_IF_TRIMMED_DEG = BIN_DEG / 2
_SLOW_DEG_S = 24.0  # twice the rotation that counts as none
_LIFTER_ERROR_DEG = 25.0
_SMALL_DEG = 67.5  # nearer to the bin of 45 degrees than to that of 90


@dataclass(frozen=True)
class MeasuredTurns:
    """`heading` starts at `start_s`, where the body is first seen. The turns' times are those of the recording."""

    rows: list[Row]
    turns: list[Turn]
    heading: Heading
    start_s: float
    notes: list[str]


@dataclass(frozen=True)
class TurnMeasurer:
    """It loads each model once, when 2D keypoints first need it."""

    options: MeasureOptions

    @cached_property
    def lifter(self) -> Predictor:
        return load_head(SHIPPED / LIFTER if self.options.lifter == AUTO else self.options.lifter, device="cpu")

    @cached_property
    def network(self) -> Predictor:
        return load_head(SHIPPED / NETWORK, device="cpu")

    def measure(self, source: Source) -> MeasuredTurns:
        options = self.options
        filmed = source if isinstance(source, FilmedPose) else FilmedPose(pose_of(source))
        given = pose_of(filmed.lifted or filmed, ("pelvis",))
        # Empty frames at either end would lengthen a trimmed turn.
        shown = np.flatnonzero(given.visible.any(axis=1))
        start_s = shown[0] / given.fps if len(shown) else 0.0
        given = given.frames(shown[0], shown[-1] + 1) if len(shown) else given
        body = clean_body(given, tuple(dict.fromkeys(("pelvis", *given.joints))), swaps=False).pose
        seen = body.select(both(*(part[:-1] for part in options.parts)), allow_missing=True).visible.max(axis=1)
        doubts = frame_rate_doubts(given)
        spatial = given.keypoints.shape[2] == 3
        if spatial:
            poses = "given"
            doubts += quality.mirroring_doubts(body) + quality.side_swap_doubts(given)
            heading = Heading.of(body, options.parts)
            found = [heading.whole()] if options.trimmed else heading.turns(options.min_angle_deg)
        else:
            heading, found, of_body = self._lifted(
                FilmedPose(body, options.size_px or filmed.size_px, options.focal_px)
            )
            doubts += of_body
            poses = "lifted by a model of simulated motion" if self.lifter.model.cohort.simulated else "lifted"

        rows = []
        turns = []
        followed = seen if spatial else well_tracked(body)
        for number, turn in enumerate(found, 1):
            own = quality.turn_doubts(turn, heading, seen, given.fps, options.trimmed, lifted=not spatial)
            own += quality.tracking_gap_doubts(
                followed, given.fps, *(() if options.trimmed else (turn.start_s, turn.end_s))
            )
            if not options.trimmed and abs(turn.angle_deg) < _SLOW_DEG_S * (turn.end_s - turn.start_s):
                own.append(Doubt("it is so slow that its ends may be cut off, and it may be larger: see trimmed=true"))
            method = "3D keypoints" if spatial else "lifter"
            if not spatial and self._suits_network(turn) and (learnt := self._by_network(turn, body)):
                if abs(turn.angle_deg) < _SMALL_DEG < abs(learnt.angle_deg):
                    lifted = f"the lifter reads {abs(turn.angle_deg):.0f} degrees"
                    own.append(Doubt(f"it may be smaller: {lifted}, and the network knows no turn under 90"))
                turn = learnt
                method = f"{NETWORK} and lifter"
            turns.append(replace(turn, start_s=start_s + turn.start_s, end_s=start_s + turn.end_s))
            values = {"turn": number} | turns[-1].row() | {"poses": poses, "method": method}
            rows.append(Row(values, [*doubts, *own]))
        notes = [] if found else [f"no turn of {options.min_angle_deg:g} degrees or more"]
        notes += [] if options.trimmed else _unlisted(heading, found, options.min_angle_deg, start_s)
        return MeasuredTurns(rows, turns, heading, start_s, notes)

    def _lifted(self, filmed: FilmedPose) -> tuple[Heading, list[Turn], list[Doubt]]:
        """The heading of 2D keypoints, the turns in it that they bear out, and the lifter's doubts of the body."""
        options = self.options
        model = self.lifter.model
        if not isinstance(model, LifterModel):
            raise PdnetError(f"lifter={options.lifter} holds a {model.describe()}, not a lifter")
        track = model.preprocess.prepare(filmed).values
        body = model.lift(track, self.lifter.run)
        heading = Heading.of(body, options.parts)
        doubts = _doubts_of(self.lifter, track[None, ..., IMAGE], filmed.duration_s)
        if not doubts and unmirrored(filmed.pose, body_height(filmed.pose))[1]:
            doubts.append(Doubt("its sides are named as in a picture whose x is flipped, so the angle may be wrong"))
        if options.trimmed:
            return heading, model.turns_of(body, track, [options.parts]), doubts
        tracked = tracked_frames(filmed.pose)
        return heading, confirmed_turns(heading, filmed.pose, tracked, options.min_angle_deg), doubts

    def _suits_network(self, lifted: Turn) -> bool:
        least = _LEAST_ASKED_IF_TRIMMED_DEG if self.options.trimmed else _ASKED_DEG[0]
        return self.options.lifter == AUTO and least <= abs(lifted.angle_deg) <= _ASKED_DEG[1]

    def _by_network(self, lifted: Turn, pose: PoseSequence) -> Turn | None:
        """The turn at its likeliest bin. Its direction and timing stay the lifter's, and its peak is scaled."""
        model = self.network.model
        assert isinstance(model, TurnModel)
        if not self.options.trimmed:
            pose = cut_turn(pose, lifted)
        try:
            clip = model.preprocess.prepare(FilmedPose(pose)).values[None, ..., IMAGE]
        except PdnetError:  # a joint that it needs is hidden throughout this turn
            return None
        if _doubts_of(self.network, clip, pose.duration_s):  # it is no turn on the spot, such as the network knows
            return None
        probabilities = self.network.run(np.ascontiguousarray(clip))[0].astype(float)
        # Bayes's rule, with the lifter's angle as a second witness. It keeps the network right in unfamiliar views.
        bins_deg = np.array(model.classes, dtype=float)
        weights = probabilities * np.exp(-0.5 * ((bins_deg - abs(lifted.angle_deg)) / _LIFTER_ERROR_DEG) ** 2)
        size_deg = float(model.task.predictions(weights / weights.sum())["prediction"].iloc[0])
        scale = size_deg / abs(lifted.angle_deg)
        return replace(
            lifted,
            angle_deg=float(np.copysign(size_deg, lifted.angle_deg)),
            peak_velocity_deg_s=scale * lifted.peak_velocity_deg_s,
        )


def _doubts_of(predictor: Predictor, clip: np.ndarray, duration_s: float) -> list[Doubt]:
    """Those that would leave its prediction for a prepared clip [1, frame, joint, 2] blank."""
    options = predictor.model.preprocess
    assert isinstance(options, Tracks)
    found = describe_tracks(clip.astype(float), options.joints, clip.shape[1]) | {DURATION: np.array([duration_s])}
    return [check.doubt for check in movement_checks(predictor.model, found) if check.fails[0]][:1]


def _unlisted(heading: Heading, turns: list[Turn], min_angle_deg: float, start_s: float) -> list[str]:
    every = heading.turns(0)
    notes = []
    if doubted := [turn for turn in every if abs(turn.angle_deg) >= min_angle_deg and turn not in turns]:
        times = listed(f"{abs(turn.angle_deg):.0f} degrees at {start_s + turn.start_s:.1f} s" for turn in doubted)
        notes.append(f"not listed, since the detector or the changing view may have made it: {times}")
    if abs(slow := heading.degrees[-1] - sum(turn.angle_deg for turn in every)) > max(min_angle_deg, BIN_DEG):
        notes.append(f"it also turns by {abs(slow):.0f} degrees too slowly to be listed; see trimmed=true")
    return notes
