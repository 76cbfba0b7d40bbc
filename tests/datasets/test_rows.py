import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets import rows
from pdnet.datasets.cache import load_samples
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.workers import limit_cores
from tests.support import WALK, assert_same_samples, write_koa


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    monkeypatch.setenv("PDNET_CACHE", "cache")


@pytest.mark.parametrize("seed", range(5))
def test_rows_of_rows_are_numpys(seed, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_BYTES", 100)
    rng = np.random.default_rng(seed)
    whole, keep, picked = rng.random((40, 3, 2)), rng.random(40) < 0.7, rng.integers(10, size=(4, 2))
    some = rows.Rows(whole).subset(keep)
    np.testing.assert_array_equal(some[picked], whole[keep][picked])
    np.testing.assert_array_equal(some.mapped(lambda block: block.sum(axis=1)), whole[keep].sum(axis=1))
    np.testing.assert_array_equal(some.joined(some.subset(picked[0]))[::2], np.r_[whole[keep], some[picked[0]]][::2])


def test_folds_and_other_processes_share_the_cached_file():
    cohort = SimulatedWalks(people=4, passes=2)
    cached, plain = load_samples(cohort, WALK), prepare_samples(cohort, WALK)
    people = list(plain.table["subject"][1:3])
    sent = pickle.dumps(cached.of(people).rows)
    assert isinstance(pickle.loads(sent).whole, np.memmap) and len(sent) < plain.windows[0].nbytes
    np.testing.assert_array_equal(pickle.loads(sent)[:], plain.of(people).windows)
    own = replace(cached, notes=plain.notes)
    own.windows[:] = 0  # a user's model gets an ordinary array
    np.testing.assert_array_equal(load_samples(cohort, WALK).windows, plain.windows)


@pytest.mark.parametrize("damage", [lambda c: c[:-4], lambda c: c[:99] + bytes([c[99] ^ 1]) + c[100:], lambda c: b""])
def test_damaged_windows_are_made_again(damage, caplog):
    cohort = SimulatedWalks(people=2, passes=2)
    windows = load_samples(cohort, WALK).windows
    (path,) = Path("cache").rglob("*.windows")
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(load_samples(cohort, WALK).windows, windows)
    assert "Rebuilding a damaged cache" in caplog.text


def test_a_full_cache_disk_costs_only_the_cache(monkeypatch, caplog):
    def full(self, windows):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(rows.RowWriter, "append", full)
    assert len(load_samples(SimulatedWalks(people=2, passes=2), WALK).table) == 2
    assert "Not caching" in caplog.text and {path.suffix for path in Path("cache").glob("*/*")} <= {".lock"}


def test_reading_side_by_side_changes_nothing():
    root = write_koa(Path("koa"), 10)
    first, *_, broken, last = sorted(root.rglob("*.npz"))
    broken.write_bytes(b"broken")
    last.write_bytes(first.read_bytes())
    alone = prepare_samples(KoaPdNm(root=root), WALK)
    with limit_cores(3):
        shared = prepare_samples(KoaPdNm(root=root), WALK)
    assert (alone.notes["action"] == "skipped").sum() == 2
    assert_same_samples(alone, shared)
    pd.testing.assert_frame_equal(alone.table, shared.table)
    pd.testing.assert_frame_equal(alone.notes, shared.notes)
