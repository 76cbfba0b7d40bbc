"""Predict held-out people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.devices import networks_can_fork
from pdnet.io.model_folder import Weights, weights_digest
from pdnet.models.base import PART, Model, Runner
from pdnet.models.neural_model import NeuralModel
from pdnet.progress import map_with_progress


@dataclass(frozen=True)
class Test:
    """These members predict these people."""

    members: Sequence[Weights]
    people: Sequence[str]
    fold: int


def predict_people(model: Model, samples: Samples, members: list[Weights], fold: int) -> pd.DataFrame:
    """Rows of predictions.csv."""
    return run_tests(model, samples, [Test(members, list(samples.table["subject"]), fold)])[0]


def run_tests(model: Model, samples: Samples, tests: Sequence[Test]) -> list[pd.DataFrame]:
    """Each test's rows of predictions.csv. The same weights predict a person once, however many tests ask."""
    subjects = samples.table["subject"]
    keys = [tuple(map(weights_digest, test.members)) for test in tests]
    members = {key: test.members for key, test in zip(keys, tests, strict=True)}
    parts = []
    for key in members:
        people = [person for own, test in zip(keys, tests, strict=True) if own == key for person in test.people]
        chosen = np.flatnonzero(subjects.isin(people))
        parts += [(key, chosen[part]) for part in samples.at(chosen).parts(PART)]

    @lru_cache(1)
    def runner(key: tuple[str, ...]) -> Runner:
        return replace(model, members=members[key]).runner()

    def predicted(part: tuple[tuple[str, ...], np.ndarray]) -> pd.DataFrame:
        return model.predict_with(samples.at(part[1]), runner(part[0])).set_axis(part[1])

    parallel = not isinstance(model, NeuralModel) or networks_can_fork()
    tables = map_with_progress("Testing", predicted, parts, parallel)
    found = {key: pd.concat(t for (own, _), t in zip(parts, tables, strict=True) if own == key) for key in members}
    results = []
    for key, test in zip(keys, tests, strict=True):
        own = samples.table[subjects.isin(test.people)]
        rows = own[["id", "subject"]].assign(fold=test.fold, target=own["target"])
        results.append(rows.join(found[key]).reset_index(drop=True))
    return results
