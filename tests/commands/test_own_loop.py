"""`pdnet.datamodule` and `pdnet.score`, for a loop of one's own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import cohen_kappa_score, f1_score, mean_absolute_error, roc_auc_score

import pdnet
from pdnet.datasets import Cohort, Recording
from pdnet.datasets.folder import open_input
from pdnet.registry import path_of
from pdnet.settings import settings
from tests.support import ROOT, TINY, document, simulated_walk, table


def everything(loader, key):
    return [value for batch in loader for value in batch[key]]


@pytest.mark.parametrize("fold", [0, 1])
def test_a_data_module_has_the_people_of_the_run_with_its_settings(tiny_run, fold):
    data = pdnet.datamodule(*TINY, fold=fold)
    stored = document(tiny_run / "folds.json")["folds"][fold]
    loaders = {"train": data.train_dataloader(), "validation": data.val_dataloader(), "test": data.test_dataloader()}
    labels = table(tiny_run / "samples.csv").set_index("id")["target"]
    for role, loader in loaders.items():
        assert set(everything(loader, "subject")) == set(stored[role])
        batch = next(iter(loader))
        assert batch["x"].shape[1:] == (48, data.num_joints, data.in_channels) and batch["x"].dtype == torch.float32
        assert batch["mask"].shape == batch["x"].shape[:2]
        assert [data.classes[index] for index in batch["y"]] == labels[batch["id"]].tolist()
    assert data.num_folds == 2 and not list(Path().iterdir())


def test_only_training_batches_are_augmented():
    class Far:
        def __call__(self, x):
            return x + torch.tensor([100.0, 0, 0])

    data = pdnet.datamodule(*TINY, augment={"far": {"_target_": Far}})
    assert all(x.max() > 90 for x in everything(data.train_dataloader(), "x"))
    for loader in (data.val_dataloader(), data.test_dataloader()):
        first, second = (torch.stack(everything(loader, "x")) for _ in range(2))
        assert torch.equal(first, second) and first.max() < 10


def test_two_augmentations_of_one_name_both_run():
    def shifting(x_by, y_by):
        return lambda x: x + torch.tensor([x_by, y_by, 0])

    steps = {"right": {"_target_": shifting(100, 0)}, "down": {"_target_": shifting(0, 1000)}}
    x = next(iter(pdnet.datamodule(*TINY, augment=steps).train_dataloader()))["x"]
    assert x[x[..., -1] == 1].mean(dim=0).tolist() == pytest.approx([100, 1000, 1], abs=5)


@settings
class Numbered(Cohort):
    name = "numbered"
    classes = (0, 1)
    root: Path = Path()

    def recordings(self, labelled=True):
        return [Recording(n, n, f"{self.root}/{n}.npz", n % 2) for n in np.arange(8)]


def test_a_cohort_may_give_numbers_for_its_names_and_labels_and_text_for_its_paths():
    for n in range(8):
        pdnet.write_keypoints(f"{n}.npz", simulated_walk(n, passes=1).observed)
    loader = pdnet.datamodule("folds.k=2", data={"_target_": Numbered}).test_dataloader()
    labels = dict(zip(everything(loader, "subject"), map(int, everything(loader, "y")), strict=True))
    assert len(labels) == 4 and labels == {person: int(person) % 2 for person in labels}


def test_a_cohort_with_a_fixed_list_of_files_leaves_a_new_file_to_pdnets_reader():
    pdnet.write_keypoints("new.npz", simulated_walk(0, passes=1).observed)
    assert [each.id for each in open_input(Path("new.npz"), path_of(Numbered)).recordings(False)] == ["new"]


def test_a_regression_gives_its_labels_as_they_are():
    rows = [{"pose": simulated_walk(n, passes=1).observed, "subject": n, "label": 10 + n / 2} for n in range(8)]
    loader = pdnet.datamodule("data.task=regression", "folds.k=2", recordings=rows).test_dataloader()
    assert list(map(float, everything(loader, "y"))) == [10 + int(n) / 2 for n in everything(loader, "subject")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fold": 2}, "0 to 1"),
        ({"fold": -1}, "0 to 1"),
        ({"member": 1}, "folds.members"),
        ({"model": "turn"}, "not suit"),
    ],
)
def test_a_data_module_that_cannot_be_made_says_why(settings, message):
    with pytest.raises(pdnet.PdnetError, match=message):
        pdnet.datamodule(*TINY, **settings)


@pytest.mark.parametrize("name", ["siamese", "regression", "turn", "lifter"])
def test_a_stored_runs_predictions_get_its_scores(name):
    run = ROOT / "tests/stored/v2" / name
    stored = document(run / "metrics.json")
    headline = stored["headline"]
    for predictions in (run / "predictions.csv", pd.read_csv(run / "predictions.csv")):
        found = pdnet.score(predictions)
        assert found["headline"] == headline
        value = found[headline["level"]][headline["metric"]]["value"]
        assert value == pytest.approx(stored[headline["level"]][headline["metric"]]["value"], rel=1e-4)


def test_the_intervals_are_those_of_a_run(tiny_run):
    stored = document(tiny_run / "metrics.json")
    found = pdnet.score(pdnet.open_run(tiny_run).predictions, ordered=True)
    assert found["chance"] == stored["chance"]
    for level in ("sample", "subject"):
        pd.testing.assert_frame_equal(pd.DataFrame(found[level]), pd.DataFrame(stored[level]))


def windows(seed=0):
    """Three windows of each of two recordings of thirty people."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"id": np.repeat(np.arange(60), 3)})
    rows = rows.assign(subject=rows["id"] // 2, target=rows["id"] // 2 % 2)
    p = (0.3 * rows["target"] + 0.7 * rng.random(len(rows))).clip(0.01, 0.99)
    return rows.assign(p_0=1 - p, p_1=p)


def test_windows_are_averaged_and_scored_as_scikit_learn_does():
    means = windows().groupby("id").mean()
    found = pdnet.score(windows())
    assert (found["samples"], found["people"]) == (60, 30)
    assert found["sample"]["auc"]["value"] == pytest.approx(roc_auc_score(means["target"], means["p_1"]))
    expected = f1_score(means["target"], means["p_1"] > 0.5, average="macro")
    assert found["sample"]["macro_f1"]["value"] == pytest.approx(expected)
    likeliest = windows().assign(prediction=lambda rows: (rows["p_1"] > 0.5).astype(float))
    assert pdnet.score(likeliest) == found


def test_numbered_classes_are_in_order_whatever_the_order_of_their_columns():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.dirichlet([1, 1, 1], 60), columns=["p_1", "p_10", "p_2"])
    rows = rows.assign(subject=range(60), target=rng.choice([1, 2, 10], 60))
    predicted = np.array([1, 10, 2])[rows.filter(like="p_").to_numpy().argmax(axis=1)]
    expected = cohen_kappa_score(rows["target"], predicted, labels=range(11), weights="quadratic")
    found = pdnet.score(rows)
    assert found == pdnet.score(rows[["subject", "target", "p_1", "p_2", "p_10"]])
    assert found["sample"]["quadratic_kappa"]["value"] == pytest.approx(expected)


def test_a_table_as_a_loop_leaves_it_gives_the_clean_tables_scores():
    rows = windows().assign(fold=lambda rows: rows["subject"] % 3)
    rows.astype({"target": float}).to_csv("loop.csv", index=False)
    tensors = rows.assign(**{name: list(torch.tensor(rows[name])) for name in ("subject", "target", "p_0", "p_1")})
    repeated = pd.concat([rows.assign(repeat=0), rows.assign(repeat=1, fold=rows["subject"] % 2)])
    expected = pd.DataFrame(pdnet.score(rows)["sample"])
    for form in ("loop.csv", tensors, repeated):
        pd.testing.assert_frame_equal(pd.DataFrame(pdnet.score(form)["sample"]), expected)


def test_a_prediction_by_another_threshold_is_scored_as_it_was_made():
    rows = windows().drop_duplicates("id").assign(prediction=lambda rows: (rows["p_1"] > 0.8).astype(int))
    expected = f1_score(rows["target"], rows["prediction"], average="macro")
    assert pdnet.score(rows)["sample"]["macro_f1"]["value"] == pytest.approx(expected)


def test_bare_classes_get_no_score_that_needs_probabilities():
    rows = pd.DataFrame({"subject": list("abcdef"), "target": list("xxxyyy"), "prediction": list("xxyyyy")})
    found = pdnet.score(rows)["sample"]
    assert found["accuracy"]["value"] == pytest.approx(5 / 6)
    assert not [name for name in found if "auc" in name or name in ("log_loss", "brier")]


def test_numbers_get_the_scores_of_a_regression():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"subject": range(20), "target": rng.integers(50, size=20), "prediction": 50 * rng.random(20)})
    expected = mean_absolute_error(rows["target"], rows["prediction"])
    assert pdnet.score(rows.assign(p_value=0.3))["sample"]["mae"]["value"] == pytest.approx(expected)


def test_noise_is_seldom_better_than_chance():
    def wins(seed):
        p = np.random.default_rng(seed).random(180)
        return pdnet.score(windows().assign(p_0=1 - p, p_1=p))["chance"]["model_clearly_better"]

    assert sum(map(wins, range(20))) <= 2 and pdnet.score(windows())["chance"]["model_clearly_better"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(columns="subject"), "lacks subject"),
        (lambda rows: rows.iloc[:0], "no rows"),
        (lambda rows: rows.assign(p_1=3 * rows["p_1"]), "sum to 1"),
        (lambda rows: rows.assign(p_1=rows["p_1"].mask(rows.index == 4)), "blank cells in p_1"),
        (lambda rows: rows.assign(target="mild"), "expected the classes 0, 1"),
        (lambda rows: rows.assign(fold=rows["id"] % 2), "split by person"),
        (lambda rows: rows.assign(fold=rows.index % 3), "split by person"),
        (lambda rows: pd.concat([rows, rows["target"]], axis=1), "several columns named target"),
        (lambda rows: rows.assign(target=list(torch.ones(len(rows), 2))), "single value in each cell of `target`"),
        (lambda rows: rows[["subject", "target"]].assign(prediction="mild"), "name classes in one way"),
        (lambda rows: rows.assign(id=rows["id"] % 2), "differ in `subject`"),
        (lambda rows: rows[["subject", "target"]].assign(prediction=1), "task='classes' or"),
    ],
)
def test_a_table_that_cannot_be_scored_says_why(change, message):
    with pytest.raises(pdnet.PdnetError, match=message):
        pdnet.score(change(windows()))
