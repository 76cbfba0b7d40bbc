import shutil
from pathlib import Path

import pytest
from scipy import stats

from tests.support import ROOT, document, pdnet, table


@pytest.mark.slow
def test_a_stored_run_gets_todays_intervals_and_p_values_when_evaluated_again(capsys):
    shutil.copytree(ROOT / "tests/stored/v1_tasks/features", "old")
    before = Path("old/metrics.json").read_text()
    pdnet("evaluate", "run=old", f"data.root={ROOT / 'tests/stored/v1_tasks/features.csv'}", "output_dir=again")
    assert Path("old/metrics.json").read_text() == before
    found = document("again/metrics.json")
    rows = table("again/predictions.csv")
    right = rows["prediction"] == rows["target"]
    accuracy = found["sample"]["accuracy"]
    assert accuracy["value"] == pytest.approx(document("old/metrics.json")["sample"]["accuracy"]["value"])
    # Wilson's limit lies t standard errors away, for one person fewer and with the variance doubled.
    error = (2 * accuracy["low"] * (1 - accuracy["low"]) / (len(rows) - 1)) ** 0.5
    assert right.mean() - accuracy["low"] == pytest.approx(stats.t.ppf(0.975, len(rows) - 1) * error)
    assert all(0 < verdict["p"] <= 1 for verdict in (found["chance"], *found["baselines"].values()))
    for text in (capsys.readouterr().out, Path("again/report.html").read_text()):
        assert text.count("two-sided p ") == len(found["baselines"]) and "one-sided p " in text
