"""Overrides arrive as they were typed, and composing leaves a caller's own Hydra as it was."""

import importlib
import pkgutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, fields
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra

from pdnet.commands.config import VERBATIM_SETTINGS, compose, quoted
from pdnet.errors import PdnetError
from pdnet.settings import Verbatim, settings, verbatim_fields
from pdnet.training.run_names import run_name
from pdnet.transforms.read_options import ReadOptions
from tests.support import pdnet

AWKWARD = ["visit [2]/a,b (é).npz", "3.10", "007", "it's", "[a]", "C:\\data\\", "true"]


@settings
class Clinic:
    ward: Verbatim
    scores: Path
    rate: float


@pytest.fixture
def clinic():
    """A folder of config groups, with a cohort that pdnet knows nothing of."""
    Path("my [conf]/data").mkdir(parents=True)
    content = {"_target_": f"{__name__}.Clinic", "ward": None, "scores": None, "rate": 1.0}
    Path("my [conf]/data/clinic.yaml").write_text(yaml.safe_dump(content))
    return "my [conf]"


def options_classes():
    package = importlib.import_module("pdnet.commands")
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for name, value in vars(importlib.import_module(found.name)).items():
            if name.endswith("Options") and value.__module__ == found.name:
                yield value


@pytest.mark.parametrize("text", AWKWARD)
def test_paths_and_names_arrive_as_typed(text, capsys):
    config = compose("train", ["data=ucsf", f"data.target={text}", f"data.root={text}", f"output_dir={text}"])
    assert config["data"]["root"] == config["output_dir"] == text
    assert config["data"]["target"] == (["a"] if text == "[a]" else text)  # brackets around it all list several labels
    pdnet("predict", f"model={text}", f"input={text}", "--cfg", "job")
    printed = yaml.safe_load(capsys.readouterr().out)
    assert printed["model_path"] == printed["input"] == text


@pytest.mark.parametrize("text", AWKWARD[:5])
def test_so_do_those_that_a_users_own_class_declares(text, clinic, capsys):
    overrides = ["data=clinic", f"data.ward={text}", f"data.scores={text}", "data.rate=3.10"]
    expected = {"ward": text, "scores": text, "rate": 3.1}
    assert expected.items() <= compose("train", overrides, config_dir=clinic)["data"].items()
    pdnet("train", f"--config-dir={clinic}", *overrides, "--cfg", "job")
    assert expected.items() <= yaml.safe_load(capsys.readouterr().out)["data"].items()


def test_every_path_among_the_commands_options_arrives_as_typed():
    declared = {name for cls in (*options_classes(), ReadOptions) for name in verbatim_fields(cls)}
    assert "input" in declared and declared - VERBATIM_SETTINGS == {"model"}


def test_the_commands_options_repeat_no_default():
    declared = [(cls.__name__, field) for cls in options_classes() for field in fields(cls)]
    assert declared and [(name, field.name) for name, field in declared if field.default is not MISSING] == []


def test_a_command_finds_the_folder_that_it_made_in_earlier_releases():
    overrides = ["data=koa_pd_nm", "data.target=severity", "data.root=koa", "model=tcn", "model.dropout=0.10"]
    name = run_name(quoted(each, "train") for each in overrides)
    assert name == "data-koa_pd_nm_data.root-koa_data.target-severity_model-tcn_model.dropout-0.10-fae057"


def test_values_come_after_groups_and_before_other_overrides():
    values = {"folds": {"k": 7, "members": 2}, "mine": {"a": 1, "b": 2}, "seed": "${mine.a}"}
    config = compose("train", ["folds.k=3", "folds=fixed", "mine.a=5", "~mine.b"], values)
    assert (config["folds"]["protocol"], config["folds"]["members"], config["folds"]["k"]) == ("fixed", 2, 3)
    assert config["mine"] == {"a": 5} and config["seed"] == 5
    assert "mine" not in compose("train", [], {"seed": 1})


def test_the_callers_own_hydra_is_left_as_it_was():
    Path("app.yaml").write_text("number: 1")
    with hydra.initialize_config_dir(str(Path.cwd()), job_name="mine", version_base="1.2"):
        assert compose("train", ["seed=4"])["seed"] == 4
        with pytest.raises(PdnetError, match="Could not find 'model/none'"):
            compose("train", ["model=none"])
        config = hydra.compose("app", return_hydra_config=True)
    assert (config.number, config.hydra.job.name, str(config.hydra.runtime.version_base)) == (1, "mine", "1.2")
    compose("sample")
    assert not GlobalHydra.instance().is_initialized()


def test_threads_may_compose_at_once():
    with ThreadPoolExecutor(4) as threads:
        configs = threads.map(lambda number: compose("sample", [], {"output": number}), range(8))
    assert [config["output"] for config in configs] == list(range(8))
