"""What the report's player shows."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from pdnet.explain.timelines import Timeline
from pdnet.plotting import words
from pdnet.report.body import diagram
from pdnet.report.signed import DIVERGING, time_scale
from pdnet.skeleton import Layout

MOST_PEOPLE = 200
MOST_FRAMES = 1500
_LEVELS = 50  # of colour, to each side of zero
_CELLS = 400_000  # frames times joints, over everybody


def player(lines: Mapping[str, Timeline], layout: Layout, parts: tuple[str, ...], movement: bool) -> dict[str, Any]:
    """The data for the report's animated player. `lines` maps each title to its timeline.

    Without `movement`, a standard figure is shown in place of the person's own poses.
    """
    outline, places = diagram(layout.joints, layout)
    shown = list(lines.items())[:: 1 + (len(lines) - 1) // MOST_PEOPLE]
    frames = int(np.clip(_CELLS // (len(shown) * len(parts)), 100, MOST_FRAMES))
    people = []
    for name, line in shown:
        top = time_scale(line).get_clim()[1]
        step = 1 + (len(line.pose) - 1) // frames
        person = {"name": name, "frame_s": step * line.frame_s, "top_per_s": top / line.frame_s}
        person["levels"] = _packed(_LEVELS * (1 + (line.values[::step] / top).clip(-1, 1)), "i1")
        people.append(person | {"pose": _packed(1000 * line.pose[::step], "<i2") if movement else None})
    return {
        "parts": list(map(words, parts)),
        "sides": layout.sides,
        "edges": layout.edges,
        "figure": {"places": [places[joint] for joint in outline.joints], "edges": outline.edges},
        "colours": [to_hex(DIVERGING(share)) for share in np.linspace(0, 1, 2 * _LEVELS + 1)],
        "people": people,
        "left_out": len(lines) - len(shown),
    }


def _packed(values: np.ndarray, kind: str) -> str:
    """Whole numbers in base64, with the lowest for NaN."""
    limits = np.iinfo(np.dtype(kind))
    whole = np.nan_to_num(values.round().clip(-limits.max, limits.max), nan=limits.min).astype(kind)
    return base64.b64encode(whole.tobytes()).decode()
