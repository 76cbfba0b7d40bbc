"""pdnet's results against real labels and other tools: python -m benchmarks.references DATA GAIT_RUN OUT.json"""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet import PdnetError, PoseSequence, load_model, read
from pdnet.datasets.feature_tables import UcsfTables
from pdnet.datasets.ucsf import Ucsf
from pdnet.evaluation.groups import spearman
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.deng import DengFeatures
from pdnet.measures.gait import measure_walk
from pdnet.measures.inertial import Sensor
from pdnet.measures.tapping import measure_tapping
from pdnet.measures.tug import measure_tug
from pdnet.measures.tug_phases import segment_phases
from pdnet.skeleton.anatomy import both

_SIX = ["stand_up", "walk", "turn", "walk", "turn", "sit_down"]
_THEIR_SIGNALS = {
    "hand_thumb_index": "hand {thumb, index} (distance)",
    **{f"hand_{finger}_wrist": f"hand {{{finger}, wrist}} (distance)" for finger in ("middle", "ring", "pinky")},
    "body_arm_angle": "body {elbow, shoulder, hip} (angle)",
    "body_wrist_shoulder": "body {wrist, shoulder} (distance)",
    "body_ankle_hip": "body {ankle, hip} (distance)",
}
_THEIR_METRICS = {
    "mean": "|temporal| mean",
    "sd": "|temporal| std",
    "half_power_hz": "|spectral| half_pwr_freq",
    "power_1_to_2_hz": "|spectral| rel_pwr_1_to_2",
    "power_2_to_4_hz": "|spectral| rel_pwr_2_to_4",
}


def phone_errors(data: Path, people: str) -> tuple[np.ndarray, int]:
    """Seconds of error [trial, boundary] for the trials with all six phases in order, and the number of trials."""
    errors, paths = [], sorted(data.glob(f"imu/tug_phone/{people}/*.csv"))
    for path in paths:
        rows = pd.read_csv(path)
        labels, times = rows["label"].to_numpy(), (rows["timestamp"] - rows["timestamp"][0]).to_numpy() / 1000
        turns, sitting = np.flatnonzero(np.diff(labels == "TURNING")) + 1, np.flatnonzero(labels == "SITTING_DOWN")
        edges = [np.argmax(labels == "STANDING_UP"), np.argmax(labels == "WALKING"), *turns[:3], *sitting[[0, -1]]]
        with suppress(PdnetError):
            phases = measure_tug(read_imu(path, Sensors(site="thigh"))).phases
            if [phase.phase for phase in phases] == _SIX:
                errors.append(np.abs([*(phase.start_s for phase in phases), phases[-1].end_s] - times[edges]))
    return np.array(errors), len(paths)


def gaitmap_errors(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """Milliseconds from each reference contact to the nearest found, and metres of error per stride."""
    root, rate = data / "imu/gaitmap", 204.8
    legs = measure_tug(
        read_imu(root / "imu_sample.csv", Sensors(site="foot", acc_unit="m/s2", gyro_unit="deg/s"), rate)
    ).legs
    markers, contacts, lengths = pd.read_csv(root / "mocap_sample.csv", header=[0, 1], index_col=0), [], []
    for side, strides in pd.read_csv(root / "stride_events_sample.csv").groupby("foot"):
        leg, heel = legs[side], markers[f"{side[0].upper()}_FCC"].to_numpy()[:, :2] / 1000
        apart = [
            np.abs(found[:, None] - strides[name].to_numpy())
            for found, name in ((leg.heel_strikes, "ic"), (leg.toe_offs, "tc"))
        ]
        contacts += [1000 * samples.min(axis=0) / rate for samples in apart]
        start, end = (heel[(strides[name] * 100 / rate).round().astype(int)] for name in ("start", "end"))
        lengths.append(np.abs(leg.stride_lengths_m()[apart[0].argmin(axis=0)] - np.linalg.norm(end - start, axis=1)))
    return np.concatenate(contacts), np.concatenate(lengths)


def waist_errors(data: Path) -> pd.DataFrame:
    """For each person who walks, turns round and walks back without sitting: pdnet against the authors' events."""
    rows = []
    for path in sorted(data.glob("waist/uturn/*_lb.txt")):
        imu = read_imu(path, Sensors(site="waist", acc_unit="m/s2", gyro_unit="rad/s"))
        events = json.loads(path.with_name(path.name.replace("_lb.txt", ".json")).read_text())
        course = segment_phases({"waist": Sensor(imu.signals["waist"], imu.fps)})
        turn, angle = next(iter(course.angles_deg.items()))
        (first, last), (start, end) = (
            np.divide(events[key], imu.fps) for key in ("TrialBoundaries", "UTurnBoundaries")
        )
        swings = np.mean(events["LeftFootEvents"] + events["RightFootEvents"], axis=1) / imu.fps
        straight = swings[(swings < start) | ((swings > end) & (swings < last))]
        walks = [phase for phase in course.phases if phase.phase == "walk"]
        rows.append(
            {
                "angle_deg": angle,
                "transfers": sum(phase.phase in ("stand_up", "sit_down") for phase in course.phases),
                "walk_start_s": abs(course.phases[0].start_s - first),
                "turn_start_s": abs(turn.start_s - start),
                "turn_end_s": abs(turn.end_s - end),
                "walk_end_s": abs(course.phases[-1].end_s - last),
                "steps": len(straight),
                "walked": sum(any(walk.start_s <= at <= walk.end_s for walk in walks) for at in straight),
                # The authors mark one turn, and some people turn again at the end.
                "turned": sum(p.start_s < at < p.end_s for at in straight for p in course.phases[3:] if p not in walks),
            }
        )
    return pd.DataFrame(rows)


def waist_summary(data: Path) -> dict[str, Any]:
    people = waist_errors(data)
    return {
        "people": len(people),
        "angle_deg": people["angle_deg"].quantile([0.5, 0, 1]).tolist(),
        "median_s": people.filter(regex="_s$").median().to_dict(),
    } | {name: int(people[name].sum()) for name in ("transfers", "steps", "walked", "turned")}


def distances_to_pose2sim_mm(data: Path, body: PoseSequence) -> np.ndarray:
    limbs = both("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
    theirs = read(data / "formats/multicamera/Balancing_for_IK.trc").select(limbs).keypoints
    return 1000 * np.linalg.norm(body.select(limbs).keypoints[..., [1, 2, 0]] - theirs, axis=-1)


def agreement_with_deng(data: Path, part: Any, every: int = 1) -> pd.Series:
    """Spearman's correlation over visits between pdnet's features and the authors' of the same definition."""
    cohort, tables, features = (
        Ucsf(root=data / "ucsf"),
        UcsfTables(root=data / "ucsf", part=part),
        DengFeatures(part=part),
    )
    theirs = {visit.id: tables.read(visit).values.mean(axis=0) for visit in tables.recordings()}
    ours = {}
    for visit in cohort.recordings()[::every]:
        if (key := f"{visit.subject}_total_{visit.conditions['clinical_score']}") in theirs:
            with suppress(PdnetError):
                exam = cohort.read(visit)
                # The paper gives one picture size, so its features of a walk in portrait are not comparable.
                if part == "hand" or not any("portrait" in note for note in exam.notes):
                    ours[key] = features.prepare(exam).values.mean(axis=0)
    first, second = pd.DataFrame(ours, features.names).T, pd.DataFrame(theirs, tables.feature_names).T
    pairs = {
        f"{signal}_{metric}{rank}": f"{their_signal} - {their_metric}{rank}"
        for signal, their_signal in _THEIR_SIGNALS.items()
        for metric, their_metric in _THEIR_METRICS.items()
        for rank in ("", "_min", "_max")
    }
    return pd.Series(
        {name: first[name].corr(second[other], "spearman") for name, other in pairs.items() if name in first}
    )


def tapping_against_item(data: Path) -> dict[str, Any]:
    """Each visit's tapping measures against the worse hand's item 3.4."""
    cohort, rows = Ucsf(root=data / "ucsf", target="3.4"), []
    for visit in (visit for visit in cohort.recordings() if visit.label):
        with suppress(PdnetError):
            if (hand := cohort.read(visit).hand) is not None:
                rows.append(
                    measure_tapping(hand).features
                    | {"item": float(visit.conditions["clinical_score"]), "subject": visit.subject}
                )
    table = pd.DataFrame(rows)
    names = (
        "frequency_hz_median",
        "amplitude_palms_median",
        "angular_speed_deg_s_median",
        "period_s_iqr",
        "interruptions",
        "aperiodicity",
    )
    correlations = {
        name: spearman(*(table[column].to_numpy() for column in (name, "item", "subject"))) for name in names
    }
    return {"visits": len(table), "people": table["subject"].nunique(), "spearman": correlations}


def gait_medians(walks: list[PoseSequence]) -> dict[str, float]:
    rows = []
    for walk in walks:
        with suppress(PdnetError):
            rows.append(measure_walk(walk).features())
    table = pd.DataFrame(rows).filter(like="_median").rename(columns=lambda name: name.removesuffix("_median"))
    table["stance_share"] = table["left_stance_time_s"] / table["left_stride_time_s"]
    return {"measured": len(rows), "walks": len(walks)} | table.median().to_dict()


def invariance(data: Path, run: Path) -> dict[str, Any]:
    """How a gait model's predictions change when a walk is moved and rescaled."""
    model, changes = load_model(run), []
    for path in sorted(data.glob("koa_pd_nm/**/*_01_*.npz"))[::2]:
        walk = read(path)
        versions = (walk, replace(walk, keypoints=0.4 * walk.keypoints + 300))
        changes.append([model.predict(version).table.filter(like="p_").to_numpy()[0] for version in versions])
    same, moved = np.swapaxes(changes, 0, 1)
    kept = int((moved.argmax(1) == same.argmax(1)).sum())
    return {"walks": len(same), "moved": {"same_class": kept, "largest": np.abs(moved - same).max()}}


def main(data: Path, run: Path, output: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = data / "formats/multicamera"
        options = (f"input={root}", f"calibration={root}/Calib_qualisys.toml", "layout=body25b", "fps=60")
        subprocess.run([sys.executable, "-m", "pdnet", "triangulate", *options, f"output={folder}/a.npz"], check=True)
        distances = distances_to_pose2sim_mm(data, read(f"{folder}/a.npz"))
    (phones, trials), (contacts, lengths) = phone_errors(data, "s1*"), gaitmap_errors(data)
    results = {
        "invariance": invariance(data, run),
        "triangulation_mm": np.percentile(distances, [50, 90]).tolist(),
        "phones": {
            "trials": trials,
            "whole": len(phones),
            "median_s": np.median(phones),
            "by_boundary_s": np.median(phones, axis=0).tolist(),
        },
        "waist": waist_summary(data),
        "gaitmap": {
            "contacts": len(contacts),
            "found": int((contacts < 100).sum()),
            "median_ms": np.median(contacts),
            "stride_m": lengths.mean(),
        },
        "deng": {part: agreement_with_deng(data, part).describe().to_dict() for part in ("body", "hand")},
        "tapping": tapping_against_item(data),
        "bandai": gait_medians(
            [
                read(path, units="cm")
                for path in sorted(data.glob("bandai/*_walk*_normal_*.bvh"))
                if "turn" in path.name or "_walk_" in path.name
            ]
        ),
        "healthy": gait_medians(
            [read(path) for path in sorted(data.glob("koa_pd_nm/NM/**/*.npz")) if "015_NM_02" not in path.name]
        ),
    }
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
