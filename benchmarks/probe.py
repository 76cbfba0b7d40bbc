"""The time of a frozen encoder's run, and of further heads on its features: python -m benchmarks.probe DATA OUT.json

Each is a whole `pdnet train` on one core, without heatmaps. The first starts from an empty cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pdnet.io.results import read_csv

COMMON = ("experiment=gait_siamese", "model.init_from=body_encoder", "model.freeze_backbone=true", "explain=none")
HEADS = {
    "first": (),
    "head_alone": ("model.linear=false", "folds.members=1"),
    "logistic": ("model=logistic", "folds.members=1"),
}


def measure(data: Path) -> dict[str, dict[str, float]]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"PDNET_CACHE": f"{folder}/cache", "OMP_NUM_THREADS": "1"}
        for name, more in HEADS.items():
            run = Path(folder, name)
            settings = (*COMMON, *more, f"data.root={data / 'koa_pd_nm'}", "trainer.threads=1", f"output_dir={run}")
            start = time.monotonic()
            subprocess.run([sys.executable, "-m", "pdnet", "train", *settings], check=True, env=variables)
            fit_s = read_csv(run / "history.csv")["fit_s"].sum()
            found[name] = {"command_s": time.monotonic() - start, "fit_s": float(fit_s)}
    return found


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(Path(sys.argv[1]))))
