"""A parallel `map` over worker processes, and limits on the cores that work may use.

The pool is pdnet's own, because each library's would cost users something:

- joblib's default backend starts fresh interpreters, and each imports torch again. That doubles the CPU time and the
  memory of a small training run, and its workers keep running after their parent is killed.
- joblib's `multiprocessing` backend forks, but waits forever for a worker that was killed, as when memory runs out.
- `concurrent.futures` waits forever if a worker is killed while it sends a result.

Here each worker has a pipe of its own, so that its death is always noticed, and it exits when its parent does.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, Literal, TypeVar

from pdnet.errors import PdnetError
from pdnet.runtime import tune_malloc

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")
# A worker sends its parent pairs of one of these kinds and some content.
_Kind = Literal["ready", "result", "error", "log", "message"]

_START_TIMEOUT_S = 20.0
_EXIT_TIMEOUT_S = 5.0
_PARENT_CHECK_INTERVAL_S = 0.1
_USE_FEWER = "use fewer, as with trainer.workers=1 or OMP_NUM_THREADS=1."

_core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)
_parent_pipe: Connection | None = None  # Only a worker has one.
_send_lock = threading.Lock()
_fork_hangs = False


class WorkerError(PdnetError):
    """A worker died or never started. The data and the model are not at fault, so the command must stop."""


def available_cores() -> int:
    """Return how many cores this work may use: its limit, or else OMP_NUM_THREADS, or else all of the machine's."""
    if (limit := _core_limit.get()) is not None:
        return limit
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(given) if given.isdecimal() and int(given) else machine_cores()


def machine_cores() -> int:
    """Return how many cores this process may use, under its CPU affinity and its container's quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def limit_cores(cores: int) -> Iterator[None]:
    """Limit `available_cores`, and so the workers of `parallel_map`, within this block."""
    token = _core_limit.set(cores)
    try:
        yield
    finally:
        _core_limit.reset(token)


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Limit the threads of torch and of NumPy's libraries, and also the number of workers, within this block."""
    from threadpoolctl import ThreadpoolController

    torch = sys.modules.get("torch")
    torch_threads = torch and torch.get_num_threads()
    pools = ThreadpoolController()
    limits = {pool["prefix"]: min(pool["num_threads"] or threads, threads) for pool in pools.info()}
    try:
        with pools.limit(limits=limits), limit_cores(threads):
            if torch:
                torch.set_num_threads(threads)
            yield
    finally:
        if torch:
            torch.set_num_threads(torch_threads)


def worker_count(tasks: int, cores: int) -> int:
    """Choose the number of workers for tasks that take equally long.

    It is up to a quarter above the number of cores, if that keeps every core busy during the last round of tasks.
    """
    if tasks <= cores:
        return max(1, tasks)
    for workers in range(cores, cores + max(2, cores // 4)):
        last_round = tasks % workers
        if last_round == 0 or last_round >= cores:
            return workers
    return cores


def can_start_workers() -> bool:
    """Return whether this process can have workers.

    Windows does not tell a worker that its parent has died, and Python does not let a daemon process have children.
    """
    return os.name == "posix" and not multiprocessing.current_process().daemon


def can_fork() -> bool:
    """Return whether workers can be forked, which is safe only on Linux and from the main thread."""
    return sys.platform == "linux" and not _fork_hangs and threading.current_thread() is threading.main_thread()


def in_worker() -> bool:
    return _parent_pipe is not None


def parallel_map(work: Callable[[T], R], items: Sequence[T]) -> Generator[R, None, None]:
    """Yield `work(item)` for each item in order, from forked workers on the available cores.

    `work` may be any closure, since only its results are pickled. Each call gets one thread, so that results do not
    depend on the number of workers. Where forking is unsafe, this process does the work with the threads that it has.
    """
    if can_fork() and can_start_workers():
        workers = worker_count(len(items), available_cores()) if len(items) > 1 else 1
        return map_in_workers(work, items, workers)
    return (work(item) for item in items)


def map_in_workers(
    work: Callable[[T], R],
    items: Sequence[T],
    workers: int,
    threads: int = 1,
    on_message: Callable[[Any], None] = lambda _: None,
    fork: bool = True,
) -> Generator[R, None, None]:
    """Yield `work(item)` for each item in order, from `workers` processes. The first failure stops them all.

    workers: if this is 1, no process is started.
    threads: the limit for each call of `work`.
    on_message: is called in this process with whatever the work passes to `send_to_parent`.
    fork: if false, workers are fresh interpreters, and `work` and `items` are pickled for them.
    """
    global _fork_hangs
    if workers > 1:
        with _start_workers(lambda index: work(items[index]), min(workers, len(items)), threads, fork) as pool:
            # A fork hangs as it starts if it needs a lock that another thread of the program was holding.
            if all(worker.pipe.poll(_START_TIMEOUT_S if fork else None) for worker in pool):
                yield from _results(pool, len(items), on_message)
                return
        log.warning("Warning: forked workers do not start, so this process does the work alone")
        _fork_hangs = True
    with limit_threads(threads):
        yield from map(work, items)


def send_to_parent(message: object) -> None:
    """Send a message from a worker to the `on_message` function of its parent."""
    _send("message", message)


@dataclass
class _Worker:
    """The parent's handle on a worker. `task` is the index of its current item, or None once it is told to exit."""

    process: Any
    pipe: Connection
    task: int | None = 0

    def assign(self, task: int | None) -> None:
        self.task = task
        try:
            self.pipe.send(task)
        except OSError:
            if task is not None:
                raise self._died() from None

    def receive(self) -> tuple[_Kind, Any]:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            raise self._died() from None

    def _died(self) -> WorkerError:
        self.process.join(_EXIT_TIMEOUT_S)
        code = self.process.exitcode
        cause = f"was killed by signal {-code}" if code and code < 0 else f"ended with status {code}"
        return WorkerError(
            f"a worker process {cause}. What was finished is kept, and the same command goes on from there. "
            f"If memory ran out, {_USE_FEWER}"
        )


@dataclass(frozen=True)
class _Parent:
    """What a worker needs to know about the process that started it."""

    pid: int
    log_level: int
    handled_signals: Sequence[int]
    variables: Context | None  # Context variables cannot be pickled, so only a fork gets them.


@contextmanager
def _start_workers(work: Callable[[int], Any], count: int, threads: int, fork: bool) -> Iterator[list[_Worker]]:
    """Start `count` workers, and make sure that all have ended when the block does."""
    context: Any
    if fork:
        context = multiprocessing.get_context("fork")
    else:
        # Unlike Python's own "spawn", joblib's loky does not run the caller's script again, and it pickles closures.
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
    parent = _Parent(
        pid=os.getpid(),
        log_level=logging.getLogger("pdnet").getEffectiveLevel(),
        handled_signals=[number for number in signal.valid_signals() if callable(signal.getsignal(number))],
        variables=copy_context() if fork else None,
    )
    pool: list[_Worker] = []
    try:
        for _ in range(count):
            try:
                parents_end, workers_end = context.Pipe()
                process = context.Process(target=_worker_main, args=(work, workers_end, threads, parent))
                process.start()
            except OSError as error:
                raise WorkerError(f"cannot start {count} worker processes ({error}); {_USE_FEWER}") from None
            workers_end.close()
            pool.append(_Worker(process, parents_end))
        yield pool
    finally:
        for worker in pool:
            worker.process.join(_EXIT_TIMEOUT_S if worker.task is None else 0)
            if worker.process.is_alive():
                os.kill(worker.process.pid, signal.SIGKILL)
        for worker in pool:
            worker.process.join()
            worker.pipe.close()


def _results(pool: list[_Worker], count: int, on_message: Callable[[Any], None]) -> Iterator[Any]:
    """Give each worker the next task as it finishes one, and yield the results in the order of the tasks."""
    tasks = iter(range(count))
    finished: dict[int | None, Any] = {}
    next_to_yield = 0
    while busy := [worker for worker in pool if worker.task is not None]:
        readable = wait([worker.pipe for worker in busy])
        for worker in (worker for worker in busy if worker.pipe in readable):
            kind, content = worker.receive()
            if kind == "error":
                raise content
            if kind == "log":
                logging.getLogger(content.name).handle(content)
            if kind == "message":
                on_message(content)
            if kind == "result":
                finished[worker.task] = content
            if kind in ("ready", "result"):
                worker.assign(next(tasks, None))
        while next_to_yield in finished:
            yield finished.pop(next_to_yield)
            next_to_yield += 1


def _worker_main(work: Callable[[int], Any], pipe: Connection, threads: int, parent: _Parent) -> None:
    global _parent_pipe, _send_lock
    _parent_pipe = pipe
    _send_lock = threading.Lock()
    # Ctrl-C and SLURM signal every process of a job, and it is the parent that must decide what follows.
    for number in set(parent.handled_signals) - {signal.SIGCHLD}:
        signal.signal(number, signal.SIG_IGN)
    tune_malloc()
    gc.freeze()  # A collection would write to the parent's objects, and so copy their pages.
    logger = logging.getLogger("pdnet")
    logger.handlers = [_LogToParent()]
    logger.propagate = False
    logger.setLevel(parent.log_level)
    _send("ready", None)

    # The fork of a thread that has used OpenMP waits forever for that thread's helpers. A new thread has none.
    variables = parent.variables or Context()
    thread = threading.Thread(target=variables.run, args=(_run_tasks, work, pipe, threads))
    thread.start()
    while thread.is_alive():
        if os.getppid() != parent.pid:
            os._exit(1)
        thread.join(_PARENT_CHECK_INTERVAL_S)


def _run_tasks(work: Callable[[int], Any], pipe: Connection, threads: int) -> None:
    with limit_threads(threads):
        try:
            while (task := pipe.recv()) is not None:
                result = work(task)
                sys.stdout.flush()
                _send("result", result)
        except Exception as error:
            with suppress(OSError):  # The parent has ended.
                _send("error", _picklable(error))


def _send(kind: _Kind, content: object) -> None:
    assert _parent_pipe is not None
    with _send_lock:
        _parent_pipe.send((kind, content))


def _picklable(error: Exception) -> Exception:
    """Return the error with the worker's traceback as a note, or a RuntimeError if it does not survive pickling."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(f"In a worker process:\n{text}")
    return error


class _LogToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The record's arguments and traceback may not be picklable, so only their text is sent.
        record.msg = self.format(record)
        record.args = None
        record.exc_info = None
        _send("log", record)
