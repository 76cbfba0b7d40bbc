"""What embeddings show: their principal components, and how well they tell the site.

Each function takes a table with a row per embedding: `subject`, and optionally `target`, `site` and `network`.
Rows of different networks lie in unrelated spaces, and are never compared.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from pdnet.datasets.cohort import SITE
from pdnet.evaluation.intervals import CROSS_VALIDATION_VARIANCE, Estimate, jackknife_by_person
from pdnet.evaluation.metrics import metric_ranges
from pdnet.evaluation.scaler import Scaler

NETWORK = "network"
MIN_SITE_PEOPLE = 2  # one to learn the site from, and one to test
_FOLDS = 5
_MAX_LABELS = 12  # a score with more values is grouped into thirds


@dataclass(frozen=True)
class SiteScore:
    """accuracy: the balanced accuracy with which the embeddings tell the site.
    chance: what any guess that ignores the recording scores on average.
    from_label: the highest balanced accuracy that any rule reaches from the label alone, if there are labels.
    label_p: the p-value of a chi-squared test that site and label are unrelated, if there are labels.
    people, sites: those that were scored.
    """

    accuracy: Estimate
    chance: float
    from_label: float | None
    label_p: float | None
    people: int
    sites: tuple[str, ...]


def groups_in(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as ordered categories, with NaN for blanks. A categorical column keeps its order."""
    cells = table[column] if column in table else pd.Series("", table.index)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.cat.remove_unused_categories()
    texts = cells.fillna("").astype(str)
    texts = texts.where(texts != "")
    numbers = pd.to_numeric(texts, errors="coerce")
    is_number = numbers.count() == texts.count()
    if column == "target" and is_number and numbers.nunique() > _MAX_LABELS:
        thirds = numbers.groupby(pd.qcut(numbers, 3, labels=False, duplicates="drop"))
        texts = thirds.transform("min").map("{:.4g} to ".format) + thirds.transform("max").map("{:.4g}".format)
        texts = texts.where(numbers.notna())
    in_order = texts[(numbers if is_number else texts).sort_values().index]
    return texts.astype(pd.CategoricalDtype(in_order.dropna().unique()))


def networks_in(table: pd.DataFrame) -> pd.Series:
    return table[NETWORK] if NETWORK in table else pd.Series("", table.index)


def principal_components(embeddings: np.ndarray) -> np.ndarray:
    """[row, 2], of the standardised features. They are the same in every call."""
    scaled = Scaler.fit(embeddings)(embeddings)
    points = np.zeros((len(scaled), 2))
    if scaled.any():
        count = min(2, *scaled.shape)
        points[:, :count] = PCA(count, random_state=0).fit_transform(scaled)
    return points


def site_score(embeddings: np.ndarray, table: pd.DataFrame) -> SiteScore | None:
    """How well a logistic regression tells the site from `embeddings` [row, feature], cross-validated by person.

    Every site counts equally, and so does every person of a site. With several networks, it is the mean of their
    scores, weighted by their people. It is None unless some network has two sites with `MIN_SITE_PEOPLE` each.
    """
    table = table.reset_index(drop=True)
    rows = table[["subject"]].assign(
        site=groups_in(table, SITE).astype(object), target=groups_in(table, "target"), network=networks_in(table)
    )
    rows = rows.dropna(subset=SITE)
    label_p = _label_p(rows)
    rows = rows[rows.groupby([NETWORK, SITE])["subject"].transform("nunique") >= MIN_SITE_PEOPLE]
    rows = rows[rows.groupby(NETWORK)[SITE].transform("nunique") > 1]
    if rows.empty:
        return None
    embeddings = embeddings[rows.index]
    rows = rows.reset_index(drop=True)
    networks = rows.groupby(NETWORK)
    people = networks["subject"].nunique()
    return SiteScore(
        accuracy=_balanced_accuracy(embeddings, rows),
        chance=float(np.average(1 / networks[SITE].nunique(), weights=people)),
        from_label=None
        if label_p is None
        else float(np.average([_from_label(own) for _, own in networks], weights=people)),
        label_p=label_p,
        people=rows["subject"].nunique(),
        sites=tuple(sorted(set(rows[SITE]))),
    )


def _label_p(rows: pd.DataFrame) -> float | None:
    """Each person counts once, with their most frequent site and label."""
    counts = rows.dropna(subset="target").astype(str).value_counts(["subject", SITE, "target"])
    people = counts.reset_index().drop_duplicates("subject")
    crossed = pd.crosstab(people[SITE], people["target"])
    return float(scipy.stats.chi2_contingency(crossed).pvalue) if min(crossed.shape) > 1 else None


def _from_label(rows: pd.DataFrame) -> float:
    """The best rule gives each label the site of which it makes up the largest share."""
    shares = pd.Series(_row_weights(rows), rows.index).groupby([rows["target"].cat.codes, rows[SITE]]).sum()
    return shares.groupby(level=0).max().sum() / rows[SITE].nunique()


def _balanced_accuracy(features: np.ndarray, rows: pd.DataFrame) -> Estimate:
    is_right = np.zeros(len(rows))
    for own in rows.groupby(NETWORK).indices.values():
        is_right[own] = _predicted_sites(features[own], rows.iloc[own]) == rows[SITE].to_numpy()[own]
    # A cell is one network's rows of one site. The score is a weighted mean of the cells' recalls.
    cell = rows.groupby([NETWORK, SITE]).ngroup().to_numpy()
    in_cell = np.eye(cell.max() + 1)[cell] * _row_weights(rows)[:, None]
    networks = rows.groupby(NETWORK)
    shares = (networks["subject"].transform("nunique") / networks[SITE].transform("nunique")).groupby(cell).first()

    def statistics(weights: np.ndarray) -> dict[str, np.ndarray]:
        recalls = (weights * is_right) @ in_cell / (weights @ in_cell)
        return {"macro_recall": np.average(recalls, axis=1, weights=shares)}

    site, names = pd.factorize(rows[SITE])
    ranges = metric_ranges(site, rows["subject"].to_numpy(), list(names))
    estimates = jackknife_by_person(statistics, rows["subject"], ranges=ranges, factor=CROSS_VALIDATION_VARIANCE)
    return estimates["macro_recall"]


def _row_weights(rows: pd.DataFrame) -> np.ndarray:
    """They add up to 1 for each site of each network, and are shared evenly among its people."""
    people = rows.groupby([NETWORK, SITE])["subject"].transform("nunique")
    recordings = rows.groupby([NETWORK, SITE, "subject"])[SITE].transform("size")
    return 1 / (people * recordings).to_numpy(float)


def _predicted_sites(features: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """Each row's site, by a classifier that never saw its person. Each site's people are dealt over the folds."""
    people = rows.groupby("subject")[SITE].agg(lambda sites: repr(sorted(set(sites))))
    dealt = people.sample(frac=1, random_state=0).sort_values(kind="stable").index
    fold = dealt.get_indexer(rows["subject"]) % _FOLDS
    predicted = np.empty(len(rows), dtype=object)
    for is_test in (fold == index for index in np.unique(fold)):
        train = rows[~is_test]
        if train[SITE].nunique() == 1:
            predicted[is_test] = train[SITE].iloc[0]
            continue
        scaler = Scaler.fit(features[~is_test])
        weights = _row_weights(train) * train["subject"].nunique() / train[SITE].nunique()
        classifier = LogisticRegression(max_iter=1000).fit(scaler(features[~is_test]), train[SITE], weights)
        predicted[is_test] = classifier.predict(scaler(features[is_test]))
    return predicted
