"""Raw exports of whole models, and the examples that run them."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch

from pdnet import load_model
from pdnet.datasets.remap_sts import RemapSitToStand
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.simulator.examples import example_rise
from pdnet.errors import PdnetError
from pdnet.inference.export import export_onnx
from pdnet.inference.raw_export import RawExport, inputs_of, plan_for
from pdnet.io import write_keypoints
from pdnet.io.documents import without_nan
from pdnet.models.base import Model
from pdnet.models.lifter_model import shape_of_lifter
from pdnet.settings import to_plain
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression
from pdnet.transforms.base import pose_of
from pdnet.transforms.gaps import hide
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.steps import RawStatus
from tests.raw import PIPELINES, damaged, in_wasm, twins
from tests.support import (
    ROOT,
    WALK,
    document,
    pdnet,
    preprocessing,
    refusal,
    shell,
    simulated_walk,
    table,
    window_model,
)

pytestmark = pytest.mark.usefixtures("quick_reports")

STORED = ROOT / "tests/stored"
ALL_CLIPS = "PDNET_ALL_CLIPS" in os.environ
ALONE = (
    "import runpy, sys; sys.modules.update(dict.fromkeys(['pdnet', 'torch', 'onnx', 'pandas', 'scipy']));"
    "sys.argv.pop(0); runpy.run_path(sys.argv[0])"
)


def untrained(task=None, preprocess=WALK, members=3, aggregate="mean", **changes):
    """Random members, which disagree with each other and between windows."""
    model = window_model(task or Classification(("a", "b", "c"), False, aggregate), preprocess, **changes)
    torch.manual_seed(0)
    states = [model.new_network().state_dict() for _ in range(members)]
    weights = [{name: (x * (30 if name == "head.1.weight" else 1)).numpy() for name, x in s.items()} for s in states]
    return replace(model, members=weights, cohort=Model.read(STORED / "v1/stgcn").cohort)


class Opened:
    def __init__(self, path):
        self.session = onnxruntime.InferenceSession(path)
        self.about = {key: json.loads(text) for key, text in self.session.get_modelmeta().custom_metadata_map.items()}

    def inputs(self, pose):
        return inputs_of(pose.select(self.about["layout"], allow_missing=True))

    def run(self, inputs):
        return dict(
            zip([each.name for each in self.session.get_outputs()], self.session.run(None, inputs), strict=True)
        )

    def gap(self, answer, row):
        """From a row of `predict`, whose prediction it must share."""
        if "probabilities" not in answer:
            return abs(answer["prediction"] - row["prediction"])
        if "expected_deg" in answer:
            assert answer["prediction"] == row["prediction"]
            assert answer["expected_deg"] == pytest.approx(row["expected_deg"], abs=1e-2)
        else:
            assert self.about["classes"][int(answer["prediction"])] == str(row["prediction"])
        return np.abs(answer["probabilities"] - row[[f"p_{name}" for name in self.about["classes"]]]).max()


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    untrained().save(folder)
    pdnet("export", f"run={folder}", "raw=true")
    return folder / "raw.onnx"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    if not shutil.which("npm"):
        pytest.skip("needs Node and npm")
    folder = tmp_path_factory.mktemp("node")
    for name in ("package.json", "predict.js"):
        shutil.copy(ROOT / "examples/node" / name, folder)
    shell("npm", "install", "--no-audit", "--no-fund", "--ignore-scripts", cwd=folder)
    yield folder
    shutil.rmtree(folder)


def without_midpoints():
    return simulated_walk(1, seed=3).observed.to_layout("coco17", allow_missing=True)


def assert_stops(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and not done.stdout and "the recording has no " in done.stderr


@pytest.mark.slow
def test_the_python_example_needs_onnxruntime_and_numpy_alone(exported):
    write_keypoints("walk.npz", without_midpoints())
    answer = json.loads(shell(sys.executable, "-c", ALONE, ROOT / "examples/raw_onnx.py", exported, "walk.npz"))
    assert Opened(exported).gap(answer, load_model(exported.parent).predict("walk.npz").table.iloc[0]) < 1e-4
    write_keypoints("legs.npz", without_midpoints().select([j for j in WALK.joints if j.endswith(("hip", "knee"))]))
    assert_stops(sys.executable, ROOT / "examples/raw_onnx.py", exported, "legs.npz")


def test_an_unusable_recording_gets_a_status_and_nan(exported):
    graph, walk = Opened(exported), simulated_walk().observed
    for pose, status in {walk.frames(0, 0): "too_short", walk.frames(0, 30): "no_pass"}.items():
        answer = graph.run(graph.inputs(pose))
        assert graph.about["statuses"][answer.pop("status")] == status
        assert len(answer) == 2 and all(np.isnan(value).all() for value in answer.values())


def test_what_shows_no_whole_rise_gets_no_answer():
    raw = RawExport.of(Model.read(Path("remap_sts_v2")))
    status = raw.plan.recording.graph.model({"status": (raw.plan.recording.status, ())})
    graph, pose = Opened(status.SerializeToString()), example_rise(1).select(raw.joints)
    frames, joints, points = np.arange(len(pose))[:, None], np.array(raw.joints), pose.keypoints
    cases = [
        (pose, RawStatus.OK),
        (pose.frames(0, round(2.4 * pose.fps)), RawStatus.TOO_SHORT),
        (hide(pose, frames > 2.2 * pose.fps), RawStatus.TOO_SHORT),
        (hide(pose, (frames != round(3 * pose.fps)) & (joints != "nose")), RawStatus.TOO_SHORT),
        (replace(pose, keypoints=points[[60] * len(pose)]), RawStatus.NO_MOVEMENT),
        (replace(pose, keypoints=np.random.default_rng(0).uniform(0, 500, points.shape)), RawStatus.NOISE),
    ]
    assert [graph.run(inputs_of(each))["status"] for each, _ in cases] == [wanted for _, wanted in cases]


def test_a_network_that_overflows_gives_no_class():
    model = untrained(members=1)
    model.members[0]["head.1.bias"][:] = np.inf
    graph = plan_for(model).around(model.to_onnx())
    opened = Opened(graph.SerializeToString())
    answer = opened.run(inputs_of(simulated_walk().observed.select(WALK.joints)))
    assert answer["status"] == RawStatus.NOT_FINITE and np.isnan(answer["prediction"])


def test_the_file_is_valid_and_describes_itself(exported):
    onnx.checker.check_model(exported, full_check=True)
    about = Opened(exported).about
    assert about["raw"] is True and about["layout"] == list(WALK.joints)
    assert about["weights"] == Model.read(exported.parent).identity()
    manual = (ROOT / "docs/onnx.md").read_text()
    assert all(f"| {number} | `{name}` |" in manual for number, name in enumerate(about["statuses"]))


@pytest.mark.parametrize("model", ["raw", "v1/stgcn", pytest.param("v1/svm", marks=pytest.mark.slow)])
def test_every_export_comes_with_an_example(model, exported):
    path = exported if model == "raw" else Path("m.onnx")
    if model != "raw":
        pdnet("export", f"run={STORED / model}", f"output={path}", "training_rows=true")
    example = document(path.with_suffix(".example.json"))
    inputs, wanted = (
        {name: np.array(x["data"], x["type"]).reshape(x["shape"]) for name, x in example[part].items()}
        for part in ("inputs", "outputs")
    )
    found = Opened(path).run(inputs)
    assert found.keys() == wanted.keys()
    for name, value in found.items():
        np.testing.assert_allclose(value, wanted[name], atol=example["tolerance"], equal_nan=False, strict=True)


def test_a_graph_whose_preprocessing_differs_is_not_written(monkeypatch, tmp_path):
    """Even if the network gives one answer to everything."""
    model = untrained(members=1)
    model.members[0]["head.1.weight"][:] = 0
    monkeypatch.setattr("pdnet.transforms.sides.RepairLegSwaps.add_to_graph", lambda step, state: None)
    with pytest.raises(PdnetError, match="differs from the stored model"):
        export_onnx(model, tmp_path / "raw.onnx", raw=True)
    assert not list(tmp_path.iterdir())


def test_what_cannot_go_into_a_graph_is_refused_by_name(tmp_path):
    for run, step in {"v1/svm": "GaitFeatures cannot", "v1_tasks/lifting": "lifting and the measuring"}.items():
        assert step in refusal("export", f"run={STORED / run}", "raw=true", "output=raw.onnx")

    class Mine(Preprocessing):
        pass

    with pytest.raises(PdnetError, match="Mine, a preprocessing class of your own"):
        export_onnx(untrained(preprocess=Mine(**to_plain(WALK)), members=1), tmp_path / "raw.onnx", raw=True)
    assert not list(tmp_path.iterdir())


MODELS = {
    "votes": lambda: untrained(aggregate="vote", siamese=False),
    "concatenated": lambda: untrained(fusion="concatenate"),
    "mirrored regression": lambda: untrained(Regression(), preprocessing("frontal")),
    "lifted": lambda: untrained(
        preprocess=preprocessing("lifted"),
        members=1,
        lifter=shape_of_lifter(Path("simulated_lifter_v2"), preprocessing("lifted")),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_raw_export_answers_as_predict_does(name, tmp_path):
    MODELS[name]().save(tmp_path)
    pdnet("export", "run=.", "raw=true")
    graph, stored = Opened("raw.onnx"), load_model(tmp_path)
    for person in range(3):
        walk = simulated_walk(person, passes=3)
        for pose in (walk.observed, *(walk.observed.frames(part.start, part.stop) for part in walk.passes[:2])):
            assert graph.gap(graph.run(graph.inputs(pose)), stored.predict(pose).table.iloc[0]) < 1e-4


@pytest.mark.slow
def test_the_node_example_runs_in_wasm(exported, node):
    pose = without_midpoints()
    recording = {name: value.tolist() for name, value in inputs_of(pose).items()} | {"joints": pose.joints}
    Path("walk.json").write_text(json.dumps(without_nan(recording)))
    answer = json.loads(shell("node", node / "predict.js", exported, "walk.json"))
    assert Opened(exported).gap(answer, load_model(exported.parent).predict(pose).table.iloc[0]) < 1e-4
    wanted = document(exported.with_suffix(".example.json"))["outputs"]["probabilities"]["data"]
    assert json.loads(shell("node", node / "predict.js", exported))["probabilities"] == pytest.approx(wanted, abs=1e-4)
    Path("renamed.json").write_text(Path("walk.json").read_text().replace("left_knee", "leftKnee"))
    assert_stops("node", node / "predict.js", exported, "renamed.json")


@pytest.mark.slow
def test_every_step_runs_in_wasm(node):
    jobs, wanted, rng = [], [], np.random.default_rng(1)
    for name in PIPELINES:
        pair = twins(name)
        Path(f"{name}.onnx").write_bytes(pair.graph)
        pose = pair.simulated(0)
        cases = [pair.inputs(each) for each in (pose, damaged(pose, rng), pose.frames(0, 0))]
        jobs.append((f"{name}.onnx", [*cases, cases[0] | {"fps": np.array(np.nan)}]))
        wanted += [pair.session.run(None, inputs) for inputs in jobs[-1][1]]
    for (status, *found), (expected, *values) in zip(in_wasm(node, jobs), wanted, strict=True):
        assert status == expected
        for ours, theirs in zip(found, values, strict=True) if status == RawStatus.OK else ():
            np.testing.assert_allclose(ours, theirs, 1e-5, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["remap_sts_v2", "remap_turns_v2"])
def test_real_remap_clips_match_predict(name, real_data, node, tmp_path):
    """Two members on 30 clips, or with PDNET_ALL_CLIPS the whole shipped model on every clip."""
    model = Model.load(Path(name))
    (model if ALL_CLIPS else replace(model, members=model.members[:2])).save(tmp_path / "model")
    kind = RemapTurns if "turns" in name else RemapSitToStand
    cohort = kind(root=real_data / "remap", **model.reader_settings)
    clips = cohort.recordings(labelled=False)
    clips = clips if ALL_CLIPS else clips[:: len(clips) // 30]
    source = cohort.root if ALL_CLIPS else tmp_path / "clips"
    for clip in [] if ALL_CLIPS else clips:
        copy = source / clip.path.relative_to(cohort.root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(clip.path, copy)
    pdnet("export", "run=model", "raw=true")
    pdnet("predict", "model=model", f"input={source}", "output=predictions.csv")

    graph, rows = Opened("model/raw.onnx"), table("predictions.csv").set_index("id")
    # Only `predict` has a lifter, to tell a turn that is too large.
    too_large = set(rows.index[rows["doubts"].astype(str).str.contains("turns much further")])
    # The graph must refuse the other blank rows, and those whose rise `predict` found at another time.
    rows = rows[rows["prediction"].notna() & ~rows["doubts"].astype(str).str.contains("is read from there")]
    rows = rows if "turns" in name else rows.astype({"prediction": int}).astype({"prediction": str})
    cases = [graph.inputs(pose_of(cohort.read(clip))) for clip in clips]
    least_frames = graph.about["until_s"] * cases[0]["fps"]
    native = list(map(graph.run, cases))
    wasm = [dict(zip(native[0], found, strict=True)) for found in in_wasm(node, [("model/raw.onnx", cases)])]
    for runtime, answers in {"onnxruntime": native, "wasm": wasm}.items():
        answered = {clip.id: answer for clip, answer in zip(clips, answers, strict=True) if not answer["status"]}
        answered = {clip: answer for clip, answer in answered.items() if clip not in too_large}
        brief = {clip.id for clip, case in zip(clips, cases, strict=True) if len(case["keypoints"]) < least_frames}
        assert set(answered) == set(rows.index) - brief
        largest = max(graph.gap(answer, rows.loc[clip]) for clip, answer in answered.items())
        print(f"{name}, {runtime}: {len(answered)} of {len(clips)} clips answered, differing by {largest:.1e} at most")
        assert largest < 1e-3
