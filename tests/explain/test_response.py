from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdnet import write_keypoints
from pdnet.explain.response import State, outcome, personal_response
from tests.support import TINY, pdnet, refusal, simulated_walk, table, write_koa


def test_improvement_is_a_fall():
    assert [outcome(change) for change in (-0.02, -0.019, 0.019, 0.02)] == [
        "improved",
        "no change",
        "no change",
        "worse",
    ]


@pytest.mark.parametrize(("on", "beyond"), [([0.1], "unknown"), ([0.1, 0.9], "no"), ([0.1, 0.11], "yes")])
def test_one_pass_tells_nothing_of_the_spread(on, beyond):
    off, on = (State(np.mean(scores), np.array(scores), pd.DataFrame()) for scores in ([1.0, 1.01], on))
    assert personal_response(off, on)["beyond_pass_to_pass_spread"] == beyond


def test_the_interval_is_welchs():
    off, on = (State(np.mean(scores), np.array(scores), pd.DataFrame()) for scores in ([1.0, 2, 3], [0.0, 0]))
    found = personal_response(off, on)
    margin = 4.303 / 3**0.5  # all the spread is in three passes: Student's t for 2 degrees of freedom
    assert (found["change_low"], found["change_high"]) == pytest.approx((-2 - margin, -2 + margin), abs=1e-3)


def test_a_planted_improvement_reads_as_improved(learned_run):
    for name, person in (("slow", 2), ("brisk", 0)):
        write_keypoints(f"{name}.npz", simulated_walk(person, seed=3, overlap=0, passes=6).observed)
    found = {}
    for off, on in (("slow", "brisk"), ("brisk", "slow"), ("slow", "slow")):
        pdnet(
            "response", f"model={learned_run}", f"off={off}.npz", f"on={on}.npz", "height_m=1.7", f"output={off}_{on}"
        )
        found[off, on] = table(f"{off}_{on}/response.csv").iloc[0]
    assert [row["outcome"] for row in found.values()] == ["improved", "worse", "no change"]
    assert found["slow", "brisk"]["change_high"] < 0 and found["slow", "brisk"]["passes_on"] == 6
    speed = table("slow_brisk/markers.csv").set_index("marker").loc["speed_m_s"]
    assert speed["change"] > 0.3 and speed["p"] < 0.01


@pytest.mark.slow
def test_a_cohort_uses_out_of_fold_probabilities():
    rows = []
    for person in range(6):
        for state, severity in (("OFF", 2), ("On", 0)):
            write_keypoints(f"{person}{state}.npz", simulated_walk(3 * person + severity, overlap=0, passes=3).observed)
            rows.append((f"{person}{state}.npz", person, severity, state))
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
    np.testing.assert_allclose(
        people["change"], [held_out[f"{p}On"] - held_out[f"{p}OFF"] for p in range(6)], atol=1e-5
    )
    assert set(people["outcome"]) == {"improved"}
    assert (
        table("run/response/responsiveness_by_marker.csv").set_index("marker")["share_significant"][
            "speed_body_heights_s"
        ]
        == 1
    )
    summary = table("run/response/summary.csv").set_index("measure")["value"]
    assert summary["mean change in the model's score"] == pytest.approx(people["change"].mean(), abs=1e-5)
    assert summary["mean change in the clinical score"] == -1
    assert summary["share improved"] == summary["share whose outcome is the clinical one"] == 1
    assert "Spearman" in Path("run/response/response.html").read_text()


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
