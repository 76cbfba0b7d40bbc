"""Gait against references, and how often results are doubted: python -m benchmarks.measures DATA OUT.json"""

import json
import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

import pdnet
from benchmarks.events import read_all
from pdnet.commands.config import compose
from pdnet.commands.measure import Measurer
from pdnet.datasets.gist import Gist
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.pads import Pads
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.ucsf import Ucsf
from pdnet.doubts import Row
from pdnet.evaluation.intervals import POSITIVE, jackknife_by_person
from pdnet.evaluation.metrics import mean
from pdnet.io.imu import Imu, read_imu
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.deng import Exam
from pdnet.measures.ranges import is_impossible, limits_of
from pdnet.measures.tremor import NO_PEAK
from pdnet.settings import from_config
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import limb
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.gaps import interpolate_gaps

CADENCE = "cadence_steps_per_min_mean"
ABOUT_THE_RATE = "frame rate may be|check fps=|fps= is wrong|the rate or"
_RATE_EVERY = 3  # of a large cohort's recordings, one in so many is also measured at wrong rates
_LARGE = 200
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
    """The limits hold 95% of normal errors."""
    sizes = errors.abs().dropna()
    people = subjects[sizes.index]
    mae = jackknife_by_person(
        lambda weights: {"mae": mean(sizes.to_numpy(), weights)}, people, ranges=lambda _: POSITIVE
    )["mae"]
    return {
        "mae": mae["value"],
        "interval": [mae["low"], mae["high"]],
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


@dataclass(frozen=True)
class Real:
    """Real recordings for one task. `affected` names the most affected group, whose ids are `members`."""

    name: str
    task: str
    sources: dict[str, Source]
    affected: str = ""
    members: frozenset[str] = frozenset()
    shows_rate: bool = True


def real_recordings(data: Path) -> Iterator[Real]:
    walks = read_all(KoaPdNm(root=data / "koa_pd_nm"))
    severe = frozenset(name for name in walks if "_PD_" in name and name.endswith("SV"))
    for task in ("walk", "gait3d"):
        yield Real("KOA-PD-NM", task, walks, "severe Parkinson's", severe)
    paths = sorted(data.glob("uf_gait/keypoints/*.npy"))
    walks = {path.stem: pdnet.read(path, layout=UF_JOINTS, fps=60, units="mm", channels="xyz") for path in paths}
    yield Real("UF", "gait3d", walks, "patients", frozenset(name for name in walks if name.startswith("Diz")))
    walks = read_all(Gist(root=data / "gist"))
    yield Real("GIST", "gait3d", walks, "acted steppage", frozenset(name for name in walks if "steppage" in name))
    moves = {path.stem: pdnet.read(path, units="cm") for path in sorted(data.glob("bandai/*_walk-turn-*.bvh"))[::2]}
    yield Real("Bandai", "turn", dict(moves))

    ucsf = Ucsf(root=data / "ucsf")
    hands = {name: exam.hand for name, exam in read_all(ucsf).items() if isinstance(exam, Exam) and exam.hand}
    high = frozenset(visit.id for visit in ucsf.recordings() if visit.label == "high")
    yield Real("UCSF", "tapping", dict(hands), "MDS-UPDRS III over 32", high)
    turns = read_all(RemapTurns(root=data / "remap", focal_px=None))
    yield Real("REMAP", "turn", turns, "Parkinson's", frozenset(name for name in turns if "_PD_" in name))
    pads = Pads(root=data / "pads")
    shaking = frozenset(each.id for each in pads.recordings() if "tremor" in each.conditions["diagnosis"].lower())
    yield Real("PADS", "tremor", read_all(pads), "essential tremor", shaking, shows_rate=False)

    tests: dict[str, Source] = {}
    for path in sorted(data.glob("imu/tug_phone/s*/*.csv")):
        with suppress(pdnet.PdnetError):
            tests[path.stem] = read_imu(path, Sensors(site="thigh"))
    for path in sorted(data.glob("waist/uturn/*_lb.txt")):
        tests[path.stem] = read_imu(path, Sensors(site="waist", acc_unit="m/s2", gyro_unit="rad/s"))
    tests["kiel"] = read_imu(data / "waist/kiel_tug.csv", Sensors(acc_unit="g", gyro_unit="deg/s"), 200)
    tests["stanford"] = read_imu(next(data.glob("imu/stanford/*.xlsx")), Sensors(acc_unit="m/s2", gyro_unit="rad/s"))
    yield Real("Phones and waist sensors", "tug", tests)


def table_of(task: str, sources: Mapping[str, Source], *settings: str) -> pd.DataFrame:
    """The rows of `pdnet measure`. `blanked` says whether a doubt took a number from the row."""
    measurer = from_config(Measurer, compose("measure", [f"task={task}", "input=.", "output=null", *settings]))
    rows = []
    for name, source in sources.items():
        with suppress(pdnet.PdnetError):
            for row in measurer.measure(source).rows:
                spoilt = Row(dict.fromkeys(row.values, 0.0), row.doubts).cells()
                rows.append({"id": name} | row.cells() | {"blanked": bool(pd.isna(list(spoilt.values())).any())})
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["id", "doubts", "blanked"])


def unguarded(table: pd.DataFrame) -> list[str]:
    """The columns that hold an impossible number, or that the table of limits does not know."""
    numbers = table.select_dtypes("number")
    extremes = numbers.agg(["min", "max"])
    return [name for name in numbers if not limits_of(name) or any(is_impossible(name, v) for v in extremes[name])]


def shares(table: pd.DataFrame) -> dict[str, int]:
    """A wrist without a tremor says so in `doubts`, which is its result, and is not counted."""
    doubted = table["doubts"].str.replace(NO_PEAK, "").str.strip("; ").ne("")
    return {
        "rows": len(table),
        "doubted": int(doubted.sum()),
        "blanked": int(table["blanked"].sum()),
        "impossible": int(table["doubts"].str.contains("humanly possible").sum()),
    }


def relabelled(source: Source, factor: float) -> Source:
    """The same samples, said to come at `factor` times their rate."""
    if isinstance(source, Imu):
        gaps_s = tuple((start / factor, end / factor) for start, end in source.gaps_s)
        return replace(source, fps=factor * source.fps, gaps_s=gaps_s)
    return replace(pose_of(source), fps=factor * source.fps)


def wrong_rates(real: Real, table: pd.DataFrame) -> dict[str, Any]:
    """Counts of recordings. A wrong rate is `silent` if it gives a row with no doubt at all."""
    measured = list(dict.fromkeys(table["id"]))
    names = measured[:: _RATE_EVERY if len(measured) > _LARGE else 1][:_LARGE]
    found: dict[str, Any] = {
        "measured": len(measured),
        "false": table["id"][table["doubts"].str.contains(ABOUT_THE_RATE)].nunique(),
        "tried": len(names),
    }
    for key, factor in (("doubled", 2.0), ("halved", 0.5)):
        rows = table_of(real.task, {name: relabelled(real.sources[name], factor) for name in names})
        silent = set(rows["id"][rows["doubts"].eq("")])
        named = set(rows["id"][rows["doubts"].str.contains(ABOUT_THE_RATE)])
        found[key] = {"named": len(named - silent), "silent": len(silent)}
    return found


def spectral_cadence(pose: PoseSequence) -> float:
    """The strongest rhythm of the raw ankles' distance, from 36 to 240 a minute. It finds no steps."""
    apart = np.abs(pose.joint("left_ankle") - pose.joint("right_ankle"))[:, 0]
    seen = np.flatnonzero(np.isfinite(apart))
    apart = interpolate_gaps(apart[seen[0] : seen[-1] + 1])
    hz, power = scipy.signal.periodogram(apart.clip(max=np.percentile(apart, 95)), pose.fps, "hann", 2**15, "linear")
    return float(60 * hz[np.where((hz > 0.6) & (hz < 4), power, 0).argmax()])


def against_spectrum(sources: Mapping[str, Source], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    reference = pd.Series({name: spectral_cadence(pose_of(source)) for name, source in sources.items()})
    cadences = {task: table.set_index("id")[CADENCE].dropna() for task, table in tables.items()}
    apart = (cadences["gait3d"] / cadences["walk"] - 1).abs().dropna()
    found: dict[str, Any] = {"apart": [int((apart > 0.1).sum()), len(apart)]}
    for task, cadence in cadences.items():
        errors = (cadence - reference).abs().dropna()
        found[task] = {"mae": errors.mean(), "far": [int((errors / reference > 0.1).sum()), len(errors)]}
    return found


def main(data: Path, output: Path) -> None:
    logging.disable(logging.WARNING)
    results: dict[str, Any] = {"cohorts": []}
    side_views = {}
    for real in real_recordings(data):
        table = table_of(real.task, real.sources)
        if columns := unguarded(table):
            sys.exit(f"error: {real.name} has impossible or unknown columns: {', '.join(columns)}")
        results["cohorts"].append(
            {
                "name": real.name,
                "task": real.task,
                "recordings": len(real.sources),
                "all": shares(table),
                "affected": real.affected,
                "most": shares(table[table["id"].isin(real.members)]),
                "rate": wrong_rates(real, table) if real.shows_rate else None,
            }
        )
        if real.name == "UF":
            results["wearable"] = wearable(*against_wearable(data, table))
        if real.name == "KOA-PD-NM":
            side_views[real.task] = table
            if len(side_views) == 2:
                results["spectrum"] = against_spectrum(real.sources, side_views)
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
