"""From a recording to its windows, as in `pdnet.preprocess.pipeline`."""

import numpy as np

from pdnet.inference.raw import orient
from pdnet.inference.raw.gaps import bridge, fill_gaps, remove_jumps
from pdnet.inference.raw.graph import Symbol, arange, concatenate, where
from pdnet.inference.raw.passes import RawSpans, find_passes, mask_far_arm
from pdnet.inference.raw.pose import RawPose, visible
from pdnet.inference.raw.recording import RawRecording, RawStatus
from pdnet.inference.raw.resample import resample
from pdnet.inference.raw.size import HEIGHT_JOINTS, size_of
from pdnet.inference.raw.swaps import repair_leg_swaps
from pdnet.preprocess.movement import describe_windows
from pdnet.preprocess.orient import BODY_ACROSS
from pdnet.preprocess.pipeline import Preprocessing

_LEAST_OF_A_WINDOW = 0.25


def recording_for(options: Preprocessing) -> RawRecording:
    """A body is measured before its joints are chosen, so the graph may take joints that the network never sees."""
    joints = tuple(dict.fromkeys(options.joints + (HEIGHT_JOINTS if options.kind == "body" else ())))
    start_s, stop_s = options.crop_s or (0, np.inf)
    read_s = min(options.window_frames / options.fps, stop_s - start_s)
    return RawRecording(joints, options.dimensions, _LEAST_OF_A_WINDOW * read_s)


def windows_of(recording: RawRecording, options: Preprocessing) -> tuple[Symbol, Symbol]:
    """[window, frame, joint, axis + 1] float32, and each one's direction. There is always at least one."""
    if options.dimensions == 3:
        recording.require(~orient.is_flat(recording.pose), RawStatus.FLAT)
    if options.crop_s:
        recording.crop(*((time_s * recording.pose.fps).rounded() for time_s in options.crop_s))
    pose, size = _clean(recording, options)
    pose = resample(pose, options.fps, options.smooth_s)
    if options.dimensions == 3 and options.kind != "hand":
        axes, known = orient.level(pose, size, options)
        recording.require(known, RawStatus.NO_ORIENTATION)
        pose = pose.but(pose.points @ axes)
        if options.kind == "body":
            pose = pose.but(pose.points * where(orient.is_mirrored(pose, size), [1, 1, -1], [1, 1, 1]))
    if options.passes:
        candidates, found = find_passes(pose, size, options.root)
        recording.require(found.any(), RawStatus.NO_PASS)
        passes = candidates.take(found.nonzero_or_first())
    else:
        passes = RawSpans(pose.frames.like([0]), pose.frames[None], pose.frames.like([0]))
    windows, direction = _normalised(recording, pose, _spread(passes, options), size, options)
    recording.movement = {name: each.mean() for name, each in describe_windows(windows.real(), options).items()}
    return windows, direction


def _clean(recording: RawRecording, options: Preprocessing) -> tuple[RawPose, Symbol]:
    pose = recording.confident(options.min_confidence)
    size = size_of(pose, options)
    recording.require(size > 0, RawStatus.NO_SIZE)
    pose, size = pose.select(options.joints), where(size > 0, size, 1)
    if options.flips_back:
        pose = recording.unmirrored(pose, size)
    if options.repair_swaps:
        pose = repair_leg_swaps(pose, size)
    if options.max_jump is not None:
        pose = remove_jumps(pose, options.max_jump * size)
    return fill_gaps(pose, options.max_gap_s), size


def _spread(passes: RawSpans, options: Preprocessing) -> RawSpans:
    """Each pass's windows, which end where it does."""
    spare = (passes.stop - passes.start - options.window_frames).at_least(0).real()
    hop = max(1.0, options.window_frames * (1 - options.window_overlap))
    counts = ((spare / hop).ceiling() + 1).at_most(options.max_windows)
    most = counts.max()
    places = (arange(most) < counts[:, None]).reshape(-1).nonzero()
    owner = places // most
    offsets = (places - owner * most).real() * (spare / (counts - 1).at_least(1).real()).take(owner)
    each = passes.take(owner)
    return RawSpans(each.start + offsets.rounded(), each.stop, each.direction)


def _normalised(
    recording: RawRecording, pose: RawPose, spans: RawSpans, size: Symbol, options: Preprocessing
) -> tuple[Symbol, Symbol]:
    frames, direction = spans.start + np.arange(options.window_frames)[:, None], spans.direction
    inside = frames < spans.stop
    windows = pose.but(pose.points.take(frames.at_most(pose.frames - 1))).hide(~inside[..., None])
    if options.mask_far_arm:
        windows = mask_far_arm(windows, direction)
    root, lengths = windows.joint(options.root), inside.sum(0).at_least(1).real()
    seen = visible(root).sum(0).real() / lengths
    usable = (seen > 0) & (seen >= options.min_seen)
    recording.require(usable.any(), RawStatus.JOINT_UNSEEN)

    if options.kind == "hand":
        axes, known, direction = orient.hand_axes(windows, options.dimensions)
        usable &= known
    elif options.dimensions == 3:
        axes, known = orient.facing(windows, [options.across] if options.across else BODY_ACROSS)
        usable &= known
    else:
        axes = where((direction < 0)[:, None, None], np.diag([-1, -1]), np.diag([1, -1]))
    recording.require(usable.any(), RawStatus.NO_ORIENTATION)
    if options.size_per_window:
        size = size_of(windows, options)
        usable &= size > 0
        recording.require(usable.any(), RawStatus.NO_SIZE)

    path = where(inside[..., None], bridge(root), np.nan)
    is_root = recording.graph.constant([[joint == options.root] for joint in options.joints], np.bool_)
    centre = path.nan_to_zero().sum(0) / lengths[:, None]
    points = (where(is_root, path[:, :, None], windows.points) - centre[:, None]) @ axes / size[..., None, None]
    values = concatenate([points.nan_to_zero(), windows.visible.real()[..., None]], -1).transpose(1, 0, 2, 3)
    kept = usable.nonzero_or_first()
    return values.take(kept).cast(np.float32), direction.take(kept)
