"""Which features a classical model rests on: selection stability, SHAP values and group differences."""

import logging
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.errors import import_extra
from pdnet.evaluation.groups import fdr_adjusted
from pdnet.evaluation.metrics import ratio
from pdnet.evaluation.scaler import Scaler
from pdnet.models.classical_members import Committee, Regressor
from pdnet.models.classical_model import ClassicalModel
from pdnet.models.selectors import rank_tests
from pdnet.training.folds import Fold

log = logging.getLogger(__name__)

STABLE_SHARE = 0.5  # of the folds, which must select a feature for it to count as stable
_BACKGROUND = 12  # training recordings in SHAP's background data


@dataclass(frozen=True)
class FeatureExplanation:
    """Which features a classical model uses. It draws on all folds, so it must not be used to choose a model.

    table: a row per feature, the most used first.
    scaled, shap: [recording, feature]. The SHAP values explain `last_output`, by the fold that tested the recording.
    groups: each recording's group of labels.
    joints: shares by (subject, target) and joint, or None if the features name no joints.
    """

    table: pd.DataFrame
    scaled: pd.DataFrame
    shap: pd.DataFrame | None
    groups: np.ndarray
    group_names: tuple[str, ...]
    last_output: str
    joints: pd.DataFrame | None

    @property
    def stable(self) -> list[str]:
        return self.table["feature"][self.table["share_of_folds"] >= STABLE_SHARE].tolist()


def explain_features(model: ClassicalModel, samples: Samples, member_folds: list[Fold]) -> FeatureExplanation:
    names = list(model.preprocess.names)
    committees = [model.fitted_member(weights) for weights in model.members]
    values = samples.recording_means()
    people = samples.table["subject"]
    keys = pd.MultiIndex.from_frame(samples.table[["subject", "target"]])
    scaled = pd.DataFrame(Scaler.fit(values)(values), keys, names)
    share = np.mean([np.isin(range(len(names)), committee.columns) for committee in committees], axis=0)
    table = pd.DataFrame({"feature": names, "share_of_folds": share})

    shap = None
    importance = np.tile(share, (len(values), 1))
    if find_spec("shap") is None:
        log.warning("No SHAP values: they need pdnet's `classical` extra")
    else:
        total = np.zeros((*values.shape, committees[0](values[:1]).shape[1]))
        counts = np.zeros(len(values))
        for committee, fold in zip(committees, member_folds, strict=True):
            test = people.isin(fold.test).to_numpy()
            total[test] += _shap_values(committee, values[people.isin(fold.seen).to_numpy()], values[test])
            counts += test
        total /= np.maximum(counts, 1)[:, None, None]
        shap = pd.DataFrame(total[..., -1], keys, names)
        importance = np.abs(total).mean(axis=2)
        table["mean_abs_shap"] = importance[counts > 0].mean(axis=0)

    # One value per person and group, so that a person with many recordings counts once.
    groups = model.task.strata(samples.table).to_numpy()
    group_names = model.task.strata_names(samples.table)
    each = scaled.groupby([people.to_numpy(), groups]).mean()
    with np.errstate(all="ignore"):
        p = rank_tests(each.to_numpy(), each.index.get_level_values(1).to_numpy())[0]
    means = each.groupby(level=1).mean().reindex(group_names).dropna()
    table = table.assign(**{f"mean_z_{name}": row.to_numpy() for name, row in means.iterrows()}, p=p, q=fdr_adjusted(p))
    order = [name for name in ("mean_abs_shap", "share_of_folds") if name in table]
    table = table.sort_values(order, ascending=False, kind="stable", ignore_index=True)

    links = pd.DataFrame(
        [dict.fromkeys(own := model.preprocess.joints_of(name), 1 / max(len(own), 1)) for name in names]
    )
    joints = None
    if links.shape[1]:
        sums = pd.DataFrame(
            np.where(share >= STABLE_SHARE, importance, 0) @ links.fillna(0).to_numpy(), keys, links.columns
        )
        sums = sums.groupby(level=[0, 1]).mean()
        joints = pd.DataFrame(
            ratio(sums.to_numpy(), sums.to_numpy().sum(axis=1, keepdims=True), 0.0), sums.index, sums.columns
        )
    last_output = f"the probability of {model.classes[-1].replace('_', ' ')}" if model.classes else "the prediction"
    return FeatureExplanation(table, scaled, shap, groups, group_names, last_output, joints)


def _shap_values(committee: Committee | Regressor, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """SHAP values [recording, feature, output], with a few training recordings as the background."""
    shap = import_extra("shap", "classical")
    columns = committee.columns
    usual = committee.scaler.mean

    def used(rows: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(rows), usual, rows)[:, columns].astype(float)

    def predict(rows: np.ndarray) -> np.ndarray:
        whole = np.tile(usual, (len(rows), 1))
        whole[:, columns] = rows
        return committee(whole)

    explainer = shap.PermutationExplainer(predict, used(train[:: 1 + len(train) // _BACKGROUND]), seed=0)
    found = explainer(used(test), max_evals=2 * (2 * len(columns) + 1), batch_size=1000, silent=True).values
    found = found.reshape(len(test), len(columns), -1)  # SHAP drops the axis of a lone output
    values = np.zeros((*test.shape, found.shape[2]))
    values[:, columns] = found
    return values
