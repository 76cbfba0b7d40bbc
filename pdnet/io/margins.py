"""The rows of a table that are no records: units under the headings, and totals or means."""

import re
from collections.abc import Sequence

import numpy as np

from pdnet.io.cells import Row, is_blank, is_number, parse_number, parse_unit, plain, split_unit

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
    named = any(plain(cell) in ("unit", "units") for cell in filled.values())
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
