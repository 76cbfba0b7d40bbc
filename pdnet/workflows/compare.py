"""Rank runs."""

import logging
from collections.abc import Mapping
from pathlib import Path

from pdnet.report.leaderboard import Leaderboard, compare_runs, runs_under
from pdnet.workflows.options import CompareOptions

log = logging.getLogger(__name__)


def compare(options: CompareOptions, runs: Mapping[str, Path] | None = None) -> Leaderboard:
    """Chosen `runs` replace those under `options.runs`; their leaderboard is written only to an `output_dir`."""
    board = compare_runs(runs or runs_under(options.runs), options.metric, options.reference, options.show_test)
    if options.output_dir or not runs:
        board.write(options.output_dir or options.runs)
    for warning in board.warnings:
        log.warning("Warning: %s", warning)
    return board
