"""The error for a mistake that a user can mend, such as asking for what is not installed."""

import importlib
import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

# What pdnet installs and pdnet-light does not, by the names that they are imported under.
_FULL_ONLY = {
    "captum",
    "einops",
    "lightning_fabric",
    "onnx",
    "psutil",
    "pytorch_lightning",
    "sklearn",
    "skops",
    "tensorboardX",
    "torch",
    "torch_geometric",
    "wandb",
}
_LIGHT_EXTRAS = ("classical", "imu", "rtmlib", "video", "web")


class PdnetError(Exception):
    """Bad input or configuration. The commands print its message without a traceback."""


def listed(items: Iterable[object], limit: int = 8) -> str:
    """Join items for a message, counting those past `limit`."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def installed(module: str) -> bool:
    """Without importing it. A bare folder of that name, such as an uninstall may leave, does not count."""
    try:
        spec = importlib.util.find_spec(module)
    except ImportError:
        return False
    return spec is not None and spec.origin is not None


def is_light() -> bool:
    """Whether this install lacks what networks need, as pdnet-light does even beside another program's torch."""
    return not all(map(installed, ("torch", "einops", "torch_geometric", "pytorch_lightning")))


def needs_full(what: str) -> PdnetError:
    return PdnetError(f"{what} needs the full install: pip uninstall pdnet-light, then pip install . in a clone")


def require_full(what: str) -> None:
    if is_light():
        raise needs_full(what)


@contextmanager
def naming_absent(what: str) -> Iterator[None]:
    """Turn the import of a library that only the full install has into a message."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (library := (error.name or "").partition(".")[0]) not in _FULL_ONLY or not is_light():
            raise
        raise needs_full(f"{what} uses {library} here, so it") from None


def needs_extra(extra: str, what: str = "this") -> str:
    """Advice that does not put the full install on top of a light one."""
    if is_light() and extra not in _LIGHT_EXTRAS:
        return f"{needs_full(what)}, with its `{extra}` extra"
    command = f"pip install '{'./light' if is_light() else '.'}[{extra}]'"
    return f"{what} needs pdnet's `{extra}` extra: {command} in a clone, or install its wheel as 'WHEEL[{extra}]'"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a library that only one of pdnet's extras installs."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise PdnetError(f"{needs_extra(extra)} ({error})") from None
