"""From keypoints to the windows that a classifying network sees."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.preprocess import orient
from pdnet.preprocess.base import Preparer, Source, Windows
from pdnet.preprocess.gaps import bridge, fill_gaps, hide, remove_jumps
from pdnet.preprocess.handedness import unmirrored
from pdnet.preprocess.passes import Pass, mask_far_arm, require_passes
from pdnet.preprocess.plausible import doubts_of_view
from pdnet.preprocess.resample import resample
from pdnet.preprocess.skeletons import Skeleton
from pdnet.preprocess.summary import summarise_windows
from pdnet.preprocess.swaps import repair_leg_swaps
from pdnet.settings import Count, NonNegative, Positive, Share, added, settings
from pdnet.skeleton import PoseSequence


@settings
class Preprocessing(Skeleton, Preparer):
    """conf/preprocess/walk.yaml explains each field."""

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
    min_seen: Share = 0.0
    unmirror: bool = added(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mask_far_arm and not (self.passes and self.dimensions == 2):
            raise PdnetError("preprocess.mask_far_arm needs preprocess.passes in 2D, which tell the far side")
        if self.passes and self.kind == "hand":
            raise PdnetError("a hand makes no passes; use preprocess=hand or preprocess=hand3d")
        if self.crop_s and self.crop_s[0] >= self.crop_s[1]:
            raise PdnetError(f"preprocess.crop_s must be [start, end], got {list(self.crop_s)}")

    @property
    def flips_back(self) -> bool:
        """Hands and 3D bodies have rules of their own, and other skeletons show no sign of a flip."""
        return self.unmirror and self.kind == "body" and self.dimensions == 2

    @property
    def reflection(self) -> tuple[float, ...]:
        """What a mirror multiplies each axis by. Hands and 2D passes are always turned one way, and stay so."""
        if self.kind == "hand" or (self.passes and self.dimensions == 2):
            return (1.0,) * self.dimensions
        return (-1.0, 1.0) if self.dimensions == 2 else (1.0, 1.0, -1.0)

    def prepare(self, source: Source) -> Windows:
        poses = self.poses_in(source)
        return preprocess(poses[None], self) if None in poses else _both_hands(poses, self)

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        return summarise_windows(windows.values[..., :-1], windows.values[..., -1], self.joints, self.anchor)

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
    """Values are [window, frame, joint, axis + 1]: coordinates in units of `options.size`, then 1 where the joint
    is visible. y is up; passes and 3D skeletons face +x. Hidden joints are zero, except the root, which is filled in.
    """
    offset_s = 0.0
    if options.crop_s:
        offset_s = options.crop_s[0]
        if round(offset_s * sequence.fps) >= len(sequence):
            raise PdnetError(f"it lasts {sequence.duration_s:.1f} s, and is read from {offset_s:g} s on")
        anybody = (sequence.confidence >= options.min_confidence) & sequence.visible
        first, stop = round(offset_s * sequence.fps), round(options.crop_s[1] * sequence.fps)
        if anybody.any() and not anybody[first:stop].any():
            raise PdnetError(f"nobody is detected in the part that is read, {offset_s:g} s to {options.crop_s[1]:g} s")
        sequence = sequence.frames(first, stop)
    sequence, height, repairs = clean(sequence, options)
    sequence = resample(sequence, options.fps, options.smooth_s)
    if options.dimensions == 3 and options.kind != "hand":
        sequence, notes = _levelled(sequence, height, options)
        repairs += notes
    passes = require_passes(sequence, height, options.root) if options.passes else [Pass(0, len(sequence), 0)]
    windows, failure = [], PdnetError(f"the {options.root} is never seen")
    for part in passes:
        view = mask_far_arm(sequence, part.direction) if options.mask_far_arm else sequence
        for start in _window_starts(part, options):
            window = view.frames(start, min(start + options.window_frames, part.stop))
            try:
                windows.append((*_normalise(window, height, part.direction, options), offset_s + start / options.fps))
            except PdnetError as error:
                failure = error
    if not windows:
        raise failure
    values, direction, start_s = map(np.array, zip(*windows, strict=True))
    if options.kind == "hand" and (changes := np.count_nonzero(np.diff(direction))):
        times = "once" if changes == 1 else f"{changes} times"
        repairs += (f"its thumb changes side {times}, which is taken as a change of hand",)
    side_view = options.passes and options.dimensions == 2 and options.kind == "body"
    doubts = doubts_of_view(sequence, [(part.start, part.stop) for part in passes], height) if side_view else []
    return Windows(values, start_s, height, repairs, direction, doubts=tuple(doubts))


def _both_hands(hands: dict[str | None, PoseSequence], options: Preprocessing) -> Windows:
    """The right hand's windows have direction 1, and the left's -1. One usable hand is enough."""
    parts, repairs = {}, []
    for side, hand in hands.items():
        try:
            parts[side] = preprocess(hand, options)
            repairs += [f"{side} hand: {repair}" for repair in parts[side].repairs]
        except PdnetError as error:
            repairs.append(f"{side} hand left out: {error}")
    if not parts:
        raise PdnetError("; ".join(repairs))
    return Windows(
        np.concatenate([part.values for part in parts.values()]),
        np.concatenate([part.start_s for part in parts.values()]),
        float(np.mean([part.body_height for part in parts.values()])),
        tuple(repairs),
        np.concatenate([np.full(len(part.values), 1 if side == "right" else -1) for side, part in parts.items()]),
    )


def _levelled(sequence: PoseSequence, height: float, options: Preprocessing) -> tuple[PoseSequence, tuple[str, ...]]:
    axes, notes = options.level(sequence, height)
    sequence = replace(sequence, keypoints=sequence.keypoints @ axes)
    if options.kind == "body" and orient.is_mirrored(sequence, height):
        note = "mirrored, since its knees bend backwards: its axes are left-handed, or its sides are swapped"
        return replace(sequence, keypoints=sequence.keypoints * [1, 1, -1]), (*notes, note)
    return sequence, notes


def clean(sequence: PoseSequence, options: Preprocessing) -> tuple[PoseSequence, float, tuple[str, ...]]:
    """Drop doubtful keypoints, repair swaps and fill short gaps. Also returns the size and the repairs."""
    sequence = hide(sequence, sequence.confidence < options.min_confidence)
    if not sequence.visible.any():
        raise PdnetError("nobody is detected in any frame")
    height = options.size(sequence)
    sequence = sequence.select(options.joints)
    repairs: list[str] = []
    if options.flips_back:
        sequence, repairs = unmirrored(sequence, height)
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
    repairs += [f"{count} {what}" for what, count in counts.items() if count]
    if unseen := [joint for index, joint in enumerate(options.joints) if not seen[:, index].any()]:
        repairs.append(f"never seen: {listed(unseen)}")
    return sequence, height, tuple(repairs)


def _window_starts(part: Pass, options: Preprocessing) -> list[int]:
    """Evenly spread from end to end; a pass shorter than a window gives one."""
    spare = max(0, part.stop - part.start - options.window_frames)
    hop = max(1.0, options.window_frames * (1 - options.window_overlap))
    count = min(math.ceil(spare / hop) + 1, options.max_windows)
    return [part.start + round(offset) for offset in np.linspace(0, spare, count)]


def _normalise(window: PoseSequence, size: float, direction: int, options: Preprocessing) -> tuple[np.ndarray, int]:
    """One shift, turn and scale for the whole window, so that travel, and with it speed, is kept.

    Also returns its direction: that of its pass, or for a hand which of the two it is.
    """
    anchor = options.anchor
    if not (seen := window.visible[:, anchor].mean()):
        raise PdnetError(f"the {options.root} is never seen")
    if seen < options.min_seen:
        raise PdnetError(f"no window shows the {options.root} in {options.min_seen:.0%} of its frames")
    if options.kind == "hand":
        axes = orient.hand_axes(window)
        direction = round(np.linalg.det(axes))
    elif options.dimensions == 3:
        axes = orient.facing(window, [options.across] if options.across else orient.BODY_ACROSS)
    else:
        axes = np.diag([direction or 1, -1])
    axes = axes / (options.size(window) if options.size_per_window else size)
    path = bridge(window.keypoints[:, anchor])
    values = np.zeros((options.window_frames, len(window.joints), options.dimensions + 1), dtype=np.float32)
    values[: len(window), :, :-1] = np.nan_to_num((window.keypoints - path.mean(axis=0)) @ axes)
    values[: len(window), anchor, :-1] = (path - path.mean(axis=0)) @ axes
    values[: len(window), :, -1] = window.visible
    return values, direction
