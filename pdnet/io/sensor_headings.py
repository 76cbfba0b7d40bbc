"""What a heading says of an accelerometer's or a gyroscope's column: the sensor, the axis and the unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdnet.io.cells import normalise_name, words_of

GRAVITY = 9.81
ACC = "accelerometer"
GYRO = "gyroscope"
# Each unit's kind of sensor, its size in SI units, and its spellings without their punctuation.
UNITS = {
    "m/s2": (ACC, 1.0, "ms2 mss mps2 msec2"),
    "g": (ACC, GRAVITY, "g gs"),
    "mg": (ACC, GRAVITY / 1000, "mg millig"),
    "rad/s": (GYRO, 1.0, "rads radsec rads1 radianss radps"),
    "deg/s": (GYRO, np.pi / 180, "degs degsec degs1 degreess degreessec dps ds"),
    "mdeg/s": (GYRO, np.pi / 180_000, "mdegs mdps"),
}
_SPELLINGS = {spelling: unit for unit, (_, _, spellings) in UNITS.items() for spelling in spellings.split()}
_KINDS = dict.fromkeys(("acc", "accel", "accl", "accelerometer", "acceleration", "gforce"), ACC)
_KINDS |= dict.fromkeys(("gyr", "gyro", "gyroscope", "rotationrate", "angularvelocity", "angularrate", "angvel"), GYRO)
_LETTERS = {"a": ACC, "g": GYRO}  # these name a sensor only next to the axis
_LETTERS_BESIDE_ACC = {"w": GYRO, "as": GYRO}  # and these only in a table that has an accelerometer too
_GLUED = re.compile(rf"\b(?:({'|'.join(_KINDS)})([xyz])|([xyz])({'|'.join(_KINDS)}))\b")
_PHRASES = re.compile(r"\b(rotation rate|angular velocity|angular rate|ang vel|g force)")
_WITHOUT_GRAVITY = {"linear", "lin", "user", "free"}
_SECOND_BEST = {*_WITHOUT_GRAVITY, "uncal", "uncalibrated", "raw"}
# These tell one device's signals apart, and are no part of its name.
_VARIANT_WORDS = {*_SECOND_BEST, "axis", "cal", "calibrated", "ln", "wr", "motion", "rotation", "total"}
_OTHER_QUANTITIES = {"accuracy", "angle", "angular", "bias", "cov", "covariance", "offset", "sd", "std", "var"}
_BRACKETS = re.compile(r"[(\[].*[)\]]")


@dataclass(frozen=True)
class Channel:
    """A heading's meaning. `imu_foot_l_gx` is axis 0 of the gyroscope of the `sensor` "imu foot l".

    kind: ACC or GYRO, or None for a bare `x`.
    variant: words such as `linear`, which tell one device's signals apart.
    """

    sensor: str
    kind: str | None
    axis: int
    variant: frozenset[str]

    @property
    def lacks_gravity(self) -> bool:
        return bool(self.variant & _WITHOUT_GRAVITY)

    @property
    def is_second_best(self) -> bool:
        return bool(self.variant & _SECOND_BEST)


def _split_unit(heading: str) -> tuple[list[str], str | None]:
    """The words of a heading without its unit, and that unit, as in `acc_x (g)` and `gyr_x_deg_s`."""
    heading = re.sub(r"^gF(?=[xyz]\b)", "gforce ", heading.replace("°", "deg").replace("º", "deg"))
    text = " ".join(words_of(_BRACKETS.sub(" ", heading)))
    text = _PHRASES.sub(lambda match: match[1].replace(" ", ""), text)
    words = _GLUED.sub(r"\1\3 \2\4", text).split()
    if bracket := _BRACKETS.search(heading):
        return words, _SPELLINGS.get(normalise_name(bracket[0]))
    for start in range(1, len(words)):
        unit = _SPELLINGS.get("".join(words[start:]))
        # In `x_g`, the g may as well stand for a gyroscope.
        is_named = any(word in _KINDS or re.fullmatch("[ag][xyz]", word) for word in words[:start])
        if unit and (is_named or unit != "g"):
            return words[:start], unit
    return words, "g" if "gforce" in words else None


def unit_in(heading: str) -> str | None:
    return _split_unit(heading)[1]


def bracketed(heading: str) -> str:
    """What a heading has in brackets, which is usually its unit."""
    return found[0][1:-1].strip() if (found := _BRACKETS.search(heading)) else ""


def kind_named(text: str, by_unit: bool = True) -> str | None:
    """The kind of sensor that a heading, a label or a file's name speaks of, in words or by its unit."""
    words, unit = _split_unit(text)
    kinds = {_KINDS[word] for word in words if word in _KINDS}
    return kinds.pop() if len(kinds) == 1 else UNITS[unit][0] if unit and by_unit and not kinds else None


def sensor_name(text: str) -> str:
    return " ".join(word for word in _split_unit(text)[0] if word not in _VARIANT_WORDS and word not in _KINDS)


def channels_in(headings: Sequence[str]) -> dict[int, Channel]:
    """The meaning of each heading that names a sensor's axis, by its place."""
    found = {index: each for index, heading in enumerate(headings) if (each := _channel(heading, _LETTERS))}
    if any(channel.kind == ACC for channel in found.values()):
        more = ((index, _channel(heading, _LETTERS_BESIDE_ACC)) for index, heading in enumerate(headings))
        found = {index: channel for index, channel in more if channel} | found
    return dict(sorted(found.items()))


def _channel(heading: str, letters: dict[str, str]) -> Channel | None:
    if not re.search("[xyz]", heading, re.IGNORECASE):
        return None
    words, unit = _split_unit(heading)
    kinds = [_KINDS[word] for word in words if word in _KINDS]
    axes = [place for place, word in enumerate(words) if word in ("x", "y", "z")]
    if set(words) & _OTHER_QUANTITIES:
        return None
    if axes and (kinds or set(words) <= {words[axes[0]], *_VARIANT_WORDS}):
        kind = kinds[-1] if kinds else UNITS[unit][0] if unit else None
        if kind is None and set(words) - {words[axes[0]], "axis"}:
            return None
        return _named(words[: axes[-1]] + words[axes[-1] + 1 :], kind, words[axes[-1]])
    for size in (2, 1):
        for start in range(len(words) - size, -1, -1):
            text = "".join(words[start : start + size])
            for letter, axis in ((text[:-1], text[-1]), (text[1:], text[0])):
                if letter in letters and axis in "xyz":
                    return _named(words[:start] + words[start + size :], letters[letter], axis)
    return None


def _named(words: list[str], kind: str | None, axis: str) -> Channel:
    return Channel(sensor_name(" ".join(words)), kind, "xyz".index(axis), frozenset(words) & {*_VARIANT_WORDS, *_KINDS})
