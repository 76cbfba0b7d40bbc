"""pdnet compare"""

from typing import Any

from pdnet.report.canvas import SIMULATED
from pdnet.settings import from_config
from pdnet.workflows.compare import compare
from pdnet.workflows.options import CompareOptions


def run(config: dict[str, Any]) -> None:
    options = from_config(CompareOptions, config)
    board = compare(options)
    print(f"{board.title}. {board.caption}" + (f" {SIMULATED}." if board.simulated else ""))
    print(board.shown().to_string(index=False))
    print(f"Leaderboard: {(options.output_dir or options.runs) / 'leaderboard.html'}")
