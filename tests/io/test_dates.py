from datetime import date

import pytest

from pdnet import PdnetError
from pdnet.io.cells import Row
from pdnet.io.dates import read_dates


def dates(*cells):
    return read_dates([Row(line, [cell]) for line, cell in enumerate(cells, 2)])


@pytest.mark.parametrize(
    "cell",
    ["2026-03-04", "2026/3/4", "20260304", "2026-03-04 09:30:00", "2026-03-04T09:30", "4 March 2026", "Mar 4th, 2026"],
)
def test_a_date_that_has_one_reading(cell):
    assert dates(cell, "", "n/a") == [date(2026, 3, 4), None, None]


def test_one_row_settles_the_order_of_day_and_month():
    assert dates("04.03.2026", "13.03.2026") == [date(2026, 3, 4), date(2026, 3, 13)]
    assert dates("04/03/2026", "3/13/2026") == [date(2026, 4, 3), date(2026, 3, 13)]
    assert dates("4 Sept. 2025") == [date(2025, 9, 4)]
    assert dates("05/05/2026") == [date(2026, 5, 5)]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["2026-01-13", "04/03/2026"], "line 3: '04/03/2026' may be 2026-03-04 or 2026-04-03"),
        (["13/03/2026", "03/13/2026"], "line 2 has the day first, and line 3 the month"),
        *(([cell], "not a whole date") for cell in ("13/03/26", "2026-02-30", "March 2026", "46085", "baseline")),
        *(([cell], "not a whole date") for cell in ("0225-03-14", "14/03/2205")),
    ],
)
def test_a_date_is_never_guessed(cells, cause):
    with pytest.raises(PdnetError, match=cause):
        dates(*cells)
