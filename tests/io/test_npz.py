import zipfile
from pathlib import Path

import numpy as np
import pytest

from pdnet import read, write_keypoints
from pdnet.io.npz import read_npz, write_npz
from tests.support import simulated_hand


def test_an_archive_holds_only_its_arrays_under_any_numpy(monkeypatch):
    def savez_of_numpy_2_0(file, **arrays):
        with zipfile.ZipFile(file, "w") as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, values)

    monkeypatch.setattr(np, "savez", savez_of_numpy_2_0)
    write_npz(Path("a.npz"), {"values": np.arange(3), "units": "m"})
    with np.load("a.npz") as archive:
        assert {name: archive[name].tolist() for name in archive.files} == {"values": [0, 1, 2], "units": "m"}


def test_nothing_is_pickled():
    with pytest.raises(ValueError, match="allow_pickle"):
        write_npz(Path("a.npz"), {"values": np.array([{}])})
    assert not list(Path().iterdir())


def test_a_file_that_was_stored_under_numpy_2_0_opens():
    hand = simulated_hand()
    write_keypoints("hand.npz", hand)
    with zipfile.ZipFile("hand.npz", "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, False)
    assert "allow_pickle" not in read_npz(Path("hand.npz"))
    np.testing.assert_array_equal(read("hand.npz").keypoints, hand.keypoints)
