"""Whether a change to pdnet changed what each experiment predicts, or its CPU time.

    python -m benchmarks.frozen record SOURCE_DIR OUT [DATA] [--cases NAME ...]
    python -m benchmarks.frozen compare OUT_A OUT_B [--cases NAME ...]

`record` trains each case with the pdnet in SOURCE_DIR, on one thread and from an empty cache. The runs are far too
small to say anything of accuracy. DATA is the folder of the real cohorts; without it only simulated cases run.
This module does not import pdnet, so that it can run any version.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

COMMON = "explain=none trainer.threads=1 trainer.accelerator=cpu trainer.precision=fp32"
TWO_FOLDS = "folds.protocol=kfold folds.k=2 folds.inner_k=2 folds.members=1"
ONE_FOLD = "folds.protocol=fixed folds.inner_k=2 folds.members=1"
BRIEF = "trainer.max_epochs=2 trainer.draws=1"
NETWORK = f"{TWO_FOLDS} {BRIEF}"
CLASSICAL = f"{TWO_FOLDS} model.inner_k=2"
LIFTER = f"{BRIEF} data.people=6 data.clips_each=3 folds.test_share=0.2 folds.inner_k=2"
STUDIO = "data=simulated_tulip data.people=8 data.cameras=2"
MANIFEST = "data=manifest data.manifest={manifest} data.task=regression"

# Human3.6M and CARE-PD may not be passed on, so their experiments are missing. TULIP's run on its simulation.
CASES = {
    "demo": f"experiment=demo data.people=12 {NETWORK}",
    "lift_simulated": f"experiment=lift_simulated {LIFTER}",
    "lift_simulated_v2": f"experiment=lift_simulated_v2 {LIFTER}",
    "tug_ensemble": f"experiment=tug_ensemble data.people=16 {CLASSICAL}",
    "tulip_gait": f"experiment=tulip_gait {STUDIO} {CLASSICAL}",
    "tulip_tapping": f"experiment=tulip_tapping {STUDIO} {CLASSICAL}",
    "gait_siamese": f"experiment=gait_siamese data.root={{data}}/koa_pd_nm {NETWORK}",
    "gait_siamese_severity": f"experiment=gait_siamese_severity data.root={{data}}/koa_pd_nm {NETWORK}",
    "gist_gait": f"experiment=gist_gait data.root={{thinned}}/gist {ONE_FOLD} {BRIEF}",
    "lift_mocap": f"experiment=lift_mocap data.root={{thinned}}/bandai {BRIEF}",
    "pads_pd_dd": f"experiment=pads_pd_dd data.root={{data}}/pads {CLASSICAL}",
    "pads_pd_et": f"experiment=pads_pd_et data.root={{data}}/pads {CLASSICAL}",
    "pads_pd_hc": f"experiment=pads_pd_hc data.root={{data}}/pads {CLASSICAL}",
    "pads_network": f"experiment=pads_pd_et data.root={{data}}/pads model=siamese_wrists {NETWORK}",
    "remap_sts": f"experiment=remap_sts data.root={{data}}/remap {NETWORK}",
    "remap_turns": f"experiment=remap_turns data.root={{thinned}}/remap {ONE_FOLD} {BRIEF}",
    "remap_turns_lifted": f"experiment=remap_turns_lifted data.root={{thinned}}/remap {ONE_FOLD}",
    "ucsf_ensemble": f"experiment=ucsf_ensemble data.root={{data}}/ucsf {CLASSICAL}",
    "ucsf_severity": f"experiment=ucsf_severity data.root={{data}}/ucsf {CLASSICAL}",
    "ucsf_stgcn": f"experiment=ucsf_stgcn data.root={{data}}/ucsf {NETWORK}",
    "ucsf_tapping": f"experiment=ucsf_tapping data.root={{data}}/ucsf {NETWORK}",
    "ucsf_total": f"experiment=ucsf_total data.root={{data}}/ucsf {CLASSICAL}",
    "manifest_network": f"{MANIFEST} model=tcn {NETWORK}",
    "manifest_ridge": f"{MANIFEST} model=ridge +features=gait features.dimensions=2 {CLASSICAL}",
}
# The large cohorts are read in part: a folder, the suffix of its recordings, and one in how many is kept.
THINNED = (("gist", ".csv", 7), ("bandai", ".bvh", 9), ("remap/Turning", ".csv", 7))
STAGE_SCORES = {"ML": 1, "MD": 2, "SV": 3}
TIMING = "cpu.json"


def write_manifest(data: Path, path: Path) -> None:
    """KOA-PD-NM's walks with Parkinson's, and the stage as a score."""
    rows = []
    for file in sorted((data / "koa_pd_nm/PD").rglob("*.npz")):
        number, _, _, stage, _ = file.stem.split("_")
        rows.append({"path": file, "subject": f"{stage}{number}", "label": STAGE_SCORES[stage]})
    pd.DataFrame(rows).to_csv(path, index=False)


def link_thinned(data: Path, folder: Path) -> None:
    for cohort, suffix, step in THINNED:
        files = sorted(file for file in (data / cohort).rglob("*") if file.is_file())
        recordings = [file for file in files if file.suffix == suffix]
        others = [file for file in files if file.suffix != suffix]
        for file in recordings[::step] + others:
            link = folder / file.relative_to(data)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(file)


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def train(source: Path, run: Path, settings: list[str]) -> bool:
    """Train anew into `run`, with the console's output beside it, and return whether that succeeded."""
    if run.exists():
        shutil.rmtree(run)
    with tempfile.TemporaryDirectory() as cache, run.with_suffix(".log").open("w") as log:
        environment = os.environ | {"PYTHONPATH": str(source), "PDNET_CACHE": cache}
        environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "pdnet", "train", *settings, f"output_dir={run.name}"]
        before_s = children_cpu_s()
        done = subprocess.run(command, cwd=run.parent, env=environment, stdout=log, stderr=log)
        cpu_s = children_cpu_s() - before_s
    if done.returncode:
        print(f"{run.name}: FAILED, see {log.name}", flush=True)
        return False
    (run / TIMING).write_text(json.dumps({"cpu_s": cpu_s, "settings": settings}))
    print(f"{run.name}: {cpu_s:.1f} s of CPU", flush=True)
    return True


def record(source: Path, out: Path, data: Path | None, cases: list[str]) -> bool:
    """Return whether every case that has its data was trained."""
    if not (source / "pdnet").is_dir():
        sys.exit(f"{source} has no pdnet folder")
    out.mkdir(parents=True, exist_ok=True)
    # Otherwise the first case would pay for compiling.
    subprocess.run([sys.executable, "-m", "compileall", "-q", source / "pdnet"], check=True)
    manifest = out / "manifest.csv"
    thinned = out / "thinned"
    if data:
        write_manifest(data, manifest)
        link_thinned(data, thinned)
    succeeded = True
    for name in cases:
        if not data and "{" in CASES[name]:
            print(f"{name}: skipped, since it needs DATA")
            continue
        templates = f"{CASES[name]} {COMMON}".split()
        settings = [template.format(data=data, thinned=thinned, manifest=manifest) for template in templates]
        succeeded &= train(source, out / name, settings)
    return succeeded


def difference(first: Path, second: Path) -> str:
    """The largest difference between two tables' numbers, and whatever else differs. Row order does not count."""
    a = read_sorted(first)
    b = read_sorted(second)
    if len(a) != len(b):
        return f"{len(a)} rows against {len(b)}"
    largest = 0.0
    remarks = [f"only one has {column}" for column in a.columns.symmetric_difference(b.columns)]
    for column in a.columns.intersection(b.columns):
        if pd.api.types.is_numeric_dtype(a[column]) and pd.api.types.is_numeric_dtype(b[column]):
            gaps = (a[column].astype(float) - b[column].astype(float)).abs()
            largest = max(largest, float(np.nan_to_num(gaps.max())))
            changed = a[column].isna() != b[column].isna()
        else:
            changed = a[column].fillna("") != b[column].fillna("")
        if changed.any():
            remarks.append(f"{column} differs in {changed.sum()} rows")
    return "; ".join([f"{largest:.2g}", *remarks])


def read_sorted(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype={"id": str, "subject": str})
    keys = [column for column in ("baseline", "id", "fold") if column in table]
    return table.sort_values(keys, kind="stable", ignore_index=True)


def headline(run: Path) -> tuple[str, float]:
    metrics = json.loads((run / "metrics.json").read_text())
    chosen = metrics["headline"]
    return chosen["metric"], metrics[chosen["level"]][chosen["metric"]]["value"]


def compare_runs(a: Path, b: Path) -> dict[str, object]:
    metric, score_a = headline(a)
    _, score_b = headline(b)
    cpu_a_s = json.loads((a / TIMING).read_text())["cpu_s"]
    cpu_b_s = json.loads((b / TIMING).read_text())["cpu_s"]
    return {
        "case": a.name,
        "predictions": difference(a / "predictions.csv", b / "predictions.csv"),
        "baselines": difference(a / "baselines.csv", b / "baselines.csv"),
        "metric": metric,
        "A": f"{score_a:.4f}",
        "B": f"{score_b:.4f}",
        "CPU A (s)": f"{cpu_a_s:.1f}",
        "CPU B/A": f"{cpu_b_s / cpu_a_s:.2f}",
    }


def compare(first: Path, second: Path, cases: list[str]) -> bool:
    """Return whether both folders have every case."""
    shared = [name for name in cases if (first / name / TIMING).exists() and (second / name / TIMING).exists()]
    if shared:
        print(pd.DataFrame([compare_runs(first / name, second / name) for name in shared]).to_string(index=False))
    missing = [name for name in cases if name not in shared]
    if missing:
        print(f"Not recorded in both: {', '.join(missing)}")
    return not missing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    recording = commands.add_parser("record")
    recording.add_argument("source", type=Path)
    recording.add_argument("out", type=Path)
    recording.add_argument("data", type=Path, nargs="?")
    comparing = commands.add_parser("compare")
    comparing.add_argument("first", type=Path)
    comparing.add_argument("second", type=Path)
    for command in (recording, comparing):
        command.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    given = parser.parse_args()
    if given.command == "record":
        data = given.data and given.data.resolve()
        complete = record(given.source.resolve(), given.out.resolve(), data, given.cases)
    else:
        complete = compare(given.first, given.second, given.cases)
    sys.exit(0 if complete else 1)


if __name__ == "__main__":
    main()
