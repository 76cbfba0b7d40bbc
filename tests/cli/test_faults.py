import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from pdnet.training.module import MemberModule
from tests import own
from tests.support import ONE, PDNET, TINY, pdnet, refusal, write_koa

LONG = (*TINY, "model=tcn", "trainer.max_epochs=30", "trainer.patience=30", "trainer.checkpoint_every_s=0")
UNFINISHED = Path("run/folds/1/member_0")


@pytest.fixture(scope="module")
def uninterrupted(trained):
    return (trained("long", *LONG) / "predictions.csv").read_text()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_predictions(stop, uninterrupted):
    with subprocess.Popen([*PDNET, "train", *LONG, "output_dir=run"]) as process:
        # With both there, the kill cannot land between the two.
        while not all((UNFINISHED / name).exists() for name in ("previous.ckpt", "last.ckpt")):
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(stop)
    assert process.returncode != 0 and not (UNFINISHED / "weights.safetensors").exists()
    finished = Path("run/folds/0/member_0/weights.safetensors")
    written = finished.stat().st_mtime_ns
    shutil.copytree("run", "truncated")
    Path("truncated/folds/1/member_0/last.ckpt").write_bytes((UNFINISHED / "previous.ckpt").read_bytes()[:1000])

    for run in ("run", "truncated"):
        pdnet("train", *LONG, f"output_dir={run}")
        assert Path(run, "predictions.csv").read_text() == uninterrupted
    assert finished.stat().st_mtime_ns == written


@pytest.mark.slow
def test_resuming_does_not_train_finished_epochs_again(monkeypatch, uninterrupted):
    start, epochs = MemberModule.on_train_epoch_start, []

    def count(module):
        epochs.append(module.current_epoch)
        if len(epochs) == 41:
            raise MemoryError
        start(module)

    monkeypatch.setattr(MemberModule, "on_train_epoch_start", count)
    with pytest.raises(MemoryError):
        pdnet("train", *LONG, "output_dir=run")
    pdnet("train", *LONG, "output_dir=run")
    assert epochs[41:] == list(range(10, 30))
    assert Path("run/predictions.csv").read_text() == uninterrupted


@pytest.mark.parametrize("name", ["weights.safetensors", "predictions.csv", "report.html"])
@pytest.mark.slow
def test_a_failed_write_loses_nothing(name, tiny_run, monkeypatch):
    replace = Path.replace

    def full_disk(source, target):
        if target.name == name:
            raise OSError(28, "No space left on device")
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_disk)
        assert f"{name}: cannot write it (No space" in refusal("train", *TINY, "output_dir=run")
    checkpoint = Path("run/folds/0/member_0/last.ckpt")
    written = checkpoint.stat().st_mtime_ns
    pdnet("train", *TINY, "output_dir=run")
    assert checkpoint.stat().st_mtime_ns == written
    assert Path("run/predictions.csv").read_text() == (tiny_run / "predictions.csv").read_text()


def test_a_changed_cohort_is_noticed(tmp_path):
    root, command = write_koa(tmp_path / "koa"), ("train", "data=koa_pd_nm", "data.root=koa", *TINY[2:], "model=mlp")
    pdnet(*command, "fold=0", "output_dir=run")
    (root / "NM/000_NM_01_keypoints.npz").unlink()
    assert "the cohort's files or labels have changed" in refusal(*command, "output_dir=run")


@pytest.mark.slow
def test_a_crash_before_anything_is_trained_lets_a_corrected_command_in(monkeypatch):
    monkeypatch.setattr(own.Crash, "epoch", 0)
    monkeypatch.setattr(own.Crash, "error", RuntimeError)
    with pytest.raises(RuntimeError):
        pdnet("train", *ONE, "+callbacks.a._target_=tests.own.Crash", "output_dir=run")
    pdnet("train", *ONE, "output_dir=run")
    assert Path("run/report.html").is_file()
