"""Results that pdnet stored in a run or a sweep before it recorded which files are its own.

They are known by the place that pdnet chose for them, and by one file among them that only pdnet writes.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pdnet.errors import PdnetError
from pdnet.io.outputs import RECORDS, Outputs, RunPages
from pdnet.report.response import COHORT_FILES, PAGE
from pdnet.training.run import EVALUATION_FILES, RunFolder

_DISCLAIMER = b"Research software, not a medical device."  # on every page and model card


def adopt_folder(outputs: Outputs, mark: Path, names: Iterable[str]) -> None:
    """`mark` is the JSON document or the page that stands among them."""
    if not (mark.parent / RECORDS).exists() and _is_ours(mark):
        outputs.adopt(mark.parent / name for name in names)


def checked_pages(*paths: Path, overwrite: bool = False) -> RunPages:
    """The writer of these reports and model cards, unless one is the user's or has their edits."""
    pages = RunPages(overwrite)
    pages.adopt(filter(_is_ours, paths))
    pages.check(*paths)
    return pages


def adopt_run(run: RunFolder) -> None:
    """All that later commands added to a run."""
    from pdnet.report.heatmaps import EXPLAIN_RUN, SUMMARY, explain_files  # these need torch, which `compare` does not
    from pdnet.tasks.base import all_tasks

    if run.finished:
        own = [name for task in all_tasks() for name in task.own_explain_files]
        adopt_folder(Outputs(EXPLAIN_RUN), run.path / "explain" / SUMMARY, [*explain_files(run), *own])
    for mark in run.path.glob("evaluation/*/metrics.json"):
        adopt_folder(Outputs("evaluate"), mark, EVALUATION_FILES)
    adopt_folder(Outputs("response"), run.path / "response" / PAGE, COHORT_FILES)


def _is_ours(mark: Path) -> bool:
    with suppress(PdnetError, OSError):
        if mark.suffix != ".json":
            return _DISCLAIMER in mark.read_bytes()
        return bool(RunFolder(mark.parent).read(mark.name))
    return False
