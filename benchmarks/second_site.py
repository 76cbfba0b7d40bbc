"""park_tapping on PARK's held-out people, and at UCSF: python -m benchmarks.second_site DATA OUT.json"""

import json
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor, RidgeCV
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR

import pdnet
from pdnet.commands.new_site import labels_of, read_site
from pdnet.commands.predictor import Predictor
from pdnet.datasets.park import Park
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.datasets.ucsf import UcsfHands
from pdnet.evaluation.scaler import LIMIT
from pdnet.measures.features import GivenFeatures
from pdnet.measures.park import ParkFeatures
from pdnet.models.adaptation import WithLabels
from pdnet.models.site_heads import ClassicalHead

ADAPTING_PEOPLE = 10
DRAWS = 200
_DEALS = 5  # of PARK's people into ten folds
_RESAMPLES = 2000


def errors(found: np.ndarray, true: np.ndarray) -> dict[str, float]:
    return {"mae": float(np.abs(found - true).mean()), "rounded": float(np.abs(found.round() - true).mean())}


def scores(found: np.ndarray, true: np.ndarray) -> dict[str, float]:
    return errors(found, true) | {"spearman": float(spearmanr(found, true).statistic)}


def _scaled(estimator: Any) -> Any:
    return make_pipeline(StandardScaler(), FunctionTransformer(lambda x: x.clip(-LIMIT, LIMIT)), estimator)


def _logs(values: np.ndarray) -> np.ndarray:
    """Of each column that is never negative. No label is used."""
    floors = 0.1 * np.median(values, axis=0) + 1e-3 * values.max(axis=0)
    return np.where(values.min(axis=0) >= 0, np.log(np.abs(values + floors)), values)


def at_park(root: Path, rng: np.random.Generator) -> dict[str, Any]:
    """Each setting's mean over several deals of the people."""
    cohort = Park(root=root)
    samples = prepare_samples(cohort, ParkFeatures())
    every = pd.DataFrame(prepare_samples(cohort, GivenFeatures(columns=cohort.feature_names)).windows, dtype=float)
    every = every.fillna(every.mean()).to_numpy()
    true = samples.table["target"].to_numpy(float)
    ridge = _scaled(RidgeCV(np.logspace(0, 3, 7)))
    boosting = GradientBoostingRegressor(
        loss="absolute_error", learning_rate=0.05, subsample=0.5, max_features=0.3, random_state=0
    )
    settings = {
        "ridge": (ridge, samples.windows, true),
        "shuffled": (ridge, samples.windows, rng.permutation(true)),
        "all_ridge": (ridge, every, true),
        "all_logs_ridge": (ridge, _logs(every), true),
        "all_logs_svm": (_scaled(SVR()), _logs(every), true),
        "all_boosting": (boosting, every, true),
    }
    found: dict[str, Any] = {}
    for name, (estimator, x, y) in settings.items():
        deals = (GroupKFold(10, shuffle=True, random_state=seed) for seed in range(_DEALS))
        answers = (cross_val_predict(estimator, x, y, groups=samples.table["subject"], cv=cv) for cv in deals)
        found[name] = pd.DataFrame([scores(each.clip(0, 4), y) for each in answers]).mean().to_dict()
    experts = samples.table.filter(like="rater_").to_numpy(float)
    between = np.mean([np.abs(experts[:, a] - experts[:, b]).mean() for a, b in ((0, 1), (0, 2), (1, 2))])
    median = np.abs(true - np.median(true)).mean()
    return found | {"median": median, "experts": between, "features": every.shape[1], "hands": len(true)}


def _interval(statistic: Callable[[np.ndarray], float], people: pd.Series, rng: np.random.Generator) -> list[float]:
    """The 95% percentile bootstrap over people, for a statistic of row numbers."""
    groups = list(people.groupby(people).indices.values())
    draws = rng.integers(len(groups), size=(_RESAMPLES, len(groups)))
    return np.percentile(
        [statistic(np.concatenate([groups[at] for at in draw])) for draw in draws], [2.5, 97.5]
    ).tolist()


def adapted_on_ten(predictor: Predictor, samples: Samples, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each draw of ten people. They are all that adapting sees, and the others are scored."""
    people = samples.table["subject"].unique()
    rows = []
    for _ in range(DRAWS):
        is_chosen = samples.table["subject"].isin(rng.choice(people, ADAPTING_PEOPLE, replace=False)).to_numpy()
        ten, rest = samples.where(is_chosen), samples.where(~is_chosen)
        head = ClassicalHead(predictor.model, ten)
        answers = {
            "adapted": head.changed(WithLabels(head).fit()[1]).predict(rest)["prediction"].to_numpy(),
            "unadapted": predictor.model.predict(rest)["prediction"].to_numpy(),
            "median": np.full(len(rest.table), ten.table["target"].astype(float).median()),
        }
        true = rest.table["target"].to_numpy(float)
        rows.append({f"{name}_{k}": v for name, each in answers.items() for k, v in errors(each, true).items()})
    return pd.DataFrame(rows)


def at_ucsf(root: Path, park: Path, rng: np.random.Generator) -> dict[str, Any]:
    predictor = pdnet.load_model("park_tapping")
    cohort = UcsfHands(root=root)
    labels = labels_of(cohort, predictor.model, root)
    everybody = read_site(cohort, labels, predictor.model, root).samples
    samples = everybody.where((everybody.table["target"] != "").to_numpy())
    table = predictor.predict_samples(samples).table
    found, true = table["prediction"].to_numpy(), samples.table["target"].to_numpy(float)
    people = samples.table["subject"]
    trained = prepare_samples(Park(root=park), ParkFeatures()).windows
    shifts = (everybody.windows.mean(axis=0) - trained.mean(axis=0)) / trained.std(axis=0)
    draws = adapted_on_ten(predictor, samples, rng)
    shuffled = [spearmanr(found, rng.permutation(true)).statistic for _ in range(_RESAMPLES)]
    best_line = QuantileRegressor(alpha=0).fit(found[:, None], true).predict(found[:, None])
    return scores(found, true) | {
        "best_line": errors(best_line, true)["mae"],
        "rated_hands": len(labels),
        "hands": len(true),
        "people": people.nunique(),
        "spearman_interval": _interval(lambda at: spearmanr(found[at], true[at]).statistic, people, rng),
        "mae_interval": _interval(lambda at: np.abs(found[at] - true[at]).mean(), people, rng),
        "shuffled_spearman": float(np.mean(shuffled)),
        "bias": float((found - true).mean()),
        "median": float(np.abs(true - np.median(true)).mean()),
        "covered": float(((table["low"] <= true) & (true <= table["high"])).mean()),
        "width": float((table["high"] - table["low"]).mean()),
        "largest_shift": float(np.abs(shifts).max()),
        "draws": DRAWS,
        "adapting": draws.mean().to_dict(),
        "adapted_range": np.percentile(draws["adapted_mae"], [5, 95]).tolist(),
    }


def main(data: Path, output: Path) -> None:
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(0)
    found = {"park": at_park(data / "park", rng), "ucsf": at_ucsf(data / "ucsf", data / "park", rng)}
    output.write_text(json.dumps(found, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
