"""Patients' data stays out of what is passed on: exports, and a tracker's record."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import BaggingClassifier, RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from pdnet import load_model, write_keypoints
from pdnet.models.training_rows import holds_training_rows, without_training_rows
from tests.support import PDNET, TABLE, TINY, pdnet, refusal, shell, simulated_walk
from tests.wandb_logs import all_that_wandb_gets, wandb_logs

pytestmark = pytest.mark.usefixtures("quick_reports")

WANDB = ("logger=wandb", "logger.offline=true")
LINEAR = ("model=svm", "+model.estimator.kernel=linear")


def rows_of(classes=3, people=24):
    y = np.arange(people) % classes
    return np.random.default_rng(0).normal(y[:, None], size=(people, 3)), y


def write_table(classes=3):
    x, y = rows_of(classes)
    rows = pd.DataFrame(x, columns=list("abc")).assign(subject=[f"P{n}" for n in range(len(y))], label=y)
    rows.to_csv("t.csv", index=False)


@pytest.mark.parametrize(
    ("estimator", "holds"),
    [
        (SVC(), True),
        (KNeighborsClassifier(), True),
        (GaussianProcessClassifier(optimizer=None), True),
        (make_pipeline(StandardScaler(), SVC()), True),
        (BaggingClassifier(KNeighborsClassifier(), 2), True),
        (LogisticRegression(), False),
        (RandomForestClassifier(2), False),
    ],
)
def test_which_estimators_hold_training_rows(estimator, holds):
    assert holds_training_rows(without_training_rows(estimator.fit(*rows_of()))) == holds


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_a_linear_svm_answers_the_same_from_its_weights(classes):
    x, y = rows_of(classes)
    for svm, answer in ((SVC(kernel="linear"), "decision_function"), (SVR(kernel="linear"), "predict")):
        weights = without_training_rows(svm.fit(x, y))
        assert not holds_training_rows(weights)
        np.testing.assert_allclose(getattr(weights, answer)(x + 0.3), getattr(svm, answer)(x + 0.3), atol=1e-9)


def test_a_model_with_training_rows_says_so_and_is_exported_only_when_asked():
    write_table()
    pdnet("train", *TABLE, "model=knn")
    assert "holds training rows" in Path("run/model/README.md").read_text()
    for more in ((), ("final=true",), ("output=elsewhere.onnx",)):
        assert "training_rows=true" in refusal("export", "run=run", *more)
    assert not list(Path().rglob("*.onnx"))
    pdnet("export", "run=run", "training_rows=true")
    assert len(load_model("run/model/model.onnx").predict("t.csv").table) == 24


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "task"), [(2, "classes"), (3, "classes"), (3, "regression")])
def test_a_linear_svm_is_exported_as_its_weights(classes, task):
    write_table(classes)
    pdnet("train", *TABLE, *LINEAR, f"data.task={task}")
    pdnet("export", "run=run")
    assert "training rows" not in Path("run/model/README.md").read_text()
    stored, exported = (load_model(path).predict("t.csv").table for path in ("run", "run/model/model.onnx"))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)


@pytest.mark.slow
def test_wandb_gets_no_name_path_host_remote_or_package_list():
    names = [f"Patient{letter}x" for letter in "QRSTUVWXY"]
    paths = [f"ward_seven/{name}_walk.npz" for name in names]
    for person, path in enumerate(paths):
        write_keypoints(path, simulated_walk(person, passes=2).observed)
    pd.DataFrame({"path": paths, "subject": names, "label": np.arange(9) % 3}).to_csv("admissions.csv", index=False)
    shell("git", "init", "--quiet")
    shell("git", "remote", "add", "origin", "https://127.0.0.1/secret_project.git")
    cohort = ("data=manifest", "data.manifest=admissions.csv", f"data.video.model={Path('poser.task').absolute()}")
    held_out = ("folds=fixed", f"folds.test_subjects=[{names[0]},{names[1]}]")
    shell(*PDNET, "train", "-m", *TINY[3:-1], "explain=occlusion", "model=mlp", *cohort, *held_out, *WANDB)

    (log,) = wandb_logs("sweeps")
    assert names[0] in str(log) and "admissions" in str(log)
    assert b"poser" not in (log.parents[2] / "model/model.json").read_bytes()
    records, content = all_that_wandb_gets(log)
    (run,) = (record.run for record in records if record.HasField("run"))
    assert run.display_name and run.run_group and b"trainer.max_epochs" in content and b'"reader_settings"' in content
    private = (*names, "ward_seven", "admissions", "poser", "secret_project", str(Path.cwd()), "pytest==")
    assert [word for word in private if word.lower().encode() in content.lower()] == []
    assert not run.host and not list(log.parent.rglob("requirements.txt"))


@pytest.mark.slow
@pytest.mark.parametrize(("model", "uploaded"), [(("model=svm",), False), (("model=knn",), False), (LINEAR, True)])
def test_wandb_gets_no_model_with_training_rows(model, uploaded):
    write_table()
    pdnet("train", *TABLE, *model, *WANDB)
    (log,) = wandb_logs("run")
    records, content = all_that_wandb_gets(log)
    assert b"subject/macro_f1" in content
    assert any(record.HasField("artifact") for record in records) == uploaded
