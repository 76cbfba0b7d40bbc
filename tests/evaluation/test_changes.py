"""A change between visits is marked only beyond the test-retest error, and only where two visits can be compared."""

from itertools import count

import numpy as np
import pytest
from scipy import stats

from pdnet.datasets.clinic import Visit, in_order
from pdnet.evaluation.changes import NO_ERROR, NO_ORDER, NO_SIDE, OTHER_METHOD, Quantity, Value, series_of
from pdnet.evaluation.retest import Retest

SPEED = Quantity("speed", "Speed")
NUMBERS = count()


def visit(session, medication="", subject="a", date=""):
    return Visit(subject, str(session), date, medication)


def value(at, number, **facts):
    return Value(at, number, **{"content": str(next(NUMBERS))} | facts)


def repeats(*pairs, **facts):
    return [value(visit(1, subject=f"p{at}"), number, **facts) for at, pair in enumerate(pairs) for number in pair]


def changes(values, quantity=SPEED, side="", is_sided=False, subject="a"):
    (series,) = series_of("walk", quantity, {side: values}, is_sided)
    return series.changes(in_order(each.visit for each in values if each.visit.subject == subject))


def test_the_error_is_bland_and_altmans_with_an_allowance_for_other_days():
    cohort = repeats((1.0, 1.1), (0.8, 0.6), (1.3, 1.2))
    error = stats.t.ppf(0.975, 3) * np.sqrt(2 * np.mean(np.square([0.1, 0.2, 0.1]) / 2) / 0.75)
    for change, outcome in ((0.99 * error, "no clear change"), (1.01 * error, "higher"), (-1.01 * error, "lower")):
        (found,) = changes([*cohort, value(visit(1), 1), value(visit(2), 1 + change)])
        assert found.outcome == outcome and found.error == pytest.approx(error)


def test_noise_is_marked_about_once_in_twenty():
    rng = np.random.default_rng(0)
    values = []
    for person in range(600):
        for session in (1, 2):
            day = 10 * person + rng.normal(0, 0.5)  # a quarter of the variance
            values += [value(visit(session, subject=str(person)), day + rng.normal(0, 0.75**0.5)) for _ in range(2)]
    (series,) = series_of("walk", SPEED, {"": values}, False)
    found = [series.changes([visit(session, subject=str(person)) for session in (1, 2)]) for person in range(600)]
    assert 0.025 < np.mean([change.is_clear for (change,) in found]) < 0.075


def test_an_error_that_grows_with_the_value_is_a_factor():
    cohort = repeats((1, 1.1), (100, 110), (1000, 1100))
    amplitude = Quantity("amplitude", "Amplitude", proportional=True)
    for before, after, outcome in ((1, 2, "higher"), (2, 1, "lower"), (500, 560, "no clear change")):
        assert changes([*cohort, value(visit(1), before), value(visit(2), after)], amplitude)[0].outcome == outcome


@pytest.mark.parametrize(
    ("cohort", "options", "reason"),
    [
        (repeats((1, 1.1), (1, 1.1)), {}, NO_ERROR),
        (repeats((0, 0), (1, 1), (2, 2)), {}, NO_ERROR),
        (repeats((1, 1.1), (1, 1.1), (1, 1.1), content="a copy"), {}, NO_ERROR),
        (repeats((1, 1.1), (1, 1.1), (1, 1.1), method="another"), {}, NO_ERROR),
        (repeats((1, 1.1), (1, 1.1), (1, 1.1)), {"is_sided": True}, NO_SIDE),
        (repeats((1, 1.1), (1, 1.1), (1, 1.1)), {"is_sided": True, "side": "wrist"}, NO_SIDE),
        ([*repeats((1, 1.1), (1, 1.1), (1, 1.1)), value(visit(2), 9, method="3D")], {}, OTHER_METHOD),
    ],
)
def test_nothing_is_marked_without_a_known_error(cohort, options, reason):
    (found,) = changes([*cohort, value(visit(1), 1), value(visit(2), 9)], **options)
    assert (found.outcome, found.reason, found.is_clear) == ("cannot tell", reason, False)


def test_medication_states_are_never_compared_over_time():
    score = Quantity("score", "Score", scale=(0, 2), retest=Retest(sd=0.05, people=20))
    visits = [visit(10, "off"), visit(2, "on"), visit(2, "off"), visit(1, "off"), visit(3, "on"), visit(4), visit(5)]
    found = changes([value(each, 1.5 if each.medication == "off" else 0.5) for each in visits], score)
    assert [(each.compared_with, each.before, each.after, each.outcome) for each in found] == [
        ("previous visit", visit(1, "off"), visit(2, "off"), "no clear change"),
        ("previous visit", visit(2, "on"), visit(3, "on"), "no clear change"),
        ("previous visit", visit(2, "off"), visit(10, "off"), "no clear change"),
        ("first visit", visit(1, "off"), visit(10, "off"), "no clear change"),
        ("off medication", visit(2, "off"), visit(2, "on"), "lower"),
    ]


@pytest.mark.parametrize("sessions", [("12 months", "baseline"), ("20/01/2026", "13/06/2025"), ("", "1")])
def test_the_order_of_rows_never_gives_a_change_its_direction(sessions):
    score = Quantity("score", "Score", scale=(0, 2), retest=Retest(sd=0.05, people=20))
    later, earlier = sessions
    values = [value(visit(later, "off"), 1.8), value(visit(earlier, "off"), 0.2)]
    (over_time,) = changes(values, score)
    assert (over_time.outcome, over_time.reason) == ("cannot tell", NO_ORDER)
    values = [value(visit("v10", "off"), 1.8), value(visit("V2", "off"), 0.2)]
    assert changes(values, score)[0].outcome == "higher"


def test_visits_go_by_date_and_an_undated_one_is_not_compared():
    visits = [visit(1, date="2026-03-01"), visit(0), visit(2, date="2025-12-01")]
    (found,) = changes([value(each, 1) for each in visits])
    assert (found.before.session, found.after.session) == ("2", "1")
    assert [each.session for each in in_order(map(visit, ["screening", "baseline", "V2"]))][:2] == [
        "screening",
        "baseline",
    ]
