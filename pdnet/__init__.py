"""Learn to assess Parkinson's motor symptoms from skeletons. Research software, not a medical device."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from pdnet.errors import require_full

if TYPE_CHECKING:
    from pdnet.commands.api import Run, adapt, assess, compare, measure, open_run, pretrain, train
    from pdnet.commands.assess.command import Assessment
    from pdnet.commands.datamodule import datamodule
    from pdnet.commands.heads import load_model
    from pdnet.commands.import_lifter import import_lifter
    from pdnet.commands.predictor import Embeddings, Predictions, Predictor, Prepared
    from pdnet.commands.score import score
    from pdnet.datasets.reading import read
    from pdnet.errors import PdnetError
    from pdnet.io.npz import write_keypoints
    from pdnet.models.backbone import Backbone
    from pdnet.report.recording import Heatmap
    from pdnet.skeleton import PoseSequence

__version__ = "0.1.0"
__all__ = [
    "Assessment",
    "Backbone",
    "Embeddings",
    "Heatmap",
    "PdnetError",
    "PoseSequence",
    "Predictions",
    "Predictor",
    "Prepared",
    "Run",
    "adapt",
    "assess",
    "compare",
    "datamodule",
    "import_lifter",
    "load_model",
    "measure",
    "open_run",
    "pretrain",
    "read",
    "score",
    "train",
    "write_keypoints",
]

# These libraries read their switches once, on import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("WANDB_ERROR_REPORTING", "false")

_HOMES = {
    "PdnetError": "errors",
    "PoseSequence": "skeleton",
    "read": "datasets.reading",
    "write_keypoints": "io.npz",
    "Backbone": "models.backbone",
    "Heatmap": "report.recording",
    **dict.fromkeys(("Embeddings", "Predictions", "Predictor", "Prepared"), "commands.predictor"),
    "load_model": "commands.heads",
    "Assessment": "commands.assess.command",
    "datamodule": "commands.datamodule",
    "import_lifter": "commands.import_lifter",
    "score": "commands.score",
    **dict.fromkeys(("Run", "adapt", "assess", "compare", "measure", "open_run", "pretrain", "train"), "commands.api"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, which keeps `pdnet --help` quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pdnet' has no attribute {name!r}")
    if name in ("train", "pretrain", "adapt", "import_lifter", "datamodule", "Backbone", "Heatmap"):
        require_full(f"pdnet.{name}")
    return getattr(importlib.import_module(f"pdnet.{_HOMES[name]}"), name)
