"""Which columns of a feature table are measures, and which would give the label away.

A column is left out if it counts rows, identifies people or places, or restates the label. A measure is never left
out for predicting well: each rule needs a telling heading, or values that no measure would have.
"""

import re

import numpy as np
import pandas as pd

COUNTS_ROWS = "it counts the rows or the people"
IDENTIFIES = "it identifies a person, a visit or a place"
RESTATES = "it restates the label"

_IDENTIFYING = (
    "id|ids|uid|mrn|nhs|pid|pidn|patno|number|num|no|nr|code|index|idx|row|line|unnamed|serial|order|record|recording|"
    "file|sample|case|chart|medical|subject|subj|patient|participant|person|hospital|clinic|site|centre|center|study|"
    "cohort|institution|ward|room|lab|location|country|region|zip|postcode|batch|source|device|camera|scanner|"
    "operator|examiner|visit|session|trial|turn|fold|split|date|year|timestamp|birth|dob|of"
)
_IDENTIFYING_HEADING = re.compile(rf"(({_IDENTIFYING}) ?)+\d*|.* (id|date|mrn)|(id|date) .*")
_RATING_WORDS = "label|class|target|group|diagnosis|diagnosed|dx|rating|rater|score|grade|stage|severity|prediction"
_RATING_HEADING = re.compile(rf"\b({_RATING_WORDS}|hoehn|yahr|hy|h y|expert|consensus)\b|updrs")
_RATER_HEADING = re.compile(
    r"\b(rating|rater|expert|clinician|neurologist|neuro|doctor|assessor|examiner|observer|reader|judge) (\d+|[a-z])\b"
)
# What may stand beside the label's own name in the heading of another version of it, as in `Rating2` or `label_raw`.
_VERSION = (
    r"\d+|[a-z]|rater|expert|clinician|by|mean|avg|median|min|max|raw|old|new|orig|copy|code|coded|num|bin|binary"
)
_MEASURE_HEADING = re.compile(
    r"^(n|num|number) |\b(count|counts|steps|taps|freezes|falls|errors|ms|us|s|hz|px|mm|cm|deg|duration|time|latency|"
    r"speed|amplitude|area|power|energy|force|variance|distance|length)\b"
)

_LEAST_ROWS = 6  # to judge a column by its values alone
_LEAST_ROWS_AGAINST_LABEL = 12  # with fewer, a measure of few levels may match the label by chance
_LEAST_IDENTIFIER = 10_000  # whole numbers from here up are no counts of a motor test
_LEAST_REPEATED_IDENTIFIER = 1000  # the same, for a number that all of a person's rows share
_UNIX_TIME_S = (1e9, 2.5e9)  # the years 2001 to 2049
_CONSECUTIVE_SHARE = 0.75  # of a counter's values are followed by the next number
_UNLIKELY_NEIGHBOURS = 17  # so many values that are 1 apart, with no tie among them, have a chance under 1 in 1,000
_MOST_LEVELS = 6  # of a code or a rating
_RELATED = 0.7  # the rank correlation with the label at which a clinical rating gives it away
_ALIKE = 0.9  # the same, for any number under the label's own name
_DETERMINED = 0.9  # Goodman and Kruskal's lambda at which one column all but fixes another
_RATER_AGREEMENT = 0.6  # the share of rows in which another rater gives the label itself


def words_of(heading: str) -> str:
    """`PatientID`, `patient_id` and `Patient ID` all give `patient id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_identifying(heading: str) -> bool:
    return bool(_IDENTIFYING_HEADING.fullmatch(words_of(heading))) or heading.strip() == "#"


def reason_to_leave_out(
    heading: str, values: np.ndarray, subjects: np.ndarray, label: str, labels: pd.DataFrame
) -> str:
    """Empty for a measure.

    values, subjects: [row], with NaN for a blank value.
    label: the label's heading. labels: each row's label as numbers, in one column for each form that it has.
    """
    known = np.isfinite(values)
    if not known.any():
        return ""
    if reason := _as_identifier(heading, values[known], subjects[known]):
        return reason
    for _, column in labels.items():
        both = known & column.notna().to_numpy()
        if _restates(heading, values[both], label, column.to_numpy()[both]):
            return RESTATES
    return ""


def _as_identifier(heading: str, values: np.ndarray, subjects: np.ndarray) -> str:
    words = words_of(heading)
    if is_identifying(heading) and (_is_whole(values) or re.search(r"\b(id|date|timestamp)\b", words)):
        return COUNTS_ROWS if _is_counter(values) else IDENTIFIES
    earliest, latest = _UNIX_TIME_S
    if any(earliest * unit <= values.min() and values.max() <= latest * unit for unit in (1, 1000)):
        return IDENTIFIES
    if not _is_whole(values) or len(values) < _LEAST_ROWS:
        return ""
    by_person = pd.Series(values).groupby(subjects, sort=False)
    is_personal = by_person.nunique().max() == 1
    each = by_person.first().to_numpy()
    if _is_counter(values) or (is_personal and _is_counter(each)):
        return COUNTS_ROWS
    is_repeated = is_personal and len(each) < len(values) and len(set(each)) == len(each)
    least = _LEAST_REPEATED_IDENTIFIER if is_repeated else _LEAST_IDENTIFIER
    if not _MEASURE_HEADING.search(words) and (np.median(values) >= least or _is_in_names(values, subjects)):
        return IDENTIFIES
    return ""


def _is_counter(values: np.ndarray) -> bool:
    """Whether these whole numbers were dealt out one by one, in the table's order or in another."""
    if len(values) < _LEAST_ROWS:
        return False
    steps = np.diff(values)
    if np.mean(steps == 1) >= _CONSECUTIVE_SHARE:  # it may start again in each group
        return True
    gaps = np.diff(np.sort(values))
    if not gaps.all():
        return False
    rises_throughout = len(values) >= _LEAST_ROWS_AGAINST_LABEL and (steps > 0).all()
    return bool(rises_throughout or np.sum(gaps == 1) >= min(_UNLIKELY_NEIGHBOURS, _CONSECUTIVE_SHARE * len(gaps)))


def _is_in_names(values: np.ndarray, subjects: np.ndarray) -> bool:
    """As 12 is in `P012`."""
    return all(value in map(int, re.findall(r"\d+", name)) for value, name in zip(values, subjects, strict=True))


def _restates(heading: str, values: np.ndarray, label: str, labels: np.ndarray) -> bool:
    words = words_of(heading)
    is_version = re.fullmatch(rf"(({_VERSION}) )*{re.escape(words_of(label))}( ({_VERSION}))*", words)
    is_rating = _is_whole(6 * values)  # also the mean of two or three raters
    if len(values) and is_rating and (words == "label" or is_version or _RATER_HEADING.search(words)):
        return True
    if len(values) < _LEAST_ROWS or np.ptp(values) == 0 or np.ptp(labels) == 0:
        return False
    correlation = abs(pd.Series(values).corr(pd.Series(labels), method="spearman"))
    if is_version and correlation >= _ALIKE:
        return True
    if is_rating and _RATING_HEADING.search(words) and correlation >= _RELATED:
        return True
    if len(values) < _LEAST_ROWS_AGAINST_LABEL:
        return False
    if np.isclose(correlation, 1, rtol=0, atol=1e-9):  # the label on another scale
        return True
    levels = len(set(values))
    if _MEASURE_HEADING.search(words):
        return False
    on_its_scale = levels > 2 and _is_whole(values) and labels.min() <= values.min() and values.max() <= labels.max()
    if on_its_scale and np.mean(values == labels) >= _RATER_AGREEMENT:
        return True
    is_code = levels <= _MOST_LEVELS and len(values) >= 4 * max(levels, len(set(labels)))
    return is_code and max(_lambda(values, labels), _lambda(labels, values)) >= _DETERMINED


def _lambda(given: np.ndarray, guessed: np.ndarray) -> float:
    """Goodman and Kruskal's: the share of the errors in guessing one column that knowing the other saves."""
    counts = pd.crosstab(given, guessed).to_numpy()
    usual = counts.sum(axis=0).max()
    return float((counts.max(axis=1).sum() - usual) / (counts.sum() - usual))


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=1e-9))
