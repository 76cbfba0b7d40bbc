"""The files of a model folder, and how to find one."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from pdnet.errors import PdnetError, listed
from pdnet.io.documents import read_document, write_document
from pdnet.io.files import MIB, FileError, check_size, digest, file_digest, file_errors, write_bytes

Weights = dict[str, np.ndarray]

SHIPPED = Path(__file__).parents[1] / "inference" / "shipped"
DESCRIPTION = "model.json"
WEIGHTS = "weights.safetensors"
CARD = "README.md"
ONNX = "model.onnx"
RAW = "raw.onnx"
EXAMPLE_SUFFIX = ".example.json"  # of the file beside an export
CHECKED = "checked.csv"  # a final model's predictions, when it is fitted again in each fold
FINAL = "final"  # the folder of a run's final model
ITEMS = "items"  # in a run with several labels: the folder of their runs, and the key of their metrics
ITEM_FOLDERS = "item_folders.json"  # in such a run, its evaluations and its model: where each item's own is
ITEM_FOLDERS_FORMAT = 1
MAX_WEIGHTS_BYTES = 16_384 * MIB


def model_folder(path: Path) -> Path:
    for folder in (path, path / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    if str(path) in shipped_models():
        return SHIPPED / path
    require_one_item(path)
    if (successor := f"{path}_v2") in shipped_models():
        raise PdnetError(f"{path} no longer comes with pdnet; use {successor}, which has taken its place")
    if (path / "folds.json").is_file():
        raise PdnetError(f"the run {path} is not finished; run its training command again to finish it")
    raise PdnetError(
        f"{path} is not a run or a model directory: it has no {DESCRIPTION}. "
        f"The models that come with pdnet are {listed(shipped_models())}."
    )


def items_in(folder: Path) -> dict[str, Path]:
    """Each item's folder by its name, if this is a run, an evaluation or a model with several labels."""
    file = folder / ITEM_FOLDERS
    if not file.is_file():
        return {}
    items = read_document(file, ITEM_FOLDERS_FORMAT).get(ITEMS)
    if not isinstance(items, dict) or not items or not all(isinstance(own, str) for own in items.values()):
        raise FileError(file, "the file is damaged")
    return {name: Path(os.path.normpath(folder / own)) for name, own in items.items()}


def write_items(folder: Path, items: Mapping[str, Path], home: Path | None = None) -> None:
    """`home` is where the folder will be, if it is a draft."""
    relative = {name: Path(os.path.relpath(path, home or folder)).as_posix() for name, path in items.items()}
    write_document(folder / ITEM_FOLDERS, {ITEMS: relative}, ITEM_FOLDERS_FORMAT)


def require_one_item(folder: Path) -> None:
    if items := items_in(folder):
        raise PdnetError(f"{folder} has several labels, and this needs one of them: give {listed(items.values(), 6)}")


def heads_of(path: Path) -> dict[str, Path]:
    """Each label's own model by its name, from a run or a model folder. The only one of any other model is named ""."""
    if items_in(path) and (path / "folds.json").is_file():
        path = path / "model"
        if not items_in(path):
            raise PdnetError(f"the run {path.parent} is not finished; run its training command again to finish it")
    heads = items_in(path)
    if any(head.parent.resolve() != path.resolve() for head in heads.values()):
        raise FileError(path / ITEM_FOLDERS, "it names a folder outside the model")
    return heads or {"": path}


def run_around(folder: Path) -> Path | None:
    """The run whose fold ensemble is in this model directory."""
    run = folder.resolve().parent
    return run if (run / "model").resolve() == folder.resolve() and (run / "folds.json").is_file() else None


def shipped_models() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{DESCRIPTION}"))


def weights_digests(models: Iterable[Path]) -> list[str]:
    return [file_digest(model_folder(path) / WEIGHTS) for path in models]


def weights_digest(weights: Weights) -> str:
    return digest(*(name.encode() + weights[name].tobytes() for name in sorted(weights)))


def write_weights(path: Path, weights: Weights) -> None:
    write_bytes(path, safetensors.numpy.save({name: np.array(value, order="C") for name, value in weights.items()}))


def read_weights(path: Path) -> Weights:
    check_size(path, MAX_WEIGHTS_BYTES)
    try:
        with file_errors(path):
            return safetensors.numpy.load(path.read_bytes())
    except safetensors.SafetensorError as error:
        raise FileError(path, f"the weights are damaged ({error})") from None
