"""Test-retest error: how far a value moves between two recordings of a person who has not changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from pdnet.datasets.cohort import CLINICAL_SCORE
from pdnet.evaluation.scoring import Scoring
from pdnet.settings import Count, NonNegative, Share, settings

CONFIDENCE = 0.95  # the share of unchanged people's differences that the error holds
MIN_PEOPLE = 3  # with repeats
# Recordings of one visit share a camera, a chair and a day's form, which averaging cannot remove. At least this share
# of the error's variance is taken to be common to them, and more if the cohort's sessions show more.
MIN_SHARED = 0.25
SCORE = "score"

Scale = tuple[float, float]  # the lowest and the highest score


@settings
class Retest:
    """The test-retest error of one value.

    sd: the within-subject standard deviation of one recording's value. For a model's score, it is on the scale of
        `arcsine_transform`.
    people: how many had repeated recordings. Their errors differ a lot, so each gives one degree of freedom.
    shared: the share of that variance which the recordings of one visit have in common.
    duration_s: the median length of the recordings, or 0 if the model reads the same length of every recording.
    """

    sd: NonNegative
    people: Count
    shared: Share = MIN_SHARED
    duration_s: NonNegative = 0.0

    def effective_recordings(self, recordings: int, duration_s: float) -> float:
        """The effective number of recordings. One that is half as long as the cohort's counts as half."""
        return min(recordings, duration_s / self.duration_s) if self.duration_s and duration_s else recordings

    def error(self, first: float = 1, second: float = 1) -> float:
        """The repeatability coefficient of Bland and Altman, for the means of `first` and `second` recordings."""
        variance = sum(self.shared + (1 - self.shared) / count for count in (first, second))
        return float(scipy.special.stdtrit(self.people, (1 + CONFIDENCE) / 2) * self.sd * np.sqrt(variance))

    def error_between(self, scores: tuple[float, float], scale: Scale, counts: tuple[float, float] = (1, 1)) -> float:
        """The repeatability coefficient in the units of a model's score, at the level of these two scores.

        The scores differ by more than this exactly when their transformed values differ by more than `error`.
        """
        level = np.sin(arcsine_transform(np.array(scores), scale).sum())
        return float(np.ptp(scale) * level * np.sin(min(self.error(*counts), np.pi / 2)))


def arcsine_transform(scores: np.ndarray, scale: Scale) -> np.ndarray:
    """The arcsine transformation, which stabilises the variance of a score that varies most in mid-scale."""
    return np.arcsin(np.sqrt(np.clip((scores - scale[0]) / np.ptp(scale), 0, 1)))


def medication_states(medication: pd.Series) -> pd.Series:
    """`off`, `on`, or whatever else the cohort wrote."""
    text = medication.astype(object).fillna("").astype(str).str.strip().str.lower()
    return text.str.extract(r"^(off|on)(?![a-z])")[0].fillna(text)


@dataclass(frozen=True)
class Repeats:
    """Each person's variance between recordings with one label and medication state, as tables [person, value].

    across: between sessions. within: inside one session.
    paired: whether a session's recordings were predicted together, and so are no repeats of each other.
    """

    across: pd.DataFrame
    within: pd.DataFrame
    paired: bool

    @classmethod
    def of(cls, values: pd.DataFrame, samples: pd.DataFrame, paired: bool = False) -> "Repeats":
        """`values` has a row per recording, indexed by its id in `samples`."""
        facts = samples[samples["id"].isin(values.index)].drop_duplicates("digest").set_index("id")
        facts = facts.reindex(columns=["subject", "target", "medication", CLINICAL_SCORE, "session"])
        facts = facts.assign(medication=medication_states(facts["medication"])).astype(object).fillna("").astype(str)
        values = values.loc[facts.index]
        # One recording stands for each session, so that the variance is that of single recordings on different days.
        is_first = ~facts.duplicated()
        across = _variances(values[is_first], facts[is_first].drop(columns="session"))
        return cls(across, _variances(values, facts), paired)

    @classmethod
    def of_scores(cls, scoring: Scoring, tested: pd.DataFrame, samples: pd.DataFrame, paired: bool) -> "Repeats":
        """The variances of a model's severity score, from its predictions of held-out people."""
        angles = arcsine_transform(scoring.severity(tested), scoring.severity_scale)
        return cls.of(pd.DataFrame({SCORE: angles}, tested["id"]).dropna(), samples, paired)

    def retest(self, name: str = SCORE, without: str | None = None) -> Retest | None:
        """The error of the value `name`, over everybody except the person `without`. None if too few have repeats."""
        across, within = (table[name][table.index != without].dropna() for table in (self.across, self.within))
        if len(across) >= MIN_PEOPLE:
            is_known = len(within) >= MIN_PEOPLE and across.mean() > 0
            shared = max(1 - within.mean() / across.mean(), MIN_SHARED) if is_known else MIN_SHARED
            return Retest(sd=round(np.sqrt(across.mean()), 9), people=len(across), shared=round(shared, 3))
        if len(within) >= MIN_PEOPLE and not self.paired:
            return Retest(sd=round(np.sqrt(within.mean()), 9), people=len(within))
        return None


def retest_within_visits(values: pd.Series, facts: pd.DataFrame) -> Retest | None:
    """The error of a value from repeats within visits, which are rows with equal `facts`. One fact is the `subject`.

    Such repeats cannot show the variance that a visit's recordings share, so `MIN_SHARED` of the whole is added.
    None if too few people have repeats, or if no repeat differs, as with a count that is always 0.
    """
    if not facts.duplicated().any():
        return None
    within = _variances(values.to_frame(SCORE), facts)[SCORE].dropna()
    if len(within) < MIN_PEOPLE or not within.mean() > 0:
        return None
    return Retest(sd=float(np.sqrt(within.mean() / (1 - MIN_SHARED))), people=len(within))


def _variances(values: pd.DataFrame, facts: pd.DataFrame) -> pd.DataFrame:
    """[person, value]: pooled over the person's groups of rows with equal `facts`, and NaN if none has two rows."""
    groups = values.groupby([facts[name] for name in facts])
    freedom = (groups.count() - 1).clip(lower=0)
    total = freedom.groupby("subject").sum()
    return (groups.var() * freedom).groupby("subject").sum() / total.where(total > 0)
