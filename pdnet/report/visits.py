"""The pages of `pdnet assess`: one for each person, and an index of them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.datasets.clinic import Visit, is_order_known
from pdnet.evaluation.changes import OFF, Change, Series, Summary
from pdnet.io.files import safe_name
from pdnet.plotting import words
from pdnet.progress import progress
from pdnet.report.html import write_page
from pdnet.report.timeline import Timeline, mark_of, marked

INDEX = "index.html"
PEOPLE = "people"
_TITLES = {
    "visit": "Whole visit",
    "tapping": "Finger tapping",
    "tug": "Timed Up and Go",
    "sit_to_stand": "Sit-to-stand",
    "": "No activity",
}
_SHOWN_DIGITS = 3
_MAX_SCORE_DECIMALS = 2


@dataclass(frozen=True)
class Remark:
    """A doubt or a note about one recording."""

    visit: Visit
    activity: str
    recording: str
    text: str


@dataclass(frozen=True)
class Clinic:
    """All that the pages show. `people` and `changes` are by subject, and `methods` has sentences by activity.

    simulated: whether any recording is. simulated_models: the activities whose model learnt from simulated data.
    """

    people: Mapping[str, Sequence[Visit]]
    series: Sequence[Series]
    changes: Mapping[str, Sequence[tuple[Series, Change]]]
    doubts: Sequence[Remark]
    notes: Sequence[Remark]
    methods: Mapping[str, Sequence[str]]
    coverage: float
    simulated: bool
    simulated_models: Sequence[str]

    def write(self, folder: Path) -> None:
        common = {"simulated": self.simulated, "simulated_models": list(map(title_of, self.simulated_models))}
        rows = []
        for subject in progress(iter(self.people), "Writing", len(self.people), unit="page"):
            content = self._person(subject)
            write_page(folder / page_of(subject), "person.html", title=f"Visits of {subject}", **content, **common)
            rows.append({"subject": subject, "page": page_of(subject), **content})
        write_page(folder / INDEX, "people.html", title="People and their visits", people=rows, **common)

    @cached_property
    def _remarks(self) -> dict[tuple[str, str], dict[str, list[Remark]]]:
        """By their kind and person, and then by activity."""
        found: dict[tuple[str, str], dict[str, list[Remark]]] = defaultdict(lambda: defaultdict(list))
        for kind, remarks in (("doubts", self.doubts), ("notes", self.notes)):
            for remark in remarks:
                found[kind, remark.visit.subject][remark.activity].append(remark)
        return found

    def _person(self, subject: str) -> dict[str, Any]:
        visits = self.people[subject]
        own = [series for series in self.series if any(visit in series.visits for visit in visits)]
        changes = self.changes[subject]
        doubts, notes = (self._remarks[kind, subject] for kind in ("doubts", "notes"))
        activities = []
        for activity in dict.fromkeys([*(series.activity for series in own), *doubts]):
            shown = [series for series in own if series.activity == activity]
            columns = [visit for visit in visits if any(visit in series.visits for series in shown)]
            activities.append(
                {
                    "title": title_of(activity),
                    "visits": columns,
                    "rows": [self._row(series, visits, columns) for series in shown],
                    "doubts": _in_words(doubts[activity], visits),
                    "notes": _in_words(notes[activity], visits),
                    "methods": self.methods.get(activity, ()),
                }
            )
        return {
            "visits": visits,
            "activities": activities,
            "over_time": _comparisons([pair for pair in changes if pair[1].compared_with != OFF]),
            "on_against_off": _comparisons([pair for pair in changes if pair[1].compared_with == OFF]),
            "cautions": _cautions(visits),
            "doubted": len({remark.recording for remarks in doubts.values() for remark in remarks}),
            "coverage": f"{self.coverage:.0%}",
        }

    def _row(self, series: Series, visits: Sequence[Visit], columns: Sequence[Visit]) -> dict[str, Any]:
        """A chart over all the person's `visits`, and a cell for those that are `columns` of its table."""
        changes = [change for own, change in self.changes[visits[0].subject] if own is series]
        marks = marked(changes)
        digits = _decimals(series)
        cells = [_cell(series.visits.get(visit), marks.get(visit, ""), digits) for visit in columns]
        sides = [each for each in self.series if (each.activity, each.quantity) == (series.activity, series.quantity)]
        is_drawn = sum(visit in series.visits for visit in visits) > 1
        return {
            "title": _title(series),
            "is_score": bool(series.quantity.model),
            "cells": cells,
            "error": _error(series, visits, digits),
            "chart": Timeline.of(series, visits, changes, sides) if is_drawn else None,
        }


def page_of(subject: str) -> str:
    """A person's page within the folder. The prefix keeps a name such as `CON` from meaning a device on Windows."""
    return f"{PEOPLE}/subject_{safe_name(subject)}.html"


def title_of(activity: str) -> str:
    return _TITLES.get(activity, words(activity).capitalize())


def _title(series: Series) -> str:
    place = "" if series.side == "unknown" else words(series.side)
    return ", ".join(filter(None, (series.quantity.title, place, "side not known" * series.lacks_side)))


def _name(visit: Visit) -> str:
    state = f"{visit.medication} medication" if visit.medication in ("off", "on") else visit.medication
    return ", ".join(filter(None, (visit.date or (visit.session and f"session {visit.session}"), state))) or "a visit"


def _decimals(series: Series) -> int:
    """The same for a whole series: none for a count, and otherwise about three digits."""
    sizes = np.abs([summary.value for summary in series.visits.values()])
    if np.all(sizes % 1 == 0):
        return 0
    digits = _SHOWN_DIGITS - 1 - int(np.floor(np.log10(np.median(sizes[sizes > 0]) * 2)))
    return int(np.clip(digits, 0, _MAX_SCORE_DECIMALS if series.quantity.model else None))


def _cell(summary: Summary | None, mark: str, digits: int) -> dict[str, Any] | None:
    if summary is None:
        return None
    ends = [f"{round(end, min(digits, 1)):zg}" for end in (summary.low, summary.high)]
    return {
        "value": f"{summary.value:z.{digits}f}",
        "interval": "" if np.isnan(summary.low) else " to ".join(dict.fromkeys(ends)),
        "recordings": summary.recordings,
        "doubted": summary.doubted,
        "mark": mark,
    }


def _error(series: Series, visits: Sequence[Visit], digits: int) -> str:
    """The error between two single recordings, measured as this person's mostly were, and where it comes from."""
    quantity = series.quantity
    methods = Counter(series.visits[visit].method for visit in visits if visit in series.visits)
    retest = series.errors.get(methods.most_common(1)[0][0])
    if series.lacks_side:
        return "not compared, for want of a side"
    if retest is None:
        return "unknown, so nothing is marked"
    size = f"{retest.error():.{max(digits, 1)}f}"
    if quantity.scale:
        middle = sum(quantity.scale) / 2
        size = f"up to {retest.error_between((middle, middle), quantity.scale):.{max(digits, 1)}f}"
    elif quantity.proportional:
        size = f"a factor of {np.exp(retest.error()):.2f}"
    source = "the model's cohort" if quantity.retest else "this manifest"
    others = "; a visit that was measured in another way is not compared" * (len(methods) > 1)
    return f"{size}, from {retest.people} people of {source}{others}"


def _comparisons(changes: Sequence[tuple[Series, Change]]) -> dict[str, Any]:
    """How many comparisons are clear, judged and not judged. Each kind of clear change has a row, for its latest."""
    clear = [(series, change) for series, change in changes if change.is_clear]
    latest = {(own.column, change.compared_with, change.after.medication): (own, change) for own, change in clear}
    rows = []
    for series, change in sorted(latest.values(), key=lambda pair: pair[1].after.date, reverse=True):
        digits = _decimals(series)
        before, after = series.visits[change.before], series.visits[change.after]
        rows.append(
            {
                "what": f"{title_of(series.activity)}: {_title(series)}",
                "before": (_name(change.before), f"{before.value:z.{digits}f}"),
                "after": (_name(change.after), f"{after.value:z.{digits}f}"),
                "mark": mark_of(change),
                "size": f"{change.change:+.{digits}f}",
                "error": f"{change.error:.{max(digits, 1)}f}",
                "doubted": before.doubted or after.doubted,
            }
        )
    unjudged = sum(bool(change.reason) for _, change in changes)
    return {"rows": rows, "marked": len(clear), "judged": len(changes) - unjudged, "unjudged": unjudged}


def _in_words(remarks: Sequence[Remark], visits: Sequence[Visit]) -> list[tuple[str, str, str]]:
    """Each recording's visit, name and remarks, in the order of the visits."""
    texts = defaultdict(list)
    for remark in sorted(remarks, key=lambda remark: visits.index(remark.visit)):
        texts[_name(remark.visit), remark.recording].append(remark.text)
    return [(*key, "; ".join(own)) for key, own in texts.items()]


def _cautions(visits: Sequence[Visit]) -> list[str]:
    if len(visits) < 2:
        return []
    dated = {bool(visit.date) for visit in visits}
    stated = {bool(visit.medication) for visit in visits}
    cautions = {
        "The visits have no dates, and their sessions' names give no order, so no change over time is marked. "
        "Give the manifest a column named date.": not is_order_known(visits),
        "A visit without a date is shown last, and is not compared over time.": len(dated) > 1,
        "The medication state is not given, so a difference between visits may come from it.": stated == {False},
        "A visit without a medication state is not compared with any other.": len(stated) > 1,
    }
    return [text for text, holds in cautions.items() if holds]
