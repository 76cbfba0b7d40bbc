"""The cache gives what reading would, and keeps no more than it must."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from pdnet import PdnetError, write_keypoints
from pdnet.datasets import cache
from pdnet.datasets.cache import load_samples
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.memory import GivenRecordings
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from tests.support import WALK, simulated_walk

NAMES = ("Patient_Q", "Patient_R", "Patient_S")
LABELS = ("parkinsonism", "unaffected", "parkinsonism")
SIMULATED = SimulatedWalks(people=2, passes=1)


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    monkeypatch.setenv("PDNET_CACHE", str(Path("cache").absolute()))


def clinic(folder="clinic"):
    paths = [f"{label}/{name}.npz" for name, label in zip(NAMES, LABELS, strict=True)]
    for person, path in enumerate(paths):
        write_keypoints(f"{folder}/{path}", simulated_walk(person, passes=1).observed)
    rows = {"path": paths, "subject": NAMES, "label": LABELS, "medication": "levodopa", "site": "Northside"}
    pd.DataFrame(rows).to_csv(f"{folder}/cohort.csv", index=False)
    return Manifest(manifest=f"{folder}/cohort.csv")


def entries():
    return sorted(Path("cache").rglob("*.windows"))


def test_it_is_filled_once_and_gives_what_reading_gives():
    cohort = clinic()
    shutil.copy("clinic/parkinsonism/Patient_Q.npz", "clinic/parkinsonism/Patient_S.npz")
    with mock.patch.object(cache, "prepare_each", wraps=cache.prepare_each) as prepare:
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(lambda _: load_samples(cohort, WALK), range(3)))
        assert prepare.call_count == 1
        load_samples(cohort, replace(WALK, fps=10))
        assert prepare.call_count == 2
    plain = prepare_samples(cohort, WALK)
    assert "a copy of a recording of Patient_Q" in plain.notes.to_csv()
    for samples in found:
        assert samples.identity() == plain.identity()
        pd.testing.assert_frame_equal(samples.table, plain.table)
        pd.testing.assert_frame_equal(samples.notes, plain.notes)


def test_it_holds_no_name_or_label_and_is_private():
    cohort, read = clinic(), Manifest.read

    def noting(self, recording):
        return replace(read(self, recording), notes=(f"{recording.path.name} of {recording.subject} is odd",))

    with mock.patch.object(Manifest, "read", noting):
        load_samples(cohort, WALK)
    assert "Patient_Q.npz of Patient_Q is odd" in load_samples(cohort, WALK).notes["reason"].tolist()
    paths = [Path("cache"), *Path("cache").rglob("*")]
    content = b"".join(str(path).encode() + (path.read_bytes() if path.is_file() else b"") for path in paths)
    assert entries() and not [word for word in (*NAMES, *LABELS, "levodopa", "Northside") if word.encode() in content]
    assert sys.platform == "win32" or not any(path.stat().st_mode & 0o077 for path in paths)


def test_a_changed_file_replaces_the_entry():
    load_samples(clinic(), WALK)
    (before,) = entries()
    Path("clinic/unaffected/Patient_R.npz").write_bytes(b"")
    assert len(load_samples(Manifest(manifest="clinic/cohort.csv"), WALK).table) == 2
    assert len(entries()) == 1 and entries() != [before]


def test_an_entry_goes_once_one_of_its_files_is_deleted():
    for folder in ("kept", "withdrawn"):
        load_samples(clinic(folder), WALK)
    load_samples(SIMULATED, WALK)
    assert len(entries()) == 3
    Path("withdrawn/unaffected/Patient_R.npz").unlink()
    load_samples(SIMULATED, WALK)
    assert len(entries()) == 2
    with mock.patch.object(cache, "prepare_each", side_effect=AssertionError("the wrong entry went")):
        load_samples(Manifest(manifest="kept/cohort.csv"), WALK)


def test_the_least_recently_used_goes_first_unless_another_process_reads_it(monkeypatch):
    def loaded(seed):
        return Path(load_samples(replace(SIMULATED, seed=seed), WALK).rows.whole.filename).parent

    first, second = loaded(0), loaded(1)
    size = sum(file.stat().st_size for folder in (first, second) for file in folder.iterdir())
    monkeypatch.setenv("PDNET_CACHE_GB", str(1.3 * size / 1e9))
    loaded(0)
    third = loaded(2)
    assert (first.exists(), second.exists(), third.exists()) == (True, False, True)
    monkeypatch.setenv("PDNET_CACHE_GB", "0")
    with FileLock(first / "another.lease"):
        loaded(3)
    assert (first.exists(), third.exists()) == (True, False)
    monkeypatch.setenv("PDNET_CACHE_GB", "ten")
    with pytest.raises(PdnetError, match="PDNET_CACHE_GB"):
        loaded(3)


def test_recordings_in_memory_are_not_kept():
    rows = [{"pose": simulated_walk(n, passes=1).observed, "subject": n, "label": n} for n in range(2)]
    assert len(load_samples(GivenRecordings(rows=rows), WALK).table) == 2 and not entries()


def test_entries_that_hold_labels_are_deleted_and_other_files_stay():
    Path("cache").mkdir()
    np.savez("cache/manifest-0123456789abcdef.npz", table="names and labels", notes="")
    for name in ("manifest-0123456789abcdef.windows", "mine.npz"):
        Path("cache", name).write_bytes(b"anything")
    load_samples(SIMULATED, WALK)
    assert [path.name for path in Path("cache").iterdir() if path.is_file()] == ["mine.npz"]


def test_a_recording_that_is_named_like_an_entry_stays():
    path = Path("cache/walk-0123456789abcdef.npz")
    write_keypoints(path, simulated_walk(0, passes=1).observed)
    load_samples(SIMULATED, WALK)
    assert path.is_file()


@pytest.mark.parametrize("damage", ["truncated", "changed text", "renamed array"])
def test_an_entry_that_cannot_be_read_is_made_again(damage):
    first = load_samples(SIMULATED, WALK)
    (file,) = Path("cache").rglob("*.npz")
    if damage == "truncated":
        file.write_bytes(file.read_bytes()[:500])
    elif damage == "changed text":
        file.write_bytes(file.read_bytes().replace(b'"content"', b'"contEnt"'))
    else:
        np.savez(file, other=np.zeros(1))
    np.testing.assert_array_equal(load_samples(SIMULATED, WALK).windows, first.windows)
    with mock.patch.object(cache, "prepare_each", side_effect=AssertionError("the file was not made again")):
        np.testing.assert_array_equal(load_samples(SIMULATED, WALK).windows, first.windows)
