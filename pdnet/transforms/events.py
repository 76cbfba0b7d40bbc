"""What a model's clips were trimmed to, such as a rise or a turn, and how to cut a recording likewise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from pdnet.doubts import EVERYTHING, Doubt
from pdnet.errors import PdnetError
from pdnet.transforms.base import LayoutError, Preparer, Source, Windows
from pdnet.transforms.movement import Movement
from pdnet.transforms.steps import Array

# An event's facts and their headings in predictions, which a manifest may use for columns of its own.
EVENT_COLUMNS = {"found event": "event", "found start": "start_s", "found end": "end_s"}


@dataclass(frozen=True)
class Event:
    """Times are the recording's. `clip` is cut as in training, and starts at `offset_s`."""

    start_s: float
    end_s: float
    clip: Source
    offset_s: float
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Check:
    """fails: a bool for each recording, or in a raw graph a symbol for its one recording.
    status: what that graph then gives. With None, the recording keeps its answer and is only doubted.
    """

    fails: Array
    reason: str
    status: Literal["no_movement", "noise", "not_upright", "other_movement"] | None = "other_movement"

    @property
    def doubt(self) -> Doubt:
        return Doubt(self.reason, EVERYTHING if self.status else None)


class Events(ABC):
    """name: of one event, in messages."""

    name: ClassVar[str]
    preprocess: Preparer

    @abstractmethod
    def find(self, source: Source) -> list[Event]:
        """In order of time. Raises PdnetError, with the reason, if there is none."""

    @abstractmethod
    def misfits(self, source: Source) -> list[str]:
        """How a usable recording differs from a trimmed clip. Every prediction asks, so this must be quick."""

    def checks(self, found: Movement) -> list[Check]:
        """Whether a body's prepared clip shows such an event, or another movement."""
        return []

    def runs_network(self, finding: bool) -> bool:
        """Whether `each`, if finding, or else `whole` does. It must then stay in the process that loaded it."""
        return False

    def prepare(self, clip: Source) -> Windows:
        """With any facts that `checks` needs."""
        return self.preprocess.prepare(clip)

    def whole(self, source: Source) -> list[Windows]:
        """The recording as it is, with a doubt if it does not fit."""
        windows = self.prepare(source)
        return [replace(windows, doubts=(*windows.doubts, *map(Doubt, self.misfits(source))))]

    def each(self, source: Source) -> list[Windows]:
        """Each event, with the EVENT_COLUMNS among its facts. One that cannot be used keeps its number."""
        parts = []
        failures = []
        for number, event in enumerate(self.find(source), 1):
            try:
                parts.append(self._prepared(event, number))
            except LayoutError:
                raise
            except PdnetError as error:
                failures.append(f"{self.name} {number}, at {event.start_s:.1f} s, is left out: {error}")
        if not parts:
            raise PdnetError("; ".join(failures))
        return [replace(parts[0], warnings=tuple(failures)), *parts[1:]]

    def _prepared(self, event: Event, number: int) -> Windows:
        windows = self.prepare(event.clip)
        name = f"{self.name} {number}"
        place = dict(zip(EVENT_COLUMNS, (number, round(event.start_s, 2), round(event.end_s, 2)), strict=True))
        own = {"duration_s": event.clip.duration_s, "missing_share": event.clip.missing_share}
        return replace(
            windows,
            doubts=(*windows.doubts, *map(Doubt, event.doubts)),
            start_s=windows.start_s + event.offset_s,
            facts={**windows.facts, **place, **own},
            repairs=tuple(f"{name}: {text}" for text in windows.repairs),
        )
