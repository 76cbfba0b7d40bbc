"""The activities of a motor exam, and the ways in which people spell them."""

import re
import unicodedata

from pdnet.io.cells import is_blank

ACTIVITY = "activity"  # the column of a manifest

# Each activity's spellings, in lower case and without spaces or punctuation.
_SPELLINGS = {
    "walk": r"walk(s|ing)?|gait",
    "tapping": r"((index)?fingers?)?tap(s|ping)?",
    "sit_to_stand": r"sit(ting)?(to|2)?stand(ing)?|sts|(a?ris(e|ing)|stand(ing)?up)from(a|the)?chair|chair(rise|stand)",
    "turn": r"turn(s|ing)?",
    "tremor": r"tremor",
    "tug": r"tug|timed?up(and|n)?go",
    "hand_opening": r"(hands?|fist)?open(ing)?(and)?clos(e|ing)|(hands?|fist)open(ing)?|handmovements?",
    "pronation": r"(hands?)?(pronation((and)?supination)?|pronosupination|prosup)(movements?)?(of(the)?hands?)?",
    "toe_tapping": r"(toes?|foot)tap(s|ping)?",
    "leg_agility": r"legagility|heel(tap(s|ping)?|stomp(s|ing)?)",
}
ACTIVITIES = tuple(_SPELLINGS)


def activity_name(cell: str) -> str:
    """The known activity that a cell names, such as `tapping` for "Finger taps". A blank cell gives an empty name.

    Any other text is an activity of its own, in lower case with underscores: "Rest tremor" gives `rest_tremor`.
    """
    words = [] if is_blank(cell) else re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cell).casefold())
    known = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, "".join(words)))
    return next(known, "_".join(words))
