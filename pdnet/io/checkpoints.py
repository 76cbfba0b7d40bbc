"""Other projects' PyTorch checkpoints, as tensors alone."""

import importlib
from collections import OrderedDict
from pathlib import Path
from typing import Any

from pdnet.io.files import MIB, FileError, check_size

MAX_CHECKPOINT_BYTES = 4096 * MIB


class _Ignored(dict[Any, Any]):
    """Stands in for the training logs and the like that a checkpoint holds beside its weights."""

    def __init__(self, *arguments: object, **named: object) -> None:
        super().__init__()

    def __setstate__(self, state: object) -> None:
        pass


class _Dictionary:
    """Stands in for defaultdict, MMEngine's ConfigDict and the like: torch fills only its few known types."""

    def __new__(cls, *arguments: object) -> Any:
        return OrderedDict()


def _names_in(path: Path) -> set[str]:
    """The classes and functions that the file names. Torch goes on using its own for those that it trusts."""
    serialization = importlib.import_module("torch.serialization")
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            return set(serialization.get_unsafe_globals_in_checkpoint(path))
        # The format before zip archives, in which MMPose publishes: three pickles of header, then the content.
        # Torch's public function reads only the zip format.
        file.seek(0)
        scan = importlib.import_module("torch._weights_only_unpickler").get_globals_in_pkl
        return {name for _ in range(4) for name in scan(file)}


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The state dict, bare or under `state_dict` or `model`, without any `module.` prefix."""
    torch = importlib.import_module("torch")  # the rest of this package works without it
    check_size(path, MAX_CHECKPOINT_BYTES)
    # What other libraries have told torch to trust, as torch_geometric does, would take the stand-ins' place.
    trusted = torch.serialization.get_safe_globals()
    torch.serialization.clear_safe_globals()
    try:
        stand_ins = [(_Dictionary if name.lower().endswith("dict") else _Ignored, name) for name in _names_in(path)]
        with torch.serialization.safe_globals(stand_ins):
            content = torch.load(path, map_location="cpu", weights_only=True)
        state = next((content[key] for key in ("state_dict", "model") if isinstance(content.get(key), dict)), content)
        tensors = {name.removeprefix("module."): value for name, value in state.items() if torch.is_tensor(value)}
    except Exception as error:  # torch raises a different type for each kind of damage
        raise FileError(path, f"it is not a checkpoint of plain tensors ({type(error).__name__})") from None
    finally:
        torch.serialization.add_safe_globals(trusted)
    if not tensors:
        raise FileError(path, "it holds no tensors")
    return tensors
