"""Whether scores, intervals and verdicts keep their word: python -m benchmarks.statistics OUT.json

The features are simulated, and everything is seeded. It takes about twelve minutes on one core.
"""

import json
import sys
import warnings
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import sklearn
from scipy.special import softmax

from pdnet.commands.config import compose
from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.evaluation.ranks import ranks_among
from pdnet.evaluation.scoring import Scoring
from pdnet.measures.features import GivenFeatures
from pdnet.models.classical_model import ClassicalConfig
from pdnet.models.classical_training import ClassifierSearch
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression
from pdnet.training.folds import Fold, Folds

FEATURES = 8
NUMBERS = 0  # as a study's `classes`: its label is a number
SIGNALS = (0.0, 1.0, 2.5, 4.5)  # the distance between class means, in standard deviations. The last is near the ceiling
TRIALS = 300
TRIALS_ON_NOISE = 500
_STRANGERS = 3000  # recordings of new people, on which a model's true score is measured
_PATTERN = 3  # a person's labels repeat after this many recordings
_DRAWN_FOR_EACH = 50
_CLASSIFIER_TRIALS = {"kfold": 5, "loso": 4}  # for each classifier and number of classes
_CLASSIFIER_PEOPLE = 20
_INNER_PARTS = 3  # leaving out each person inside each fold would take hours
_FEWER_TREES = "++model.estimator.n_estimators=8"
# Each classifier's changes from its defaults, all for speed.
CLASSIFIERS = {
    **dict.fromkeys(("logistic", "lda", "knn", "svm", "naive_bayes"), ()),
    **dict.fromkeys(("random_forest", "adaboost", "xgboost", "lightgbm"), (_FEWER_TREES,)),
    "tapping_mlp": ("model.estimator.steps=5", "model.estimator.learning_rate=0.05"),
}


@dataclass(frozen=True)
class Study:
    """A person's `recordings` share their quirks. If `labels_vary`, every third has the next class."""

    protocol: str
    classes: int
    people: int
    recordings: int = 1
    labels_vary: bool = False
    rare: bool = False
    signal: float = 0.0

    @property
    def scoring(self) -> Scoring:
        if self.classes == NUMBERS:
            return Regression()
        return Classification(tuple(map(str, range(self.classes))), ordered=False)

    def table(self) -> pd.DataFrame:
        """Two classes are equally large, and three stand as 2 : 1 : 1. If `rare`, the last has one person in ten."""
        person, visit = np.divmod(np.arange(self.people * self.recordings), self.recordings)
        rows = pd.DataFrame({"id": np.arange(len(person)), "subject": person}).astype(str)
        if self.classes == NUMBERS:
            return rows
        labels = person % (2 if self.classes == 2 else 4) % 3
        if self.rare:
            labels = np.where(person % 10 == 0, self.classes - 1, person % (self.classes - 1))
        if self.labels_vary:
            labels = (labels + (visit % _PATTERN == _PATTERN - 1)) % self.classes
        return rows.assign(target=labels.astype(str))

    def labels(self, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        """[row]. Numbers are drawn anew, skewed as a clinical total is, with a standard deviation of 1."""
        if self.classes == NUMBERS:
            return rng.gamma(4, 0.5, self.people).repeat(self.recordings)
        return table["target"].to_numpy(dtype=int)

    def features(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[row, feature]. Half of the noise's variance is the person's own."""
        quirks = rng.normal(size=(self.people, FEATURES)).repeat(self.recordings, axis=0)
        noise = quirks + rng.normal(size=quirks.shape)
        sign = np.outer(labels, np.eye(FEATURES)[0]) if self.classes == NUMBERS else np.eye(FEATURES)[labels]
        return (noise + self.signal * sign) / np.sqrt(2)

    def folds(self, table: pd.DataFrame) -> list[Fold]:
        strata = table.get("target", pd.Series("all", table.index))
        return Folds(protocol=self.protocol).make(table["subject"], strata)  # type: ignore[arg-type]


DESIGNS = (
    Study("kfold", 2, 8),
    Study("loso", 3, 8, 18, labels_vary=True),
    Study("kfold", 2, 20),
    Study("loso", 3, 20),
    Study("kfold", 2, 20, 6),
    Study("kfold", 2, 20, 18, labels_vary=True),
    Study("loso", 3, 20, 18, labels_vary=True),
    Study("kfold", 2, 30, rare=True),
    Study("loso", 3, 30, rare=True),
    Study("kfold", 3, 50),
    Study("loso", 2, 100),
    Study("kfold", NUMBERS, 20),
    Study("loso", NUMBERS, 50),
)


@dataclass(frozen=True)
class LinearModels:
    """One for each fold: a nearest-mean classifier or a ridge regression, quick enough for thousands of studies."""

    slopes: np.ndarray  # [fold, feature, output]
    intercepts: np.ndarray  # [fold, output]

    @classmethod
    def fit(cls, x: np.ndarray, labels: np.ndarray, trains: np.ndarray, classes: int) -> "LinearModels":
        """`trains` [fold, row] is true for each fold's training rows."""
        if classes == NUMBERS:
            shares = trains / trains.sum(axis=1, keepdims=True)
            centred = (x - (shares @ x)[:, None]) * trains[:, :, None]
            squares = centred.transpose(0, 2, 1) @ centred + np.eye(FEATURES)
            slopes = np.linalg.solve(squares, (labels @ centred)[:, :, None])
            return cls(slopes, (shares @ labels)[:, None] - np.einsum("fi,fio->fo", shares @ x, slopes))
        members = trains[:, None] & (labels == np.arange(classes)[:, None])
        means = members @ x / members.sum(axis=2, keepdims=True)
        return cls(means.transpose(0, 2, 1), -(means**2).sum(axis=2) / 2)

    def __call__(self, x: np.ndarray, fold: np.ndarray) -> np.ndarray:
        """Probabilities or numbers [row, output], each from the model of its `fold`."""
        outputs = (x[:, None] @ self.slopes[fold])[:, 0] + self.intercepts[fold]
        return softmax(outputs, axis=1) if outputs.shape[1] > 1 else outputs


class Trials:
    """Draws cross-validated studies of one kind."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.scoring = study.scoring
        self.rng = np.random.default_rng([study.classes, study.people, study.recordings, round(10 * study.signal)])
        table = study.table()
        self.trains = np.array([~table["subject"].isin(fold.test) for fold in study.folds(table)])
        self.table = table.assign(fold=self.trains.argmin(axis=0))
        each = _PATTERN if study.labels_vary else 1
        strangers = replace(study, people=_STRANGERS // each, recordings=each)
        self.new_labels = strangers.labels(strangers.table(), self.rng)
        self.new_x = strangers.features(self.new_labels, self.rng)
        self.new_table = pd.DataFrame({"target": self._targets(self.new_labels)})
        # Each stranger is scored by one fold's model, as each person of the study is.
        self.new_fold = self.rng.integers(len(self.trains), size=len(self.new_labels))

    def _targets(self, labels: np.ndarray) -> np.ndarray:
        return labels if self.study.classes == NUMBERS else labels.astype(str)

    def _predictions(self, labels: np.ndarray, outputs: np.ndarray) -> pd.DataFrame:
        return pd.concat([self.table.assign(target=self._targets(labels)), self.scoring.table(outputs)], axis=1)

    def cross_validate(self, labels: np.ndarray, signal: float) -> tuple[pd.DataFrame, LinearModels]:
        """On features of its own."""
        x = replace(self.study, signal=signal).features(labels, self.rng)
        models = LinearModels.fit(x, labels, self.trains, self.study.classes)
        return self._predictions(labels, models(x, self.table["fold"].to_numpy())), models

    def constant(self, labels: np.ndarray) -> pd.DataFrame:
        answer = [labels.mean()] if self.study.classes == NUMBERS else np.bincount(labels) / len(labels)
        return self._predictions(labels, np.tile(answer, (len(labels), 1)))

    def true_scores(self, models: LinearModels) -> dict[str, float]:
        """What the folds' models score on new people."""
        rows = pd.concat([self.new_table, self.scoring.table(models(self.new_x, self.new_fold))], axis=1)
        return {name: value[0] for name, value in self.scoring.statistics(rows)(np.ones((1, len(rows)))).items()}


def covered(trials: Trials, predictions: pd.DataFrame, models: LinearModels) -> dict[str, float]:
    """Whether each metric's interval holds its true score, and the headline's true score and width."""
    found = trials.scoring.estimates(predictions, "sample")
    true = trials.true_scores(models)
    headline = found[trials.scoring.headline]
    row = {"true_score": true[trials.scoring.headline], "width": headline["high"] - headline["low"]}
    for name, estimate in found.items():
        # Calibration error is biased on few people, so its interval does not claim to hold the true one.
        if name != "calibration_error" and not np.isnan(estimate["low"]):
            row[f"covers_{name}"] = estimate["low"] - 1e-9 <= true[name] <= estimate["high"] + 1e-9
    return row


def verdicts(trials: Trials, predictions: pd.DataFrame, labels: np.ndarray) -> dict[str, float]:
    """Each `false_` verdict is wrong, and each `power_` verdict right."""
    scoring = trials.scoring
    signal = trials.study.signal
    chance = scoring.chance(predictions, "sample")
    equal = scoring.paired_test(predictions, trials.cross_validate(labels, signal)[0], "sample", "equal")
    # Either model could be the user's, so each trial gives two chances of a false win.
    row = {"false_win_equal": (equal["model_clearly_better"] + equal["model_clearly_worse"]) / 2}
    if signal:
        weaker = scoring.paired_test(predictions, trials.cross_validate(labels, signal / 2)[0], "sample", "weaker")
        return row | {"power_chance": chance["model_clearly_better"], "power_weaker": weaker["model_clearly_better"]}
    constant = scoring.paired_test(predictions, trials.constant(labels), "sample", scoring.constant_baseline)
    return row | {
        "false_win_chance": chance["model_clearly_better"],
        "false_win_constant": constant["model_clearly_better"],
        "false_loss_chance": chance["model_clearly_worse"],
    }


def verdicts_and_coverage(study: Study, count: int) -> dict[str, Any]:
    """The means of `covered` and `verdicts` over so many trials."""
    trials = Trials(study)
    rows = []
    for _ in range(count):
        labels = study.labels(trials.table, trials.rng)
        predictions, models = trials.cross_validate(labels, study.signal)
        rows.append(covered(trials, predictions, models) | verdicts(trials, predictions, labels))
    return vars(study) | {"trials": count} | pd.DataFrame(rows, dtype=float).mean().to_dict()


def noise_tables(study: Study, table: pd.DataFrame, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """A systematic sample of noise, by how far luck sets its classes apart. It is unbiased, with a steadier mean."""
    labels = study.labels(table, rng)
    drawn = [study.features(labels, rng) for _ in range(_DRAWN_FOR_EACH * count)]
    members = pd.get_dummies(table["target"]).to_numpy(dtype=float)
    drawn.sort(key=lambda x: ((members.T @ (x - x.mean(axis=0))) ** 2 / members.sum(axis=0)[:, None]).sum())
    return drawn[rng.integers(_DRAWN_FOR_EACH) :: _DRAWN_FOR_EACH]


def search_named(name: str, task: Classification) -> ClassifierSearch:
    model = compose("train", [f"model={name}", *CLASSIFIERS[name]])["model"]
    model["inner_k"] = model["inner_k"] or _INNER_PARTS
    del model["_target_"]
    columns = [f"f{index}" for index in range(FEATURES)]
    config = ClassicalConfig(**model, features=GivenFeatures(columns=tuple(columns)))
    return ClassifierSearch(config, task, columns)


def scores_on_noise(name: str, study: Study, trials: int) -> list[dict[str, Any]]:
    """A row per trial, from pdnet's own classifier with its inner tuning."""
    scoring = Classification(tuple(map(str, range(study.classes))), ordered=False)
    search = search_named(name, scoring)
    table = study.table()
    rng = np.random.default_rng([study.classes, study.people, list(CLASSIFIERS).index(name)])
    cohort = CohortInfo(name="noise", classes=scoring.classes, ordered=False, simulated=True, credit="", fingerprint="")
    folds, order, rows = study.folds(table), np.arange(len(table)), []

    def auc(predictions: pd.DataFrame) -> float:
        scores = scoring.statistics(predictions)(np.ones((1, len(predictions))))
        return float(np.mean([scores[f"auc_{name}"] for name in scoring.classes]))

    for x in noise_tables(study, table, trials, rng):
        samples = Samples(cohort, table, pd.DataFrame(), Rows(x), order, 0 * order, 0 * order)
        tested, validated = [], []
        for fold in folds:
            with warnings.catch_warnings(action="ignore"), sklearn.config_context(skip_parameter_validation=True):
                committee, _, validation = search.tune(samples.of(fold.seen), int(rng.integers(2**31)))
            test = samples.of(fold.test)
            found = test.table.assign(fold=fold.index).join(scoring.table(committee(test.windows)))
            tested.append(found.join(ranks_among(found, validation, scoring.classes)))
            validated.append(validation)
        predictions = pd.concat(tested, ignore_index=True)
        chance = scoring.chance(predictions, "sample")
        rows.append(
            {
                "classifier": name,
                "auc": auc(predictions),
                "auc_of_pooled_probabilities": auc(predictions.drop(columns=scoring.rank_columns)),
                "validation_auc": auc(pd.concat(validated)),
                "any_verdict": chance["model_clearly_better"] or chance["model_clearly_worse"],
            }
            | vars(study)
        )
    return rows


def main(output: Path) -> None:
    parallel = joblib.Parallel(n_jobs=-1, verbose=5)
    studies = [replace(design, signal=signal) for design, signal in product(DESIGNS, SIGNALS)]
    quick = parallel(
        joblib.delayed(verdicts_and_coverage)(study, TRIALS if study.signal else TRIALS_ON_NOISE) for study in studies
    )
    own = parallel(
        joblib.delayed(scores_on_noise)(name, Study(protocol, classes, _CLASSIFIER_PEOPLE), trials)
        for name, classes, (protocol, trials) in product(CLASSIFIERS, (2, 3), _CLASSIFIER_TRIALS.items())
    )
    output.write_text(json.dumps({"studies": quick, "classifiers": [row for rows in own for row in rows]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
