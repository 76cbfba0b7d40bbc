"""The .h5 files of DeepLabCut and SLEAP, which must never run code."""

import os
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, read
from pdnet.io.formats import detect_format
from tests.support import PDNET, shell, simulated_walk

pytestmark = pytest.mark.filterwarnings("ignore:.*pickl", "ignore::pandas.errors.PerformanceWarning")

WALK = simulated_walk(passes=1, layout="coco17").observed.frames(0, 40)
VALUES = np.dstack([WALK.keypoints, WALK.confidence]).astype(float)
SMALLER = VALUES * [0.5, 0.5, 1] + [900, 0, 0]


class MakesFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@pytest.fixture
def h5py(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # where movement starts its log
    return pytest.importorskip("h5py")


def deeplabcut(values=VALUES):
    names = ["scorer", "bodyparts", "coords"]
    columns = pd.MultiIndex.from_product([["DLC_resnet50"], WALK.joints, ["x", "y", "likelihood"]], names=names)
    return pd.DataFrame(values.reshape(len(values), -1), columns=columns)


def write_table(table, key="df_with_missing", format="table"):
    table.to_hdf("walk.h5", key=key, format=format, mode="w")
    return "walk.h5"


def write_sleap(h5py, tracks):
    values = np.stack(list(tracks.values())).transpose(0, 3, 2, 1)
    with h5py.File("walk.h5", "w") as file:
        file["tracks"] = values[:, :2]
        file["point_scores"] = values[:, 2]
        file["track_names"] = [np.bytes_(name) for name in tracks if name]
        file["node_names"] = [np.bytes_(joint) for joint in WALK.joints]
    return "walk.h5"


def assert_walk(pose, values=VALUES):
    assert (pose.joints, pose.units) == (WALK.joints, "px")
    np.testing.assert_allclose(pose.keypoints, values[..., :2], atol=1e-3)
    np.testing.assert_allclose(pose.confidence, np.nan_to_num(values[..., 2]), atol=1e-6)


@pytest.mark.parametrize("format", ["table", "fixed"])
def test_deeplabcut_goes_by_its_headings_and_frame_numbers(h5py, format):
    table = deeplabcut().drop(index=20).sort_index(axis=1, level="coords", sort_remaining=False)
    expected = VALUES.copy()
    expected[20] = np.nan
    assert_walk(read(write_table(table, format=format), fps=30), expected)
    assert detect_format(Path("walk.h5")).name == "DeepLabCut HDF5"


def test_deeplabcuts_stitched_individuals(h5py):
    chair = deeplabcut().iloc[:, :3].rename(columns={"nose": "seat"})
    people = {"nurse": deeplabcut(SMALLER), "patient": deeplabcut(), "single": chair}
    path = write_table(pd.concat(people, axis=1, names=["individuals"]).swaplevel(0, 1, axis=1), "tracks")
    assert_walk(read(path, fps=30))
    assert_walk(read(path, fps=30, person=2), SMALLER)


def test_sleaps_tracks_are_joined(h5py):
    early, late = VALUES.copy(), VALUES.copy()
    early[20:] = late[:20] = np.nan
    assert_walk(read(write_sleap(h5py, {"track_0": early, "track_1": SMALLER, "track_2": late}), fps=30))
    assert detect_format(Path("walk.h5")).name == "SLEAP HDF5"


def test_sleaps_points_that_were_placed_by_hand_are_sure(h5py):
    pose = read(write_sleap(h5py, {"": VALUES * [1, 1, np.nan]}), fps=30)
    assert_walk(pose, np.dstack([WALK.keypoints, WALK.visible]))


@pytest.mark.slow
def test_movement_logs_nothing_and_leaves_warnings_alone(h5py):
    write_sleap(h5py, {"": VALUES})
    code = (
        "import pdnet, warnings as w; own = w.showwarning; pdnet.read('walk.h5', fps=30); assert w.showwarning is own"
    )
    shell(PDNET[0], "-c", code)
    assert Path(".movement/movement.log").read_text() == ""


@pytest.mark.parametrize("node", ["/", "df_with_missing", "df_with_missing/table"])
@pytest.mark.parametrize("protocol", [0, 2])
def test_a_pickled_attribute_is_refused_before_it_runs(h5py, node, protocol):
    """Protocol 2 holds zero bytes, which would hide the rest from a reader that takes it for text."""
    pickled = np.array(pickle.dumps(MakesFolder(), protocol))
    with h5py.File(write_table(deeplabcut()), "a") as file:
        kind = h5py.h5t.C_S1.copy()
        kind.set_size(pickled.itemsize)
        h5py.h5a.create(file[node].id, b"note", kind, h5py.h5s.create(h5py.h5s.SCALAR)).write(pickled, mtype=kind)
    assert_refused_though_pandas_runs_it()


def test_a_column_of_objects_is_refused_before_it_runs(h5py):
    write_table(deeplabcut().astype(object).map(lambda _: MakesFolder()).iloc[:1, :1], format="fixed")
    assert_refused_though_pandas_runs_it()


def assert_refused_though_pandas_runs_it():
    with pytest.raises(PdnetError, match=r"walk\.h5: it holds pickled objects"):
        read("walk.h5", fps=30)
    assert not Path("ran").exists()
    with warnings.catch_warnings(action="ignore"):
        pd.read_hdf("walk.h5", "df_with_missing")
    assert Path("ran").exists()


def test_other_hdf5_files_are_refused(h5py):
    changes = {
        "links to data elsewhere": lambda file: file.update(tracks=h5py.ExternalLink("other.h5", "/")),
        "its data in other files": lambda file: file.create_dataset("a", (4,), "u1", external=[("other", 0, 4)]),
        "expands past the limit": lambda file: file.create_dataset("a", (2**31,), "u1", chunks=True),
        "not the output of DeepLabCut or SLEAP; it holds weights": lambda file: file.update(weights=[1]),
        "cannot be read as the HDF5 of": lambda file: file.update(node_names=[1]),
    }
    for cause, change in changes.items():
        with h5py.File("walk.h5", "w") as file:
            change(file)
        with pytest.raises(PdnetError, match=f"walk.h5: .*{cause}"):
            read("walk.h5", fps=30)


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    Path("walk.h5").write_bytes(b"\x89HDF")
    with pytest.raises(PdnetError, match=r"walk\.h5: this needs pdnet's `movement` extra: pip install '\.\[movement"):
        read("walk.h5")
