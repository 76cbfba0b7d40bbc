"""Pages from templates that escape their text."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from pdnet import __version__
from pdnet.io.files import write_text


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def write_page(path: Path, template: str, **values: Any) -> None:
    write_text(path, render(template, **values))


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)


@cache
def _environment() -> jinja2.Environment:
    """It compiles each template once."""
    loader = jinja2.PackageLoader("pdnet.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
