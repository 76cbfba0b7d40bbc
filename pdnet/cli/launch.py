"""Start a command under Hydra, and end a user's mistake in one message."""

import argparse
import importlib
import os
import re
import sys
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

from pdnet.cli.help import meanings
from pdnet.errors import PdnetError, naming_absent, needs_extra
from pdnet.io.code import CONF
from pdnet.runtime import fast_imports
from pdnet.workflows.config import hydra_message, plain_config, quoted
from pdnet.workflows.naming import register_resolvers

_MODEL = "chosen_model"
_RESUMING = ("train", "evaluate", "explain", "predict")
_EXTRAS = {"optuna": "optuna", "submitit": "slurm"}


def launch(name: str) -> None:
    register_resolvers()
    _accept_lazy_help()
    sweeping = not {"-m", "--multirun"}.isdisjoint(sys.argv)
    takes_model = name not in ("train", "inspect")
    if name == "download":
        sys.argv[1:] = [re.sub(r"^(?=\w+$)", "name=", argument) for argument in sys.argv[1:]]
    sys.argv[1:] = [quoted(argument, name, sweeping) for argument in _settings_together(sys.argv[1:])]
    if takes_model:
        # Hydra would take `model=` for a choice from train's config group of that name.
        sys.argv[1:] = [re.sub("^model=", f"+{_MODEL}=", argument) for argument in sys.argv[1:]]
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, where it would print its own report

    def job(config: DictConfig) -> Any:
        try:
            if _MODEL in config:
                with open_dict(config):
                    config.model = config.pop(_MODEL)
            plain = plain_config(name, config)
            with naming_absent(f"`pdnet {name}`"):
                with fast_imports():
                    command = importlib.import_module(f"pdnet.cli.{name}")
                return command.run(plain)
        except PdnetError as error:
            if debugging or HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            _fail(error)

    try:
        hydra.main(config_path=str(CONF), config_name=name, version_base="1.3")(job)()
    except (PdnetError, HydraException, OmegaConfBaseException) as error:
        if debugging:
            raise
        _fail(error)
    except ValueError as error:
        if debugging or not str(error).startswith(("Config group override", "Only one of --run")):
            raise
        _fail(error)
    except RuntimeError as error:
        if debugging or (message := _launcher_message(error)) is None:
            raise
        _fail(PdnetError(message))
    except SystemExit as stop:
        if not stop.code and not {"-h", "--help"}.isdisjoint(sys.argv):
            print(meanings(name))
        raise
    except KeyboardInterrupt:
        print(
            "\nInterrupted. The same command goes on from here." if name in _RESUMING else "\nInterrupted.",
            file=sys.stderr,
        )
        sys.exit(130)
    finally:
        if not debugging:
            del os.environ["HYDRA_FULL_ERROR"]


def _accept_lazy_help() -> None:
    """From Python 3.14, argparse refuses help that is no string, as Hydra 1.3 gives for --shell-completion.

    Hydra builds its parser itself, and argparse has no public way to leave that check out.
    """
    argparse.ArgumentParser._check_help = lambda parser, action: None  # type: ignore[attr-defined]


def _settings_together(arguments: list[str]) -> list[str]:
    """Hydra refuses a flag between two settings, so later settings move up to the first."""
    places = [
        index
        for index, (before, argument) in enumerate(zip(["", *arguments], arguments, strict=False))
        if re.match(r"~|[^-].*=", argument) and not re.fullmatch(r"-c[dnp]|--config-\w+", before)
    ]
    order = sorted(range(len(arguments)), key=lambda index: places[0] if index in places else index)
    return [arguments[index] for index in order]


def _launcher_message(error: RuntimeError) -> str | None:
    """For what submitit raises of a job or a cluster, however that launcher was chosen."""
    if 'Could not detect "srun"' in str(error):
        return "SLURM's srun is not on PATH; start from a login node, or use hydra/launcher=joblib"
    if not type(error).__module__.startswith("submitit."):
        return None
    if "timed-out too many times" in str(error):
        return (
            "a job ran out of time and was not requeued. The same command goes on from its checkpoints; "
            "raise hydra.launcher.max_num_timeout or hydra.launcher.timeout_min"
        )
    return f"submitit lost a job, and the same command goes on from its checkpoints. {str(error).strip()[:1000]}"


def _fail(error: Exception) -> NoReturn:
    message = hydra_message(error)
    for word, extra in _EXTRAS.items():
        if re.search(rf"Could not find 'hydra/\w+/{word}", message):
            message = needs_extra(extra)
    sys.exit(f"error: {message}")
