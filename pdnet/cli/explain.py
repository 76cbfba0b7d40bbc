"""pdnet explain"""

from typing import Any

from pdnet.workflows.explain import explain


def run(config: dict[str, Any]) -> None:
    print(f"Heatmaps: {explain(config)}")
