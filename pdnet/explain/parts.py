"""The parts in which a run's people are explained."""

from collections.abc import Iterable
from dataclasses import dataclass

from pdnet.training.folds import Fold

_PEOPLE_PER_CHUNK = 25


@dataclass(frozen=True)
class Part:
    """Some of a fold's test people, whom one worker explains together. `number` counts the chunks of that fold."""

    fold: Fold
    number: int
    people: tuple[str, ...]


def parts_of(folds: Iterable[Fold]) -> list[Part]:
    return [
        Part(fold, number, fold.test[first : first + _PEOPLE_PER_CHUNK])
        for fold in dict.fromkeys(folds)
        for number, first in enumerate(range(0, len(fold.test), _PEOPLE_PER_CHUNK))
    ]
