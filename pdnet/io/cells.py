"""What a table's cell says: nothing, a number, or a number with its unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from pdnet.errors import PdnetError
from pdnet.skeleton.names import plain as plain

_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_UNIT_SPELLINGS = {
    "m": "metre metres meter meters",
    "cm": "centimetre centimetres centimeter centimeters",
    "mm": "millimetre millimetres millimeter millimeters",
    "in": 'inch inches "',
    "ft": "foot feet",
    "fps": "hz frames/s frame/s 1/s /s",
    "s": "sec secs second seconds",
    "min": "mins minutes",
    "h": "hr hrs hours",
    "years": "y yr yrs year",
    "points": "pt pts point",
    "deg": "° degree degrees",
    "deg/s": "°/s",
    "%": "percent",
    "lb": "lbs",
    "px": "pixels",
    **dict.fromkeys(("ms", "days", "months", "kg", "g", "mg", "mg/day", "kg/m2", "rad", "rad/s"), ""),
    **dict.fromkeys(("m/s", "cm/s", "mm/s", "km/h", "m/s2", "steps", "steps/min"), ""),
}
_UNITS = {spelling: unit for unit, others in _UNIT_SPELLINGS.items() for spelling in (unit, *others.split())}
_METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_QUANTITY = re.compile(r"'?([-+−]?(?:\d[\d.,]*|\.\d+))\s*([^\d\s.,].*)")
_FEET_AND_INCHES = re.compile(r"""(\d)\s*(?:'|\u2019|\u2032|ft|feet)\s*(\d+(?:\.\d+)?)\s*(?:"|”|″|''|in|inches)?""")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def parse_number(cell: str) -> float:
    """A cell's number, NaN if it is blank. Raises ValueError for other text."""
    if is_blank(cell):
        return float("nan")
    return float(cell.removeprefix("'").replace(",", ".").replace("−", "-"))


def is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def parse_unit(text: str) -> str | None:
    """The standard spelling of a unit, or None if it is unknown: `[Metres]` gives `m`."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).casefold().strip("()[]. ").removeprefix("in "))


def split_unit(cell: str) -> tuple[str, str | None]:
    """Split `1,71 m` into `1,71` and `m`. Any other cell is returned whole, with None as its unit."""
    if match := _FEET_AND_INCHES.fullmatch(cell):
        return f"{12 * int(match[1]) + float(match[2]):g}", "in"
    if (match := _QUANTITY.fullmatch(cell)) and is_number(match[1]) and (unit := parse_unit(match[2])):
        return match[1], unit
    return cell, None


def _unit_of_heading(heading: str) -> str | None:
    """The unit in a heading such as `step_cm`, `speed_m_s` or `speed (m/s)`."""
    words = re.split(r"[\s_(\[]+", heading.strip(")] "))[1:]
    return parse_unit("/".join(words[-2:])) or parse_unit("".join(words[-1:]))


def without_units(heading: str, below: str, column: Sequence[Row]) -> list[str]:
    """A column's bare numbers, if all are in one unit. `below` is its cell in a row of units."""
    parts = [split_unit(row.cells[0]) for row in column]
    stated = [
        (unit, place)
        for unit, place in ((_unit_of_heading(heading), "its heading"), (parse_unit(below), "its row of units"))
        if unit
    ]
    given = [(unit, f"line {row.line}") for row, (_, unit) in zip(column, parts, strict=True) if unit]
    if not stated and given:
        bare = (row for row, (text, unit) in zip(column, parts, strict=True) if not unit and not is_blank(text))
        given += [("no known unit", f"line {row.line}") for row in bare]
    every = stated + given
    if others := [entry for entry in every if entry[0] != every[0][0]]:
        raise PdnetError(
            f"the column {heading!r} mixes units: {' in '.join(every[0])}, {' in '.join(others[0])}; use one"
        )
    return [text for text, _ in parts]


def in_unit(unit: str, heading: str, below: str, column: Sequence[Row]) -> tuple[list[str], set[str]]:
    """The cells of a column that must be in `unit`, as bare numbers, and the units that were converted."""
    if parse_unit(below) not in (None, unit):
        raise PdnetError(f"the column {heading!r} is in {unit}, but its row of units says {below!r}")
    cells, converted = [], set()
    for row in column:
        text, given = split_unit(row.cells[0])
        if given is not None and given != unit:
            if unit != "m" or given not in _METRES_PER_UNIT:
                raise PdnetError(f"line {row.line}: expected {heading} in {unit}, found {row.cells[0]!r}")
            text = f"{parse_number(text) * _METRES_PER_UNIT[given]:g}"
            converted.add(given)
        cells.append(text)
    return cells, converted
