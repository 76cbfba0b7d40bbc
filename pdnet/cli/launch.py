"""Run a command under `hydra.main`, and turn a user's mistake into one message without a traceback."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException
from pydantic import ValidationError

from pdnet.cli import handlers
from pdnet.cli.help import help_text
from pdnet.commands.config import CHOOSES_MODEL, VERSION_BASE, hydra_message, plain_config, quote_overrides
from pdnet.errors import PdnetError, naming_absent, needs_extra
from pdnet.io.code import CONF
from pdnet.settings import in_words
from pdnet.training.run_names import register_resolvers

# Hydra takes `model=` as a choice from conf/model/, so a model's path passes through it under this key.
_MODEL_PATH = "model_path"
_RESUMABLE = ("train", "pretrain", "assess")
_EXTRA_OF_PLUGIN = {"optuna": "optuna", "submitit": "slurm"}
_CONFIG_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")
_FLAGS_WITH_A_WORD = ("--cfg", "-c", "--package", "-p", "--info", "-i")
_INTERRUPTED_STATUS = 130
_MAX_MESSAGE_CHARS = 1000


@dataclass
class CommandLine:
    """A command's arguments, sorted into overrides and Hydra's flags. A user may give them in any order."""

    overrides: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    config_dir: str | None = None

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "CommandLine":
        line = cls()
        for previous, argument in zip(["", *arguments], arguments, strict=False):
            follows_flag = previous in _CONFIG_FLAGS or (previous in _FLAGS_WITH_A_WORD and "=" not in argument)
            if argument.startswith("-") or follows_flag:
                line.flags.append(argument)
            else:
                line.overrides.append(argument)
            if previous in ("--config-dir", "-cd"):
                line.config_dir = argument
            elif argument.startswith(("--config-dir=", "-cd=")):
                line.config_dir = argument.partition("=")[2]
        return line

    def has_flag(self, *names: str) -> bool:
        return any(name in self.flags for name in names)


def launch(command: str, arguments: Sequence[str]) -> None:
    """Run a command, or print its help. With HYDRA_FULL_ERROR=1, a mistake is raised with its traceback."""
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # This makes Hydra raise errors, rather than print its own report.
    try:
        line = CommandLine.parse(arguments)
        overrides = _overrides_for_hydra(command, line)
        if line.has_flag("-h", "--help"):
            print(help_text(command, overrides, line.config_dir))
            sys.exit(0)
        _run_hydra(command, [*overrides, *line.flags], debugging)
    except KeyboardInterrupt:
        advice = " The same command goes on from here." if command in _RESUMABLE else ""
        print(f"\nInterrupted.{advice}", file=sys.stderr)
        sys.exit(_INTERRUPTED_STATUS)
    except Exception as error:
        message = _message_for(error)
        if debugging or message is None:
            raise
        _fail(message)
    finally:
        if not debugging:
            del os.environ["HYDRA_FULL_ERROR"]


def _overrides_for_hydra(command: str, line: CommandLine) -> list[str]:
    overrides = line.overrides
    if command == "download":  # `pdnet download remap` is short for name=remap.
        overrides = [f"name={each}" if re.fullmatch(r"\w+", each) else each for each in overrides]
    overrides = quote_overrides(overrides, command, line.config_dir, sweeping=line.has_flag("-m", "--multirun"))
    if command not in CHOOSES_MODEL:
        overrides = [re.sub("^model=", f"+{_MODEL_PATH}=", each) for each in overrides]
    return overrides


def _run_hydra(command: str, arguments: list[str], debugging: bool) -> None:
    def job(config: DictConfig) -> Any:
        if _MODEL_PATH in config:
            with open_dict(config):
                config.model = config.pop(_MODEL_PATH)
        try:
            return _handled(command, config)
        except PdnetError as error:
            if debugging or HydraConfig.get().mode == RunMode.MULTIRUN:
                raise  # The sweeper decides whether the other jobs go on.
            _fail(hydra_message(error))  # Hydra would print a line of its own before any other exception.

    register_resolvers()
    # From Python 3.14, argparse refuses the lazy help that Hydra 1.3 gives one of its flags, so no command would start.
    # Hydra builds that parser itself, and argparse has no public way to skip the check.
    argparse.ArgumentParser._check_help = lambda parser, action: None  # type: ignore[attr-defined]
    # Sweepers and launchers are only available through hydra.main, which takes its arguments only from sys.argv.
    sys.argv[1:] = arguments
    hydra.main(config_path=str(CONF), config_name=command, version_base=VERSION_BASE)(job)()


def _handled(command: str, config: DictConfig) -> Any:
    try:
        with naming_absent(f"`pdnet {command}`"):
            return getattr(handlers, command)(plain_config(command, config))
    except ValidationError as error:  # from a value that was checked on its way from one object to the next
        raise PdnetError(in_words(error)) from error


def _message_for(error: Exception) -> str | None:
    """Return what to tell the user, or None if the error is a fault of the program and needs its traceback."""
    text = str(error)
    if isinstance(error, PdnetError | HydraException | OmegaConfBaseException):
        for plugin, extra in _EXTRA_OF_PLUGIN.items():
            if re.search(rf"Could not find 'hydra/\w+/{plugin}", text):
                return needs_extra(extra)
        return hydra_message(error)
    # Hydra and submitit raise these mistakes as built-in errors, so only their text tells them apart.
    if isinstance(error, ValueError) and text.startswith(("Config group override", "Only one of --run")):
        return hydra_message(error)
    if isinstance(error, RuntimeError) and 'Could not detect "srun"' in text:
        return "SLURM's srun is not on PATH; start from a login node, or use hydra/launcher=joblib"
    if isinstance(error, RuntimeError) and type(error).__module__.startswith("submitit."):
        if "timed-out too many times" in text:
            return (
                "a job ran out of time and was not requeued. The same command goes on from its checkpoints; "
                "raise hydra.launcher.max_num_timeout or hydra.launcher.timeout_min"
            )
        cause = text.strip()[:_MAX_MESSAGE_CHARS]
        return f"submitit lost a job, and the same command goes on from its checkpoints. {cause}"
    return None


def _fail(message: str) -> NoReturn:
    sys.exit(f"error: {message}")
