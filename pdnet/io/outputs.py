"""The one way in which commands write their results, so that none destroys a file that is not its own.

A hidden folder beside the results records which command wrote each, with a digest of what it wrote. So a user's
file of the same name, or a result that they have edited since, is told from an earlier result.
"""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pdnet.io.files import FileError, digest, file_digest, file_errors, find_files
from pdnet.io.model_folder import ITEM_FOLDERS, ITEMS

RECORDS = ".pdnet-outputs"
_DRAFT_PREFIX = ".draft-"
RUN_EMBEDDINGS = "held_out_embeddings.npz"
EARLIER_PEOPLE = "earlier_people.json"
# What training writes into a run. metrics.json marks it as finished, and so is removed first.
RUN_FILES = (
    *("metrics.json", "report.html", "predictions.csv", "validation.csv", "baselines.csv", "ranks.csv"),
    *(
        RUN_EMBEDDINGS,
        "history.csv",
        "samples.csv",
        "notes.csv",
        "columns.csv",
        EARLIER_PEOPLE,
        ITEM_FOLDERS,
        "folds.json",
        "config.yaml",
    ),
)
RUN_FOLDERS = ("folds", "wandb", "tensorboard", "model", "explain", "evaluation", "tables", "response", ITEMS)
MODEL_FILES = ("model.json", "weights.safetensors", "reference.npz", "README.md")
_MODEL_SUFFIXES = (".onnx", ".safetensors", ".ckpt", ".pth", ".pt", ".task")
_NEVER_READ = (".png", ".svg", ".html")
_WRITE_RECORDINGS = ("convert", "extract", "sample", "triangulate")
_RECORDING_SUFFIXES = (".npz", ".trc", ".pkl")


class Outputs:
    """What one command may write. It `check`s its paths before the work starts, and writes them through `into`.

    kind: the command. It replaces only files that it wrote itself, unless `overwrite` is set.
    inputs: the files and folders that it reads. Those and models are never replaced.
    """

    def __init__(self, kind: str, inputs: Iterable[Path] = (), overwrite: bool = False) -> None:
        self.kind = kind
        self.overwrite = overwrite
        self._inputs = {_file_id(path) for path in set(inputs)} - {None}
        self._tidied: set[Path] = set()

    def check(self, *paths: Path | None) -> None:
        """Refuse the first of these that must not be written."""
        named = set()
        for path in filter(None, paths):
            with file_errors(path):
                reason = self._reason_to_refuse(path)
                if path.resolve() in named:
                    reason = "two results would be written to it; choose another name for one"
                named.add(path.resolve())
            if reason:
                raise FileError(path, reason)

    def check_inputs(self, folder: Path) -> None:
        """Refuse to delete a folder that holds an input, or is one."""
        for path in (folder, *folder.rglob("*")):
            if _file_id(path) in self._inputs:
                raise FileError(path, "this command reads it, and so cannot replace it; choose another output")

    def _reason_to_refuse(self, path: Path) -> str | None:
        if blocking := [parent for parent in path.parents if parent.exists() and not parent.is_dir()]:
            return f"{blocking[0]} is a file, where a folder is needed; choose another output"
        if owner := self._owner(path):
            return f"it belongs to the {owner}, which no output may overwrite; choose another output"
        if not path.exists():
            return None
        if not path.is_file():
            return "it is a folder or a device, where a file is needed; choose another output"
        writer = written_by(path)
        if self._reads(path, is_result=writer is not None):
            return "it is an input of this command, which no output may overwrite; choose another output"
        if writer == self.kind:
            return None
        if path.suffix.lower() in _MODEL_SUFFIXES:
            return "it is a model, which no output may overwrite; choose another output"
        if self.overwrite:
            return None
        whose = f"pdnet {writer} wrote it" if writer else f"pdnet {self.kind} did not write it as it is now"
        return f"it exists, and {whose}. Move it, choose another output, or add overwrite=true to replace it."

    def _owner(self, path: Path) -> str | None:
        """The stored model or run that this path is a part of, in words."""
        real = path.resolve()
        if real.name.lower() in map(str.lower, MODEL_FILES) and _is_marker_file(real.parent, "model.json"):
            return f"model {path.parent}"
        if real.name.lower() in RUN_FILES and _is_marker_file(real.parent, "folds.json"):
            return f"run {path.parent}"
        for folder in real.parents:
            if folder.name in ("folds", "tables") and _is_marker_file(folder.parent, "folds.json"):
                return f"run {folder.parent}"
        return None

    def _reads(self, path: Path, is_result: bool) -> bool:
        if _file_id(path) in self._inputs:
            return True
        if is_result or path.suffix.lower() in _NEVER_READ:
            return False
        return any(_file_id(folder) in self._inputs for folder in path.resolve().parents)

    @contextmanager
    def into(self, folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
        """Yield an empty draft folder, whose files move into `folder` once the block has written them all.

        outdated: names of this command's earlier results in `folder`. Those not written again are deleted. They
        are read after the block, which may add to them.
        """
        draft = folder / f"{_DRAFT_PREFIX}{uuid.uuid4().hex[:8]}"
        with file_errors(folder):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            if folder not in self._tidied:
                self._tidied.add(folder)
                _delete_abandoned_drafts(folder)
            lock = FileLock(_lock_of(draft))
            lock.acquire()
            draft.mkdir()
        try:
            yield draft
            self._publish(draft, folder, outdated)
        except FileError as error:
            if not Path(error.path).is_relative_to(draft):
                raise
            raise FileError(folder / Path(error.path).relative_to(draft), error.reason) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            lock.release()
            with suppress(OSError):
                _lock_of(draft).unlink(missing_ok=True)
                if is_new:
                    folder.rmdir()  # it goes only if nothing was written

    @contextmanager
    def file(self, path: Path) -> Iterator[Path]:
        """Like `into`, for a single file."""
        with self.into(path.parent) as draft:
            yield draft / path.name

    def _publish(self, draft: Path, folder: Path, outdated: Iterable[str]) -> None:
        moves = {folder / file.relative_to(draft): file for file in sorted(draft.rglob("*")) if file.is_file()}
        self.check(*moves)
        self.remove(folder / name for name in outdated if folder / name not in moves)
        for path, file in moves.items():
            with file_errors(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                self._record(path, file)
                file.replace(path)

    def remove(self, paths: Iterable[Path]) -> None:
        """Delete those that are this command's earlier results, and leave the others."""
        for path in list(paths):
            if written_by(path) == self.kind and _file_id(path) not in self._inputs:
                delete_result(path)

    def adopt(self, paths: Iterable[Path]) -> None:
        """Record these files as the command's own results. One that was edited since its record needs `overwrite`."""
        for path in paths:
            if path.is_file() and (self.overwrite or not has_record(path)):
                with file_errors(path):
                    self._record(path, path)

    def _record(self, path: Path, content: Path) -> None:
        """The file that is there now stays on record too, in case the process is killed before it is replaced."""
        lines = [f"{file_digest(content)} {self.kind}"]
        if writer := written_by(path):
            lines.append(f"{file_digest(path)} {writer}")
        # In a shared folder, the records may be another user's. A result without one is only the safer for it.
        with suppress(PermissionError):
            _record_of(path).parent.mkdir(exist_ok=True)
            _record_of(path).write_text("\n".join(lines), encoding="utf-8")


class RunPages(Outputs):
    """For a run's report and model cards. People edit those, and later commands write them again."""

    def __init__(self, overwrite: bool = False) -> None:
        super().__init__("train", overwrite=overwrite)

    def _owner(self, path: Path) -> str | None:
        return None


def has_record(path: Path) -> bool:
    return _record_of(path).is_file()


def written_by(path: Path) -> str | None:
    """The command that wrote this file, if it is unchanged since."""
    try:
        lines = _record_of(path).read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return None
    if not path.is_file():
        return None
    content = f"{file_digest(path)} "
    return next((line.removeprefix(content) for line in lines if line.startswith(content)), None)


def delete_result(path: Path) -> None:
    with file_errors(path):
        path.unlink()
        _record_of(path).unlink(missing_ok=True)


def input_files(root: Path) -> list[Path]:
    """The files under a folder of recordings, without pdnet's results and the files of its runs and models."""
    files = find_files(root, ".*")
    stored: set[Path] = set()
    for file in files:
        if _is_marker_file(file.parent, file.name):
            names = (*RUN_FILES, *RUN_FOLDERS) if file.name == "folds.json" else MODEL_FILES
            stored |= {file.parent / name for name in names}
    return [file for file in files if stored.isdisjoint((file, *file.parents)) and not _is_result(file)]


def _lock_of(draft: Path) -> Path:
    return draft.with_name(f"{draft.name}.lock")


def _delete_abandoned_drafts(folder: Path) -> None:
    """Delete the drafts of killed processes, which are the ones whose locks are free."""
    for draft in folder.glob(_DRAFT_PREFIX + "[0-9a-f]" * 8):
        with suppress(Timeout, OSError):
            with FileLock(_lock_of(draft), timeout=0):
                shutil.rmtree(draft)
            _lock_of(draft).unlink(missing_ok=True)


def _is_result(path: Path) -> bool:
    writer = written_by(path)
    return writer is not None and not (
        writer.startswith(_WRITE_RECORDINGS) and path.suffix.lower() in _RECORDING_SUFFIXES
    )


def _is_marker_file(folder: Path, mark: str) -> bool:
    """Whether the file named `mark` identifies this folder as a run or a model."""
    partner = {"folds.json": "config.yaml", "model.json": "weights.safetensors"}.get(mark)
    return partner is not None and (folder / mark).is_file() and (folder / partner).is_file()


def _record_of(path: Path) -> Path:
    """Where a file's record lies. Its name is a hash, since it can outlast a file that is named after a patient."""
    return path.parent / RECORDS / digest(path.name.encode(errors="backslashreplace"))


def _file_id(path: Path) -> tuple[int, int] | None:
    """The same for every spelling of a path, and for links to it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
