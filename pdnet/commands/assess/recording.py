"""Read one recording once, and give it to its activity's measures and models."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from pdnet.commands.assess.items import Item
from pdnet.commands.assess.quantities import task_of
from pdnet.commands.assess.store import Result, Rows, Store, key_of
from pdnet.commands.measure import HAND_TASKS, Measurer
from pdnet.datasets.activities import ACTIVITIES
from pdnet.datasets.cache import READERS_REVISION
from pdnet.datasets.clinic import VisitRecording
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.folder import public_cohort_at
from pdnet.datasets.memory import InMemory
from pdnet.datasets.reading import is_video, read_for_tremor, read_recording, read_sensors
from pdnet.datasets.samples import Samples
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, listed
from pdnet.inference.events import events_of, samples_to_predict
from pdnet.inference.inputs import estimator_for
from pdnet.io.code import code_digest
from pdnet.io.files import FileError, digest, file_digest, file_errors
from pdnet.measures.deng import Exam
from pdnet.measures.tug import TugFeatures
from pdnet.models.base import Model
from pdnet.pose.backends import MediaPipe
from pdnet.pose.video import Estimator
from pdnet.settings import to_plain
from pdnet.skeleton import PoseSequence
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import Bundle, Source, notes_of, pose_of
from pdnet.transforms.people import CHOICE_NOTES

log = logging.getLogger(__name__)

_NAME = "recording"  # stands for its id, which no stored result holds
_ADVICE_TO_INSTALL = "pip install"  # is in every error that a missing library causes
_ADVICE_OF_PREDICT = re.compile(r"[.;] ([^.;]*, )?give find_events=true")  # `assess` has no such setting


@dataclass(frozen=True)
class Assessor:
    """What is done with one recording.

    fused: the parts of a model of whole visits that read it later.
    measurers: by their `task`. All recordings share them, so that each loads its networks once.
    trimmed: a recording of a turn or a rise is that event alone, and is not searched for events.
    """

    recording: VisitRecording
    items: Sequence[Item]
    fused: Sequence[Model]
    measurers: dict[str, Measurer]
    given_estimator: Estimator
    store: Store
    trimmed: bool
    _passing_faults: list[Exception] = field(default_factory=list)

    @cached_property
    def public_cohort(self) -> Cohort | None:
        """The cohort that knows this file by its name, if it is one of a public release."""
        return public_cohort_at(self.recording.path) if self.recording.path.is_file() else None

    @cached_property
    def estimator(self) -> Estimator:
        estimator = self.given_estimator
        if self.recording.activity in HAND_TASKS and isinstance(estimator, MediaPipe):
            return replace(estimator, target="hands")
        for model in self.models:
            estimator = estimator_for(model, estimator) or estimator
        return estimator

    @property
    def models(self) -> list[Model]:
        return [*(item.model for item in self.items), *self.fused]

    @property
    def holds_sensors(self) -> bool:
        return self.recording.activity == "tug" or any(isinstance(own.preprocess, TugFeatures) for own in self.models)

    @property
    def is_wanted(self) -> bool:
        return bool(self.models or task_of(self.recording.activity))

    @cached_property
    def file_digests(self) -> list[str]:
        cohort = self.public_cohort
        files = cohort.files(cohort.recordings(labelled=False)) if cohort else [self.recording.path]
        return list(map(file_digest, files))

    @property
    def is_readable(self) -> bool:
        return "unreadable" not in self.file_digests

    @cached_property
    def video_key(self) -> str:
        """A digest of all that a video's keypoints depend on, or an empty text for any other file."""
        if not is_video(self.recording.path):
            return ""
        settings = to_plain(self.estimator)
        files = {key: file_digest(Path(text)) for key, text in settings.items() if _is_file(text)}
        return key_of(self.file_digests, type(self.estimator), settings | files, READERS_REVISION)

    @cached_property
    def key(self) -> str:
        """A digest of all that its result depends on. A file that cannot be opened has only its path to go by."""
        own = self.recording
        file = self.file_digests if self.is_readable else own.path
        reader = (own.path.suffix.lower(), type(self.public_cohort), self.video_key, self.holds_sensors, self.is_wanted)
        settings = (vars(own.declared), vars(own.sensors), own.activity, own.side, own.height_m, self.trimmed)
        return key_of(file, reader, settings, [(item.digest, item.coverage) for item in self.items], code_digest())

    @property
    def suits_worker(self) -> bool:
        """A pose estimator has threads of its own, and the lifter that finds turns must stay in one process."""
        events = [events_of(model) for model in self.models]
        lifts = self.recording.activity == "turn" or any(each and each.runs_network(True) for each in events)
        return not (lifts or self.video_key)

    def assess(self) -> Result:
        """The result is stored at once, unless something other than the file itself has spoilt it."""
        result = Result()
        source = None
        with self._failure_of("", result):
            source = self.read()
        if source is not None:
            result.content = digest(source.content)
            result.duration_s = float(source.duration_s)
            result.notes += notes_of(source)
            if isinstance(source, Bundle | PoseSequence):
                pose = pose_of(source)
                result.keypoints = f"{pose.layout.name} in {pose.keypoints.shape[2]}D"
            if task_of(self.recording.activity):
                with self._failure_of("no measures: ", result):
                    self._measure(source, result)
            for item in self.items:
                with self._failure_of(item.without_score, result):
                    result.scores[item.label] = self._predict(item, *self._samples(item, source), result)
        has_both_hands = self.recording.activity in HAND_TASKS and len(result.measures) > 1
        notes = (note for note in result.notes if not (has_both_hands and note.startswith(CHOICE_NOTES)))
        result.notes = list(dict.fromkeys(notes))
        if self.is_readable and not self._passing_faults:
            self.store.keep(self.key, result)
        return result

    @contextmanager
    def _failure_of(self, prefix: str, result: Result) -> Iterator[None]:
        try:
            yield
        except PdnetError as error:
            is_own = isinstance(error, FileError) and str(error.path) in (_NAME, str(self.recording.path))
            reason = error.reason if isinstance(error, FileError) and is_own else str(error).removeprefix(f"{_NAME}: ")
            result.failures.append(prefix + reason.removeprefix(f"{self.recording.path.name}: "))
            # A reader that does not blame the file lacks something here, such as its pose model.
            if _ADVICE_TO_INSTALL in reason or not (prefix or is_own):
                self._passing_faults.append(error)
        except Exception as error:  # a fault of pdnet's on one file must not cost a clinic all its others
            log.exception("pdnet failed on %s", self.recording.path)
            result.failures.append(f"{prefix}pdnet failed on it, with {type(error).__name__}")
            self._passing_faults.append(error)

    def read(self) -> Source:
        own = self.recording
        if not own.activity:
            raise FileError(own.path, "its activity is blank")
        if not self.is_wanted:
            cause = "it has no measures" if own.activity in ACTIVITIES else f"pdnet knows {listed(ACTIVITIES, 30)}"
            advice = f"+models.{own.activity}=RUN gives it a model"
            raise FileError(own.path, f"nothing assesses this activity: {cause}. {advice}")
        if self.holds_sensors:
            if self.video_key or own.path.suffix.lower() == ".npz":
                raise FileError(own.path, "this activity needs a table of worn sensors, not a video or keypoints")
            return read_sensors(own.path, own.sensors, own.declared)
        if task_of(own.activity) == "tremor":
            return read_for_tremor(own.path, own.sensors, own.declared, self._read_keypoints)
        return self._read_keypoints()

    def _read_keypoints(self) -> Source:
        own = self.recording
        source: Source
        if self.video_key:
            found = self.store.detections(self.video_key, own.path, self.estimator)
            with file_errors(own.path):
                source = assemble(found, own.declared)
        elif cohort := self.public_cohort:
            with file_errors(own.path):
                first, *others = cohort.recordings(labelled=False)
                if others:
                    raise PdnetError(f"it holds {len(others) + 1} recordings, and a row of the manifest needs one")
                source = cohort.read(first)
        else:
            source = read_recording(own.path, own.declared)
        if own.side and own.activity in HAND_TASKS:
            bundle = source if isinstance(source, Bundle) and not isinstance(source, Exam) else None
            return replace(bundle or Bundle(pose_of(source), notes=notes_of(source)), side=own.side)
        return source

    def _measure(self, source: Source, result: Result) -> None:
        own = self.recording
        is_walk_in_3d = own.activity == "walk" and pose_of(source).keypoints.shape[2] == 3
        result.task = "gait3d" if is_walk_in_3d else task_of(own.activity)
        measurer = self.measurers[result.task]
        if result.task == "walk" and own.height_m:
            measurer = replace(measurer, height_m=own.height_m)
        measured = measurer.measure(source)
        if not measured.rows:  # only a search for turns can end so
            raise PdnetError("; ".join([*measured.notes, "if every turn is a trimmed clip, give trimmed=true"]))
        result.measures = [row.cells() for row in measured.rows]
        result.notes += [note for note in measured.notes if not any(note in row[DOUBTS] for row in result.measures)]

    def _predict(self, item: Item, samples: Samples, doubt: str, result: Result) -> Rows:
        predicted = item.predictor.predict_samples(samples, item.conformal)
        table = predicted.table.drop(columns="id")
        told = [*table[DOUBTS], (item.conformal and item.conformal.warning) or ""]
        result.notes += [note for note in predicted.notes["reason"] if not any(note in text for text in told)]
        table[DOUBTS] = ["; ".join(filter(None, (doubt, _ADVICE_OF_PREDICT.sub("", own)))) for own in table[DOUBTS]]
        return table.to_dict("records")

    def _samples(self, item: Item, source: Source) -> tuple[Samples, str]:
        """A sample for each event, if the model reads events. If none is found it reads the whole, with a doubt."""
        model = item.predictor.model
        cohort = InMemory(sources={_NAME: source})
        events = events_of(model)
        if events is None or self.trimmed:
            return samples_to_predict(model, cohort), ""
        with suppress(PdnetError):
            return samples_to_predict(model, cohort, find_events=True), ""
        return samples_to_predict(model, cohort), f"no {events.name} is found in it, so it is read as one trimmed clip"


def _is_file(setting: object) -> bool:
    return isinstance(setting, str) and Path(setting).is_file()
