"""Results that were stored in a run or a sweep before pdnet recorded which files are its own.

They are known by the place that pdnet chose for them, and by one file among them that only pdnet writes.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pdnet.errors import PdnetError
from pdnet.io.documents import read_document
from pdnet.io.outputs import RECORDS, Outputs, RunPages
from pdnet.migrations.runs import RUN_FORMAT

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


def _is_ours(mark: Path) -> bool:
    with suppress(PdnetError, OSError):
        if mark.suffix != ".json":
            return _DISCLAIMER in mark.read_bytes()
        return bool(read_document(mark, RUN_FORMAT))
    return False
