"""The test people of the protocols that keep sites apart."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed

SITE_PROTOCOLS = ("leave_one_site_out", "across_sites")


def site_groups(
    subjects: Sequence[str] | pd.Series, sites: pd.Series | None, protocol: str, train_sites: Sequence[str] | None
) -> list[tuple[str, ...]]:
    """Each site's people, or with `train_sites` one group of everybody from the other sites."""
    if sites is None or sites.nunique() < 2:
        raise PdnetError(f"folds={protocol} needs a `site` column with at least two sites")
    names = sites.groupby(np.asarray(subjects)).unique()
    if blank := [person for person, found in names.items() if not all(found)]:
        raise PdnetError(f"the site column is blank for {listed(blank)}")
    if unclear := [person for person, found in names.items() if len(found) > 1]:
        raise PdnetError(
            f"each person needs exactly one site in the site column, unlike {listed(unclear)}; "
            "if two sites use one name for different people, rename them"
        )
    site = names.str[0]
    if protocol == "leave_one_site_out":
        return [tuple(people.index) for _, people in site.groupby(site)]
    known = sorted(set(site))
    if not train_sites:
        raise PdnetError(f"folds=across_sites needs 'folds.train_sites=[SITE]', with one or more of {listed(known)}")
    if unknown := sorted(set(train_sites) - set(known)):
        raise PdnetError(f"folds.train_sites: no {listed(unknown)} among {listed(known)}")
    if site.isin(train_sites).all():
        raise PdnetError("folds.train_sites names every site, which leaves none to test on")
    return [tuple(site.index[~site.isin(train_sites)])]
