"""Values drawn on a standing figure, on a hand, or on the tree of any other skeleton."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Text

from pdnet.plotting import words
from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import FINGERS, HAND, SIDES, both

Places = dict[str, tuple[float, float]]

COLOUR_MAP = "YlOrRd"
SHARE = "Share of the evidence (%)"
_WIDEST = 14  # inches
_WHITE_TEXT_PERCENT = 60  # of the colour scale's end, beyond which a dot is too dark for black text
_MIDLINE = {"head_top": 1.03, "nose": 0.92, "neck": 0.81, "spine": 0.66, "pelvis": 0.52}
_SIDED = {
    "eye": (0.04, 0.97),
    "ear": (0.09, 0.94),
    "shoulder": (0.14, 0.8),
    "elbow": (0.21, 0.64),
    "wrist": (0.26, 0.48),
    "hip": (0.1, 0.48),
    "knee": (0.11, 0.28),
    "ankle": (0.11, 0.07),
    "heel": (0.05, -0.01),
    "big_toe": (0.15, -0.03),
    "small_toe": (0.23, -0.01),
}
# Each finger's first joint and tip, from the wrist.
_FINGERS = {
    "thumb": ((-0.09, 0.05), (-0.27, 0.27)),
    "index_finger": ((-0.09, 0.24), (-0.15, 0.53)),
    "middle_finger": ((0.01, 0.26), (0.01, 0.58)),
    "ring_finger": ((0.11, 0.24), (0.15, 0.53)),
    "pinky": ((0.2, 0.18), (0.29, 0.44)),
}
_HAND = {"wrist": (0.0, 0.0)} | {
    f"{finger}_{part}": (x, y)
    for finger, ends in _FINGERS.items()
    for part, (x, y) in zip(FINGERS[finger], np.linspace(*ends, 4).tolist(), strict=True)
}
# The figure faces the reader, so its left is on the reader's right. Its hands hang beside it, enlarged.
_SIGNS = dict(zip(SIDES, (1, -1), strict=True))
PLACES: Places = (
    {name: (0.0, y) for name, y in _MIDLINE.items()}
    | {
        f"{side}_{name}": (sign * (0.36 + y), 0.42 - x)
        for name, (x, y) in _HAND.items()
        for side, sign in _SIGNS.items()
    }
    | {f"{side}_{name}": (sign * x, y) for name, (x, y) in _SIDED.items() for side, sign in _SIGNS.items()}
    | {name: (0.68 + x, 0.22 + y) for name, (x, y) in _HAND.items()}
)
_BODY_OUTLINE = ("nose", "neck", "pelvis", *both("shoulder", "elbow", "wrist", "hip", "knee", "ankle"))
_INCHES = 3.4  # per unit of those places


def _tree(layout: Layout) -> Places:
    """Each joint to the right of its parent, in a row of its own."""
    places: Places = {}
    roots = [index for index, parent in enumerate(layout.parents) if parent == index]
    waiting = [(index, 0) for index in reversed([*roots, *range(len(layout.joints))])]
    while waiting:
        index, depth = waiting.pop()
        if layout.joints[index] not in places:
            places[layout.joints[index]] = (0.1 * depth, -0.09 * len(places))
            outer = [child for child, parent in enumerate(layout.parents) if parent == index]
            waiting += [(child, depth + 1) for child in reversed(outer)]
    return places


def _is_tree(layout: Layout | None) -> bool:
    return layout is not None and (layout.bones is not None or not set(layout.joints) <= set(PLACES))


def diagram(joints: Collection[str], layout: Layout | None) -> tuple[Layout, Places]:
    """What is outlined, and where."""
    if layout is not None and _is_tree(layout):
        return layout, _tree(layout)
    known = [joint for joint in joints if joint in PLACES]
    body = not set(known) <= set(HAND)
    hand = not set(known).isdisjoint(HAND)
    outline = tuple(dict.fromkeys((*known, *(_BODY_OUTLINE if body else ()), *(HAND if hand else ()))))
    return Layout(outline), {joint: PLACES[joint] for joint in outline}


def _limits(places: Places, tree: bool) -> tuple[np.ndarray, np.ndarray]:
    points = np.array(list(places.values()))
    names = 0.022 * max(map(len, places)) if tree else 0
    return points.min(axis=0) - (0.1, 0.07), points.max(axis=0) + np.array((0.1 + names, 0.07))


def inches_for(joints: Collection[str], layout: Layout | None = None) -> tuple[float, float]:
    """The width and height that `draw_body` needs."""
    low, high = _limits(diagram(joints, layout)[1], _is_tree(layout))
    width, height = np.maximum(_INCHES * (high - low), (2.7, 3.8))
    return float(width), float(height)


def grid_for(count: int, width_in: float) -> tuple[int, int]:
    """The rows and columns for this many bodies of this width."""
    rows = math.ceil(count / max(1, _WIDEST // width_in))
    return rows, math.ceil(count / rows)


def draw_body(axes: Axes, shares: Mapping[str, float], top: float, layout: Layout | None = None) -> PathCollection:
    """Colour each joint by its share, in percent. Without a `layout`, joints that the figure lacks are left out."""
    return draw_shares(axes, draw_outline(axes, shares, layout), shares, top)[0]


def draw_shares(
    axes: Axes, places: Places, shares: Mapping[str, float], top: float
) -> tuple[PathCollection, list[Text]]:
    values = {joint: 100 * share for joint, share in shares.items() if joint in places}
    x, y = zip(*(places[joint] for joint in values), strict=True)
    colours = {"cmap": COLOUR_MAP, "vmin": 0, "vmax": 100 * top, "edgecolors": "0.3", "zorder": 2}
    dots = axes.scatter(x, y, 300, list(values.values()), **colours)  # type: ignore[arg-type]
    numbers = []
    for joint, value in values.items():
        ink = "white" if value > _WHITE_TEXT_PERCENT * top else "black"
        numbers.append(axes.text(*places[joint], f"{value:.0f}", ha="center", va="center_baseline", size=8, color=ink))
    return dots, numbers


def draw_outline(axes: Axes, joints: Collection[str], layout: Layout | None) -> Places:
    """The bones and their labels. Returns where each joint is."""
    (outline, places) = diagram(joints, layout)
    tree = _is_tree(layout)
    bones = [[places[outline.joints[end]] for end in edge] for edge in outline.edges]
    axes.add_collection(LineCollection(bones, colors="0.7", linewidths=3, zorder=1))
    for joint in places if tree else ():
        axes.annotate(words(joint), places[joint], (12, 0), textcoords="offset points", va="center", fontsize=8)
    if "neck" in places and not tree:
        for place, side in ((-0.27, "right"), (0.27, "left")):
            axes.text(place, 0.92, side, ha="center", color="0.4")
    if "thumb_tip" in places and not tree:
        axes.annotate("thumb", places["thumb_tip"], (0, 13), textcoords="offset points", ha="center", color="0.4")
    low, high = _limits(places, tree)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return places
