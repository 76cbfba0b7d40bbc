"""Pickles and checkpoints that other versions of Python, NumPy and torch wrote, or must read."""

import pickle
import pickletools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from pdnet import PdnetError, read
from pdnet.io.checkpoints import read_checkpoint
from pdnet.io.pickles import read_pickle, write_pyskl
from tests.support import simulated_walk


class Touch:
    def __reduce__(self):
        return open, ("touched", "w")


class ConfigDict(dict):
    pass


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_arrays_come_back_however_they_lay_in_memory(protocol):
    array = np.arange(120, dtype="f2").reshape(2, 3, 4, 5)
    content = {
        "views": [array, array.T, array.transpose(1, 2, 0, 3), array[..., :2], array[:0], np.frombuffer(bytes(16))],
        "groups": defaultdict(list, a=[np.str_(""), np.str_("b")]),
    }
    Path("a.pkl").write_bytes(pickle.dumps(content, protocol))
    np.testing.assert_equal(read_pickle(Path("a.pkl")), content)


def test_protocol_5_annotations_give_the_walk():
    true = simulated_walk(0, layout="coco17", passes=1).observed.keypoints
    by_frame = np.nan_to_num(np.stack([true, true * np.nan], axis=1))
    Path("a.pkl").write_bytes(pickle.dumps([{"frame_dir": "a", "keypoint": by_frame.swapaxes(0, 1)}], 5))
    np.testing.assert_array_equal(read("a.pkl", layout="coco17", fps=30).keypoints, true)


def test_a_cut_protocol_5_pickle_is_refused():
    Path("a.pkl").write_bytes(pickle.dumps(np.zeros(100_000), 5)[:5000])
    with pytest.raises(PdnetError, match="the pickle is damaged"):
        read_pickle(Path("a.pkl"))


def test_the_pyskl_export_names_only_what_python_37_and_numpy_1_have():
    pose = simulated_walk(0, layout="coco17", passes=1).observed
    write_pyskl(Path("a.pkl"), {"a": replace(pose, fps=np.float64(30))})
    content, named = Path("a.pkl").read_bytes(), set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    with Path("a.pkl").open("rb") as file:
        (entry,) = Watching(file).load()["annotations"]
    assert named == {"numpy.ndarray", "numpy.dtype"}
    assert max(operation.proto for operation, _, _ in pickletools.genops(content)) <= 4
    assert entry["keypoint"].flags.writeable  # pyskl normalises in place
    np.testing.assert_array_equal(entry["keypoint"][0], np.nan_to_num(pose.keypoints))
    np.testing.assert_array_equal(read("a.pkl").keypoints, pose.keypoints)


def test_a_checkpoint_is_read_whatever_other_libraries_have_told_torch_to_trust():
    """Importing torch_geometric adds these two."""
    torch.save({"meta": defaultdict(list, c=[2]), "state_dict": {"weight": torch.ones(2)}}, "a.pth")
    trusted = {*torch.serialization.get_safe_globals(), defaultdict, list}
    torch.serialization.add_safe_globals([defaultdict, list])
    assert read_checkpoint(Path("a.pth"))["weight"].tolist() == [1, 1]
    assert set(torch.serialization.get_safe_globals()) == trusted


@pytest.mark.parametrize(("zipped", "core"), [(True, b"_core"), (False, b"_core"), (False, b"core")])
def test_a_checkpoint_gives_its_tensors_and_runs_nothing(zipped, core):
    state = torch.nn.BatchNorm1d(3).state_dict()
    meta = {
        "sigmas": np.ones(17, "f4"),
        "none": np.zeros(0),
        "score": np.float64(0.7),
        "config": ConfigDict(a=1, b=defaultdict(list, c=[2])),
        "hook": Touch(),
    }
    torch.save({"meta": meta, "state_dict": state}, "a.pth", _use_new_zipfile_serialization=zipped)
    Path("a.pth").write_bytes(Path("a.pth").read_bytes().replace(b"numpy._core", b"numpy." + core))
    torch.testing.assert_close(read_checkpoint(Path("a.pth")), dict(state))
    assert not Path("touched").exists()
    Path("a.pth").write_bytes(Path("a.pth").read_bytes()[:-5])
    with pytest.raises(PdnetError, match=r"a\.pth: it is not a checkpoint"):
        read_checkpoint(Path("a.pth"))
