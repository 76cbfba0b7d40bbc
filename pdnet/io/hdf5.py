"""The `.h5` files of DeepLabCut and SLEAP, which the `movement` package reads once they are found to be safe."""

import pickletools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, import_extra, listed
from pdnet.io.detections import Detections, from_zero
from pdnet.io.files import MIB, check_size
from pdnet.settings import in_words

MAX_HDF5_BYTES = 1024 * MIB
_EXTRA = "movement"
# DeepLabCut stores its table under the first name, or under the second once it has stitched tracks.
_DEEPLABCUT_KEYS = ("df_with_missing", "tracks")
# The pickle instructions that build lists, dicts, text and numbers. None of them imports or calls anything.
_PLAIN_DATA = {"MARK", "LIST", "DICT", "TUPLE", "APPEND", "SETITEM", "PUT", "GET", "STOP"}
_PLAIN_DATA |= {"UNICODE", "STRING", "INT", "LONG", "FLOAT", "NONE"}


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():  # which also undoes movement's redirection of all warnings, as it is imported
            warnings.simplefilter("ignore")
            yield
    except PdnetError:
        raise
    except Exception as error:  # the libraries' errors share no narrower base
        raise PdnetError(f"it cannot be read as the HDF5 of DeepLabCut or SLEAP ({in_words(error)[:200]})") from None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file through h5py, which never unpickles. One that is too large or points at other files is refused."""
    h5py = import_extra("h5py", _EXTRA)
    check_size(path, MAX_HDF5_BYTES)
    with _library_errors(), h5py.File(path, "r") as file:
        datasets = [node for node in _nodes(file) if isinstance(node, h5py.Dataset)]
        if any(dataset.external or dataset.is_virtual for dataset in datasets):
            raise PdnetError("it keeps its data in other files, which pdnet does not open")
        if sum(dataset.nbytes for dataset in datasets) > MAX_HDF5_BYTES:
            raise PdnetError(f"the file expands past the limit of {MAX_HDF5_BYTES // MIB} MiB")
        yield file


def _nodes(file: Any) -> list[Any]:
    """The root, and every group and dataset."""
    h5py = import_extra("h5py", _EXTRA)
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    if not all(isinstance(link, h5py.HardLink) for link in links.values()):
        raise PdnetError("it links to data elsewhere, which pdnet does not follow")
    return [file, *(file[name] for name in links)]


def is_sleap(path: Path) -> bool:
    with _opened(path) as file:
        return "node_names" in file


def read_sleap(path: Path) -> Detections:
    """SLEAP's analysis file. movement reads it with h5py alone."""
    with _opened(path), _movement() as load_poses:
        found = _detections(load_poses.from_sleap_file(path))
    if found.identity is None:
        return found
    # Unless somebody has named them, tracks are a tracker's numbers, and one person may have several.
    return replace(found, identity=np.array([name.removeprefix("track_") for name in found.identity]))


def read_deeplabcut(path: Path) -> Detections:
    """DeepLabCut's table. movement's own way to open it would fail on stitched tracks, and on objects beside people."""
    with _opened(path) as file:
        keys = [key for key in _DEEPLABCUT_KEYS if key in file]
        if not keys:
            raise PdnetError(f"it is not the output of DeepLabCut or SLEAP; it holds {listed(file) or 'nothing'}")
        for node in _nodes(file):
            _refuse_objects(node)
    with _movement() as load_poses:
        table = pd.read_hdf(path, keys[0]).droplevel("scorer", axis=1)
        if "individuals" in table.columns.names:
            table = table.loc[:, table.columns.get_level_values("individuals") != "single"]
        # movement goes by the columns' order, and not by their names.
        levels = {name: list(table.columns.unique(name)) for name in table.columns.names}
        levels["coords"] = [name for name in ("x", "y", "z", "likelihood") if name in levels["coords"]]
        table = table.reindex(columns=pd.MultiIndex.from_product(list(levels.values()), names=list(levels)))
        if table.index.dtype.kind not in "iuf":
            raise PdnetError("its rows are labelled pictures, and not the frames of a video")
        frames, count = from_zero(table.index.to_numpy())
        if not table.index.is_unique:
            raise PdnetError("its frame numbers repeat")
        found = _detections(load_poses.from_dlc_style_df(table))
    return replace(found, frame=frames[found.frame], frames=count, first_frame=int(table.index.min()))


def _refuse_objects(node: Any) -> None:
    """PyTables unpickles columns of objects, and every text attribute that ends in a full stop.

    pandas stores a table's headings in such attributes, so those that hold only plain data must pass.
    """
    holds_objects = hasattr(node, "dtype") and node.dtype.hasobject
    if holds_objects or any(text.endswith(b".") and not _is_plain_data(text) for text in _text_attributes(node)):
        raise PdnetError("it holds pickled objects, which pdnet does not load; have DeepLabCut save it as CSV")


def _text_attributes(node: Any) -> Iterator[bytes]:
    h5t = import_extra("h5py", _EXTRA).h5t
    for name in node.attrs:
        attribute = node.attrs.get_id(name)
        kind = attribute.get_type()
        if kind.get_class() != h5t.STRING or attribute.shape is None:
            continue
        values = np.zeros(attribute.shape, attribute.dtype)
        # Read as it is stored. h5py's conversion would end the text at its first zero byte, and PyTables does not.
        attribute.read(values, mtype=None if kind.is_variable_str() else kind)
        yield from (bytes(value) for value in values.ravel())


def _is_plain_data(pickled: bytes) -> bool:
    """The pickle is only listed, and never run."""
    try:
        return all(instruction.name in _PLAIN_DATA for instruction, _, _ in pickletools.genops(pickled))
    except ValueError:
        return False


@contextmanager
def _movement() -> Iterator[ModuleType]:
    """movement's readers, without its log, which would keep each file's name and content in the home folder."""
    with _library_errors():
        load_poses = import_extra("movement.io.load_poses", _EXTRA)
        logger = import_extra("loguru", _EXTRA).logger
        logger.disable("movement")
        yield load_poses


def _detections(poses: Any) -> Detections:
    """From movement's dataset, whose positions are [frame, axis, joint, individual]."""
    _, axes, joints, people = (poses[name].to_numpy() for name in poses.position.dims)
    points = poses.position.to_numpy().transpose(0, 3, 2, 1)
    # A point that was placed by hand has no score.
    scores = np.nan_to_num(poses.confidence.to_numpy().transpose(0, 2, 1), nan=1)
    frame, person = np.nonzero(np.isfinite(points).any(axis=(2, 3)))
    return Detections(
        frame,
        len(points),
        np.dstack([points[frame, person], scores[frame, person]]),
        "".join(axes) + "c",
        tuple(map(str, joints)),
        identity=people.astype(str)[person] if len(people) > 1 else None,
    )
