"""What a model's mistakes on held-out people say of its next answer. Every person counts once."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.evaluation.metrics import MIN_PROBABILITY
from pdnet.evaluation.retest import Retest
from pdnet.evaluation.scoring import Scoring
from pdnet.evaluation.sets import Thresholds
from pdnet.settings import Count, Index, NonNegative, Positive, settings

COVERAGE_STEPS = 100  # a threshold is stored for each whole percent of coverage
_TEMPERATURES = np.geomspace(1 / 4, 16, 61)
_SLACK = 1e-6  # relative; predictions.csv is rounded, and an export differs a little
_ROUNDING = 1e-9


# The highest nonconformity score that is accepted at a coverage of 1%, 2% and so on, as far as the sample size allows.
Quantiles = Annotated[tuple[NonNegative, ...], Field(max_length=COVERAGE_STEPS - 1)]


@settings
class LabelGroup:
    """The conformal thresholds of one class, one bin, or one range of numbers.

    span: the group's lowest and highest label, if labels are numbers.
    """

    limits: Quantiles
    span: tuple[float, float] | None = None


@settings
class Calibration:
    """What a model stores for conformal prediction, temperature scaling and test-retest error.

    limits: the conformal thresholds for all labels together.
    temperature: above 1, the model is overconfident. None for a model that gives no probabilities.
    by_label: the thresholds of each group of labels that the held-out people had. None in a model that was stored with
        `limits` alone.
    retest: the test-retest error of the severity score. None without such a score, or without repeated recordings.
    """

    people: Count
    limits: Quantiles
    temperature: Positive | None = None
    by_label: dict[str, LabelGroup] | None = None
    retest: Retest | None = None

    @classmethod
    def of(cls, scoring: Scoring, tested: pd.DataFrame, validated: pd.DataFrame | None = None) -> "Calibration":
        """Fit the thresholds on held-out predictions (`tested`), and the temperature on those of validation."""
        surprise = np.nan_to_num(scoring.sets(tested).surprise(tested), nan=np.inf, posinf=np.inf)
        people = tested["subject"]
        strata = scoring.strata(tested).to_numpy()
        alike = intraclass_correlation(surprise, people.to_numpy(), strata)
        alike_overall = intraclass_correlation(surprise, people.to_numpy(), np.zeros(len(tested)))
        by_label = {}
        for name in scoring.strata_names(tested):
            if (own := strata == name).any():
                labels = tested["target"][own].astype(float) if scoring.numeric else None
                by_label[name] = LabelGroup(
                    limits=conformal_limits(surprise[own], people[own], alike),
                    span=None if labels is None else (labels.min(), labels.max()),
                )
        return cls(
            people=people.nunique(),
            limits=conformal_limits(surprise, people, alike_overall),
            temperature=None if validated is None else fit_temperature(scoring, validated),
            by_label=by_label,
        )

    def allowed(self, coverage: float) -> Thresholds:
        """The thresholds for this coverage, which is rounded up to a whole percent."""
        step = max(1, int(np.ceil(coverage * COVERAGE_STEPS - _ROUNDING)))

        def at_step(limits: tuple[float, ...]) -> float:
            return limits[step - 1] if step <= len(limits) else np.inf

        if self.by_label is None:
            return Thresholds(at_step(self.limits))
        return Thresholds(
            at_step(self.limits),
            {name: at_step(group.limits) for name, group in self.by_label.items()},
            {name: group.span for name, group in self.by_label.items() if group.span},
        )


@settings
class Adaptation:
    """What a model records of its adaptation to a new site, from which any `Calibration` of it then comes.

    people: those of the site. labelled_people: those among them whose labels were used.
    method: what was changed, in words.
    """

    people: Count
    labelled_people: Index
    method: str


def person_weights(people: pd.Series) -> np.ndarray:
    """Row weights that add up to 1 for each person."""
    return 1 / people.groupby(people.to_numpy()).transform("size").to_numpy(float)


def intraclass_correlation(values: np.ndarray, people: np.ndarray, strata: np.ndarray) -> float:
    """The correlation, from 0 to 1, between one person's values of one label, by a one-way ANOVA of their ranks.

    It is pooled over the labels. A rare label has too few people to estimate it, and a perfectly predicted one has only
    ties.
    """
    by_label = pd.Series(values).groupby(strata)
    ranks = (by_label.rank() - 0.5) / by_label.transform("size") - 0.5  # each label's have a mean of 0
    groups = ranks.groupby([strata, people])
    sizes = groups.size()
    rows = len(values)
    count = len(sizes)
    if count in (by_label.ngroups, rows):
        return 1.0
    within = (groups.var(ddof=0) * sizes).sum() / (rows - count)
    between = (sizes * groups.mean() ** 2).sum() / (count - by_label.ngroups)
    usual_size = (rows - ((sizes**2).groupby(level=0).sum() / by_label.size()).sum()) / (count - by_label.ngroups)
    total = between + (usual_size - 1) * within
    return float(np.clip((between - within) / total, 0, 1)) if total > 0 else 1.0


def independent_cases(people: pd.Series, alike: float) -> float:
    """The effective sample size: the number of people at a correlation of 1, and up to the number of rows at 0."""
    sizes = people.value_counts().to_numpy()
    return float(len(sizes) / np.mean(alike + (1 - alike) / sizes))


def conformal_limits(surprise: np.ndarray, people: pd.Series, alike: float) -> tuple[float, ...]:
    """Quantiles of the nonconformity scores for each percent of coverage, with every person weighted equally.

    With one row a person, these are the thresholds of split conformal prediction.
    """
    order = np.argsort(surprise)
    reached = person_weights(people)[order].cumsum() / people.nunique()
    levels = np.arange(1, COVERAGE_STEPS) / COVERAGE_STEPS * (1 + 1 / independent_cases(people, alike))
    limits = np.append(surprise[order], np.inf)[np.searchsorted(reached, levels - _ROUNDING)]
    return tuple(float(f"{limit:.9g}") for limit in limits[np.isfinite(limits)] * (1 + _SLACK))


def temperature_scaled(probabilities: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
    """Apply temperature scaling to probabilities [row, class]. The order of the classes does not change."""
    powers = np.maximum(probabilities, MIN_PROBABILITY) ** (1 / temperature)
    return powers / powers.sum(axis=1, keepdims=True)


def fit_temperature(scoring: Scoring, rows: pd.DataFrame) -> float | None:
    """The temperature with the lowest log loss, or None if the rows hold no probabilities."""
    if not (columns := scoring.probabilities_in(rows)):
        return None
    probabilities = rows[columns].to_numpy(float)
    weights = person_weights(rows["subject"])
    true = np.arange(len(rows)), scoring.indices(rows["target"])
    losses = np.array([-weights @ np.log(temperature_scaled(probabilities, value)[true]) for value in _TEMPERATURES])
    # A prior on a temperature of 1, worth one person, keeps a few correct predictions from making the model certain.
    return round(float(_TEMPERATURES[np.argmin(losses + np.log(_TEMPERATURES) ** 2)]), 3)
