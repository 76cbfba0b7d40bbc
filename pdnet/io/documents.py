"""Versioned JSON and YAML documents."""

import json
import math
from pathlib import Path
from typing import Any

import yaml

from pdnet.io.files import MIB, FileError, check_size, file_errors, write_text

MAX_DOCUMENT_BYTES = 64 * MIB


def check_version(path: Path, found: object, known: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise FileError(path, "it has no valid format_version, so pdnet did not write it")
    if found > known:
        raise FileError(path, f"format_version {found} is newer than this pdnet reads ({known}); upgrade pdnet")


def write_document(path: Path, content: dict[str, Any], version: int) -> None:
    """Write JSON, or YAML for a `.yaml` path. NaN becomes null."""
    content = {"format_version": version} | without_nan(content)
    is_yaml = path.suffix == ".yaml"
    write_text(path, yaml.safe_dump(content, sort_keys=False) if is_yaml else json.dumps(content, indent=1) + "\n")


def read_document(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_document` wrote, without its `format_version`."""
    return read_with_version(path, version)[0]


def read_with_version(path: Path, newest: int) -> tuple[dict[str, Any], int]:
    """A document, and the `format_version` that it was written in."""
    check_size(path, MAX_DOCUMENT_BYTES)
    try:
        with file_errors(path):
            raw = path.read_bytes()
        content = yaml.safe_load(raw) if path.suffix == ".yaml" else json.loads(raw)
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise FileError(path, f"the file is damaged ({str(error).splitlines()[0]})") from None
    check_version(path, content.get("format_version") if isinstance(content, dict) else None, newest)
    return content, content.pop("format_version")


def without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
