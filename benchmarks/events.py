"""Finding rises and turns in untrimmed recordings: python -m benchmarks.events DATA RUNS OUT.json

RUNS holds `remap_sts` and `remap_turns`. Each person is scored only by the members of the fold that held them out.
The finders were tuned on every other person of each cohort, and on every other walk.
"""

import json
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.predictor import Predictor
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.memory import InMemory
from pdnet.datasets.remap_sts import RemapSitToStand
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.ucsf import Ucsf
from pdnet.errors import PdnetError
from pdnet.evaluation.intervals import jackknife_by_person
from pdnet.inference.doubts import doubts_in
from pdnet.inference.events import leading_columns, samples_to_predict
from pdnet.inference.rises import REMAP_RISE_S
from pdnet.inference.runners import runner_of
from pdnet.models.base import Model
from pdnet.skeleton import PoseSequence
from pdnet.training.run import RunFolder
from pdnet.transforms.base import Bundle, Source, pose_of
from pdnet.transforms.size import body_height

PADDINGS = ("held", "mirrored", "jittered")
SHIFT_S, DRAWS = 1.5, 2
TURN_PADDING_S, TURN_EVERY = (1.0, 3.0), 3
_JITTER = 0.01  # body heights
Score = Callable[[pd.DataFrame, str], float]


@dataclass(frozen=True)
class HeldOut:
    """A run's model, and its `clips`: the subject, target, fold and half of each."""

    model: Model
    predictors: dict[int, Predictor]
    clips: pd.DataFrame

    @classmethod
    def of(cls, path: Path) -> "HeldOut":
        run, model = RunFolder(path), Model.load(path)
        predictors, clips = {}, run.predictions().set_index("id")[["subject", "target", "fold"]]
        for fold in run.folds():
            own = [weights for weights, its in zip(model.members, run.member_folds(), strict=True) if its == fold]
            part = replace(model, members=own, folder=None)
            predictors[fold.index] = Predictor(part, runner_of(part))
        tuned = clips["subject"].isin(sorted(clips["subject"].unique())[::2])
        return cls(model, predictors, clips.assign(target=clips["target"].astype(float), tuned=tuned))

    def predict(self, sources: Mapping[str, Source], find_events: bool = False) -> pd.DataFrame:
        samples = samples_to_predict(self.model, InMemory(sources=dict(sources)), find_events)
        folds = self.clips["fold"][samples.table["id"]].to_numpy()
        parts = [self.predictors[fold].predict_samples(samples.where(folds == fold)).table for fold in np.unique(folds)]
        table = pd.concat(parts).set_index("id")
        return table.assign(prediction=table["prediction"].astype(float))


def read_all(cohort: Cohort) -> dict[str, Source]:
    sources = {}
    for recording in cohort.recordings(labelled=False):
        with suppress(PdnetError):
            sources[recording.id] = cohort.read(recording)
    return sources


def padded(source: Source, before_s: float, after_s: float, padding: str, rng: np.random.Generator) -> Source:
    """A negative `before_s` cuts the start off."""
    pose = pose_of(source)
    before, after = round(before_s * pose.fps), round(after_s * pose.fps)
    widths, kept = (max(before, 0), after), np.arange(min(max(-before, 0), len(pose) - 1), len(pose))
    frames = np.pad(kept, widths, "symmetric" if padding == "mirrored" else "edge")
    points = pose.keypoints[frames]
    if padding == "jittered":
        added = np.pad(np.zeros(len(kept)), widths, constant_values=1)[:, None, None]
        points = points + added * rng.normal(0, _JITTER * body_height(pose), points.shape)
    pose = replace(pose, keypoints=points, confidence=pose.confidence[frames])
    return replace(source, pose=pose) if isinstance(source, Bundle) else pose


def macro_f1(rows: pd.DataFrame, column: str) -> float:
    """A row without an answer counts against its class."""
    target, answer = (
        rows["target"].to_numpy()[:, None] == np.arange(3),
        rows[column].to_numpy()[:, None] == np.arange(3),
    )
    return float(np.mean(2 * (target & answer).sum(axis=0) / np.maximum(target.sum(axis=0) + answer.sum(axis=0), 1)))


def error_deg(rows: pd.DataFrame, column: str) -> float:
    return float((rows[column] - rows["target"]).abs().mean())


def compared(rows: pd.DataFrame, score: Score) -> dict[str, Any]:
    """`change` is from trimmed to found, with its 95% interval."""
    numbers = rows[["target", "trimmed", "found"]]

    def changes(weights: np.ndarray) -> dict[str, np.ndarray]:
        parts = (numbers[kept > 0.5] for kept in weights)  # the jackknife weighs a row by 1, or by nearly 0
        return {"change": np.array([score(part, "found") - score(part, "trimmed") for part in parts])}

    change = jackknife_by_person(changes, rows["subject"])["change"]
    scores = {column: score(rows, column) for column in ("trimmed", "moved", "found")}
    return scores | {"change": change["value"], "interval": [change["low"], change["high"]]}


def summary(rows: pd.DataFrame, score: Score, count_misses: bool) -> dict[str, Any]:
    def of(part: pd.DataFrame) -> dict[str, Any]:
        answered = part.dropna(subset=["trimmed", "moved", "found"])
        result = {
            "people": part["subject"].nunique(),
            "clips": part.index.nunique(),
            "found_share": part["found"].notna().mean(),
            "answered": compared(answered, score),
        }
        if count_misses:
            result["all"] = compared(part, score)
            result["fallback"] = compared(part.assign(found=part["found"].fillna(part["moved"])), score)
        return result

    halves = {"tuned": of(rows[rows["tuned"]]), "held": of(rows[~rows["tuned"]]), "everybody": of(rows)}
    return halves | {"paddings": {str(name): of(part) for name, part in rows.groupby("padding")}}


def shifted_rises(run: HeldOut, sources: Mapping[str, Source], padding: str, seed: int) -> pd.DataFrame:
    """A clip's answer is that of its first rise."""
    rng = np.random.default_rng([seed, PADDINGS.index(padding)])
    shifts = pd.Series(rng.uniform(-SHIFT_S, SHIFT_S, len(run.clips)), run.clips.index)
    moved = {str(name): padded(sources[str(name)], shift, 0, padding, rng) for name, shift in shifts.items()}
    first = run.predict(moved, find_events=True).query("event == 1")
    return run.clips.assign(
        padding=padding,
        moved=run.predict(moved)["prediction"],
        found=first["prediction"],
        late_s=first["start_s"] - shifts - REMAP_RISE_S,
    )


def rises(run: HeldOut, sources: Mapping[str, Source]) -> dict[str, Any]:
    whole = run.predict({name: sources[name] for name in run.clips.index}).reindex(run.clips.index)
    trimmed = whole["prediction"]
    parts = [shifted_rises(run, sources, padding, seed) for padding in PADDINGS for seed in range(DRAWS)]
    rows = pd.concat([part.assign(trimmed=trimmed) for part in parts])
    doubted = whole["doubts"] != ""
    clips = run.clips.assign(trimmed=trimmed)
    return summary(rows, macro_f1, count_misses=True) | {
        "median_error_s": rows["late_s"].abs().median(),
        "if_warned": macro_f1(clips[doubted].dropna(), "trimmed"),
        "if_not_warned": macro_f1(clips[~doubted].dropna(), "trimmed"),
    }


def turns(run: HeldOut, sources: Mapping[str, Source]) -> dict[str, Any]:
    """A clip's answer is that of the found turn that overlaps it most, since mirroring adds turns."""
    parts, rng = [], np.random.default_rng(0)
    for index, padding in enumerate(PADDINGS):
        clips = run.clips[index::TURN_EVERY]
        chosen = {name: sources[name] for name in clips.index}
        pads = pd.DataFrame(rng.uniform(*TURN_PADDING_S, (len(clips), 2)), clips.index)
        moved = {name: padded(source, *pads.loc[name], padding, rng) for name, source in chosen.items()}  # type: ignore[call-arg]
        found = run.predict(moved, find_events=True)
        start = pads[0][found.index]
        end = start + [chosen[name].duration_s for name in found.index]
        found["overlap"] = np.minimum(found["end_s"], end) - np.maximum(found["start_s"], start)
        found = found[found["overlap"] > (found["end_s"] - found["start_s"]) / 2].sort_values("overlap")
        answers = {"trimmed": run.predict(chosen), "moved": run.predict(moved), "found": found.groupby("id").last()}
        parts.append(clips.assign(padding=padding, **{name: table["prediction"] for name, table in answers.items()}))
    return summary(pd.concat(parts), error_deg, count_misses=False)


def warned(model: Model, sources: Mapping[str, Source]) -> list[int]:
    """How many usable recordings are doubted or left blank, and how many there are."""
    doubts = doubts_in(model, samples_to_predict(model, InMemory(sources=dict(sources))))
    return [sum(map(bool, doubts)), len(doubts)]


def untrimmed(sources: Mapping[str, Source]) -> dict[str, dict[str, Source]]:
    """Turns with standing around them, and turns that are followed by the same turn back."""
    rng, poses = np.random.default_rng(0), {name: pose_of(source) for name, source in sources.items()}
    twice = {name: np.pad(np.arange(len(pose)), (0, len(pose)), "symmetric") for name, pose in poses.items()}
    return {
        "padded_turns": {name: padded(pose, 2, 2, "jittered", rng) for name, pose in poses.items()},
        "turns_and_back": {
            name: replace(pose, keypoints=pose.keypoints[twice[name]], confidence=pose.confidence[twice[name]])
            for name, pose in poses.items()
        },
    }


def with_events(model: Model, sources: Mapping[str, Source]) -> list[int]:
    """How many recordings give an event, and how many there are."""
    try:
        found = leading_columns(samples_to_predict(model, InMemory(sources=dict(sources)), find_events=True))
    except PdnetError:  # none does
        return [0, len(sources)]
    return [found["id"].nunique(), len(sources)]


def backwards(pose: PoseSequence, start_s: float, end_s: float) -> PoseSequence:
    part = pose.frames(round(max(start_s, 0) * pose.fps), round(end_s * pose.fps))
    return replace(part, keypoints=part.keypoints[::-1], confidence=part.confidence[::-1])


def main(data: Path, runs: Path, output: Path) -> None:
    root = data / "remap"
    cohorts = {"remap_sts": RemapSitToStand(root=root), "remap_turns": RemapTurns(root=root, focal_px=None)}
    sts, turn = (HeldOut.of(runs / name) for name in cohorts)
    chairs, corners = map(read_all, cohorts.values())
    walks = read_all(KoaPdNm(root=data / "koa_pd_nm"))
    late = {name: padded(chairs[name], SHIFT_S, 0, "held", np.random.default_rng(0)) for name in chairs}
    first = leading_columns(samples_to_predict(sts.model, InMemory(sources=chairs), True)).query("event == 1")
    sitting = {
        name: backwards(pose_of(chairs[name]), start_s - 1, end_s + 1)
        for name, _, start_s, end_s in first.itertuples(index=False)
    }
    frontal = dict(list(read_all(Ucsf(root=data / "ucsf")).items())[1::2])
    angles = Predictor(turn.model, runner_of(turn.model)).predict_cohort(InMemory(sources=frontal), find_events=True)
    results = {
        "rises": rises(sts, chairs),
        "turns": turns(turn, corners),
        "false": {
            "rises_in_walks": with_events(sts.model, walks),
            "rises_in_turns": with_events(sts.model, {name: pose_of(source) for name, source in corners.items()}),
            "rises_backwards": with_events(sts.model, sitting),
            "turns_in_walks": with_events(turn.model, walks),
        },
        "half_turns": [int((angles.table["prediction"].astype(float) - 180).abs().le(45).sum()), len(angles.table)],
        "warned": {
            "no_rise": [len(chairs) - len(first), len(chairs)],
            "late_rises": warned(sts.model, late),
            **{name: warned(turn.model, sources) for name, sources in untrimmed(corners).items()},
        },
    }
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]))
