"""A recording of accelerometers and gyroscopes, in SI units on an even clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.clock import LONG_GAP_S, SENSORS, Clock, describe_gaps, gaps_in, overruled, read_clock
from pdnet.io.files import file_errors
from pdnet.io.sensor_checks import check_sensor, check_unit, held, saturation, sensor_at, wave_doubts
from pdnet.io.sensor_columns import Axes, Sensors
from pdnet.io.sensor_headings import ACC, GYRO, UNITS
from pdnet.io.sensor_tables import SensorTable, read_sensor_table
from pdnet.io.stamps import Stamps
from pdnet.io.time_columns import is_clock, read_stamps, with_counter

MIN_DURATION_S = 2
_HALVES = {ACC: slice(0, 3), GYRO: slice(3, 6)}
# A straight line over a longer gap than this misses a part of a step.
_HARMLESS_GAP_S = 0.08
_SLOW_STEPS = 9  # a stretch is too slow if most of so many steps in a row are


@dataclass(frozen=True)
class Imu:
    """`signals` maps a site to [sample, 6]: acceleration in m/s², then angular velocity in rad/s.

    Read for tremor, a half that is absent and every gap are NaN. Otherwise the gaps are interpolated.

    gaps_s: the start and end of each gap of over 0.08 s in any sensor.
    doubts: why the signals may be wrong.
    columns: each site's headings and units in the file.
    rate_source: where `fps` comes from, such as "the column 'time_s'", "its header" or "fps=".
    start_s: the time of the first sample in the file, which is later than 0 if the signals were cut at a long gap.
    cuts_s: the ends of the signals at which they were cut. These and `gaps_s` count from `start_s`.
    """

    signals: Mapping[str, np.ndarray]
    fps: float
    missing_share: float = 0.0
    notes: tuple[str, ...] = ()
    gaps_s: tuple[tuple[float, float], ...] = ()
    doubts: tuple[str, ...] = ()
    columns: Mapping[str, tuple[Axes, ...]] = field(default_factory=dict)
    rate_source: str = ""
    start_s: float = 0.0
    cuts_s: tuple[float, ...] = ()

    @property
    def duration_s(self) -> float:
        return len(next(iter(self.signals.values()))) / self.fps

    @property
    def content(self) -> bytes:
        return b"".join(values.tobytes() for values in self.signals.values())


@dataclass(frozen=True)
class _Stream:
    """The whole samples [sample, 6] of a site's sensors that share their rows. A half that is absent is zero."""

    site: str
    axes: tuple[Axes, ...]
    clock: Clock
    times_s: np.ndarray
    values: np.ndarray

    @property
    def channels(self) -> np.ndarray:
        return np.concatenate([np.arange(6)[_HALVES[axes.kind]] for axes in self.axes])


def read_imu(path: Path, options: Sensors, fps: float | None = None, *, tremor: bool = False) -> Imu:
    """`fps` is the rate of a table that has neither a clock nor a stated rate.

    tremor: an accelerometer or a gyroscope alone will do, with or without gravity, and quick waves keep their size.
    Without it, each site needs both, and only one stretch between long gaps is kept.
    """
    with file_errors(path):
        found = read_sensor_table(path, options)
        for site, each in found.columns.items():
            if len(each) < 2 and not tremor:
                raise PdnetError(f"{sensor_at(site)} needs three accelerometer and three gyroscope columns")
        streams = _streams(found, fps, tremor)
        clock = max((stream.clock for stream in streams), key=lambda clock: clock.rate_hz)
        end_s = max(stream.clock.times_s[-1] for stream in streams)
        _check_size(end_s, clock.rate_hz)
        grid = np.arange(int(end_s * clock.rate_hz + 1e-6) + 1) / clock.rate_hz
        signals = {site: np.full((len(grid), 6), np.nan) for site in found.columns}
        notes = [*found.notes, *filter(None, [overruled(clock.rate_hz, fps)])]
        doubts = list(found.doubts)
        gaps = set()
        missing = []
        for stream in streams:
            own_gaps = _gaps(stream, end_s)
            gaps |= set(own_gaps)
            signals[stream.site][:, stream.channels] = _on_grid(stream, grid, own_gaps, tremor)[:, stream.channels]
            missing.append(_missing_share(stream, own_gaps))
            notes += [*stream.clock.notes, *_loss_notes(stream, missing[-1], own_gaps if tremor else [])]
            doubts += [*stream.clock.doubts, *saturation(stream.site, stream.values)]
            for axes in stream.axes if tremor else ():
                unit_notes, unit_doubts = check_unit(stream.site, axes, stream.values[:, _HALVES[axes.kind]])
                notes += unit_notes
                doubts += [*unit_doubts, *wave_doubts(stream.site, stream.times_s, stream.values, stream.clock.rate_hz)]
        imu = Imu(
            signals,
            clock.rate_hz,
            float(np.mean(missing)),
            tuple(dict.fromkeys(notes)),
            tuple(sorted(gaps)),
            tuple(dict.fromkeys(doubts)),
            found.columns,
            clock.source,
        )
        if not tremor:
            imu = _busiest_stretch(imu)
            for site, (acc, gyro) in found.columns.items():
                check_sensor(site, imu.signals[site], (acc.unit, gyro.unit))
        return imu


def _check_size(duration_s: float, rate_hz: float) -> None:
    if not MIN_DURATION_S <= duration_s <= SENSORS.longest_s:
        raise PdnetError(
            f"expected {MIN_DURATION_S} to {SENSORS.longest_s} s of signal, found {duration_s:g} s; "
            "check the unit of time"
        )
    least, most = SENSORS.rates_hz
    if not least <= rate_hz <= most:
        raise PdnetError(f"expected {least} to {most} samples a second, found {rate_hz:.3g}")


def _streams(found: SensorTable, fps: float | None, tremor: bool) -> list[_Stream]:
    """Sensors that take turns in the rows get a clock each, and those clocks share their zero."""
    table = found.table
    readings = {axes: _readings(found, axes) for each in found.columns.values() for axes in each}
    stamps = with_counter(read_stamps(table, found.above, is_clock), table).of_values(np.hstack([*readings.values()]))
    present = {axes: np.flatnonzero(np.isfinite(values).all(axis=1)) for axes, values in readings.items()}
    parts = []
    for site, each in found.columns.items():
        # A logger fills the columns of a sensor that the device lacks with zeros or blanks.
        kept = [axes for axes in each if np.nan_to_num(readings[axes]).any() or not tremor]
        if not kept or any(len(present[axes]) < 2 for axes in kept):
            raise PdnetError(f"{sensor_at(site)} is flat, or one of its columns is empty")
        parts += [(site, axes) for axes in kept]
    rows = [present[axes] for _, axes in parts]
    never_together = np.bincount(np.concatenate(rows)).max() < len(rows)
    groups: list[tuple[str, tuple[Axes, ...], Clock]]
    if never_together or any(np.median(np.diff(own)) > 1 for own in rows):
        groups = [(site, (axes,), _own_clock(stamps, present[axes], fps, never_together)) for site, axes in parts]
    else:
        clock = read_clock(stamps, fps, SENSORS)
        groups = [(site, tuple(axes for at, axes in parts if at == site), clock) for site in found.columns]
    zero_s = min(clock.start_s for _, _, clock in groups)
    streams = []
    for site, each, clock in groups:
        clock = replace(clock, times_s=clock.times_s + (clock.start_s - zero_s))
        values = np.sum([readings[axes][clock.rows] for axes in each], axis=0)
        whole = np.isfinite(values).all(axis=1) & ~held(values, clock.rate_hz)
        if tremor or each[0].kind == ACC:
            # No accelerometer on a body reads zero on every axis: that is a logger's mark for a lost packet.
            whole &= values[:, : 6 if tremor else 3].any(axis=1)
        if whole.sum() < 2:
            raise PdnetError(f"{sensor_at(site)} is flat, or one of its columns is empty")
        streams.append(_Stream(site, each, clock, clock.times_s[whole], values[whole]))
    return streams


def _readings(found: SensorTable, axes: Axes) -> np.ndarray:
    """[row, 6] in SI units, with zeros in the half of the other kind of sensor."""
    values = np.zeros((len(found.table.rows), 6))
    values[:, _HALVES[axes.kind]] = found.table.numbers(axes.headings) * UNITS[axes.unit][1]
    return values


def _own_clock(stamps: Stamps, rows: np.ndarray, fps: float | None, never_together: bool) -> Clock:
    """The clock of a sensor that has only these rows. Without a time column, each has the rate that is given."""
    own = stamps.take(rows)
    if never_together or stamps.ticks is not None:
        own = replace(own, count=own.count / np.median(np.diff(own.count)))
    if never_together and not stamps.counter:
        own = replace(own, count=np.arange(len(rows)))
    clock = read_clock(own, fps, SENSORS)
    return replace(clock, rows=rows[clock.rows])


def _gaps(stream: _Stream, end_s: float) -> list[tuple[float, float]]:
    """A stretch in which the rate has dropped below the least counts as one gap."""
    times = stream.times_s
    is_slow = np.diff(times) > 1.1 / SENSORS.rates_hz[0]
    is_slow &= scipy.ndimage.median_filter(is_slow.astype(int), _SLOW_STEPS, mode="reflect") > 0
    within = np.r_[False, is_slow] & np.r_[is_slow, False]
    return gaps_in(np.r_[0, times[~within], end_s], _HARMLESS_GAP_S)


def _on_grid(stream: _Stream, grid: np.ndarray, gaps: list[tuple[float, float]], tremor: bool) -> np.ndarray:
    if not tremor:
        return np.stack([np.interp(grid, stream.times_s, each) for each in stream.values.T], axis=1)
    values = scipy.interpolate.CubicSpline(stream.times_s, stream.values)(grid.clip(*stream.times_s[[0, -1]]))
    for start, end in gaps:
        values[np.searchsorted(grid, start + 1e-9) : np.searchsorted(grid, end - 1e-9)] = np.nan
    return values


def _long(gaps: list[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(start, end) for start, end in gaps if end - start > LONG_GAP_S]


def _missing_share(stream: _Stream, gaps: list[tuple[float, float]]) -> float:
    """Of the samples outside long gaps, since nothing is measured within those."""
    first_s, last_s = stream.clock.times_s[[0, -1]]
    long = np.clip(_long(gaps), first_s, last_s).reshape(-1, 2)
    within = np.maximum(
        0, np.searchsorted(stream.times_s, long[:, 1]) - np.searchsorted(stream.times_s, long[:, 0], "right")
    )
    expected = round((last_s - first_s - np.diff(long).sum()) * stream.clock.rate_hz) + 1 + len(long)
    return max(0.0, 1 - (len(stream.times_s) - within.sum()) / expected)


def _loss_notes(stream: _Stream, missing_share: float, gaps: list[tuple[float, float]]) -> list[str]:
    notes = []
    if missing_share >= 0.001:
        steps = np.diff(stream.times_s)
        longest_s = steps[steps <= LONG_GAP_S].max(initial=0)
        notes.append(f"{missing_share:.1%} of the samples were lost, in gaps of up to {longest_s:.2f} s")
    if long := _long(gaps):
        notes.append(f"{sensor_at(stream.site)} has {describe_gaps(long)}; only what is whole is measured")
    return notes


def _busiest_stretch(imu: Imu) -> Imu:
    """Of the stretches between long gaps, the one in which the sensors turn most. That is where the test is."""
    long = _long(list(imu.gaps_s))
    if not long:
        return imu
    times = np.arange(round(imu.duration_s * imu.fps)) / imu.fps
    whole = np.ones(len(times), dtype=bool)
    for start, end in long:
        whole[np.searchsorted(times, start + 1e-9) : np.searchsorted(times, end - 1e-9)] = False
    turning = sum(np.linalg.norm(values[:, 3:], axis=1) for values in imu.signals.values()) * whole
    stretches = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
    stretches = stretches[np.diff(stretches)[:, 0] >= MIN_DURATION_S * imu.fps]
    if not len(stretches):
        raise PdnetError(f"it has {describe_gaps(long)}, and no {MIN_DURATION_S} s between its gaps")
    first, stop = max(stretches, key=lambda stretch: turning[slice(*stretch)].sum())
    start_s = float(times[first])
    end_s = float(times[stop - 1])
    note = f"it has {describe_gaps(long)}; only the stretch from {start_s:.2f} to {end_s:.2f} s is measured"
    return replace(
        imu,
        signals={site: values[first:stop] for site, values in imu.signals.items()},
        notes=(*imu.notes, note),
        gaps_s=tuple((a - start_s, b - start_s) for a, b in imu.gaps_s if start_s <= a and b <= end_s),
        start_s=start_s,
        cuts_s=(0.0,) * bool(first) + (end_s - start_s,) * bool(stop < len(times)),
    )
