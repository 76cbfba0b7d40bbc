"""Work shared among processes, which end with the one that started them."""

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
from typing import Any, TypeVar

from pdnet.errors import PdnetError
from pdnet.runtime import reuse_memory

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

_WAKE_S = 20.0
_FEWER = "use fewer, as with trainer.workers=1 or OMP_NUM_THREADS=1."
_share: ContextVar[int | None] = ContextVar("share", default=None)
_starter: Connection | None = None  # in a worker, the way to the process that started it
_sending = threading.Lock()
_copies_hang = False


class WorkerError(PdnetError):
    """A worker was lost, or never started. That says nothing of the data or the model, so the command must stop."""


def cores() -> int:
    """How many this work may keep busy: its share, or OMP_NUM_THREADS, or all that the system grants the process."""
    if (share := _share.get()) is not None:
        return share
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(given) if given.isdecimal() and int(given) else machine_cores()


def machine_cores() -> int:
    """Those that this process may use, under its affinity and its container's quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def sharing(count: int) -> Iterator[None]:
    """Keep the work inside to this many cores."""
    token = _share.set(count)
    try:
        yield
    finally:
        _share.reset(token)


def workers_for(tasks: int, count: int) -> int:
    """For tasks of one length on `count` cores. A few more than cores, if that spares a last round with idle ones."""
    if tasks <= count:
        return max(1, tasks)
    return next((n for n in range(count, count + max(2, count // 4)) if not 0 < tasks % n < count), count)


def can_start() -> bool:
    """Windows does not tell a worker that its parent has died, and Python lets no daemon have children."""
    return os.name == "posix" and not multiprocessing.current_process().daemon


def can_fork() -> bool:
    """A copy of this process starts at once and shares its memory. That is safe on Linux, in the main thread."""
    return sys.platform == "linux" and not _copies_hang and threading.current_thread() is threading.main_thread()


def side_by_side(work: Callable[[T], R], items: Sequence[T]) -> Generator[R, None, None]:
    """`map` over this work's cores. Each item gets one thread, so that their number changes no result.

    Where the process cannot be copied, it does the work itself, with the threads that it has.
    """
    if can_fork() and can_start():
        return in_workers(work, items, workers_for(len(items), cores()) if len(items) > 1 else 1)
    return (work(item) for item in items)


def in_workers(
    work: Callable[[T], R],
    items: Sequence[T],
    workers: int,
    threads: int = 1,
    listen: Callable[[Any], None] = lambda _: None,
    fork: bool = True,
) -> Generator[R, None, None]:
    """`map` in `workers` processes, or in this one if that is 1. The first failure stops them all.

    listen: receives whatever the work gives to `tell`.
    fork: if false, workers start afresh and `work` is pickled for them.
    """
    global _copies_hang
    if workers > 1:
        with _started(lambda index: work(items[index]), min(workers, len(items)), threads, fork) as team:
            if team:
                yield from _results(team, len(items), listen)
                return
        log.warning("Warning: a copy of this process does not start, so it does the work alone")
        _copies_hang = True
    with limited(threads):
        yield from map(work, items)


def _results(team: dict[Connection, "_Worker"], count: int, listen: Callable[[Any], None]) -> Iterator[Any]:
    """Each worker is given the next task as it finishes one. Results are put back in order."""
    waiting, done, wanted = iter(range(count)), {}, 0
    while busy := [pipe for pipe, worker in team.items() if not worker.dismissed]:
        for worker in (team[pipe] for pipe in wait(busy) if isinstance(pipe, Connection)):
            kind, content = worker.receive()
            if kind == "log":
                logging.getLogger(content.name).handle(content)
            elif kind == "told":
                listen(content)
            else:
                if kind == "done":
                    done[worker.task] = content
                worker.send(next(waiting, -1))
        while wanted in done:
            yield done.pop(wanted)
            wanted += 1


def in_worker() -> bool:
    return _starter is not None


def tell(message: object) -> None:
    """From a worker, to the `listen` of the process that started it."""
    _send("told", message)


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """At most this many threads in torch and in NumPy's libraries, and no further workers than that."""
    from threadpoolctl import ThreadpoolController

    torch = sys.modules.get("torch")
    before, pools = torch and torch.get_num_threads(), ThreadpoolController()
    limits = {pool["prefix"]: min(pool["num_threads"] or threads, threads) for pool in pools.info()}
    try:
        with pools.limit(limits=limits), sharing(threads):
            if torch:
                torch.set_num_threads(threads)
            yield
    finally:
        if torch:
            torch.set_num_threads(before)


@dataclass(frozen=True)
class _Parent:
    """`answered` are the signals that it handles. Ctrl-C and SLURM send them to every process of the job."""

    pid: int
    log_level: int
    answered: Sequence[int]


@dataclass
class _Worker:
    process: Any
    pipe: Connection
    task: int = 0

    @property
    def dismissed(self) -> bool:
        return self.task < 0

    def send(self, task: int) -> None:
        """A negative task dismisses it."""
        self.task = task
        try:
            self.pipe.send(task)
        except OSError:
            if not self.dismissed:
                raise self._lost() from None

    def receive(self) -> tuple[str, Any]:
        try:
            kind, content = self.pipe.recv()
        except (EOFError, OSError):
            raise self._lost() from None
        if kind == "failed":
            raise content
        return kind, content

    def _lost(self) -> PdnetError:
        self.process.join(5)
        code = self.process.exitcode
        cause = f"was killed by signal {-code}" if code and code < 0 else f"ended with status {code}"
        return WorkerError(
            f"a worker process {cause}. What was finished is kept, and the same command goes on from there. "
            f"If memory ran out, {_FEWER}"
        )


@contextmanager
def _started(work: Callable[[int], Any], count: int, threads: int, fork: bool) -> Iterator[dict[Connection, _Worker]]:
    context: Any
    if fork:
        context, variables = multiprocessing.get_context("fork"), copy_context()
    else:
        # Unlike Python's own "spawn", loky does not run the caller's script again, and it can pickle any class.
        from joblib.externals.loky.backend import get_context

        context, variables = get_context("loky"), None
    team: dict[Connection, _Worker] = {}
    answered = [number for number in signal.valid_signals() if callable(signal.getsignal(number))]
    parent = _Parent(os.getpid(), logging.getLogger("pdnet").getEffectiveLevel(), answered)

    try:
        for _ in range(count):
            try:
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(work, theirs, threads, parent, variables))
                process.start()
            except OSError as error:
                raise WorkerError(f"cannot start {count} worker processes ({error}); {_FEWER}") from None
            theirs.close()
            team[ours] = _Worker(process, ours)
        # A copy can hang as it starts, on a lock that another thread of the program held.
        awake = all(pipe.poll(_WAKE_S if fork else None) for pipe in team)
        yield team if awake else {}
    finally:
        for worker in team.values():
            worker.process.join(5 if worker.dismissed else 0)
            if worker.process.is_alive():
                os.kill(worker.process.pid, signal.SIGKILL)
        for pipe, worker in team.items():
            worker.process.join()
            pipe.close()


def _serve(
    work: Callable[[int], Any], pipe: Connection, threads: int, parent: _Parent, variables: Context | None
) -> None:
    global _starter, _sending
    _starter, _sending = pipe, threading.Lock()
    for number in set(parent.answered) - {signal.SIGCHLD}:
        signal.signal(number, signal.SIG_IGN)
    reuse_memory()
    gc.freeze()  # searching the parent's objects would copy their pages
    own = logging.getLogger("pdnet")
    own.handlers, own.propagate = [_Forward()], False
    own.setLevel(parent.log_level)
    _send("awake", None)
    # A copy of a thread that has used OpenMP waits forever for that thread's helpers. A new thread has none.
    working = threading.Thread(target=(variables or Context()).run, args=(_answer, work, pipe, threads))
    working.start()
    while working.is_alive():
        if os.getppid() != parent.pid:
            os._exit(1)
        working.join(0.1)


def _answer(work: Callable[[int], Any], pipe: Connection, threads: int) -> None:
    with limited(threads):
        try:
            while (task := pipe.recv()) >= 0:
                result = work(task)
                sys.stdout.flush()
                _send("done", result)
        except Exception as error:
            with suppress(OSError):  # the parent has gone
                _send("failed", _sendable(error))


def _send(kind: str, content: object) -> None:
    assert _starter is not None
    with _sending:
        _starter.send((kind, content))


def _sendable(error: Exception) -> Exception:
    """With the worker's traceback. Not every error survives pickling."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(f"In a worker process:\n{text}")
    return error


class _Forward(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        record.msg, record.args, record.exc_info = self.format(record), None, None
        _send("log", record)
