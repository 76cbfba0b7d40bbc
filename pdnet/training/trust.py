"""Whether a stored configuration may train again. Training calls whatever it names, and a file must run no code."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from pdnet.errors import PdnetError
from pdnet.names import TARGET, already_given, import_path
from pdnet.settings import locate

# Their classes take settings, and run nothing that those name.
_HARMLESS = ("pdnet.", "torch.nn.", "torch.optim.", "pytorch_lightning.callbacks.", "sklearn.", "xgboost.", "lightgbm.")


def check_trusted(config: Mapping[str, Any], where: str) -> None:
    trusted = os.environ.get("PDNET_TRUSTED_PACKAGES", "").split(",")
    for target in map(import_path, _targets(config)):
        package = target.partition(".")[0]
        if package in trusted or already_given(target) is not None:
            continue
        found = locate(target, where, trusted=True) if target.startswith(_HARMLESS) else None
        if not (isinstance(found, type) and f"{found.__module__}.".startswith(_HARMLESS)):
            raise PdnetError(
                f"{where} names {target}, which training would run. "
                f"If you trust that code, set PDNET_TRUSTED_PACKAGES={package}."
            )


def _targets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        if value.get(TARGET) is not None:
            yield str(value[TARGET])
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _targets(item)
