"""Whole tracks of 2D keypoints, for lifting and for turning angles."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.settings import FROM_CONF, Positive, Share, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.sequence import FPS_RANGE
from pdnet.transforms.base import Bundle, Preparer, Source, Windows, pose_of
from pdnet.transforms.gaps import MIN_CONFIDENCE, HideUnsure, hide, interpolate_gaps, running_median, unseen_joints
from pdnet.transforms.resample import resample
from pdnet.transforms.sides import Unmirror
from pdnet.transforms.size import MeasureSize, body_height
from pdnet.transforms.steps import Array, RawStatus, SelectJoints, State, Step, in_graph, run_steps

# The channels of a prepared frame. Those that a recording lacks are NaN, but the ray is then zero.
IMAGE = slice(0, 2)
RAY = slice(2, 4)
LOCAL = slice(4, 7)
WORLD = slice(7, 10)
_SMOOTH_FRAMES = 0.4  # the low-pass filter's standard deviation at the new rate, where that is the lower one

_HEAD_PER_TRUNK = 0.45  # from the neck to the top of the head, about as in Human3.6M
_TRACKED_JOINTS = ("left_shoulder", "right_shoulder", "left_hip", "right_hip", "left_knee", "right_knee")
_SHRUNK_SHARE = 0.7  # of the trunk's usual length; it may grow as much
_USUAL_WINDOW_S = 2.0
STEADY_S = 0.2  # a briefer hold on the body does not count


@dataclass(frozen=True)
class FilmedPose(Bundle):
    """2D keypoints with what is known of their camera and of the body in 3D.

    local: true metres in the camera's frame. world: true metres with z up.
    lifted: 3D keypoints that somebody else estimated, in any right-handed frame.
    turn_deg: the true rotation of the hips from the first frame to the last.
    """

    size_px: tuple[int, int] | None = None
    focal_px: float | None = None
    local: PoseSequence | None = None
    world: PoseSequence | None = None
    lifted: PoseSequence | None = None
    turn_deg: float | None = None


@settings
@defaults_from("preprocess/tracks")
class Tracks(Preparer):
    """conf/preprocess/tracks.yaml and conf/experiment/lift_simulated_v2.yaml explain each field."""

    joints: tuple[str, ...]
    fps: Annotated[float, Field(ge=1, le=240)] = FROM_CONF
    stretch_frames: Annotated[int, Field(ge=4, le=10_000)] | None = None
    coordinates: Literal["body", "image"] = FROM_CONF
    min_confidence: Share = FROM_CONF
    distance_heights: Positive | None = None
    tracked_only: bool = False
    unmirror: bool = False

    def __post_init__(self) -> None:
        if self.joints[:1] != ("pelvis",):
            raise PdnetError("preprocess.joints must start with pelvis, the root of the lifted pose")

    @property
    def needed_joints(self) -> tuple[str, ...]:
        """Those that a recording must have. `PlaceNose` places the others."""
        return tuple(joint for joint in self.joints if joint not in ("nose", "head_top"))

    def pipeline(self) -> dict[str, Step]:
        steps: dict[str, Step] = {}
        steps["hide_unsure"] = HideUnsure(self.min_confidence)
        steps["select_joints"] = SelectJoints(self.joints)
        if self.tracked_only:
            steps["hide_untracked"] = HideUntracked()
        steps["require_joints"] = RequireJoints()
        steps["measure_size"] = MeasureSize(body_height)
        if self.unmirror:
            steps["unmirror"] = Unmirror()
        steps["place_nose"] = PlaceNose()
        steps["resample_track"] = ResampleTrack(self.fps, self.stretch_frames)
        return steps

    def prepare(self, source: Source) -> Windows:
        """Values are [frame, joint, 10], with the channels named above."""
        pose = pose_of(source, self.needed_joints, 2)
        state = run_steps(self.pipeline(), pose)
        filmed = source if isinstance(source, FilmedPose) else FilmedPose(pose)
        pixels = state.pose.keypoints
        values = np.full((*pixels.shape[:2], 10), np.nan, dtype=np.float32)
        values[..., IMAGE] = pixels
        values[..., RAY] = 0
        if filmed.size_px is not None:
            centred = pixels - np.array(filmed.size_px) / 2
            values[..., IMAGE] = 2 * centred / filmed.size_px[0]
            if filmed.focal_px is not None and self.coordinates == "body":
                values[..., RAY] = centred[:, :1] / filmed.focal_px
        elif self.coordinates == "image":
            raise PdnetError("this lifter needs the size of the image, which the recording does not give")
        if self.distance_heights and self.coordinates == "body" and not (filmed.size_px and filmed.focal_px):
            # Somebody who crosses the picture is seen from a changing side, which would read as a turn.
            across = pixels[:, :1, 0] - (pixels[:, 0, 0].min() + pixels[:, 0, 0].max()) / 2
            values[..., RAY.start] = across / (self.distance_heights * state.size)
        for channels, body in ((LOCAL, filmed.local or filmed.lifted), (WORLD, filmed.world)):
            if body is not None:
                values[..., channels] = self._in_step(body)
        facts = {"given_3d": "yes"} if filmed.lifted is not None else {}
        if filmed.turn_deg is not None:
            facts["target"] = f"{abs(filmed.turn_deg):.2f}"
        times_s = np.linspace(0, pose.duration_s, len(values))
        return Windows(values, times_s, state.size, tuple(state.repairs), facts=facts)

    def describe(self) -> str:
        if self.stretch_frames is None:
            return f"the whole recording, at {self.fps:g} frames a second"
        return f"the whole recording, stretched to {self.stretch_frames} frames, so it must be trimmed to one turn"

    def _in_step(self, body: PoseSequence) -> np.ndarray:
        """3D keypoints with the track's joints and frames."""
        steps = self.pipeline()
        chosen = {name: steps[name] for name in ("select_joints", "place_nose", "resample_track")}
        return run_steps(chosen, body).pose.keypoints


@dataclass(frozen=True)
class HideUntracked(Step):
    """Hide the frames in which the detector has lost the body, unless that is all of them."""

    def apply(self, state: State) -> None:
        tracked = well_tracked(state.pose)
        if tracked.any():
            state.pose = hide(state.pose, ~tracked[:, None])

    def add_to_graph(self, state: State) -> None:
        raise PdnetError("raw=true cannot hold preprocess.tracked_only")


@dataclass(frozen=True)
class RequireJoints(Step):
    """Refuse a track in which a joint is never seen, since its gaps cannot be filled. `PlaceNose` excuses the head."""

    def apply(self, state: State) -> None:
        state.count(~state.pose.visible, "missing keypoints filled")
        pose = _with_head(state.pose)
        state.require(pose.visible.any(), RawStatus.NOBODY, "nobody is detected in any frame")
        reason = "" if in_graph(pose.keypoints) else f"never seen: {listed(unseen_joints(pose))}"
        state.require(pose.visible.any(axis=0).all(), RawStatus.JOINT_UNSEEN, reason)


@dataclass(frozen=True)
class PlaceNose(Step):
    """Faces are often masked, so a nose that is never seen is put at the neck.

    Most detectors have no top of the head, so that is put above the neck, in line with the trunk.
    """

    def apply(self, state: State) -> None:
        state.pose = _with_head(state.pose)


def _with_head(pose: PoseSequence) -> PoseSequence:
    if "nose" in pose.joints and pose.has("neck"):
        pose = _if_never_seen(pose, "nose", pose.joint("neck"))
    if "head_top" in pose.joints and pose.has("neck"):
        neck = pose.joint("neck")
        pose = _if_never_seen(pose, "head_top", neck + _HEAD_PER_TRUNK * (neck - pose.joint("pelvis")))
    return pose


def _if_never_seen(pose: PoseSequence, joint: str, place: Array) -> PoseSequence:
    is_lost: Array = ~pose.visible.any(axis=0) & (np.array(pose.joints) == joint)
    return replace(pose, keypoints=np.where(is_lost[:, None], place[:, None], pose.keypoints))


@dataclass(frozen=True)
class ResampleTrack(Step):
    """Fill every gap, and resample to `fps`. With `frames`, first give the clip the rate at which it has that many."""

    fps: float
    frames: int | None

    def apply(self, state: State) -> None:
        pose = replace(state.pose, keypoints=interpolate_gaps(state.pose.keypoints))
        if self.frames is not None:
            count = pose.keypoints.shape[0]
            if not in_graph(count) and count == 1:
                rows = [0] * self.frames
                state.pose = replace(pose, keypoints=pose.keypoints[rows], confidence=pose.confidence[rows])
                return
            pose = self._stretched(state, pose, self.frames)
        state.pose = resample(pose, self.fps, np.where(pose.fps > self.fps, _SMOOTH_FRAMES / self.fps, 0))

    def _stretched(self, state: State, pose: PoseSequence, frames: int) -> PoseSequence:
        count = pose.keypoints.shape[0]
        # A graph goes on with a recording that it has refused, which may have one frame.
        rows = np.minimum(np.arange(np.maximum(count, 2), like=pose.keypoints), count - 1)
        rate = self.fps * (rows.shape[0] - 1) / (frames - 1)
        state.require(rate >= FPS_RANGE[0], RawStatus.TOO_SHORT, f"{count} frames are too few for one turn")
        state.require(rate <= FPS_RANGE[1], RawStatus.TOO_LONG, f"{count} frames are too many for one turn")
        return replace(pose, keypoints=pose.keypoints[rows], confidence=pose.confidence[rows], fps=rate)


def trunk_of(pose: PoseSequence) -> tuple[np.ndarray, np.ndarray]:
    """The place of the hips across the picture, and the trunk's length, for each frame."""
    points = pose.select(_TRACKED_JOINTS[:4], allow_missing=True).keypoints
    hips = points[:, 2:].mean(axis=1)
    return hips[:, 0], np.linalg.norm(points[:, :2].mean(axis=1) - hips, axis=1)


def well_tracked(pose: PoseSequence) -> np.ndarray:
    """[frame] bool. At the picture's edge, a detector folds a whole skeleton into the part that it sees."""
    seen = pose.select(_TRACKED_JOINTS, allow_missing=True).confidence >= MIN_CONFIDENCE
    good = seen[:, :4].all(axis=1) & seen[:, 4:].any(axis=1)
    length = np.where(good, trunk_of(pose)[1], np.nan)
    usual = running_median(length, _USUAL_WINDOW_S, pose.fps)
    good &= (length > _SHRUNK_SHARE * usual) & (_SHRUNK_SHARE * length < usual)
    return good & (running_median(good.astype(float), 2 * STEADY_S, pose.fps) > 0)
