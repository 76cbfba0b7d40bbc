"""Learn to assess Parkinson's motor symptoms from skeletons. Research software, not a medical device."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from pdnet.errors import require_full
from pdnet.names import keep_moved_modules

if TYPE_CHECKING:
    from pdnet.datasets.reading import read
    from pdnet.errors import PdnetError
    from pdnet.inference.predictor import Predictions, Prepared
    from pdnet.io.keypoints import write_keypoints
    from pdnet.models.backbone import Backbone
    from pdnet.report.recording import Heatmap
    from pdnet.skeleton import PoseSequence
    from pdnet.workflows.api import Run, compare, measure, open_run, train
    from pdnet.workflows.predictor import Predictor, load_model

__version__ = "0.1.0"
__all__ = [
    "Backbone",
    "Heatmap",
    "PdnetError",
    "PoseSequence",
    "Predictions",
    "Predictor",
    "Prepared",
    "Run",
    "compare",
    "load_model",
    "measure",
    "open_run",
    "read",
    "train",
    "write_keypoints",
]

# These libraries read their switches once, on import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
keep_moved_modules()

_HOMES = {
    "PdnetError": "errors",
    "PoseSequence": "skeleton",
    "read": "datasets.reading",
    "write_keypoints": "io.keypoints",
    "Backbone": "models.backbone",
    "Heatmap": "report.recording",
    **dict.fromkeys(("Predictions", "Prepared"), "inference.predictor"),
    **dict.fromkeys(("Predictor", "load_model"), "workflows.predictor"),
    **dict.fromkeys(("Run", "compare", "measure", "open_run", "train"), "workflows.api"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps `pdnet --help` quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pdnet' has no attribute {name!r}")
    if name in ("train", "Backbone", "Heatmap"):
        require_full(f"pdnet.{name}")
    return getattr(importlib.import_module(f"pdnet.{_HOMES[name]}"), name)
