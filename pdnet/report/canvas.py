"""Figures without pyplot's global state, and pages that escape their text."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.text import Text

from pdnet import __version__
from pdnet.io.files import write_text

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
SIDE_COLOURS = {"left": COLOURS[0], "right": COLOURS[1], None: COLOURS[2]}
SIMULATED = "Simulated data: not evidence of accuracy"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def words(name: str) -> str:
    return name.replace("_", " ")


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), dpi=100, layout="constrained")


def to_png(figure: Figure, simulated: bool) -> bytes:
    if simulated:
        figure.supxlabel(SIMULATED, color="#B00020", fontsize=9)
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # a name with dollar signs is not a formula
    content = io.BytesIO()
    figure.savefig(content, format="png", metadata={"Software": None})
    return content.getvalue()


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def write_page(path: Path, template: str, **values: Any) -> None:
    write_text(path, render(template, **values))


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("pdnet.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(template).render(version=__version__, **values)
