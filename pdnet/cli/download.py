"""pdnet download"""

from typing import Any

from pdnet.workflows.download import download


def run(config: dict[str, Any]) -> None:
    download(config, say=print)
