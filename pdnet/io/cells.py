"""The cells of users' tables: blanks, numbers and units, and the rows of units or totals that are not records."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdnet.errors import PdnetError
from pdnet.skeleton.anatomy import normalise_name as normalise_name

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

_COLUMN_TYPE = re.compile(
    r"[(\[].*[)\]]|[–—]|\d+ ?(-|–|to|\.\.) ?\d+|"
    r"(units?|text|string|str|id|code|name|file|file ?name|path|number|integer|int|float|class|category|score):?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"((grand|sub|group|overall|column) ?)?"
    r"(totals?|sum|means?|averages?|avg|median|overall|summary|count|std|stdev|standard deviation|minimum|maximum|"
    r"gesamt|summe|mittelwert|moyenne|somme|promedio|totale|totaal|gemiddelde|合计|平均)"
    r"(\s*[:.]|\s*[(\[±=].*|:?\s+\D.*|:\s.*)?|n ?= ?\d+",
    re.IGNORECASE,
)
# These are also names and initials.
_PERHAPS_SUMMARY = re.compile(r"(n|min|max|sd|se|sem|iqr|range|\d\d ?%)[:.]?", re.IGNORECASE)
_COUNT = re.compile(r"(n ?= ?)?\d[\d.,]*( [a-z]+)?", re.IGNORECASE)
_FILE = re.compile(r"[/\\]|\.[a-z]\w{2,3}$", re.IGNORECASE)
_SAMPLED_ROWS = 50  # enough to tell what a column holds
_FOOTER_ROWS = 5  # a total without a label is looked for only among the last rows


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def words_of(heading: str) -> list[str]:
    """A heading's words and numbers in lower case: `rotationRateX_1` gives rotation, rate, x and 1."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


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


def starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−'.,]*\d", cell))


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
    cells = []
    converted = set()
    for row in column:
        text, given = split_unit(row.cells[0])
        if given is not None and given != unit:
            if unit != "m" or given not in _METRES_PER_UNIT:
                raise PdnetError(f"line {row.line}: expected {heading} in {unit}, found {row.cells[0]!r}")
            text = f"{parse_number(text) * _METRES_PER_UNIT[given]:g}"
            converted.add(given)
        cells.append(text)
    return cells, converted


def _number(cell: str) -> float:
    text = split_unit(cell)[0]
    return parse_number(text) if is_number(text) else np.nan


def _holds_numbers(rows: Sequence[Row], column: int) -> bool:
    cells = [cell for row in rows[:_SAMPLED_ROWS] if not is_blank(cell := row.at(column))]
    return 2 * np.isfinite(list(map(_number, cells))).sum() >= len(cells)


def is_units_row(row: Row, below: Sequence[Row], keys: Sequence[int]) -> bool:
    """Whether the row under the headings only describes the columns. A record fills its `keys` columns."""
    filled = {column: cell for column, cell in enumerate(row.cells) if not is_blank(cell)}
    if not below or np.isfinite(list(map(_number, filled.values()))).any():
        return False
    units = {column for column, cell in filled.items() if parse_unit(cell) and _holds_numbers(below, column)}
    kinds = {column for column, cell in filled.items() if _COLUMN_TYPE.fullmatch(cell)}
    named = any(normalise_name(cell) in ("unit", "units") for cell in filled.values())
    # No record has units in place of its numbers, whatever words stand over the paths and subjects.
    over_numbers = [
        column for column in units - set(keys) if any(not is_blank(r.at(column)) for r in below[:_SAMPLED_ROWS])
    ]
    if len(over_numbers) + bool(kinds & set(keys)) >= 2 and not any(
        _FILE.search(row.at(key)) for key in set(keys) - kinds
    ):
        return True
    # A subject may be called 1-2.
    if any(key in filled and (key not in units | kinds or filled[key][0].isdigit()) for key in keys):
        return False
    return bool(units or named or (kinds and (kinds == set(filled) or not set(keys) & set(filled))))


def summary_rows(rows: Sequence[Row], keys: Sequence[int]) -> list[Row]:
    """The rows of totals, means and the like. A row with a file or a person in its `keys` columns is never one."""
    found: list[Row] = []
    for index, row in enumerate(rows):
        own = [cell for key in keys if (cell := row.at(key)) not in ("", "-", "–", "—")]
        # Without a path or a subject, the word may stand in any column.
        words = [cell for cell in own or row.cells if cell and not _COUNT.fullmatch(cell)] or own[:1]
        if not own:
            words = words[:1]
        follows = bool(found) and found[-1] is rows[index - 1]
        unnamed = not row.at(keys[-1])
        says_so = bool(words) and all(
            not _FILE.search(word)
            and (_SUMMARY.fullmatch(word) or ((follows or unnamed) and _PERHAPS_SUMMARY.fullmatch(word)))
            for word in words
        )
        at_end = not own and index >= len(rows) - _FOOTER_ROWS
        if says_so or (
            at_end and _is_total_or_mean(row, [other for other in rows[:index] if other not in found[-_FOOTER_ROWS:]])
        ):
            found.append(row)
    return found


def _is_total_or_mean(row: Row, above: Sequence[Row]) -> bool:
    """Whether each cell is the sum or the mean of its column, to the digits shown."""
    for column, cell in enumerate(row.cells):
        if is_blank(cell):
            continue
        values = np.array([_number(other.at(column)) for other in above])
        if len(values := values[np.isfinite(values)]) < 2:
            return False
        digits = len(re.sub(r"^[^.,]*[.,]?", "", split_unit(cell)[0]))
        rounding = 0.51 * 10.0**-digits if digits else 0
        if not np.isclose([values.sum(), values.mean()], _number(cell), atol=rounding).any():
            return False
    return True
