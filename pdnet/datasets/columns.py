"""Which columns of a feature table are measures, and which would give the label away.

A column is left out if it counts rows, identifies people or places, or restates the label. A measure is never left
out for predicting well: each rule needs a revealing heading, or values that no measure would have.
"""

import re

import numpy as np
import pandas as pd

COUNTS_ROWS = "it counts the rows or the people"
IDENTIFIES = "it identifies a person, a visit or a place"
RESTATES = "it restates the label"

# Headings are matched as `words_of` gives them.
_ALWAYS_IDENTIFYING = re.compile(r"\b(id|ids|uid|identifier|mrn|date|timestamp)\b|(subj|pat|rec|record|study)id\b")
_PLACE_OR_REGISTER = re.compile(
    r"\b(sites?|cent(re|er)s?|hosp|hospitals?|clinics?|institution|ward|country|zip|postcode|batch|scanner|year|dob|"
    r"nhs|urn|ehr|barcode|accession|dataset|sid|pid|pidn|patno|serial|enrol\w*|screening|randomi[sz]ation|unnamed)\b"
)
_ENDS_AS_A_NUMBERING = re.compile(r"\b(no|nr|nbr|num|number|code|key|ref|record)$|nummer$")
# These words are also in the names of measures, such as `symmetry_index`, so they count only without any other.
_ONLY_IDENTIFYING_WORDS = re.compile(
    r"((number|num|no|nr|code|index|idx|row|line|order|record|recording|file|sample|case|chart|medical|subject|subj|"
    r"patient|pt|participant|person|study|cohort|room|lab|location|region|source|device|camera|operator|visit|"
    r"session|trial|turn|fold|split) ?)+"
)
_RATING_WORDS = "label|class|target|group|diagnosis|diagnosed|dx|rating|score|grade|stage|severity|prediction"
_RATING_HEADING = re.compile(rf"\b({_RATING_WORDS}|hoehn|yahr|hy|h y|consensus)\b|updrs")
_RATER_HEADING = re.compile(
    r"\b(rater|expert|clinician|neurologist|neuro|doctor|dr|physio|assessor|examiner|observer|reader|judge|annotator|"
    r"reviewer|scorer)\b|^(rating|r) (\d+|[a-z])$"
)
# These words beside the label's name mark another version of the label, as in `Rating2` or `label_raw`.
_VERSION = r"\d+|[a-z]|rater|expert|clinician|by|mean|avg|median|min|max|raw|old|new|orig|copy|code|coded|num|bin"
_MEASURE_HEADING = re.compile(
    r"^(n|num|number) |counts?\b|\b(steps?|taps?|freezes?|falls|errors|ms|us|s|hz|px|mm|cm|deg|duration|time|latency|"
    r"speed|velocity|acceleration|jerk|amplitude|area|power|energy|force|torque|mass|pressure|gravity|distance|length|"
    r"reaction|peak|rms|auc|sd|std|variance)\b"
)

_MIN_ROWS = 6  # to judge a column by its values alone
_MIN_ROWS_TO_COMPARE = 12  # with fewer, a measure that has few levels may match the label by chance

# When the values look like identifiers or row numbers.
_MIN_IDENTIFIER = 100_000  # no count or time in a motor test is an integer this large
_MIN_REPEATED_IDENTIFIER = 1000  # the same limit, for a number that all of a person's rows share
_UNIX_TIMES = ((1e9, 2.5e9), (1e12, 2.5e12))  # the years 2001 to 2049, in seconds and in milliseconds
_SPREADSHEET_DATES = (40_000, 50_000)  # the years 2009 to 2036, in days
_MIN_UNIQUE_SHARE = 0.9  # the share of people who have a value that nobody else has
_MIN_CONSECUTIVE_SHARE = 0.75  # the share of a counter's values that are followed by the next integer
_MIN_CONSECUTIVE_PAIRS = 17  # this many pairs of values 1 apart, with no ties, have a chance under 1 in 1,000

# When the values restate the label.
_MAX_LEVELS = 6  # distinct values in a code or a rating
_MIN_ROWS_PER_LEVEL = 4  # with fewer, one column may determine another by chance
_MIN_RATING_CORRELATION = 0.7  # the rank correlation with the label at which a clinical rating gives it away
_MIN_VERSION_CORRELATION = 0.9  # the same limit, for any column that is named after the label
_MIN_RATER_AGREEMENT = 0.6  # the share of rows in which another rater gives the label itself
_RATING_DENOMINATOR = 6  # the mean of two or three raters' scores is a whole number of sixths
_SUM_TOLERANCE = 1e-6  # in the label's unit
_ROUNDING_TOLERANCE = 1e-9


def words_of(heading: str) -> str:
    """`PatientID`, `patient_id` and `Patient ID` all give `patient id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_identifying(heading: str) -> bool:
    """Whether the heading names an identifier. Ask this only of a column that holds no decimals."""
    words = words_of(heading)
    if _ALWAYS_IDENTIFYING.search(words) or _ONLY_IDENTIFYING_WORDS.fullmatch(words):
        return True
    return bool(_PLACE_OR_REGISTER.search(words)) and not _MEASURE_HEADING.search(words)


def reason_to_leave_out(
    heading: str, values: np.ndarray, subjects: np.ndarray, label: str, labels: pd.DataFrame
) -> str:
    """Why the column is not a feature. The reason is empty for a measure.

    values, subjects: [row], with NaN for a blank value.
    label: the label's heading. labels: each row's label as numbers, in one column for each form that it has.
    """
    known = np.isfinite(values)
    if not known.any():
        return ""
    if reason := _reason_if_identifier(heading, values[known], subjects[known]):
        return reason
    for _, column in labels.items():
        both = known & column.notna().to_numpy()
        if _restates(heading, values[both], label, column.to_numpy()[both]):
            return RESTATES
    return ""


def parts_of_sum(columns: pd.DataFrame, labels: pd.Series) -> list[str]:
    """The columns of whole numbers from which the label follows exactly, as a total does from its items."""
    rows = columns.loc[labels.notna(), [name for name in columns if _are_integers(columns[name].dropna().to_numpy())]]
    rows = rows.dropna(axis=1, how="all").dropna()
    if rows.empty or len(rows) < rows.shape[1] + _MIN_ROWS_TO_COMPARE:
        return []
    centred = (rows - rows.mean()).to_numpy()
    wanted = (labels[rows.index] - labels[rows.index].mean()).to_numpy()
    weights = np.linalg.lstsq(centred, wanted)[0]
    if not np.allclose(centred @ weights, wanted, rtol=0, atol=_SUM_TOLERANCE):
        return []
    return list(rows.columns[~np.isclose(weights, 0, atol=_SUM_TOLERANCE)])


def _reason_if_identifier(heading: str, values: np.ndarray, subjects: np.ndarray) -> str:
    words = words_of(heading)
    is_measure = bool(_MEASURE_HEADING.search(words))
    if _ALWAYS_IDENTIFYING.search(words) or (is_identifying(heading) and _are_integers(values)):
        return COUNTS_ROWS if _is_counter(values) else IDENTIFIES
    dates = _UNIX_TIMES if is_measure else (*_UNIX_TIMES, _SPREADSHEET_DATES)
    if any(earliest <= values.min() and values.max() <= latest for earliest, latest in dates):
        return IDENTIFIES
    if not _are_integers(values) or len(values) < _MIN_ROWS:
        return ""
    by_person = pd.Series(values).groupby(subjects, sort=False)
    is_constant_per_person = by_person.nunique().max() == 1
    each = by_person.first().to_numpy()
    if _is_counter(values) or (is_constant_per_person and _is_counter(each)):
        return COUNTS_ROWS
    if is_measure:
        return ""
    is_unique = len(set(each)) >= _MIN_UNIQUE_SHARE * len(each)
    if is_unique and (_ENDS_AS_A_NUMBERING.search(words) or _is_in_names(values, subjects)):
        return IDENTIFIES
    is_repeated = is_unique and is_constant_per_person and len(each) < len(values)
    if np.median(values) >= (_MIN_REPEATED_IDENTIFIER if is_repeated else _MIN_IDENTIFIER):
        return IDENTIFIES
    is_sorted = (np.diff(values) > 0).all() or (np.diff(values) < 0).all()
    return COUNTS_ROWS if is_sorted and len(values) >= _MIN_ROWS_TO_COMPARE else ""


def _is_counter(values: np.ndarray) -> bool:
    """Whether these integers are consecutive, in the table's order or after sorting."""
    if len(values) < _MIN_ROWS:
        return False
    if np.mean(np.diff(values) == 1) >= _MIN_CONSECUTIVE_SHARE:  # it may start again in each group
        return True
    gaps = np.diff(np.sort(values))
    if not gaps.all():
        return False
    return bool(np.sum(gaps == 1) >= min(_MIN_CONSECUTIVE_PAIRS, _MIN_CONSECUTIVE_SHARE * len(gaps)))


def _is_in_names(values: np.ndarray, subjects: np.ndarray) -> bool:
    """Whether each value is a part of its subject's name, as 12 is of `P012`."""
    return all(value in map(int, re.findall(r"\d+", name)) for value, name in zip(values, subjects, strict=True))


def _restates(heading: str, values: np.ndarray, label: str, labels: np.ndarray) -> bool:
    words = words_of(heading)
    is_version = re.fullmatch(rf"(({_VERSION}) )*{re.escape(words_of(label))}( ({_VERSION}))*", words)
    is_rating = _are_integers(_RATING_DENOMINATOR * values)
    is_same_scale = "updrs" in words and "updrs" in words_of(label)
    if len(values) and is_rating and (words == "label" or is_version or is_same_scale or _RATER_HEADING.search(words)):
        return True
    if len(values) < _MIN_ROWS or np.ptp(values) == 0 or np.ptp(labels) == 0:
        return False
    correlation = abs(pd.Series(values).corr(pd.Series(labels), method="spearman"))
    if is_version and correlation >= _MIN_VERSION_CORRELATION:
        return True
    if is_rating and _RATING_HEADING.search(words) and correlation >= _MIN_RATING_CORRELATION:
        return True
    if len(values) < _MIN_ROWS_TO_COMPARE:
        return False
    if np.isclose(correlation, 1, rtol=0, atol=_ROUNDING_TOLERANCE):  # the label on another scale
        return True
    levels = len(set(values))
    if _MEASURE_HEADING.search(words):
        return False
    on_its_scale = (
        levels > 2 and _are_integers(values) and labels.min() <= values.min() and values.max() <= labels.max()
    )
    if on_its_scale and np.mean(values == labels) >= _MIN_RATER_AGREEMENT:
        return True
    is_code = levels <= _MAX_LEVELS and len(values) >= _MIN_ROWS_PER_LEVEL * max(levels, len(set(labels)))
    return is_code and (_determines(values, labels) or _determines(labels, values))


def _determines(given: np.ndarray, other: np.ndarray) -> bool:
    return bool(pd.Series(other).groupby(given).nunique().max() == 1)


def _are_integers(values: np.ndarray) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=_ROUNDING_TOLERANCE))
