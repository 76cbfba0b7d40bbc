"""The run directory."""

import importlib.metadata
import platform
import shlex
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout
from tqdm import tqdm

from pdnet import __version__
from pdnet.datasets.cohort import COVARIATE_PREFIX, RATER_PREFIX, SITE, TIED_WITH
from pdnet.datasets.samples import NOTE_COLUMNS, CohortInfo, Samples
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.coverage import TABLES
from pdnet.evaluation.scoring import TURN_CONDITIONS, Scoring
from pdnet.io.code import code_digest
from pdnet.io.documents import read_document, write_document
from pdnet.io.files import file_errors, safe_name
from pdnet.io.model_folder import (
    CARD,
    CHECKED,
    DESCRIPTION,
    EXAMPLE_SUFFIX,
    FINAL,
    ITEM_FOLDERS,
    ITEMS,
    ONNX,
    RAW,
    WEIGHTS,
    items_in,
    require_one_item,
    weights_digests,
)
from pdnet.io.outputs import MODEL_FILES, RUN_EMBEDDINGS, RUN_FILES, RUN_FOLDERS, Outputs, delete_result, written_by
from pdnet.io.results import read_csv, write_csv
from pdnet.migrations.models import MODEL_FORMAT
from pdnet.migrations.runs import FOLDERS_NO_LONGER_WRITTEN, RUN_FORMAT, read_config, read_folds, upgrade_metrics
from pdnet.settings import parse, to_plain
from pdnet.training.changes import changed_settings, code_digests, edited_code
from pdnet.training.folds import Fold, people_in_folds
from pdnet.training.member import Hardware
from pdnet.training.sites import SITE_PROTOCOLS

_PACKAGES = ("torch", "pytorch-lightning", "torch-geometric", "hydra-core", "numpy", "scikit-learn")
_TEXT = ("id", "subject", "target", "prediction")
RANKS = "ranks.csv"
_WHILE_TRAINING = ("folds", "wandb", "tensorboard", *FOLDERS_NO_LONGER_WRITTEN)  # they hold only the run's files
_BY = ("bin", "subject", "joints", *TURN_CONDITIONS)
_TABLES = [
    f"tables/{name}.csv"
    for name in (*TABLES, "activities", "subgroups", "raters", "pd_against_control", *(f"by_{by}" for by in _BY))
]
EVALUATION_FILES = (
    "metrics.json",
    "report.html",
    "predictions.csv",
    "baselines.csv",
    RANKS,
    "samples.csv",
    "notes.csv",
    RUN_EMBEDDINGS,
    *_TABLES,
)
_MODEL_FOLDER_FILES = (*MODEL_FILES, CHECKED, ONNX, RAW, *(Path(name).stem + EXAMPLE_SUFFIX for name in (ONNX, RAW)))
_FIRST_FILES = ("samples.csv", "notes.csv", "folds.json", "config.yaml")
LOCKED_SUFFIX = "-locked"  # of the folder in evaluation/ that scores the people who were locked away
PRETRAINING = "pretraining"  # the key that marks the metrics of a run without labels
TRAINED_WITH = "trained_with"  # the key of folds.json that names the other labels of a shared encoder
ERROR = "error.txt"  # a job that fails before it starts leaves only this


@dataclass(frozen=True)
class RunFolder:
    """A folder of results. docs/formats.md lists its files."""

    path: Path

    @property
    def exists(self) -> bool:
        return (self.path / "folds.json").is_file()

    @property
    def finished(self) -> bool:
        return (self.path / "metrics.json").is_file()

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def heatmaps(self) -> Path:
        return self.path / "explain"

    @property
    def card(self) -> Path:
        return self.path / "model" / CARD

    @property
    def has_final(self) -> bool:
        """A user's own folder may have that name too."""
        with suppress(PdnetError):
            return bool(read_document(self.path / FINAL / DESCRIPTION, MODEL_FORMAT).get("final"))
        return False

    def items(self) -> dict[str, "RunFolder"]:
        """Each label's own results by its name, if there are several labels."""
        return {name: RunFolder(path) for name, path in items_in(self.path).items()}

    @property
    def item_name(self) -> str:
        """Its label, if it is one item of a run with several."""
        siblings = items_in(self.path.parent.parent) if self.path.parent.name == ITEMS else {}
        return next((name for name, path in siblings.items() if path.name == self.path.name), "")

    def item_folder(self, name: str) -> "RunFolder":
        """Where a new item goes. The only one of a run with one label is the run itself."""
        return RunFolder(self.path / ITEMS / safe_name(name)) if name else self

    def require_finished(self, several: bool = False) -> "RunFolder":
        """`several`: whether it may have several labels."""
        if not several:
            require_one_item(self.path)
        if not self.exists:
            raise PdnetError(f"{self.path} is not a run: it has no folds.json")
        if not self.finished:
            raise PdnetError(f"the run {self.path} is not finished; run its training command again to finish it")
        if PRETRAINING in self.read("metrics.json"):
            raise PdnetError(f"{self.path} is a pretraining run, which has no scores; train with it as model.init_from")
        return self

    def read(self, name: str) -> dict[str, Any]:
        return read_document(self.path / name, RUN_FORMAT)

    def config(self) -> dict[str, Any]:
        return read_config(self.path)

    def record(self) -> dict[str, Any]:
        """folds.json: the folds, and all else that was fixed when the run began."""
        return read_folds(self.path)

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_document(self.path / name, content, RUN_FORMAT)

    def predictions(self, name: str = "predictions.csv") -> pd.DataFrame:
        return read_csv(self.path / name, _TEXT)

    def ranked_predictions(self) -> pd.DataFrame:
        """With the ranks by which an AUC compares folds, where the run has them."""
        if not (self.path / RANKS).is_file():
            return self.predictions()
        return self.predictions().join(read_csv(self.path / RANKS, ["id"]).set_index("id"), on="id")

    def baselines(self) -> dict[str, pd.DataFrame]:
        return {str(name): table for name, table in self.predictions("baselines.csv").groupby("baseline")}

    def metrics(self, scoring: Scoring) -> dict[str, Any]:
        return upgrade_metrics(self.read("metrics.json"), self, scoring)

    def beats_chance(self, scoring: Scoring) -> bool:
        return bool(self.metrics(scoring)["chance"]["model_clearly_better"])

    @property
    def stale(self) -> bool:
        """Whether other code than this started the run, or scored it."""
        digests = {self.record()["versions"].get("code")}
        if self.finished:
            digests.add(self.read("metrics.json").get("code"))
        return digests != {code_digest()}

    def samples(self) -> pd.DataFrame:
        prefixes = (RATER_PREFIX, SITE, COVARIATE_PREFIX, TIED_WITH)
        return read_csv(self.path / "samples.csv", ("id", "subject", "target", "digest"), prefixes)

    def notes(self) -> pd.DataFrame:
        return read_csv(self.path / "notes.csv", NOTE_COLUMNS)

    def cohort(self) -> CohortInfo:
        return parse(CohortInfo, self.record()["cohort"], str(self.path / "folds.json"))

    def hardware(self) -> Hardware | None:
        stored = self.record().get("hardware")
        return stored and parse(Hardware, stored, str(self.path / "folds.json"))

    def folds(self) -> list[Fold]:
        folds = []
        for entry in self.record()["folds"]:
            first = {role: entry.pop(role) for role in ("train", "validation")}
            entry["splits"] = [first, *entry.pop("other_members")]
            folds.append(parse(Fold, entry, str(self.path / "folds.json")))
        return folds

    def locked_people(self) -> set[str]:
        """Those of its cohort whom `folds.locked_share` or `folds.locked_subjects` kept out of every fold."""
        return set(self.samples()["subject"]) - people_in_folds(self.folds())

    def design(self, own_people: bool = True) -> dict[str, Any]:
        """The keys of metrics.json that say who trained. Those about sites hold only for the run's `own_people`."""
        folds = self.folds()
        found = {key: value for key, value in self.record().items() if key == TRAINED_WITH}
        if any(fold.left_out for fold in folds):
            found["train_people"] = [len(fold.seen) - (len(fold.local) if own_people else 0) for fold in folds]
        if own_people and self.config()["folds"].get("protocol") in SITE_PROTOCOLS:
            found |= {"across_sites": True, "local_people": [len(fold.local) for fold in folds]}
        return found

    def member_folds(self) -> list[Fold]:
        """The fold of each member of the stored ensemble, in order."""
        return [fold for fold in self.folds() for _ in fold.splits]

    def member_folder(self, fold: Fold, member: int) -> Path:
        return self.path / "folds" / str(fold.index) / f"member_{member}"

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Keep other jobs out. The system frees the lock if this process is killed."""
        with file_errors(self.path):
            (self.path / ".locks").mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".locks" / name)
            try:
                lock.acquire(timeout=10)
            except Timeout:
                tqdm.write(f"Waiting for another job that is working in {self.path}")
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def check(self, outputs: Outputs) -> None:
        """Refuse a folder in which training would destroy a user's file, an input or another model."""
        if self.path.exists() and not self.path.is_dir():
            raise PdnetError(f"{self.path} is a file, where a folder is needed; choose another output_dir")
        contents = self._contents()  # listed first, since another job may be starting the run
        if self.exists or self._started:
            for path in contents if outputs.overwrite else ():
                outputs.check_inputs(path)
        elif folders := [path.name for path in contents if path.is_dir()]:
            raise PdnetError(f"{self.path} is not a run, yet holds {listed(folders)}; choose another output_dir")
        else:
            outputs.check(*contents)

    @property
    def _started(self) -> bool:
        """Its first file is there, though perhaps not yet its folds.json."""
        with suppress(PdnetError):
            return (self.path / ".locks" / "started").exists() and "folds" in read_document(
                self.path / "config.yaml", RUN_FORMAT
            )
        return False

    def open(
        self,
        config: dict[str, Any],
        samples: Samples,
        folds: list[Fold],
        hardware: Hardware,
        overwrite: bool = False,
        sources: Iterable[Path] = (),
        trained_with: Sequence[str] = (),
    ) -> None:
        """Start the run, or check that the one already here is the same.

        sources: the models that it starts from. trained_with: the other labels that share its encoder.
        """
        weights = weights_digests(sources)
        with self.lock("run"):
            if overwrite:
                self._delete(self._contents())
            if self.exists and (changes := self._changes(config, samples.cohort, folds, weights)):
                if not self._failed_untrained:
                    raise PdnetError(
                        f"{self.path} holds a different run ({listed(changes, 4)}). "
                        "Choose another output_dir, or add overwrite=true to replace it. "
                        "To finish it as it began, restore any code or data that changed, and run: "
                        f"pdnet train {shlex.quote(f'resume={self.path}')}"
                    )
                self._delete(self.path / name for name in (*_WHILE_TRAINING, ITEMS, ITEM_FOLDERS, *_FIRST_FILES))
            if not self.exists:
                origin = {"sources": weights} | ({TRAINED_WITH: list(trained_with)} if trained_with else {})
                self._start(config, samples, folds, hardware, origin)

    @property
    def _failed_untrained(self) -> bool:
        """Then a corrected command may take its place."""
        trained = self.finished or any(any(self.path.rglob(pattern)) for pattern in ("*.ckpt", WEIGHTS))
        return (self.path / ".locks" / "failed").exists() and not trained

    @contextmanager
    def training(self) -> Iterator[None]:
        """Remembers whether an error ended the last attempt."""
        failed = self.path / ".locks" / "failed"
        failed.unlink(missing_ok=True)
        try:
            yield
        except Exception:
            with suppress(OSError):
                failed.touch()
            raise

    def _contents(self) -> list[Path]:
        """In the order of deletion: the run is unfinished from the first, and is known for a run to the last."""
        final = [FINAL] if self.has_final else []
        folders = [name for name in RUN_FOLDERS if name != ITEMS or (self.path / ITEM_FOLDERS).is_file()]
        names = (RUN_FILES[0], *folders, *FOLDERS_NO_LONGER_WRITTEN, *final, *RUN_FILES[1:])
        return [self.path / name for name in names if (self.path / name).exists()]

    def _delete(self, paths: Iterable[Path]) -> None:
        """What the user keeps in the run's folders stays."""
        own = {self.path / name for name in _TABLES}
        own |= {self.path / folder / name for folder in ("model", FINAL) for name in _MODEL_FOLDER_FILES}
        for head in (self.path / "model").glob("*/") if (self.path / "model" / ITEM_FOLDERS).is_file() else ():
            own |= {self.path / "model" / ITEM_FOLDERS, *(head / name for name in _MODEL_FOLDER_FILES)}
        with file_errors(self.path):
            for path in paths:
                for item in map(RunFolder, path.glob("*/")) if path.name == ITEMS else ():
                    if item.exists or item._started:
                        item._delete(item._contents())
                        shutil.rmtree(item.path / ".locks", ignore_errors=True)
                if path.is_file():
                    delete_result(path)
                elif not path.is_dir():
                    path.unlink(missing_ok=True)
                elif path.name in _WHILE_TRAINING:
                    shutil.rmtree(path)
                else:
                    for file in [file for file in path.rglob("*") if file in own or written_by(file)]:
                        delete_result(file)
                    for folder in [*sorted(path.rglob("*"), reverse=True), path]:
                        with suppress(OSError):  # a file, or a folder that still holds one
                            folder.rmdir()

    def _start(
        self, config: dict[str, Any], samples: Samples, folds: list[Fold], hardware: Hardware, origin: dict[str, Any]
    ) -> None:
        (self.path / ".locks" / "started").touch()
        if (self.path / "folds").exists():
            raise PdnetError(f"{self.path} has lost its folds.json; add overwrite=true to train it again")
        self.write("config.yaml", config)
        write_csv(self.path / "samples.csv", samples.table)
        write_csv(self.path / "notes.csv", samples.notes)
        entries = []
        for fold in folds:
            first, *others = to_plain(fold)["splits"]
            entries.append(
                {
                    "index": fold.index,
                    "repeat": fold.repeat,
                    **first,
                    "test": fold.test,
                    "other_members": others,
                    **{role: people for role in ("left_out", "local") if (people := getattr(fold, role))},
                }
            )
        versions = {"pdnet": __version__, "code": code_digest(), "python": platform.python_version()}
        versions |= {name: importlib.metadata.version(name) for name in _PACKAGES}
        content = {
            "seed": config["seed"],
            "versions": versions,
            "hardware": vars(hardware),
            "cohort": to_plain(samples.cohort),
            **origin,
            "own_code": code_digests(config),
            "folds": entries,
        }
        self.write("folds.json", content)

    def _changes(self, config: dict[str, Any], cohort: CohortInfo, folds: list[Fold], sources: list[str]) -> list[str]:
        stored_sources = self.record().get("sources", sources)
        changes = changed_settings(self.config(), config)
        if not changes and stored_sources != sources:
            changes = ["the model that it starts from has other weights now"]
        changes = changes or [f"the code of {name} has changed" for name in self.edited(config)]
        if not changes and self.cohort().fingerprint != cohort.fingerprint:
            changes = ["the cohort's files or labels have changed"]
        if not changes and self.folds() != folds:
            changes = ["the folds differ"]
        return changes

    def edited(self, config: dict[str, Any]) -> list[str]:
        """The user's classes and functions whose code has changed since the run began."""
        return edited_code(self.record()["own_code"], config)
