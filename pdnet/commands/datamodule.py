"""One fold of a cohort as a LightningDataModule, for a training loop of one's own."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader, Dataset, default_collate

from pdnet.commands.api import Recordings, training_arguments
from pdnet.commands.arguments import Argument
from pdnet.commands.parts import cohort_in, folds_of, model_in, samples_of
from pdnet.datasets.samples import Samples
from pdnet.datasets.visits import Visits
from pdnet.errors import PdnetError
from pdnet.models.window_model import WindowModel
from pdnet.settings import parse
from pdnet.tasks.base import Task
from pdnet.training.folds import Fold, Folds
from pdnet.transforms.augment import Augmentation

log = logging.getLogger(__name__)

Example = dict[str, Any]


class WindowDataset(Dataset[Example]):
    """Every window of these samples once, or else `draws` random windows of each recording.

    By drawing, a long recording counts no more in training than a short one.
    """

    def __init__(self, samples: Samples, task: Task, draws: int | None = None) -> None:
        self.samples = samples
        self.draws = draws
        labels = samples.table["target"]
        self.targets = torch.tensor(task.indices(labels) if task.classes else labels.to_numpy(np.float32))
        _, self.first_window, self.window_count = np.unique(samples.sample, return_index=True, return_counts=True)

    def __len__(self) -> int:
        return self.draws * len(self.targets) if self.draws else len(self.samples.rows)

    def __getitem__(self, index: int) -> Example:
        window = index
        if self.draws:
            recording = index // self.draws
            window = self.first_window[recording] + int(torch.randint(self.window_count[recording], ()))
        sample = self.samples.sample[window]
        return {
            "x": torch.tensor(self.samples.rows[window]),
            "y": self.targets[sample],
            "subject": self.samples.table["subject"].iloc[sample],
            "id": self.samples.table["id"].iloc[sample],
        }


class FoldDataModule(pl.LightningDataModule):
    """The training, validation and test people of one fold, who are those of `pdnet.train` with the same settings.

    A batch is a dict of these:

    x: [batch, frame, joint, channel], the coordinates in body heights and last a 1 where the joint is visible.
    mask: [batch, frame], 1 in a frame that has any visible joint and otherwise 0.
    y: [batch], an index into `classes`, or the number in its own unit.
    subject, id: lists with each window's person and recording.
    """

    def __init__(self, samples: Samples, folds: list[Fold], fold: int, member: int, model: WindowModel) -> None:
        super().__init__()
        chosen = folds[fold]
        chosen.check()
        split = chosen.splits[member]
        self.fold = fold
        self.num_folds = len(folds)
        self.classes = model.classes
        self.layout = model.layout
        self.num_joints = len(model.layout.joints)
        self.in_channels = model.preprocess.dimensions + 1
        self.notes = samples.notes
        self.batch_size = model.config.trainer.batch_size
        self.augment = Augmentation(model.config.augment, model.preprocess)
        self.augment.check(torch.from_numpy(model.example_input(2)))
        self.train_set = WindowDataset(samples.of(split.train), model.task, model.config.trainer.draws)
        self.val_set = WindowDataset(samples.of(split.validation), model.task)
        self.test_set = WindowDataset(samples.of(chosen.test), model.task)

    def train_dataloader(self) -> DataLoader[Example]:
        lone_example = len(self.train_set) > 1 and len(self.train_set) % self.batch_size == 1
        return DataLoader(
            self.train_set,
            self.batch_size,
            shuffle=True,
            collate_fn=partial(_collate, augment=self.augment),
            drop_last=lone_example,  # batch normalisation cannot train on a batch of one
        )

    def val_dataloader(self) -> DataLoader[Example]:
        return DataLoader(self.val_set, self.batch_size, collate_fn=_collate)

    def test_dataloader(self) -> DataLoader[Example]:
        return DataLoader(self.test_set, self.batch_size, collate_fn=_collate)

    def predict_dataloader(self) -> DataLoader[Example]:
        return self.test_dataloader()


def _collate(examples: list[Example], augment: Augmentation | None = None) -> Example:
    batch = default_collate(examples)
    if augment is not None:
        batch["x"] = augment(batch["x"][:, None])[:, 0]  # it takes an axis of views
    return batch | {"mask": batch["x"][..., -1].amax(dim=2)}


def datamodule(
    *overrides: Argument,
    fold: int = 0,
    member: int = 0,
    recordings: Recordings | None = None,
    config_dir: Path | str | None = None,
    **settings: Any,
) -> FoldDataModule:
    """pdnet's folds, preprocessing and augmentation, for your own loop. It takes the settings of `train`.

    fold: which of the folds gives the test people.
    member: with `folds.members` above 1, which of that fold's splits gives the validation people.
    """
    arguments, rows = training_arguments(overrides, settings, recordings, config_dir)
    config = arguments.config("train")
    if config["fold"] is not None:
        fold = config["fold"]
    cohort = cohort_in(config, rows)
    if isinstance(cohort, Visits):
        raise PdnetError("a data module gives windows of one kind, and not visits; add data.visits=false")
    model = model_in(config, cohort)
    if not isinstance(model, WindowModel) or "trainer" not in model.config.groups:
        raise PdnetError(
            f"a data module gives windows of keypoints, and a {model.describe()} reads none; "
            "choose a cohort of skeletons, and leave model= out"
        )
    samples = samples_of(cohort, model.preprocess)
    folds = folds_of(parse(Folds, config["folds"], "folds"), samples, model.task.strata)
    if not isinstance(fold, int | np.integer) or fold not in range(len(folds)):
        raise PdnetError(f"fold={fold} does not exist; the folds are 0 to {len(folds) - 1}")
    if not isinstance(member, int | np.integer) or member not in range(len(folds[fold].splits)):
        raise PdnetError(f"member={member} does not exist; folds.members gives each fold {len(folds[fold].splits)}")
    if len(skipped := samples.notes[samples.notes["action"] == "skipped"]):
        log.warning("Warning: %d recordings are skipped, and the data module's `notes` say why", len(skipped))
    return FoldDataModule(samples, folds, fold, member, model)
