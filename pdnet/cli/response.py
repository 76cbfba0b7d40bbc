"""pdnet response"""

from typing import Any

from hydra.core.hydra_config import HydraConfig

from pdnet.doubts import DOUBTS
from pdnet.report.canvas import SIMULATED
from pdnet.report.tables import as_text
from pdnet.workflows.response import response


def run(config: dict[str, Any]) -> None:
    found = response(config, HydraConfig.get().overrides.task)
    summary = as_text(found.summary.drop(columns=DOUBTS))
    print(summary.to_string(index=False) if config["off"] is None else summary.T.to_string(header=False))
    for doubt in found.doubts:
        print(f"Doubts: {doubt}")
    print(f"{SIMULATED}. Page: {found.page}" if found.simulated else f"Page: {found.page}")
