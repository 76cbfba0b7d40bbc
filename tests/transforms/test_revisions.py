"""A step whose output changes must raise its `revision`, or the cache would go on giving the old output.

After raising one, or adding a step, record the outputs with: python -m tests.transforms.test_revisions
"""

import json
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pdnet.datasets.cache import READERS_REVISION
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.inference.synthetic import synthetic_recording
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.transforms.own_steps import OwnStep
from pdnet.transforms.steps import State, Step
from pdnet.transforms.tracks import Tracks
from tests.support import WALK, preprocessing, simulated_body, simulated_hand

RECORD = Path(__file__).with_name("revisions.json")
TRACKS = Tracks(joints=("pelvis", *WALK.joints[3:], "nose"), stretch_frames=32, tracked_only=True)
HOW = "python -m tests.transforms.test_revisions"


def numbers(*arrays, texts=()):
    """A few weighted sums. Unlike a digest, they bear another platform's rounding."""
    found = [zlib.crc32(repr(list(texts)).encode()) % 1000]
    for array in (np.asarray(array, float).ravel() for array in arrays if array is not None):
        weights = 1.5 + np.sin(np.arange(array.size) ** 1.5)
        found += [array.size, np.isnan(array) @ weights, np.nansum(abs(array) * weights), np.nansum(array * weights)]
    return [float(f"{number:.9g}") for number in found]


def output_of(step, options):
    """Every step gets a recording that no other has touched, so that a change shows in that step alone."""
    dimensions = getattr(options, "dimensions", 2)
    found = []
    for fps, mirror in ((25, 1), (59.94, -1)):
        pose = synthetic_recording((*options.joints, "other"), dimensions, fps, 8)
        points = pose.keypoints * [mirror, 1, 1][:dimensions]
        points[:, np.array(pose.joints) == "nose"] *= 1 if mirror > 0 else np.nan
        state = State(replace(pose, keypoints=points), size=250.0 if dimensions == 2 else 1.0)
        if type(step).__name__ == "CutWindows":
            state.pose = state.pose.select(options.joints)
            state.passes = np.array([[5, 90, 1], [100, 130, -1]])
        step.apply(state)
        arrays = (state.pose.keypoints, state.pose.confidence, state.size, state.start_s, state.passes)
        texts = [*state.repairs, *(doubt.reason for doubt in state.doubts)]
        found += numbers(*arrays, state.windows, state.window_start_s, state.direction, texts=texts)
    return found


@cache
def outputs():
    found = {}
    for options in (WALK, TRACKS, *map(preprocessing, ("sit_to_stand", "body3d", "hand", "hand3d"))):
        for step in options.pipeline().values():
            entry = found.setdefault(type(step).__name__, {"revision": step.revision, "output": []})
            entry["output"] += output_of(step, options)
    for features, pose in ((GaitFeatures(), simulated_body()), (TappingFeatures(), simulated_hand())):
        output = numbers(features.prepare(pose).values, texts=features.names)
        found[type(features).__name__] = {"revision": features.revision, "output": output}
    cohort = SimulatedWalks(people=2, passes=1)
    poses = [cohort.read(recording).keypoints for recording in cohort.recordings()]
    columns = prepare_samples(cohort, WALK).table.columns
    return found | {"READERS_REVISION": {"revision": READERS_REVISION, "output": numbers(*poses, texts=columns)}}


def is_same(now, before):
    return len(now["output"]) == len(before["output"]) and np.allclose(now["output"], before["output"], 1e-6, 1e-2)


def test_every_step_is_recorded():
    steps = {kind.__name__ for kind in Step.__subclasses__() if kind.__module__.startswith("pdnet.")}
    assert steps - {OwnStep.__name__} <= set(outputs()), "add settings that use the new step to `outputs`"
    assert set(outputs()) == set(json.loads(RECORD.read_text())), f"record it: {HOW}"


@pytest.mark.parametrize("name", json.loads(RECORD.read_text()))
def test_a_changed_output_has_a_new_revision(name):
    now, before = outputs()[name], json.loads(RECORD.read_text())[name]
    assert now["revision"] == before["revision"], f"record the new revision: {HOW}"
    assert is_same(now, before), f"the output of {name} has changed: raise its revision, then run {HOW}"


def test_a_steps_revision_raises_that_of_the_models_that_take_it(monkeypatch):
    before = WALK.revision, TRACKS.revision
    monkeypatch.setattr("pdnet.transforms.passes.FindPasses.revision", WALK.pipeline()["find_passes"].revision + 1)
    assert (WALK.revision, TRACKS.revision) == (before[0] + 1, before[1])


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    for name, now in outputs().items():
        if name not in record or now["revision"] > record[name]["revision"]:
            record[name] = now
        elif not is_same(now, record[name]):
            raise SystemExit(f"the output of {name} has changed: raise its revision first")
    RECORD.write_text("{\n" + ",\n".join(f' "{name}": {json.dumps(record[name])}' for name in outputs()) + "\n}\n")
