"""pdnet export"""

from typing import Any

from pdnet.workflows.export import export


def run(config: dict[str, Any]) -> None:
    file = export(config)
    trained_on = " (trained on simulated data)" if file.simulated else ""
    print(f"ONNX: {file.path}{trained_on}; it differs from the stored model by at most {file.difference:.1e}")
