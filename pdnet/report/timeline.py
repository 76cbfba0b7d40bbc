"""The geometry of a small chart of one value over a person's visits. A template draws it as SVG.

A clinic's pages hold thousands of these, and every run writes them all again. Matplotlib is too slow for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import numpy as np
from matplotlib.ticker import MaxNLocator

from pdnet.datasets.clinic import Visit
from pdnet.evaluation.changes import FIRST, NO_ERROR, OFF, PREVIOUS, Change, Series

_APART_PX = 10  # between the medication states of one occasion
_CHARACTER_PX = 6.2
_MAX_LABEL_CHARACTERS = 14


@dataclass(frozen=True)
class Point:
    """In pixels. `ends` are those of its interval, if it has one. `mark` shows a clear change over time."""

    visit: Visit
    x: float
    y: float
    ends: tuple[float, float] | None
    doubted: bool
    mark: str


@dataclass(frozen=True)
class Timeline:
    """`lines` join consecutive visits in one medication state, and say whether that change is clear."""

    width: ClassVar[int] = 310
    height: ClassVar[int] = 150
    left: ClassVar[int] = 44
    top: ClassVar[int] = 18
    bottom: ClassVar[int] = 126
    margin: ClassVar[int] = 32  # between the frame and the first or last visit

    points: list[Point]
    lines: list[tuple[Point, Point, bool]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]

    @classmethod
    def of(
        cls, series: Series, visits: Sequence[Visit], changes: Sequence[Change], sides: Sequence[Series]
    ) -> "Timeline":
        """`visits` are all of one person's, in order.

        The axis of values is that of all the quantity's `sides`. It holds 0, so that noise looks small.
        """
        own = {visit: series.visits[visit] for visit in visits if visit in series.visits}
        shown = [side.visits[visit] for side in sides for visit in visits if visit in side.visits]
        numbers = np.array([(each.value, each.low, each.high) for each in shown])
        numbers = np.r_[numbers[np.isfinite(numbers)], series.quantity.scale or 0, series.quantity.highest]
        is_whole = bool(np.all(numbers % 1 == 0))
        ticks = np.array(
            MaxNLocator(4, steps=[1, 2, 5, 10], integer=is_whole).tick_values(
                numbers.min(), numbers.max() + (not np.ptp(numbers))
            )
        )

        def y(value: float) -> float:
            return round(float(np.interp(value, ticks[[0, -1]], (cls.bottom, cls.top))), 1)

        places, x_ticks = _places(visits, cls.left + cls.margin, cls.width - cls.margin)
        marks = marked(changes)
        points = {
            visit: Point(
                visit,
                places[visit],
                y(each.value),
                None if np.isnan(each.low) else (y(each.low), y(each.high)),
                each.doubted,
                marks.get(visit, ""),
            )
            for visit, each in own.items()
        }
        lines = [
            (points[each.before], points[each.after], each.is_clear)
            for each in changes
            if each.compared_with == PREVIOUS and each.reason in ("", NO_ERROR)
        ]
        return cls(list(points.values()), lines, x_ticks, [(y(tick), f"{tick:zg}") for tick in ticks])


def mark_of(change: Change) -> str:
    rise, fall = "△▽" if change.compared_with == FIRST else "▲▼"
    return rise if change.change > 0 else fall


def marked(changes: Sequence[Change]) -> dict[Visit, str]:
    """Each visit's clear change since the previous one in its medication state, or failing that since the first."""
    return {each.after: mark_of(each) for each in reversed(changes) if each.is_clear and each.compared_with != OFF}


def _places(
    visits: Sequence[Visit], first_px: float, last_px: float
) -> tuple[dict[Visit, float], list[tuple[float, str]]]:
    """Each visit's x, and the labels that there is room for. Time runs evenly if every visit has a date."""
    is_dated = all(visit.date for visit in visits)
    names = [visit.date or visit.session or "?" for visit in visits]
    if len(set(names)) == 1:
        is_dated = False
        names = [" ".join(filter(None, (visit.session, visit.medication))) for visit in visits]
        names = [visit.medication for visit in visits] if len({v.session for v in visits}) == 1 else names
    distinct = list(dict.fromkeys(names))
    times = [date.fromisoformat(name).toordinal() for name in distinct] if is_dated else list(range(len(distinct)))
    centres = dict(zip(distinct, np.interp(times, (times[0], times[-1]), (first_px, last_px)).round(1), strict=True))
    places: dict[Visit, float] = {}
    for name, centre in centres.items():
        together = [visit for visit, own in zip(visits, names, strict=True) if own == name]
        places |= {visit: centre + _APART_PX * (at - (len(together) - 1) / 2) for at, visit in enumerate(together)}
    ticks: list[tuple[float, str]] = []
    for name in (distinct[0], distinct[-1], *distinct[1:-1]):
        label = name if len(name) <= _MAX_LABEL_CHARACTERS else f"{name[: _MAX_LABEL_CHARACTERS - 1]}…"
        if all(abs(centres[name] - x) > _CHARACTER_PX * (len(label + text) / 2 + 1) for x, text in ticks):
            ticks.append((centres[name], label))
    return places, ticks
