"""Pickles of plain data and NumPy arrays, such as pyskl's annotations, read without running any code."""

import io
import math
import pickle
import zipfile
from collections import OrderedDict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import MIB, atomic_write, check_size, file_errors
from pdnet.skeleton import PoseSequence

MAX_PICKLE_BYTES = 1024 * MIB
# How zlib, gzip, bzip2, xz, lzma, lz4 and zip files begin. No pickle does.
_COMPRESSED = (b"x", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"]\x00\x00", b"\x04\x22\x4d\x18", b"PK\x03\x04")


class _Dtype:
    """Stands in for numpy.dtype, whose own state can be set to lie about memory."""

    def __init__(self, code: str, *flags: object) -> None:
        self.real = np.dtype(str(code))
        if self.real.kind not in "biufUSO":
            raise PdnetError(f"it holds arrays of type {code}, which pdnet does not load")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.real = self.real.newbyteorder(state[1] if state[1] in "<>" else "=")


class _Array(np.ndarray):
    def __setstate__(self, state: Any) -> None:
        _, shape, dtype, fortran, content = state
        if math.prod(shape) * (1 if dtype.real.hasobject else dtype.real.itemsize) != len(content):
            raise ValueError("an array's size does not match its content")
        super().__setstate__((1, shape, dtype.real, fortran, content))


def _from_buffer(content: bytes, dtype: _Dtype, shape: tuple[int, ...], order: Any, axes: Any = None) -> np.ndarray:
    """Protocol 5 stores a transposed array as it lies in memory, with the order of its `axes`."""
    flat = np.frombuffer(content, dtype.real)
    return flat.reshape(shape).transpose(axes) if order == "K" else flat.reshape(shape, order=order)


def _empty_array(shape: object) -> np.ndarray:
    if shape != 0:
        raise ValueError("an array has no content")
    return _Array(0)


def _scalar(dtype: _Dtype, content: bytes) -> object:
    if dtype.real.kind in "US" and not content:
        return "" if dtype.real.kind == "U" else b""
    return np.frombuffer(content, dtype.real).item()


class _JoblibArray:
    """What joblib writes in an array's place. The array's bytes follow it in the file."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state

    def read(self, file: Any) -> np.ndarray:
        shape = self.state["shape"]
        dtype = self.state["dtype"]
        if dtype.real.hasobject:
            raise PdnetError("it holds joblib's arrays of objects, which pdnet does not load")
        if self.state.get("numpy_array_alignment_bytes"):
            file.read(file.read(1)[0])
        return _from_buffer(file.read(math.prod(shape) * dtype.real.itemsize), dtype, shape, self.state["order"])


_SAFE_GLOBALS: dict[str, object] = {
    "numpy.ndarray": _empty_array,
    "numpy.dtype": _Dtype,
    "numpy.core.multiarray._reconstruct": lambda *_: _Array(0),
    "numpy.core.multiarray.scalar": _scalar,
    "numpy.core.numeric._frombuffer": _from_buffer,
    "collections.OrderedDict": OrderedDict,
    "collections.defaultdict": lambda *_: {},
    # A defaultdict names one of these as its factory.
    **dict.fromkeys(("builtins.dict", "__builtin__.dict"), lambda: {}),
    **dict.fromkeys(("builtins.list", "__builtin__.list"), lambda: []),
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "__builtin__.bytes": lambda: b"",
}


# This private name is the pure-Python unpickler. The public one, in C, allocates whatever an index in the file asks
# for, and has no hook for the arrays that joblib writes between the opcodes.
class _Unpickler(pickle._Unpickler):
    def __init__(self, file: Any) -> None:
        super().__init__(file, encoding="latin1")
        self.file = file
        own = {pickle.BUILD[0]: _Unpickler._build, pickle.BYTEARRAY8[0]: _Unpickler._bytearray}
        self.dispatch = self.dispatch | own  # type: ignore[misc]

    def _bytearray(self: Any) -> None:
        """Python's own allocates the length that the file claims, before it reads."""
        length = int.from_bytes(self.read(8), "little")
        content = self.read(length)
        if len(content) != length:
            raise EOFError
        self.append(bytearray(content))

    def _build(self: Any) -> None:
        self.load_build()
        if isinstance(self.stack[-1], _JoblibArray):
            self.stack[-1] = self.stack[-1].read(self.file)

    def find_class(self, module: str, name: str) -> Any:
        key = f"{module.replace('numpy._core', 'numpy.core')}.{name}"
        if key == "joblib.numpy_pickle.NumpyArrayWrapper":  # it must be a class, and this one is shared with nothing
            return type(name, (_JoblibArray,), {})
        if key not in _SAFE_GLOBALS:
            raise PdnetError(f"the pickle would run {module}.{name}; pdnet loads only plain data and arrays")
        target = _SAFE_GLOBALS[key]
        # A fresh function, so that a file cannot set attributes on anything shared.
        return lambda *arguments: target(*arguments)  # type: ignore[operator]


def _unpickle(file: Any) -> Any:
    try:
        return _Unpickler(file).load()
    except PdnetError:
        raise
    except Exception as error:  # a damaged pickle can raise anything
        raise PdnetError(f"the pickle is damaged ({type(error).__name__})") from None


class _PortablePickler(pickle.Pickler):
    """NumPy 2 names its private `numpy._core` in a pickle, which NumPy 1 lacks. This names only what both have."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return np.ndarray, (0,), np.asarray(value).__reduce__()[2]
        return NotImplemented


def write_pickle(path: Path, content: object) -> None:
    """Python's own types and arrays of numbers, for Python 3.4 or later with any NumPy."""
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        _PortablePickler(file, protocol=4).dump(content)


def read_pickle(path: Path) -> Any:
    check_size(path, MAX_PICKLE_BYTES)
    with file_errors(path):
        content = path.read_bytes()
        if content.startswith(_COMPRESSED):
            raise PdnetError("it looks compressed; unpack it, or save it again as a plain pickle")
        return _unpickle(io.BytesIO(content))


def read_pickled_entry(path: Path, name: str) -> Any:
    """The object that `numpy.savez` stored under `name`."""
    check_size(path, MAX_PICKLE_BYTES)
    with file_errors(path):
        try:
            with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
                version = np.lib.format.read_magic(file)
                file.read(int.from_bytes(file.read(2 if version[0] == 1 else 4), "little"))
                return _unpickle(file).item()
        except (KeyError, ValueError, AttributeError, zipfile.BadZipFile):
            raise PdnetError(f"expected an .npz archive with a dictionary named {name}") from None


def pyskl_clips(path: Path) -> dict[str, dict[str, Any]]:
    with file_errors(path):
        return _cached_clips(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)  # a cohort reads one file once for each of its clips
def _cached_clips(path: Path, *version: int) -> dict[str, dict[str, Any]]:
    content = read_pickle(path)
    try:
        entries = content.get("annotations", [content]) if isinstance(content, dict) else content
        clips = {str(entry["frame_dir"]): entry for entry in entries}
    except (KeyError, TypeError, IndexError):
        raise PdnetError("expected pyskl's annotations, each with frame_dir and keypoint") from None
    if not clips or len(clips) < len(entries):
        raise PdnetError("expected annotations, each with a frame_dir of its own")
    return clips


def read_pyskl(path: Path, clip: str | None) -> Detections:
    clips = pyskl_clips(path)
    with file_errors(path):
        if clip not in clips and (clip is not None or len(clips) > 1):
            raise PdnetError(f"choose one of its {len(clips)} clips with clip=: {listed(clips, 4)}")
        entry = clips[clip or next(iter(clips))]
        try:
            values = np.array(entry["keypoint"], dtype=np.float32)
            people, frames, joints, dimensions = values.shape
            channels = {2: "xy", 3: "xyz"}[dimensions]
            if "keypoint_score" in entry:
                values = np.concatenate([values, np.array(entry["keypoint_score"])[..., None]], 3)
                channels = channels + "c"
            names = tuple(map(str, entry["joints"])) if "joints" in entry else None
            fps = float(entry["fps"]) if "fps" in entry else None
        except (KeyError, TypeError, ValueError):
            raise PdnetError("expected keypoint as [people, frames, joints, 2 or 3], and scores to match") from None
        zero = ~values[..., :dimensions].any(axis=-1)
        # In 3D, one joint at zero may be the root, which is decided with the joints' names.
        root = (
            (dimensions == 3) & ~zero.all(axis=-1, keepdims=True) & (values[..., -1] > 0 if "c" in channels else True)
        )
        values[zero & ~root] = np.nan
        rows = values.reshape(people * frames, joints, len(channels))
        units = str(entry["units"]) if "units" in entry else None
        return Detections(np.tile(np.arange(frames), people), frames, rows, channels, names, fps=fps, units=units)


def write_pyskl(path: Path, sequences: Mapping[str, PoseSequence]) -> None:
    """Labels are -1. The joints, fps and units keys are pdnet's, and pyskl ignores them."""
    annotations = []
    for name, sequence in sequences.items():
        points = np.nan_to_num(sequence.keypoints)
        extent = tuple(int(value) + 1 for value in points.max(axis=(0, 1))[1::-1])
        shapes = {"img_shape": extent, "original_shape": extent, "total_frames": len(sequence)}
        own = {"joints": list(map(str, sequence.joints)), "fps": float(sequence.fps), "units": str(sequence.units)}
        arrays = {"keypoint": points[None], "keypoint_score": sequence.confidence[None]}
        annotations.append({"frame_dir": name, "label": -1} | shapes | arrays | own)
    write_pickle(path, {"split": {"all": list(sequences)}, "annotations": annotations})
