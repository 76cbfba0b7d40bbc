"""Colours, and Matplotlib figures without pyplot's global state."""

import io
import re
import textwrap
from collections.abc import Sequence

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
SIDE_COLOURS = {"left": COLOURS[0], "right": COLOURS[1], None: COLOURS[2]}
ALARM = "#B00020"
SIMULATED = "Simulated data: not evidence of accuracy"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def words(name: str) -> str:
    return name.replace("_", " ")


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), dpi=100, layout="constrained")


def to_png(figure: Figure, simulated: bool, warnings: Sequence[str] = ()) -> bytes:
    return _saved(with_warnings(figure, simulated, warnings), "png", {"Software": None})


def to_svg(figure: Figure, simulated: bool, warnings: Sequence[str] = ()) -> bytes:
    """Its words stay text."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pdnet"}):
        svg = _saved(with_warnings(figure, simulated, warnings), "svg", {"Creator": None, "Date": None})
    return re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b"?", svg)  # XML cannot hold these


def captioned(simulated: bool, warnings: Sequence[str]) -> list[str]:
    return [*warnings, *[SIMULATED] * simulated]


def with_warnings(figure: Figure, simulated: bool, warnings: Sequence[str]) -> Figure:
    if lines := captioned(simulated, warnings):
        width = round(14 * figure.get_figwidth())
        figure.supxlabel("\n".join(textwrap.fill(line, width) for line in lines), color=ALARM, fontsize=9)
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # a name with dollar signs is not a formula
    return figure


def _saved(figure: Figure, kind: str, metadata: dict[str, None]) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=metadata)
    return content.getvalue()
