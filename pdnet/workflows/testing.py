"""Predict held-out people, in pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from pdnet.datasets.samples import Samples
from pdnet.devices import networks_can_fork
from pdnet.inference.method import PART, Method, NetworkMethod, Runner, Weights, weights_digest
from pdnet.io.pieces import Pieces


@dataclass(frozen=True)
class Test:
    """These members predict these people."""

    members: Sequence[Weights]
    people: Sequence[str]
    fold: int


def predict_people(method: Method, samples: Samples, members: list[Weights], fold: int) -> pd.DataFrame:
    """Rows of predictions.csv."""
    return run_tests(method, samples, [Test(members, list(samples.table["subject"]), fold)], Pieces())[0]


def run_tests(method: Method, samples: Samples, tests: Sequence[Test], pieces: Pieces) -> list[pd.DataFrame]:
    """Each test's rows of predictions.csv. The same weights predict a person once, however many tests ask."""
    subjects, keys = samples.table["subject"], [tuple(map(weights_digest, test.members)) for test in tests]
    members, parts = {key: test.members for key, test in zip(keys, tests, strict=True)}, []
    for key in members:
        people = [person for own, test in zip(keys, tests, strict=True) if own == key for person in test.people]
        chosen = np.flatnonzero(subjects.isin(people))
        parts += [(key, chosen[part]) for part in samples.at(chosen).parts(PART)]

    @lru_cache(1)
    def runner(key: tuple[str, ...]) -> Runner:
        return method.runner(members[key])

    def predicted(part: tuple[tuple[str, ...], np.ndarray]) -> pd.DataFrame:
        return method.predict_with(samples.at(part[1]), runner(part[0])).set_axis(part[1])

    spread = not isinstance(method, NetworkMethod) or networks_can_fork()
    tables = pieces.about(list(members), [test.people for test in tests]).map("Testing", predicted, parts, (), spread)
    found = {key: pd.concat(t for (own, _), t in zip(parts, tables, strict=True) if own == key) for key in members}
    results = []
    for key, test in zip(keys, tests, strict=True):
        own = samples.table[subjects.isin(test.people)]
        rows = own[["id", "subject"]].assign(fold=test.fold, target=own["target"])
        results.append(rows.join(found[key]).reset_index(drop=True))
    return results
