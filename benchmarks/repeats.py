"""How often `response` calls a change where there is none: python -m benchmarks.repeats DATA RUNS OUT.json

RUNS holds the run remap_sts. Nobody is judged by an error to which they contributed.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pdnet
from pdnet.commands.predictor import Predictor
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.memory import InMemory
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.evaluation.retest import Repeats, medication_states
from pdnet.explain.markers import cohort_markers
from pdnet.explain.response import (
    CANNOT_TELL,
    DELTA,
    IMPROVED,
    WORSE,
    ScoreError,
    State,
    marker_changes,
    personal_response,
)
from pdnet.inference.events import samples_to_predict
from pdnet.models.base import Model
from pdnet.skeleton import PoseSequence
from pdnet.training.run import RunFolder

LEAST_IN_A_HALF = 3  # rises
TRAINING_PEOPLE = 24
NEW_PEOPLE = 45
VISIT_LENGTHS_M = (4.5, 5.5)


def judged(kind: str, person: str, before: State, after: State, error: ScoreError, truth: float = 0) -> dict[str, Any]:
    """`truth` is the change in the rating."""
    found = personal_response(before, after, error)
    is_called = found["outcome"] in (IMPROVED, WORSE)
    return {
        "kind": kind,
        "person": person,
        "called": is_called,
        "cannot_tell": found["outcome"] == CANNOT_TELL,
        "wrong_way": is_called and found["change"] * truth < 0,
        "over_delta": abs(found["change"]) > DELTA,
        "detectable": found["detectable_change"],
    }


def rises(run: Path) -> Iterator[dict[str, Any]]:
    folder = RunFolder(run)
    model = Model.read(run, weights=False)
    samples = folder.samples()
    rows = folder.predictions().merge(samples[["id", "digest", "medication", "diagnosis"]])
    rows = rows.assign(score=model.task.severity(rows), state=medication_states(rows["medication"]))
    rows = rows.sort_values("id", key=lambda ids: ids.str.extract(r"(\d+)$")[0].astype(int))  # as they were numbered
    repeats = model.repeats(rows, samples)
    none = pd.DataFrame()
    for index, (person, own) in enumerate(rows.groupby("subject")):
        name = str(person)
        error = ScoreError(repeats.retest(without=name), model.task.severity_scale)
        singles = [(row, State(row["score"], np.empty(0), none)) for row in own.to_dict("records")]
        for (first, before), (second, after) in combinations(singles, 2):
            truth = int(second["target"]) - int(first["target"])
            if truth:
                yield judged(f"Ratings {abs(truth)} apart", name, before, after, error, truth)
            elif first["state"] == second["state"]:
                kinds = ["Same rating", f"Same rating, of {first['target']}"]
                kinds += ["Same rating, healthy controls"] * (first["diagnosis"] == "c")
                kinds += ["Same rating, people not used to choose the method"] * (index % 2)
                yield from (judged(kind, name, before, after, error) for kind in kinds)
        for _, same in own.groupby(["target", "state"]):
            if (half := len(same) // 2) >= LEAST_IN_A_HALF:
                earlier, later = (State.of_rows(part, none) for part in (same[:half], same[half:]))
                yield judged("Same rating, earlier and later rises averaged", name, earlier, later, error)
        lowest, highest = (own[own["target"] == rating] for rating in ("0", "2"))
        if min(len(lowest), len(highest)) >= LEAST_IN_A_HALF:
            before, after = (State.of_rows(part, none) for part in (lowest, highest))
            yield judged("Ratings 2 apart, rises averaged", name, before, after, error, 2)


def markers(root: Path) -> dict[str, Any]:
    """Each person of KOA-PD-NM walks once in each direction."""
    cohort = KoaPdNm(root=root)
    samples = pd.DataFrame({"id": r.id, "digest": r.id, "subject": r.subject} for r in cohort.recordings())
    passes = cohort_markers(cohort, samples["id"])
    repeats = Repeats.of(passes.groupby(level=0).mean(), samples)
    tables = []
    for person, own in samples[samples["id"].isin(passes.index)].groupby("subject"):
        if len(own) == 2:
            first, second = (State(np.nan, np.empty(0), passes.loc[[name]]) for name in own["id"])
            tables.append(marker_changes(first, second, {name: repeats.retest(name, str(person)) for name in passes}))
    table = pd.concat(tables)
    called = table["outcome"].isin(("lower", "higher"))
    by_marker = called.groupby(table["marker"]).mean()
    return {"people": len(tables), "markers": len(by_marker), "called": called.mean(), "worst": by_marker.max()}


def state_of(predictor: Predictor, pose: PoseSequence) -> State:
    samples = samples_to_predict(predictor.model, InMemory(sources={"walk": pose}))
    return State.of(predictor.model, predictor.run, samples, predictor.predict_samples(samples).table, pd.DataFrame())


def train_with_repeats(folder: Path) -> Predictor:
    """Each simulated person walks at two visits, on walkways of different lengths."""
    rows = []
    for person in range(TRAINING_PEOPLE):
        for visit, length_m in enumerate(VISIT_LENGTHS_M):
            path = folder / f"{person}_{visit}.npz"
            pdnet.write_keypoints(path, SimulatedWalks(length_m=length_m).simulate(person).observed)
            rows.append({"path": path.name, "subject": person, "label": person % 3, "session": visit})
    pd.DataFrame(rows).to_csv(folder / "walks.csv", index=False)
    settings = ("model=siamese_mlp", "folds.k=3", "trainer.max_epochs=15", "trainer.progress=false", "explain=none")
    pdnet.train("data=manifest", f"data.manifest={folder / 'walks.csv'}", *settings, f"output_dir={folder / 'run'}")
    return pdnet.load_model(folder / "run", device="cpu")


def walks(predictor: Predictor) -> Iterator[dict[str, Any]]:
    error = ScoreError.of(predictor.model)
    visits = []
    for person in range(NEW_PEOPLE):
        poses = (SimulatedWalks(seed=3, length_m=length_m).simulate(person).observed for length_m in VISIT_LENGTHS_M)
        before, after = (state_of(predictor, pose) for pose in poses)
        visits.append(before)
        yield judged("Two visits", str(person), before, after, error)
        for passes in (8, 4, 2):
            pose = SimulatedWalks(seed=3, passes=passes).simulate(person).observed
            frames = len(pose.keypoints)
            before, after = (
                state_of(predictor, pose.frames(*ends)) for ends in ((0, frames // 2), (frames // 2, frames))
            )
            yield judged(f"Halves of a walk of {passes} passes", str(person), before, after, error)
    for person in range(NEW_PEOPLE - 1):
        truth = (person + 1) % 3 - person % 3
        yield judged(f"Two people, {abs(truth)} apart", str(person), visits[person], visits[person + 1], error, truth)


def summary(pairs: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
    table = (
        pd.DataFrame(pairs)
        .groupby("kind", as_index=False)
        .agg(
            pairs=("called", "size"),
            people=("person", "nunique"),
            called=("called", "mean"),
            cannot_tell=("cannot_tell", "mean"),
            wrong_way=("wrong_way", "mean"),
            over_delta=("over_delta", "mean"),
            detectable=("detectable", "median"),
        )
    )
    return table.to_dict("records")


def main(data: Path, runs: Path, output: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        simulated = summary(walks(train_with_repeats(Path(folder))))
    found = {"rises": summary(rises(runs / "remap_sts")), "markers": markers(data / "koa_pd_nm"), "walks": simulated}
    output.write_text(json.dumps(found, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
