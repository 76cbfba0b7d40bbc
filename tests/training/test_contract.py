"""What every kind of model promises: test labels change no prediction, and `predict` repeats cross-validation."""

import io
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, train
from pdnet.commands.config import compose
from pdnet.datasets.simulator.sensors import SimulatedTug
from pdnet.io.npz import write_keypoints
from pdnet.migrations.runs import known_faults
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel
from pdnet.registry import locate
from pdnet.tasks.losses import ClassCriterion
from pdnet.training.run import RunFolder
from tests import planted
from tests.support import (
    TINY,
    classes_in_pdnet,
    document,
    pdnet,
    refusal,
    simulated_walk,
    table,
    write_imu,
    write_remap_turns,
)
from tests.wrists import write_pads

pytestmark = pytest.mark.usefixtures("quick_reports")

QUICK = ("folds.inner_k=2", "folds.members=1", "explain=none")
NETWORK = ("trainer.max_epochs=1", "trainer.batch_size=4")
PROBE = ("model.init_from=body_encoder", "model.freeze_backbone=true")
SCORES = ["target", "subject", "fold", "mpjpe_mm", "p_mpjpe_mm"]


def visits(spoiled):
    """Two visits each, of different grade and with no session column. The files are bare arrays."""
    rows = []
    for person in range(6):
        for visit in range(2):
            grade = (person + visit) % 2
            walk = simulated_walk(3 * person + 2 * grade, passes=2, seed=5)
            for part in walk.passes:
                path, clip = f"{person}_{visit}_{part.direction}.npy", walk.observed.frames(part.start, part.stop)
                np.save(path, np.dstack([np.nan_to_num(clip.keypoints), clip.confidence]))
                rows.append((path, f"p{person}", int(part.direction > 0) if spoiled and person < 2 else grade))
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv("m.csv", index=False)
    reading = ("data.reading.fps=30", "data.reading.layout=body25", "data.reading.channels=xyc")
    return "m.csv", ("data=manifest", "data.manifest=m.csv", *reading), "[p0,p1]"


def medication(spoiled):
    """The label is a column that otherwise tells visits apart."""
    source, data, people = visits(spoiled)
    pd.read_csv(source).rename(columns={"label": "Medication"}).to_csv(source, index=False)
    return source, (*data, "data.label=medication"), people


def two_activities(spoiled):
    """Each visit's two passes stand for two activities."""
    source, data, people = visits(False)
    rows = pd.read_csv(source).assign(activity=["walk", "return"] * 12, session=[1, 1, 2, 2] * 6)
    rows.loc[rows["subject"].isin(["p0", "p1"]) & spoiled, "label"] = 1
    rows.to_csv(source, index=False)
    return source, data, people


def features(spoiled):
    """A score behind the classes, raters, and a column that is no feature."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(20, 6))).add_prefix("f").assign(subject=[f"p{n}" for n in range(20)])
    score = (30 + 10 * rows["f0"]).round()
    score[:4] = 60 - score[:4] if spoiled else score[:4]
    rows = rows.assign(score=score, rater_1=score + 3, rater_2=score - 3, room=["1", "2", "1", "annex"] * 5)
    rows.to_csv("t.csv", index=False)
    data = ("data=feature_table", "data.root=t.csv", "data.label=score", "data.thresholds=[30]", "data.ignore=[room]")
    return "t.csv", data, "[p0,p1,p2,p3]"


def scored_visits(spoiled):
    source, data, people = visits(spoiled)
    rows = pd.read_csv(source)
    shift = np.where(rows["subject"].isin(["p0", "p1"]) & spoiled, 50, 0)
    rows.assign(label=10 * rows["label"] + rows["subject"].str[1].astype(int) + shift).to_csv(source, index=False)
    return source, (*data, "data.task=regression"), people


def scored_features(spoiled):
    source, data, people = features(spoiled)
    return source, (*(setting for setting in data if "thresholds" not in setting), "data.task=regression"), people


def sensors(spoiled):
    cohort, rows = SimulatedTug(people=6), []
    for person, recording in enumerate(cohort.recordings()):
        if not spoiled:
            write_imu(f"{person}.csv", cohort.read(recording), ["left_thigh"])
        rows.append((f"{person}.csv", f"p{person}", (person + (spoiled and person < 2)) % 2))
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv("m.csv", index=False)
    units = ("data.sensors.acc_unit=m/s2", "data.sensors.gyro_unit=rad/s")
    return "m.csv", ("data=tug_manifest", "data.manifest=m.csv", *units), "[p0,p1]"


def turns(spoiled):
    if spoiled:
        sheet = pd.read_excel(path := "remap/Turning/Turning_human_labels.xlsx", engine="calamine")
        sheet.loc[sheet["Participant ID number"] == 0, "turning_angle"] = "315_degrees"
        sheet.to_excel(path, index=False)
    else:
        write_remap_turns(Path("remap"))
    return "remap", ("data=remap_turns", "data.root=remap", "data.focal_px=300"), "[Pt0]"


def wrists(spoiled):
    write_pads("pads", 10, tasks=("Relaxed1", "StretchHold"))
    if spoiled:
        for person, condition in (("001", "Parkinson's"), ("002", "Healthy")):
            path = Path(f"pads/patients/patient_{person}.json")
            path.write_text(json.dumps(document(path) | {"condition": condition}))
    return "pads", ("data=pads", "data.root=pads", "data.against=healthy"), "['001','002']"


def poses(spoiled):
    Path("rooms").mkdir(exist_ok=True)
    data = ("data=simulated_motion", f"data._target_={planted.__name__}.Rooms", "+data.root=rooms", "data.people=3")
    data += ("data.clips_each=2", "data.duration_s=3", f"+data.spoiled=[{'simulated0_000' if spoiled else ''}]")
    return "rooms", data, "[simulated0_000]"


CASES = [
    (visits, "siamese_tcn", NETWORK),
    (visits, "siamese_mlp", (*NETWORK, "model.fusion=concatenate", "model.aggregate=vote")),
    (visits, "mlp", NETWORK),
    (visits, "siamese_stgcn", (*PROBE, "model.fusion=concatenate")),
    (visits, "logistic", (*PROBE, "model.inner_k=2")),
    (scored_visits, "tcn", PROBE),
    (medication, "siamese_mlp", NETWORK),
    (two_activities, "mlp", NETWORK),
    (visits, "lda", ("+features=gait", "features.dimensions=2", "model.inner_k=2")),
    (features, "logistic", ("selector=lasso", "model.inner_k=2", "model.raters=correct")),
    (features, "knn", ("selector=auc", "model.inner_k=2", "model.components={a:'f[012]',b:f}")),
    (scored_visits, "siamese_mlp", NETWORK),
    (scored_features, "ridge", ("selector=lasso", "model.inner_k=2")),
    (scored_features, "additive", ("selector=lasso", "model.inner_k=2")),
    (sensors, "svm", ("model.inner_k=2",)),
    (wrists, "task_ensemble", ("model.inner_k=2",)),
    (wrists, "siamese_wrists", NETWORK),
    (turns, "turn", NETWORK),
    (turns, "mlp", (*NETWORK, "+preprocess=clip", "preprocess.window_frames=16")),
    (turns, "lifted_turns", ()),
    (poses, "mlp_lifter", (*NETWORK, "model.network.width=16")),
]
ALWAYS = ("visits-siamese_tcn", "features-logistic")  # one of each family of models


@pytest.mark.parametrize(("cohort", "model"), [(visits, "mlp"), (wrists, "siamese_wrists"), (turns, "turn")])
def test_every_network_learns_by_its_tasks_criterion(cohort, model, monkeypatch):
    def refuse(self, outputs, targets):
        raise PdnetError("the criterion was asked")

    monkeypatch.setattr(ClassCriterion, "forward", refuse)
    _, data, people = cohort(False)
    with pytest.raises(PdnetError, match="the criterion was asked"):
        train(*data, f"model={model}", *NETWORK, "folds=fixed", f"folds.test_subjects={people}", *QUICK)


def test_the_cases_cover_every_kind_of_model():
    chosen = [compose("train", [f"model={name}", *set(more) & set(PROBE)])["model"] for _, name, more in CASES]
    tried = {locate(model["_target_"], "model").kind_for(model) for model in chosen} | {VisitModel}
    assert tried == {kind for kind in classes_in_pdnet(Model) if kind.is_supervised}


@pytest.mark.parametrize(
    ("cohort", "model", "more"),
    [
        pytest.param(*case, id=name, marks=() if name in ALWAYS else pytest.mark.slow)
        for case in CASES
        for name in [f"{case[0].__name__}-{case[1]}"]
    ],
)
def test_no_prediction_depends_on_a_test_label(cohort, model, more):
    for name, spoiled in (("true", False), ("spoiled", True)):
        source, data, people = cohort(spoiled)
        folds = ("folds=fixed", f"folds.test_subjects={people}")
        pdnet("train", *data, f"model={model}", *more, *folds, *QUICK, f"output_dir={name}")
    true, spoiled = (table(f"{name}/predictions.csv").set_index("id") for name in ("true", "spoiled"))
    assert not true.reindex(columns=SCORES).equals(spoiled.reindex(columns=SCORES))
    answers = true.drop(columns=SCORES, errors="ignore")
    pd.testing.assert_frame_equal(spoiled[answers.columns], answers, check_exact=True)
    pd.testing.assert_frame_equal(
        *(table(f"{name}/baselines.csv").drop(columns="target") for name in ("true", "spoiled"))
    )

    shutil.move("true/model", "moved")
    pdnet("predict", "model=moved", f"input={source}", "output=out.csv")
    from_python = load_model("moved").predict(source).table
    for found in (table("out.csv"), pd.read_csv(io.StringIO(from_python.to_csv(index=False)), dtype={"id": str})):
        found = found.set_index("id").loc[answers.index, answers.columns]
        pd.testing.assert_frame_equal(found, answers, check_dtype=False, atol=1e-4)


@pytest.mark.slow
def test_a_left_out_persons_label_changes_neither_their_probabilities_nor_their_rank():
    _, data, _ = features(False)
    command = ("train", *data, "model=knn", "model.inner_k=2", "folds=loso", "explain=none")
    pdnet(*command, "output_dir=true")
    rows = pd.read_csv("t.csv")
    rows.loc[0, "score"] = 61 - rows["score"][0]
    rows.to_csv("t.csv", index=False)
    pdnet(*command, "output_dir=spoiled")
    true, spoiled = (
        table(f"{name}/predictions.csv").merge(table(f"{name}/ranks.csv")).set_index("subject").loc["p0"]
        for name in ("true", "spoiled")
    )
    assert (true != spoiled).index[true != spoiled].tolist() == ["target"]


@pytest.mark.slow
def test_visits_that_share_a_session_train_with_a_warning(capfd):
    command = ("train", *visits(False)[1], "model=siamese_mlp", *TINY[2:])
    pdnet(*command, "output_dir=mixed")
    assert "`session` column" in capfd.readouterr().err and "`session` column" in Path("mixed/report.html").read_text()
    pd.read_csv("m.csv").assign(session=lambda rows: rows["path"].str[2]).to_csv("m.csv", index=False)
    pdnet(*command, "output_dir=apart")
    assert "session" not in capfd.readouterr().err


@pytest.mark.slow
def test_what_a_file_says_of_itself_comes_before_the_reading_settings_of_training():
    pdnet("train", *visits(False)[1], "model=siamese_mlp", *TINY[2:], "output_dir=run")
    pose = simulated_walk(0, passes=2, seed=5).observed.to_layout("coco17")
    write_keypoints("new.npz", replace(pose, fps=25))
    Path("new.csv").write_text("path,subject\nnew.npz,q\n")
    listed, alone = (load_model("run").predict(name) for name in ("new.csv", "new.npz"))
    pd.testing.assert_frame_equal(listed.table.filter(like="p_"), alone.table.filter(like="p_"))
    pd.testing.assert_frame_equal(listed.notes, alone.notes)


@pytest.mark.slow
def test_a_run_that_paired_by_label_is_cautioned():
    pdnet("train", *visits(False)[1], "model=siamese_mlp", *TINY[2:], "output_dir=run")
    assert known_faults(RunFolder(Path("run"))) == []
    config = Path("run/config.yaml")
    config.write_text(
        re.sub(r" *fusion: .*\n", "", config.read_text()).replace("format_version: 2", "format_version: 1")
    )
    assert "by their labels" in known_faults(RunFolder(Path("run")))[0]


@pytest.mark.slow
def test_resume_finishes_a_run_without_its_command_and_runs_nothing_that_its_file_names():
    command = ("train", *TINY, "model=mlp", "seed=3")
    pdnet(*command, "output_dir=whole")
    pdnet(*command, "fold=0", "output_dir=run")
    assert "seed was 3, now 4" in refusal("train", "resume=run", "seed=4")
    shutil.copytree("run", "foreign")
    config = Path("foreign/config.yaml")
    config.write_text(config.read_text().replace("torch.optim.AdamW", "os.system"))
    assert "PDNET_TRUSTED_PACKAGES" in refusal("train", "resume=foreign")
    assert "is not a run" in refusal("train", "resume=nowhere")
    pdnet("train", "resume=run", "trainer.workers=1")
    pd.testing.assert_frame_equal(table("run/predictions.csv"), table("whole/predictions.csv"))
