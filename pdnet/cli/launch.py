"""Start a command under Hydra, and end a user's mistake in one message."""

import importlib
import os
import re
import shutil
import sys
from typing import Any, NoReturn, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from pdnet.cli.naming import register_resolvers
from pdnet.cli.unused import refuse_unknown
from pdnet.errors import PdnetError, listed
from pdnet.io.code import CONF

_PATH_KEYS = {"input", "output", "output_dir", "run", "runs", "reference", "data.root", "model.init_from"}
_PATH_KEYS |= {
    "hydra.sweep.dir",
    "hydra.run.dir",
    "model.lifter",
    "data.calibration",
    "data.manifest",
    "data.label",
    "data.target",
}
_PATH_KEYS |= {"url", "clip", "lifter", "calibration", "phases", "off", "on", "mapping"}
_PATH_KEYS |= {f"backend.{name}" for name in ("model", "detector", "config", "checkpoint")}
_MODEL = "chosen_model"
_EXTRAS = {"optuna": "optuna", "submitit": "slurm"}


def launch(name: str) -> None:
    register_resolvers()
    sweeping = not {"-m", "--multirun"}.isdisjoint(sys.argv)
    takes_model = name not in ("train", "inspect")
    keys = _PATH_KEYS | ({"model"} if takes_model else set())
    if name == "download":
        sys.argv[1:] = [re.sub(r"^(?=\w+$)", "name=", argument) for argument in sys.argv[1:]]
    sys.argv[1:] = [_quote_path(argument, keys, sweeping) for argument in sys.argv[1:]]
    if takes_model:
        # Hydra would take `model=` for a choice from train's config group of that name.
        sys.argv[1:] = [re.sub("^model=", f"+{_MODEL}=", argument) for argument in sys.argv[1:]]
    if sweeping and "hydra/launcher=submitit_slurm" in sys.argv and shutil.which("srun") is None:
        _fail(PdnetError("SLURM's srun is not on PATH; start from a login node, or use hydra/launcher=joblib"))
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, where it would print its own report

    def job(config: DictConfig) -> Any:
        try:
            plain = _plain(name, config)
            return importlib.import_module(f"pdnet.cli.{name}").run(plain)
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
    except KeyboardInterrupt:
        print("\nInterrupted." + " The same command resumes the run." * (name == "train"), file=sys.stderr)
        sys.exit(130)
    finally:
        if not debugging:
            del os.environ["HYDRA_FULL_ERROR"]


def _fail(error: Exception) -> NoReturn:
    message = str(error).partition("Config search path")[0].strip() or str(error.__cause__)
    for word, extra in _EXTRAS.items():
        if re.search(rf"Could not find 'hydra/\w+/{word}", message):
            message = f"this needs pdnet's `{extra}` extra: pip install '.[{extra}]' in a clone"
    sys.exit(f"error: {message}")


def _plain(name: str, config: DictConfig) -> Any:
    if _MODEL in config:
        with open_dict(config):
            config.model = config.pop(_MODEL)
    refuse_unknown(name, cast(dict[str, Any], OmegaConf.to_container(config)))
    try:
        if missing := sorted(OmegaConf.missing_keys(config)):
            raise PdnetError(f"give {listed(f'{key}=...' for key in missing)}; --help lists the settings")
        return OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise PdnetError(str(error).splitlines()[0]) from None


def _quote_path(argument: str, keys: set[str], sweeping: bool) -> str:
    """Hydra's grammar trips over the brackets, commas and accents in ordinary paths."""
    key, _, value = argument.partition("=")
    is_syntax = value in ("", "null") or value[0] in "'\"" or "${" in value or (sweeping and "," in value)
    if key not in keys or is_syntax:
        return argument
    value = os.path.expanduser(value)  # noqa: PTH111
    return key + "='" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value) + "'"
