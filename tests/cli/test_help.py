"""Every setting has a line in its command's --help."""

import re
from pathlib import Path

import hydra
import pytest
from omegaconf import OmegaConf

from pdnet.cli import COMMANDS
from pdnet.cli.help import describe
from pdnet.settings import flattened
from tests.support import ROOT, pdnet, refusal

CONF = ROOT / "conf"
CHOICES = [(path.parent.name, path.stem) for path in sorted(CONF.glob("*/*.yaml"))]


def help_of(capsys, *arguments):
    """Return the whole text, and the line of each key."""
    with pytest.raises(SystemExit) as stop:
        pdnet(*arguments, "--help")
    assert stop.value.code == 0
    text = capsys.readouterr().out
    return text, {key: line for line, key in re.findall(r"(?m)^  ((\S+?)=.*)$", text)}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_setting_has_a_line(command, capsys):
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(hydra.compose(command))
    keys = {*flattened(config), *(key for key, value in config.items() if value == {})}
    assert keys and keys <= set(help_of(capsys, command)[1])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_setting_is_described(command):
    content = describe(command)
    assert [setting.key for setting in (*content.groups, *content.settings) if not setting.description] == []


@pytest.mark.slow
@pytest.mark.parametrize(("group", "name"), CHOICES)
def test_every_setting_of_every_choice_is_described(group, name):
    special = {
        "backend": ("extract", [f"backend={name}"]),
        "cameras": ("train", ["data=bandai", f"cameras@data.cameras={name}"]),
        "features": ("train", [f"+features={name}"]),
        "pretext": ("pretrain", [f"pretext={name}"]),
        "recipe": ("pretrain", [f"recipe={name}"]),
    }
    settings = describe(*special.get(group, ("train", [f"{group}={name}"]))).settings
    assert [setting.key for setting in settings if not setting.description and setting.value != "???"] == []


def test_each_command_has_its_own_summary(capsys):
    assert len({describe(command).summary for command in COMMANDS}) == len(COMMANDS)
    text, lines = help_of(capsys, "inspect")
    assert "Show a cohort" in text and "Cross-validate" not in text
    assert "the page that is written" in lines["output"] and "output_dir" not in lines["overwrite"]


def test_help_follows_the_chosen_groups_and_values(capsys):
    _, lines = help_of(capsys, "train", "folds=fixed", "model=logistic", "trainer.patience=3")
    assert "a list of people" in lines["folds.test_subjects"] and "deals the people anew" in lines["folds.repeats"]
    assert lines["trainer.patience"].startswith("trainer.patience=3 ") and "model.siamese" not in lines
    assert "leave_one_site_out" in lines["folds"] and "validation metric" in lines["objective"]
    assert "tapping" in lines["+features"]
    assert "Could not find 'folds/none'" in refusal("train", "folds=none", "--help")


def test_a_users_own_file_describes_its_settings(capsys):
    Path("my conf/data").mkdir(parents=True)
    Path("my conf/data/clinic.yaml").write_text(
        "# About the file.\nward: 'no # 3' # where it was filmed\n# The first year,\n# and the last.\n"
        "years: [2020,\n  2021]\nrooms: # one for each camera\n  - a\nnote: >\n  folded\n"
    )
    _, lines = help_of(capsys, "train", "data=clinic", "--config-dir", "my conf")
    assert "clinic, feature_table" in lines["data"]
    assert re.fullmatch(r"data\.ward=no # 3 +where it was filmed", lines["data.ward"])
    assert re.fullmatch(r"data\.years=\[2020,2021\] +The first year, and the last\.", lines["data.years"])
    assert lines["data.rooms"].endswith("one for each camera")
