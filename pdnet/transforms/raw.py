"""A recording inside a raw ONNX graph: its inputs, the steps of preprocessing on them, and its status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import MIDPOINTS
from pdnet.skeleton.sequence import FPS_RANGE, MAX_DURATION_S
from pdnet.transforms.gaps import hide
from pdnet.transforms.graph import RawGraph, Symbol
from pdnet.transforms.movement import DURATION, describe_tracks, describe_windows
from pdnet.transforms.orient import is_flat
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.size import HEIGHT_JOINTS
from pdnet.transforms.steps import Array, RawStatus, State, Step
from pdnet.transforms.tracks import Tracks

_LEAST_SHARE_OF_JOINTS = 1 / 3  # a frame shows somebody if it has more than this
_ROUNDING_S = 1e-9

_LEAST_SHARE_OF_A_WINDOW = 0.25

_SHORTEST_TRACK_S = 0.5


@dataclass(frozen=True, eq=False)
class RawPose(PoseSequence):
    """A pose of symbols. Its keypoints are float64, [frame, joint, axis] or [frame, window, joint, axis]."""

    dimensions: int

    def __post_init__(self) -> None:
        vars(self)["confidence"] = np.where(self.visible, self.confidence, 0)

    def has(self, name: str) -> bool:
        return name in self.joints or self._is_midpoint(name)

    def joint(self, name: str) -> Array:
        return self._track(name)[0]

    def select(self, joints: Sequence[str], *, allow_missing: bool = False) -> "RawPose":
        """An absent joint is a midpoint, or else NaN. Joints may repeat."""
        if set(joints) <= set(self.joints):
            columns = [self.joints.index(joint) for joint in joints]
            keypoints = self.keypoints[..., columns, :]
            confidence = self.confidence[..., columns]
        else:
            points, scores = zip(*map(self._track, joints), strict=True)
            keypoints = np.stack(points, axis=-2)
            confidence = np.stack(scores, axis=-1)
        return replace(self, keypoints=keypoints, joints=tuple(joints), confidence=confidence)

    def frames(self, start: int, stop: int | None) -> "RawPose":
        """One blank frame if there are none."""
        keypoints = self.keypoints[start:stop]
        count = np.maximum(keypoints.shape[0], 1)
        blank = np.full((1, len(self.joints), self.dimensions), np.nan)
        confidence = np.concatenate([self.confidence[start:stop], np.zeros(blank.shape[:2])])
        return replace(self, keypoints=np.concatenate([keypoints, blank])[:count], confidence=confidence[:count])

    def _track(self, name: str) -> tuple[Array, Array]:
        if name in self.joints:
            index = self.joints.index(name)
            return self.keypoints[..., index, :], self.confidence[..., index]
        if name in MIDPOINTS:
            (a, score_a), (b, score_b) = map(self._track, MIDPOINTS[name])
            return (a + b) / 2, np.minimum(score_a, score_b)
        return self.keypoints[..., 0, :] * np.nan, self.confidence[..., 0] * 0


class RawRecording:
    """The graph has no branches: every step runs on any input, and `status` holds the first requirement that failed.

    pose: as it was given, with at least one frame and at a valid rate.
    shortest_s: for how long somebody must be seen.
    shown: [frame], where the part that is read shows somebody.
    movement: as `Method.movement` gives it, once the recording is prepared.
    """

    def __init__(self, joints: tuple[str, ...], dimensions: int, shortest_s: float) -> None:
        self.graph = RawGraph()
        self.dimensions = dimensions
        self.shortest_s = shortest_s
        self.status: Array = self.graph.constant(RawStatus.OK, np.int32)
        points: Array = self.graph.input("keypoints", np.float32, ("frame", len(joints), dimensions))
        confidence: Array = self.graph.input("confidence", np.float32, ("frame", len(joints)))
        fps: Array = self.graph.input("fps", np.float64, ())
        frames = points.shape[0]
        valid = (fps >= FPS_RANGE[0]) & (fps <= FPS_RANGE[1]) & (frames == confidence.shape[0])
        self.require(valid, RawStatus.BAD_INPUT)
        fps = np.where(valid, fps, FPS_RANGE[0])
        self.require(frames / fps <= MAX_DURATION_S, RawStatus.TOO_LONG)
        self.require(frames > 0, RawStatus.TOO_SHORT)
        kept: Array = np.where(self.usable, frames, 0)
        pose = RawPose(
            points[:kept].astype(float), joints, fps, "unknown", np.nan_to_num(confidence[:kept]), dimensions
        )
        pose = pose.frames(0, None)
        self.pose = hide(pose, ~np.isfinite(pose.keypoints).all(axis=-1))
        self.shown: Array = self.pose.visible.any(axis=1)
        self.movement: dict[str, Symbol] = {}

    @property
    def usable(self) -> Symbol:
        return self.status == RawStatus.OK

    def require(self, condition: Array, otherwise: RawStatus) -> None:
        self.status = np.where(self.usable & ~condition, otherwise, self.status)

    def require_until(self, time_s: float) -> None:
        """Somebody is still seen this long after the start of the part that is read."""
        frames = ((np.arange(self.shown.shape[0], like=self.shown) + 1) * self.shown).max()
        self.require(frames / self.pose.fps >= time_s - _ROUNDING_S, RawStatus.TOO_SHORT)

    def add_steps(self, steps: Mapping[str, Step]) -> State:
        """As `run_steps` does with a recording."""
        state = _GraphState(self.pose, recording=self)
        for step in steps.values():
            step.add_to_graph(state)
        return state


@dataclass(kw_only=True)
class _GraphState(State):
    recording: RawRecording

    def require(self, condition: Array, status: RawStatus, reason: str = "") -> None:
        self.recording.require(condition, status)

    def require_somebody(self) -> None:
        """A graph cannot doubt a glimpse of somebody, as `predict` does, so it refuses one."""
        super().require_somebody()
        pose = self.pose
        self.recording.shown = pose.visible.sum(axis=1) > _LEAST_SHARE_OF_JOINTS * len(pose.joints)
        frames = self.recording.shown.sum()
        self.require((frames > 1) & (frames / pose.fps >= self.recording.shortest_s - _ROUNDING_S), RawStatus.TOO_SHORT)

    def note(self, condition: Array, repair: str) -> None:
        pass

    def count(self, repaired: Array, what: str) -> None:
        pass


def recording_for(options: Preprocessing) -> RawRecording:
    """A body is measured before its joints are chosen, so the graph may take joints that the network never sees."""
    joints = tuple(dict.fromkeys(options.joints + (HEIGHT_JOINTS if options.kind == "body" else ())))
    start_s, stop_s = options.crop_s or (0, np.inf)
    read_s = min(options.window_frames / options.fps, stop_s - start_s)
    return RawRecording(joints, options.dimensions, _LEAST_SHARE_OF_A_WINDOW * read_s)


def windows_of(recording: RawRecording, options: Preprocessing) -> tuple[Symbol, Symbol]:
    """[window, frame, joint, axis + 1] float32, and each one's direction. There is always at least one."""
    if options.dimensions == 3:
        recording.require(~is_flat(recording.pose), RawStatus.FLAT)
    state = recording.add_steps(options.pipeline())
    found = describe_windows(state.windows.astype(float), options)
    recording.movement = {name: each.mean() for name, each in found.items()}
    return state.windows, state.direction


def stretched_for(options: Tracks) -> tuple[RawRecording, Symbol]:
    """A new graph, and in it the keypoints [1, frame, joint, 2] float32, in the recording's own units."""
    if options.coordinates == "image":
        raise PdnetError("raw=true cannot hold preprocess.coordinates=image, which needs the size of the picture")
    if options.stretch_frames is None:
        raise PdnetError("raw=true cannot hold tracks without preprocess.stretch_frames")
    recording = RawRecording(options.joints, 2, _SHORTEST_TRACK_S)
    points = recording.add_steps(options.pipeline()).pose.keypoints
    clip: Array = points.reshape(1, options.stretch_frames, len(options.joints), 2)
    found = describe_tracks(clip, options.joints, options.stretch_frames)
    duration_s = recording.pose.keypoints.shape[0] / recording.pose.fps
    recording.movement = {name: each[0] for name, each in found.items()} | {DURATION: duration_s}
    return recording, clip.astype(np.float32)
