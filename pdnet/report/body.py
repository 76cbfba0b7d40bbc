"""Values drawn on a standing figure."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import both

COLOUR_MAP = "YlOrRd"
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
# The figure faces the reader, so its left is on the reader's right.
PLACES = {name: (0.0, y) for name, y in _MIDLINE.items()} | {
    f"{side}_{name}": (sign * x, y) for name, (x, y) in _SIDED.items() for side, sign in (("left", 1), ("right", -1))
}
_FINGERTIPS = {
    "wrist": (0.6, 0.25),
    "thumb_tip": (0.42, 0.5),
    "index_finger_tip": (0.5, 0.7),
    "middle_finger_tip": (0.61, 0.76),
    "ring_finger_tip": (0.72, 0.71),
    "pinky_tip": (0.81, 0.6),
}
_OUTLINE = ("nose", "neck", "pelvis", *both("shoulder", "elbow", "wrist", "hip", "knee", "ankle"))
PLACES |= _FINGERTIPS


def draw_body(axes: Axes, shares: Mapping[str, float], top: float) -> PathCollection:
    """Colour each body joint by its share, in percent. A lone hand is drawn beside the body; face points are not."""
    joints = tuple(joint for joint in shares if joint in PLACES)
    has_body, has_hand = not set(joints) <= set(_FINGERTIPS), not set(joints).isdisjoint(_FINGERTIPS)
    outline = tuple(dict.fromkeys((*joints, *(_OUTLINE if has_body else ()), *(_FINGERTIPS if has_hand else ()))))
    for first, second in Layout(outline).edges:
        axes.plot(*zip(PLACES[outline[first]], PLACES[outline[second]], strict=True), color="0.7", lw=3, zorder=1)
    x, y = zip(*(PLACES[joint] for joint in joints), strict=True)
    values = [100 * shares[joint] for joint in joints]
    dots = axes.scatter(x, y, 300, values, cmap=COLOUR_MAP, vmin=0, vmax=100 * top, edgecolors="0.3", zorder=2)
    for joint, value in zip(joints, values, strict=True):
        ink = "white" if value > 60 * top else "black"
        axes.text(*PLACES[joint], f"{value:.0f}", ha="center", va="center_baseline", fontsize=8, color=ink)
    if has_body:
        for place, side in ((-0.27, "right"), (0.27, "left")):
            axes.text(place, 0.92, side, ha="center", color="0.4")
    heights = [PLACES[joint][1] for joint in outline]
    xlim = (-0.36 if has_body else 0.34, 0.9 if has_hand else 0.36)
    axes.set(xlim=xlim, ylim=(min(heights) - 0.07, max(heights) + 0.07), aspect="equal")
    axes.set_axis_off()
    return dots
