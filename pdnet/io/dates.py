"""A column of dates, as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

from pdnet.errors import PdnetError
from pdnet.io.cells import Row, is_blank

_TIME_OF_DAY = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
# These have spaces for any punctuation. A year of two digits could be taken for a day, and so is never read.
_CLEAR_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d")
_DAY_FIRST = "%d %m %Y"
_MONTH_FIRST = "%m %d %Y"
_YEARS = range(1900, 2100)  # any other is a slip of the hand, which would put a visit first or last
_ADVICE = "write dates as 2026-03-31"


def read_dates(column: Sequence[Row]) -> list[date | None]:
    """The date in each row's first cell, or None for a blank one.

    Whether 03/04/2026 is in March or in April is settled by the other rows, and is refused if they leave it open.
    """
    filled = [row for row in column if not is_blank(row.cells[0])]
    day_first, month_first = (
        {row.line: _date(row.cells[0], order) for row in filled} for order in (_DAY_FIRST, _MONTH_FIRST)
    )
    for row in filled:
        if not (day_first[row.line] or month_first[row.line]):
            raise PdnetError(f"line {row.line}: {row.cells[0][:40]!r} is not a whole date; {_ADVICE}")
    fitting = [dates for dates in (day_first, month_first) if all(dates.values())]
    if not fitting:
        lines = [next(line for line, found in dates.items() if not found) for dates in (month_first, day_first)]
        raise PdnetError(f"line {lines[0]} has the day first, and line {lines[1]} the month; {_ADVICE}")
    for row in filled:
        if len(readings := {dates[row.line] for dates in fitting}) > 1:
            either = " or ".join(sorted(map(str, readings)))
            raise PdnetError(f"line {row.line}: {row.cells[0]!r} may be {either}; {_ADVICE}")
    return [fitting[0].get(row.line) for row in column]


def _date(cell: str, order: str) -> date | None:
    text = _ORDINAL.sub("", _TIME_OF_DAY.sub("", re.sub(r"(?i)\bsept\b", "Sep", cell)))
    text = " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)))
    for form in (*_CLEAR_FORMS, order):
        with suppress(ValueError):
            found = datetime.strptime(text, form).date()
            return found if found.year in _YEARS else None
    return None
