"""The README's scores that no run holds: python -m benchmarks.headline DATA RUNS OUT.json

These are of the weights that ship, and of turns without labels on the people who had no part in choosing the method.
"""

import json
import sys
from pathlib import Path
from typing import Any

from benchmarks.turns import CHOOSERS
from pdnet.io.documents import without_nan
from pdnet.models.base import Model
from pdnet.training.run import RunFolder
from scripts.ship_model import score_shipped


def without_choosers(path: Path) -> dict[str, Any]:
    run = RunFolder(path)
    rows = run.ranked_predictions().query("subject not in @CHOOSERS", local_dict={"CHOOSERS": list(CHOOSERS)})
    baselines = {name: table[table["id"].isin(rows["id"])] for name, table in run.baselines().items()}
    return without_nan(Model.read(path, weights=False).task.summary(rows, baselines))


def main(data: Path, runs: Path, output: Path) -> None:
    """Each is as a metrics.json, with the `run` that is scored in the same way."""
    results = {name: score_shipped(f"{name}_v2", data / "remap") for name in ("remap_sts", "remap_turns")}
    results["remap_turns_lifted"] = without_choosers(runs / "remap_turns_lifted")
    output.write_text(json.dumps({name: metrics | {"run": name} for name, metrics in results.items()}))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
