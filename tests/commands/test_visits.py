"""Training on visits of simulated walks and finger tapping, whose labels are known to come from one or both."""

import shutil

import numpy as np
import pandas as pd
import pytest

from pdnet import load_model
from pdnet.io.npz import write_keypoints
from pdnet.tasks.baselines import value_baselines
from tests.support import pdnet, refusal, simulated_hand, simulated_walk, table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]

PEOPLE = 36
QUICK = ("folds.k=2", "folds.inner_k=2", "folds.members=1", "explain=none")
RIDGE = ("data.task=regression", "model=ridge", "model.inner_k=3", "model.grid.alpha=[100]", *QUICK)


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """Each person's walk and hand have independent grades. One in seven has no tapping, and one file is empty."""
    folder = tmp_path_factory.mktemp("visits")
    rows = []
    for person in range(PEOPLE):
        gait, taps = person % 3, person // 3 % 3
        write_keypoints(folder / f"walk{person}.npz", simulated_walk(3 * person + gait, passes=2).observed)
        write_keypoints(folder / f"hand{person}.npz", simulated_hand(3 * person + taps, dimensions=2))
        is_absent = person % 7 == 6
        labels = {"gait": gait, "total": 10 * (gait + taps)}
        rows.append({"path": folder / f"walk{person}.npz", "subject": f"p{person}", "activity": "Gait", **labels})
        if not is_absent:
            rows.append({"path": folder / f"hand{person}.npz", "subject": f"p{person}", "activity": "finger taps"})
    (folder / "hand0.npz").write_bytes(b"")
    pd.DataFrame(rows).assign(session=1).to_csv(folder / "m.csv", index=False)
    return folder / "m.csv"


def test_features_add_up_ignore_what_tells_nothing_and_do_without_an_activity(visits):
    pdnet("train", "data=manifest", f"data.manifest={visits}", "data.label=[total,gait]", *RIDGE, "output_dir=run")
    total, gait = (table(f"run/items/{name}/tables/activities.csv").set_index("activity") for name in ("total", "gait"))
    assert total["visits"].to_dict() == {"tapping": 30, "walk": 36}
    assert (total["joined"] < 0.8 * total["alone"]).all()
    assert total["weight"].sum() > 1.3
    assert gait["influence"]["walk"] > 0.8
    samples = table("run/items/total/samples.csv").filter(regex="^(?!joint_)")
    samples["target"] = samples["activities"].str.contains("tapping").astype(float)
    guessed = value_baselines(samples, samples, samples).query("baseline == 'shortcut_without_duration'")
    assert (guessed["prediction"].round() == guessed["target"]).all()
    assert "hand0" in set(table("run/items/total/notes.csv")["id"])

    # A hand says nothing of gait, so an interval that was calibrated on visits with a walk would be far too narrow.
    rows = pd.read_csv(visits)
    rows.iloc[[2, 3, 4, 7]].to_csv("new.csv", index=False)
    found = load_model("run/items/gait").predict("new.csv", coverage=0.5).table.set_index("activities")
    assert found["low"].notna().to_dict() == {"tapping walk": True, "walk": True, "tapping": False}
    assert found["prediction"].notna().all() and "no interval" in found["doubts"]["tapping"]

    # A person under a new name is known by one recording of their visit.
    rows = pd.read_csv(visits).query("activity == 'Gait'")
    rows.assign(subject="new " + rows["subject"]).to_csv("walks.csv", index=False)
    pdnet(
        "evaluate",
        "run=run/items/total",
        "data=manifest",
        "data.manifest=walks.csv",
        "data.label=total",
        "output_dir=again",
    )
    again, first = (table(f"{name}/predictions.csv") for name in ("again", "run/items/total"))
    assert again["fold"].tolist() == first["fold"].tolist()
    had_only_walks = first["subject"].isin(["p0", "p6", "p13", "p20", "p27", "p34"])
    assert np.isclose(again["prediction"], first["prediction"]).tolist() == had_only_walks.tolist()


def test_a_network_explains_each_activity_and_predicts_new_visits_from_its_folder_or_export(visits):
    rows = pd.read_csv(visits)
    rows[rows["subject"].isin([f"p{person}" for person in range(9)])].to_csv("m.csv", index=False)
    small = ("model=siamese_mlp", "model.backbone.hidden=[8]", "trainer.max_epochs=1", "trainer.precision=fp32")
    data = ("data=manifest", "data.manifest=m.csv", "data.label=gait", "folds.protocol=fixed")
    pdnet("train", *data, *small, *QUICK[:3], "explain=occlusion", "explain.markers=false", "output_dir=run")
    for activity, joint in (("walk", "left_knee"), ("tapping", "thumb_tip")):
        assert joint in set(table(f"run/explain/{activity}/joint_contributions.csv")["joint"])
    shutil.move("run/model", "moved")
    pdnet("export", "run=moved")
    assert "needs a model of one activity" in refusal("export", "run=moved", "raw=true")

    files = ["walk20", "hand20", "hand21", "walk22", "hand0", "walk23"]
    new = {"subject": list("aaabbc"), "activity": ["walk", "taps", "taps", "walk", "taps", "taps"], "session": 1}
    pd.DataFrame(new).assign(path=[visits.with_name(f"{name}.npz") for name in files]).to_csv("new.csv", index=False)
    found, exported = (load_model(model).predict("new.csv").table for model in ("moved", "moved/model.onnx"))
    pd.testing.assert_frame_equal(found, exported, atol=1e-4)
    assert found["activities"].tolist() == ["tapping walk", "walk", ""]
    assert found["prediction"].isna().tolist() == [False, False, True]
    assert "without tapping" in found["doubts"][1]
    assert "hand0 is not used" in found["doubts"][1]
    assert "needs a manifest" in refusal("predict", "model=moved", f"input={rows['path'][0]}", "output=out.csv")
