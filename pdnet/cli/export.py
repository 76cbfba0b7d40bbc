"""pdnet export"""

from typing import Any

from pdnet.settings import from_config
from pdnet.workflows.export import export
from pdnet.workflows.options import ExportOptions


def run(config: dict[str, Any]) -> None:
    file = export(from_config(ExportOptions, config))
    trained_on = " (trained on simulated data)" if file.simulated else ""
    print(f"ONNX: {file.path}{trained_on}; it differs from the stored model by at most {file.difference:.1e}")
