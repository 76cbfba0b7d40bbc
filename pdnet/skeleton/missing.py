"""What to say when a recording lacks joints."""

import re
from collections.abc import Sequence

from pdnet.errors import listed
from pdnet.skeleton.anatomy import side_of
from pdnet.skeleton.layouts import layout_of
from pdnet.skeleton.names import JOINTS, meaning

_LIKE = {"ankle": "ank|foot|mal", "big_toe": "toe|foot", "hip": "hip|thigh|upleg", "knee": "kn|shin|shank"}


def how_to_map(absent: Sequence[str], found: Sequence[str]) -> str:
    """A sentence to follow "it lacks ...": the names that the file has, and how to say which joints they are."""
    unknown = [name for name in found if name not in JOINTS and not name.startswith("face_")]
    if not unknown or layout_of(tuple(found)).name != "custom":
        return f"It has {listed(found, 40)}"
    known = [name for name in found if name not in unknown]
    side = side_of(absent[0]) or ""
    part = absent[0].removeprefix(f"{side}_")
    like = [name for name in unknown if re.search(_LIKE.get(part, re.escape(part[:3])), name, re.IGNORECASE)]
    sided = [name for name in like if name.lower().startswith(side[:1]) or name.lower().endswith((side[:1], side))]
    theirs = next((name for name in sided if not meaning(name) and " " not in name), "THEIRS")
    return (
        f"It has {listed([*unknown, *known], 60)}. "
        f"If one of these is {absent[0]}, say so as in +joints.{theirs}={absent[0]}"
    )
