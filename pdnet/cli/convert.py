"""pdnet convert"""

from typing import Any

from pdnet.workflows.convert import convert


def run(config: dict[str, Any]) -> None:
    convert(config, say=print)
