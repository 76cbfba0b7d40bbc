"""A bad value gives its setting's name and one phrase, and none of pydantic's own terms."""

import json
import shutil
from pathlib import Path

import pytest

from pdnet.cli import handlers
from pdnet.errors import PdnetError
from pdnet.settings import failing_as
from pdnet.transforms.read_options import ReadOptions
from tests.support import ROOT, refusal

WALK = ROOT / "tests/stored/v1/walk.npz"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("person=-3", "person: Input should be greater than or equal to 1 (got -3)"),
        ("person=[1,0]", "person.1: Input should be greater than or equal to 1 (got 0)"),
        ("parts=[hips,toes]", "parts.1: Input should be 'hips', 'knees' or 'shoulders' (got 'toes')"),
        ("+sites.wrist=[[1]]", "sites.wrist.0: Input should be a valid string (got [1])"),
    ],
)
def test_a_setting_that_takes_several_types_gets_one_phrase(setting, message):
    assert refusal("measure", f"input={WALK}", "task=tremor", "output=out.csv", setting) == f"error: {message}"


def test_a_value_that_is_checked_late_is_no_traceback(monkeypatch):
    monkeypatch.setattr(handlers, "sample", lambda config: ReadOptions(fps=-1))
    assert refusal("sample") == "error: fps: Input should be greater than or equal to 1 (got -1)"


def test_a_users_own_checked_class_fails_in_words():
    with pytest.raises(PdnetError, match=r"^loss: fps: Input should be [\w ]+ \(got -1\)$"), failing_as("loss"):
        ReadOptions(fps=-1)


def test_a_damaged_model_names_its_field(tiny_run):
    file = Path(shutil.copytree(tiny_run / "model", "model"), "model.json")
    content = json.loads(file.read_text())
    file.write_text(json.dumps(content | {"task": content["task"] | {"classes": 3}}))
    message = refusal("predict", "model=model", f"input={WALK}", "output=out.csv")
    assert message.endswith("the file is damaged (task.classes: Input should be a valid tuple (got 3))")
