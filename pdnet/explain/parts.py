"""The parts in which a run's people are explained."""

from collections.abc import Iterable
from dataclasses import dataclass

from pdnet.training.folds import Fold

_PEOPLE = 25


@dataclass(frozen=True)
class Part:
    """Some of a fold's test people. `number` counts that fold's parts."""

    fold: Fold
    number: int
    people: tuple[str, ...]


def parts_of(folds: Iterable[Fold]) -> list[Part]:
    return [
        Part(fold, number, fold.test[first : first + _PEOPLE])
        for fold in dict.fromkeys(folds)
        for number, first in enumerate(range(0, len(fold.test), _PEOPLE))
    ]
