"""The files of a model folder, and how to find one."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from pdnet.errors import PdnetError, listed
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
MAX_WEIGHTS_BYTES = 16_384 * MIB


def model_folder(path: Path) -> Path:
    for folder in (path, path / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    if str(path) in shipped_models():
        return SHIPPED / path
    if (successor := f"{path}_v2") in shipped_models():
        raise PdnetError(f"{path} no longer comes with pdnet; use {successor}, which has taken its place")
    if (path / "folds.json").is_file():
        raise PdnetError(f"the run {path} is not finished; run its training command again to finish it")
    raise PdnetError(
        f"{path} is not a run or a model directory: it has no {DESCRIPTION}. "
        f"The models that come with pdnet are {listed(shipped_models())}."
    )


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
