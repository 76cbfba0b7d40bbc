"""CARE-PD's 3D walks from several sites, with MDS-UPDRS gait scores (Adeli et al. 2025)."""

import logging
import math
import re
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pdnet.datasets.cohort import GIVEN_FOLD, SITE, Cohort, Recording, require_found
from pdnet.errors import PdnetError, listed
from pdnet.io.files import FileError, file_digest, file_errors, find_files
from pdnet.io.npz import read_npz
from pdnet.io.pickles import read_pickle
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.base import Bundle

log = logging.getLogger(__name__)

SCORED = ("3DGait", "BMCLab", "PD-GaM", "T-SDU-PD")
_JOINTS_FILE = r"h36m_3d_world_floorXZZplus_30f_or_longer(_slopeCorrected)?\.npz"
_KEY = re.compile(r"(?P<subject>.+?)__(?P<walk>.+?)(?:_down(?P<copy>\d+))?")
_FPS = 30
_FPS_BY_COHORT = {"PD-GaM": 25}

Walks = dict[tuple[str, str], Any]  # by subject and walk


@settings
@defaults_from("data/care_pd", "data")
class CarePd(Cohort):
    """conf/data/care_pd.yaml explains each field. Each of the release's cohorts is a site."""

    name: ClassVar[str] = "care_pd"
    label_files: ClassVar[str] = r".*\.pkl"
    credit: ClassVar[str] = "CARE-PD (Adeli et al. 2025), under its own licence, scored by each site's clinicians"

    root: Path
    cohorts: tuple[str, ...] | None = FROM_CONF
    use_folds: bool = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return ("0", "1", "2", "3")

    @cached_property
    def _files(self) -> dict[str, Path]:
        """Each cohort's joints. Sorting puts a file that is corrected for slope last, so that it wins."""
        expected = "the CARE-PD folder, with h36m/COHORT/h36m_3d_world_floorXZZplus_30f_or_longer.npz and COHORT.pkl"
        found = {
            path.parent.name: path for path in require_found(self.root, find_files(self.root, _JOINTS_FILE), expected)
        }
        wanted = self.cohorts or [name for name in SCORED if name in found] or SCORED
        if absent := [name for name in wanted if name not in found]:
            raise PdnetError(f"{self.root} has no joints of {listed(absent)}; choose data.cohorts from {listed(found)}")
        return {name: found[name] for name in sorted(wanted)}

    def _pickle(self, name: str) -> Path | None:
        """The least deeply nested file of this name, since other folders of the release repeat the names."""
        return min(find_files(self.root, re.escape(f"{name}.pkl")), key=lambda path: len(path.parts), default=None)

    @cached_property
    def _joints(self) -> dict[str, Walks]:
        return {cohort: _read_joints(path) for cohort, path in self._files.items()}

    @cached_property
    def _metadata(self) -> dict[str, Walks]:
        return {cohort: _read_metadata(path) for cohort in self._files if (path := self._pickle(cohort))}

    @cached_property
    def _folds(self) -> dict[str, dict[str, str]]:
        """The published fold of each person, by cohort."""
        paths = {cohort: self._pickle(f"{cohort}_6fold_participants") for cohort in self._files if self.use_folds}
        if absent := [cohort for cohort, path in paths.items() if path is None]:
            log.warning(
                "Warning: the published folds of %s are not under %s, so none are used", listed(absent), self.root
            )
            return {}
        return {
            cohort: _read_folds(path, {subject for subject, _ in self._joints[cohort]})
            for cohort, path in paths.items()
            if path
        }

    def recordings(self, labelled: bool = True) -> list[Recording]:
        if labelled and (absent := [f"{cohort}.pkl" for cohort in self._files if cohort not in self._metadata]):
            raise PdnetError(f"no {listed(absent)} under {self.root}, which would hold the scores")
        recordings = []
        for cohort, walks in self._joints.items():
            for subject, walk in walks:
                facts = self._metadata.get(cohort, {}).get((subject, walk), {})
                state = facts.get("medication")
                conditions = {SITE: cohort, "walk": walk, "medication": state.lower() if isinstance(state, str) else ""}
                if labelled and self._folds:
                    conditions[GIVEN_FOLD] = self._folds[cohort].get(subject, "train")
                label, excluded = self._label(facts.get("UPDRS_GAIT")) if labelled else (None, None)
                person = f"{cohort}_{subject}"
                recordings.append(Recording(f"{person}__{walk}", person, None, label, None, conditions, excluded))
        return recordings

    def _label(self, score: object) -> tuple[str | None, str | None]:
        """The class, or why there is none."""
        if score is None or (isinstance(score, float) and math.isnan(score)):
            return None, None
        text = str(score).removesuffix(".0")
        return (text, None) if text in self.classes else (None, f"its score is {text[:20]}, not 0, 1, 2 or 3")

    def files(self, recordings: list[Recording]) -> list[Path]:
        return list(self._files.values())

    def fingerprint(self, recordings: list[Recording]) -> str:
        files = [path for cohort, joints in self._files.items() for path in (joints, self._pickle(cohort)) if path]
        return super().fingerprint([*recordings, *(Recording(file_digest(path), "") for path in files)])

    def read(self, recording: Recording) -> Bundle:
        cohort = recording.conditions[SITE]
        key = (recording.subject.removeprefix(f"{cohort}_"), recording.conditions["walk"])
        points = self._joints[cohort][key]
        fps = self._metadata.get(cohort, {}).get(key, {}).get("fps")
        if points.dtype.kind not in "fiu" or points.shape[1:] != (17, 3) or not len(points):
            raise PdnetError(f"expected numbers of shape [frames, 17, 3], found {points.shape}")
        notes: tuple[str, ...] = ()
        if not (isinstance(fps, int | float) and 0 < fps < math.inf):
            fps = _FPS_BY_COHORT.get(cohort, _FPS)
            notes = (f"no {cohort}.pkl gives its rate, so it is read at the release's usual {fps} frames a second",)
        # The release keeps every second, third or later frame of a faster recording.
        return Bundle(
            PoseSequence(points, get_layout("h36m17").joints, fps / max(1, round(fps) // _FPS), "m"), notes=notes
        )


def _read_joints(path: Path) -> Walks:
    """Each walk's joints [frame, 17, 3]. The release has interleaved copies of a fast one, and the first is kept."""
    walks: Walks = {}
    for key, points in sorted(read_npz(path).items()):
        if not (match := _KEY.fullmatch(key)):
            raise FileError(path, f"expected arrays named SUBJECT__WALK, found {key!r}")
        walks.setdefault((match["subject"], match["walk"]), points)
    return walks


def _read_metadata(path: Path) -> Walks:
    content = read_pickle(path)
    try:
        return {
            (str(subject), str(walk)): {name: facts.get(name) for name in ("fps", "UPDRS_GAIT", "medication")}
            for subject, walks in content.items()
            for walk, facts in walks.items()
        }
    except AttributeError:
        raise FileError(path, "expected dictionaries from subject to walk to its UPDRS_GAIT and fps") from None


def _read_folds(path: Path, people: set[str]) -> dict[str, str]:
    """Each person's test fold. Folds are renumbered from 1, so that those of several cohorts can be combined."""
    content = read_pickle(path)
    folds = dict[str, str]()
    with file_errors(path):
        try:
            roles = [[set(map(str, content[key][role])) for role in ("train", "eval")] for key in sorted(content)]
        except (KeyError, TypeError, IndexError):
            raise PdnetError("expected a dictionary from fold to its lists `train` and `eval`") from None
        for number, (train, test) in enumerate(roles, 1):
            if twice := test & (train | set(folds)):
                raise PdnetError(f"it tests {listed(sorted(twice))} twice or after training; add data.use_folds=false")
            folds |= dict.fromkeys(test, str(number))
        if people.isdisjoint(folds):
            found = f"{listed(sorted(folds), 3)}, and the walks are of {listed(sorted(people), 3)}"
            raise PdnetError(f"it tests {found}; add data.use_folds=false")
    if untested := sorted(people - set(folds)):
        log.warning("Warning: %s has %s in no test fold, so its folds only train on them", path, listed(untested))
    return folds
