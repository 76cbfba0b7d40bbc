"""A digest of pdnet's own files, by which a run knows the code that made it."""

from functools import cache
from pathlib import Path

from pdnet.io.files import digest, file_digest
from pdnet.settings import CONF

_PACKAGE = Path(__file__).parents[1]


@cache
def code_digest() -> str:
    """Of the source, the configuration and the shipped models; the same in a wheel as in its clone."""
    sources = [path for suffix in ("py", "json", "safetensors") for path in _PACKAGE.rglob(f"*.{suffix}")]
    named = {path.relative_to(_PACKAGE).as_posix(): path for path in sources}
    named |= {path.relative_to(CONF.parent).as_posix(): path for path in CONF.rglob("*.yaml")}
    return digest(*(f"{name} {file_digest(named[name])}".encode() for name in sorted(named)))
