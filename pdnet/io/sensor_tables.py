"""Find a table's accelerometers and gyroscopes: the columns of each, their units, and its site on the body."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, is_number, normalise_name, starts_as_number, words_of
from pdnet.io.rows import read_rows
from pdnet.io.sensor_headings import ACC, GYRO, UNITS, Channel, channels_in, kind_named, sensor_name, unit_in
from pdnet.io.tables import TOP_ROWS, Table, below_headings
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
UNIT_SETTINGS = {ACC: "acc_unit", GYRO: "gyro_unit"}
_NAMES_A_SENSOR = {"sensor", "device", "imu", "side", "site", "location", "placement", "wrist", "hand", "foot", "limb"}
_PHONE = {f"{axis}{kind}" for axis in "xyz" for kind in ("acc", "gyro")} | {"timestamp"}  # of Matey-Sanz et al.
_OTHER_SENSOR_FILE = re.compile("(watch)?(magnetometer|gravity|orientation)(uncalibrated)?")
_SAMPLED_ROWS = 2000  # enough to tell what a column holds


@settings
class Sensors:
    """conf/sensors.yaml explains each field."""

    acc_unit: Literal["m/s2", "g", "mg"] | None = None
    gyro_unit: Literal["rad/s", "deg/s"] | None = None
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


@dataclass(frozen=True)
class SensorTable:
    """A table's samples, the rows `above` its headings, and the one or two sensors at each site."""

    table: Table
    above: list[Row]
    columns: dict[str, tuple[Axes, ...]]
    notes: list[str]


def holds_sensors(rows: list[Row]) -> bool:
    """Whether a table says that it holds an accelerometer or a gyroscope. A bare `x, y, z` does not."""
    top = _heading_row(rows := _with_geneactiv_headings(rows))
    if top is None:
        return False
    is_named = any(channel.kind for channel in channels_in(rows[top].cells).values())
    return is_named or _kind_column(rows[top + 1 :]) is not None


def read_sensor_table(path: Path, options: Sensors) -> SensorTable:
    table, above = _find_table(path, options)
    table = _with_columns_by_kind(table)
    channels = channels_in(table.headings)
    found, notes = _sensors(table, channels, options)
    chosen, site_notes = _choose_sites(list(found), options)
    for name in set(chosen.values()) - set(found):
        raise PdnetError(f"it has no sensor {name!r}; its sensors are {listed(map(repr, found), 10)}")
    places = {site: _listed_columns(table, names, options) for site, names in options.listed_columns().items()}
    places |= {site: found[name] for site, name in chosen.items()}
    if not places:
        raise PdnetError(f"where are its sensors {listed(found)}? Give site=foot or the like, or +sites.SITE=NAME")
    used = [index for kinds in places.values() for indices in kinds.values() for index in indices]
    table = _only_samples(table, used)
    _refuse_mixed_rows(table)
    notes = [*site_notes, *(note for name in chosen.values() for note in notes[name])]
    unread = [
        name for k, name in enumerate(table.headings) if k not in (*channels, *used) and {*words_of(name)} & {*"xyz"}
    ]
    if len(unread) >= 3 and any(len(kinds) < 2 for kinds in places.values()):
        notes.append(f"the columns {listed(unread)} are not read; headings such as acc_x and gyr_x would be")
    columns = {
        site: tuple(_axes(table, kind, kinds[kind], channels, options, notes) for kind in (ACC, GYRO) if kind in kinds)
        for site, kinds in places.items()
    }
    if unknown := {axes.kind for each in columns.values() for axes in each if not axes.unit}:
        asks = [f"{UNIT_SETTINGS[k]}={' or '.join(u for u in UNITS if UNITS[u][0] == k)}" for k in sorted(unknown)]
        raise PdnetError(f"it does not state its units: give {', and '.join(asks)}")
    return SensorTable(table, above, columns, notes)


def _with_geneactiv_headings(rows: list[Row]) -> list[Row]:
    """GENEActiv's software writes no headings. Its header lists the columns after the time, each with its unit."""
    names, units = ([row for row in rows[:100] if row.cells[0] == key] for key in ("Sensor type", "Units"))
    top = next((k for k, row in enumerate(rows[:101]) if starts_as_number(row.cells[0])), None)
    if top is None or len(names) != len(units) or len(names) < 3:
        return rows
    headings = [f"{name.at(1)} ({unit.at(1)})" for name, unit in zip(names, units, strict=True)]
    rate = [row for row in rows[:top] if "Frequency" in row.cells[0]]
    return [*rate, Row(rows[top].line - 1, ["time", *headings]), *rows[top:]]


def _heading_row(rows: list[Row]) -> int | None:
    return next((top for top, row in enumerate(rows[:TOP_ROWS]) if len(channels_in(row.cells)) >= 3), None)


def _find_table(path: Path, options: Sensors) -> tuple[Table, list[Row]]:
    """The table and the rows above it. Headings may take two rows, the sensor above its axis."""
    rows = _with_geneactiv_headings(read_rows(path))
    if named := [name for names in options.listed_columns().values() for name in names]:
        table = Table.read(path, named)
        above = [row for row in rows[:TOP_ROWS] if row.line < table.rows[0].line and row != table.units][:-1]
        return table, above
    top = _heading_row(rows)
    if top is None:
        has_headings = any(
            sum(not (is_number(c) or starts_as_number(c)) for c in r.cells) >= 3 for r in rows[:TOP_ROWS]
        )
        raise PdnetError(
            "it has no accelerometer or gyroscope columns such as acc_x and gyr_x; "
            "name a sensor's three or six columns with +sites.wrist=[X,Y,Z] or the like"
            if has_headings
            else "it has no headings, so its columns cannot be told apart; add a first line that names them in their "
            "order, such as time,acc_x,acc_y,acc_z,gyr_x,gyr_y,gyr_z"
        )
    headings = rows[top].cells
    found = list(channels_in(headings).values())
    if len(set(found)) < len(found) and top and len(rows[top - 1].cells) == len(headings):
        headings = [f"{above} {cell}" for above, cell in zip(rows[top - 1].cells, headings, strict=True)]
    return Table(path, headings, below_headings(rows, top)), rows[:top]


def _kind_column(rows: list[Row]) -> int | None:
    """The column that says which kind of sensor each row is from, if there is one."""
    for index in range(len(rows[0].cells) if rows else 0):
        labels = {row.at(index) for row in rows[:_SAMPLED_ROWS]}
        if len(labels) <= 2 * len(SITES) and any(map(kind_named, labels)):
            return index
    return None


def _with_columns_by_kind(table: Table) -> Table:
    """Under `sensor, x, y, z`, each label such as `gyro` gets columns of its own, which are blank in other rows."""
    bare = [index for index, channel in channels_in(table.headings).items() if channel.kind is None]
    if not bare or (column := _kind_column(table.rows)) is None:
        return table
    kept = [index for index in range(len(table.headings)) if index not in (*bare, column)]
    labels = [label for label in dict.fromkeys(table.cells(column)) if kind_named(label)]
    headings = [table.headings[k] for k in kept] + [f"{table.headings[k]} {label}" for label in labels for k in bare]
    rows = [
        Row(row.line, [*map(row.at, kept), *(row.at(k) * (row.at(column) == label) for label in labels for k in bare)])
        for row in table.rows
        if row.at(column) in labels
    ]
    return Table(table.path, headings, rows)


def _kind_of_bare(table: Table, indices: list[int], options: Sensors) -> str:
    """What three columns hold, by their unit, or else by the file's name, or else by the one unit that is given."""
    names = [table.headings[index] for index in indices]
    if _OTHER_SENSOR_FILE.fullmatch(normalise_name(table.path.stem)):
        raise PdnetError("by its name, it holds neither an accelerometer nor a gyroscope")
    with_unit = table.below_units(indices).headings[indices[0]]
    given = [kind for kind, setting in UNIT_SETTINGS.items() if getattr(options, setting)]
    channel = channels_in(names).get(0)
    kind = (channel and channel.kind) or kind_named(with_unit)
    kind = kind or kind_named(f"{table.path.stem} ()") or (given[0] if len(given) == 1 else None)
    if kind is None:
        raise PdnetError(
            f"the columns {listed(names)} may be an accelerometer's or a gyroscope's: "
            "give either acc_unit= or gyro_unit=, or name them as acc_x or gyr_x"
        )
    return kind


def _listed_columns(table: Table, names: tuple[str, ...], options: Sensors) -> dict[str, list[int]]:
    indices = [table.headings.index(table.heading(name)) for name in names]
    return {ACC: indices[:3], GYRO: indices[3:]} if indices[3:] else {_kind_of_bare(table, indices, options): indices}


def _sensors(
    table: Table, channels: dict[int, Channel], options: Sensors
) -> tuple[dict[str, dict[str, list[int]]], dict[str, list[str]]]:
    """Each named sensor's columns by kind, and its notes. Of two signals of one kind, that with gravity is read."""
    signals: dict[Channel, dict[int, int]] = {}
    is_named = any(channel.kind for channel in channels.values())
    for index, channel in channels.items() if len(options.listed_columns()) < max(len(options.sites), 1) else ():
        first = signals.setdefault(replace(channel, axis=0), {}).setdefault(channel.axis, index)
        if first != index and (channel.kind or not is_named):
            raise PdnetError(f"{table.headings[index]!r} and {table.headings[first]!r} are the same channel")
    sensors: dict[str, dict[str, list[int]]] = {}
    notes: dict[str, list[str]] = {}
    for signal, axes in sorted(signals.items(), key=lambda each: (len(each[1]) < 3, each[0].is_second_best)):
        if is_named and not signal.kind:
            continue
        indices = [axes[axis] for axis in sorted(axes)]
        kind = signal.kind or _kind_of_bare(table, indices, options)
        read = sensors.setdefault(signal.sensor, {}).setdefault(kind, indices)
        own = notes.setdefault(signal.sensor, [])
        if read != indices:
            first, other = (table.headings[each[0]] for each in (read, indices))
            own.append(f"of two signals of one {kind}, that of {first!r} is read, and not that of {other!r}")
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


def _only_samples(table: Table, indices: list[int]) -> Table:
    """Without the rows of units above the samples, and of remarks below them."""
    table = table.below_units(indices)
    samples = np.flatnonzero([any(starts_as_number(row.at(index)) for index in indices) for row in table.rows])
    if not len(samples):
        raise PdnetError("its sensor columns hold no numbers")
    return replace(table, rows=table.rows[samples[0] : samples[-1] + 1])


def _refuse_mixed_rows(table: Table) -> None:
    """Rows of several sensors in turn would read as one sensor at a multiple of the rate."""
    for index, heading in enumerate(table.headings):
        words = set(words_of(heading)) - {"id", "name", "type", "body"}
        if words and words <= _NAMES_A_SENSOR:
            cells = np.array([row.at(index) for row in table.rows[:_SAMPLED_ROWS]])
            names = set(cells.tolist())
            take_turns = np.sum(cells[1:] != cells[:-1]) > len(names) + 0.02 * len(cells)
            if len(names) <= len(SITES) and take_turns and not all(map(kind_named, names)):
                raise PdnetError(
                    f"by the column {heading!r}, its rows are of several sensors ({listed(names)}); "
                    "give each its own columns, or its own file"
                )


def _axes(
    table: Table, kind: str, indices: list[int], channels: dict[int, Channel], options: Sensors, notes: list[str]
) -> Axes:
    """A unit comes from the settings, or else from the headings, or else from the app that is known by them."""
    headings = tuple(table.headings[index] for index in indices)
    if len(headings) < 3:
        raise PdnetError(f"its {kind} needs columns for x, y and z, and has only {listed(headings)}")
    keys = set(map(normalise_name, table.headings))
    is_sensor_logger = keys == {"time", "secondselapsed", "x", "y", "z"} and table.path.stem in (
        ("Accelerometer", "TotalAcceleration", "Gyroscope")
    )
    units = {unit_in(heading) for heading in headings}
    if len(units - {None}) > 1 or any(unit and UNITS[unit][0] != kind for unit in units):
        raise PdnetError(f"the columns {listed(headings)} do not have one unit of a{'n' * (kind == ACC)} {kind}")
    stated = units.pop() if len(units) == 1 else None
    if is_sensor_logger or keys >= _PHONE:
        stated = stated or ("m/s2" if kind == ACC else "rad/s")
    given = getattr(options, UNIT_SETTINGS[kind])
    if given and stated and given != stated:
        notes.append(f"{UNIT_SETTINGS[kind]}={given} is used, although the headings say {stated}")
    lacks_gravity = indices[0] in channels and channels[indices[0]].lacks_gravity
    return Axes(kind, headings, given or stated or "", stated is not None and given in (None, stated), lacks_gravity)
