"""Whether the labels can be told from how the recordings were made."""

import pandas as pd
import scipy

from pdnet.datasets.cohort import COVARIATE_PREFIX, SITE
from pdnet.datasets.covariates import as_numbers, covariates_in
from pdnet.datasets.prepared import SHORTCUTS
from pdnet.evaluation.groups import fdr_adjusted

_CATEGORIES = ("layout", "view", "medication", SITE)


def confounds(samples: pd.DataFrame) -> pd.DataFrame:
    """Test each recording condition against the class, on one value per person and class. `q` is FDR-adjusted."""
    covariates = covariates_in(samples)
    numbers = {name: values for name in covariates if (values := as_numbers(samples[name])) is not None}
    people = samples.assign(**numbers).groupby(["target", "subject"])
    rows = []
    numeric = {*SHORTCUTS, *numbers}
    for name in (*SHORTCUTS, *(name for name in _CATEGORIES if name in samples), *covariates):
        values = people[name].median().dropna() if name in numeric else people[name].agg(lambda cells: cells.mode()[0])
        classes = values.groupby(level="target")
        if values.nunique() < 2 or classes.ngroups < 2:
            continue
        if name in numeric:
            p = scipy.stats.kruskal(*(group for _, group in classes)).pvalue
            usual = classes.median().map("{:.3g}".format)
        else:
            p = scipy.stats.chi2_contingency(
                pd.crosstab(values.index.get_level_values("target"), values.to_numpy())
            ).pvalue
            usual = classes.agg(lambda cells: cells.mode()[0])
        by_class = "; ".join(f"{k}: {v}" for k, v in usual.items())
        rows.append({"condition": name.removeprefix(COVARIATE_PREFIX), "usual_by_class": by_class, "p": p})
    table = pd.DataFrame(rows, columns=["condition", "usual_by_class", "p"])
    return table.assign(q=fdr_adjusted(table["p"]))
