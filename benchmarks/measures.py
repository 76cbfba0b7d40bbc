"""Gait against a wearable, and how often results are doubted: python -m benchmarks.measures DATA OUT.json"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pdnet
from benchmarks.throughput import Tree, both
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.ucsf import Ucsf
from pdnet.measures.deng import DengFeatures
from pdnet.preprocess.base import doubts_of
from pdnet.skeleton.anatomy import limb

BEFORE_THE_GATE = "e9bc106"
_ARM, _LEG = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle")
_LIMBS = (*limb("right", *_ARM), *limb("left", *_ARM), *limb("right", *_LEG), *limb("left", *_LEG))
UF_JOINTS = ("head_top", "neck", *_LIMBS, "pelvis", "spine", "head_centre")
UF_READING = (f"layout=[{','.join(UF_JOINTS)}]", "fps=60", "units=mm", "channels=xyz")


def _sides(table: pd.DataFrame, name: str) -> pd.Series:
    return table[[f"left_{name}_mean", f"right_{name}_mean"]].mean(axis=1)


def against_wearable(data: Path, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our values and the reference, by walk. `tuned` marks every other person, on whom the method was chosen."""
    theirs = pd.read_csv(data / "uf_gait/reference.csv", index_col="id").loc[table["id"]]
    table = table.set_index("id")
    ours = {name: _sides(table, name) for name in ("step_length_m", "stance_time_s", "swing_time_s")} | {
        "speed_m_s": table["velocity_m_s_mean"],
        "cadence_steps_per_min": table["cadence_steps_per_min_mean"],
        "double_support_per_stride_s": 2 * table["double_support_time_s_mean"],
    }
    people = sorted(pd.read_csv(data / "uf_gait/reference.csv")["subject"].unique())
    return pd.DataFrame(ours), theirs.assign(tuned=theirs["subject"].isin(people[::2]))


def agreement(errors: pd.Series, subjects: pd.Series) -> dict[str, Any]:
    """The mean absolute error has an interval from resampling people. The limits hold 95% of normal errors."""
    people = errors.abs().groupby(subjects).agg(["sum", "count"]).to_numpy()
    draws = people[np.random.default_rng(0).integers(len(people), size=(2000, len(people)))].sum(axis=1)
    return {
        "mae": errors.abs().mean(),
        "interval": np.percentile(draws[:, 0] / draws[:, 1], [2.5, 97.5]).tolist(),
        "bias": errors.mean(),
        "limits": (errors.mean() + 1.96 * errors.std() * np.array([-1, 1])).tolist(),
    }


def wearable(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, Any]:
    tuned, held = theirs[theirs["tuned"]], theirs[~theirs["tuned"]]
    share = (tuned["stance_time_s"] * tuned["cadence_steps_per_min"] / 120).mean()
    stride_s = 120 / ours["cadence_steps_per_min"][held.index]
    return {
        "walks": len(held),
        "people": held["subject"].nunique(),
        "held": {name: agreement(ours[name][held.index] - held[name], held["subject"]) for name in ours},
        "tuned": {name: (ours[name][tuned.index] - tuned[name]).abs().mean() for name in ours},
        "share": share,
        "share_alone": agreement(share * stride_s - held["stance_time_s"], held["subject"]),
        "share_correlation": (ours["stance_time_s"][held.index] / stride_s).corr(
            held["stance_time_s"] * held["cadence_steps_per_min"]
        ),
    }


def _flagged(table: pd.DataFrame) -> pd.Series:
    return table.get("doubts", pd.Series("", table.index)).fillna("").ne("").set_axis(table["id"])


def main(data: Path, output: Path) -> None:
    koa = f"input={data / 'koa_pd_nm'}"
    commands = {
        "KOA-PD-NM, `walk`": ("task=walk", koa),
        "KOA-PD-NM, `gait3d`": ("task=gait3d", koa),
        "UF, `gait3d`": ("task=gait3d", f"input={data / 'uf_gait/keypoints'}", *UF_READING),
        "UCSF, `tapping`": ("task=tapping", f"input={data / 'ucsf'}"),
    }
    tables = {name: pdnet.measure(*settings) for name, settings in commands.items()}
    gate = {name: {"measured": len(table), "flagged": int(_flagged(table).sum())} for name, table in tables.items()}
    cohort = Ucsf(root=data / "ucsf")
    usable = set(prepare_samples(cohort, DengFeatures(part="body"), labelled=False).table["id"])
    walks = [cohort.read(visit).pose for visit in cohort.recordings(False) if visit.id in usable]
    with tempfile.TemporaryDirectory() as folder:
        trees = {name: Tree.of(Path(folder, name), at) for name, at in (("before", BEFORE_THE_GATE), ("now", None))}
        for name, settings in commands.items():
            arguments = ("measure", *settings, "plots=false", "output=out.csv")
            gate[name] |= both(trees, lambda tree, arguments=arguments: tree.run(*arguments), 3)  # type: ignore[misc,arg-type]
    walk, events = (tables[f"KOA-PD-NM, `{task}`"] for task in ("walk", "gait3d"))
    cadences = [table.set_index("id")["cadence_steps_per_min_mean"] for table in (walk, events)]
    apart = (cadences[1] / cadences[0] - 1).abs() > 0.1
    results = {
        "wearable": wearable(*against_wearable(data, tables["UF, `gait3d`"])),
        "gate": gate,
        "ucsf_walks": {"measured": len(walks), "flagged": sum(bool(doubts_of(pose)) for pose in walks)},
        "severe": [int(_flagged(table).filter(regex="PD_.*SV").sum()) for table in (walk, events)],
        "cadences_apart": [int(apart.sum()), int((apart & ~_flagged(events) & ~_flagged(walk)).sum())],
    }
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
