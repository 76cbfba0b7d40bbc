"""Facts about people, such as age and sex, as columns of the table of samples. No model reads them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import (
    CLINICAL_SCORE,
    COVARIATE_PREFIX,
    GIVEN_FOLD,
    RATER_PREFIX,
    TIED_WITH,
    Cohort,
    Recording,
)
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import is_blank, is_number, parse_number
from pdnet.skeleton.anatomy import normalise_name

_MAX_GROUPS = 20  # distinct texts in a categorical covariate
_MAX_NUMERIC_GROUPS = 2  # more distinct numbers than this, and than there are words, make a covariate numeric


def covariate_cells(cohort: Cohort, recordings: list[Recording]) -> list[dict[str, str]]:
    """Each recording's cells, as text, for the covariates that the cohort names."""
    conditions = {key for recording in recordings for key in recording.conditions}
    known = {
        normalise_name(key.removeprefix(COVARIATE_PREFIX)): key
        for key in sorted(conditions, key=lambda key: key.startswith(COVARIATE_PREFIX))
        if not key.startswith((CLINICAL_SCORE, GIVEN_FOLD, RATER_PREFIX, TIED_WITH))
    }
    columns = {}
    for name in cohort.covariates or ():
        if normalise_name(name) not in known:
            offered = listed(sorted(known.values()), 12) or "none"
            raise PdnetError(f"data.covariates: {cohort.name} has no {name!r}; it has {offered}")
        cells = [str(recording.conditions.get(known[normalise_name(name)], "")).strip() for recording in recordings]
        columns[COVARIATE_PREFIX + known[normalise_name(name)].removeprefix(COVARIATE_PREFIX)] = _checked_covariate(
            name, cells
        )
    return [{name: cells[row] for name, cells in columns.items()} for row in range(len(recordings))]


def _checked_covariate(name: str, cells: list[str]) -> list[str]:
    cells = ["" if is_blank(cell) and cell.lower() != "none" else cell for cell in cells]
    given = set(cells) - {""}
    words = sorted(cell for cell in given if not (is_number(cell) and np.isfinite(parse_number(cell))))
    if not given:
        raise PdnetError(f"data.covariates: {name} is blank for everybody")
    if words and len(given) - len(words) > max(len(words), _MAX_NUMERIC_GROUPS):
        raise PdnetError(f"data.covariates: {name} holds numbers, and also {listed(map(repr, words), 3)}")
    if words and len(given) > _MAX_GROUPS:
        raise PdnetError(f"data.covariates: {name} has {len(given)} different texts, and the limit is {_MAX_GROUPS}")
    return cells


def covariates_in(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith(COVARIATE_PREFIX)]


def as_numbers(cells: Iterable[str]) -> np.ndarray | None:
    """A covariate's cells as numbers, with NaN for a blank. Returns None if the cells name groups."""
    try:
        numbers = np.array([parse_number(cell) for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else numbers
