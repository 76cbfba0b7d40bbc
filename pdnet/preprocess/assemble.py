"""From a file's detections to one person's pose sequence, asking for whatever the file cannot tell."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.preprocess.base import Bundle
from pdnet.preprocess.coordinates import settle_coordinates
from pdnet.preprocess.declared import Declared
from pdnet.preprocess.people import choose
from pdnet.preprocess.resample import on_even_clock, usual_rate
from pdnet.skeleton import LAYOUTS, PoseSequence, get_layout
from pdnet.skeleton.anatomy import is_hand
from pdnet.skeleton.markers import ESTIMABLE
from pdnet.skeleton.names import JOINTS, meaning, plain, spelled
from pdnet.skeleton.sequence import FPS_RANGE

_SAME_RATE_SHARE = 0.01  # a given rate that is this near to the file's own agrees with it


def assemble(found: Detections, declared: Declared) -> Bundle:
    is_named, found = found.joints is not None, settle(found, declared)
    assert found.joints and found.units and found.channels
    rows, notes = choose(found, declared.person)
    values = np.full((found.frames, *found.values.shape[1:]), np.nan, dtype=np.float32)
    values[found.frame[rows]] = found.values[rows]
    fps = found.fps
    if found.times_s is not None:
        values, fps = on_even_clock(values, found.times_s)
    assert fps is not None
    pose = PoseSequence(values[..., :-1], found.joints, fps, found.units, values[..., -1])
    notes += estimated(pose)
    if found.first_frame > 1 and found.times_s is None:
        late_s = found.first_frame / fps
        notes.append(f"times count from its first frame, number {found.first_frame}, which is {late_s:.2f} s after 0")
    if declared.layout and pose.layout != get_layout(declared.layout) and is_named:
        pose = pose.to_layout(declared.layout)
    return Bundle(pose, notes=(*found.notes, *notes))


def settle(found: Detections, declared: Declared) -> Detections:
    """Fill in joints, rate, units and confidence, mark missing joints, and drop empty rows."""
    notes, layout = list(found.notes), get_layout(declared.layout) if declared.layout else None
    values = np.array(found.values, dtype=np.float32)
    if found.channels is None and values.shape[1] == 1:
        if layout is None or values.shape[2] not in [count * len(layout.joints) for count in (2, 3, 4)]:
            raise PdnetError(
                f"its {values.shape[2]} columns have no headings such as left_ankle_x; "
                "give the layout= whose joints they are, with 2 to 4 columns each and no others"
                + (", and give fps=" if not (declared.fps or declared.true_fps) else "")
            )
        values = values.reshape(len(values), len(layout.joints), -1)
    asks = []
    try:
        joints = settle_joints(values, found, declared, notes)
    except UnnamedJoints as error:
        asks.append(str(error))
    fps, times_s = _clock(found, declared, notes)
    if fps is None and times_s is None:
        asks.append("it does not state its frame rate: give fps=")
    if asks:
        raise PdnetError("; ".join(asks))
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise PdnetError(f"expected a frame rate from {FPS_RANGE[0]:g} to {FPS_RANGE[1]:g}, got {fps}")

    values, units = settle_coordinates(values, joints, found, declared, notes)
    seen = ~np.isnan(values[..., 0]).all(axis=1)
    return replace(
        found,
        frame=found.frame[seen],
        values=values[seen],
        channels="xyc" if values.shape[2] == 3 else "xyzc",
        joints=joints,
        fps=fps,
        times_s=times_s,
        units=units,
        identity=None if found.identity is None else found.identity[seen],
        handedness=None if found.handedness is None or not is_hand(joints) else found.handedness[seen],
        notes=tuple(notes),
    )


def _clock(found: Detections, declared: Declared, notes: list[str]) -> tuple[float | None, np.ndarray | None]:
    """The rate, and each frame's time if the file has a clock. `true_fps` comes first, then the file, then `fps`."""
    times_s = found.times_s
    if declared.true_fps:
        if declared.fps and declared.fps != declared.true_fps:
            notes.append(f"true_fps={declared.true_fps:g} is used, not fps={declared.fps:g}")
        if times_s is None or len(times_s) < 2:
            return declared.true_fps, None
        return declared.true_fps, (times_s - times_s[0]) * usual_rate(times_s) / declared.true_fps
    own = found.fps if times_s is None else usual_rate(times_s)
    if own and declared.fps and abs(declared.fps / own - 1) > _SAME_RATE_SHARE:
        notes.append(
            f"the file's own rate of {own:.5g} is used, not fps={declared.fps:g}; "
            f"if it is slow motion, give true_fps={declared.fps:g}"
        )
        return found.fps, times_s
    return found.fps if found.fps is not None else declared.fps, times_s


def as_declared(pose: PoseSequence, declared: Declared) -> PoseSequence | Bundle:
    """A sequence that is already read obeys the same settings as the file that would hold it."""
    if not declared.given():
        return pose
    notes = ("clip= is not used, since this is one sequence",) if declared.clip else ()
    return assemble(replace(Detections.of(pose), notes=notes), declared)


class UnnamedJoints(PdnetError):
    """Neither the file nor the user says which joints it has."""


def settle_joints(values: np.ndarray, found: Detections, declared: Declared, notes: list[str]) -> tuple[str, ...]:
    """A name for each joint of `values` [row, joint, channel]."""
    count, layout = values.shape[1] - len(found.more_joints), get_layout(declared.layout) if declared.layout else None
    fits = layout is not None and len(layout.joints) == count
    theirs = found.joints or tuple(map(str, found.numbers or range(count)))
    if found.joints is not None:
        ours = theirs if found.exact else spelled(theirs)
        if layout is not None:
            ours = tuple(old if old in layout.joints else new for old, new in zip(theirs, ours, strict=True))
            known = {*JOINTS, *layout.joints}
            # Names that mean nothing to pdnet give way to a layout, if the others are where it has them.
            if fits and all(name == joint for name, joint in zip(ours, layout.joints, strict=True) if name in known):
                ours = layout.joints
    elif layout is not None and fits:
        ours = layout.joints
    elif layout is not None and found.numbers and max(found.numbers) < len(layout.joints):
        ours = tuple(layout.joints[number] for number in found.numbers)
        notes.append(f"its numbers are read as joints of {layout.name}, counted from 0")
    elif layout is None and any(name in declared.joints for name in theirs):
        ours = theirs
    else:
        ours = _by_count(count, layout is None and _is_whole(found.numbers), notes)
    theirs, ours = (*theirs, *found.more_joints), (*ours, *found.more_joints)
    return _renamed(theirs, ours, declared.joints, notes) if declared.joints else ours


def _is_whole(numbers: tuple[int, ...]) -> bool:
    return not numbers or (numbers[0] < 2 and numbers[-1] - numbers[0] == len(numbers) - 1)


def _by_count(count: int, may_infer: bool, notes: list[str]) -> tuple[str, ...]:
    fitting = [name for name, known in LAYOUTS.items() if len(known.joints) == count]
    if may_infer and len(fitting) == 1:
        notes.append(f"its {count} joints are read as {fitting[0]}")
        return LAYOUTS[fitting[0]].joints
    choices = " or ".join(f"layout={name}" for name in fitting) or "their names, as in layout=[a,b,c]"
    raise UnnamedJoints(f"it does not name its {count} joints: give {choices}")


def _renamed(
    theirs: tuple[str, ...], ours: tuple[str, ...], renames: Mapping[str, str], notes: list[str]
) -> tuple[str, ...]:
    """A joint is found by the file's name for it or else by pdnet's, and if need be without case and punctuation."""
    chosen, unused = {}, []
    for old, new in renames.items():
        tries = (
            [i for i, name in enumerate(names) if f(name) == f(old)] for names in (theirs, ours) for f in (str, plain)
        )
        places = next(filter(None, tries), [])
        if len(places) > 1:
            raise PdnetError(f"joints.{old} could mean {listed(theirs[place] for place in places)}")
        if not places:
            unused.append(f"joints.{old}")
            continue
        chosen[places[0]] = new = spelled([new])[0]
        if not meaning(new):
            notes.append(f"{theirs[places[0]]} is read as {new}, which is none of pdnet's joints")
    if unused:
        notes.append(f"not used, since it has no such joint: {listed(unused)}; it has {listed(theirs, 60)}")
    names = list(ours)
    for place, name in enumerate(ours):
        if place in chosen:
            names[place] = chosen[place]
        elif name in chosen.values():  # the user's choice comes before the joint that had this name
            names[place] = f"{theirs[place]} (replaced)"
    return tuple(names)


def estimated(pose: PoseSequence) -> list[str]:
    """A note on the joints that will be estimated from markers."""
    ways = [f"{joint} {way.describe()}" for joint in ESTIMABLE if (way := pose.estimate(joint))]
    return [f"estimated from its markers: {'; '.join(ways)}"] if ways else []
