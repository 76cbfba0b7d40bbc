"""Tables of accelerometers and gyroscopes, in SI units on an even clock."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.io.files import file_errors
from pdnet.io.imu_clock import read_clock
from pdnet.io.tables import Row, Table, below_headings, normalise_name, read_rows
from pdnet.settings import settings
from pdnet.skeleton.anatomy import SIDES, both

GRAVITY = 9.81
LIMBS = ("wrist", "thigh", "shank", "foot")
SITES = ("chest", "waist", *both(*LIMBS))
MAX_GAP_S = 0.5
# A straight line over a longer gap than this misses a part of a step.
_HARMLESS_GAP_S = 0.08
# A reading that repeats for this long, while the sensor turns this fast, is a logger's filler for lost samples.
_HELD_S = 0.2
_MOVING_DEG_S = 10.0
_MIN_GYRO_RANGE_DEG_S = 100  # no sensor saturates below these
_MIN_ACC_RANGE_G = 1.9
# Values outside these limits mean that a unit is wrong.
_MAX_LIMB_DEG_S = 2000
_MAX_TRUNK_DEG_S = 800
_RESTING_GRAVITY_G = (0.75, 1.3)
_MAX_GRAVITY_G = 3
_ONE_G = (0.85, 1.15)  # what gravity reads as if values in g are taken for m/s²
_MIN_GRAVITY_G = 0.3  # below this, gravity was removed
# Pairs of a peak rotation in degrees/s and an SD of acceleration in m/s². Nothing shakes more, yet turns less.
_TOO_LITTLE_ROTATION = ((20, 0.5), (5, 0.1))
PLACES = {name: name for name in ("chest", "waist", *LIMBS)} | {
    **dict.fromkeys(("sternum", "trunk"), "chest"),
    **dict.fromkeys(("lumbar", "lowerback", "pelvis"), "waist"),
    **dict.fromkeys(("ankle", "shin"), "shank"),
    "hand": "wrist",
}
_KINDS = dict.fromkeys(("a", "acc", "accel", "accelerometer", "acceleration"), 0)
_KINDS |= dict.fromkeys(("g", "gyr", "gyro", "gyroscope"), 3)
_NAMES_A_SENSOR = {"sensor", "device", "imu", "side", "site", "location", "placement", "wrist", "hand", "foot", "limb"}
_PHONE = {f"{axis}{kind}" for axis in "xyz" for kind in ("acc", "gyro")} | {"timestamp"}
_SCALES = {"m/s2": 1.0, "g": GRAVITY, "rad/s": 1.0, "deg/s": np.pi / 180}
_SPELLINGS = {
    "acc_unit": {"ms2": "m/s2", "mss": "m/s2", "g": "g"},
    "gyro_unit": {"rads": "rad/s", "radsec": "rad/s"} | dict.fromkeys(("degs", "degsec", "degreess", "dps"), "deg/s"),
}


@settings
class Sensors:
    """conf/sensors.yaml explains each field."""

    acc_unit: Literal["m/s2", "g"] | None = None
    gyro_unit: Literal["rad/s", "deg/s"] | None = None
    site: str | None = None
    sites: dict[str, str | tuple[str, str, str, str, str, str]] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        if unknown := {self.site or "chest", *self.sites} - {*SITES, *LIMBS}:
            raise PdnetError(
                f"unknown site {listed(unknown)}; the sites are {listed(SITES, 10)}, or a limb without its side"
            )


@dataclass(frozen=True)
class Imu:
    """`signals` maps a site to [sample, 6]: acceleration in m/s², then angular velocity in rad/s.
    Read for tremor, either half may be NaN.

    `gaps_s` bound the long stretches that were interpolated, and `doubts` say why the signals may be wrong.
    """

    signals: Mapping[str, np.ndarray]
    fps: float
    missing_share: float = 0.0
    notes: tuple[str, ...] = ()
    gaps_s: tuple[tuple[float, float], ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return len(next(iter(self.signals.values()))) / self.fps

    @property
    def content(self) -> bytes:
        return b"".join(values.tobytes() for values in self.signals.values())


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*[)\]]", " ", heading).lower())


def _channel(heading: str) -> tuple[str, int] | None:
    """`imu_foot_l_gx` as the sensor `imu foot l` and channel 3."""
    words = _words(heading)
    for size in (2, 1):
        for start in range(len(words) - size, -1, -1):
            text = "".join(words[start : start + size])
            for kind, axis in ((text[:-1], text[-1]), (text[1:], text[0])):
                if kind in _KINDS and axis in "xyz":
                    return " ".join(words[:start] + words[start + size :]), _KINDS[kind] + "xyz".index(axis)
    return None


def _table(path: Path, options: Sensors) -> tuple[Table, list[Row]]:
    """The table and the rows above it. Headings may take two rows, the sensor above its axis."""
    rows = read_rows(path)
    if named := [name for columns in options.sites.values() if not isinstance(columns, str) for name in columns]:
        table = Table.read(path, named)
        return table, [row for row in rows[:50] if row.line < table.rows[0].line][:-1]
    for top, row in enumerate(rows[:50]):
        found = [channel for channel in map(_channel, row.cells) if channel]
        if len(found) >= 3:
            headings = row.cells
            if len(set(found)) < len(found) and top and len(rows[top - 1].cells) == len(headings):
                headings = [f"{above} {cell}" for above, cell in zip(rows[top - 1].cells, headings, strict=True)]
            return Table(path, headings, below_headings(rows, top)), rows[:top]
    raise PdnetError(
        "no accelerometer and gyroscope columns such as acc_x and gyr_x; map them with +sites.SITE=[six columns]"
    )


def holds_sensors(path: Path) -> bool:
    """Whether a table's headings name the axes of an accelerometer or a gyroscope."""
    with file_errors(path):
        axes = [[cell for cell in row.cells if _channel(cell)] for row in read_rows(path)[:50]]
    return any(len(cells) >= 3 or re.search("acc|gyr", " ".join(cells), re.IGNORECASE) for cells in axes)


def _map_sites(table: Table, options: Sensors, either: bool) -> tuple[dict[str, list[str]], list[str]]:
    """Each site's six headings, and notes. With `either`, one half of them may be blank."""
    sensors: dict[str, dict[int, str]] = {}
    for heading in table.headings:
        if (found := _channel(heading)) and sensors.setdefault(found[0], {}).setdefault(found[1], heading) != heading:
            raise PdnetError(f"{heading!r} and {sensors[found[0]][found[1]]!r} are the same channel")
    chosen = {site: " ".join(_words(name)) for site, name in options.sites.items() if isinstance(name, str)}
    notes = []
    for name in sensors if not options.sites else ():
        words = name.split()
        place = next((PLACES[word] for word in (*words, normalise_name(name)) if word in PLACES), options.site)
        side = next((side for side in SIDES if {side, side[0]} & set(words)), None)
        site = f"{side}_{place}" if side and place in LIMBS else place
        if len(sensors) == 1:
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
    columns = {site: list(names) for site, names in options.sites.items() if not isinstance(names, str)}
    for site, name in chosen.items():
        channels = sorted(sensors.get(name, ()))
        if len(channels) < 6 and not (either and channels in ([0, 1, 2], [3, 4, 5])):
            needs = f"three accelerometer {'or' if either else 'and'} three gyroscope columns"
            raise PdnetError(f"the sensor {name!r} needs {needs}")
        columns[site] = [sensors[name].get(channel, "") for channel in range(6)]
    if not columns:
        raise PdnetError(f"where are its sensors {listed(sensors)}? Give site=foot or the like, or +sites.SITE=NAME")
    return columns, notes


def _trimmed(table: Table, names: list[str]) -> Table:
    """Without the rows of units above the samples, and of remarks below them."""
    wanted = set(map(normalise_name, names))
    indices = [index for index, heading in enumerate(table.headings) if normalise_name(heading) in wanted]

    def is_sample(row: Row) -> bool:
        return any(re.match(r"[-+−'.,]*\d", cell) for k in indices for cell in row.cells[k : k + 1])

    first = next((k for k, row in enumerate(table.rows) if is_sample(row)), None)
    if first is None:
        raise PdnetError("its sensor columns hold no numbers")
    last = next(k for k in range(len(table.rows), 0, -1) if is_sample(table.rows[k - 1]))
    return Table(table.path, table.headings, table.rows[first:last])


def _refuse_mixed_rows(table: Table) -> None:
    """Rows of several sensors in turn would read as one sensor at a multiple of the rate."""
    for index, heading in enumerate(table.headings):
        words = set(_words(heading)) - {"id", "name", "type", "body"}
        if words and words <= _NAMES_A_SENSOR:
            cells = np.array([row.at(index) for row in table.rows[:2000]])
            names = set(cells.tolist())
            if len(names) <= len(SITES) and np.sum(cells[1:] != cells[:-1]) > len(names) + 0.02 * len(cells):
                raise PdnetError(
                    f"by the column {heading!r}, its rows are of several sensors ({listed(names)}); "
                    "give each its own columns, or its own file"
                )


def _unread_axes(table: Table, columns: Mapping[str, list[str]]) -> list[str]:
    """A note, if a sensor's missing half may be there under other headings."""
    unread = [name for name in table.headings if not _channel(name) and set(_words(name)) & set("xyz")]
    if len(unread) < 3 or all(all(names) for names in columns.values()):
        return []
    return [f"the columns {listed(unread)} are not read; headings such as acc_x and gyr_x would be"]


def _units(table: Table, names: list[str], options: Sensors) -> tuple[tuple[str, str], list[str]]:
    """One sensor's units, from the settings or else from headings such as `acc_x (g)`, and notes."""
    is_phone = set(map(normalise_name, table.headings)) >= _PHONE
    units = []
    notes = []
    for (setting, spellings), part, phone in zip(
        _SPELLINGS.items(), (names[:3], names[3:]), ("m/s2", "rad/s"), strict=True
    ):
        brackets = (re.search(r"[(\[](.*)[)\]]", name.replace("°", "deg")) for name in part)
        found = {spellings.get(normalise_name(bracket[1])) if bracket else None for bracket in brackets}
        stated = found.pop() if len(found) == 1 else None
        given = getattr(options, setting)
        if given and stated and given != stated:
            notes.append(f"{setting}={given} is used, although the headings say {stated}")
        units.append(given or stated or (phone if is_phone or not any(part) else ""))
    if not all(units):
        raise PdnetError("it does not state its units: give acc_unit=m/s2 or g, and gyro_unit=rad/s or deg/s")
    return (units[0], units[1]), notes


def read_imu(path: Path, options: Sensors, fps: float | None = None, *, tremor: bool = False) -> Imu:
    """`fps` is the rate of a table that has neither a clock nor a stated rate.

    tremor: an accelerometer or a gyroscope alone will do, with or without gravity, and quick waves keep their size.
    """
    with file_errors(path):
        table, above = _table(path, options)
        columns, notes = _map_sites(table, options, tremor)
        table = _trimmed(table, [name for names in columns.values() for name in names if name])
        _refuse_mixed_rows(table)
        notes += _unread_axes(table, columns)
        units = {site: _units(table, names, options) for site, names in columns.items()}
        clock = read_clock(table, above, fps)
        times = clock.times_s
        rate = clock.rate_hz
        doubts = list(clock.doubts)
        grid = np.arange(int(times[-1] * rate + 1e-6) + 1) / rate
        signals = {}
        missing = []
        gaps = set()
        for site, names in columns.items():
            unit, unit_notes = units[site]
            values = np.zeros((len(times), 6))
            read = np.array(list(map(bool, names)))
            values[:, read] = table.numbers(list(filter(None, names)))
            values *= np.repeat([_SCALES[unit[0]], _SCALES[unit[1]]], 3)
            if tremor:
                read = np.nan_to_num(values).reshape(-1, 2, 3).any(axis=(0, 2)).repeat(3)
                values[:, ~read] = 0
            # No accelerometer on a body reads zero on every axis: that is a logger's mark for a lost packet.
            whole = np.isfinite(values).all(axis=1) & values[:, : 6 if tremor else 3].any(axis=1)
            whole &= ~_held(values, rate)
            if whole.sum() < 2:
                raise PdnetError(f"the {site} sensor is flat, or one of its columns is empty")
            gaps |= _gaps(site, np.r_[0, times[whole], times[-1]])
            if tremor:
                curve = scipy.interpolate.CubicSpline(times[whole], values[whole])
                signals[site] = np.where(read, curve(grid.clip(*times[whole][[0, -1]])), np.nan)
                notes += _check_units(site, np.where(read, values[whole], np.nan), unit)
                doubts += _wave_doubts(site, times[whole], values[whole], rate)
            else:
                signals[site] = np.stack([np.interp(grid, times[whole], each) for each in values[whole].T], axis=1)
                check_sensor(site, signals[site], unit)
            missing.append(1 - whole.mean() * (1 - clock.lost_share))
            notes += unit_notes
            doubts += _saturation(site, values[whole])
        notes = [*dict.fromkeys(notes), *clock.notes]
        return Imu(signals, rate, float(np.mean(missing)), tuple(notes), tuple(sorted(gaps)), tuple(doubts))


def _held(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """[sample] bool: a logger that loses the sensor may repeat its last reading, which noise otherwise rules out."""
    same = np.r_[False, (values[1:] == values[:-1]).all(axis=1)]
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    held = np.zeros(len(values), dtype=bool)
    # Only a reading that was moving: a coarse or simulated sensor at rest repeats itself too.
    for start, stop in edges[np.diff(edges)[:, 0] > _HELD_S * rate_hz]:
        held[start:stop] = stop < len(values) and np.degrees(np.abs(values[start, 3:]).max()) > _MOVING_DEG_S
    return held


def _gaps(site: str, times: np.ndarray) -> set[tuple[float, float]]:
    steps = np.diff(times)
    if (count := int((steps > MAX_GAP_S).sum())) > 0:
        raise PdnetError(
            f"the {site} sensor has a gap of {steps.max():.2f} s, from {times[steps.argmax()]:.2f} s"
            f"{f', and {count - 1} more' if count > 1 else ''}; only gaps of up to {MAX_GAP_S} s are filled"
        )
    return {(float(times[k]), float(times[k + 1])) for k in np.flatnonzero(steps > _HARMLESS_GAP_S)}


def _stays_at_limit(values: np.ndarray, least: float) -> float | None:
    sizes = np.abs(values)
    limit = float(sizes.max())
    return limit if limit > least and (sizes > 0.9999 * limit).sum() >= max(8, 0.003 * len(sizes)) else None


def _saturation(site: str, values: np.ndarray) -> list[str]:
    if limit := _stays_at_limit(np.degrees(values[:, 3:]), _MIN_GYRO_RANGE_DEG_S):
        return [f"the {site} gyroscope is at the end of its range, {limit:.0f} degrees/s, so angles read too small"]
    return []


def _wave_doubts(site: str, times: np.ndarray, values: np.ndarray, rate_hz: float) -> list[str]:
    """What spoils the size of a quick wave."""
    doubts = []
    if limit := _stays_at_limit(values[:, :3] / GRAVITY, _MIN_ACC_RANGE_G):
        doubts.append(f"the {site} accelerometer is at the end of its range, {limit:.0f} g, so amplitudes read low")
    if np.mean(np.diff(times) < 0.3 / rate_hz) > 0.05:
        doubts.append("its clock is very uneven, so amplitudes may be wrong")
    return doubts


def _check_units(site: str, values: np.ndarray, units: tuple[str, str]) -> list[str]:
    """Refuse a unit that the values contradict, and note one that they cannot confirm."""
    peak = np.percentile(np.degrees(np.linalg.norm(values[:, 3:], axis=1)), 99)
    if peak > _MAX_LIMB_DEG_S:
        raise PdnetError(
            f"with gyro_unit={units[1]}, the {site} sensor turns at up to {peak:.3g} degrees/s; check the unit"
        )
    gravity = np.linalg.norm(np.median(values[:, :3], axis=0)) / GRAVITY
    if gravity > _MAX_GRAVITY_G or (units[0] == "m/s2" and _ONE_G[0] < gravity * GRAVITY < _ONE_G[1]):
        raise PdnetError(
            f"with acc_unit={units[0]}, the {site} sensor measures gravity as {gravity * GRAVITY:.3g} m/s², "
            f"not {GRAVITY}; check the unit"
        )
    if gravity < _MIN_GRAVITY_G:
        return [f"the {site} sensor shows no gravity, so acc_unit={units[0]} cannot be checked"]
    return []


def check_sensor(site: str, values: np.ndarray, units: tuple[str, str]) -> None:
    """Refuse a flat sensor, and units that contradict gravity."""
    for name, part in (("accelerometer", values[:, :3]), ("gyroscope", values[:, 3:])):
        if not np.ptp(part, axis=0).all():
            raise PdnetError(f"the {site} sensor is flat: an axis of its {name} never changes")
    turning = np.degrees(np.linalg.norm(values[:, 3:], axis=1))
    force = np.linalg.norm(values[:, :3], axis=1)
    resting = float(np.median(force[turning <= np.percentile(turning, 30)]))
    if not _RESTING_GRAVITY_G[0] < resting / GRAVITY < _RESTING_GRAVITY_G[1]:
        raise PdnetError(
            f"with acc_unit={units[0]}, the {site} sensor measures gravity as {resting:.3g} m/s², not {GRAVITY}; "
            "check the unit, and that gravity was not removed"
        )
    peak = np.percentile(turning, 99)
    fastest = _MAX_TRUNK_DEG_S if site in ("chest", "waist") else _MAX_LIMB_DEG_S
    if peak > fastest or any(peak < rotation and force.std() > sd for rotation, sd in _TOO_LITTLE_ROTATION):
        raise PdnetError(
            f"with gyro_unit={units[1]}, the {site} sensor turns at up to {peak:.3g} degrees/s; check the unit"
        )
