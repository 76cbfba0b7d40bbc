"""pdnet's metrics and intervals for any table of predictions."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.documents import without_nan
from pdnet.io.files import file_errors
from pdnet.io.model_folder import ITEMS
from pdnet.io.results import ITEM, read_csv
from pdnet.tasks.base import Task, task_class

_REQUIRED = ("subject", "target", "prediction")
_NEED_PROBABILITIES = ("auc", "log_loss", "brier", "calibration_error")
_SUM_TOLERANCE = 0.02  # of a row's probabilities, which may have been rounded or be in half precision


def score(table: pd.DataFrame | Path | str, *, task: str | None = None, ordered: bool | None = None) -> dict[str, Any]:
    """Score a table like predictions.csv, or such a file. The result is as metrics.json, without the baselines.

    It needs `subject`, `target`, and `prediction` or a `p_<class>` column for each class. Rows with one `id`, such as a
    recording's windows, are averaged first. A `fold` column tells that it was cross-validated, which widens intervals.
    Each person is then in one fold, or in one for each value of a `repeat` column. If an `item` column names several
    labels, each is scored alone, and the result has them under `items`.

    task: as `data.task`. It is needed only where the table could hold classes or numbers.
    ordered: whether the classes run from least to most. By default they do if they are numbers.
    """
    if isinstance(table, Path | str):
        with file_errors(table):
            return score(read_csv(Path(table), text_prefix=("id", ITEM, *_REQUIRED)), task=task, ordered=ordered)
    rows = _with_plain_cells(pd.DataFrame(table).reset_index(drop=True))
    if ITEM in rows:
        if rows[ITEM].nunique(dropna=False) > 1:
            return {ITEMS: _scores_by_item(rows, task, ordered)}
        # One item's rows are blank in the columns of other items' classes.
        rows = rows.loc[:, rows.empty | (rows.notna() & rows.astype(str).ne("")).any()]
    probabilities = _probability_columns(rows)
    rows = _checked(rows, probabilities)
    kind = task_class(task or _task_of(rows, probabilities), trusted=True)
    if kind.numeric:
        scoring = kind()
        rows = _with_numbers(rows)
    else:
        scoring, rows = _with_classes(kind, rows, probabilities, ordered)
    if (rows.groupby("id")[["subject", "target"]].nunique() > 1).any(axis=None):
        raise PdnetError("rows with the same `id` are one recording, but some of them differ in `subject` or `target`")
    metrics = without_nan(scoring.summary(scoring.merge(rows, "id").sort_values("id"), {}))
    del metrics["baselines"]
    if not probabilities:
        for level in ("sample", "subject"):
            found = metrics[level].items()
            metrics[level] = {name: value for name, value in found if not _needs_probabilities(name)}
    return metrics


def _scores_by_item(rows: pd.DataFrame, task: str | None, ordered: bool | None) -> dict[str, Any]:
    advice = f"If `{ITEM}` does not name each row's label, rename that column"
    if rows[ITEM].isna().any() or rows[ITEM].eq("").any():
        raise PdnetError(f"the table has blank cells in `{ITEM}`. {advice}")
    scores = {}
    for name, own in rows.groupby(ITEM, sort=False):
        try:
            scores[str(name)] = score(own, task=task, ordered=ordered)
        except PdnetError as error:
            raise PdnetError(f"item {name}: {error}. {advice}") from None
    return scores


def _needs_probabilities(metric: str) -> bool:
    return metric.startswith(_NEED_PROBABILITIES) or metric == "micro_auc"


def _with_plain_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """A loop often leaves tensors of one value in its table."""
    if rows.columns.has_duplicates:
        raise PdnetError(f"the table has several columns named {listed(set(rows.columns[rows.columns.duplicated()]))}")
    for name in rows:
        if rows[name].dtype == object and str(name).startswith(("id", "fold", "repeat", "p_", *_REQUIRED)):
            rows[name] = rows[name].map(lambda cell: cell.tolist() if hasattr(cell, "tolist") else cell)
            if rows[name].map(pd.api.types.is_list_like).any():
                raise PdnetError(f"expected a single value in each cell of `{name}`")
    return rows


def _probability_columns(rows: pd.DataFrame) -> list[str]:
    """Beside a prediction, columns such as `p_value` are no probabilities unless one of them names a target."""
    named = [name for name in rows if str(name).startswith("p_")]
    classes = {_class_name(name.removeprefix("p_")) for name in named}
    names_a_target = not classes.isdisjoint(map(_class_name, rows.get("target", ())))
    return named if names_a_target or "prediction" not in rows else []


def _checked(rows: pd.DataFrame, probabilities: list[str]) -> pd.DataFrame:
    """With an `id`, and with names as text."""
    required = [name for name in _REQUIRED if name != "prediction" or not probabilities]
    if absent := [name for name in required if name not in rows]:
        raise PdnetError(f"expected the columns {listed(required)}; the table lacks {listed(absent)}")
    if rows.empty:
        raise PdnetError("the table has no rows")
    used = rows.filter(["id", "fold", "repeat", *_REQUIRED, *probabilities])
    if blank := [name for name in used if used[name].isna().any() or used[name].eq("").any()]:
        raise PdnetError(f"the table has blank cells in {listed(blank)}; leave those rows out, and say how many")
    rows = rows.assign(id=rows.get("id", rows.index)).astype({"id": str, "subject": str})
    if "fold" in rows:
        folds = rows.groupby(list(rows.filter(["subject", "repeat"])))["fold"].transform("nunique")
        if len(split := rows["subject"][folds > 1].unique()):
            raise PdnetError(
                f"{listed(split, 3)} were tested in several folds, so a model that predicted them had trained on "
                "that person; split by person, or add a `repeat` column if you cross-validated more than once"
            )
    if probabilities:
        values = rows[probabilities].apply(pd.to_numeric, errors="coerce")
        if not ((values >= 0).all(axis=None) and np.allclose(values.sum(axis=1), 1, atol=_SUM_TOLERANCE)):
            raise PdnetError(
                f"{listed(probabilities)} must be probabilities that sum to 1, with a column for each class"
            )
    return rows


def _task_of(rows: pd.DataFrame, probabilities: list[str]) -> str:
    if "mpjpe_mm" in rows:
        return "lifting"
    if "expected_deg" in rows or "angle_deg" in rows:
        return "angle"
    if probabilities:
        return "classes"
    values = rows[["target", "prediction"]].apply(pd.to_numeric, errors="coerce").astype(float)
    if values.isna().any(axis=None):
        return "classes"
    if (values % 1 == 0).all(axis=None):
        raise PdnetError("whole numbers may be classes or amounts; give task='classes' or task='regression'")
    return "regression"


def _with_numbers(rows: pd.DataFrame) -> pd.DataFrame:
    values = rows.reindex(columns=["target", "prediction"]).apply(pd.to_numeric, errors="coerce").astype(float)
    if not np.isfinite(values).all(axis=None):
        raise PdnetError("expected a finite number in every cell of `target` and `prediction`")
    return rows.assign(**values)


def _with_classes(
    kind: type[Task], rows: pd.DataFrame, probabilities: list[str], ordered: bool | None
) -> tuple[Task, pd.DataFrame]:
    """The task, and the rows with class names, a prediction and probabilities."""
    rows = rows.assign(**{name: rows[name].map(_class_name) for name in ("target", "prediction") if name in rows})
    if "prediction" in rows and set(rows["target"]).isdisjoint(rows["prediction"]) and not probabilities:
        targets, predictions = (listed(sorted(set(rows[name])), 4) for name in ("target", "prediction"))
        raise PdnetError(f"the targets ({targets}) and the predictions ({predictions}) must name classes in one way")
    classes = [_class_name(name.removeprefix("p_")) for name in probabilities]
    rows = rows.rename(columns={column: f"p_{name}" for column, name in zip(probabilities, classes, strict=True)})
    classes = classes or sorted({*rows["target"], *rows["prediction"]})
    numbered = pd.to_numeric(pd.Series(classes), errors="coerce").notna().all()
    if numbered:
        classes.sort(key=float)
    elif ordered and not probabilities:
        raise PdnetError("ordered=True takes the order of named classes from the p_<class> columns, and there are none")
    scoring = kind(tuple(classes), bool(numbered) if ordered is None else ordered)
    if not probabilities:
        certain = np.eye(len(classes))[scoring.indices(rows["prediction"])]
        return scoring, rows.assign(**scoring.table(certain))
    decided = scoring.table(rows[[f"p_{name}" for name in classes]].to_numpy(float))["prediction"]
    if "prediction" not in rows:
        return scoring, rows.assign(prediction=decided)
    # A prediction that is not the likeliest class, as after a threshold or a vote, is scored as it was made.
    is_own = (rows["prediction"] != decided).any()
    return replace(scoring, aggregate="vote" if is_own else "mean"), rows


def _class_name(label: Any) -> str:
    """pandas reads the classes 0 and 1 as 0.0 and 1.0 once a column has had a blank."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(label))
