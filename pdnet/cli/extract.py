"""pdnet extract"""

from typing import Any

from pdnet.workflows.extract import extract_keypoints


def run(config: dict[str, Any]) -> None:
    extract_keypoints(config, say=print)
