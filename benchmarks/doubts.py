"""How often models give no answer, rightly and wrongly: python -m benchmarks.doubts DATA RUNS OUT.json

RUNS holds `demo` and `gait_siamese`. The checks' limits were first chosen on every other person of each cohort, so only
the others count, and a model's training ranges are taken again without them.
"""

import json
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.predictor import load_head
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.memory import InMemory
from pdnet.datasets.remap_sts import RemapSitToStand
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.datasets.ucsf import Ucsf
from pdnet.errors import PdnetError
from pdnet.inference.doubts import doubts_in, is_spoiled
from pdnet.inference.events import samples_to_predict
from pdnet.models.base import Model
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import pose_of
from pdnet.transforms.size import body_height

_CORRUPTED, _COMPARED = 60, 100  # recordings of each cohort
_JITTER = 0.005  # body heights
_LONGEST_S = 30.0  # of the walks that are predicted several times
Change = Callable[[PoseSequence, np.random.Generator], PoseSequence]


@dataclass(frozen=True)
class Clip:
    pose: PoseSequence
    label: str | None
    held_out: bool


def clips_of(cohort: Cohort) -> dict[str, Clip]:
    recordings = cohort.recordings()
    held_out = sorted({recording.subject for recording in recordings})[1::2]
    clips = {}
    for recording in recordings:
        with suppress(PdnetError):
            clips[recording.id] = Clip(pose_of(cohort.read(recording)), recording.label, recording.subject in held_out)
    return clips


def still(pose: PoseSequence, rng: np.random.Generator, jitter: float = 0.0) -> PoseSequence:
    frames = np.full(len(pose), pose.visible.sum(axis=1).argmax())
    points = pose.keypoints[frames] + rng.normal(0, jitter * body_height(pose), pose.keypoints.shape)
    return replace(pose, keypoints=points, confidence=pose.confidence[frames])


def noise(pose: PoseSequence, rng: np.random.Generator) -> PoseSequence:
    return PoseSequence(rng.normal(300, 100, pose.keypoints.shape), pose.joints, pose.fps, pose.units)


def reordered(pose: PoseSequence, order: Iterable[int]) -> PoseSequence:
    order = list(order)
    return replace(pose, keypoints=pose.keypoints[:, order], confidence=pose.confidence[:, order])


def flipped(pose: PoseSequence) -> PoseSequence:
    return replace(pose, keypoints=pose.keypoints * [-1, 1])


def at_other_rate(pose: PoseSequence) -> PoseSequence:
    """From 30 to 50 frames a second or back, by linear interpolation."""
    fps = 50.0 if pose.fps < 40 else 30.0
    position = np.arange(int((len(pose) - 1) * fps / pose.fps) + 1) * pose.fps / fps
    lower = np.minimum(position.astype(int), len(pose) - 2)
    nearest = np.rint(position).astype(int)
    share = (position - lower)[:, None, None]
    points = pose.keypoints[lower] * (1 - share) + pose.keypoints[lower + 1] * share
    points = np.where(np.isnan(points), pose.keypoints[nearest], points)
    return PoseSequence(points, pose.joints, fps, pose.units, pose.confidence[nearest])


CORRUPTIONS: dict[str, Change] = {
    "still": still,
    "still, with jitter": lambda pose, rng: still(pose, rng, _JITTER),
    "noise": noise,
    "upside down": lambda pose, rng: replace(pose, keypoints=pose.keypoints * [1, -1]),
    "joints shuffled": lambda pose, rng: reordered(pose, rng.permutation(len(pose.joints))),
}


def poses_of(clips: dict[str, Clip], held_out: bool = True, most: int | None = None) -> dict[str, PoseSequence]:
    poses = [(name, clip.pose) for name, clip in clips.items() if clip.held_out == held_out]
    return dict(poses[:: -(-len(poses) // most) if most else 1])


def outcomes(model: Model, poses: dict[str, PoseSequence]) -> pd.Series:
    """`skipped`, `blank`, `doubted` or `clean`, by recording."""
    found = pd.Series("skipped", list(poses))
    with suppress(PdnetError):  # all are skipped
        samples = samples_to_predict(model, InMemory(sources=dict(poses)))
        for name, doubts in zip(samples.table["id"], doubts_in(model, samples), strict=True):
            found[name] = "blank" if is_spoiled(doubts) else "doubted" if doubts else "clean"
    return found


def counts(found: pd.Series) -> dict[str, int]:
    return {name: int((found == name).sum()) for name in ("skipped", "blank", "doubted", "clean")} | {"all": len(found)}


def of_model(path: Path, own: dict[str, Clip], others: dict[str, dict[str, Clip]], severe: set[str]) -> dict[str, Any]:
    """severe: the names of the most affected class's recordings."""
    model = Model.read(path)
    if not model.cohort.simulated:
        tuning = samples_to_predict(model, InMemory(sources=dict(poses_of(own, False))), needs_windows=True)
        model = replace(model, ranges=model.ranges | model.ranges_in(tuning))
    found = outcomes(model, poses_of(own))
    wrong = {name: outcomes(model, poses_of(clips)) for name, clips in others.items()}
    rng = np.random.default_rng(0)
    usable = {name: pose for name, pose in poses_of(own, most=_CORRUPTED).items() if found[name] != "skipped"}
    for kind, change in CORRUPTIONS.items():
        wrong[kind] = outcomes(model, {name: change(pose, rng) for name, pose in usable.items()})
    return {
        "own": counts(found),
        "severe": counts(found[found.index.isin(severe)]),
        "tuning": counts(outcomes(model, poses_of(own, False))),
        "wrong": {name: counts(each) for name, each in wrong.items()},
    }


def changes(path: Path, clips: dict[str, Clip], change: Callable[[PoseSequence], PoseSequence]) -> dict[str, float]:
    """Of the predictions, and of each recording's probability that moves most."""
    predictor = load_head(path, device="cpu")
    poses = {name: pose for name, pose in poses_of(clips, most=_COMPARED).items() if pose.duration_s < _LONGEST_S}
    first, second = (
        predictor.predict_cohort(InMemory(sources=sources)).table.dropna().set_index("id")
        for sources in (dict(poses), {name: change(pose) for name, pose in poses.items()})
    )
    first, second = first.align(second, "inner", axis=0)
    moved = (first.filter(regex="^p_") - second.filter(regex="^p_")).abs().max(axis=1)
    changed = int((first["prediction"] != second["prediction"]).sum())
    sizes = {"median": moved.median(), "most": moved.max(), "within_target": (moved <= 0.03).mean()}
    return {"recordings": len(moved), "changed": changed} | {name: float(size) for name, size in sizes.items()}


def main(data: Path, runs: Path, output: Path) -> None:
    rises = clips_of(RemapSitToStand(root=data / "remap"))
    turns = clips_of(RemapTurns(root=data / "remap", focal_px=None))
    walks = clips_of(KoaPdNm(root=data / "koa_pd_nm"))
    frontal = {name: clip for name, clip in clips_of(Ucsf(root=data / "ucsf")).items() if clip.pose.has("pelvis")}
    simulated = clips_of(SimulatedWalks(seed=1, people=120))

    def labelled(clips: dict[str, Clip], *labels: str) -> set[str]:
        return {name for name, clip in clips.items() if clip.label in labels}

    of_walkers = {"rises": rises, "turns": turns, "frontal walks": frontal}
    all_walks = {"walks": walks, "frontal walks": frontal}
    patients = {name for name in turns if "_PD_" in name}
    models = {
        "remap_sts_v2": (Path("remap_sts_v2"), rises, {"turns": turns} | all_walks, labelled(rises, "2")),
        "remap_turns_v2": (Path("remap_turns_v2"), turns, {"rises": rises} | all_walks, patients),
        "simulated_lifter_v2": (Path("simulated_lifter_v2"), turns, {}, patients),
        "demo": (runs / "demo", simulated, of_walkers, labelled(simulated, "moderate_or_severe")),
        "gait_siamese": (runs / "gait_siamese", walks, of_walkers, labelled(walks, "PD")),
    }
    results = {
        "models": {name: of_model(*arguments) for name, arguments in models.items()},
        "flip": {
            name: changes(*models[name][:2], flipped) for name in ("remap_sts_v2", "remap_turns_v2", "gait_siamese")
        },
        "real_walks_in_demo": counts(outcomes(Model.read(runs / "demo"), poses_of(walks))),
        "rate": changes(runs / "gait_siamese", walks, at_other_rate),
    }
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
