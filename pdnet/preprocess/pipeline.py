"""From keypoints to the windows that a classifying network sees."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.preprocess.base import Preparer, Source, Windows, pose_of
from pdnet.preprocess.gaps import bridge, fill_gaps, hide, remove_jumps
from pdnet.preprocess.passes import Pass, mask_far_arm, require_passes
from pdnet.preprocess.resample import resample
from pdnet.preprocess.size import body_height
from pdnet.preprocess.summary import summarise_windows
from pdnet.preprocess.swaps import repair_leg_swaps
from pdnet.settings import Count, NonNegative, Positive, Share, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import opposite

ANCHOR = "pelvis"


@settings
class Preprocessing(Preparer):
    """conf/preprocess/walk.yaml explains each field."""

    joints: tuple[str, ...]
    fps: Annotated[float, Field(ge=1, le=240)] = 20.0
    window_frames: Annotated[int, Field(ge=4, le=10_000)] = 48
    window_overlap: Annotated[float, Field(ge=0, lt=1)] = 0.5
    max_windows: Count = 12
    crop_s: tuple[NonNegative, Positive] | None = None
    min_confidence: Share = 0.1
    max_gap_s: NonNegative = 0.3
    max_jump: Positive | None = 0.12
    smooth_s: Annotated[float, Field(ge=0, le=2)] = 0.035
    repair_swaps: bool = True
    passes: bool = False
    mask_far_arm: bool = False
    size_per_window: bool = False

    def __post_init__(self) -> None:
        if ANCHOR not in self.joints:
            raise PdnetError(f"preprocess.joints must include {ANCHOR}, which anchors the pose")
        if lone := [joint for joint in self.joints if opposite(joint) not in self.joints]:
            raise PdnetError(f"preprocess.joints must have both sides of {listed(lone)}")
        if self.mask_far_arm and not self.passes:
            raise PdnetError("preprocess.mask_far_arm needs preprocess.passes, which tell the far side")
        if self.crop_s and self.crop_s[0] >= self.crop_s[1]:
            raise PdnetError(f"preprocess.crop_s must be [start, end], got {list(self.crop_s)}")

    def prepare(self, source: Source) -> Windows:
        return preprocess(pose_of(source, self.joints, 2), self)

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        points, visible = windows.values[..., :2], windows.values[..., 2]
        return summarise_windows(points, visible, self.joints, self.joints.index(ANCHOR))

    def describe(self) -> str:
        part = "the recording"
        if self.crop_s:
            part = f"the part from {self.crop_s[0]:g} s to {self.crop_s[1]:g} s; the rest is ignored"
        if self.passes:
            part = f"each one-way pass in {part}"
        windows = "one window" if self.max_windows == 1 else f"up to {self.max_windows} evenly spread windows"
        where = "the start of" if self.max_windows == 1 else "across"
        return f"{windows} of {self.window_frames / self.fps:g} s at {self.fps:g} frames a second, from {where} {part}"


def preprocess(sequence: PoseSequence, options: Preprocessing) -> Windows:
    """Values are [window, frame, joint, 3]: x and y in body heights (y up; passes face +x), then 1 where the
    joint is visible. Hidden joints are zero, except the pelvis, whose position is always filled in.
    """
    offset_s = 0.0
    if options.crop_s:
        offset_s = options.crop_s[0]
        if round(offset_s * sequence.fps) >= len(sequence):
            raise PdnetError(f"it lasts {sequence.duration_s:.1f} s, and is read from {offset_s:g} s on")
        sequence = sequence.frames(round(offset_s * sequence.fps), round(options.crop_s[1] * sequence.fps))
    sequence, height, repairs = clean(sequence, options)
    sequence = resample(sequence, options.fps, options.smooth_s)
    passes = require_passes(sequence, height) if options.passes else [Pass(0, len(sequence), 0)]
    windows = []
    for part in passes:
        view = mask_far_arm(sequence, part.direction) if options.mask_far_arm else sequence
        for start in _window_starts(part, options):
            window = view.frames(start, min(start + options.window_frames, part.stop))
            if window.visible[:, options.joints.index(ANCHOR)].any():
                size = body_height(window) if options.size_per_window else height
                values = _normalise(window, size, part.direction, options.window_frames)
                windows.append((values, part.direction, offset_s + start / options.fps))
    if not windows:
        raise PdnetError(f"the {ANCHOR} is never seen")
    values, direction, start_s = map(np.array, zip(*windows, strict=True))
    return Windows(values, start_s, height, repairs, direction)


def clean(sequence: PoseSequence, options: Preprocessing) -> tuple[PoseSequence, float, tuple[str, ...]]:
    """Drop doubtful keypoints, repair swaps and fill short gaps. Also returns body height and the repairs."""
    sequence = hide(sequence, sequence.confidence < options.min_confidence)
    if not sequence.visible.any():
        raise PdnetError("nobody is detected in any frame")
    height = body_height(sequence)
    sequence = sequence.select(options.joints)
    counts = {}
    if options.repair_swaps:
        sequence, swapped = repair_leg_swaps(sequence, height)
        counts["frames with swapped legs repaired"] = swapped.sum()
    seen = sequence.visible
    if options.max_jump is not None:
        sequence = remove_jumps(sequence, options.max_jump * height)
    kept = sequence.visible
    sequence = fill_gaps(sequence, options.max_gap_s)
    counts["jumping keypoints removed"] = (seen & ~kept).sum()
    counts["keypoints filled in short gaps"] = (sequence.visible & ~kept).sum()
    counts["keypoints masked in long gaps"] = (~sequence.visible)[sequence.visible.any(axis=1)].sum()
    repairs = [f"{count} {what}" for what, count in counts.items() if count]
    if unseen := [joint for index, joint in enumerate(options.joints) if not seen[:, index].any()]:
        repairs.append(f"never seen: {listed(unseen)}")
    return sequence, height, tuple(repairs)


def _window_starts(part: Pass, options: Preprocessing) -> list[int]:
    """Evenly spread from end to end; a pass shorter than a window gives one."""
    spare = max(0, part.stop - part.start - options.window_frames)
    hop = max(1.0, options.window_frames * (1 - options.window_overlap))
    count = min(math.ceil(spare / hop) + 1, options.max_windows)
    return [part.start + round(offset) for offset in np.linspace(0, spare, count)]


def _normalise(window: PoseSequence, height: float, direction: int, frames: int) -> np.ndarray:
    """One shift and one scale for the whole window, so that travel, and with it speed, is kept."""
    anchor = window.joints.index(ANCHOR)
    path = bridge(window.keypoints[:, anchor])
    scale = np.array([direction or 1, -1]) / height
    window = replace(window, keypoints=(window.keypoints - path.mean(axis=0)) * scale)
    values = np.zeros((frames, len(window.joints), 3), dtype=np.float32)
    values[: len(window), :, :2] = np.nan_to_num(window.keypoints)
    values[: len(window), anchor, :2] = (path - path.mean(axis=0)) * scale
    values[: len(window), :, 2] = window.visible
    return values
