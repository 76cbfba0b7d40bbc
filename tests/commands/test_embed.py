"""`pdnet embed`, `Predictor.embed`, and the embeddings in a run's report."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from pdnet import PdnetError, load_model, write_keypoints
from pdnet.commands.run_embeddings import write_run_embeddings
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.pads import Pads
from pdnet.datasets.pairs import mirror
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.io.npz import read_npz
from pdnet.models.base import Model
from pdnet.models.embedding import embeddings
from pdnet.models.modules import weights_of
from pdnet.models.wrist_model import WristModel
from pdnet.tasks.classification import Classification
from pdnet.training.run import RunFolder
from pdnet.transforms.wrists import WristSignals
from tests.support import ROOT, pdnet, refusal, simulated_walk, table
from tests.wrists import write_pads

pytestmark = pytest.mark.usefixtures("quick_reports")


def write_cohort(folder, people):
    """Two sites, of which B films from another angle."""
    folder.mkdir(exist_ok=True)
    for n in people:
        write_keypoints(folder / f"w{n}.npz", simulated_walk(n, passes=2, camera_azimuth_deg=20 * (n % 2)).observed)
    rows = [(f"w{n}.npz", f"P{n}", n // 2 % 2, "AB"[n % 2]) for n in people]
    pd.DataFrame(rows, columns=["path", "subject", "label", "site"]).to_csv(folder / "m.csv", index=False)
    return folder / "m.csv"


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("embedded"), range(12))


@pytest.fixture
def run(trained, manifest):
    small = ("model=siamese_mlp", "model.backbone.hidden=[8]", "trainer.max_epochs=1", "explain=none")
    folds = ("folds=leave_one_site_out", "folds.inner_k=3", "folds.members=1")
    return RunFolder(trained("embedded", "data=manifest", f"data.manifest={manifest}", *small, *folds))


def people_by_network(folder):
    stored = read_npz(folder / "held_out_embeddings.npz")
    people = pd.Series([name.replace("w", "P") for name in stored["ids"]])
    return people.groupby(stored["networks"]).agg(set).to_dict()


def test_a_recording_gets_the_mean_of_its_own_windows_features(run, manifest):
    predictor = load_model(run.path)
    model = predictor.model
    samples = prepare_samples(Manifest(manifest=manifest), model.preprocess)
    network = model.network(model.members[1])
    own = samples.windows[samples.sample == 0]
    windows = torch.tensor(np.concatenate([own, mirror(own, model.preprocess)]))
    expected = network.embed(torch.stack([windows, torch.zeros_like(windows)], dim=1))[:, 0].mean(dim=0)
    together = predictor.embed(manifest, member=1)
    assert together.ids[0] == "w0" and len(windows) > 1
    np.testing.assert_allclose(together.embeddings[0], expected.detach(), atol=1e-5)
    alone = predictor.embed(manifest.parent / "w0.npz", member=1)
    np.testing.assert_array_equal(alone.embeddings, together.embeddings[:1])
    assert not np.allclose(predictor.embed(manifest.parent / "w0.npz").embeddings, alone.embeddings)


def test_the_heads_of_turn_and_wrist_networks_give_their_outputs_from_the_embeddings():
    turns = Model.load(Path("remap_turns_v2"))
    samples = prepare_samples(SimulatedMotion(people=2, clips_each=1, turns=True), turns.preprocess)
    network = turns.network(turns.members[0])
    vectors = torch.tensor(embeddings(turns, samples))
    outputs = network.head(vectors[:, :-3]) + network.direct(vectors[:, -3:] - 2)
    torch.testing.assert_close(outputs, network(torch.tensor(turns.clips(samples))), atol=1e-4, rtol=1e-4)

    signals = WristSignals(tasks=("Relaxed1", "StretchHold"), sensors=("gyroscope",))
    wrists = WristModel(task=Classification(classes=("a", "b")), preprocess=signals, width=4, dropout=0.5)
    network = wrists.new_network().eval()
    torch.nn.init.normal_(network.heads, generator=torch.Generator().manual_seed(0))
    samples = prepare_samples(Pads(root=write_pads("pads", people=2)), signals)
    vectors = torch.tensor(embeddings(replace(wrists, members=[weights_of(network)]), samples))
    outputs = vectors @ network.heads.flatten(0, 1) / network.heads.shape[1] ** 0.5 / 2
    torch.testing.assert_close(outputs, network(torch.tensor(samples.windows)), atol=1e-3, rtol=1e-4)


@pytest.mark.slow
def test_the_command_writes_arrays_notes_and_a_page_without_training_people(run, manifest, capsys):
    shutil.copytree(manifest.parent, "in")
    walk = simulated_walk(50, passes=2).observed
    write_keypoints("in/flipped.npz", replace(walk, keypoints=walk.keypoints * [1, -1]))
    with Path("in/m.csv").open("a") as file:
        file.write("flipped.npz,P50,0,<b>C\nlost.npz,P51,0,A\n")
    pdnet("embed", f"model={run.path}", "input=in/m.csv", "output=out.npz")
    assert "12 embedding(s) of 8 features from member 0" in capsys.readouterr().out
    with np.load("out.npz", allow_pickle=False) as found:
        is_blank = np.isnan(found["embeddings"]).any(axis=1)
        assert list(found["ids"][is_blank]) == ["flipped"] and found["doubts"][is_blank][0]
    assert table("out.notes.csv").query("action == 'skipped'")["id"].tolist() == ["lost"]
    assert "Of the 13 people, 6 are left out" in Path("out.html").read_text()
    assert "is an input" in refusal("embed", f"model={run.path}", "input=in", "output=in/w0.npz", "overwrite=true")
    pdnet("embed", f"model={run.path}", "input=in/w0.npz", "output=out.npz")
    assert not Path("out.html").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["model=simulated_lifter_v2"], "a pose for each frame"),
        ([f"model={ROOT}/tests/stored/v2/turn/model/model.onnx"], "ONNX export"),
        (["model=remap_turns_v2", "member=99"], "member=99 does not exist"),
        (["model=remap_turns_v2", "output=out.csv"], "must end in .npz"),
    ],
)
def test_what_has_no_embeddings_is_refused(settings, message):
    assert message in refusal("embed", "input=absent", "output=out.npz", *settings)


def test_a_classical_model_has_no_embeddings():
    with pytest.raises(PdnetError, match="is no network"):
        load_model(ROOT / "tests/stored/v2/ridge").embed("absent")


def test_a_report_shows_each_network_only_people_it_never_trained_on(run):
    expected = {f"Fold {fold.index}": {*fold.test, *fold.splits[0].validation} for fold in run.folds()}
    assert people_by_network(run.path) == expected
    assert "validation people are added" in run.report.read_text()
    assert "tells the site from the embeddings" in run.report.read_text()


def test_one_encoder_shows_everybody_and_a_source_keeps_its_people_out(run, manifest, caplog):
    copy = RunFolder(shutil.copytree(run.path, Path("copy")))
    model = Model.load(copy.path)
    samples = prepare_samples(Manifest(manifest=manifest), model.preprocess)
    first, second = model.members
    frozen = first | {name: value for name, value in second.items() if name.startswith(("head.", "linear."))}
    write_run_embeddings(copy, replace(model, members=[first, frozen]), samples, ())
    assert people_by_network(copy.path) == {"": set(samples.table["subject"])}

    write_run_embeddings(copy, model, samples, [run.path])  # its networks trained on the validation people
    assert people_by_network(copy.path) == {f"Fold {fold.index}": set(fold.test) for fold in run.folds()}

    write_run_embeddings(copy, replace(model, members=[{}, {}]), samples, ())
    assert "shows no embeddings" in caplog.text and not (copy.path / "held_out_embeddings.npz").exists()


@pytest.mark.slow
def test_an_evaluation_shows_new_people_in_one_space(run):
    other = write_cohort(Path("other"), range(20, 26))
    pdnet("evaluate", f"run={run.path}", "data=manifest", f"data.manifest={other}", "output_dir=scored")
    assert people_by_network(Path("scored")) == {"": {f"P{n}" for n in range(20, 26)}}
    assert "(6 people; sites A" in Path("scored/report.html").read_text()
