"""2D-to-3D pose lifting. Its baselines are on the turning angles that follow from the poses."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from pdnet.evaluation.intervals import Statistics
from pdnet.evaluation.metrics import mean
from pdnet.measures.turning import BIN_DEG
from pdnet.tasks.angles import TurningAngle, degrees


class PoseLifting(TurningAngle):
    """Pose errors over all frames, and angles over the recordings that truly turn by 45 degrees or more."""

    name: ClassVar[str] = "lifting"
    example_models: ClassVar[str] = "lifting, such as model=strided"
    headline: ClassVar[str] = "mpjpe_mm"
    second_metric: ClassVar[str] = "mae_deg"
    lower_is_better: ClassVar[frozenset[str]] = TurningAngle.lower_is_better | {"mpjpe_mm", "p_mpjpe_mm"}
    names: ClassVar[Mapping[str, str]] = {
        **TurningAngle.names,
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
