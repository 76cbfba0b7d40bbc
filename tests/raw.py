"""A raw graph's preprocessing beside pdnet's own, and a way to run graphs in onnxruntime-web."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import yaml

from pdnet.errors import PdnetError
from pdnet.inference.raw_export import inputs_of
from pdnet.inference.synthetic import synthetic_recording
from pdnet.skeleton import PoseSequence
from pdnet.transforms.raw import recording_for, stretched_for, windows_of
from pdnet.transforms.steps import RawStatus
from pdnet.transforms.tracks import IMAGE, Tracks
from tests.support import ROOT, WALK, preprocessing, shell, simulated_body, simulated_hand, simulated_walk

TURN = Tracks(
    joints=(*yaml.safe_load((ROOT / "conf/preprocess/tracks.yaml").read_text())["joints"], "nose"), stretch_frames=32
)
OWN = {
    "joints": ("pelvis", "neck", "left_knee", "right_knee", "left_ankle", "right_ankle"),
    "edges": (
        ("pelvis", "neck"),
        *(("pelvis", f"{side}_knee") for side in ("left", "right")),
        *((f"{side}_knee", f"{side}_ankle") for side in ("left", "right")),
    ),
}
PIPELINES = {
    "walk": lambda: WALK,
    "turn": lambda: TURN,
    **{
        name: lambda name=name: preprocessing(name)
        for name in ("sit_to_stand", "clip", "frontal", "lifted", "hand", "hand3d", "body3d")
    },
    "passes in 3D": lambda: replace(preprocessing("body3d"), passes=True, repair_swaps=True),
    "feet, unsmoothed": lambda: replace(WALK, joints=(*WALK.joints, "left_heel", "right_heel"), smooth_s=0),
    "own": lambda: replace(preprocessing("frontal"), **OWN),
    "own in 3D": lambda: replace(
        preprocessing("body3d"), **OWN, up=("pelvis", "neck"), across=("left_knee", "right_knee")
    ),
}


class Twins:
    def __init__(self, options):
        self.options = options
        if isinstance(options, Tracks):
            self.recording, values = stretched_for(options)
            outputs = [values[0]]
        else:
            self.recording = recording_for(options)
            outputs = windows_of(self.recording, options)
        named = {str(index): (value, None) for index, value in enumerate([self.recording.status, *outputs])}
        self.graph = self.recording.graph.model(named).SerializeToString()
        self.session = onnxruntime.InferenceSession(self.graph)

    def inputs(self, pose):
        return inputs_of(pose.select(self.recording.pose.joints, allow_missing=True))

    def status(self, pose, **changes):
        return RawStatus(self.session.run(None, self.inputs(pose) | changes)[0])

    def compare(self, pose):
        """Its status, which may differ from pdnet's verdict only by calling a brief recording too short."""
        status, values, *direction = self.session.run(None, self.inputs(pose))
        try:
            wanted = self.options.prepare(pose)
        except PdnetError as error:
            assert status != RawStatus.OK, error
            return RawStatus(status)
        if status == RawStatus.TOO_SHORT:
            start, stop = (round(time_s * pose.fps) for time_s in getattr(self.options, "crop_s", None) or (0, 1e6))
            part = pose.frames(start, stop).select(self.recording.pose.joints, allow_missing=True)
            seen = ((part.confidence >= self.options.min_confidence).mean(axis=1) > 1 / 3).sum()
            assert seen < max(2, self.recording.shortest_s * pose.fps)
            return RawStatus.TOO_SHORT
        assert status == RawStatus.OK
        np.testing.assert_allclose(values, wanted.values if direction else wanted.values[..., IMAGE], 1e-5, 1e-4)
        if direction:
            np.testing.assert_array_equal(direction[0], wanted.direction)
        return RawStatus.OK

    def simulated(self, person):
        if getattr(self.options, "kind", None) == "hand":
            return simulated_hand(person, self.recording.dimensions)
        if self.recording.dimensions == 3:
            return simulated_body(person)
        walk = simulated_walk(person, passes=3).observed
        if all(map(walk.has, self.options.joints)):
            return walk
        return synthetic_recording(self.recording.pose.joints, 2, 30 + person, 10)


@cache
def twins(name):
    return Twins(PIPELINES[name]())


def damaged(pose, rng):
    """A part of it at another rate, turned and mirrored, with noise, gaps, unsure points and lost joints."""
    start = rng.integers(len(pose) // 2)
    pose = pose.frames(start, start + rng.choice([1, 2, 5, 20, 60, 150, 400, 400, 400]))
    points, confidence, axes = pose.keypoints.astype(float), pose.confidence.copy(), pose.keypoints.shape[2]
    points += rng.normal(0, 1e-3 * np.abs(np.nan_to_num(points)).max(), points.shape) * rng.random()
    points = points @ (np.linalg.qr(rng.normal(size=(3, 3)))[0] if axes == 3 else np.diag([rng.choice([-1, 1]), 1]))
    points[rng.random(confidence.shape) < rng.choice([0, 0.05, 0.5])] = np.nan
    confidence[rng.random(confidence.shape) < 0.03] = rng.choice([0.05, 0.1, np.nan])
    for _ in range(rng.integers(4)):
        gap = rng.integers(len(pose))
        points[gap : gap + rng.integers(60), rng.random(len(pose.joints)) < rng.choice([0.2, 1])] = np.nan
    points[:, rng.random(len(pose.joints)) < rng.choice([0, 0, 0, 0.1, 0.7])] = np.nan
    return PoseSequence(points, pose.joints, rng.choice([7, 15, 25, 29.97, 30, 50, 100]), pose.units, confidence)


_DRIVER = """
import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";
ort.env.wasm.numThreads = 1;
const results = [], values = (path) => new Float32Array(new Uint8Array(readFileSync(path)).buffer);
for (const [model, cases] of JSON.parse(readFileSync(process.argv[1], "utf8"))) {
  const session = await ort.InferenceSession.create(readFileSync(model), { executionProviders: ["wasm"] });
  for (const [stem, shape, fps] of cases) {
    const outputs = await session.run({
      keypoints: new ort.Tensor("float32", values(`${stem}.keypoints`), shape),
      confidence: new ort.Tensor("float32", values(`${stem}.confidence`), shape.slice(0, 2)),
      fps: new ort.Tensor("float64", [Number(fps)], []),
    });
    results.push(session.outputNames.map((name) => [outputs[name].dims, Array.from(outputs[name].data, Number)]));
  }
}
console.log(JSON.stringify(results));
"""


def in_wasm(node, jobs):
    """The outputs for each input of each (model, inputs), from the folder in which onnxruntime-web is installed."""
    listed = []
    for model, cases in jobs:
        listed.append((str(Path(model).absolute()), []))
        for number, inputs in enumerate(cases):
            stem = Path(f"case_{len(listed)}_{number}").absolute()
            for name in ("keypoints", "confidence"):
                inputs[name].tofile(f"{stem}.{name}")
            listed[-1][1].append((str(stem), inputs["keypoints"].shape, str(inputs["fps"])))
    Path("cases.json").write_text(json.dumps(listed))
    printed = shell("node", "--input-type=module", "-e", _DRIVER, Path("cases.json").absolute(), cwd=node)
    return [[np.array(data, float).reshape(shape) for shape, data in outputs] for outputs in json.loads(printed)]
