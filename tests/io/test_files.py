import numpy as np
import pandas as pd
import pytest

from pdnet.errors import PdnetError
from pdnet.io import read_keypoints, write_keypoints
from pdnet.io.documents import read_document, write_document
from pdnet.io.files import atomic_write, safe_name
from pdnet.io.results import read_csv, write_csv
from tests.support import simulated_walk


def test_keypoints_round_trip(tmp_path):
    walk = simulated_walk().observed
    write_keypoints("walk.npz", walk)
    again = read_keypoints("walk.npz")
    np.testing.assert_equal(vars(again), vars(walk))
    with np.load("walk.npz", allow_pickle=False) as stored:
        assert stored["keypoints"].dtype == np.float32


def test_newer_formats_are_refused_by_name(tmp_path):
    np.savez("walk.npz", format_version=99)
    with pytest.raises(PdnetError, match=r"walk\.npz: format_version 99"):
        read_keypoints("walk.npz")
    write_document(tmp_path / "a.json", {}, 2)
    with pytest.raises(PdnetError, match=r"a\.json: format_version 2"):
        read_document(tmp_path / "a.json", 1)


def test_damaged_archives_give_a_message_or_the_true_content(tmp_path):
    walk, path = simulated_walk().observed.frames(0, 3), tmp_path / "walk.npz"
    write_keypoints(path, walk)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for trial in range(150):
        content = bytearray(whole[: rng.integers(len(whole))] if trial % 3 == 0 else whole)
        if trial % 3:
            content[rng.integers(len(content))] ^= 0xFF
        path.write_bytes(content)
        try:
            np.testing.assert_array_equal(read_keypoints(path).keypoints, walk.keypoints)
        except PdnetError as error:
            assert "walk.npz" in str(error)


def test_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(PdnetError, match=r"a\.txt: cannot write it \(No space"), atomic_write(path) as temporary:
        temporary.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_result_tables(tmp_path):
    ids = ["007", "=1+1", "@a", "'=x", "NA", "-3", "1e5", "a,b"]
    write_csv(tmp_path / "a.csv", pd.DataFrame({"id": ids, "value": -1.5}))
    assert "\n'=1+1,-1.5" in (tmp_path / "a.csv").read_text()
    assert read_csv(tmp_path / "a.csv", ["id"])["id"].tolist() == ids


def test_safe_names_stay_distinct_and_inside_the_folder():
    names = list(map(safe_name, ["../a", ".._a", "a/b", "a_b", "é", "è", ""]))
    assert len(set(names)) == len(names)
    assert not any("/" in name or name.startswith(".") for name in names)
