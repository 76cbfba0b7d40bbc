"""From a file's detections to one person's pose: its joints, rate and units, as the file or the user gives them."""

from dataclasses import replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.clock import FRAMES, LONG_GAP_S, NoRate, describe_gaps, gaps_in, overruled, read_clock, usual_rate
from pdnet.io.detections import Detections
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.skeleton.anatomy import (
    is_hand,
)
from pdnet.skeleton.markers import ESTIMABLE
from pdnet.skeleton.sequence import FPS_RANGE
from pdnet.transforms.base import Bundle
from pdnet.transforms.coordinates import resolve_coordinates
from pdnet.transforms.joint_names import UnnamedJoints, resolve_joints
from pdnet.transforms.people import choose, people_in
from pdnet.transforms.read_options import ReadOptions
from pdnet.transforms.resample import on_even_clock

_MOST_HAND_TRACKS = 6


def assemble(found: Detections, options: ReadOptions) -> Bundle:
    is_named = found.joints is not None
    found = resolve_detections(found, options)
    rows, notes = choose(found, options.person)
    pose = _pose(found, rows)
    others = people_in(found) if is_hand(pose.joints) and options.person is None and notes else []
    hands = tuple(_pose(found, each) for each in others[:_MOST_HAND_TRACKS] if not np.isin(each, rows).any())
    notes += estimated(pose)
    if found.first_frame > 1 and found.times_s is None:
        late_s = found.first_frame / pose.fps
        notes.append(f"times count from its first frame, number {found.first_frame}, which is {late_s:.2f} s after 0")
    if options.layout and pose.layout != get_layout(options.layout) and is_named:
        pose = pose.to_layout(options.layout)
    return Bundle(pose, notes=(*found.notes, *notes), doubts=found.doubts, other_hands=hands)


def _pose(found: Detections, rows: np.ndarray) -> PoseSequence:
    """One person's rows of resolved detections."""
    values = np.full((found.frames, *found.values.shape[1:]), np.nan, dtype=np.float32)
    values[found.frame[rows]] = found.values[rows]
    fps = found.fps
    if found.times_s is not None:
        values, fps = on_even_clock(values, found.times_s)
    assert fps is not None and found.joints and found.units
    return PoseSequence(values[..., :-1], found.joints, fps, found.units, values[..., -1])


def resolve_detections(found: Detections, options: ReadOptions) -> Detections:
    """Fill in joints, rate, units and confidence, mark missing joints, and drop empty rows."""
    asks = []
    try:
        found = _timed(found, options)
    except NoRate as error:
        asks.append(str(error))
    notes = list(found.notes)
    layout = get_layout(options.layout) if options.layout else None
    values = np.array(found.values, dtype=np.float32)
    if found.channels is None and values.shape[1] == 1:
        if layout is None or values.shape[2] not in [count * len(layout.joints) for count in (2, 3, 4)]:
            raise PdnetError(
                f"its {values.shape[2]} columns have no headings such as left_ankle_x; "
                "give the layout= whose joints they are, with 2 to 4 columns each and no others"
                + (", and give fps=" if not (options.fps or options.true_fps) else "")
            )
        values = values.reshape(len(values), len(layout.joints), -1)
    try:
        joints = resolve_joints(values, found, options, notes)
    except UnnamedJoints as error:
        asks.insert(0, str(error))
    if asks:
        raise PdnetError("; ".join(asks))
    if found.fps is not None and not FPS_RANGE[0] <= found.fps <= FPS_RANGE[1]:
        raise PdnetError(f"expected a frame rate from {FPS_RANGE[0]:g} to {FPS_RANGE[1]:g}, got {found.fps}")

    values, units = resolve_coordinates(values, joints, found, options, notes)
    seen = ~np.isnan(values[..., 0]).all(axis=1)
    return replace(
        found.take(np.flatnonzero(seen)),
        values=values[seen],
        channels="xyc" if values.shape[2] == 3 else "xyzc",
        joints=joints,
        units=units,
        handedness=None if found.handedness is None or not is_hand(joints) else found.handedness[seen],
        notes=tuple(notes),
    )


def _timed(found: Detections, options: ReadOptions) -> Detections:
    """With a rate, or with each frame's time. `true_fps` comes first, then the file, then `fps`."""
    given = options.true_fps or options.fps
    if found.stamps is not None:
        found = _on_its_clock(found, given)
    times_s = found.times_s
    notes = []
    if options.true_fps:
        if options.fps and options.fps != options.true_fps:
            notes.append(f"true_fps={options.true_fps:g} is used, not fps={options.fps:g}")
        if times_s is None or len(times_s) < 2:
            times_s = None
        else:
            times_s = (times_s - times_s[0]) * usual_rate(times_s) / options.true_fps
        return replace(found, fps=options.true_fps, times_s=times_s, notes=(*found.notes, *notes))
    own = found.fps if times_s is None else usual_rate(times_s)
    if own is None and given is None:
        raise NoRate("it does not state its frame rate: give fps=")
    if own and (note := overruled(own, given)):
        return replace(found, notes=(*found.notes, f"{note}; if it is slow motion, give true_fps={given:g}"))
    return replace(found, fps=given) if found.fps is None else found


def _on_its_clock(found: Detections, fps: float | None) -> Detections:
    """A table's frames in the order of their times."""
    assert found.stamps is not None
    clock = read_clock(found.stamps, fps, FRAMES)
    place = np.full(found.frames, -1)
    place[clock.rows] = np.arange(len(clock.rows))
    kept = np.flatnonzero(place[found.frame] >= 0)
    gaps = gaps_in(clock.times_s, max(LONG_GAP_S, 2 / clock.rate_hz))
    return replace(
        found.take(kept),
        frame=place[found.frame[kept]],
        frames=len(clock.rows),
        times_s=clock.times_s,
        stamps=None,
        notes=(
            *found.notes,
            *clock.notes,
            *([f"it has {describe_gaps(gaps)}, in which nobody is seen"] if gaps else []),
        ),
        doubts=clock.doubts,
    )


def with_read_options(pose: PoseSequence, options: ReadOptions) -> PoseSequence | Bundle:
    """A sequence that is already read obeys the same settings as the file that would hold it."""
    if not options.given():
        return pose
    notes = ("clip= is not used, since this is one sequence",) if options.clip else ()
    return assemble(replace(Detections.of(pose), notes=notes), options)


def estimated(pose: PoseSequence) -> list[str]:
    """A note on the joints that will be estimated from markers."""
    ways = [f"{joint} {way.describe()}" for joint in ESTIMABLE if (way := pose.estimate(joint))]
    return [f"estimated from its markers: {'; '.join(ways)}"] if ways else []
