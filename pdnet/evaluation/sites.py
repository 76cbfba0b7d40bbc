"""Scores at each site of a cohort that has several."""

from typing import Any

import pandas as pd

from pdnet.datasets.cohort import SITE
from pdnet.evaluation.scoring import Scoring


def site_scores(
    scoring: Scoring, predictions: pd.DataFrame, baselines: dict[str, pd.DataFrame], samples: pd.DataFrame
) -> dict[str, Any]:
    """By site: its size and classes, the model's metrics, and each baseline's `baseline_metric`."""
    if SITE not in samples:
        return {}
    sites = samples.set_index("id")[SITE].fillna("")
    level = scoring.level(predictions)
    found = {}
    for site, rows in predictions.groupby(predictions["id"].map(sites).replace("", "no site")):
        beside = {name: table[table["id"].isin(rows["id"])] for name, table in baselines.items()}
        found[str(site)] = {
            "people": int(rows["subject"].nunique()),
            "samples": len(rows),
            "classes": [] if scoring.numeric else sorted(set(rows["target"])),
            "scores": scoring.estimates(rows, level),
            "baselines": {name: scoring.estimates(t, level)[scoring.baseline_metric] for name, t in beside.items()},
        }
    return found if len(found) > 1 else {}
