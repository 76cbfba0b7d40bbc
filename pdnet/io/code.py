"""pdnet's own files: where its configuration lies, and a digest by which a run knows the code that made it."""

from functools import cache
from pathlib import Path

from pdnet.io.files import digest, file_digest

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a clone.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@cache
def code_digest() -> str:
    """Of the source, the configuration and the shipped models; the same in a wheel as in its clone."""
    sources = [path for suffix in ("py", "json", "safetensors") for path in _PACKAGE.rglob(f"*.{suffix}")]
    named = {path.relative_to(_PACKAGE).as_posix(): path for path in sources}
    named |= {path.relative_to(CONF.parent).as_posix(): path for path in CONF.rglob("*.yaml")}
    return digest(*(f"{name} {file_digest(named[name])}".encode() for name in sorted(named)))
