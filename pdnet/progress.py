"""Show how far long work has come."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TypeVar

from tqdm import tqdm

from pdnet.workers import parallel_map

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

REPORT_EVERY_S = 60.0  # in a log file, which shows no bar


def map_with_progress(title: str, work: Callable[[T], R], items: Sequence[T], parallel: bool = True) -> list[R]:
    """`work` of each item, on all cores if `parallel`, and otherwise in this process with its own threads."""
    results = parallel_map(work, items) if parallel else (work(item) for item in items)
    with closing(results):
        return list(progress(results, title, len(items)))


def progress(results: Iterator[T], title: str, total: int, done: int = 0, unit: str = "part") -> Iterator[T]:
    """A bar on a terminal, and elsewhere a line every minute. A single part has no progress to show."""
    if total == 1:
        yield from results
        return
    with tqdm(desc=title, total=total, initial=done, unit=unit, leave=False, disable=None) as bar:
        reported = time.monotonic()
        for count, result in enumerate(results, done + 1):
            bar.update()
            if bar.disable and time.monotonic() - reported >= REPORT_EVERY_S:
                log.info("%s: %d of %d %ss", title, count, total, unit)
                reported = time.monotonic()
            yield result
