"""Whether the labels can be told from how the recordings were made."""

import pandas as pd
from scipy import stats

from pdnet.datasets.cohort import SITE
from pdnet.datasets.samples import SHORTCUTS
from pdnet.evaluation.groups import corrected

_CATEGORIES = ("layout", "view", "medication", SITE)


def confounds(samples: pd.DataFrame) -> pd.DataFrame:
    """A test per recording condition, on one value per person and class. `q` allows for the number of tests."""
    people, rows = samples.groupby(["target", "subject"]), []
    for name in (*SHORTCUTS, *(name for name in _CATEGORIES if name in samples)):
        values = people[name].median() if name in SHORTCUTS else people[name].agg(lambda cells: cells.mode()[0])
        classes = values.groupby(level="target")
        if values.nunique() < 2 or classes.ngroups < 2:
            continue
        if name in SHORTCUTS:
            p, usual = stats.kruskal(*(group for _, group in classes)).pvalue, classes.median().map("{:.3g}".format)
        else:
            p = stats.chi2_contingency(pd.crosstab(values.index.get_level_values("target"), values.to_numpy())).pvalue
            usual = classes.agg(lambda cells: cells.mode()[0])
        rows.append({"condition": name, "usual_by_class": "; ".join(f"{k}: {v}" for k, v in usual.items()), "p": p})
    table = pd.DataFrame(rows, columns=["condition", "usual_by_class", "p"])
    return table.assign(q=corrected(table["p"]))
