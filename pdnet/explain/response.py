"""The response to medication, after Han et al.: the change in expected severity, and in each marker.

A change is clear only if it exceeds the test-retest error.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import stats

from pdnet.datasets.cohort import CLINICAL_SCORE
from pdnet.datasets.samples import Samples
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.groups import FALSE_DISCOVERY_RATE, fdr_adjusted, spearman, two_sample_test
from pdnet.evaluation.intervals import ANY, PROPORTION, Estimate, jackknife_by_person, spread_out
from pdnet.evaluation.metrics import mean
from pdnet.evaluation.retest import CONFIDENCE, MIN_PEOPLE, Repeats, Retest, Scale, medication_states
from pdnet.measures.markers import joint_of
from pdnet.measures.signals import finite, statistic
from pdnet.migrations.models import calibration_of
from pdnet.models.base import Model, Runner

DELTA = 0.02  # the smallest change in score that can count as clear, in classes
STATES = ("off", "on")
IMPROVED = "improved"
WORSE = "worse"
UNCLEAR = "no clear change"
CANNOT_TELL = "cannot tell"
NO_REPEATS = (
    f"the test-retest error is unknown: it needs {MIN_PEOPLE} held-out people who were recorded twice with one label "
    "and medication state (for a Siamese model, in two sessions)"
)
NOT_STORED = "the model was stored without its test-retest error: give its run as the model, or export it again"
NO_MARKER_ERROR = "the marker's test-retest error is unknown, and p compares only these recordings' passes"
TOO_SHORT = "a side has one pass or window, and is far shorter than the recordings that gave the test-retest error"
_MIN_LENGTH = 0.5  # of those recordings' median length
_MIN_CLINICAL_CHANGE = 1e-9  # in points of the clinical score; less is rounding error


def require_order(model: Model) -> None:
    if not model.task.measures_severity:
        answers = listed(model.classes, 4) or "numbers"
        raise PdnetError(f"a response needs classes of severity in order, unlike this model's {answers}")


@dataclass(frozen=True)
class ScoreError:
    """The test-retest error of a model's score, which lies on the `scale`. `unknown` says why, if there is none."""

    retest: Retest | None
    scale: Scale
    unknown: str = NO_REPEATS

    @classmethod
    def of(cls, model: Model) -> "ScoreError":
        calibration = calibration_of(model)
        scale = model.task.severity_scale
        if calibration is None or calibration.by_label is None:
            return cls(None, scale, NOT_STORED)
        return cls(calibration.retest, scale)


@dataclass(frozen=True)
class State:
    """One person in one state: their score, each pass's score, and a row of markers per pass.

    recordings: how many have an answer, and went into the score. With none, the score is NaN.
    doubts: those of each recording, with its name.
    duration_s: of those recordings together.
    """

    score: float
    by_pass: np.ndarray
    markers: pd.DataFrame
    recordings: int = 1
    doubts: tuple[str, ...] = ()
    duration_s: float = np.inf

    @classmethod
    def of(cls, model: Model, run: Runner, samples: Samples, predicted: pd.DataFrame, markers: pd.DataFrame) -> "State":
        """`predicted` has a row per sample. A recording that is not cut into passes has its windows or segments."""
        answered = predicted["prediction"].notna().to_numpy()
        if not answered.any():
            return cls(np.nan, np.empty(0), markers.iloc[:0], 0, _doubts_in(predicted))
        samples = samples.where(answered)
        together = replace(samples, table=samples.table.assign(session=0))
        starts = (
            (np.diff(samples.sample, prepend=-1) != 0)
            | (np.diff(samples.direction, prepend=0) != 0)
            | (not getattr(model.preprocess, "passes", False))
        )
        passes = replace(
            together,
            table=together.table.iloc[samples.sample[starts]].reset_index(drop=True),
            sample=starts.cumsum() - 1,
        )
        whole, each = (model.task.severity(model.predict_with(part, run)) for part in (together, passes))
        markers = markers[~markers.index.isin(predicted["id"][~answered])]
        distinct = samples.table.drop_duplicates("digest")
        return cls(
            float(whole.mean()), each, markers, len(distinct), _doubts_in(predicted), distinct["duration_s"].sum()
        )

    @classmethod
    def of_rows(cls, rows: pd.DataFrame, markers: pd.DataFrame) -> "State":
        """From predictions with a `score`. Each recording takes the place of a pass."""
        answered = rows[rows["prediction"].notna()]
        own = markers[markers.index.isin(answered["id"])]
        scores = answered["score"]
        return cls(scores.mean(), scores.to_numpy(), own, answered["digest"].nunique(), _doubts_in(rows))


def _doubts_in(predicted: pd.DataFrame) -> tuple[str, ...]:
    doubts = predicted.get(DOUBTS, pd.Series("", predicted.index)).fillna("")
    found = []
    for name, is_blank, text in zip(predicted["id"], predicted["prediction"].isna(), doubts, strict=True):
        if is_blank:
            found.append(f"{name} is left out: {text or 'it has no answer'}")
        elif text:
            found.append(f"{name}: {text}")
    return tuple(found)


def _joined(off: State, on: State, more: Iterable[str] = ()) -> str:
    """A row's doubts: its own, then those of the recordings behind it."""
    sides = (f"({name}) {doubt}" for name, state in zip(STATES, (off, on), strict=True) for doubt in state.doubts)
    return "; ".join([*more, *sides])


def welch_margin(first: np.ndarray, second: np.ndarray) -> float:
    """Half the width of Welch's interval for a difference of means. It is 0 where the values show no spread."""
    counts = np.array([len(first), len(second)])
    if counts.min() < 2 or not np.ptp(first) + np.ptp(second):
        return 0.0
    variances = np.array([first.var(ddof=1), second.var(ddof=1)]) / counts
    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    return float(scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variances.sum()))


def outcome(change: float, detectable: float, fall: str = IMPROVED, rise: str = WORSE) -> str:
    """The outcome in words. A change is clear only beyond `detectable`, and a fall in severity is an improvement."""
    if np.isnan(change) or np.isnan(detectable):
        return CANNOT_TELL
    if abs(change) <= detectable:
        return UNCLEAR
    return fall if change < 0 else rise


def personal_response(off: State, on: State, error: ScoreError, delta: float = DELTA) -> dict[str, Any]:
    """One person's change in score from off to on medication, as a row of the result.

    The minimal detectable change is the largest of the test-retest error, Welch's margin over the person's own passes,
    and `delta`. The passes count because a person may vary more than the cohort did.
    """
    change = on.score - off.score
    retest_error = np.nan
    doubts = []
    if np.isnan(change):
        doubts.append("a side has no recording with an answer")
    elif error.retest is None:
        doubts.append(error.unknown)
    elif any(len(side.by_pass) < 2 and side.duration_s < _MIN_LENGTH * error.retest.duration_s for side in (off, on)):
        doubts.append(TOO_SHORT)
    else:
        counts = (
            error.retest.effective_recordings(off.recordings, off.duration_s),
            error.retest.effective_recordings(on.recordings, on.duration_s),
        )
        retest_error = error.retest.error_between((off.score, on.score), error.scale, counts)
    detectable = float(np.max([retest_error, welch_margin(off.by_pass, on.by_pass), delta]))
    return {
        "score_off": off.score,
        "score_on": on.score,
        "recordings_off": off.recordings,
        "recordings_on": on.recordings,
        "passes_off": len(off.by_pass),
        "passes_on": len(on.by_pass),
        **spread_out({"change": Estimate(value=change, low=change - detectable, high=change + detectable)}),
        "retest_error": retest_error,
        "detectable_change": detectable,
        "outcome": outcome(change, detectable),
        DOUBTS: _joined(off, on, doubts),
    }


def marker_changes(off: State, on: State, errors: Mapping[str, Retest | None] | None = None) -> pd.DataFrame:
    """Each marker's change, judged as the score's is by its own test-retest error. `p` needs three passes a side."""
    rows = []
    for name in off.markers.columns.intersection(on.markers.columns):
        before = finite(off.markers[name])
        after = finite(on.markers[name])
        if not (len(before) and len(after)):
            continue
        retest = (errors or {}).get(name)
        detectable = np.nan
        if retest:
            counts = (state.markers[name].dropna().index.nunique() for state in (off, on))
            detectable = max(retest.error(*counts), welch_margin(before, after))
        change = statistic(after) - statistic(before)
        verdict = outcome(change, detectable, "lower", "higher")
        doubts = _joined(off, on, [] if retest else [NO_MARKER_ERROR])
        rows.append(
            (
                name,
                statistic(before),
                statistic(after),
                change,
                detectable,
                verdict,
                *two_sample_test(before, after),
                doubts,
            )
        )
    table = pd.DataFrame(
        rows, columns=["marker", "off", "on", "change", "detectable_change", "outcome", "test", "p", DOUBTS]
    )
    table.insert(table.shape[1] - 1, "q", fdr_adjusted(table["p"]))
    return table


def cohort_response(
    predictions: pd.DataFrame,
    samples: pd.DataFrame,
    model: Model,
    markers: pd.DataFrame,
    joints: dict[str, str],
    delta: float,
    stored: Retest | None = None,
) -> dict[str, pd.DataFrame]:
    """Tables over the people with both states. `markers` has rows indexed by recording; `joints` names each one's.

    Each person is judged by the test-retest error of the others, or by the `stored` one if that is larger.
    """
    if "medication" not in samples:
        raise PdnetError("the cohort has no medication column; give off= and on= for one person")
    scoring = model.task
    rows = predictions.join(samples.set_index("id").filter(["digest", "medication", CLINICAL_SCORE]), on="id")
    clinical = rows[CLINICAL_SCORE].astype(float) if CLINICAL_SCORE in rows else scoring.grades(rows["target"])
    rows = rows.assign(score=scoring.severity(rows), clinical=clinical, state=medication_states(rows["medication"]))
    answered = rows[rows["prediction"].notna()]
    repeats = model.repeats(answered, samples)
    marker_repeats = Repeats.of(markers[markers.index.isin(answered["id"])].groupby(level=0).mean(), samples)
    people = []
    changes = []
    for subject, own in rows.groupby("subject"):
        parts = [own[own["state"] == name] for name in STATES]
        if not all(map(len, parts)):
            continue
        off, on = (State.of_rows(part, markers) for part in parts)
        known = filter(None, (repeats.retest(without=str(subject)), stored))
        retest = max(known, key=Retest.error, default=None)
        row = personal_response(off, on, ScoreError(retest, model.task.severity_scale), delta)
        del row["passes_off"], row["passes_on"]
        clinical_off, clinical_on = (part["clinical"][part["prediction"].notna()].mean() for part in parts)
        doubts = row.pop(DOUBTS)
        people.append({"subject": subject, **row, "clinical_change": clinical_on - clinical_off, DOUBTS: doubts})
        errors = {name: marker_repeats.retest(name, str(subject)) for name in markers}
        changes.append(marker_changes(off, on, errors).assign(subject=subject))
    if not people:
        raise PdnetError("nobody has a scored recording both off and on medication")
    table = pd.DataFrame(people)
    tables = {"summary": _summary(table), "people": table}
    if found := [changed for changed in changes if len(changed)]:
        changed = pd.concat(found)
        tables["markers"] = changed[["subject", *changed.columns.drop("subject")]]
        tables |= _responsiveness(changed.assign(joint=[joints.get(m) or joint_of(m) for m in changed["marker"]]))
    return tables


def _summary(people: pd.DataFrame) -> pd.DataFrame:
    """Each measure is over the people who have it, and is blank if nobody does."""
    change = people["change"]
    clinical = people["clinical_change"]
    is_judged = people["outcome"] != CANNOT_TELL
    agrees = people["outcome"] == [outcome(value, _MIN_CLINICAL_CHANGE) for value in clinical]
    values = {"mean change in the model's score": change, "mean change in the clinical score": clinical}
    for name in (IMPROVED, UNCLEAR, WORSE):
        values[f"share {name}"] = (people["outcome"] == name).astype(float).where(is_judged)
    values["share whose outcome is the clinical one"] = agrees.astype(float).where(is_judged & clinical.notna())
    rows = []
    for name, column in values.items():
        known = column.notna()
        estimate = _mean(column[known].to_numpy(), people["subject"][known], name.startswith("share"))
        rows.append(_summary_row(name, known, estimate, people))
    known = change.notna() & clinical.notna()
    estimate = spearman(change[known].to_numpy(), clinical[known].to_numpy()) if known.any() else None
    rows.append(_summary_row("Spearman correlation of the two changes", known, estimate, people))
    return pd.DataFrame(rows)


def _mean(values: np.ndarray, subjects: pd.Series, is_share: bool) -> Estimate | None:
    if not len(values):
        return None
    allowed = PROPORTION if is_share else ANY
    return jackknife_by_person(lambda weights: {"mean": mean(values, weights)}, subjects, ranges=lambda _: allowed)[
        "mean"
    ]


def _summary_row(name: str, known: pd.Series, estimate: Estimate | None, people: pd.DataFrame) -> dict[str, Any]:
    doubts = []
    if not known.all():
        doubts.append(f"cannot tell for {(~known).sum()} of {len(known)} people")
    if doubted := (known & ~people[DOUBTS].isin(("", NO_REPEATS))).sum():
        doubts.append(f"{doubted} of its people have a recording in doubt")
    value = spread_out({"value": estimate or Estimate(value=np.nan, low=np.nan, high=np.nan)})
    return {"measure": name, "people": int(known.sum()), **value, DOUBTS: "; ".join(doubts)}


def _responsiveness(changes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each marker and joint, whether the people changed as a group, and the share with a clear change."""
    rows = []
    for (marker, joint), own in changes.groupby(["marker", "joint"]):
        change = own["change"]
        judged = own["outcome"][own["outcome"] != CANNOT_TELL]
        rows.append(
            {
                "marker": marker,
                "joint": joint,
                "people": len(own),
                "median_change": change.median(),
                "standardised_response_mean": change.mean() / change.std() if change.std() > 0 else np.nan,
                "share_with_clear_change": (judged != UNCLEAR).mean(),
                "p": stats.wilcoxon(change).pvalue if len(own) > 1 and change.any() else np.nan,
            }
        )
    by_marker = pd.DataFrame(rows)
    by_marker["q"] = fdr_adjusted(by_marker["p"])
    by_marker[DOUBTS] = np.where(by_marker["share_with_clear_change"].isna(), "no repeats give a test-retest error", "")
    sizes = by_marker["standardised_response_mean"].abs()
    by_joint = (
        by_marker.assign(size=sizes, responds=by_marker["q"] < FALSE_DISCOVERY_RATE)
        .groupby("joint", as_index=False)
        .agg(markers=("marker", "size"), markers_that_respond=("responds", "sum"), mean_effect_size=("size", "mean"))
    )
    by_joint[DOUBTS] = np.where(by_joint["markers_that_respond"] == 0, "no marker clearly responds", "")
    return {
        "responsiveness_by_marker": by_marker.loc[sizes.sort_values(ascending=False).index],
        "responsiveness_by_joint": by_joint.sort_values("mean_effect_size", ascending=False),
    }
