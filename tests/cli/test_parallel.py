import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from pdnet.datasets import samples
from pdnet.datasets.simulator.examples import example_rise
from pdnet.io import write_keypoints
from pdnet.workers import in_worker
from tests.support import ONE, PDNET, TINY, ended, pdnet, refusal, shell, table
from tests.wandb_logs import all_that_wandb_gets, wandb_logs

FOUR = (*TINY, "folds.members=2", "model=tcn", "trainer.accelerator=cpu")
LONG = (*FOUR, "trainer.max_epochs=40", "trainer.patience=40", "trainer.checkpoint_every_s=0", "trainer.threads=2")


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_run(capsys):
    explained = (*FOUR, "explain=default", "explain.people=false", "model.backbone.width=4")
    pdnet("train", *explained, "output_dir=one")
    pdnet("train", *explained, "trainer.threads=3", "output_dir=several")
    assert capsys.readouterr().out.count("4 members at once") == 1
    for name in ("predictions.csv", "baselines.csv", "model/weights.safetensors", "explain/attributions.csv"):
        assert Path("one", name).read_bytes() == Path("several", name).read_bytes()
    assert Path("one/report.html").read_bytes() == Path("several/report.html").read_bytes()


@pytest.mark.slow
def test_workers_that_start_afresh_give_the_same_run(monkeypatch, tiny_run):
    monkeypatch.setattr("pdnet.training.parallel.networks_can_fork", lambda: False)
    pdnet("train", *TINY, "trainer.workers=2", "output_dir=run")
    assert Path("run/predictions.csv").read_text() == (tiny_run / "predictions.csv").read_text()


@pytest.mark.parametrize(
    ("victim", "stop"), [("worker", signal.SIGKILL), ("parent", signal.SIGKILL), ("all", signal.SIGINT)]
)
@pytest.mark.slow
def test_a_kill_keeps_finished_members_and_leaves_no_process(victim, stop, trained):
    finished, unfinished = Path("run/folds/0/member_0/weights.safetensors"), Path("run/folds/1/member_1")
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # tests in a shell's background ignore it
    command = [*PDNET, "train", *LONG, "output_dir=run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as parent:
        while not (finished.exists() and (unfinished / "previous.ckpt").exists()):
            assert parent.poll() is None
            time.sleep(0.002)
        workers = psutil.Process(parent.pid).children()
        for process in {"worker": workers[:1], "parent": [parent], "all": [*workers, parent]}[victim]:
            process.send_signal(stop)
        errors = parent.communicate(timeout=60)[1]
    assert len(workers) == 2 and ended(workers)
    assert parent.returncode != 0 and not (unfinished / "weights.safetensors").exists()
    expected = {"worker": "error: a worker process was killed by signal 9", "parent": "", "all": "Interrupted"}
    assert expected[victim] in errors and "Traceback" not in errors

    written = finished.stat().st_mtime_ns
    pdnet("train", *LONG, "trainer.workers=3", "output_dir=run")
    assert finished.stat().st_mtime_ns == written
    assert Path("run/predictions.csv").read_text() == (trained("four", *LONG[:-1]) / "predictions.csv").read_text()


@pytest.mark.slow
def test_a_worker_lost_while_explaining_stops_the_run(monkeypatch, tiny_run):
    command = ("train", *TINY, "explain=default", "trainer.threads=2", "output_dir=run")
    with monkeypatch.context() as patch:
        patch.setattr("pdnet.explain.expected.Explainer.attribute", lambda *_: os._exit(9) if in_worker() else None)
        assert "a worker process ended with status 9" in refusal(*command)
    pdnet(*command)
    assert Path("run/explain/attributions.csv").read_text() == (tiny_run / "explain/attributions.csv").read_text()


@pytest.mark.slow
def test_wandb_receives_the_curves_of_workers():
    shell(
        *PDNET,
        "train",
        *TINY,
        "model=mlp",
        "trainer.workers=2",
        "logger=wandb",
        "logger.offline=true",
        "output_dir=run",
    )
    (log,) = wandb_logs("run")
    _, content = all_that_wandb_gets(log)
    assert b"fold_0/val_loss" in content and b"fold_1/train_loss" in content


@pytest.mark.slow
def test_a_run_reads_only_one_persons_windows_at_once(monkeypatch):
    people = []

    def noting(found):
        people.append(found.table["subject"].nunique())
        return found.rows[:]

    monkeypatch.setattr(samples.Samples, "windows", property(noting))
    pdnet("train", *ONE[:7], *ONE[8:], "explain=default", "output_dir=run")
    pdnet("evaluate", "run=run")
    assert set(people) == {1}


def imported(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *PDNET[1:], *arguments], capture_output=True, text=True)
    return done.stderr, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(
    ("mistake", "spared"),
    [("trainer.max_epochs", "torch"), ("data.people", "torch"), ("model.backbone.kernel", "pytorch_lightning")],
)
@pytest.mark.slow
def test_a_mistyped_value_is_refused_before_the_slow_imports(mistake, spared):
    errors, modules = imported("train", f"{mistake}=ten")
    assert f"error: {mistake}: Input should be a valid integer" in errors
    assert "numpy" in modules and modules.isdisjoint({spared, "sklearn", "matplotlib", "scipy.signal"})


@pytest.mark.parametrize("model", ["stgcn/model/model.onnx", "stgcn"])
@pytest.mark.slow
def test_a_prediction_imports_little(model):
    stored = Path(__file__).parents[1] / "stored/v1"
    _, modules = imported("predict", f"model={stored / model}", f"input={stored}/walk.npz", "output=out.csv")
    assert len(table("out.csv")) == 1 and ("torch" in modules) == (model == "stgcn")
    assert modules.isdisjoint({"torch_geometric", "pytorch_lightning", "onnx", "sklearn"})


@pytest.mark.slow
def test_only_the_steps_of_a_walk_need_scipys_slow_imports():
    write_keypoints(Path("rise.npz"), example_rise(1))
    _, modules = imported("predict", "model=remap_sts_v2", "input=rise.npz", "output=out.csv")
    assert table("out.csv")["prediction"].notna().all() and modules.isdisjoint({"scipy.stats", "scipy.ndimage"})
