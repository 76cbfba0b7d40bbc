"""`pdnet adapt`, on the stored runs and on simulated sites whose shift is known."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.linear_model import Ridge

import pdnet
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.inference.inputs import open_for
from pdnet.models.adaptation import decoded, fit_line, fit_logit_offset
from pdnet.models.base import Model
from pdnet.models.member_outputs import MemberOutputs
from pdnet.models.site_heads import Change, head_class
from pdnet.training.run import RunFolder
from pdnet.transforms.read_options import ReadOptions
from tests.stored.test_format2 import STORED, WRISTS, copy_run
from tests.support import document, refusal, simulated_walk
from tests.support import pdnet as command
from tests.wrists import wrist_signals

pytestmark = pytest.mark.usefixtures("quick_reports")

FEATURES = ["arm_swing", "arm_speed", "leg_swing", "leg_speed"]
RIDGE = STORED / "ridge"


def site_table(people=10, shift=0.0, name="site.csv", label=None, seed=0):
    """New people who are spread as the stored ones are. `label` makes the labels from the rows before the shift."""
    trained = pd.read_csv(STORED / "scores.csv")[FEATURES]
    noise = np.random.default_rng(seed).normal(size=(people, len(FEATURES)))
    rows = trained.mean() + trained.std() * pd.DataFrame(noise - noise.mean(axis=0), columns=FEATURES)
    rows = rows.assign(subject=[f"visitor{index}" for index in range(people)])
    rows.to_csv("unshifted.csv", index=False)
    labels = {} if label is None else {"label": label(answers(RIDGE, "unshifted.csv").to_numpy())}
    rows[FEATURES] += shift * trained.std()
    rows.assign(**labels).to_csv(name, index=False)
    return rows.assign(**labels)


def answers(model, source, column="prediction", **options):
    return pdnet.load_model(model).predict(source, **options).table[column]


def adapt(model, source="site.csv", output="adapted", **settings):
    return pdnet.adapt(model=model, input=source, output=output, **settings)


def refused(model, *settings):
    return refusal("adapt", f"model={model}", "input=site.csv", "output=adapted", *settings)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def samples_for(name, model):
    if name in ("siamese", "regression"):
        cohort = InMemory(sources={str(n): simulated_walk(n, passes=2, seed=7).observed for n in range(2)})
    elif name == "turn":
        cohort = SimulatedMotion(people=2, clips_each=1, turns=True, seed=7)
    elif name == "wrists":
        Path("wrists").mkdir()
        wrist_signals(1, **WRISTS).tofile("wrists/001_ml.bin")
        wrist_signals(2, **WRISTS | {"tasks": WRISTS["tasks"][:1]}).tofile("wrists/002_ml.bin")
        cohort = open_for(model, Path("wrists"), ReadOptions())
    else:
        cohort = open_for(model, STORED / "rows.csv", ReadOptions())
    return prepare_samples(cohort, model.preprocess, labelled=False)


@pytest.mark.parametrize("name", ["siamese", "regression", "turn", "wrists", "ridge", "components", "forest"])
def test_the_stored_weights_give_what_the_cross_validation_scored(name):
    model = Model.load(STORED / name)
    samples = samples_for(name, model)
    head = head_class(model)(model, samples)
    rng = np.random.default_rng(0)
    shape = model.members[0]["mean"].shape if name in ("ridge", "components", "forest") else None
    shift = rng.normal(size=shape or (len(model.members), model.task.outputs))
    change = Change(shift, 1.0 if model.classes else 1.7, rng.normal(size=model.task.outputs))
    scored = decoded(model.task, head.outputs(shift).moved(change.offset, change.slope))
    pd.testing.assert_frame_equal(head.changed(change).predict(samples), scored, atol=1e-4)
    assert not np.allclose(model.predict(samples).select_dtypes(float), scored.select_dtypes(float), atol=1e-3)


def test_a_network_stores_its_mean_output_with_each_person_counting_once():
    model = Model.load(STORED / "regression")
    walks = {str(n): simulated_walk(n, passes=1, seed=7).observed for n in range(3)}
    samples = prepare_samples(InMemory(sources=walks), model.preprocess, labelled=False)
    samples = replace(samples, table=samples.table.assign(subject=["a", "a", "b"]))
    each = model.predict(samples)["prediction"]
    state = torch.get_rng_state()
    model.trained(model.members, samples).save(Path("model"))
    assert torch.equal(state, torch.get_rng_state())
    assert Model.load(Path("model")).centres == ((pytest.approx(each @ [0.25, 0.25, 0.5], rel=1e-5),),)


def test_the_fits_are_the_penalised_ones_that_they_say():
    rng = np.random.default_rng(0)
    logits, labels = rng.normal(size=(12, 2, 3)), rng.integers(3, size=6)
    weights = rng.uniform(0.5, 1.5, 6)

    def loss(offset):
        means = softmax(logits + offset, axis=2).reshape(6, 4, 3).mean(axis=1)
        return offset @ offset / 8 - weights @ np.log(means[range(6), labels])

    found = fit_logit_offset(MemberOutputs(logits, np.repeat(range(6), 2), np.ones(12)), labels, weights)
    np.testing.assert_allclose(found, minimize(loss, np.zeros(3)).x, atol=1e-3)

    x = rng.normal(size=10)
    y = 3 + 2 * x + rng.normal(size=10)
    ridge = Ridge(alpha=np.var(y - x) / 0.5**2).fit(x[:, None], y - x)
    assert fit_line(x, y, np.ones(10), with_slope=True)[0] == pytest.approx(1 + ridge.coef_[0])
    assert fit_line(x, -x, np.ones(10), with_slope=True)[0] > 0


def test_recentring_undoes_a_shift_of_the_features_and_says_what_it_assumes(capsys):
    site_table(shift=8)  # beyond where the scaler clips, so that no offset could undo it
    stored = Model.load(RIDGE)
    cohort = open_for(stored, STORED / "scores.csv", ReadOptions())
    stored.trained(stored.members, prepare_samples(cohort, stored.preprocess, labelled=False)).save(Path("source"))
    before = contents("source")
    command("adapt", "model=source", "input=site.csv", "output=adapted")
    assert "clinic of severe patients" in capsys.readouterr().out
    moved = shutil.move("adapted", "elsewhere")
    assert "clinic of severe patients" in Path(moved, "README.md").read_text()
    np.testing.assert_allclose(answers(moved, "site.csv"), answers(RIDGE, "unshifted.csv"), atol=0.2)
    assert answers("source", "site.csv", "doubts").str.contains("far outside").all()
    assert (answers(moved, "site.csv", "doubts") == "").all()
    assert pdnet.load_model(moved).predict("site.csv").notes.empty  # their labels did not train it
    assert len(Model.load(Path(moved)).pretrained_on) == 10
    with pytest.raises(pdnet.PdnetError, match="adapted with no labels"):
        answers(moved, "site.csv", coverage=0.8)
    assert "adapted already" in refused(moved)
    assert contents("source") == before


def test_a_stated_mix_replaces_that_of_training():
    site_table(shift=1)
    assert answers(adapt(RIDGE, mean_label=41).path, "site.csv").mean() == pytest.approx(41, abs=1e-3)
    command("adapt", f"model={STORED / 'components'}", "input=site.csv", "output=mix", "shares={0:1,1:4}")
    assert answers("mix", "site.csv", "p_1").mean() == pytest.approx(0.8, abs=1e-3)


def test_ten_labels_tell_a_severe_clinic_from_a_shifted_one_and_give_it_its_own_intervals():
    rng = np.random.default_rng(1)
    rows = site_table(14, shift=8, label=lambda unshifted: 20 + unshifted + rng.normal(0, 0.3, 14))
    rows.assign(label=rows["label"].where(rows.index < 10)).to_csv("site.csv", index=False)
    adapted = adapt(RIDGE)
    metrics = adapted.metrics
    assert (metrics["adaptation"]["people"], metrics["adaptation"]["labelled_people"]) == (14, 10)
    assert metrics["subject"]["mae"]["value"] < 1.2
    assert metrics["baselines"]["recentred"]["subject"]["mae"]["value"] == pytest.approx(20, abs=1)
    assert all(metrics["baselines"][name]["model_clearly_better"] for name in ("unadapted", "recentred"))
    assert adapted.predictions["fold"].nunique() == 10

    found = pdnet.load_model(adapted.path).predict("site.csv", coverage=0.9).table
    assert (found["prediction"] - rows["label"])[10:].abs().max() < 1.5
    worst = (adapted.predictions["prediction"] - adapted.predictions["target"]).abs().max()
    np.testing.assert_allclose(found["high"] - found["prediction"], worst, rtol=1e-3)
    for name in ("model.json", "README.md", "weights.safetensors"):
        content = (adapted.path / name).read_bytes()
        assert not any(text.encode() in content for text in ("visitor", "site.csv", str(STORED), str(Path.cwd())))


def test_nobody_s_label_reaches_their_own_prediction_and_noise_gains_nothing():
    rows = site_table(8, shift=1, label=lambda _: np.random.default_rng(2).normal(25, 5, 8))
    first = adapt(RIDGE, output="first")
    assert not first.metrics["baselines"]["mean"]["model_clearly_better"]
    rows.loc[0, "label"] += 100
    rows.to_csv("site.csv", index=False)
    ours, theirs = (each.predictions.set_index("subject")["prediction"] for each in (first, adapt(RIDGE)))
    assert ours["visitor0"] == theirs["visitor0"]
    assert (ours != theirs).sum() >= 6


def test_people_who_trained_the_model_are_no_test():
    trained = pd.read_csv(STORED / "features.csv")
    new = site_table(6).assign(label=[0, 1] * 3)
    by_name = new[:1].assign(subject="simulated3", arm_swing=0.123)
    pd.concat([new, trained[:1].assign(subject="renamed"), by_name]).to_csv("site.csv", index=False)
    adapted = adapt(STORED / "components")
    assert set(adapted.predictions["subject"]) == set(new["subject"])
    assert "2 of the site's people trained the model" in str(adapted)


def test_too_few_labels_are_not_used():
    site_table(6).assign(label=[1, 2, None, None, None, None]).to_csv("site.csv", index=False)
    adapted = adapt(RIDGE)
    assert "The labels are not used: they are of 2 people" in str(adapted)
    assert adapted.predictions is None
    assert document("adapted/model.json")["calibration"] is None


def healthy_walks():
    for person in range(5):
        pose = simulated_walk(3 * person, passes=1, seed=7, camera_azimuth_deg=25.0).observed
        pdnet.write_keypoints(Path(f"{person}.npz"), pose)
    rows = pd.DataFrame({"path": [f"{n}.npz" for n in range(5)], "subject": list("abcde")})
    rows.to_csv("site.csv", index=False)
    return rows


@pytest.mark.slow
def test_an_adapted_network_explains_and_exports():
    healthy_walks()
    folder = adapt(STORED / "regression", mean_label=40).path
    heatmap = pdnet.load_model(folder).explain("0.npz", paths=1, gradcam=False, occlusion=False)
    assert heatmap.prediction == pytest.approx(answers(folder, "0.npz")[0])
    command("export", f"run={folder}", "raw=true")  # it checks itself against the model
    command("export", f"run={folder}")
    assert answers(folder / "model.onnx", "site.csv").mean() == pytest.approx(40, abs=1e-3)


@pytest.mark.slow
def test_an_older_network_is_recentred_from_its_run_and_is_not_taken_for_it():
    run = copy_run("regression")
    rows = healthy_walks()
    shutil.copy("0.npz", "copy.npz")
    pd.concat([rows, pd.DataFrame({"path": ["copy.npz"], "subject": "f"})]).to_csv("site.csv", index=False)
    assert "has no run beside it" in refused(shutil.copytree(run / "model", "alone"))
    assert "part of a run" in refusal("adapt", f"model={run}", "input=site.csv", f"output={run / 'final'}")

    adapted = adapt(run, output=run / "adapted")
    assert ["copy", "skipped", "it is a copy of a recording of a"] in adapted.notes.to_numpy().tolist()
    rows.to_csv("site.csv", index=False)
    folder = adapted.path
    trained, before, after = answers(run, "cohort.csv"), answers(run, "site.csv"), answers(folder, "site.csv")
    people = pd.read_csv("cohort.csv", dtype=str)["subject"]
    is_seen = people.isin([name for fold in RunFolder(run).folds() for name in fold.seen]).to_numpy()
    gap = before.mean() - trained[is_seen].mean()
    np.testing.assert_allclose(before - after, gap * max(0, 1 - before.sem() ** 2 / gap**2), atol=1e-3)
    assert abs(after.mean() - before.mean()) > 0.01
    assert "only a model" in refusal("export", f"run={folder}", "final=true")
    assert "not a run" in refusal("evaluate", f"run={folder}")

    model = Model.load(folder)
    site = prepare_samples(open_for(model, Path("site.csv"), ReadOptions()), model.preprocess, labelled=False)
    assert model.pretrained_on == set(site.table["digest"]) and not model.inherited


@pytest.mark.parametrize(
    ("model", "labels", "settings", "message"),
    [
        ("components", [1] * 6, (), "every usable label is 1"),
        ("components", [0] * 5 + [1], (), "two classes that each have two labelled people"),
        ("components", [0, 1, 2] * 2, (), "line 4: '2' is not one of 0, 1"),
        ("components", [0, 1] * 2, (), "recordings of 4 people, and adapting needs 5"),
        ("components", [0, 1] * 3, ("shares={0:1,1:1}",), "stand in for labels"),
        ("components", [0, 1] * 3, ("shares={0:1,2:1}",), "a share for each of 0, 1"),
        ("ridge", ["low", "high"] * 3, (), "low"),
        ("ridge", [0, 1] * 3, ("label=3.10",), "no column '3.10'"),
        ("lifter", [0, 1] * 3, (), "nothing to adapt"),
        ("siamese", [0, 1] * 3, (), "needs a manifest"),
    ],
)
def test_refusals(model, labels, settings, message):
    site_table(len(labels)).assign(label=labels).to_csv("site.csv", index=False)
    assert message in refused(STORED / model, *settings)
    assert not Path("adapted").exists()


def test_a_manifest_with_no_usable_recording_and_an_encoder_are_refused():
    Path("site.csv").write_text("path,subject\na.npz,a\nb.npz,b\n")
    assert "site.csv: none of the 2 recordings is usable" in refused(STORED / "regression")
    assert "pretrained encoder" in refused("body_encoder")
