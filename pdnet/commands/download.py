"""Fetch a public cohort."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdnet.errors import PdnetError, listed
from pdnet.io.download import fetch, unpack
from pdnet.settings import Verbatim, from_config, settings


@settings
class DownloadOptions:
    name: str
    output: Path | None
    url: Verbatim | None


def download(config: dict[str, Any], say: Callable[[str], None]) -> None:
    options = from_config(DownloadOptions, config)
    name = options.name
    releases = config["releases"]
    if name not in releases:
        raise PdnetError(f"unknown release {name!r}; the releases are {listed(releases)}")
    folder = Path(options.output or f"data/{name}").absolute()
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise PdnetError(f"{folder} already exists; remove it, or choose another output")
    say(f"{releases[name]['credit']}\nLicence: {releases[name]['licence']}")
    partial = folder.with_name(f".{folder.name}.zip.part")  # hidden, since a browser uses the plain name
    fetch(options.url or releases[name]["url"], partial)
    unpack(partial, folder)
    partial.unlink()
    partial.with_name(partial.name + ".version").unlink()
    say(f"Unpacked. Train with data.root={folder}")
