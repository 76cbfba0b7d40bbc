"""What `prepare` gives, run in onnxruntime and pooled as the manual says, is what `predict` answers."""

from dataclasses import replace

import numpy as np
import onnxruntime
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, read, write_keypoints
from pdnet.commands.predictor import Predictor
from pdnet.datasets.simulator.body import at_chair
from pdnet.datasets.simulator.examples import example_turn
from pdnet.inference.export import export_onnx
from tests.inference.test_events import TWO_RISES, filmed
from tests.support import ROOT, simulated_walk, write_koa

STORED = ROOT / "tests/stored"


def outputs(path, inputs):
    session = onnxruntime.InferenceSession(path)
    return session.run(None, {session.get_inputs()[0].name: inputs})[0]


def pooled(answers, prepared, by="id"):
    return pd.DataFrame(answers[prepared.table["row"]]).groupby(prepared.table[by]).mean()


def write_clips(turns=False):
    for person in range(2):
        pose = example_turn(person) if turns else simulated_walk(person, passes=2).observed
        write_keypoints(f"walks/{person}.npz", pose)
    return "walks"


@pytest.mark.parametrize("name", ["v1/svm", "v1_tasks/angles", "v1/stgcn", "v1_tasks/features"])
def test_each_kind_of_model_gets_its_answers_back(name, tmp_path):
    model = load_model(STORED / name)
    export_onnx(model.model, tmp_path / "model.onnx")
    source = STORED / "v1_tasks/features.csv" if name.endswith("features") else write_clips("angles" in name)
    prepared, expected = model.prepare(source), model.predict(source)
    found = pooled(outputs("model.onnx", prepared.inputs), prepared).loc[expected.table["id"]]
    assert len(found) > 1
    np.testing.assert_allclose(found, expected.table.filter(regex="^p_"), atol=1e-4)
    pd.testing.assert_frame_equal(prepared.notes, expected.notes)


def test_a_pair_of_two_recordings_counts_for_both(tiny_run, tmp_path):
    model = load_model(tiny_run)
    write_koa(tmp_path / "koa", people=3)
    prepared, expected = model.prepare("koa"), model.predict("koa").table
    assert prepared.inputs.shape[1:] == model.model.input_shape
    assert (prepared.table.groupby("row")["id"].nunique() == 2).all()
    found = pooled(model.run(prepared.inputs)[0], prepared).loc[expected["id"]]
    np.testing.assert_allclose(found, expected.filter(like="p_"), atol=1e-5)


def test_a_lifter_gets_a_window_for_each_frame_within_its_own_recording():
    model, given = load_model(STORED / "v1_tasks/lifting"), []

    def spy(batch):
        given.append(batch)
        return model.run(batch)

    ids = Predictor(model.model, spy).predict(write_clips()).table["id"]
    prepared = model.prepare("walks")
    np.testing.assert_array_equal(prepared.inputs, np.concatenate(given))
    assert list(prepared.table["id"].unique()) == list(ids) and prepared.inputs.shape[1] > 1


def test_events_keep_their_times():
    model, pose = load_model("remap_sts_v2"), filmed(at_chair(17, TWO_RISES))
    prepared, expected = model.prepare(pose, find_events=True), model.predict(pose, find_events=True).table
    pd.testing.assert_frame_equal(
        prepared.table.drop(columns="row"), expected[["id", "event", "start_s", "end_s", "doubts"]]
    )
    found = pooled(model.run(prepared.inputs)[0], prepared, "event")
    np.testing.assert_allclose(found, expected.filter(like="p_"), atol=1e-5)


def test_nobody_and_an_unknown_keyword_are_refused():
    model, pose = load_model(STORED / "v1/stgcn"), read(STORED / "v1/walk.npz")
    with pytest.raises(PdnetError):
        model.prepare(replace(pose, confidence=0 * pose.confidence))
    with pytest.raises(PdnetError, match="fsp"):
        model.prepare(pose, fsp=30)
