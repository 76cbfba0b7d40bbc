"""A trimmed turn's angle, inside a raw graph."""

import numpy as np
import pandas as pd

from pdnet.inference.raw.answers import Answers, RawPlan, raw_plan
from pdnet.inference.raw.graph import Symbol
from pdnet.inference.raw.tracks import stretched_for
from pdnet.tasks.angles.method import AnglesMethod


@raw_plan.register
def _plan(method: AnglesMethod) -> RawPlan:
    """The network removes position and size itself, so the graph needs no size of the picture."""

    def pool(outputs: list[Symbol]) -> Answers:
        probabilities = outputs[0][0]
        degrees = probabilities.like(np.array(method.classes, dtype=float))
        return {
            "prediction": (degrees[(probabilities.cumsum() >= 0.5).argmax()], ()),
            "probabilities": (probabilities, (len(method.classes),)),
            "expected_deg": ((probabilities * degrees).sum(), ()),
        }

    def expected(row: pd.Series) -> dict[str, np.ndarray | float]:
        probabilities = row[method.scoring.probability_columns].to_numpy(float)
        return {"prediction": row["prediction"], "probabilities": probabilities, "expected_deg": row["expected_deg"]}

    return RawPlan(*stretched_for(method.preprocess), pool, expected)
