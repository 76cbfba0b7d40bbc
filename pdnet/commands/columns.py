"""Tell the user which columns of their table a model learns from."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.columns import COUNTS_ROWS, IDENTIFIES, RESTATES
from pdnet.datasets.feature_tables import DESCRIBES, FeatureTable
from pdnet.datasets.labels import LabelledTable
from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import WEIGHTS, read_weights
from pdnet.io.results import write_csv
from pdnet.models.base import Model
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)

_MOST_NAMED = 20
_GIVE_AWAY = (COUNTS_ROWS, IDENTIFIES, RESTATES)


def announce_columns(cohort: Cohort, say: Callable[[str], None]) -> None:
    if isinstance(cohort, LabelledTable) and cohort.labelling_raters:
        say(f"The label comes from the raters' columns: {listed(cohort.labelling_raters)}")
    if not isinstance(cohort, FeatureTable):
        return
    say(f"Features: {listed(cohort.feature_names, _MOST_NAMED)}")
    for reason in dict.fromkeys(cohort.columns.values()):
        names = listed((name for name, own in cohort.columns.items() if own == reason), _MOST_NAMED)
        if reason in _GIVE_AWAY:
            log.warning("Left out, since %s: %s. data.features=[...] names the features outright.", reason, names)
        elif reason not in ("", DESCRIBES):
            say(f"Left out, since {reason}: {names}")


def write_columns(run: RunFolder, cohort: Cohort) -> None:
    if isinstance(cohort, FeatureTable):
        rows = [(name, "left out" if reason else "feature", reason) for name, reason in cohort.columns.items()]
        write_csv(run.path / "columns.csv", pd.DataFrame(rows, columns=["column", "use", "reason"]))


def training_faults(run: RunFolder, cohort: Cohort) -> list[str]:
    """A sentence on each way in which a stored run learnt from its table what it would not today.

    cohort: the run's own, read as it was trained on.
    """
    faults = []
    if isinstance(cohort, FeatureTable) and cohort.features and not run.config()["data"].get("features"):
        with suppress(PdnetError):  # a column that the run never read has become unreadable
            reasons = replace(cohort, features=None).columns
            if leaks := [name for name in cohort.features if reasons.get(name) in _GIVE_AWAY]:
                faults.append(f"This run learnt from {listed(leaks)}, which can give the label away.")
    if isinstance(cohort, LabelledTable) and cohort.earlier_rules and cohort.labelling_raters:
        try:
            same = _labels(replace(cohort, earlier_rules=False)) == _labels(cohort)
        except PdnetError:
            same = False
        if not same:
            faults.append("This run took its labels from the raters by rules that favoured the milder class.")
    return [f"{fault} Train it again with overwrite=true." for fault in faults]


def _labels(cohort: Cohort) -> list[str | None]:
    return [recording.label for recording in cohort.recordings()]


def check_same_columns(run: RunFolder, cohort: Cohort) -> None:
    """A run with the same settings and table may still have begun on columns that are no features today."""
    if not isinstance(cohort, FeatureTable):
        return
    if run.finished:
        differs = getattr(Model.read(run.path, weights=False).preprocess, "names", None) != cohort.feature_names
    else:
        members = (read_weights(file) for file in run.path.glob(f"folds/*/*/{WEIGHTS}"))
        differs = any(len(member["mean"]) != len(cohort.feature_names) for member in members)
    if differs:
        raise PdnetError(
            f"{run.path} learnt from other columns than those that are features now, so its scores may be too good. "
            "Choose another output_dir, or add overwrite=true to replace it."
        )
