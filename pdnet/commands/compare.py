"""Rank runs, and score the search among them."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pdnet.commands.parts import LABEL_SETTINGS
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import normalise_name
from pdnet.io.model_folder import items_in
from pdnet.io.outputs import Outputs
from pdnet.migrations.outputs import adopt_folder
from pdnet.report.leaderboard import CURVE, CURVE_PICTURE, PAGE, SEARCH, TABLE, Leaderboard, compare_runs, runs_under
from pdnet.settings import Verbatim, settings
from pdnet.training.run import RunFolder

log = logging.getLogger(__name__)


@settings
class CompareOptions:
    runs: Path
    item: Verbatim | None
    metric: str | None
    reference: Verbatim | None
    show_test: bool
    output_dir: Path | None
    overwrite: bool


def compare(options: CompareOptions, runs: Mapping[str, Path] | None = None) -> Leaderboard:
    """Chosen `runs` replace those under `options.runs`; their leaderboard is written only to an `output_dir`."""
    folder = options.output_dir or (None if runs else options.runs)
    runs = _of_item(runs or runs_under(options.runs), options.item)
    outputs = Outputs("compare", overwrite=options.overwrite)
    if folder:
        adopt_folder(outputs, folder / SEARCH, (PAGE, TABLE, SEARCH))
        adopt_folder(outputs, folder / PAGE, (PAGE, TABLE))
        outputs.check(*(folder / name for name in (PAGE, TABLE, SEARCH)))
    board = compare_runs(runs, options.metric, options.reference, options.show_test)
    if folder:
        if board.curves:
            outputs.check(folder / CURVE, folder / CURVE_PICTURE)
        with outputs.into(folder, outdated=[SEARCH, CURVE, CURVE_PICTURE]) as draft:
            board.write(draft)
    for warning in board.warnings:
        log.warning("Warning: %s", warning)
    return board


def _of_item(runs: Mapping[str, Path], item: str | None) -> dict[str, Path]:
    """The runs of this item. One with several labels gives way to its own run of it."""
    items = {name: items_in(path) for name, path in runs.items()}
    names = list(dict.fromkeys(name for own in items.values() for name in own))
    if names and item not in names:
        raise PdnetError(f"these runs have several labels, and are ranked by one; give item= one of {listed(names)}")
    if item is None:
        return dict(runs)
    inner = {path.absolute() for own in items.values() for path in own.values()}
    chosen = {}
    for name, path in runs.items():
        if path.absolute() in inner:
            continue
        if item in items[name] or not (items[name] or _has_other_label(path, item)):
            chosen[name] = items[name].get(item, path)
        else:
            log.warning("Warning: %s is left out, since it has no label %s", name, item)
    if not chosen:
        raise PdnetError(f"none of these runs has the label {item}")
    return chosen


def _has_other_label(run: Path, item: str) -> bool:
    """A run that cannot be read has none. The leaderboard says what is wrong with it."""
    with suppress(PdnetError):
        data = RunFolder(run).config()["data"]
        return normalise_name(item) not in [normalise_name(str(data[key])) for key in LABEL_SETTINGS if key in data]
    return False
