"""Every backbone, on every kind of skeleton: it trains, explains itself and exports."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import Backbone, PdnetError, load_model, train, write_keypoints
from pdnet.commands.config import compose
from pdnet.models.lifter_encoder import LifterEncoder
from pdnet.registry import locate
from pdnet.skeleton.anatomy import HAND
from pdnet.web.assessment import assess, sample_recording
from tests.support import classes_in_pdnet, pdnet, refusal, simulated_body, simulated_hand, simulated_walk, table

BACKBONES = ("stgcn", "stgcnpp", "ctrgcn", "tcn", "mlp", "rocket", "jointwise")
QUICK = ("folds=fixed", "folds.inner_k=2", "folds.members=1", "trainer.max_epochs=1", "trainer.batch_size=4")
QUICK += ("preprocess.max_windows=2", "explain.people=false", "explain.markers=false", "trainer.precision=fp32")
OWN = """\
defaults: [clip, _self_]
joints: [body, Fore L, Fore R, $tail$]
root: body
edges: [[body, Fore L], [body, Fore R], [body, $tail$]]
pairs: [[Fore L, Fore R]]
"""


def walk(person):
    return simulated_walk(person, passes=2).observed


def animal(person):
    pose = walk(person).select(["pelvis", "left_ankle", "right_ankle", "neck"])
    return replace(pose, joints=("body", "Fore L", "Fore R", "$tail$"))


KINDS = {
    "2D": (walk, ("preprocess=walk", "model.siamese=true")),
    "3D": (simulated_body, ("preprocess=body3d",)),
    "hand": (lambda person: simulated_hand(person, dimensions=2), ("preprocess=hand", "model.siamese=true")),
    "3D hand": (simulated_hand, ("preprocess=hand3d",)),
    "lifted": (walk, ("preprocess=lifted", "model.lifter=simulated_lifter_v2")),
    "own": (animal, ("preprocess=animal",)),
}
# Each backbone meets two kinds of input, and each kind meets four backbones.
CASES = [(backbone, "2D") for backbone in ("stgcn", "stgcnpp", "tcn", "mlp")]
CASES += [(backbone, "3D") for backbone in ("stgcnpp", "ctrgcn", "mlp", "rocket")]
CASES += [(backbone, "hand") for backbone in ("stgcn", "ctrgcn", "tcn", "rocket")]
CASES += [("tcn", "3D hand"), ("stgcn", "lifted"), ("rocket", "lifted"), ("stgcn", "own")]
CASES += [("jointwise", "2D"), ("jointwise", "3D hand")]
ALWAYS = [("ctrgcn", "3D")]


def trained(backbone, kind, *more):
    make, settings = KINDS[kind]
    Path("conf/preprocess").mkdir(parents=True, exist_ok=True)
    Path("conf/preprocess/animal.yaml").write_text(OWN)
    rows = [{"pose": make(person), "subject": f"p{person}", "label": 10 + 5 * (person % 2)} for person in range(6)]
    return train(f"model={backbone}", *settings, *QUICK, *more, recordings=rows, output_dir="run", config_dir="conf")


def test_these_are_all_the_backbones():
    tried = {locate(compose("train", [f"model={name}"])["model"]["backbone"]["_target_"], "") for name in BACKBONES}
    assert tried | {LifterEncoder} == classes_in_pdnet(Backbone)  # that one comes only with model.init_from


@pytest.mark.parametrize(
    ("backbone", "kind"), [pytest.param(*case, marks=() if case in ALWAYS else pytest.mark.slow) for case in CASES]
)
def test_training_heatmaps_and_export(backbone, kind):
    run = trained(backbone, kind)
    shares = table("run/explain/joint_contributions.csv")
    assert list(shares["joint"]) == run.config["preprocess"]["joints"]
    assert shares["contribution"].sum() == pytest.approx(1, abs=1e-4) and shares["contribution"].nunique() > 1
    assert list(table("run/explain/attributions.csv")["joint"]) == [*shares["joint"], "travel"]
    assert Path("run/explain/by_class.png").stat().st_size > 5000
    assert ("occlusion.csv" in [path.name for path in Path("run/explain").iterdir()]) == ("gcn" in backbone)

    ((subject, *tested),) = run.predictions[["subject", "p_10", "p_15"]].to_numpy()
    stored, exported = load_model("run"), load_model(run.export())
    for model in (stored, exported):
        found = model.predict(KINDS[kind][0](int(subject[1:]))).table[["p_10", "p_15"]]
        np.testing.assert_allclose(found.to_numpy()[0], np.array(tested, float), atol=1e-4)

    if kind == "own":
        with pytest.raises(PdnetError, match="no simulated sample"):
            sample_recording(stored, 1)
        return
    page = assess(stored, sample_recording(stored, 1), "sample", None)
    assert set(page.result["contributions"]) <= set(page.result["skeleton"]["joints"]) and "<img" in page.report()
    assert any("no markers" in text for text in page.result["warnings"]) == (kind == "3D")
    if kind == "3D":
        joints, frames = page.result["skeleton"]["joints"], np.array(page.result["skeleton"]["frames"])
        assert (frames[:, joints.index("neck"), 1] < frames[:, joints.index("left_ankle"), 1] - 1).all()


@pytest.mark.parametrize("backbone", ["rocket", pytest.param("tcn", marks=pytest.mark.slow)])
def test_a_number_comes_in_the_labels_unit(backbone):
    run = trained(backbone, "3D", "data.task=regression", "model.linear=true", "explain=none")
    found = load_model(run.export()).predict(simulated_body(9)).table["prediction"][0]
    assert 0 < found < 25 and found == pytest.approx(
        load_model("run").predict(simulated_body(9)).table["prediction"][0]
    )


def test_a_cohort_that_does_not_fit_gets_one_message():
    for person in range(4):
        write_keypoints(f"{person}.npz", simulated_hand(person))
    pd.DataFrame({"path": [f"{n}.npz" for n in range(4)], "subject": range(4), "label": [0, 1] * 2}).to_csv("m.csv")
    message = refusal("train", "data=manifest", "data.manifest=m.csv", "output_dir=run")
    assert message.count("preprocess=hand3d") == 1 and "\n" not in message
    assert "preprocess=hand3d" in refusal("predict", "model=remap_sts_v2", "input=0.npz", "output=out.csv")


def test_a_lifter_says_what_it_needs():
    assert "preprocess=lifted" in refusal(
        "train", "data.people=6", "model.lifter=simulated_lifter_v2", "output_dir=run"
    )
    assert "a lifter is needed" in refusal("train", "data.people=6", "model.lifter=remap_sts_v2", "output_dir=run")


@pytest.mark.slow
def test_a_persons_two_hands_are_the_two_branches():
    rows = []
    for person in range(6):
        for side, sign in (("one", 1), ("other", -1)):
            hand = simulated_hand(person + 3 * (sign < 0), dimensions=2)
            write_keypoints(f"{person}_{side}.npz", replace(hand, keypoints=hand.keypoints * [sign, 1]))
            rows.append((f"{person}_{side}.npz", person, person % 2))
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv("m.csv")
    pdnet(
        "train",
        "data=manifest",
        "data.manifest=m.csv",
        "preprocess=hand",
        "model=siamese_mlp",
        *QUICK,
        "output_dir=run",
    )
    paired = table("run/predictions.csv").set_index("id")["p_1"]
    assert paired.iloc[0] == paired.iloc[1]
    assert load_model("run").predict(f"{paired.index[0]}.npz").table["p_1"][0] != pytest.approx(
        paired.iloc[0], abs=1e-5
    )
    assert set(table("run/explain/joint_contributions.csv")["joint"]) == set(HAND)
