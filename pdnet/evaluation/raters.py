"""The model beside each rater and their consensus."""

from functools import partial

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import jackknife_by_person, spread_out, variance_factor
from pdnet.evaluation.metrics import label_metrics, metric_ranges


def rater_table(rows: pd.DataFrame, raters: list[str], classes: tuple[str, ...], ordered: bool) -> pd.DataFrame:
    """Agreement of every pair among the model, the raters and the consensus, on the recordings that both gave a class.

    A rater is part of the consensus, which flatters that row; rater against rater is the fair bar for the model.
    """
    rows = rows.rename(columns={"target": "consensus"})
    names = ["model", *raters, "consensus"]
    table = []
    shown = ("accuracy", "macro_f1", "quadratic_kappa" if ordered else "kappa")
    for place, first in enumerate(names):
        for second in reversed(names[place + 1 :]):
            answers = np.array([pd.Index(classes).get_indexer(rows[name]) for name in (second, first)])
            if (both := (answers >= 0).all(axis=0)).any():
                people = rows["subject"].to_numpy()[both]
                scores = jackknife_by_person(
                    partial(label_metrics, answers[0, both], answers[1, both], classes, ordered),
                    people,
                    ranges=metric_ranges(answers[0, both], people, classes),
                    factor=variance_factor(rows) if first == "model" else 1.0,
                )
                pair = {"who": first, "against": second, "recordings": int(np.sum(both))}
                table.append(pair | spread_out({name: scores[name] for name in shown}))
    return pd.DataFrame(table)
