"""Explain a finished run again."""

from pathlib import Path
from typing import Any

from pdnet.datasets.memory import ManifestRows
from pdnet.errors import PdnetError
from pdnet.explain.contributions import Explain
from pdnet.inference.model import TrainedModel
from pdnet.settings import from_config, parse
from pdnet.tasks.base import task_of
from pdnet.training.run import RunFolder
from pdnet.workflows.collect import report
from pdnet.workflows.options import ExplainOptions
from pdnet.workflows.parts import own_samples


def explain(config: dict[str, Any], recordings: ManifestRows | None = None) -> Path:
    """Returns the folder of heatmaps."""
    folder = RunFolder(from_config(ExplainOptions, config).run).require_finished()
    model, options = TrainedModel.load(folder.path), parse(Explain, config["explain"], "explain")
    cohort, samples = own_samples(folder, model, config["data"], recordings)
    with folder.lock("run"):
        if not task_of(model.method).explain(folder, model, cohort, samples, options):
            raise PdnetError(
                f"none of the chosen methods explains a {model.method.describe()}: "
                "Grad-CAM needs an ST-GCN, and occlusion a network with a backbone"
            )
        report(folder, folder, model, model.cohort)
    return folder.path / "explain"
