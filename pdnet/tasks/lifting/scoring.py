"""Scores of lifted poses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import Statistics
from pdnet.evaluation.metrics import mean
from pdnet.measures.turning import BIN_DEG
from pdnet.tasks.angles.scoring import AnglesScoring, degrees


@dataclass(frozen=True)
class LiftingScoring(AnglesScoring):
    """Pose errors over all frames, and angles over the recordings that truly turn by 45 degrees or more."""

    headline: ClassVar[str] = "mpjpe_mm"
    second_metric: ClassVar[str] = "mae_deg"
    lower_is_better: ClassVar[frozenset[str]] = AnglesScoring.lower_is_better | {"mpjpe_mm", "p_mpjpe_mm"}
    names: ClassVar[Mapping[str, str]] = {
        **AnglesScoring.names,
        "mae_deg": "Turning error (degrees)",
        "mpjpe_mm": "MPJPE (mm)",
        "p_mpjpe_mm": "P-MPJPE (mm)",
    }

    def scored(self, rows: pd.DataFrame) -> np.ndarray:
        return degrees(rows["target"]) >= BIN_DEG

    def statistics(self, rows: pd.DataFrame) -> Statistics:
        angles = super().statistics(rows)
        if "mpjpe_mm" not in rows:
            return angles
        frames = degrees(rows["frames"]) * np.asarray(rows.get("weight", 1.0))
        return lambda w: (
            {name: mean(degrees(rows[name]), w * frames) for name in ("mpjpe_mm", "p_mpjpe_mm")} | {**angles(w)}
        )
