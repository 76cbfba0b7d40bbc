"""Cut a cleaned recording into the windows that a network reads."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.skeleton import PoseSequence
from pdnet.transforms import orient
from pdnet.transforms.gaps import hide, interpolate_gaps
from pdnet.transforms.skeletons import Skeleton
from pdnet.transforms.steps import Array, RawStatus, State, Step

# The direction of walking in which the body hides each joint.
_FAR_WHEN = {"left_elbow": 1, "left_wrist": 1, "right_elbow": -1, "right_wrist": -1}


@dataclass(frozen=True)
class CutWindows(Step):
    """Spread windows over each pass, or the whole recording, and give each one shift, turn and scale.

    Travel, and with it speed, is kept. A window's direction is that of its pass, or for a hand which of the two it is.
    """

    skeleton: Skeleton
    frames: int
    overlap: float
    max_windows: int
    mask_far_arm: bool
    size_per_window: bool
    min_seen: float

    def apply(self, state: State) -> None:
        windows = []
        failure = PdnetError(f"the {self.skeleton.root} is never seen")
        for start, stop, direction in np.stack(self._spans(state), axis=1):
            try:
                values, direction = self._normalised(state.pose.frames(start, stop), state.size, direction)
                windows.append((values, direction, state.start_s + start / state.pose.fps))
            except PdnetError as error:
                failure = error
        if not windows:
            raise failure
        state.windows, state.direction, state.window_start_s = map(np.array, zip(*windows, strict=True))
        if self.skeleton.kind == "hand" and (changes := np.count_nonzero(np.diff(state.direction))):
            times = "once" if changes == 1 else f"{changes} times"
            state.repairs.append(f"its thumb changes side {times}, which is taken as a change of hand")

    def _normalised(self, window: PoseSequence, size: float, direction: Array) -> tuple[np.ndarray, Array]:
        skeleton = self.skeleton
        window = self._masked(window, direction)
        seen = window.visible[:, skeleton.anchor].mean()
        if not seen:
            raise PdnetError(f"the {skeleton.root} is never seen")
        if seen < self.min_seen:
            raise PdnetError(f"no window shows the {skeleton.root} in {self.min_seen:.0%} of its frames")
        axes, direction = self._axes(window, direction)
        axes = axes / (skeleton.size(window) if self.size_per_window else size)
        path = interpolate_gaps(window.keypoints[:, skeleton.anchor])
        values = np.zeros((self.frames, len(window.joints), skeleton.dimensions + 1), dtype=np.float32)
        values[: len(window), :, :-1] = np.nan_to_num((window.keypoints - path.mean(axis=0)) @ axes)
        values[: len(window), skeleton.anchor, :-1] = (path - path.mean(axis=0)) @ axes
        values[: len(window), :, -1] = window.visible
        return values, direction

    def add_to_graph(self, state: State) -> None:
        """All windows at once, as a pose [frame, window, joint, axis]. At least one is always kept."""
        skeleton = self.skeleton
        start, stop, direction = self._spans(state)
        frames = start + np.arange(self.frames)[:, None]
        inside = frames < stop
        rows = np.minimum(frames, state.pose.keypoints.shape[0] - 1)
        windows = replace(state.pose, keypoints=state.pose.keypoints[rows], confidence=state.pose.confidence[rows])
        windows = self._masked(hide(windows, ~inside[..., None]), direction)
        lengths = np.maximum(inside.sum(axis=0), 1)
        seen = windows.visible[..., skeleton.anchor].sum(axis=0) / lengths
        usable = (seen > 0) & (seen >= self.min_seen)
        state.require(usable.any(), RawStatus.JOINT_UNSEEN)

        axes, direction = self._axes(windows, direction)
        usable &= orient.is_complete(axes)
        state.require(usable.any(), RawStatus.NO_ORIENTATION)
        size = state.size
        if self.size_per_window:
            size = skeleton.size(windows)
            usable &= size > 0
            state.require(usable.any(), RawStatus.NO_SIZE)

        path = np.where(inside[..., None], interpolate_gaps(windows.joint(skeleton.root)), np.nan)
        centre = np.nan_to_num(path).sum(axis=0) / lengths[:, None]
        is_root = [[joint == skeleton.root] for joint in skeleton.joints]
        points = np.where(is_root, path[:, :, None], windows.keypoints) - centre[:, None]
        points = np.nan_to_num(points @ axes / size[..., None, None])
        values = np.concatenate([points, windows.visible[..., None]], axis=-1).transpose(1, 0, 2, 3)
        kept = usable.nonzero_or_first()
        state.windows = values[kept].astype(np.float32)
        state.direction = direction[kept]

    def _spans(self, state: State) -> tuple[Array, Array, Array]:
        """Each window's first frame, end and direction. A pass that is shorter than a window gives one."""
        passes = state.passes
        if passes is None:
            passes = np.array([[0, 1, 0]]) * state.pose.keypoints.shape[0]
        spare = np.maximum(passes[:, 1] - passes[:, 0] - self.frames, 0)
        hop = max(1.0, self.frames * (1 - self.overlap))
        counts = np.minimum(np.ceil(spare / hop).astype(int) + 1, self.max_windows)
        # Every pass has as many places as the longest, and fills the first of them.
        most = counts.max()
        filled = np.flatnonzero(np.arange(most, like=counts) < counts[:, None])
        owner = filled // most
        offsets = (filled - owner * most) * (spare / np.maximum(counts - 1, 1))[owner]
        start = passes[owner, 0] + np.rint(offsets).astype(int)
        return start, np.minimum(start + self.frames, passes[owner, 1]), passes[owner, 2]

    def _masked(self, window: PoseSequence, direction: Array) -> PoseSequence:
        if not self.mask_far_arm:
            return window
        return hide(window, direction[..., None] * [_FAR_WHEN.get(joint, 0) for joint in window.joints] > 0)

    def _axes(self, window: PoseSequence, direction: Array) -> tuple[Array, Array]:
        """The turn, and the window's direction."""
        skeleton = self.skeleton
        if skeleton.kind == "hand":
            axes = orient.hand_axes(window, skeleton.dimensions)
            return axes, orient.which_hand(axes, skeleton.dimensions)
        if skeleton.dimensions == 3:
            return orient.facing(window, [skeleton.across] if skeleton.across else orient.BODY_ACROSS), direction
        return np.where(direction[..., None, None] < 0, np.diag([-1.0, -1.0]), np.diag([1.0, -1.0])), direction
