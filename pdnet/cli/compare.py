"""pdnet compare"""

from typing import Any

from pdnet.report.canvas import SIMULATED
from pdnet.report.leaderboard import PAGE
from pdnet.settings import from_config
from pdnet.workflows.compare import compare
from pdnet.workflows.options import CompareOptions


def run(config: dict[str, Any]) -> None:
    options = from_config(CompareOptions, config)
    board = compare(options)
    print(f"{board.title}. {board.caption}" + (f" {SIMULATED}." if board.simulated else ""))
    table = board.with_settings()
    names = ["run", *table.pop("run")]
    for line, name in zip(table.to_string(index=False).splitlines(), names, strict=True):
        print(f"{line}  {name}")
    print("", *board.search.lines, sep="\n")
    print(f"Leaderboard: {(options.output_dir or options.runs) / PAGE}")
