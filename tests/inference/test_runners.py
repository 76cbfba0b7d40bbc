"""Running stored models as the light install does. tests/test_light.py tests the install itself."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pdnet import PdnetError, errors, load_model
from pdnet.inference import runners
from pdnet.inference.export import export_onnx
from pdnet.inference.runners import MEMBER_GRAPH, member_runner
from pdnet.io.model_folder import ONNX, SHIPPED
from pdnet.models.base import Model
from pdnet.models.window_model import WindowModel
from tests.support import ROOT, SHIPPED_PREDICTORS, simulated_walk


@pytest.fixture
def go_light(monkeypatch):
    def switch():
        for module in (errors, runners):
            monkeypatch.setattr(module, "installed", lambda name: False)

    return switch


def gap_from_torch(name, members=None):
    """The stored graph's largest difference, on ordinary inputs, large ones, and ones that are mostly hidden."""
    model = Model.load(SHIPPED / name)
    ensemble, run = (
        replace(model, members=model.members[:members]).ensemble(),
        member_runner(SHIPPED / name, model.members[:members]),
    )
    batch = model.example_input(5)
    batch[1, ..., :2] *= 5
    if isinstance(model, WindowModel):
        batch[2, ..., -1] *= np.random.default_rng(0).random(batch.shape[1:-1]) < 0.4
        batch[3, ..., -1] = 0
    pairs = [pair for some in (batch, batch[:1]) for pair in zip(run(some), ensemble.run(some), strict=True)]
    assert all(found.shape == wanted.shape and found.dtype == wanted.dtype for found, wanted in pairs)
    return np.max([np.abs(found - wanted).max() for found, wanted in pairs])


@pytest.mark.parametrize("name", SHIPPED_PREDICTORS)
def test_shipped_graphs_are_current(name):
    assert gap_from_torch(name) < 2e-5, "run python -m scripts.ship_graphs"


def test_a_change_to_a_network_makes_its_graph_stale(monkeypatch):
    monkeypatch.setattr("pdnet.models.linear._LEAST_SEEN", 0.2)
    assert gap_from_torch("remap_sts_v2", members=1) > 1e-4


def test_a_graph_follows_its_folder_but_no_other_model(go_light):
    go_light()
    file = shutil.copytree(SHIPPED / "remap_sts_v2", Path("moved")) / "model.json"
    content = json.loads(file.read_text())
    file.write_text(json.dumps(content | {"seen": []}))
    assert load_model("moved").classes == ("0", "1", "2")
    content["model"]["preprocess"]["fps"] = 20.0
    file.write_text(json.dumps(content))
    with pytest.raises(PdnetError, match=r"member\.onnx: it was made for another model"):
        load_model("moved")
    Path("moved", MEMBER_GRAPH).write_bytes(b"damaged")
    with pytest.raises(PdnetError, match=r"member\.onnx: it is not an ONNX model"):
        load_model("moved")


def test_an_own_model_runs_from_its_current_export_alone(go_light):
    shipped, folder = Model.load(SHIPPED / "remap_sts_v2"), Path("run/model")
    for name, members in (("run/model", shipped.members[:1]), ("other", shipped.members[1:2])):
        replace(shipped, members=members).save(Path(name))
    export_onnx(Model.load(folder), folder / ONNX)
    pose = simulated_walk(passes=1).observed
    wanted = load_model("run").predict(pose).table.filter(like="p_")
    go_light()
    np.testing.assert_allclose(load_model("run").predict(pose).table.filter(like="p_"), wanted, atol=1e-4)
    with pytest.raises(PdnetError, match=r"has none: run `pdnet export run=.*other` with the full install$"):
        load_model("other")
    shutil.copy(folder / ONNX, "other")
    with pytest.raises(PdnetError, match="it is not an export of the model beside it"):
        load_model("other")


@pytest.mark.slow
def test_a_raw_export_in_place_of_the_plain_one_is_refused(go_light):
    shipped = Model.load(SHIPPED / "remap_sts_v2")
    replace(shipped, members=shipped.members[:1]).save(Path("own"))
    export_onnx(Model.load(Path("own")), Path("own", ONNX), raw=True)
    go_light()
    with pytest.raises(PdnetError, match="it is a raw export"):
        load_model("own")


def test_older_runs_are_told_what_to_do(go_light):
    go_light()
    with pytest.raises(PdnetError, match=r"does not say which weights it holds; .* or give this file"):
        load_model(ROOT / "tests/stored/v1_tasks/features")
    shutil.copytree(ROOT / "tests/stored/v1/svm/model", "svm", ignore=shutil.ignore_patterns("*.onnx"))
    with pytest.raises(PdnetError, match=r"has none: .* pip install '\./light\[classical\]'"):
        load_model("svm")
