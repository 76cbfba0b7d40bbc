from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdnet import load_model, write_keypoints
from pdnet.datasets.memory import InMemory
from pdnet.evaluation.retest import Retest
from pdnet.explain.response import (
    NO_REPEATS,
    TOO_SHORT,
    ScoreError,
    State,
    cohort_response,
    marker_changes,
    personal_response,
    welch_margin,
)
from pdnet.inference.events import samples_to_predict
from pdnet.models.base import Model
from pdnet.tasks.classification import Classification
from tests.support import ROOT, TINY, document, pdnet, refusal, simulated_walk, table, write_koa

ERROR = ScoreError(Retest(sd=0.05, people=20, duration_s=20), scale=(0, 2))  # about 0.29 in the middle of the scale


def state(*scores, **more):
    return State(np.mean(scores), np.array(scores), pd.DataFrame(), **more)


@pytest.mark.parametrize(
    ("off", "on", "expected"),
    [
        (state(1.2), state(0.8), "improved"),
        (state(0.8), state(1.2), "worse"),
        (state(1.1), state(0.9), "no clear change"),
        (state(0.22), state(0.02), "improved"),  # the score is steadier near its ends
        (state(0.015), state(0.0), "no clear change"),  # but delta still holds there
        (state(1.1, recordings=9), state(0.9, recordings=9), "improved"),
        (state(0.9, 1.2, 1.5), state(0.4, 0.8, 1.2), "no clear change"),  # this person varies more than the cohort
        (state(1.2, 1.2, duration_s=5), state(0.8, 0.8, duration_s=5), "no clear change"),
    ],
)
def test_a_change_is_clear_only_beyond_its_error(off, on, expected):
    found = personal_response(off, on, ERROR)
    assert (found["outcome"], found["doubts"]) == (expected, "")
    assert (found["change_low"] <= 0 <= found["change_high"]) == (expected == "no clear change")


@pytest.mark.parametrize("classes", [("0", "1", "2"), ("1", "2", "3"), ("0", "1", "4"), ("2", "1", "0")])
def test_the_error_holds_on_the_scale_of_any_classes(classes):
    low, high = Classification(classes, ordered=True).severity_scale
    error = ScoreError(ERROR.retest, (low, high))
    near_the_top = [state(low + share * (high - low)) for share in (0.8, 0.83, 0.5)]
    outcomes = [personal_response(near_the_top[0], on, error)["outcome"] for on in near_the_top[1:]]
    assert outcomes == ["no clear change", "improved"]


def test_without_an_error_that_applies_it_cannot_tell():
    for error, on, reason in (
        (ScoreError(None, (0, 2)), state(0.0), NO_REPEATS),
        (ERROR, state(0.0, duration_s=5), TOO_SHORT),
    ):
        found = personal_response(state(2.0), on, error)
        assert (found["outcome"], found["change"], found["doubts"]) == ("cannot tell", -2, reason)
        assert np.isnan(found["change_low"])


def test_the_margin_over_passes_is_welchs():
    first, second = np.random.default_rng(0).normal(size=(2, 6)) * [[1], [3]]
    interval = stats.ttest_ind(first, second[:4], equal_var=False).confidence_interval()
    assert welch_margin(first, second[:4]) == pytest.approx(np.ptp(interval) / 2)
    assert welch_margin(first, second[:1]) == 0


def test_a_marker_whose_passes_differ_has_not_thereby_changed():
    off, on = (State(1, np.empty(0), pd.DataFrame({"m": mean + np.arange(6) / 100}, ["a"] * 6)) for mean in (1, 2))
    found = [marker_changes(off, on, {"m": sd and Retest(sd=sd, people=20)}).iloc[0] for sd in (None, 1, 0.1)]
    assert [row["outcome"] for row in found] == ["cannot tell", "no clear change", "higher"] and found[0]["p"] < 1e-6


def test_a_recording_without_an_answer_is_left_out_and_named(learned_run):
    predictor = load_model(learned_run)
    walks = {name: simulated_walk(person, seed=3, passes=2).observed for name, person in (("brisk", 0), ("slow", 2))}
    samples = samples_to_predict(predictor.model, InMemory(sources=walks))
    predicted = predictor.predict_samples(samples).table
    markers = pd.DataFrame({"m": [1.0, 2.0]}, list(walks))
    one = predicted.assign(prediction=["healthy", None], doubts=["odd", "no walk"])
    off = State.of(predictor.model, predictor.run, samples, one, markers)
    assert off.score == pytest.approx(predicted.filter(like="p_").iloc[0] @ np.arange(3), abs=1e-5)
    assert (off.recordings, list(off.markers.index)) == (1, ["brisk"])
    assert off.doubts == ("brisk: odd", "slow is left out: no walk")
    on = State.of(predictor.model, predictor.run, samples, one.assign(prediction=None), markers)
    found = personal_response(off, on, ERROR)
    assert found["outcome"] == "cannot tell" and np.isnan(found["change"])
    assert "(on) brisk is left out: odd" in found["doubts"]
    assert marker_changes(off, on).empty and "doubts" in marker_changes(off, on)


def noisy_cohort(people=30):
    """Two visits in each state, whose scores and markers are noise."""
    rng = np.random.default_rng(0)
    model = Model.read(ROOT / "tests/stored/v1/stgcn", weights=False)
    ids = np.arange(4 * people).astype(str)
    samples = pd.DataFrame({"id": ids, "digest": ids, "session": ids, "medication": ["OFF", "on"] * 2 * people})
    samples = samples.assign(subject=[f"p{n // 4}" for n in range(4 * people)], target=model.classes[1])
    scored = samples[["id", "subject", "target"]].join(model.task.table(rng.dirichlet([20, 20, 20], len(ids))))
    return scored, samples, model, pd.DataFrame(rng.normal(size=(len(ids), 2)), ids, ["noise", "planted"])


def test_a_cohort_finds_a_planted_marker_and_little_in_noise():
    scored, samples, model, markers = noisy_cohort()
    markers.loc[(samples["medication"] == "on").to_numpy(), "planted"] += 15
    scored.loc[[1, 3], "prediction"] = None
    tables = cohort_response(scored, samples, model, markers, {"noise": "hip", "planted": "knee"}, 0.02)
    assert all("doubts" in found for found in tables.values())
    summary = tables["summary"].set_index("measure")
    assert summary["value"]["share no clear change"] >= 0.9 and set(summary["people"]) == {29}
    assert tables["people"].set_index("subject")["outcome"]["p0"] == "cannot tell"
    shares = tables["responsiveness_by_marker"].set_index("marker")["share_with_clear_change"]
    assert shares["noise"] <= 0.1 and shares["planted"] > 0.9
    assert tables["responsiveness_by_joint"].set_index("joint")["markers_that_respond"].to_dict() == {
        "knee": 1,
        "hip": 0,
    }


def test_nobody_is_judged_by_their_own_repeats():
    scored, samples, model, markers = noisy_cohort(5)

    def errors():
        return cohort_response(scored, samples, model, markers[[]], {}, 0.02)["people"]["retest_error"]

    before = errors()
    # Person 0's two scores off medication move apart, and their mean stays.
    scored.loc[[0, 2], model.task.probability_columns] += np.outer([1, -1], [0.15, 0, -0.15])
    assert errors()[0] == pytest.approx(before[0]) and not np.isclose(errors()[1:], before[1:]).any()


def test_a_model_without_repeats_shows_the_change_and_cannot_tell(learned_run, capsys):
    for name, person in (("slow", 2), ("brisk", 0)):
        write_keypoints(f"{name}.npz", simulated_walk(person, seed=3, overlap=0, passes=6).observed)
    pdnet("response", f"model={learned_run}", "off=slow.npz", "on=brisk.npz", "height_m=1.7")
    found = table("response/response.csv").iloc[0]
    assert found["outcome"] == "cannot tell" and found["change"] < -0.5 and found["passes_on"] == 6
    assert NO_REPEATS in capsys.readouterr().out and NO_REPEATS in Path("response/response.html").read_text()
    speed = table("response/markers.csv").set_index("marker").loc["speed_m_s"]
    assert speed["change"] > 0.3 and speed["p"] < 0.01 and speed["outcome"] == "cannot tell"


@pytest.mark.slow
def test_a_cohort_with_repeats_gives_its_model_an_error_and_uses_out_of_fold_probabilities():
    rows = []
    for person in range(6):
        for state, severity in (("OFF", 2), ("On", 0)):
            for length_m in (4, 5):
                walk = simulated_walk(3 * person + severity, overlap=0, passes=3, length_m=length_m)
                write_keypoints(f"{person}{state}{length_m}.npz", walk.observed)
                rows.append((f"{person}{state}{length_m}.npz", person, severity, state))
    pd.DataFrame(rows, columns=["path", "subject", "label", "medication"]).to_csv("m.csv", index=False)
    pdnet(
        "train",
        *TINY[2:],
        "data=manifest",
        "data.manifest=m.csv",
        "model=mlp",
        "trainer.max_epochs=15",
        "output_dir=run",
    )
    pdnet("response", "model=run")
    people, held_out = table("run/response/people.csv"), table("run/predictions.csv").set_index("id")["p_2"]
    means = 2 * held_out.groupby(held_out.index.str[:-1]).mean()  # the classes are 0 and 2
    np.testing.assert_allclose(people["change"], [means[f"{p}On"] - means[f"{p}OFF"] for p in range(6)], atol=1e-5)
    assert set(people["outcome"]) == {"improved"}
    speed = table("run/response/responsiveness_by_marker.csv").set_index("marker").loc["speed_body_heights_s"]
    assert speed["share_with_clear_change"] == 1 and speed["p"] == pytest.approx(2 / 2**6)
    summary = table("run/response/summary.csv").set_index("measure")["value"]
    assert summary["mean change in the model's score"] == pytest.approx(people["change"].mean(), abs=1e-5)
    assert summary["mean change in the clinical score"] == -2
    assert summary["share improved"] == summary["share whose outcome is the clinical one"] == 1
    assert "Spearman" in Path("run/response/response.html").read_text()
    assert document("run/model/model.json")["calibration"]["retest"]["people"] == 6
    pdnet("export", "run=run", "output=a.onnx")
    for on, expected in (("0On4", "improved"), ("0OFF5", "no clear change")):
        pdnet("response", "model=a.onnx", "off=0OFF4.npz", f"on={on}.npz", f"output={on}")
        assert table(f"{on}/response.csv")["outcome"][0] == expected
    pdnet("response", "model=run", "data=manifest", "data.manifest=m.csv", "output=again")
    assert set(table("again/people.csv")["outcome"]) == {"improved"}


@pytest.mark.slow
def test_classes_without_an_order_are_refused(tmp_path):
    pdnet(
        "train",
        *TINY[2:],
        "data=koa_pd_nm",
        f"data.root={write_koa(tmp_path / 'koa', 6)}",
        "model=mlp",
        "output_dir=run",
    )
    assert "needs classes of severity in order" in refusal("response", "model=run", "off=a.npz", "on=b.npz")


def test_explain_correlates_markers_with_severity(tiny_run):
    markers = table(tiny_run / "explain/markers.csv").set_index("marker")
    assert markers["spearman"]["speed_body_heights_s"] < -0.7 and markers["people"].max() == 9
    t = markers["spearman"].abs() * np.sqrt((markers["people"] - 2) / (1 - markers["spearman"] ** 2))
    np.testing.assert_allclose(markers["spearman_p"], 2 * stats.t.sf(t, markers["people"] - 2), rtol=1e-3)
    ranked = markers.sort_values("spearman_p", ascending=False)
    benjamini_hochberg = (ranked["spearman_p"] * len(ranked) / np.arange(len(ranked), 0, -1)).cummin()
    np.testing.assert_allclose(ranked["spearman_q"], benjamini_hochberg, rtol=1e-3)
