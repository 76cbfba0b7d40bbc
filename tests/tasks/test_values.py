from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

import pdnet
from pdnet.datasets.ucsf import Ucsf
from pdnet.tasks.regression import Regression
from pdnet.transforms.base import Bundle
from pdnet.web.assessment import assess
from tests.support import ONE, TINY, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")

TABLE = (
    "data=feature_table",
    "data.root=t.csv",
    "data.label=score",
    "data.task=regression",
    "folds.k=2",
    "model.inner_k=2",
)


def write_table(people=40, **columns):
    """The score is 1000 + 30 f0, with a noise of 3."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(people, 3))).add_prefix("f").assign(subject=[f"p{n}" for n in range(people)])
    rows = rows.assign(score=1000 + 30 * rows["f0"] + rng.normal(0, 3, people)).assign(**columns)
    rows.to_csv("t.csv", index=False)
    return rows


def anova_icc(ratings):
    """ICC(2,1) from the sums of squares of [row, rater]."""
    n, k = ratings.shape
    rows, raters = k * n * ratings.mean(1).var(), k * n * ratings.mean(0).var()
    error = (ratings.size * ratings.var() - rows - raters) / (n - 1) / (k - 1)
    return (rows / (n - 1) - error) / (rows / (n - 1) + (k - 1) * error + k * (raters / (k - 1) - error) / n)


@pytest.mark.parametrize("seed", range(4))
def test_metrics_of_a_resample_are_those_of_its_repeated_rows(seed):
    # Shrout and Fleiss (1979) give 0.29 for these ratings.
    published = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    assert anova_icc(published) == pytest.approx(0.29, abs=0.005)
    rng = np.random.default_rng(seed)
    true = rng.integers(8, size=25).astype(float)
    found, counts = (true + rng.normal(1, 2, 25)).round(), rng.multinomial(25, [1 / 25] * 25)
    scores = Regression().statistics(pd.DataFrame({"target": true, "prediction": found}))(counts[None] * 1.0)
    true, found = true.repeat(counts), found.repeat(counts)
    error = found - true
    expected = [
        np.abs(error).mean(),
        np.sqrt((error**2).mean()),
        stats.spearmanr(true, found)[0],
        anova_icc(np.c_[true, found]),
    ]
    expected += [error.mean() + sign * 1.96 * error.std(ddof=1) for sign in (0, -1, 1)]
    given = np.maximum(np.rint(found), 0).astype(int)
    kappa = cohen_kappa_score(true.astype(int), given, labels=range(20), weights="quadratic")
    expected += [np.mean(given == true), np.mean(abs(given - true) <= 1), kappa]
    assert np.concatenate(list(scores.values())) == pytest.approx(expected)


@pytest.mark.slow
def test_a_known_line_is_found_explained_and_exported():
    rows = write_table()
    run = pdnet.train(*TABLE, "model=logistic", "selector=lasso", output_dir="run")
    found, scores = run.predictions.set_index("subject").loc[rows["subject"]], run.metrics["subject"]
    assert list(run.predictions) == ["id", "subject", "fold", "target", "prediction"]
    assert found["target"].tolist() == pytest.approx(rows["score"].tolist(), rel=1e-12)
    assert scores["mae"]["value"] == pytest.approx((found["prediction"] - found["target"]).abs().mean())
    assert (
        scores["mae"]["value"] < 6
        and scores["icc"]["value"] > 0.95
        and run.metrics["baselines"]["mean"]["model_clearly_better"]
    )
    assert run.metrics["baselines"]["mean"]["subject"]["rmse"]["value"] == pytest.approx(
        rows["score"].std(ddof=0), rel=1e-4
    )
    assert run.config["model"]["estimator"]["_target_"].endswith("Ridge") and "Bland–Altman" in run.report.read_text()
    assert table("run/explain/features.csv")["feature"][0] == "f0"
    again = run.evaluate()
    pd.testing.assert_frame_equal(again.predictions, run.predictions)
    assert not again.metrics["cautions"]
    assert pdnet.load_model(run.export()).predict("t.csv").table["prediction"].corr(rows["score"]) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ridge", "svm", "random_forest", "adaboost", "knn", "xgboost", "lightgbm"])
def test_each_regressor_learns_and_exports(model):
    write_table(80)
    run = pdnet.train(*TABLE, f"model={model}", "explain=none", output_dir="run")
    assert run.metrics["subject"]["spearman"]["value"] > 0.8
    file = run.export(training_rows=model in ("svm", "knn"))
    stored, exported = (pdnet.load_model(path).predict("t.csv").table for path in ("run", file))
    pd.testing.assert_frame_equal(exported, stored, rtol=1e-4)


@pytest.mark.slow
def test_a_network_learns_the_simulated_severity():
    settings = (
        *TINY,
        "data.people=30",
        "folds.inner_k=4",
        "model=tcn",
        "trainer.max_epochs=15",
        "data.task=regression",
    )
    run = pdnet.train(*settings, output_dir="run")
    assert run.metrics["subject"]["spearman"]["value"] > 0.6 and run.metrics["chance"]["model_clearly_better"]
    assert abs(run.metrics["subject"]["bias"]["value"]) < 0.3


@pytest.mark.slow
def test_a_network_is_explained_and_exported():
    settings = [setting for setting in ONE if not setting.startswith("model")]
    run = pdnet.train(*settings, "data.task=regression", "explain=default", output_dir="run")
    assert run.config["loss"] == {"_target_": "torch.nn.HuberLoss"}
    shares = table("run/explain/joint_contributions.csv")
    assert shares["contribution"].sum() == pytest.approx(1) and shares["target"][0] == run.predictions["target"][0]
    pose = simulated_walk(0, passes=2).observed
    stored, exported = (pdnet.load_model(path).predict(pose).table for path in ("run", run.export()))
    assert list(stored) == ["id", "prediction", "doubts"]
    page = assess(pdnet.load_model("run"), Bundle(pose), "walk", None).result
    assert (page["prediction"], sum(page["contributions"].values())) == pytest.approx((stored["prediction"][0], 1))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)


def test_a_loss_for_classes_is_refused_or_warned_of(caplog):
    with pytest.raises(pdnet.PdnetError, match="does not grow with the error"):
        pdnet.train(*ONE, "data.task=regression", "loss._target_=torch.nn.CrossEntropyLoss", output_dir="run")
    pdnet.train(*ONE, "data.task=regression", "loss=cross_entropy", "loss.class_weights=0", output_dir="run")
    assert "loss.kind changes nothing" in caplog.text and "loss.class_weights does not apply" in caplog.text


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_noise_earns_no_verdict_and_a_signal_does_in_any_unit(unit):
    rng, scoring, people = np.random.default_rng(0), Regression(), list(map(str, range(20)))

    def better(signal):
        true = rng.lognormal(size=20)
        found = signal * true + rng.normal(1, 0.3, 20)
        rows = pd.DataFrame(
            {"subject": people, "fold": np.arange(20) % 5, "target": unit * true, "prediction": unit * found}
        )
        return scoring.chance(rows, "sample")["model_clearly_better"]

    assert sum(better(0) for _ in range(40)) <= 1 and sum(better(1) for _ in range(10)) >= 7


def test_raters_are_averaged_and_a_blank_label_is_listed():
    rows = write_table(12, rater_1=[np.nan, *range(11)], rater_2=[np.nan, np.nan, *range(2, 12)])
    rows.drop(columns="score").to_csv("t.csv", index=False)
    run = pdnet.train(*TABLE[:2], *TABLE[3:], "model=ridge", "explain=none", output_dir="run")
    assert sorted(run.predictions["target"]) == [0, *np.arange(1.5, 11)]
    assert run.notes[["id", "reason"]].to_numpy().tolist() == [["line_2", "it has no label"]]


@pytest.mark.parametrize(
    ("columns", "overrides", "message"),
    [
        ({"score": ["3", "mild"] * 4}, (), "t.csv: line 3: expected a number, found 'mild'"),
        ({"score": 1e9 + np.arange(8)}, (), "differ only in their last digits"),
        ({"score": 3}, (), "every label is 3"),
        ({}, ("data.thresholds=[1000]",), "data.thresholds make classes"),
        ({}, ("model=lda",), "cannot learn a number"),
        ({}, ("selector=auc",), "choose lasso, prune or none"),
        ({}, ("model.raters=correct",), "need classes"),
        ({"score": [0, 1] * 4}, ("data.task=null",), "does not suit"),
    ],
)
def test_a_mistake_ends_in_one_message(columns, overrides, message):
    write_table(8, **columns)
    with pytest.raises(pdnet.PdnetError) as raised:
        pdnet.train(*TABLE, "model=ridge", *overrides, output_dir="run")
    assert message in str(raised.value) and not Path("run").exists()


@pytest.mark.slow
def test_the_ucsf_total_is_the_sheets(real_data):
    settings = (f"data.root={real_data / 'ucsf'}", "folds=kfold", "folds.k=2", "explain=none")
    run = pdnet.train("experiment=ucsf_total", *settings, output_dir="run")
    classes = {r.id: r.label for r in Ucsf(root=real_data / "ucsf").recordings()}
    assert ((run.predictions["target"] > 32) == (run.predictions["id"].map(classes) == "high")).all()
    assert run.predictions["target"].nunique() > 12 and set(run.metrics["baselines"]) >= {
        "mean",
        "shortcut",
        "movement",
    }
