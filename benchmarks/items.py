"""The time of three labels in one run, against a run for each: python -m benchmarks.items DATA OUT.json

Each is a whole `pdnet train` with its heatmaps and reports, on all cores and from an empty cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pdnet.io.results import read_csv

ITEMS = ("3.4", "3.10", "total")
TARGETS = {"together": f"[{','.join(ITEMS)}]"} | {item: item for item in ITEMS}


def measure(data: Path) -> dict[str, dict[str, float]]:
    found = {}
    for name, target in TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            run = Path(folder, "run")
            settings = ("experiment=ucsf_stgcn", f"data.root={data / 'ucsf'}", f"data.target={target}")
            command = [sys.executable, "-m", "pdnet", "train", *settings, f"output_dir={run}"]
            start = time.monotonic()
            subprocess.run(command, check=True, env=os.environ | {"PDNET_CACHE": f"{folder}/cache"})
            seconds = time.monotonic() - start
            history = read_csv(min(run.rglob("history.csv"), key=lambda path: len(path.parts)))
            fit_s = history.groupby(["fold", "member"])["fit_s"].first().sum()
            found[name] = {"command_s": seconds, "fit_s": float(fit_s)}
    return found


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(Path(sys.argv[1]))))
