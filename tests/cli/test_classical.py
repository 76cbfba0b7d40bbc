import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from pdnet import PdnetError, write_keypoints
from pdnet.datasets.feature_tables import UcsfTables
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.models.base import Model
from pdnet.models.classical_members import dump_estimator, load_estimator
from tests.support import document, pdnet, probabilities, refusal, simulated_walk, table

pytestmark = pytest.mark.usefixtures("quick_reports")

TABLE = ("train", "data=feature_table", "data.root=t.csv", "folds.k=2", "model.inner_k=2", "explain=none")
MODELS = ["logistic", "lda", "svm", "random_forest", "adaboost", "knn", "naive_bayes", "tapping_mlp", "gait_mlp"]


def write_table(people=24, features=4, signal=3.0, classes=2, **more):
    rng, labels = np.random.default_rng(0), np.arange(people) % classes
    values = rng.normal(size=(people, features))
    values[:, :2] += signal * labels[:, None]
    values[0, -1] = np.nan
    rows = pd.DataFrame(values).add_prefix("f").assign(subject=range(people), label=labels, **more)
    rows.to_csv("t.csv", index=False)
    return rows


@pytest.mark.parametrize(
    ("model", "classes"),
    [
        ("logistic", 2),
        ("svm", 3),
        *(pytest.param(name, 2, marks=pytest.mark.slow) for name in (*MODELS[1:], "xgboost", "lightgbm")),
        pytest.param("gait_mlp", 3, marks=pytest.mark.slow),
    ],
)
def test_each_model_learns_predicts_and_exports(model, classes):
    write_table(people=20 * classes, classes=classes)
    fewer = ["model.estimator.n_estimators=10"] * (model in ("random_forest", "adaboost"))
    fewer += ["model.estimator.steps=40", "model.estimator.learning_rate=0.03"] * model.endswith("mlp")
    fewer += ["model.grid.C=[0.05]"] * (model == "svm")  # which leaves its intercepts open
    pdnet(*TABLE, f"model={model}", "folds.protocol=fixed", "+folds.test_share=0.3", *fewer, "output_dir=run")
    assert document("run/metrics.json")["sample"]["micro_auc"]["value"] > 0.85
    pdnet("predict", "model=run", "input=t.csv", "output=a.csv")
    tested = probabilities("run/predictions.csv")
    np.testing.assert_allclose(probabilities("a.csv").loc[tested.index], tested, atol=1e-6)
    pdnet("export", "run=run", f"training_rows={model in ('svm', 'knn')}")
    pdnet("predict", "model=run/model/model.onnx", "input=t.csv", "output=b.csv")
    np.testing.assert_allclose(probabilities("b.csv"), probabilities("a.csv"), atol=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_probabilities_that_are_no_numbers_are_refused():
    write_table().assign(f0=1, f1=1, f2=1, f3=1).to_csv("t.csv", index=False)
    assert "no feature varies" in refusal(*TABLE, "model=naive_bayes", "output_dir=run")


def test_a_model_without_a_converter_says_so():
    write_table()
    pdnet(
        *TABLE,
        "model=classical",
        "model.name=Centroids",
        "++model.estimator={_target_:sklearn.neighbors.NearestCentroid}",
        "output_dir=run",
    )
    assert "cannot convert a NearestCentroid" in refusal("export", "run=run")


@pytest.mark.parametrize("selector", ["lasso", "auc"])
def test_pure_noise_scores_at_chance(selector):
    write_table(people=80, features=400, signal=0)
    pdnet(*TABLE, "model=logistic", f"selector={selector}", "folds.k=5", "output_dir=run")
    auc = document("run/metrics.json")["sample"]["auc"]
    assert auc["low"] < 0.5 < auc["high"]


@pytest.mark.slow
def test_leaving_one_out_of_noise_earns_no_verdict_and_evaluates_alike(capsys):
    write_table(people=16, signal=0)
    pdnet(*TABLE, "model=lda", "folds=loso", "output_dir=run")
    metrics, rows = document("run/metrics.json"), table("run/predictions.csv").merge(table("run/ranks.csv"))
    assert metrics["baselines"]["majority"]["sample"]["accuracy"]["value"] == 0.5
    assert "is clearly" not in capsys.readouterr().out and set(metrics["baselines"]) == {"majority", "shortcut"}
    assert metrics["sample"]["auc"]["value"] == pytest.approx(roc_auc_score(rows["target"], rows["rank_1"]))
    pdnet("evaluate", "run=run", "output_dir=again")
    assert document("again/metrics.json")["sample"]["auc"] == metrics["sample"]["auc"]


def test_a_test_persons_features_do_not_reach_the_model(tmp_path):
    command = (*TABLE, "model=logistic", "selector=lasso", "folds.protocol=fixed", "+folds.test_subjects=[3]")
    rows = write_table()
    pdnet(*command, "output_dir=a")
    rows.loc[3, ["f0", "f1", "f2"]] = 1000
    rows.to_csv("t.csv", index=False)
    pdnet(*command, "output_dir=b")
    first, second = (Model.load(tmp_path / run) for run in "ab")
    probe = np.eye(4, dtype=np.float32)
    np.testing.assert_array_equal(*(model.runner()(probe)[0] for model in (first, second)))


@pytest.mark.slow
def test_bias_correction_helps_with_biased_raters():
    def harsh(rows):
        return np.minimum(rows["label"] + (np.arange(len(rows)) // 3 % 4 > 0), 2)

    write_table(people=120, classes=3, rater_1=harsh, rater_2=harsh, rater_3=lambda rows: rows["label"])
    for way in ("average", "correct"):
        pdnet(*TABLE, "model=logistic", f"model.raters={way}", f"output_dir={way}")
    plain, corrected = (document(f"{way}/metrics.json")["sample"]["accuracy"] for way in ("average", "correct"))
    assert corrected["value"] > plain["high"]


@pytest.mark.slow
def test_stability_and_shap_find_the_planted_features():
    write_table(people=40, features=12, signal=2)
    pdnet(*TABLE[:-1], "model=logistic", "selector=lasso", "folds.k=4", "output_dir=run")
    found = table("run/explain/features.csv")
    assert set(found["feature"][:2]) == {"f0", "f1"}
    assert (found["share_of_folds"][:2] == 1).all() and (found["q"][:2] < 0.01).all() and (found["q"][2:] > 0.01).all()


def test_stored_estimators_hold_no_code_and_no_wild_indices():
    with pytest.raises(PdnetError, match="does not store or load"):
        load_estimator(np.frombuffer(skops.io.dumps(FunctionTransformer(print)), np.uint8))
    tree = DecisionTreeClassifier().fit([[0], [1]], [0, 1])
    tree.tree_.children_left[0] = 10**6
    with pytest.raises(PdnetError, match="tree is damaged"):
        dump_estimator(tree)


@pytest.fixture
def tulip(tmp_path):
    """Simulated walks and hands in TULIP's layout."""
    poses, rng = {}, np.random.default_rng(0)
    (tmp_path / "labels_csv_files_1").mkdir()
    for person in range(8):
        score, diagnosis = 2 * (person % 2), ("HT", "PD")[person % 2]
        poses[person + 1] = (
            1000 * simulated_walk(3 * person + score, fps=80, passes=2).motion.sequence.to_layout("halpe26").keypoints
        )
        items = dict.fromkeys(
            ("Gait", "Finger tapping - Left hand", "Finger tapping - Right hand"), f"{score},{score},1"
        )
        items |= {"Dyskinesias": "No,Yes:neck,No", "wholistic_decision": ",".join([diagnosis] * 3)}
        lines = ["data_numbering,UPDRS_name,label_clinician1,label_clinician2,label_clinician3"]
        lines += [f"{n},{name},{ratings}" for n, (name, ratings) in enumerate(items.items())] + [",,,,"]
        (tmp_path / f"labels_csv_files_1/subject{person + 1}_labels.csv").write_text("\r\n".join(lines), "utf-8-sig")
        for task in ("9. Index_Finger_tapping_left", "10. index_finger_tapping_Right", "7. Finger_tapping_left"):
            hand = tap(Taps(4 - score, 0.09 - 0.02 * score, 10, irregularity=0.05), 80, rng)[0]
            write_keypoints(tmp_path / f"Subject_{person + 1}/Subject_{person + 1}/{task}/triangulated.npz", hand)
    (tmp_path / "gait_poses.pkl").write_bytes(pickle.dumps(poses))
    return tmp_path


@pytest.mark.parametrize(
    ("activity", "target", "dimensions"),
    [("gait", "score", 3), ("gait", "diagnosis", 2), ("tapping", "score", 2), ("tapping", "diagnosis", 3)],
)
@pytest.mark.slow
def test_tulip_in_its_own_layout(tulip, activity, target, dimensions):
    choices = (f"data.root={tulip}", f"data.target={target}", f"features.dimensions={dimensions}")
    pdnet(
        "train", f"experiment=tulip_{activity}", *choices, "folds=kfold", "folds.k=2", "explain=none", "output_dir=run"
    )
    rows = table("run/predictions.csv")
    assert len(rows) == (8 if activity == "gait" else 16)
    assert set(rows["target"]) == ({0, 2} if target == "score" else {"HT", "PD"})
    assert (rows["prediction"] == rows["target"]).mean() >= 0.75
    assert "rater 3" in Path("run/report.html").read_text()


@pytest.mark.slow
def test_the_simulated_studio_is_labelled_as_such():
    pdnet(
        "train", "experiment=tulip_tapping", "data=simulated_tulip", "data.people=4", "explain=none", "output_dir=run"
    )
    assert len(table("run/predictions.csv")) == 8 and "Simulated data" in Path("run/report.html").read_text()


def test_the_authors_tables_have_the_published_segments(real_data):
    for part, count in (("body", 126), ("hand", 189)):
        cohort = UcsfTables(root=real_data / "ucsf", part=part)
        assert sum(len(cohort.read(r).values) for r in cohort.recordings() if r.label) == count
