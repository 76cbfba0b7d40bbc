"""Choose a table's columns for each accelerometer and gyroscope, with their unit and their site on the body."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import normalise_name, words_of
from pdnet.io.sensor_headings import ACC, GYRO, UNITS, Channel, bracketed, channels_in, kind_named, sensor_name, unit_in
from pdnet.io.tables import Table
from pdnet.settings import settings
from pdnet.skeleton.anatomy import SIDES, both

LIMBS = ("wrist", "thigh", "shank", "foot")
SITES = ("chest", "waist", *both(*LIMBS))
PLACES = {name: name for name in ("chest", "waist", *LIMBS)} | {
    **dict.fromkeys(("sternum", "trunk"), "chest"),
    **dict.fromkeys(("lumbar", "lowerback", "pelvis"), "waist"),
    **dict.fromkeys(("ankle", "shin"), "shank"),
    "hand": "wrist",
}
_UNIT_SETTINGS = {ACC: "acc_unit", GYRO: "gyro_unit"}
_PHONE = {f"{axis}{kind}" for axis in "xyz" for kind in ("acc", "gyro")} | {"timestamp"}  # of Matey-Sanz et al.
_OTHER_SENSOR_FILE = re.compile("(watch)?(magnetometer|gravity|orientation)(uncalibrated)?")
_SENSOR_LOGGER = {"time", "secondselapsed", "x", "y", "z"}
_SENSOR_LOGGER_FILES = ("Accelerometer", "TotalAcceleration", "Gyroscope")  # in m/s² and rad/s on every phone

Places = dict[str, list[int]]  # the places of one device's x, y and z columns, by the kind of sensor


@settings
class Sensors:
    """conf/sensors.yaml explains each field."""

    acc_unit: Literal["m/s2", "g", "mg"] | None = None
    gyro_unit: Literal["rad/s", "deg/s", "mdeg/s"] | None = None
    site: str | None = None
    sites: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        if unknown := {self.site or "chest", *self.sites} - {*SITES, *LIMBS}:
            raise PdnetError(
                f"unknown site {listed(unknown)}; the sites are {listed(SITES, 10)}, or a limb without its side"
            )
        for site, names in self.listed_columns().items():
            if len(names) not in (3, 6) or len({name.casefold() for name in names}) < len(names):
                raise PdnetError(
                    f"sites.{site} takes the three columns of one sensor, or six different ones with the "
                    f"accelerometer's first; found {listed(names)}"
                )

    def listed_columns(self) -> dict[str, tuple[str, ...]]:
        return {site: names for site, names in self.sites.items() if not isinstance(names, str)}

    def given(self) -> list[str]:
        """The settings that have a value, as `key=`."""
        return [f"{key}=" for key, value in vars(self).items() if value]


@dataclass(frozen=True)
class Axes:
    """The x, y and z columns of one accelerometer or gyroscope, and the unit in which they are read.

    is_stated: the file itself states that unit.
    lacks_gravity: the headings say that gravity was removed.
    """

    kind: str
    headings: tuple[str, ...]
    unit: str
    is_stated: bool = False
    lacks_gravity: bool = False


def choose_columns(table: Table, options: Sensors) -> tuple[dict[str, Places], list[str]]:
    """The columns at each site, and notes."""
    places = {site: _listed_columns(table, names, options) for site, names in options.listed_columns().items()}
    only_listed = bool(places) and len(places) == len(options.sites)
    channels = channels_in(table.headings)
    found, unread_signals = _sensors(table, {} if only_listed else channels, options)
    chosen, notes = _choose_sites(list(found), options)
    for site, name in chosen.items():
        if name not in found:
            others = f"its sensors are {listed(map(repr, found), 10)}" if any(found) else "its headings name none"
            raise PdnetError(f"it has no sensor {name!r}; {others}")
        places[site] = found[name]
        notes += unread_signals[name]
    if not places:
        raise PdnetError(
            f"where are its sensors {listed(map(repr, found))}? Give site=foot or the like, or +sites.SITE=NAME"
        )
    known = {*channels, *all_places(places)}
    unread = [name for k, name in enumerate(table.headings) if k not in known and set(words_of(name)) & set("xyz")]
    if len(unread) >= 3 and any(len(kinds) < 2 for kinds in places.values()):
        notes.append(f"the columns {listed(unread)} are not read; headings such as acc_x and gyr_x would be")
    return places, notes


def all_places(places: dict[str, Places]) -> list[int]:
    return [index for kinds in places.values() for indices in kinds.values() for index in indices]


def with_units(
    table: Table, places: dict[str, Places], options: Sensors
) -> tuple[dict[str, tuple[Axes, ...]], list[str]]:
    """Each site's accelerometer and then its gyroscope, and doubts."""
    doubts: list[str] = []
    columns = {
        site: tuple(_axes(table, kind, kinds[kind], options, doubts) for kind in (ACC, GYRO) if kind in kinds)
        for site, kinds in places.items()
    }
    if unknown := sorted({axes.kind for each in columns.values() for axes in each if not axes.unit}):
        asks = [f"{_UNIT_SETTINGS[kind]}={' or '.join(u for u in UNITS if UNITS[u][0] == kind)}" for kind in unknown]
        raise PdnetError(f"it does not state its units in a way that pdnet knows: give {', and '.join(asks)}")
    return columns, doubts


def _kind_of(table: Table, indices: list[int], options: Sensors) -> str:
    """What three columns hold: by their headings, or else by the file's name, or else by the one unit that is given."""
    headings = table.samples(indices).headings
    names = [headings[index] for index in indices]
    channel = channels_in(names).get(0)
    if kind := (channel and channel.kind) or kind_named(names[0]):
        return kind
    # A bare axis in a unit of neither kind, such as `x (uT)`, is another sensor's.
    if not options.sites and (names[0].endswith(")") or _OTHER_SENSOR_FILE.fullmatch(normalise_name(table.path.stem))):
        raise PdnetError(f"by its name or its unit, {names[0]!r} is neither an accelerometer nor a gyroscope")
    given = [kind for kind, setting in _UNIT_SETTINGS.items() if getattr(options, setting)]
    if kind := kind_named(table.path.stem, by_unit=False) or (given[0] if len(given) == 1 else None):
        return kind
    raise PdnetError(
        f"the columns {listed(names)} may be an accelerometer's or a gyroscope's: "
        "give either acc_unit= or gyro_unit=, or name them as acc_x or gyr_x"
    )


def _listed_columns(table: Table, names: tuple[str, ...], options: Sensors) -> Places:
    indices = [table.headings.index(table.heading(name)) for name in names]
    return {ACC: indices[:3], GYRO: indices[3:]} if indices[3:] else {_kind_of(table, indices, options): indices}


def _sensors(
    table: Table, channels: dict[int, Channel], options: Sensors
) -> tuple[dict[str, Places], dict[str, list[str]]]:
    """Each named sensor's columns, and its notes. Of two signals of one kind, that with gravity is read."""
    named = {index: channel for index, channel in channels.items() if channel.kind}
    signals: dict[Channel, dict[int, int]] = {}
    for index, channel in (named or channels).items():
        first = signals.setdefault(replace(channel, axis=0), {}).setdefault(channel.axis, index)
        if first != index:
            both_named = f"{table.headings[index]!r} and {table.headings[first]!r}"
            raise PdnetError(f"{both_named} are the same channel; tell them apart, as acc_x and gyr_x do")
    sensors: dict[str, Places] = {signal.sensor: {} for signal in signals}
    notes: dict[str, list[str]] = {name: [] for name in sensors}
    for signal, axes in sorted(signals.items(), key=lambda each: (len(each[1]) < 3, each[0].is_second_best)):
        indices = [axes[axis] for axis in sorted(axes)]
        kind = signal.kind or _kind_of(table, indices, options)
        if (read := sensors[signal.sensor].setdefault(kind, indices)) != indices:
            one, other = (table.headings[each[0]] for each in (read, indices))
            notes[signal.sensor].append(f"of the {kind}'s signals, that of {one!r} is read, and not that of {other!r}")
    return sensors, notes


def _choose_sites(names: list[str], options: Sensors) -> tuple[dict[str, str], list[str]]:
    """The name of the sensor at each site, and notes."""
    chosen = {site: sensor_name(name) for site, name in options.sites.items() if isinstance(name, str)}
    notes = []
    for name in names if not options.sites else ():
        words = name.split()
        place = next((PLACES[word] for word in (*words, normalise_name(name)) if word in PLACES), options.site)
        side = next((side for side in SIDES if {side, side[0]} & set(words)), None)
        site = f"{side}_{place}" if side and place in LIMBS else place
        if len(names) == 1:
            site = options.site or site or "unknown"
        if site is None:
            notes.append(f"the sensor {name!r} is at none of the known sites, and is left out")
        elif chosen.setdefault(site, name) != name:
            raise PdnetError(
                f"the sensors {chosen[site]!r} and {name!r} are both at {site}; choose with +sites.{site}=NAME"
            )
    if options.site and not any(site.endswith(options.site) for site in (*chosen, *options.sites)):
        notes.append(
            f"site={options.site} is not used: the sensors are at {listed([*{**chosen, **options.sites}], 10)}"
        )
    return chosen, notes


def _axes(table: Table, kind: str, indices: list[int], options: Sensors, doubts: list[str]) -> Axes:
    """A unit comes from the settings, or else from the headings, or else from the app that is known by them."""
    headings = tuple(table.headings[index] for index in indices)
    if len(headings) < 3:
        raise PdnetError(f"its {kind} needs columns for x, y and z, and has only {listed(headings)}")
    units = {unit_in(heading) for heading in headings}
    if len(units - {None}) > 1 or any(unit and UNITS[unit][0] != kind for unit in units):
        raise PdnetError(f"the columns {listed(headings)} are not in one unit that suits its {kind}")
    stated = units.pop() if len(units) == 1 else None
    keys = set(map(normalise_name, table.headings))
    if keys >= _PHONE or (keys == _SENSOR_LOGGER and table.path.stem in _SENSOR_LOGGER_FILES):
        stated = stated or ("m/s2" if kind == ACC else "rad/s")
    given = getattr(options, _UNIT_SETTINGS[kind])
    if given and (written := stated or bracketed(headings[0])) and given != written:
        doubts.append(f"{_UNIT_SETTINGS[kind]}={given} is used, although the headings say {written}")
    unit = given or stated or ""
    return Axes(
        kind, headings, unit, unit == stated, any(each.lacks_gravity for each in channels_in(headings).values())
    )
