import logging
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from pdnet import workers
from pdnet.errors import PdnetError
from pdnet.io.files import FileError
from pdnet.pose.video import read_frames
from pdnet.registry import path_of
from pdnet.training.member import Hardware
from pdnet.training.options import Training
from pdnet.training.parallel import Parallelism, targets_in
from pdnet.workers import available_cores, limit_cores, map_in_workers, parallel_map, send_to_parent, worker_count
from tests.support import ended, moving_dot, shell, write_video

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
        send_to_parent(number)
        return number**2, os.getpid(), available_cores()

    told = []
    squares, processes, shares = zip(*map_in_workers(work, range(7), 2, 1, told.append, fork), strict=True)
    assert squares == (0, 1, 4, 9, 16, 25, 36) and set(shares) == {1}
    assert len(set(processes) - {os.getpid()}) == 2
    assert sorted(told) == list(range(7)) and sorted(caplog.messages) == [f"at {number}" for number in range(7)]


def test_one_core_starts_no_process():
    with limit_cores(1):
        assert set(parallel_map(lambda _: os.getpid(), range(4))) == {os.getpid()}
    with limit_cores(2):
        assert os.getpid() not in parallel_map(lambda _: os.getpid(), range(4))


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
        list(map_in_workers(work, range(2), 2))
    assert not Path("finished").exists()


def test_a_worker_that_is_killed_halfway_through_a_result_is_noticed():
    def work(number):
        if number:
            while not Path("paused").exists():
                time.sleep(0.01)
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGKILL)).start()
            return bytes(2**24)  # far more than a pipe holds
        return None

    before = set(psutil.Process().children())
    results = map_in_workers(work, range(2), 2)
    next(results)
    Path("paused").touch()  # the parent reads nothing until it is asked for the next result
    assert ended([child for child in psutil.Process().children() if child not in before])
    with pytest.raises(PdnetError, match="killed by signal 9"):
        next(results)


def test_ctrl_c_leaves_no_worker():
    script = """
import pathlib, signal, time
from pdnet.workers import map_in_workers
signal.signal(signal.SIGINT, signal.default_int_handler)
list(map_in_workers(lambda name: (pathlib.Path(name).touch(), time.sleep(60)), ["a", "b"], 2))
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, start_new_session=True) as parent:
        while not (Path("a").exists() and Path("b").exists()):
            assert parent.poll() is None
            time.sleep(0.01)
        children = psutil.Process(parent.pid).children()
        os.killpg(parent.pid, signal.SIGINT)
        errors = parent.communicate(timeout=30)[1]
    assert len(children) == 2 and ended(children) and errors.count(b"KeyboardInterrupt") == 1


def test_workers_end_with_a_killed_parent():
    script = "import time; from pdnet.workers import *; list(map_in_workers(time.sleep, [60, 60], 2))"
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        while len(children := psutil.Process(parent.pid).children()) < 2:
            time.sleep(0.01)
        parent.kill()
    assert ended(children)


@pytest.mark.slow
def test_a_parent_that_has_used_openmp_has_workers_that_can_too():
    script = """
import torch
from pdnet.workers import map_in_workers
torch.set_num_threads(2)
total = lambda _: float(torch.ones(4_000_000).relu().sum())
print(total(0), *map_in_workers(total, [0, 1], 2, threads=2))
"""
    assert shell(sys.executable, "-c", script).split() == ["4000000.0"] * 3


def test_workers_start_after_a_video_was_read():
    write_video("dot.mp4", moving_dot([0, 0.1]))
    assert len(list(read_frames(Path("dot.mp4")))) == 2  # PyAV now keeps a pool of threads for this one
    assert os.getpid() not in map_in_workers(lambda _: os.getpid(), range(2), 2)


def test_forks_that_hang_as_they_start_leave_the_work_to_the_parent(monkeypatch, caplog):
    monkeypatch.setattr(workers, "_worker_main", lambda *_: time.sleep(60))
    monkeypatch.setattr(workers, "_START_TIMEOUT_S", 0.1)
    monkeypatch.setattr(workers, "_fork_hangs", False)
    assert list(map_in_workers(abs, [-1, -2], 2)) == [1, 2]
    assert "does the work alone" in caplog.text and not workers.can_fork()


@pytest.mark.parametrize(("tasks", "count", "expected"), [(1, 8, 1), (5, 1, 1), (4, 2, 2), (5, 2, 3), (17, 16, 17)])
def test_the_last_round_leaves_no_core_idle(tasks, count, expected):
    assert worker_count(tasks, count) == expected


@pytest.mark.parametrize(("members", "count", "threads"), [(15, 2, 1), (5, 16, 3), (1, 4, 4)])
def test_a_members_threads_do_not_depend_on_the_workers(members, count, threads):
    crews = [Parallelism.of(Training(workers=asked), NETWORK, members, count) for asked in (None, 1, 2, 99)]
    assert {crew.threads for crew in crews} == {threads}
    assert [crew.workers for crew in crews[1:]] == [1, min(2, members), members]


def crew_with(config, **training):
    return Parallelism.of(Training(**training), NETWORK, 4, 2, targets=targets_in(config))


def test_a_users_own_callback_stays_in_their_process():
    callbacks = {"a": {"_target_": "pytorch_lightning.callbacks.Timer"}, "b": None}
    assert (
        crew_with({"callbacks": callbacks, "logger": {"_target_": None}, "loss": {"_target_": "mine.F"}}).workers == 2
    )
    for config in ({"callbacks": callbacks | {"b": {"_target_": "mine.Watch"}}}, {"logger": {"_target_": "mine.Log"}}):
        assert crew_with(config) == Parallelism(1, 2) and crew_with(config, workers=2) == Parallelism(2, 1)


def test_a_class_that_only_this_process_has_is_trained_where_it_is_known(monkeypatch):
    class Local:
        pass

    def at_once(target):
        return crew_with({"model": {"backbone": {"_target_": target}}}).workers

    assert at_once("__main__.Mine") == 2
    monkeypatch.setattr("torch.accelerator.is_available", lambda: True)
    targets = ("__main__.Mine", path_of(Local), "made_in_memory.Mine", "tests.own.Linear", "pdnet:WarmupCosine")
    assert list(map(at_once, targets)) == [1, 1, 1, 2, 2]
