"""Whether a person's scores and measures differ between two visits by more than their test-retest error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdnet.datasets.clinic import Visit, is_order_known
from pdnet.evaluation.retest import MIN_PEOPLE, Retest, Scale, arcsine_transform, retest_within_visits

HIGHER = "higher"
LOWER = "lower"
UNCLEAR = "no clear change"
CANNOT_TELL = "cannot tell"
PREVIOUS = "previous visit"
FIRST = "first visit"
OFF = "off medication"
NO_ERROR = f"its test-retest error is unknown: that needs {MIN_PEOPLE} people who were recorded twice in one visit"
NO_SIDE = "its side is not known, so the two visits may show different sides"
NO_ORDER = "which visit came first is not known: give the manifest a date column, or number its sessions alike"
OTHER_METHOD = "it was measured in different ways"
_KNOWN_PLACES = ("left", "right", "chest", "waist")  # a side, or a site that has none
_LEAST_CHANGE = 0.02  # of an expected score, whose error otherwise falls to nothing at the ends of its scale


@dataclass(frozen=True)
class Quantity:
    """A score or a measure of one activity. `name` ends its column's name, and `title` says it in words.

    proportional: its error grows with its size, and so is taken on a logarithmic scale.
    scale: the lowest and the highest that an expected score can be.
    highest: the top of a score's own scale, which its chart shows even if it is no expected score.
    retest: the error that its model stores.
    model: the name of that model. A measure has none.
    """

    name: str
    title: str
    proportional: bool = False
    scale: Scale | None = None
    highest: float = 0.0
    retest: Retest | None = None
    model: str = ""

    def stabilised(self, values: np.ndarray) -> np.ndarray:
        """The values on a scale where the error is the same at every level."""
        if self.scale:
            return arcsine_transform(values, self.scale)
        return np.log(np.where(values > 0, values, np.nan)) if self.proportional else values


@dataclass(frozen=True)
class Value:
    """One recording's value of a quantity, with the ends of its interval if it has one.

    method: how it was measured. Only values with one method are compared.
    content: a digest of the recording, by which a copy is known.
    """

    visit: Visit
    value: float
    low: float = np.nan
    high: float = np.nan
    method: str = ""
    content: str = ""
    duration_s: float = 0.0
    doubted: bool = False


@dataclass(frozen=True)
class Summary:
    """A visit's mean over its recordings. The interval spans all of theirs."""

    value: float
    low: float
    high: float
    method: str
    recordings: int
    duration_s: float
    doubted: bool

    @classmethod
    def of(cls, values: Sequence[Value]) -> "Summary":
        values = list({value.content: value for value in values}.values())
        return cls(
            float(np.mean([value.value for value in values])),
            float(np.min([value.low for value in values])),
            float(np.max([value.high for value in values])),
            " and ".join(sorted({value.method for value in values})),
            len(values),
            sum(value.duration_s for value in values),
            any(value.doubted for value in values),
        )


@dataclass(frozen=True)
class Change:
    """`error` is the change that would just not be clear. It is NaN where `reason` says why pdnet cannot tell."""

    compared_with: str
    before: Visit
    after: Visit
    change: float
    error: float
    reason: str = ""

    @property
    def is_clear(self) -> bool:
        return bool(abs(self.change) > self.error)

    @property
    def outcome(self) -> str:
        if self.is_clear:
            return HIGHER if self.change > 0 else LOWER
        return CANNOT_TELL if self.reason else UNCLEAR


@dataclass(frozen=True)
class Series:
    """One column of the table of visits: a quantity of an activity, on one side or at one site.

    errors: the test-retest error by each method that has one.
    lacks_side: the activity is done with one side at a time, and nothing says which.
    """

    activity: str
    side: str
    quantity: Quantity
    visits: dict[Visit, Summary]
    errors: dict[str, Retest]
    lacks_side: bool = False

    @property
    def column(self) -> str:
        return "_".join(filter(None, (self.activity, self.side, self.quantity.name)))

    def changes(self, visits: Sequence[Visit]) -> list[Change]:
        """`visits` are all of one person's, in order."""
        pairs = _comparable([visit for visit in visits if visit in self.visits], visits)
        is_ordered = is_order_known(visits)
        return [self._change(*pair, is_ordered) for pair in pairs]

    def _change(self, compared_with: str, before: Visit, after: Visit, is_ordered: bool) -> Change:
        first, second = self.visits[before], self.visits[after]
        change = second.value - first.value
        retest = self.errors.get(first.method)
        quantity = self.quantity
        reasons = {
            NO_ORDER: not is_ordered and compared_with != OFF,
            NO_SIDE: self.lacks_side,
            OTHER_METHOD: first.method != second.method,
            NO_ERROR: retest is None,
        }
        if reason := next((text for text, holds in reasons.items() if holds), ""):
            return Change(compared_with, before, after, change, np.nan, reason)
        assert retest is not None
        one, other = (retest.effective_recordings(each.recordings, each.duration_s) for each in (first, second))
        if quantity.scale:
            error = max(retest.error_between((first.value, second.value), quantity.scale, (one, other)), _LEAST_CHANGE)
        elif quantity.proportional:
            error = abs(first.value * np.expm1(np.copysign(retest.error(one, other), change)))
        else:
            error = retest.error(one, other)
        return Change(compared_with, before, after, change, float(error))


def series_of(activity: str, quantity: Quantity, by_side: dict[str, list[Value]], is_sided: bool) -> list[Series]:
    """A series for each side. They share one error: the model's own, or else that of the cohort's repeats."""
    known = {side: values for side, values in by_side.items() if side.startswith(_KNOWN_PLACES) or not is_sided}
    errors = {}
    for method in {value.method for values in by_side.values() for value in values}:
        if retest := quantity.retest or _error_of_repeats(quantity, known, method):
            errors[method] = retest
    found = []
    for side, values in sorted(by_side.items()):
        visits: dict[Visit, list[Value]] = {}
        for value in values:
            visits.setdefault(value.visit, []).append(value)
        summaries = {visit: Summary.of(own) for visit, own in visits.items()}
        found.append(Series(activity, side, quantity, summaries, errors, side not in known))
    return found


def _error_of_repeats(quantity: Quantity, by_side: dict[str, list[Value]], method: str) -> Retest | None:
    rows = [
        (value.visit.subject, repr((value.visit, side)), value.content, value.value)
        for side, values in by_side.items()
        for value in values
        if value.method == method
    ]
    table = pd.DataFrame(rows, columns=["subject", "visit", "content", "value"]).drop_duplicates(["visit", "content"])
    values = pd.Series(quantity.stabilised(table["value"].to_numpy(float)), table.index)
    return retest_within_visits(values, table[["subject", "visit"]])


def _comparable(measured: Sequence[Visit], every: Sequence[Visit]) -> Iterator[tuple[str, Visit, Visit]]:
    """The pairs of `measured` visits that are compared, out of `every` visit of a person.

    Change over time is only ever within one medication state. A visit that lacks the state or the date which the
    person's others have could lie anywhere among them, and is left out.
    """
    has_states = any(visit.medication for visit in every)
    has_dates = any(visit.date for visit in every)
    states: dict[str, list[Visit]] = {}
    for visit in measured:
        if bool(visit.medication) == has_states and bool(visit.date) == has_dates:
            earlier = states.setdefault(visit.medication, [])
            if earlier:
                yield PREVIOUS, earlier[-1], visit
            if earlier[1:]:
                yield FIRST, earlier[0], visit
            earlier.append(visit)
    off = [visit for visit in measured if visit.medication == "off"]
    for on in (visit for visit in measured if visit.medication == "on"):
        same_day = [visit for visit in off if visit.date and visit.date == on.date]
        same_session = [visit for visit in off if visit.session and visit.session == on.session]
        both = [visit for visit in same_day if visit in same_session]
        if partners := next((found for found in (both, same_day, same_session) if len(found) == 1), None):
            yield OFF, partners[0], on
