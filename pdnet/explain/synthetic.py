"""The synthetic references that a stored model carries, so that it holds nobody's keypoints."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.explain.references import References, known_mean
from pdnet.io.documents import check_version
from pdnet.io.files import FileError
from pdnet.io.npz import read_npz, write_npz

REFERENCE = "reference.npz"
FORMAT_VERSION = 1
MIN_PEOPLE = 5  # behind each synthetic window, so that it resembles no single person
EVERYBODY = ""  # the one group of a cohort that is too small to be told apart by label
_WINDOWS_EACH = 32  # synthetic windows for each group and direction
_MAX_SOURCES = 500  # real windows for each group and direction


def synthesise(samples: Samples, anchor: int) -> References | None:
    """Sample synthetic references, so that a stored model holds nobody's keypoints.

    They come from a Gaussian for each group and direction that has enough people. Returns None if none has.
    """
    real = References.of(samples, anchor, _MAX_SOURCES, MIN_PEOPLE)

    def large(groups: np.ndarray, directions: np.ndarray) -> dict[tuple[str, int], np.ndarray]:
        cells = {
            (g, d): (groups == g) & (directions == d) for g, d in sorted(set(zip(groups, directions, strict=True)))
        }
        return {key: rows for key, rows in cells.items() if len(set(real.subject[rows])) >= MIN_PEOPLE}

    cells = large(real.group, real.direction)
    pooled = np.full(len(real.group), EVERYBODY)
    if len({group for group, _ in cells}) < 2:
        cells = large(pooled, real.direction) or large(pooled, 0 * real.direction)
    if not cells:
        return None
    # With a known seed, the mixtures of a small group could be solved for its windows.
    rng = np.random.default_rng(int.from_bytes(hashlib.sha256(real.offsets.tobytes()).digest()))
    offsets = np.concatenate([_sample_windows(real.offsets[rows], real.subject[rows], rng) for rows in cells.values()])
    group, direction = (np.repeat(values, _WINDOWS_EACH) for values in zip(*cells, strict=True))
    return References(offsets, group, direction, np.full(len(group), ""), anchor)


def _sample_windows(offsets: np.ndarray, subjects: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sample windows with the mean of `offsets` and, at each frequency, their covariance between joints.

    Each frequency mixes the real windows with its own random weights, so no sample links one person's frequencies.
    """
    seen = np.stack([np.isfinite(offsets[subjects == name, 0]).any(axis=0) for name in np.unique(subjects)])
    offsets = np.where(seen.sum(axis=0) >= MIN_PEOPLE, offsets, np.nan)
    centre = known_mean(offsets, 0)
    waves = dct(offsets - centre, axis=1, norm="ortho")
    mixture = rng.normal(size=(_WINDOWS_EACH // 2, *waves.shape[:2]))
    drawn = np.einsum("knf,nfvc->kfvc", np.concatenate([mixture, -mixture]), np.nan_to_num(waves), optimize=True)
    drawn /= np.sqrt(np.isfinite(waves).sum(axis=0).clip(min=1))

    def level(values: np.ndarray) -> np.ndarray:
        return known_mean(np.log(uniform_filter1d(values[:, 1:] ** 2, 5, axis=1).clip(min=0) + 1e-12), 0) / 2

    # A few windows with glitches would make every mixture shake, so each frequency gets its usual strength back.
    drawn[:, 1:] *= np.exp(level(waves) - level(drawn))
    return (centre + idct(drawn, axis=1, norm="ortho")).astype(np.float32)


@dataclass(frozen=True)
class StoredReferences:
    """The content of model/reference.npz, with whether the model beat chance, which each new heatmap must state."""

    references: References
    better_than_chance: bool

    def save(self, folder: Path) -> None:
        arrays = {name: getattr(self.references, name) for name in ("offsets", "group", "direction")}
        facts = {"format_version": FORMAT_VERSION, "better_than_chance": self.better_than_chance}
        write_npz(folder / REFERENCE, arrays | facts)

    @classmethod
    def load(cls, folder: Path, shape: tuple[int, ...], anchor: int, classes: tuple[str, ...]) -> "StoredReferences":
        """`shape` is [frame, joint, axis] of the model's windows."""
        path = folder / REFERENCE
        if not path.exists():
            raise PdnetError(
                f"{folder} has no {REFERENCE} to compare a recording with. `pdnet explain run=RUN` adds it to the "
                f"model of a run that has at least {MIN_PEOPLE} training people."
            )
        arrays = read_npz(path)
        try:
            check_version(path, arrays["format_version"].item(), FORMAT_VERSION)
            offsets = arrays["offsets"].astype(np.float32)
            group = arrays["group"].astype(str)
            direction = arrays["direction"].astype(int)
            better = bool(arrays["better_than_chance"])
        except (KeyError, ValueError) as error:
            raise FileError(path, f"the file is damaged ({error!r})") from None
        fits = offsets.shape[1:] == shape and group.shape == direction.shape == offsets.shape[:1] != (0,)
        if not fits or (classes and not set(group) <= {*classes, EVERYBODY}):
            raise FileError(path, "it belongs to another model; `pdnet explain run=RUN` writes it anew")
        return cls(References(offsets, group, direction, np.full(len(group), ""), anchor), better)
