"""pdnet measure"""

from typing import Any

from pdnet.errors import PdnetError
from pdnet.workflows.measure import measure


def run(config: dict[str, Any]) -> None:
    if config["output"] is None:
        raise PdnetError("give output=..., a CSV file")
    table, plots = measure(config)
    if config["task"] == "turn" and 0 < len(table) <= 30:
        print(table.drop(columns="poses").round(1).to_string(index=False))
    print(f"{len(table)} row(s): {config['output']}" + (f"; plots: {plots}" if plots else ""))
