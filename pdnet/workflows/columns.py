"""Tell the user which columns of their feature table a model learns from."""

import logging
from collections.abc import Callable

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.columns import COUNTS_ROWS, IDENTIFIES, RESTATES
from pdnet.datasets.feature_tables import DESCRIBES, FeatureTable
from pdnet.errors import PdnetError, listed
from pdnet.inference.method import read_weights
from pdnet.inference.model import WEIGHTS, read_method
from pdnet.io.results import write_csv
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)

_MOST_NAMED = 20


def announce_columns(cohort: Cohort, say: Callable[[str], None]) -> None:
    if not isinstance(cohort, FeatureTable):
        return
    say(f"Features: {listed(cohort.feature_names, _MOST_NAMED)}")
    for reason in dict.fromkeys(cohort.columns.values()):
        names = listed((name for name, own in cohort.columns.items() if own == reason), _MOST_NAMED)
        if reason in (COUNTS_ROWS, IDENTIFIES, RESTATES):
            log.warning("Left out, since %s: %s. data.features=[...] names the features outright.", reason, names)
        elif reason not in ("", DESCRIBES):
            say(f"Left out, since {reason}: {names}")


def write_columns(run: RunFolder, cohort: Cohort) -> None:
    if isinstance(cohort, FeatureTable):
        rows = [(name, "left out" if reason else "feature", reason) for name, reason in cohort.columns.items()]
        write_csv(run.path / "columns.csv", pd.DataFrame(rows, columns=["column", "use", "reason"]))


def check_same_columns(run: RunFolder, cohort: Cohort) -> None:
    """A run with the same settings and table may still have begun on columns that are no features today."""
    if not isinstance(cohort, FeatureTable):
        return
    if run.finished:
        differs = getattr(read_method(run.path).preprocess, "names", None) != cohort.feature_names
    else:
        members = (read_weights(file) for file in run.path.glob(f"folds/*/*/{WEIGHTS}"))
        differs = any(len(member["mean"]) != len(cohort.feature_names) for member in members)
    if differs:
        raise PdnetError(
            f"{run.path} learnt from other columns than those that are features now, so its scores may be too good. "
            "Choose another output_dir, or add overwrite=true to replace it."
        )
