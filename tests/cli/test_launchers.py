import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import nbclient
import nbformat
import numpy as np
import psutil
import pytest

import pdnet
from pdnet.training.processes import cluster
from tests.own import Linear
from tests.support import PDNET, TINY, document, probabilities, refusal, shell

QUICK = (*TINY, "model=mlp", "trainer.precision=fp32")
DDP = (*QUICK, "trainer.accelerator=cpu", "folds.protocol=fixed", "trainer=ddp")
LONG = (*QUICK, "trainer.max_epochs=100", "trainer.patience=100", "trainer.checkpoint_every_s=0")
SUBMITIT = ("-m", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep", "hydra.sweep.subdir=job")


@pytest.fixture(scope="module")
def ddp(trained):
    return probabilities(trained("ddp", *DDP) / "predictions.csv")


@pytest.mark.slow
def test_ddp_under_joblib(ddp):
    shell(*PDNET, "train", "-m", *DDP, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep")
    (predictions,) = Path("sweep").glob("*/predictions.csv")
    np.testing.assert_allclose(probabilities(predictions), ddp, atol=1e-5)


# What `srun -n 2` sets on one node.
STEP = {
    "SLURM_JOB_ID": "7",
    "SLURM_JOB_NAME": "pdnet",
    "SLURM_NODELIST": "127.0.0.1",
    "SLURM_NODEID": "0",
    "SLURM_NTASKS": "2",
    "SLURM_STEP_NUM_TASKS": "2",
    "SLURM_STEP_TASKS_PER_NODE": "2",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
}


@pytest.fixture
def step(monkeypatch):
    for name, value in STEP.items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize("allocation", [{}, {"SLURM_NTASKS_PER_NODE": "4"}], ids=["srun -n 2", "in a larger job"])
def test_srun_needs_no_ntasks_per_node(allocation, step, monkeypatch):
    for name, value in allocation.items():
        monkeypatch.setenv(name, value)
    cluster().validate_settings(num_devices=2, num_nodes=1)
    assert cluster().world_size() == 2


@pytest.mark.parametrize(("tasks", "per_node"), [("2", "1(x2)"), ("4", "3,1")])
def test_tasks_that_srun_spread_otherwise_than_the_settings_are_refused(tasks, per_node, step, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", tasks)
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", per_node)
    nodes = int(tasks) // 2
    message = refusal("train", *DDP, f"trainer.num_nodes={nodes}", "output_dir=run")
    assert f"srun --nodes={nodes} --ntasks-per-node=2" in message


@pytest.mark.parametrize(
    "job", [{}, {"SLURM_JOB_NAME": "interactive", "SLURM_NTASKS_PER_NODE": "2"}], ids=["srun -n 2", "inside salloc"]
)
@pytest.mark.slow
def test_srun(job, ddp):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    step = STEP | job | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    ranks = [os.environ | step | dict.fromkeys(("SLURM_PROCID", "SLURM_LOCALID"), rank) for rank in "01"]
    tasks = [subprocess.Popen([*PDNET, "train", *DDP, "output_dir=run"], env=variables) for variables in ranks]
    try:
        assert [task.wait(200) for task in tasks] == [0, 0]
    finally:
        for task in tasks:
            task.kill()
    np.testing.assert_allclose(probabilities("run/predictions.csv"), ddp, atol=1e-5)


@pytest.mark.slow
def test_ddp_in_a_notebook(ddp):
    cell = nbformat.v4.new_code_cell(f"import pdnet\npdnet.train(*{DDP}, output_dir='run')")
    nbclient.execute(nbformat.v4.new_notebook(cells=[cell]), cwd=".", timeout=400)
    assert document("run/folds.json")["hardware"]["processes"] == 2
    np.testing.assert_allclose(probabilities("run/predictions.csv"), ddp, atol=1e-5)


def test_ddp_in_a_notebook_says_where_its_processes_can_find_a_class(monkeypatch):
    monkeypatch.setattr("pytorch_lightning.trainer.connectors.accelerator_connector._IS_INTERACTIVE", True)
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    mine = type("Mine", (Linear,), {"__module__": "__main__"})
    settings = (*TINY, "trainer=ddp", "trainer.accelerator=cpu", "model.backbone.width=4")
    with pytest.raises(pdnet.PdnetError, match=r"cannot import __main__\.Mine; put it in a module"):
        pdnet.train(*settings, backbone=mine, output_dir="run")


def send(number, processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)
    time.sleep(0.3)


def still_training():
    folder = Path("sweep/job/folds/0/member_0")
    written = folder.stat().st_mtime_ns
    time.sleep(0.2)
    return folder.stat().st_mtime_ns != written


def signalled(*overrides, signals):
    """A submitit sweep whose job, with all its workers, gets these signals while it trains."""
    # submitit takes SIGUSR2 for a time-out, and not for a preemption, within ten minutes of the limit.
    overrides = (*overrides, "hydra.launcher.timeout_min=10")
    with subprocess.Popen([*PDNET, "train", *SUBMITIT, *LONG, *overrides], stderr=subprocess.PIPE, text=True) as sweep:
        try:
            while not Path("sweep/job/folds/0/member_0/previous.ckpt").exists():
                assert sweep.poll() is None
                time.sleep(0.01)
            family = psutil.Process(sweep.pid).children(recursive=True)
            job = [process for process in family if "submitit.core._submit" in process.cmdline()]
            for number in signals:
                send(number, job)
            # Python loses a handler's exception if it lands where errors are ignored. SLURM would then kill the job.
            while still_training():
                send(signals[-1], job)
            assert not Path("sweep/job/metrics.json").exists()
            return len(job), sweep.communicate(timeout=300)[1], sweep.returncode
        finally:
            sweep.kill()


@pytest.mark.parametrize(("cpus", "processes"), [(1, 1), (2, 3)])
@pytest.mark.slow
def test_a_submitit_job_outlives_sigterm_and_resumes_once_requeued(cpus, processes, trained):
    launcher = (f"hydra.launcher.cpus_per_task={cpus}", "+hydra.launcher.max_num_timeout=1")
    found, errors, status = signalled(*launcher, signals=[signal.SIGTERM, signal.SIGUSR2])
    assert (found, status) == (processes, 0), errors
    assert "Resuming fold 0" in "".join(path.read_text() for path in Path("sweep/.submitit").rglob("*.err"))
    assert Path("sweep/job/predictions.csv").read_text() == (trained("long_mlp", *LONG) / "predictions.csv").read_text()


@pytest.mark.slow
def test_a_job_that_is_not_requeued_ends_in_a_message():
    _, errors, status = signalled("+hydra.launcher.max_num_timeout=0", signals=[signal.SIGUSR2])
    assert status == 1 and "Traceback" not in errors and "raise hydra.launcher.max_num_timeout" in errors
    assert "timed-out too many times" in Path("sweep/job/error.txt").read_text()


@pytest.mark.parametrize("chosen", [["hydra/launcher=submitit_slurm"], ["experiment=cluster", "--config-dir=conf"]])
def test_slurm_away_from_a_cluster_is_refused(chosen, monkeypatch):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/cluster.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /hydra/launcher: submitit_slurm\n"
    )
    monkeypatch.setenv("PATH", "")
    assert "srun is not on PATH" in refusal("train", "-m", *QUICK, *chosen)
