"""Names of classes that outlast the package's layout.

A stored model calls one of pdnet's classes `pdnet:NAME`, wherever its module lies. Earlier import paths still import.
"""

import importlib
import importlib.util
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from pdnet.errors import PdnetError

T = TypeVar("T")

TARGET, _STORED = "_target_", "pdnet:"
# Import paths that released YAML files and stored models hold, and those classes' names today.
MOVED = {
    "pdnet.inference.classifier.NetworkClassifier": "ClassesMethod",
    "pdnet.inference.features.FeatureClassifier": "FeaturesMethod",
    "pdnet.inference.lifter.Lifting": "LiftingMethod",
    "pdnet.inference.turn.TurnAngle": "AnglesMethod",
    "pdnet.training.classifier.ClassifierLearner": "ClassesLearner",
    "pdnet.training.features.FeatureLearner": "FeaturesLearner",
    "pdnet.training.lifter.LiftedTurns": "LiftedAnglesLearner",
    "pdnet.training.lifter.LifterLearner": "LiftingLearner",
    "pdnet.training.perceptron.Perceptron": "Perceptron",
    "pdnet.training.turn.TurnLearner": "AnglesLearner",
}
_given: dict[str, Any] = {}


@cache
def _sources() -> dict[str, str]:
    """Each module's text. Reading it spares a command from importing it all."""
    package = Path(__file__).parent
    return {
        ".".join(file.relative_to(package.parent).with_suffix("").parts): file.read_text(encoding="utf-8")
        for file in sorted(package.rglob("*.py"))
    }


def may_be_verbatim(field: str) -> bool:
    """False if no class of pdnet declares a field of this name as a path or as `Verbatim`."""
    declared = re.compile(rf"\n    {re.escape(field)}: .*(Path|Verbatim)")
    return any(map(declared.search, _sources().values()))


@cache
def _homes() -> dict[str, list[str]]:
    """The import paths of the classes of each name."""
    homes: dict[str, list[str]] = {}
    for module, source in _sources().items():
        for name in re.findall(r"\nclass (\w+)", source):
            homes.setdefault(name, []).append(f"{module}.{name}")
    return homes


def import_path(name: str) -> str:
    """Today's import path for a stored name or an earlier path. Any other name is returned as it is."""
    if name not in MOVED and not name.startswith(_STORED):
        return name
    paths = _homes().get(MOVED.get(name) or name.removeprefix(_STORED), [])
    if len(paths) != 1:
        raise PdnetError(f"this pdnet does not know {name}; a later one may")
    return paths[0]


def stored_name(name: str) -> str:
    path = import_path(name)
    last = path.rpartition(".")[2]
    return _STORED + last if _homes().get(last) == [path] else path


def with_targets(content: Any, change: Callable[[str], str]) -> Any:
    """A copy of nested settings, with `change` applied to every `_target_`."""
    if isinstance(content, Mapping):
        return {
            key: change(value) if key == TARGET and isinstance(value, str) else with_targets(value, change)
            for key, value in content.items()
        }
    return content


def path_of(target: Any) -> str:
    """The `_target_` of a class or function. In this process it resolves even if nothing can import it."""
    path = f"{target.__module__}.{target.__qualname__}"
    _given[path] = target
    return path


def imports_afresh(name: str) -> bool:
    """Whether a new process could import this `_target_`. One from a script, a notebook or a function is only here."""
    module = import_path(name).rpartition(".")[0]
    package = module.partition(".")[0]
    if package == "__main__" or (name in _given and module not in sys.modules):
        return False
    return bool(package) and any(finder.find_spec(package, None) for finder in sys.meta_path)


def already_given(path: str) -> Any:
    """What `path_of` last gave this path for, or None."""
    return _given.get(path)


def subclasses_in(package: str, base: type[T], mentioning: str = "") -> list[type[T]]:
    """The subclasses of `base` that a package defines, in order of module.

    Only modules whose source is `mentioning` that text are imported, since some take a second.
    """

    def classes() -> Iterator[type[T]]:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            if mentioning not in _sources().get(found.name, mentioning):
                continue
            for value in vars(importlib.import_module(found.name)).values():
                if isinstance(value, type) and issubclass(value, base) and value.__module__ == found.name:
                    yield value

    return list(classes())


class _MovedModules(MetaPathFinder, Loader):
    """Makes each module of `MOVED` on import, with just those classes."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        moved = any(old.rpartition(".")[0] == name for old in MOVED)
        return importlib.util.spec_from_loader(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        for old in MOVED:
            if old.rpartition(".")[0] == module.__name__:
                home, _, name = import_path(old).rpartition(".")
                setattr(module, old.rpartition(".")[2], getattr(importlib.import_module(home), name))


def keep_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())
