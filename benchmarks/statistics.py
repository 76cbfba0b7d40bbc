"""Whether scores, intervals and verdicts keep their word: python -m benchmarks.statistics OUT.json

The features are simulated, and everything is seeded. It takes about an hour on two cores.
"""

import json
import sys
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import sklearn
from scipy.special import softmax

from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.settings import build
from pdnet.tasks.classes.ranks import ranks_among
from pdnet.tasks.classes.scoring import ClassesScoring
from pdnet.tasks.features.learner import FeaturesLearner
from pdnet.training.folds import Fold, Folds
from pdnet.workflows.config import compose

PROTOCOLS, CLASSES, PEOPLE = ("kfold", "loso"), (2, 3), (20, 50, 100)
FEATURES = 8
SIGNALS = (0.0, 1.5, 4.0)  # the distance between class means, in standard deviations
COVERED = ("macro_f1", "kappa", "accuracy", "auc_1")
_STRANGERS, _DRAWN_FOR_EACH = 3000, 50
_TRIALS = {"kfold": (30, 15, 15), "loso": (25, 10, 4)}  # of each classifier, for each number of people
_IN_DOUBT = 0.025  # a mean AUC further than this from 0.5 gets twice as many trials again
_FEWER_TREES = "++model.estimator.n_estimators=8"
# Each classifier's changes from its defaults, all for speed.
CLASSIFIERS = {
    **dict.fromkeys(("logistic", "lda", "knn", "svm", "naive_bayes"), ()),
    **dict.fromkeys(("random_forest", "adaboost", "xgboost", "lightgbm"), (_FEWER_TREES,)),
    "tapping_mlp": ("model.estimator.steps=5", "model.estimator.learning_rate=0.05"),
}


@dataclass(frozen=True)
class Study:
    """With several `recordings`, a person's share their quirks, and every third has the next class."""

    protocol: str
    classes: int
    people: int
    signal: float = 0.0
    recordings: int = 1
    rare: bool = False

    @property
    def scoring(self) -> ClassesScoring:
        return ClassesScoring(tuple(map(str, range(self.classes))), ordered=False)

    def table(self, people: int) -> pd.DataFrame:
        """Two classes are equally large, and three stand as 2 : 1 : 1. If `rare`, the last has one person in ten."""
        person, visit = np.divmod(np.arange(people * self.recordings), self.recordings)
        labels = (person % (2 if self.classes == 2 else 4) % 3 + (visit % 3 == 2)) % self.classes
        if self.rare:
            labels = np.where(person % 10 == 0, self.classes - 1, person % (self.classes - 1))
        return pd.DataFrame({"id": np.arange(len(person)), "subject": person, "target": labels}).astype(str)

    def features(self, table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        person, labels = (table[name].to_numpy(dtype=int) for name in ("subject", "target"))
        quirks, own = rng.normal(size=(person.max() + 1, FEATURES))[person], rng.normal(size=(len(table), FEATURES))
        return (quirks + own + self.signal * np.eye(FEATURES)[labels]) / np.sqrt(2)

    def folds(self, table: pd.DataFrame) -> list[Fold]:
        return Folds(protocol=self.protocol).make(table["subject"], table["target"])  # type: ignore[arg-type]


def nearest_mean(x: np.ndarray, labels: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A classifier quick enough for thousands of studies."""
    means = np.stack([x[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
    return softmax(new @ means.T - (means**2).sum(axis=1) / 2, axis=1)


def verdicts_and_coverage(study: Study, trials: int) -> dict[str, float]:
    """The share of trials with any verdict, and whose intervals hold what the folds' models score on new people."""
    scoring, table, strangers = study.scoring, study.table(study.people), study.table(_STRANGERS // study.recordings)
    rng = np.random.default_rng([study.classes, study.people, study.recordings, round(10 * study.signal)])
    labels, level = scoring.indices(table["target"]), scoring.level(table)
    tests = [table["subject"].isin(fold.test).to_numpy() for fold in study.folds(table)]
    table = table.assign(fold=np.argmax(tests, axis=0))

    def cross_validated(x: np.ndarray) -> pd.DataFrame:
        found = np.zeros((len(table), study.classes))
        for test in tests:
            found[test] = nearest_mean(x[~test], labels[~test], x[test])
        return table.join(scoring.table(found))

    majority = table.join(scoring.table(np.tile(np.bincount(labels) / len(labels), (len(table), 1))))
    rows = []
    for _ in range(trials):
        x, new = study.features(table, rng), study.features(strangers, rng)
        predictions, truth = cross_validated(x), np.zeros((len(strangers), study.classes))
        # Each stranger is scored by one fold's model, as each person of the study is.
        for test, part in zip(tests, np.array_split(rng.permutation(len(new)), len(tests)), strict=True):
            truth[part] = nearest_mean(x[~test], labels[~test], new[part])
        true = scoring.statistics(strangers.join(scoring.table(truth)))(np.ones((1, len(strangers))))
        found = scoring.estimates(predictions, level)
        row = {name: found[name]["low"] <= true[name][0] <= found[name]["high"] for name in COVERED}
        verdicts: list[Any] = [scoring.chance(predictions, level)]
        row["better_than_chance"] = verdicts[0]["model_clearly_better"]
        if not study.signal:
            others = {scoring.constant_baseline: majority, "other noise": cross_validated(study.features(table, rng))}
            verdicts += [scoring.verdict(predictions, other, level, name) for name, other in others.items()]
            row["any_verdict"] = any(v["model_clearly_better"] or v["model_clearly_worse"] for v in verdicts)
        rows.append(row)
    return vars(study) | {"trials": trials} | pd.DataFrame(rows).mean().to_dict()


def noise_tables(study: Study, table: pd.DataFrame, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """A systematic sample of noise, by how far luck sets its classes apart. It is unbiased, with a steadier mean."""
    drawn = [study.features(table, rng) for _ in range(_DRAWN_FOR_EACH * count)]
    members = pd.get_dummies(table["target"]).to_numpy(dtype=float)
    drawn.sort(key=lambda x: ((members.T @ (x - x.mean(axis=0))) ** 2 / members.sum(axis=0)[:, None]).sum())
    return drawn[rng.integers(_DRAWN_FOR_EACH) :: _DRAWN_FOR_EACH]


def learner_named(name: str, people: int) -> FeaturesLearner:
    model = compose("train", [f"model={name}", *CLASSIFIERS[name]])["model"]
    if people > PEOPLE[0]:  # leaving out each person inside each fold would take hours
        model["inner_k"] = model["inner_k"] or 3
    columns = [f"f{index}" for index in range(FEATURES)]
    return build(model, FeaturesLearner, "model", features={"kind": "given", "columns": columns})


def scores_on_noise(name: str, study: Study, trials: int, batch: int = 0) -> list[dict[str, Any]]:
    """A row per trial, from pdnet's own classifier with its inner tuning. Each batch has noise of its own."""
    learner, scoring, table = learner_named(name, study.people), study.scoring, study.table(study.people)
    rng = np.random.default_rng([study.classes, study.people, list(CLASSIFIERS).index(name), batch])
    cohort = CohortInfo(name="noise", classes=scoring.classes, ordered=False, simulated=True, credit="", fingerprint="")
    folds, order, rows = study.folds(table), np.arange(len(table)), []

    def auc(predictions: pd.DataFrame) -> float:
        scores = scoring.statistics(predictions)(np.ones((1, len(predictions))))
        return float(np.mean([scores[f"auc_{name}"] for name in scoring.classes]))

    for x in noise_tables(study, table, trials, rng):
        samples = Samples(cohort, table, pd.DataFrame(), x, order, 0 * order, 0 * order)
        tested, validated = [], []
        for fold in folds:
            with warnings.catch_warnings(action="ignore"), sklearn.config_context(skip_parameter_validation=True):
                committee, _, validation = learner.tune(samples.of(fold.seen), int(rng.integers(2**31)))
            test = samples.of(fold.test)
            found = test.table.assign(fold=fold.index).join(scoring.table(committee(test.windows)))
            tested.append(found.join(ranks_among(found, validation, scoring.classes)))
            validated.append(validation)
        predictions = pd.concat(tested, ignore_index=True)
        chance, interval = scoring.chance(predictions, "sample"), scoring.estimates(predictions, "sample")["auc_1"]
        rows.append(
            {
                "classifier": name,
                "batch": batch,
                "auc": auc(predictions),
                "auc_of_pooled_probabilities": auc(predictions.drop(columns=scoring.rank_columns)),
                "validation_auc": auc(pd.concat(validated)),
                "any_verdict": chance["model_clearly_better"] or chance["model_clearly_worse"],
                "covered": interval["low"] <= 0.5 <= interval["high"],
            }
            | vars(study)
        )
    return rows


def main(output: Path) -> None:
    studies = [Study(*each) for each in product(PROTOCOLS, CLASSES, PEOPLE, SIGNALS)]
    studies += [Study(*each) for each in product(PROTOCOLS, CLASSES, PEOPLE[:1], SIGNALS, [6])]
    studies += [Study(*each, rare=True) for each in product(PROTOCOLS, CLASSES, [30], SIGNALS)]
    parallel = joblib.Parallel(n_jobs=-1, verbose=5)
    quick = parallel(joblib.delayed(verdicts_and_coverage)(study, 200 if study.signal else 300) for study in studies)
    noise = [study for study in studies if not study.signal and study.recordings == 1 and not study.rare]

    def job(study: Study, name: str, batch: int = 0) -> Any:
        return joblib.delayed(scores_on_noise)(name, study, _TRIALS[study.protocol][PEOPLE.index(study.people)], batch)

    own = parallel(job(*each) for each in product(noise, CLASSIFIERS))
    means = pd.concat(map(pd.DataFrame, own)).groupby(["classifier", "protocol"])["auc"].mean()
    doubted = (means - 0.5).abs() > _IN_DOUBT
    own += parallel(job(s, name, n) for s, name, n in product(noise, CLASSIFIERS, (1, 2)) if doubted[name, s.protocol])
    output.write_text(json.dumps({"studies": quick, "classifiers": [row for rows in own for row in rows]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
