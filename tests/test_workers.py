import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from pdnet.errors import PdnetError
from pdnet.io.files import FileError
from pdnet.training.crew import Crew, has_own_hooks
from pdnet.training.learner import Hardware
from pdnet.training.options import Training
from pdnet.workers import cores, in_workers, sharing, side_by_side, tell, workers_for
from tests.support import ended, shell

NETWORK = Hardware(precision="32-true")


@pytest.fixture(autouse=True)
def no_worker_is_left():
    before = set(psutil.Process().children())
    yield
    left = [child for child in psutil.Process().children() if child not in before]
    assert not [child for child in left if "resource_tracker" not in " ".join(child.cmdline())]


@pytest.mark.parametrize("fork", [True, False])
def test_results_come_in_order_from_several_processes_with_their_logs_and_messages(fork, caplog):
    def work(number):
        time.sleep(0.05 * (number == 0))
        logging.getLogger("pdnet.test").warning("at %d", number)
        tell(number)
        return number**2, os.getpid(), cores()

    told = []
    squares, processes, shares = zip(*in_workers(work, range(7), 2, 1, told.append, fork), strict=True)
    assert squares == (0, 1, 4, 9, 16, 25, 36) and set(shares) == {1}
    assert len(set(processes) - {os.getpid()}) == 2
    assert sorted(told) == list(range(7)) and sorted(caplog.messages) == [f"at {number}" for number in range(7)]


def test_one_core_starts_no_process():
    with sharing(1):
        assert set(side_by_side(lambda _: os.getpid(), range(4))) == {os.getpid()}
    with sharing(2):
        assert os.getpid() not in side_by_side(lambda _: os.getpid(), range(4))


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


@pytest.mark.parametrize(
    ("fault", "kind", "text"),
    [
        (lambda: FileError("a.csv", "it is empty"), FileError, "a.csv: it is empty"),
        (lambda: Unpicklable("this", "that"), RuntimeError, "this and that"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), PdnetError, "killed by signal 9"),
        (lambda: os._exit(3), PdnetError, "ended with status 3"),
    ],
)
def test_the_first_failure_stops_the_others(fault, kind, text):
    def work(number):
        if number:
            raise fault()
        time.sleep(60)
        Path("finished").touch()

    with pytest.raises(kind, match=text):
        list(in_workers(work, range(2), 2))
    assert not Path("finished").exists()


def test_workers_end_with_a_killed_parent():
    script = "import time; from pdnet.workers import *; list(in_workers(time.sleep, [60, 60], 2))"
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        while len(workers := psutil.Process(parent.pid).children()) < 2:
            time.sleep(0.01)
        parent.kill()
    assert ended(workers)


@pytest.mark.slow
def test_a_parent_that_has_used_openmp_has_workers_that_can_too():
    script = """
import torch
from pdnet.workers import in_workers
torch.set_num_threads(2)
total = lambda _: float(torch.ones(4_000_000).relu().sum())
print(total(0), *in_workers(total, [0, 1], 2, threads=2))
"""
    assert shell(sys.executable, "-c", script).split() == ["4000000.0"] * 3


@pytest.mark.parametrize(("tasks", "count", "workers"), [(1, 8, 1), (5, 1, 1), (4, 2, 2), (5, 2, 3), (17, 16, 17)])
def test_the_last_round_leaves_no_core_idle(tasks, count, workers):
    assert workers_for(tasks, count) == workers


@pytest.mark.parametrize(("members", "count", "threads"), [(15, 2, 1), (5, 16, 3), (1, 4, 4)])
def test_a_members_threads_do_not_depend_on_the_workers(members, count, threads):
    crews = [Crew.of(Training(workers=workers), NETWORK, members, count) for workers in (None, 1, 2, 99)]
    assert {crew.threads for crew in crews} == {threads}
    assert [crew.workers for crew in crews[1:]] == [1, min(2, members), members]


def test_a_users_own_callback_stays_in_their_process():
    config = {
        "logger": {"kind": "csv"},
        "callbacks": {"a": {"_target_": "pytorch_lightning.callbacks.Timer"}, "b": None},
    }
    assert not has_own_hooks(config)
    assert has_own_hooks(config | {"callbacks": {"a": {"_target_": "mine.Watch"}}})
    assert has_own_hooks(config | {"logger": {"_target_": "mine.Notebook"}})
    assert Crew.of(Training(), NETWORK, 5, 4, in_process=True) == Crew(1, 4)
    assert Crew.of(Training(workers=2), NETWORK, 5, 4, in_process=True) == Crew(2, 1)
