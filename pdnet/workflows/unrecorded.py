"""Results that pdnet stored in a run or a sweep before it recorded which files are its own.

They are known by the place that pdnet chose for them, and by one file among them that only pdnet writes.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pdnet.errors import PdnetError
from pdnet.io.outputs import RECORDS, Outputs
from pdnet.training.run import RunFolder

_PAGE_FOOTER = b"Research software, not a medical device.</p>"


def adopt_folder(outputs: Outputs, mark: Path, patterns: Iterable[str]) -> None:
    """`mark` is the JSON document or the page that stands among them."""
    if not (mark.parent / RECORDS).exists() and _is_ours(mark):
        outputs.adopt(path for pattern in patterns for path in mark.parent.glob(pattern))


def adopt_export(outputs: Outputs, graph: Path, example: Path, raw: bool) -> None:
    """An export says itself that it is one, wherever it lies."""
    from pdnet.inference.runners import open_export

    with suppress(PdnetError):
        if graph.is_file() and bool(open_export(graph, "cpu")[1].get("raw")) == raw:
            outputs.adopt([graph, example] if _is_ours(example) else [graph])


def _is_ours(mark: Path) -> bool:
    with suppress(PdnetError, OSError):
        if mark.suffix == ".html":
            return _PAGE_FOOTER in mark.read_bytes()
        return bool(RunFolder(mark.parent).read(mark.name))
    return False
