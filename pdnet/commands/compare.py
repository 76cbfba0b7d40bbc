"""Rank runs, and score the search among them."""

import logging
from collections.abc import Mapping
from pathlib import Path

from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import items_in
from pdnet.io.outputs import Outputs
from pdnet.migrations.outputs import adopt_folder
from pdnet.report.leaderboard import CURVE, CURVE_PICTURE, PAGE, SEARCH, TABLE, Leaderboard, compare_runs, runs_under
from pdnet.settings import Verbatim, settings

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
    """In place of a run with several labels, its run of this item. Runs with one label stay."""
    items = {name: items_in(path) for name, path in runs.items()}
    names = list(dict.fromkeys(name for own in items.values() for name in own))
    if names and item not in names:
        raise PdnetError(f"these runs have several labels, and are ranked by one; give item= one of {listed(names)}")
    inner = {path.absolute() for own in items.values() for path in own.values()}
    chosen = {}
    for name, path in runs.items():
        if items[name] and item not in items[name]:
            log.warning("Warning: %s is left out, since it has no label %s", name, item)
        elif items[name] or path.absolute() not in inner:
            chosen[name] = items[name].get(item or "", path)
    return chosen
