"""Basic file handling: reading text, atomic writes, size limits, hashes, and errors that name their file."""

import hashlib
import logging
import os
import re
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdnet.errors import PdnetError

log = logging.getLogger(__name__)

MIB = 2**20
MAX_TEXT_BYTES = 128 * MIB
# In order of preference. Without such a list, a short table is often taken for some rare encoding.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "utf_16_le", "utf_16_be"]
# charset_normalizer's limit on odd characters. Its default of 0.2 refuses some tables full of symbols such as ° and ±.
_MAX_CHAOS = 0.5


class FileError(PdnetError):
    """A problem with one file."""

    def __init__(self, path: Path | str, reason: str) -> None:
        super().__init__(path, reason)
        self.path = path
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


@contextmanager
def file_errors(path: Path | str) -> Iterator[None]:
    """Turn any `PdnetError` or `OSError` raised inside the block into a `FileError` that names `path`."""
    try:
        yield
    except FileError:
        raise
    except PdnetError as error:
        raise FileError(path, str(error)) from None
    except OSError as error:
        raise FileError(path, error.strerror or str(error)) from None


def check_size(path: Path, limit: int) -> None:
    """Refuse an empty file, one over `limit` bytes, or a zip archive that would expand past it."""
    with file_errors(path):
        size = path.stat().st_size
        if not path.is_file():
            raise PdnetError("expected a file")
        if size == 0:
            raise PdnetError("the file is empty")
        if size > limit:
            raise PdnetError(f"the file is larger than the limit of {limit // MIB} MiB")
        try:
            with zipfile.ZipFile(path) as archive:
                expanded = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
            return
        if expanded > limit:
            raise PdnetError(f"the file expands past the limit of {limit // MIB} MiB")


def read_text(path: Path) -> str:
    """Read a user's text file. Every reader of such files calls this."""
    from charset_normalizer import from_bytes

    check_size(path, MAX_TEXT_BYTES)
    with file_errors(path):
        matches = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=_MAX_CHAOS)
    # `matches.best()` ranks by likeness to a language, and so reads some valid UTF-8 as Windows-1252.
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if match is None or "\0" in str(match):
        raise FileError(path, "it is not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    if match.encoding == "cp1252":
        log.warning("%s is not UTF-8; reading it as Windows-1252", path)
    # Joining files leaves byte-order marks inside the text, and DOS tools end a file with Ctrl-Z.
    return str(match).replace("\ufeff", "").rstrip("\x1a")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once the block has written it whole."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}.tmp{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(path, f"cannot write it ({error.strerror or error})") from None


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))


def safe_name(text: str, limit: int = 100) -> str:
    """Make a safe file name from any text. Different texts give different names."""
    name = re.sub(r"[^A-Za-z0-9_.-]+", "_", text).lstrip(".-")[:limit]
    return name if name and name == text else f"{name}-{digest(text.encode(errors='backslashreplace'))[:6]}"


def digest(*parts: bytes) -> str:
    """A short SHA-256 hash of the parts, as 16 hex digits."""
    state = hashlib.sha256()
    for part in parts:
        state.update(len(part).to_bytes(8) + part)
    return state.hexdigest()[:16]


def file_digest(path: Path) -> str:
    if path.is_dir():
        return digest(*((file.name + file_digest(file)).encode(errors="replace") for file in find_files(path, ".*")))
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def find_files(root: Path, pattern: str, deep: bool = True) -> list[Path]:
    """Files at or under `root` whose whole name matches, in any letter case. Hidden ones are left out."""
    regex = re.compile(pattern, re.IGNORECASE)
    if root.is_file():
        return [root] if regex.fullmatch(root.name) else []
    found = []
    seen = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        real = Path(folder).resolve()
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(name for name in subfolders if deep and not name.startswith((".", "__MACOSX")))
        found += [Path(folder, name) for name in names if name[0] != "." and regex.fullmatch(name)]
    return sorted(found)


def cache_folder() -> Path | None:
    """PDNET_CACHE, or the user's cache folder; None if PDNET_CACHE is `off`."""
    chosen = os.environ.get("PDNET_CACHE")
    if chosen:
        return None if chosen == "off" else Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdnet"
