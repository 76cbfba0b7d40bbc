"""How a `_target_` finds its class, and which classes a stored file may name.

A class of your own is named by its import path. pdnet's own classes also have a short name, `pdnet:NAME`, under which
stored models keep finding them after their modules have moved.
"""

import importlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pdnet.errors import PdnetError

T = TypeVar("T")

TARGET = "_target_"
_SHORT_PREFIX = "pdnet:"

# The module of each class that has a short name. A class that is not listed works all the same, by its import path.
MODULES = {
    # Cohorts
    "Bandai": "pdnet.datasets.bandai",
    "CarePd": "pdnet.datasets.care_pd",
    "FeatureTable": "pdnet.datasets.feature_tables",
    "Gist": "pdnet.datasets.gist",
    "GivenRecordings": "pdnet.datasets.memory",
    "Human36M": "pdnet.datasets.h36m",
    "KoaPdNm": "pdnet.datasets.koa_pd_nm",
    "Manifest": "pdnet.datasets.manifest",
    "Pads": "pdnet.datasets.pads",
    "Park": "pdnet.datasets.park",
    "RemapSitToStand": "pdnet.datasets.remap_sts",
    "RemapTurns": "pdnet.datasets.remap_turns",
    "SimulatedMotion": "pdnet.datasets.simulator.rooms",
    "SimulatedMovements": "pdnet.datasets.simulator.movements",
    "SimulatedStudio": "pdnet.datasets.simulator.studio",
    "SimulatedTug": "pdnet.datasets.simulator.sensors",
    "SimulatedWalks": "pdnet.datasets.simulator.shuttle",
    "Tulip": "pdnet.datasets.tulip",
    "Ucsf": "pdnet.datasets.ucsf",
    "UcsfHands": "pdnet.datasets.ucsf",
    "UcsfTables": "pdnet.datasets.feature_tables",
    "UcsfTapping": "pdnet.datasets.ucsf",
    "Visits": "pdnet.datasets.visits",
    # Tasks
    "Classification": "pdnet.tasks.classification",
    "ItemScore": "pdnet.tasks.item_score",
    "PoseLifting": "pdnet.tasks.lifting",
    "Pretraining": "pdnet.tasks.pretraining",
    "Regression": "pdnet.tasks.regression",
    "TurningAngle": "pdnet.tasks.angles",
    # Models
    "AdditiveModel": "pdnet.models.classical_additive",
    "ClassicalModel": "pdnet.models.classical_model",
    "EncoderModel": "pdnet.models.encoder_model",
    "LifterModel": "pdnet.models.lifter_model",
    "PretrainedLifter": "pdnet.models.lifter_model",
    "ProbeModel": "pdnet.models.probe_model",
    "TurnModel": "pdnet.models.turn_model",
    "VisitModel": "pdnet.models.visit_model",
    "WindowModel": "pdnet.models.window_model",
    "WristModel": "pdnet.models.wrist_model",
    # Backbones and lifters
    "CTRGCN": "pdnet.models.ctrgcn",
    "ConvLifter": "pdnet.models.lifters",
    "Jointwise": "pdnet.models.jointwise",
    "LifterEncoder": "pdnet.models.lifter_encoder",
    "MLP": "pdnet.models.mlp",
    "MLPLifter": "pdnet.models.lifters",
    "MotionAGFormer": "pdnet.models.motionagformer",
    "Rocket": "pdnet.models.rocket",
    "STGCN": "pdnet.models.stgcn",
    "STGCNPP": "pdnet.models.stgcnpp",
    "StridedTransformer": "pdnet.models.strided",
    "TCN": "pdnet.models.tcn",
    # Estimators, selectors and schedulers
    "AucSelector": "pdnet.models.selectors",
    "CorrelationPruner": "pdnet.models.selectors",
    "LassoSelector": "pdnet.models.selectors",
    "MannWhitneySelector": "pdnet.models.selectors",
    "Perceptron": "pdnet.models.perceptron",
    "SpearmanSelector": "pdnet.models.selectors",
    "WarmupCosine": "pdnet.training.optimizing",
}

# The values of `data.task` that are no import path.
TASKS = {
    "angle": "pdnet:TurningAngle",
    "classes": "pdnet:Classification",
    "item_score": "pdnet:ItemScore",
    "lifting": "pdnet:PoseLifting",
    "regression": "pdnet:Regression",
}

# The cohorts that know their own folder: given any other as `root`, they refuse. `predict` tries each, in this order.
FOLDER_COHORTS = (
    "pdnet:CarePd",
    "pdnet:Gist",
    "pdnet:KoaPdNm",
    "pdnet:Pads",
    "pdnet:RemapSitToStand",
    "pdnet:RemapTurns",
    "pdnet:Ucsf",
)

# The classes in these packages take settings, and run nothing that those name.
_SAFE_PACKAGES = (
    "pdnet.",
    "torch.nn.",
    "torch.optim.",
    "pytorch_lightning.callbacks.",
    "sklearn.",
    "xgboost.",
    "lightgbm.",
)
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parent) + os.sep,
)
# The classes and functions that this process has passed to pdnet, by their import paths.
_passed: dict[str, Any] = {}
# The targets that the user's own settings have named in this process.
_named: set[str] = set()


def import_path(name: str) -> str:
    """The import path for a short name. Any other name is returned as it is."""
    if not name.startswith(_SHORT_PREFIX):
        return name
    short = name.removeprefix(_SHORT_PREFIX)
    if short not in MODULES:
        raise PdnetError(f"this pdnet does not know {name}; a later one may")
    return f"{MODULES[short]}.{short}"


def stored_name(name: str) -> str:
    """The short name of a class if it has one, and otherwise its import path."""
    module, _, last = import_path(name).rpartition(".")
    return _SHORT_PREFIX + last if MODULES.get(last) == module else name


def with_targets(content: Any, change: Callable[[str], str]) -> Any:
    """A copy of nested settings, with `change` applied to every `_target_`."""
    if isinstance(content, Mapping):
        return {
            key: change(value) if key == TARGET and isinstance(value, str) else with_targets(value, change)
            for key, value in content.items()
        }
    return content


def path_of(target: Any, others: Sequence[Any] = ()) -> str:
    """The `_target_` of a class or function. In this process it resolves even if nothing can import it.

    others: those that came before it in the same settings. Namesakes among them, such as two lambdas, are numbered.
    """
    path = _dotted_name(target)
    namesakes = [each for each in dict.fromkeys([*others, target]) if _dotted_name(each) == path]
    if number := namesakes.index(target):
        path += f"<{number + 1}>"
    _passed[path] = target
    return path


def _dotted_name(target: Any) -> str:
    return f"{target.__module__}.{target.__qualname__}"


def is_importable(name: str) -> bool:
    """Whether a new process could import this `_target_`. One from a script, a notebook or a function is only here."""
    module = import_path(name).rpartition(".")[0]
    package = module.partition(".")[0]
    if package == "__main__" or "<" in name or (name in _passed and module not in sys.modules):
        return False
    return bool(package) and any(finder.find_spec(package, None) for finder in sys.meta_path)


def is_users_code(thing: Any) -> bool:
    """Whether it is a module, class or function that is neither pdnet's nor an installed library's."""
    if inspect.ismodule(thing):
        file = vars(thing).get("__file__")
        return bool(file) and not str(file).startswith(_LIBRARY_FOLDERS)
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return False
    file = getattr(sys.modules.get(thing.__module__), "__file__", None)
    return not file.startswith(_LIBRARY_FOLDERS) if file else thing.__module__ not in sys.builtin_module_names


def locate(target: object, where: str, *, trusted: bool = False) -> Any:
    """The class or function that a `_target_` names. `where` names its setting or file in a message.

    Importing a module runs it. So a name from a stored file (`trusted=False`) may import only pdnet and the packages
    in PDNET_TRUSTED_PACKAGES. Before such a target is called, `resolve` or `require_safe_to_call` must check it.
    """
    if target is None:
        raise PdnetError(f"{where} has no _target_")
    if str(target) in _passed:
        return _passed[str(target)]
    module, _, name = import_path(str(target)).rpartition(".")
    if not (trusted or module.startswith("pdnet.") or module in sys.modules or _is_trusted(str(target))):
        raise _distrusted(str(target), where, "which is not part of pdnet")
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # a user's module can fail in any way
        advice = ""
        if module == "__main__":
            advice = "; define it again first, or put it in a module"
        elif isinstance(error, ModuleNotFoundError) and Path(f"{error.name}.py").is_file():
            advice = "; for a module in this folder, set PYTHONPATH=."
        elif module.startswith("pdnet."):
            advice = "; if it has moved, the files in pdnet's conf/ have today's _target_"
        raise PdnetError(f"{where}: cannot import {target} ({error}){advice}") from None


def resolve(target: object, base: type[T], where: str, *, trusted: bool = False) -> type[T]:
    """The subclass of `base` that a `_target_` names."""
    cls = locate(target, where, trusted=trusted)
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise PdnetError(f"{where}: {target} is not a {base.__name__}")
    return cls


def require_safe_to_call(spec: Mapping[str, Any], where: str, *, allow_libraries: bool = True) -> None:
    """Refuse stored settings that name, at any depth, something that could run code of the file's choosing.

    A class of the user's own is safe once their program has imported it. With `allow_libraries`, so are the layers,
    optimisers, callbacks and estimators of the libraries that pdnet trains with.
    """
    for target in map(import_path, _targets_in(spec)):
        if _is_trusted(target) or target in _named:
            continue
        is_library = allow_libraries and target.startswith(_SAFE_PACKAGES)
        is_imported = target.rpartition(".")[0] in sys.modules
        found = locate(target, where, trusted=True) if is_library or is_imported else None
        is_safe = isinstance(found, type) and (
            is_users_code(found) or (is_library and _is_defined_in_safe_package(found))
        )
        if not is_safe:
            raise _distrusted(target, where, "which pdnet would run")


def _is_defined_in_safe_package(found: type) -> bool:
    """A safe package may have imported a class of another."""
    return f"{found.__module__}.".startswith(_SAFE_PACKAGES)


def trust(target: str) -> None:
    """From now on a stored file may name it too, as the model that is being trained with it will."""
    _named.add(target)


def _is_trusted(target: str) -> bool:
    packages = os.environ.get("PDNET_TRUSTED_PACKAGES", "").split(",")
    return target in _passed or target.partition(".")[0] in packages


def _distrusted(target: str, where: str, reason: str) -> PdnetError:
    package = target.partition(".")[0]
    return PdnetError(
        f"{where} names {target}, {reason}. If you trust that code, set PDNET_TRUSTED_PACKAGES={package}."
    )


def _targets_in(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        if value.get(TARGET) is not None:
            yield str(value[TARGET])
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _targets_in(item)
