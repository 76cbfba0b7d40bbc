"""The cache gives what reading would, and keeps no more than it must."""

import importlib.util
import os
import shutil
import sys
import types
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
from tests.support import WALK, assert_same_samples, simulated_walk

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
        assert_same_samples(samples, plain)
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


def test_a_cohort_with_no_usable_recording_is_refused_once(caplog):
    with pytest.raises(PdnetError, match=r"^none of the 2 recordings is usable"):
        load_samples(SIMULATED, replace(WALK, crop_s=(500, 600)))
    assert not caplog.records and not entries()


def test_a_full_disk_only_turns_the_cache_off(caplog):
    with mock.patch.object(cache, "_mark_complete", side_effect=OSError(28, "No space left on device")):
        assert len(load_samples(SIMULATED, WALK).table) == 2
    assert "No space left" in caplog.text and not entries()


def test_recordings_in_memory_are_not_kept():
    rows = [{"pose": simulated_walk(n, passes=1).observed, "subject": n, "label": n} for n in range(2)]
    assert len(load_samples(GivenRecordings(rows=rows), WALK).table) == 2 and not entries()


@pytest.mark.parametrize(
    "revision", ["pdnet.datasets.cache.READERS_REVISION", "pdnet.transforms.gaps.FillGaps.revision"]
)
def test_a_raised_revision_replaces_the_entry(revision, monkeypatch):
    load_samples(SIMULATED, WALK)
    (before,) = entries()
    monkeypatch.setattr("pdnet.transforms.orient.Level.revision", 99)  # a step that a 2D walk does not take
    load_samples(SIMULATED, WALK)
    assert entries() == [before]
    monkeypatch.setattr(revision, 99)
    load_samples(SIMULATED, WALK)
    assert len(entries()) == 1 and entries() != [before]


OWN_CODE = """
from dataclasses import replace

from pdnet.datasets.simulator.shuttle import SimulatedWalks

WIDTH = {width}


class Stretch:
    revision = 1

    def __call__(self, pose):
        return replace(pose, keypoints=pose.keypoints * [WIDTH, 1])


class Stretched(SimulatedWalks):
    revision = 1

    def read(self, recording):
        return Stretch()(super().read(recording))
"""


def windows_by(module, part):
    if part == "cohort":
        return load_samples(module.Stretched(people=2, passes=1), WALK).windows
    return load_samples(SIMULATED, replace(WALK, steps={"wide": {"_target_": "cached_code.Stretch"}})).windows


def imported(monkeypatch, source, name="cached_code"):
    """From a file that was saved before Python started."""
    file = Path(f"{name}.py").absolute()
    file.write_text(source)
    os.utime(file, (len(source), len(source)))
    spec = importlib.util.spec_from_file_location(name, file)
    monkeypatch.setitem(sys.modules, name, importlib.util.module_from_spec(spec))
    spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def assert_wider(windows, than):
    assert np.ptp(windows[..., 0]) > 1.1 * np.ptp(than[..., 0])


@pytest.mark.parametrize("part", ["step", "cohort"])
def test_own_code_is_cached_until_its_source_changes(part, monkeypatch):
    first = windows_by(imported(monkeypatch, OWN_CODE.format(width=1.0)), part)
    with mock.patch.object(cache, "prepare_each", side_effect=AssertionError("it was not cached")):
        np.testing.assert_array_equal(windows_by(imported(monkeypatch, OWN_CODE.format(width=1.0)), part), first)
    assert_wider(windows_by(imported(monkeypatch, OWN_CODE.format(width=1.25)), part), first)


@pytest.mark.parametrize("part", ["step", "cohort"])
def test_own_code_without_a_revision_sees_a_change_in_a_file_that_it_reads(part, monkeypatch):
    source = OWN_CODE.format(width="np.loadtxt('width.txt')").replace("    revision = 1\n", "")

    def windows(width):
        np.savetxt("width.txt", [width])
        return windows_by(imported(monkeypatch, f"import numpy as np{source}"), part)

    first = windows(1.0)
    assert_wider(windows(1.25), first)


def test_old_code_does_not_fill_the_cache_for_a_file_that_was_edited_after_its_import(monkeypatch):
    old = imported(monkeypatch, OWN_CODE.format(width=1.0))
    Path("cached_code.py").write_text(OWN_CODE.format(width=1.25))
    first = windows_by(old, "step")
    assert_wider(windows_by(imported(monkeypatch, OWN_CODE.format(width=1.25)), "step"), first)


@pytest.mark.parametrize(
    ("statement", "call"), [("import helper", "helper.width()"), ("from helper import width", "width()")]
)
def test_an_edit_to_a_module_that_own_code_imports_renews_the_entry(statement, call, monkeypatch):
    def windows(value):
        imported(monkeypatch, f"def width():\n    return {value}", "helper")
        return windows_by(imported(monkeypatch, statement + OWN_CODE.format(width=call)), "step")

    first = windows(1.0)
    assert len(entries()) == 1
    assert_wider(windows(1.25), first)


@pytest.mark.parametrize("part", ["step", "cohort"])
def test_own_code_without_source_is_not_cached(part, monkeypatch):
    notebook = types.ModuleType("cached_code")
    monkeypatch.setitem(sys.modules, "cached_code", notebook)
    exec(OWN_CODE.format(width=1.0), vars(notebook))
    monkeypatch.setenv("PDNET_TRUSTED_PACKAGES", "cached_code")
    assert len(windows_by(notebook, part)) and not entries()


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
