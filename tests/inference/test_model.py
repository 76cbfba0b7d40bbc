import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from pdnet import load_model
from pdnet.datasets.cache import load_samples
from pdnet.datasets.pairs import list_examples, network_input
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.errors import PdnetError
from pdnet.inference.export import export_onnx
from pdnet.io import write_keypoints
from pdnet.models.base import Model
from pdnet.models.modules import Ensemble
from tests.support import ROOT, TINY, WALK, document, pdnet, probabilities, refusal, shell, simulated_walk

pytestmark = pytest.mark.usefixtures("quick_reports")

NETWORKS = [f"model={path.stem}" for path in sorted(ROOT.glob("conf/model/siamese_*.yaml"))]
NETWORKS.remove("model=siamese_wrists")  # it reads no keypoints; tests/tasks/test_wrists.py checks its export
NETWORKS += [network.replace("siamese_", "") for network in NETWORKS]
NETWORKS += ["model.backbone.spatial=gcn", "model.backbone.spatial=gat", "model.fusion=concatenate"]


@pytest.mark.parametrize("choice", NETWORKS)
@pytest.mark.slow
def test_every_trained_network_matches_in_onnxruntime(choice, tmp_path):
    pdnet("train", *TINY, choice, "folds.protocol=fixed", "trainer.max_epochs=1", "output_dir=run")
    pdnet("export", "run=run")
    model, session = Model.load(tmp_path / "run"), onnxruntime.InferenceSession("run/model/model.onnx")
    samples = load_samples(SimulatedWalks(people=9, passes=2), WALK)
    windows = network_input(samples.windows, list_examples(samples, model.views), WALK)
    for size in (1, 3):
        expected = model.network(model.members[0])(torch.from_numpy(windows[:size])).softmax(1).detach()
        np.testing.assert_allclose(session.run(None, {"windows": windows[:size]})[0], expected, atol=1e-4, rtol=0)
    metadata = session.get_modelmeta().custom_metadata_map
    assert json.loads(metadata["classes"]) == ["healthy", "mild", "moderate_or_severe"]
    assert json.loads(metadata["layout"]) == list(WALK.joints)


def test_an_export_that_differs_is_not_written(tiny_run, tmp_path, monkeypatch):
    run = Ensemble.run
    monkeypatch.setattr(Ensemble, "run", lambda self, batch: [output + 1e-3 for output in run(self, batch)])
    with pytest.raises(PdnetError, match="differs from the stored model"):
        export_onnx(Model.load(tiny_run), tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_a_moved_model_predicts_the_same(tiny_run):
    write_keypoints("walk.npz", simulated_walk(seed=3).observed)
    shutil.copytree(tiny_run / "model", "moved (é), too")
    pdnet("predict", f"model={tiny_run}", "input=walk.npz", "output=a.csv")
    pdnet("predict", "model=moved (é), too", "input=walk.npz", "output=b.csv")
    assert probabilities("a.csv").equals(probabilities("b.csv"))
    assert probabilities("a.csv").sum(axis=1).tolist() == pytest.approx([1])


def test_predictions_hold_when_a_walk_is_moved_rescaled_or_at_another_rate(learned_run):
    for person in range(3):
        walk = simulated_walk(person, seed=3, fps=60, overlap=0).observed
        halved = replace(walk, keypoints=walk.keypoints[::2], confidence=walk.confidence[::2], fps=30)
        moved = replace(walk, keypoints=walk.keypoints * 0.4 + 300)
        for folder, sequence in {"same": walk, "moved": moved, "halved": halved}.items():
            write_keypoints(f"{folder}/{person}.npz", sequence)
    for folder in ("same", "moved", "halved"):
        pdnet("predict", f"model={learned_run}", f"input={folder}", f"output={folder}.csv")
    same = probabilities("same.csv")
    assert same["p_healthy"]["0"] - same["p_healthy"]["2"] > 0.3
    np.testing.assert_allclose(probabilities("moved.csv"), same, atol=1e-3)
    np.testing.assert_allclose(probabilities("halved.csv"), same, atol=0.1)


def test_a_layout_that_does_not_fit(tiny_run):
    write_keypoints("arm.npz", simulated_walk().observed.select(["left_wrist", "left_elbow"]))
    message = refusal("predict", f"model={tiny_run}", "input=arm.npz", "output=a.csv")
    assert "arm.npz: its layout (custom) lacks joints that this needs: nose" in message


@pytest.mark.parametrize("target", ["os.system", "this.s"])
def test_a_model_file_cannot_name_code_to_run(tiny_run, tmp_path, target, capsys):
    shutil.copytree(tiny_run / "model", "model")
    content = document("model/model.json")
    content["model"]["_target_"] = target
    (tmp_path / "model/model.json").write_text(json.dumps(content))
    with pytest.raises(PdnetError, match=r"is not a Model|not part of pdnet"):
        Model.load(tmp_path / "model")
    assert "Zen" not in capsys.readouterr().out


@pytest.mark.slow
def test_an_export_predicts_the_same_without_torch(tiny_run):
    write_keypoints("walk.npz", simulated_walk(seed=3).observed)
    pdnet("export", f"run={tiny_run}", "output=model.onnx")
    pdnet("predict", f"model={tiny_run}", "input=walk.npz", "output=a.csv")
    code = "import sys, pdnet.cli; pdnet.cli.main(); assert 'torch' not in sys.modules"
    shell(sys.executable, "-c", code, "predict", "model=model.onnx", "input=walk.npz", "output=b.csv")
    np.testing.assert_allclose(probabilities("b.csv"), probabilities("a.csv"), atol=1e-5)
    printed = shell(sys.executable, ROOT / "examples/predict.py", "model.onnx", "walk.npz").splitlines()
    Path("c.csv").write_text("\n".join(printed[1:3]))
    np.testing.assert_allclose(probabilities("c.csv"), probabilities("a.csv"), atol=1e-5)


def test_a_recording_unlike_the_training_ones_is_warned_of(tiny_run):
    walk, model = simulated_walk(1, seed=3).observed, load_model(tiny_run)
    assert "far outside" not in " ".join(model.predict(walk).notes["reason"])
    assert "far outside what the model was trained on: speed" in " ".join(
        model.predict(replace(walk, fps=120)).notes["reason"]
    )
