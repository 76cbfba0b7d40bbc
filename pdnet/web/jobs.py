"""A bounded queue of assessments, worked through one at a time."""

import logging
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal

from pdnet.errors import PdnetError
from pdnet.web.assessment import Assessment

log = logging.getLogger(__name__)

KEPT = 64  # finished jobs


@dataclass
class Job:
    name: str
    id: str = field(default_factory=lambda: secrets.token_urlsafe(16))
    status: Literal["uploading", "queued", "running", "done", "failed"] = "uploading"
    progress: float = 0.0
    error: str | None = None
    assessment: Assessment | None = None


class Jobs:
    """Holds the unfinished jobs, and the last KEPT results, in memory."""

    def __init__(self, max_waiting: int) -> None:
        self.max_waiting = max_waiting
        self.by_id = dict[str, Job]()
        self._lock = threading.Lock()
        self._worker = ThreadPoolExecutor(1)

    def reserve(self, name: str) -> Job | None:
        """A place in the queue, or None if it is full."""
        with self._lock:
            finished = [job.id for job in self.by_id.values() if job.status in ("done", "failed")]
            if len(self.by_id) - len(finished) >= self.max_waiting:
                return None
            for old in finished[:-KEPT]:
                del self.by_id[old]
            job = Job(name)
            self.by_id[job.id] = job
            return job

    def forget(self, job: Job) -> None:
        with self._lock:
            self.by_id.pop(job.id, None)

    def start(self, job: Job, work: Callable[[], Assessment]) -> None:
        job.status = "queued"
        self._worker.submit(self._run, job, work)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    @staticmethod
    def _run(job: Job, work: Callable[[], Assessment]) -> None:
        job.status = "running"
        try:
            job.assessment = work()
            job.progress = 1.0
        except PdnetError as error:
            job.error = str(error)
        except Exception:
            log.exception("An assessment failed")
            job.error = f"{job.name}: pdnet failed on this file; the server's log has the details"
        job.status = "failed" if job.error else "done"
