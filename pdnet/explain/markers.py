"""A cohort's motion markers against its labels."""

import numpy as np
import pandas as pd
from scipy import stats

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.errors import PdnetError
from pdnet.evaluation.groups import fdr_adjusted, spearman
from pdnet.evaluation.intervals import spread_out
from pdnet.measures.markers import joint_of, measure_markers

_MIN_DISTINCT_VALUES = 3  # of a marker, for a rank test


def cohort_markers(cohort: Cohort, ids: pd.Series, height_m: float | None = None) -> pd.DataFrame:
    """A row per side-view pass, indexed by recording. It is in metres with `height_m`, or if all have a height."""
    wanted = set(ids)
    recordings = [recording for recording in cohort.recordings() if recording.id in wanted]
    in_metres = all(recording.conditions.get("height_m") for recording in recordings)

    def measured(recording: Recording) -> pd.DataFrame | None:
        try:
            height = float(recording.conditions["height_m"]) if in_metres else height_m
            return measure_markers(cohort.read(recording), height).passes
        except PdnetError:  # not a side-view walk
            return None

    found = zip(recordings, cohort.each(measured, recordings), strict=True)
    tables = {recording.id: passes for recording, passes in found if passes is not None}
    return pd.concat(tables).droplevel(1) if tables else pd.DataFrame()


def marker_tests(passes: pd.DataFrame, samples: pd.DataFrame, classes: tuple[str, ...], ordered: bool) -> pd.DataFrame:
    """Tests on each person's mean. A person in several classes counts once, in their most frequent."""
    facts = samples.set_index("id").loc[passes.index]
    usual = (facts["target"] == facts.groupby("subject")["target"].transform(lambda t: t.mode()[0])).to_numpy()
    people = passes[usual].groupby([facts["subject"][usual].to_numpy(), facts["target"][usual].to_numpy()]).mean()
    rows = []
    for name in people:
        values = people[name].dropna()
        grades = pd.Index(classes).get_indexer(values.index.get_level_values(1))
        if len(set(grades)) > 1 and values.nunique() >= _MIN_DISTINCT_VALUES:
            row = {"marker": name, "joint": joint_of(name), "people": len(values)}
            if ordered:
                row |= spread_out({"spearman": spearman(values.to_numpy(), grades)})
                row["spearman_p"] = stats.spearmanr(values, grades).pvalue
            rows.append(row | {"kruskal_p": stats.kruskal(*(values[grades == k] for k in np.unique(grades))).pvalue})
    table = pd.DataFrame(rows)
    return table.assign(**{name[:-1] + "q": fdr_adjusted(table[name]) for name in table if name.endswith("_p")})
