"""What adapting without labels wins back at a simulated site: python -m benchmarks.new_site RUN... OUT.json

Each run's held-out people are moved to the new site by a change to their real keypoints, which was fixed before
anything was adapted. Each fold's members are then recentred on that fold's test people alone. A fold may have fewer
people than `pdnet adapt` accepts, and is adapted all the same. With --validation, each member is adapted to its
validation people instead, which is where settings are chosen.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pdnet.commands.collect import predict_people
from pdnet.commands.parts import own_samples
from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.evaluation.intervals import show
from pdnet.io.documents import without_nan
from pdnet.io.files import digest
from pdnet.models.adaptation import without_labels
from pdnet.models.base import Model
from pdnet.models.site_heads import head_class
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.training.run import RunFolder
from pdnet.transforms.base import Bundle, Source, pose_of

FPS = 15.0
# The keypoints are 2D, so the body counts as flat: a camera further to the side and higher up foreshortens it.
YAW_DEG = 30
PITCH_DEG = 15
ROLL_DEG = 5
NOISE = 0.01  # the standard deviation of each coordinate's error, in body heights

CONDITIONS = {
    "before": "before the shift",
    "shifted": "after the shift",
    "adapted": "after the shift, adapted",
    "adapted_unshifted": "with no shift, adapted",
    "whole_cohort": "after the shift, recentred on everybody, which removes the chance in a small site's mix",
}


def at_new_site(pose: PoseSequence, rng: np.random.Generator) -> PoseSequence:
    frames = (np.arange(0, pose.duration_s, 1 / FPS) * pose.fps).round().astype(int).clip(max=len(pose) - 1)
    points = pose.keypoints[frames].astype(float)
    if np.isnan(points).all():
        return pose
    yaw, pitch, roll = np.radians([YAW_DEG, PITCH_DEG, ROLL_DEG])
    camera = np.array([[np.cos(roll), -np.sin(roll)], [np.sin(roll), np.cos(roll)]]) * np.cos([yaw, pitch])
    heights = pd.DataFrame(points[..., 1])
    height = (heights.max(axis=1) - heights.min(axis=1)).quantile(0.9)
    centre = np.nanmean(points, axis=(0, 1))
    moved = centre + (points - centre) @ camera.T + rng.normal(0, NOISE * height, points.shape)
    return PoseSequence(moved, pose.joints, FPS, pose.units, pose.confidence[frames])


@settings
class Shifted(Cohort):
    name: ClassVar[str] = "shifted"

    source: Any

    @property
    def classes(self) -> tuple[str, ...]:
        return self.source.classes

    def recordings(self, labelled: bool = True) -> list[Recording]:
        return self.source.recordings(labelled)

    def read(self, recording: Recording) -> Source:
        found = self.source.read(recording)
        pose = at_new_site(pose_of(found), np.random.default_rng(int(digest(recording.id.encode())[:8], 16)))
        return replace(found, pose=pose) if isinstance(found, Bundle) else pose

    def fingerprint(self, recordings: list[Recording]) -> str:
        return ""


def recentred(model: Model, site: Samples) -> Model:
    head = head_class(model)(model, site)
    return head.changed(without_labels(head))


def predictions(path: Path, validation: bool) -> tuple[Model, dict[str, pd.DataFrame]]:
    """A table for each of `CONDITIONS`, of the recordings that are usable at both sites."""
    run = RunFolder(path).require_finished()
    model = Model.load(path)
    cohort, home = own_samples(run, model, {})
    away = prepare_samples(Shifted(source=cohort), model.preprocess)
    away = away.where(away.table["id"].isin(home.table["id"]).to_numpy())
    usable = home.where(home.table["id"].isin(away.table["id"]).to_numpy())
    print(f"{path}: {len(usable.table)} of {len(home.table)} recordings are usable at both sites")
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in CONDITIONS}
    for fold in run.folds():
        members = [weights for weights, own in zip(model.members, run.member_folds(), strict=True) if own == fold]
        tests = [(members, fold.seen, fold.test)]
        if validation:
            tests = [([one], split.train, split.validation) for one, split in zip(members, fold.splits, strict=True)]
        for weights, seen, people in tests:
            # The run's own centres come from its whole cohort, which includes these test people.
            own = model.trained(weights, home.of(seen))
            here, there = usable.of(people), away.of(people)
            for name, (adapted, samples) in {
                "before": (own, here),
                "shifted": (own, there),
                "adapted": (recentred(own, there), there),
                "adapted_unshifted": (recentred(own, here), here),
                "whole_cohort": (recentred(own, away.of([*seen, *people])), there),
            }.items():
                rows = predict_people(adapted, samples, list(adapted.members), fold.index)
                tables[name].append(rows.assign(id=rows["id"] + f" {len(tables[name])}"))
    return model, {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def measure(path: Path, validation: bool = False) -> dict[str, Any]:
    model, tables = predictions(path, validation)
    task = model.task
    level = task.level(tables["before"])
    if validation:  # a person validates in several folds, and is scored in each
        scores = {name: task.pooled(table, level)[task.headline] for name, table in tables.items()}
    else:
        scores = {name: task.estimates(table, level)[task.headline] for name, table in tables.items()}
    for name, words in CONDITIONS.items():
        print(f"  {task.name_of(task.headline)} {show(scores[name], 3)}  {words}")
    cost = scores["before"]["value"] - scores["shifted"]["value"]
    won = scores["adapted"]["value"] - scores["shifted"]["value"]
    result: dict[str, Any] = scores | {"share_won_back": won / cost if cost > 0 else np.nan}
    print(f"  The shift costs {cost:.3f}, and adapting wins back {won:.3f}: a share of {result['share_won_back']:.2f}")
    if not validation:
        result["gain"] = task.difference(tables["adapted"], tables["shifted"], level, task.headline)
        print(f"  That gain, paired by person: {show(result['gain'], 3)}")
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    results = {path.name: measure(path, arguments.validation) for path in arguments.runs}
    arguments.output.write_text(json.dumps(without_nan(results)))
