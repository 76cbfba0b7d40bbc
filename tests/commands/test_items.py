"""Several labels in one run."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import pdnet as api
from pdnet.commands.config import compose
from pdnet.commands.heads import _notes_of
from pdnet.commands.items import item_configs, samples_of_items
from pdnet.commands.parts import cohort_in, model_in, samples_of
from pdnet.commands.predictor import Predictions
from pdnet.datasets.manifest import Manifest
from pdnet.errors import PdnetError
from pdnet.models.base import Model
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression
from pdnet.tasks.several import SeveralTasks
from pdnet.tasks.several_losses import SeveralCriteria
from pdnet.training.options import LossConfig
from pdnet.transforms.size import body_height
from tests.support import TABLE, document, pdnet, refusal, simulated_walk, table

PEOPLE = 16
SMALL = ("model=mlp", "model.linear=false", "folds.k=2", "folds.inner_k=3", "folds.members=1")
QUICK = (*SMALL, "trainer.max_epochs=12", "trainer.draws=4", "trainer.precision=fp32", "explain=none", "augment=none")


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """`shake` is whether the wrists shake, and `reach` how far the arms are raised. Each lacks one person's label."""
    folder = tmp_path_factory.mktemp("items")
    rng = np.random.default_rng(0)
    rows = []
    same = simulated_walk(passes=2).observed
    for person in range(PEOPLE):
        walk = replace(same, keypoints=same.keypoints + rng.normal(0, 0.5, same.keypoints.shape))
        shake, reach = person % 2, int(rng.integers(5, 60))
        wave = 0.04 * body_height(walk) * np.sin(2 * np.pi * 4 * np.arange(len(walk)) / walk.fps)
        for wrist in ("left_wrist", "right_wrist"):
            walk.keypoints[:, walk.joints.index(wrist), 1] += wave * shake
        upper = [index for index, name in enumerate(walk.joints) if name.endswith(("elbow", "wrist"))]
        walk.keypoints[:, upper, 1] -= reach / 400 * body_height(walk)
        api.write_keypoints(folder / f"{person}.npz", walk)
        labels = {"shake": "" if person == 0 else shake, "reach": "" if person == 1 else reach}
        rows.append({"path": f"{person}.npz", "subject": f"person{person}"} | labels)
    pd.DataFrame(rows).to_csv(folder / "walks.csv", index=False)
    return folder / "walks.csv"


def data_of(manifest):
    return ("data=manifest", f"data.manifest={manifest}", "data.label=[shake,reach]")


@pytest.fixture(scope="module")
def run(trained, manifest):
    return trained("items", *data_of(manifest), *QUICK)


def items_of(*overrides):
    return {name: own["data"] for name, own in item_configs(compose("train", overrides)).items()}


def test_item_numbers_keep_their_zeros_and_each_has_its_own_settings():
    items = items_of("data=ucsf", "data.target=[3.10, 3.1,'total']", "data.high_above=[1,0,null]")
    assert {name: (own["target"], own["high_above"]) for name, own in items.items()} == {
        "3.10": ("3.10", 1),
        "3.1": ("3.1", 0),
        "total": ("total", None),
    }
    assert items_of("data=ucsf", "data.target=[3.10]")[""]["target"] == "3.10"
    with pytest.raises(PdnetError, match=r"3\.10 and 3\.1 are the same number"):
        item_configs(compose("train", ["data=ucsf"], {"data": {"target": [3.10, 3.4]}}))
    with pytest.raises(PdnetError, match="names a label twice"):
        items_of("data=ucsf", "data.target=[3.4,3.4]")
    with pytest.raises(PdnetError, match=r"data\.task needs an entry for each of 3\.4, total"):
        items_of("data=ucsf", "data.target=[3.4,total]", "data.task=[regression]")


def write_table(people=24):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, people))
    gait = (a > 0).astype(int)
    rows = {"subject": [f"p{n}" for n in range(people)], "a": a, "b": b, "gait": gait, "Total score": 30 + 10 * b}
    raters = {"gait_rater_1": gait, "rater 2 gait": np.where(np.arange(people) < 3, 1 - gait, gait), "rater_3": gait}
    pd.DataFrame(rows | raters).round(2).to_csv("t.csv", index=False)
    return ("data=feature_table", "data.root=t.csv", "data.label=[gait,Total score]")


def test_no_label_is_a_feature_of_another_and_raters_belong_to_the_label_they_name():
    cohorts = {name: cohort_in({"data": data}) for name, data in items_of(*write_table()).items()}
    assert [cohort.feature_names for cohort in cohorts.values()] == [("a", "b")] * 2
    assert [cohort.chosen_task for cohort in cohorts.values()] == ["classes", "regression"]
    assert [list(cohort.recordings()[0].conditions) for cohort in cohorts.values()] == [["rater_1", "rater_2"], []]


@pytest.mark.parametrize("heading", ["{label} rater {rater}", "rater_{rater}_{label}"])
@pytest.mark.parametrize("others", [(), ("gait",)])
def test_a_label_has_the_same_raters_alone_as_among_others(heading, others):
    ratings = {"gait": {1: [0, 0], 2: [0, 0]}, "tug time": {1: [1, 2], 2: [1, 3], "id": [7, 8]}}
    columns = {heading.format(label=a, rater=b): cells for a, own in ratings.items() for b, cells in own.items()}
    pd.DataFrame({"subject": ["a", "b"], "path": ["a.npz", "b.npz"]} | columns).to_csv("m.csv", index=False)
    second = Manifest(manifest=Path("m.csv"), label="tug time", other_labels=others, task="regression").recordings()[1]
    assert (second.label, list(second.conditions.values())) == ("2.5", ["2", "3"])


@pytest.mark.slow
def test_the_overview_gives_an_ordered_scores_agreement_and_each_report_names_its_item(quick_reports):
    grade = np.arange(12) % 3
    second = np.where(np.arange(12) < 3, 2 - grade, grade)  # two of twelve are two points from the first rater's
    rows = {"subject": [f"p{n}" for n in range(12)], "a": np.random.default_rng(0).normal(grade, 0.3)}
    rows |= {"gait": grade, "gait_rater_1": grade, "gait_rater_2": second, "side": ["left", "right"] * 6}
    pd.DataFrame(rows).to_csv("t.csv", index=False)
    run = api.train(*TABLE, "model=naive_bayes", "data.label=[gait,side]")
    assert re.search("gait: Agreement .* Between raters: 83% exact, 83% within one point, mean error 0.33", repr(run))
    assert "One rater against another</td><td>0.83 (" in run.report.read_text()
    assert "<h1>side: " in run.items["side"].report.read_text()
    rows = run.predictions
    alone = api.score(rows[rows["item"] == "side"])
    assert alone["subject"]["macro_f1"] == run.items["side"].metrics["subject"]["macro_f1"]


def test_a_note_names_its_item_unless_it_holds_for_all():
    def noted(*reasons):
        return Predictions(pd.DataFrame(), pd.DataFrame({"id": "x", "action": "warning", "reason": list(reasons)}))

    assert list(_notes_of({"a": noted("dark", "rare"), "b": noted("dark")})["reason"]) == ["dark", "a: rare"]
    assert _notes_of({"a": noted(), "b": noted()}).empty


def test_an_items_samples_are_those_of_a_run_with_that_label_alone(manifest):
    configs = item_configs(compose("train", data_of(manifest)))
    cohorts = {name: cohort_in(own) for name, own in configs.items()}
    models = {name: model_in(configs[name], cohort) for name, cohort in cohorts.items()}
    for name, samples in samples_of_items(cohorts, models).items():
        alone = samples_of(replace(cohorts[name], other_labels=()), models[name].preprocess)
        assert samples.cohort == alone.cohort
        pd.testing.assert_frame_equal(*(own.table.drop(columns="session") for own in (samples, alone)), check_like=True)
        assert set(map(tuple, samples.notes.to_numpy())) == set(map(tuple, alone.notes.to_numpy()))
        np.testing.assert_array_equal(samples.windows, alone.windows)


def test_a_blank_label_leaves_only_its_head_out():
    tasks = (Classification(("a", "b")), Regression())
    whole = pd.DataFrame({"id": list("wxyz")})
    tables = [pd.DataFrame({"id": ["w", "y"], "target": ["a", "b"]}), whole.assign(target=["1", "2", "4", "8"])]
    losses = [LossConfig(), LossConfig(own={"_target_": "torch.nn.MSELoss"})]
    criteria = [task.criterion(*own) for task, *own in zip(tasks, losses, tables, strict=True)]
    several = SeveralCriteria(SeveralTasks(tasks=tasks), criteria, tables, whole)
    outputs = torch.randn(4, 3, generator=torch.Generator().manual_seed(0), requires_grad=True)
    targets = torch.tensor(several.targets(whole))
    alone = [torch.tensor(criterion.targets(own)) for criterion, own in zip(criteria, tables, strict=True)]
    expected = (criteria[0](outputs[[0, 2], :2], alone[0]) + criteria[1](outputs[:, 2:], alone[1])) / 2
    torch.testing.assert_close(several(outputs, targets), expected)
    (gradient,) = torch.autograd.grad(several(outputs, targets), outputs)
    assert (gradient != 0).tolist() == [[True] * 3, [False, False, True]] * 2
    only_blanks = several(outputs[[1, 3]], targets[[1, 3]])
    torch.testing.assert_close(only_blanks, criteria[1](outputs[[1, 3], 2:], alone[1][[1, 3]]) / 2)
    assert several.to("meta")(outputs.to("meta"), targets.to("meta")).is_meta  # reading a value would make a GPU wait


@pytest.mark.slow
def test_one_encoder_learns_a_class_and_a_number(run):
    opened = api.open_run(run)
    predictions = table(run / "predictions.csv")
    assert predictions.groupby("item")["subject"].nunique().to_dict() == {"shake": PEOPLE - 1, "reach": PEOPLE - 1}
    assert (predictions.groupby("subject")["fold"].nunique() == 1).all()
    scores = opened.metrics["items"]
    assert all(own["chance"]["model_clearly_better"] for own in scores.values())
    assert "Its encoder also learnt reach." in (run / "model/shake/README.md").read_text()
    assert {"majority", "mean"} <= set(table(run / "baselines.csv")["baseline"])
    for name, own in api.score(run / "predictions.csv")["items"].items():
        assert own["subject"] == scores[name]["subject"]
    assert opened.items["reach"].predictions["target"].dtype == float
    first, second = (Model.load(item.path).members[0] for item in opened.items.values())
    shared = [name for name in first if name.startswith("backbone.")]
    assert shared and all(np.array_equal(first[name], second[name]) for name in shared)


@pytest.mark.slow
def test_a_moved_model_predicts_and_exports_each_head(run, manifest):
    shutil.copytree(run / "model", "moved")
    assert not any(b"person1" in file.read_bytes() for file in Path("moved").rglob("*") if file.is_file())
    walk = manifest.parent / "0.npz"
    pdnet("predict", "model=moved", f"input={walk}", "output=p.csv")
    predicted = table("p.csv")
    assert list(predicted["item"]) == ["shake", "reach"] and predicted.columns[-1] == "doubts"
    pdnet("export", "run=moved", "output=e.onnx")
    from_onnx = api.load_model("e.reach.onnx").predict(walk).table["prediction"][0]
    assert float(predicted["prediction"][1]) == pytest.approx(from_onnx, rel=1e-4)
    # This person has no label for shake, but their other label trained its encoder.
    assert api.load_model("moved").heads["shake"].predict(walk).notes["reason"].str.contains("it trained").any()
    assert "several labels" in refusal("embed", "model=moved", f"input={walk}", "output=e.npz")


@pytest.mark.slow
def test_nobody_is_scored_by_an_encoder_that_learnt_their_other_label(run, manifest, quick_reports):
    rows = pd.read_csv(manifest).assign(shake=np.arange(PEOPLE) % 2).drop(columns="reach")
    rows.assign(path=[manifest.parent / name for name in rows["path"]]).to_csv("later.csv", index=False)
    pdnet("evaluate", f"run={run}", "data=manifest", "data.manifest=later.csv", "output_dir=later")
    scored = table("later/predictions.csv")
    assert set(scored["item"]) == {"shake"} and set(scored["subject"]) == set(rows["subject"]) - {"person0"}
    assert "reach was not scored" in Path("later/report.html").read_text()
    assert "shares its encoder with reach" in refusal("export", f"run={run / 'items/shake'}", "final=true")


@pytest.mark.slow
def test_a_classical_model_with_sparse_labels_is_resumed_compared_and_replaced(quick_reports):
    command = ("train", *write_table(12), "model=lightgbm", "model.inner_k=2", "folds=loso", "explain=none")
    rows = pd.read_csv("t.csv")
    rows.assign(gait=rows["gait"].mask(rows.index == 2)).to_csv("t.csv", index=False)
    pdnet(*command, "output_dir=runs/a", "fold=0")
    pdnet("train", "resume=runs/a")
    assert len(document("runs/a/items/gait/folds.json")["folds"]) == 11
    assert table("runs/a/predictions.csv")["item"].value_counts().to_dict() == {"Total score": 12, "gait": 11}
    assert "item= one of gait, Total score" in refusal("compare", "runs=runs")
    shutil.copytree(api.open_run("runs/a").items["Total score"].path, "runs/of another label")
    assert list(api.compare("runs", item="gait")["run"]) == ["a"]
    Path("runs/a/items/gait/mine.txt").write_text("mine")
    pdnet(*command, "output_dir=runs/a", "data.label=gait", "overwrite=true", "folds=kfold", "folds.k=2")
    assert [file.name for file in Path("runs/a/items").rglob("*")] == ["gait", "mine.txt"]
    assert "item" not in table("runs/a/predictions.csv") and api.load_model("runs/a").classes == ("0", "1")
