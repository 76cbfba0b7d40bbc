import pandas as pd
import pytest

from pdnet.report.leaderboard import short_names
from pdnet.report.trials import distinguishing_settings


@pytest.mark.parametrize(
    ("names", "short"),
    [
        (["sts_model-tcn_seed-0-7195e2", "sts_model-mlp_seed-0-adb72b"], ["model-tcn", "model-mlp"]),
        (["sts_manifest-7195e2", "sts_manifest-adb72b"], ["manifest-7195e2", "manifest-adb72b"]),
        (["sts", "sts_seed-1"], ["sts", "seed-1"]),
        (["lone_run"], ["lone_run"]),
    ],
)
def test_the_chart_names_runs_by_how_they_differ(names, short):
    assert short_names(names) == short


def test_the_console_shows_the_settings_that_were_swept_and_not_those_that_follow():
    configs = {
        "model._target_": ["a.Net", "a.Net", "a.Net", "a.Svm"],
        "model.kernel": ["", "", "", "rbf"],
        "rate": ["0.0012345", "0.02", "0.02", "0.5"],
        "model.rate": ["0.0012345", "0.02", "0.02", "0.5"],
        "decay": ["0.10001", "0.10002", "0.10002", "0.3"],
        "tag": ["", "again", "", ""],
    }
    assert distinguishing_settings(pd.DataFrame(configs)).to_dict("list") == {
        "model._target_": ["Net", "Net", "Net", "Svm"],
        "rate": ["0.00123", "0.02", "0.02", "0.5"],
        "decay": configs["decay"],
        "tag": configs["tag"],
    }
