"""pdnet runs on the versions of Python that it declares, and refuses others by name."""

import argparse
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

from tests.support import ROOT, pdnet


def test_commands_run_where_argparse_checks_help_as_python_3_14_does(monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def check_help(parser, action):
        if action.help and not isinstance(action.help, str):
            raise ValueError("badly formed help string")

    def add_checked_argument(parser, *names, **options):
        action = add_argument(parser, *names, **options)
        parser._check_help(action)
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_checked_argument)
    pdnet("convert", f"input={ROOT}/tests/stored/v1/walk.npz", "output=walk.npz")
    assert Path("walk.npz").is_file()


@pytest.mark.parametrize("minor", [10, 11, 14, 15])
def test_make_accepts_the_pythons_that_both_packages_do(minor):
    Path("sitecustomize.py").write_text(f"import sys\nsys.version_info = (3, {minor}, 0)")
    Path("venv.py").write_text("open('made', 'w').close()")  # a real one takes seconds
    command = ["make", "-f", ROOT / "Makefile", ".venv/bin/python", f"PYTHON={sys.executable}"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": "."})
    for file in ("pyproject.toml", "light/pyproject.toml"):
        allowed = SpecifierSet(tomllib.loads((ROOT / file).read_text())["project"]["requires-python"])
        assert Path("made").exists() == (f"3.{minor}" in allowed)
    assert ("needs Python 3.11 to 3.14" in done.stderr) == (not Path("made").exists())
