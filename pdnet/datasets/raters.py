"""One label from several raters' answers, and how often they differ."""

import re
from collections.abc import Sequence

import pandas as pd

from pdnet.datasets.cohort import RATER_PREFIX
from pdnet.datasets.columns import words_of
from pdnet.io.files import digest

_ABOUT_THE_RATER = re.compile(
    r"^(rater|clinician)s?$|\b(id|no|nr|number|code|name|initials|role|years|experience|site|date|time|notes?|"
    r"comments?|confidence|certainty)\b"
)


def holds_ratings(heading: str) -> bool:
    """Whether a rater's column holds ratings. One such as `clinician` or `rater_1_confidence` describes the rater."""
    return not _ABOUT_THE_RATER.search(words_of(heading))


def consensus(ratings: Sequence[str], order: Sequence[str] | None, subject: str) -> tuple[str, ...]:
    """The class that most raters gave. Without a majority it is the median, if the classes are ordered.

    A median between two classes returns both, and the first is the label to score against. A hash of the person's name
    chooses it, so that neither class is favoured and the label does not depend on any other row.
    """
    given = [rating for rating in ratings if rating]
    if majority := [rating for rating in given if 2 * given.count(rating) > len(given)]:
        return (majority[0],)
    if not given or not order:
        return ()
    places = sorted(map(order.index, given))
    doubled = places[(len(places) - 1) // 2] + places[len(places) // 2]
    nearest = tuple(order[place] for place in sorted({doubled // 2, (doubled + 1) // 2}))
    return nearest[::-1] if draw_lot(subject, 2) else nearest


def draw_lot(subject: str, choices: int) -> int:
    """Which of some tied labels this person gets. It is the same in every run, and favours none of them."""
    return int(digest(subject.casefold().encode(errors="replace")), 16) % choices


def milder_consensus(ratings: Sequence[str], order: Sequence[str] | None) -> tuple[str, ...]:
    """The lower median, with which older stored runs were labelled."""
    given = [rating for rating in ratings if rating]
    if not given or not order:
        return consensus(ratings, order, "")
    return (sorted(given, key=order.index)[(len(given) - 1) // 2],)


def disagreement(samples: pd.DataFrame) -> dict[str, int] | None:
    """How many `recordings` have two ratings or more, and how many of those are `disputed`."""
    ratings = samples[[name for name in samples if name.startswith(RATER_PREFIX)]]
    ratings = ratings.mask(ratings == "")
    rated = ratings[ratings.count(axis=1) > 1]
    if rated.empty:
        return None
    return {"recordings": len(rated), "disputed": int((rated.nunique(axis=1) > 1).sum())}
