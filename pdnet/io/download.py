"""Download a zip archive, resuming after an interruption, and unpack it safely.

pooch is not used because it cannot resume: a dropped connection would restart a cohort of 700 MB from its first byte.
"""

import http.client
import shutil
import urllib.error
import urllib.request
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from tqdm import tqdm

from pdnet.errors import PdnetError
from pdnet.io.files import MIB, FileError, check_size, file_errors

MAX_ARCHIVE_BYTES = 8192 * MIB
MAX_MEMBERS = 200_000


def fetch(url: str, partial: Path) -> None:
    """Download into `partial`, going on from what it already holds if the server's file is still the same."""
    if not url.startswith(("https://", "http://")):
        raise PdnetError(f"expected an http or https address, got {url}")
    version_file = partial.with_name(partial.name + ".version")
    with file_errors(partial):
        partial.parent.mkdir(parents=True, exist_ok=True)
        have = partial.stat().st_size if partial.exists() and version_file.exists() else 0
        source, _, version = version_file.read_text().partition("\n") if have else ("", "", "")
    headers = {"Range": f"bytes={have}-"} | ({"If-Range": version} if version else {}) if source == url else {}
    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60) as response:
            have = have if response.status == 206 else 0
            length = response.headers.get("Content-Length")
            total = have + int(length) if length else None
            version_file.write_text(
                f"{url}\n{response.headers.get('ETag') or response.headers.get('Last-Modified') or ''}"
            )
            with (
                partial.open("ab" if have else "wb") as file,
                tqdm(total=total, initial=have, unit="B", unit_scale=True, disable=None) as bar,
            ):
                while max(total or 0, file.tell()) <= MAX_ARCHIVE_BYTES and (chunk := response.read1(MIB)):
                    bar.update(file.write(chunk))
                if max(total or 0, file.tell()) > MAX_ARCHIVE_BYTES:
                    raise PdnetError(f"{url} is larger than the limit of {MAX_ARCHIVE_BYTES // MIB} MiB")
                if total is not None and file.tell() < total:
                    raise ConnectionError(f"{file.tell()} of {total} bytes came")
    except urllib.error.HTTPError as error:
        if not (error.code == 416 and headers):  # nothing is left to fetch
            raise PdnetError(f"{url}: the server answered {error.code} {error.reason}") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise PdnetError(f"{url}: the download stopped ({error}); the same command resumes it") from None


def unpack(archive: Path, folder: Path) -> None:
    """Write plain files only, without the archive's lone top folder. `folder` appears whole or not at all."""
    check_size(archive, MAX_ARCHIVE_BYTES)
    draft = folder.with_name(f".{folder.name}.unpacking")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        with file_errors(archive), zipfile.ZipFile(archive) as content:
            if len(content.infolist()) > MAX_MEMBERS:
                raise PdnetError(f"it holds more files than the limit of {MAX_MEMBERS}")
            members = {}
            for member in content.infolist():
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts or ":" in member.filename.partition("/")[0]:
                    raise PdnetError(f"its member {member.filename!r} would lie outside the folder")
                if not (member.is_dir() or name.name.startswith("._") or "__MACOSX" in name.parts):
                    members[name.parts] = member
            if not members:
                raise PdnetError("it holds no files")
            skip = int(len({parts[0] for parts in members}) == 1 and min(map(len, members)) > 1)
            for parts, member in tqdm(members.items(), "Unpacking", unit="file", leave=False, disable=None):
                target = draft.joinpath(*parts[skip:])
                target.parent.mkdir(parents=True, exist_ok=True)
                with content.open(member) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
            draft.rename(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FileError(archive, f"it is not a sound zip archive ({error}); delete it to fetch it again") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
