"""Name a file's joints, from its own names, a layout or the user's renames."""

from collections.abc import Mapping

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.skeleton import LAYOUTS, get_layout
from pdnet.skeleton.anatomy import (
    JOINTS,
    normalise_name,
    parse_joint_name,
    standard_joint_names,
)
from pdnet.transforms.read_options import ReadOptions


class UnnamedJoints(PdnetError):
    """Neither the file nor the user says which joints it has."""


def resolve_joints(values: np.ndarray, found: Detections, options: ReadOptions, notes: list[str]) -> tuple[str, ...]:
    """A name for each joint of `values` [row, joint, channel]."""
    count = values.shape[1] - len(found.more_joints)
    layout = get_layout(options.layout) if options.layout else None
    fits = layout is not None and len(layout.joints) == count
    theirs = found.joints or tuple(map(str, found.numbers or range(count)))
    if found.joints is not None:
        ours = theirs if found.exact else standard_joint_names(theirs)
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
    elif layout is None and any(name in options.joints for name in theirs):
        ours = theirs
    else:
        ours = _by_count(count, layout is None and _is_whole(found.numbers), notes)
    theirs = (*theirs, *found.more_joints)
    ours = (*ours, *found.more_joints)
    return _renamed(theirs, ours, options.joints, notes) if options.joints else ours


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
    chosen = {}
    unused = []
    for old, new in renames.items():
        tries = (
            [i for i, name in enumerate(names) if f(name) == f(old)]
            for names in (theirs, ours)
            for f in (str, normalise_name)
        )
        places = next(filter(None, tries), [])
        if len(places) > 1:
            raise PdnetError(f"joints.{old} could mean {listed(theirs[place] for place in places)}")
        if not places:
            unused.append(f"joints.{old}")
            continue
        chosen[places[0]] = new = standard_joint_names([new])[0]
        if not parse_joint_name(new):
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
