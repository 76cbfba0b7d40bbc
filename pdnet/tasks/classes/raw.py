"""A recording's class, inside a raw graph."""

import numpy as np
import pandas as pd

from pdnet.evaluation.metrics import DIGITS
from pdnet.inference.raw.answers import Answers, RawPlan, raw_plan
from pdnet.inference.raw.graph import Symbol
from pdnet.inference.raw.pairs import examples_for
from pdnet.tasks.classes.method import ClassesMethod


def _most_likely(scores: Symbol) -> Symbol:
    """Along the last axis, with ties as in `most_likely`."""
    return (scores >= scores.max(-1)[..., None] - 10.0**-DIGITS).argmax(-1)


@raw_plan.register
def _plan(method: ClassesMethod) -> RawPlan:
    def one_hot(indices: Symbol) -> Symbol:
        return indices[..., None].equals(np.arange(len(method.classes))).real()

    def pool(outputs: list[Symbol]) -> Answers:
        members = outputs[1]
        examples = members.mean(1)
        scores = probabilities = examples.mean(0)
        if method.aggregate == "vote":
            winners = _most_likely(one_hot(members.argmax(2)).sum(1) + examples / 2)
            scores = one_hot(winners).sum(0) + probabilities / 2
        return {
            "prediction": (_most_likely(scores).real(), ()),
            "probabilities": (probabilities, (len(method.classes),)),
        }

    def expected(row: pd.Series) -> dict[str, np.ndarray | float]:
        probabilities = row[method.scoring.probability_columns].to_numpy(float)
        return {"prediction": method.classes.index(row["prediction"]), "probabilities": probabilities}

    return RawPlan(*examples_for(method), pool, expected)
