"""What a file says of its samples' times, and the repair of stamps that are blank, late, wrapped or coarse."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError

# The values at which a device's register, or a clock without its date or hour, starts again.
_PERIODS = (
    *(2.0**bits for bits in range(4, 33)),
    *(10.0**digits for digits in range(2, 10)),
    *(60, 1440, 3600, 43_200, 86_400, 864e5),
)
_LONGEST_WRAP_STEPS = 100
_MOST_OVERLAP_SHARE = 0.1  # of the samples; with more, the clock has started again
_LEAST_REPEATED_SHARE = 0.1  # of a coarse clock's steps, that are zero
_LEAST_ROUNDED_SHARE = 0.02  # of a rounded clock's steps, that differ from the others
_LEAST_EVEN_SHARE = 0.6  # of a coarse clock's other steps, that are one tick
_LEAST_WHOLE_SHARE = 0.9  # of the usual samples of one tick
_FEW_GAPS = 3
_TICK_TOLERANCE = 0.05  # a share of the clock's smallest step


@dataclass(frozen=True)
class Stamps:
    """The arrays have a value for each sample, in the order of the file.

    lines: the samples' lines in the file.
    count: the samples' numbers, by the column `counter` or else by their rows.
    ticks: the readings of the column `clock`, NaN where it is blank. `tick_s` is their unit, if the file says.
    stated_hz: a rate that is stated above the headings.
    unusable: why a column that is named as a clock gave no `ticks`.
    """

    lines: np.ndarray
    count: np.ndarray
    counter: str = ""
    ticks: np.ndarray | None = None
    clock: str = ""
    tick_s: float | None = None
    stated_hz: float | None = None
    unusable: str = ""
    notes: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Stamps":
        ticks = None if self.ticks is None else self.ticks[rows]
        return replace(self, lines=self.lines[rows], count=self.count[rows], ticks=ticks)

    def in_order(self) -> tuple[np.ndarray, "Stamps"]:
        """The samples' places in the order of time, and their stamps, which then rise and have no blanks."""
        ticks = self.ticks
        if ticks is not None:
            known = np.flatnonzero(np.isfinite(ticks))
            has_times = len(known) > 1 and np.ptp(ticks[known]) > 0
            ticks = _extended(np.arange(len(ticks)), known, unwrapped(ticks[known])) if has_times else None
        count = self.count
        if ticks is not None and starts_again(count):
            count = np.arange(len(count))
        # A late packet may have been stamped as it arrived, and then only the counter shows it.
        by_counter = (np.diff(count) < 0).any()
        key, heading = (count, self.counter) if ticks is None or by_counter else (ticks, self.clock)
        back = np.flatnonzero(np.diff(key) < 0) + 1
        if starts_again(key):
            raise PdnetError(
                f"line {self.lines[back[0]]}: time runs backwards in the column {heading!r}, and starts again; "
                "give each recording its own file"
            )
        rows = np.argsort(key, kind="stable")
        notes = self.notes
        if len(back):
            repair = "the rows are sorted"
            if _overlaps(key):
                rows = np.flatnonzero(~_is_late(key))
                repair = f"the {len(key) - len(rows)} rows that repeat earlier times are left out"
            notes += (f"line {self.lines[back[0]]}: time runs backwards in the column {heading!r}, so {repair}",)
        ticks = None if ticks is None else np.sort(ticks[rows])
        count = np.sort(count[rows])
        count = spread(count) if np.ptp(count) else np.arange(len(count))
        return rows, replace(self, lines=self.lines[rows], count=count, ticks=ticks, notes=notes)


def unwrapped(values: np.ndarray) -> np.ndarray:
    """Carried on where the device's register overflows. Any other step backwards stays."""
    steps = np.diff(values)
    if not (steps < 0).any():
        return values
    period = min((period for period in _PERIODS if period > np.ptp(values)), default=0)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1
    longest = min(period / 2, _LONGEST_WRAP_STEPS * usual)
    wraps = (steps < 0) & (steps + period <= longest) & (period > 0)
    return values + period * np.r_[0, np.cumsum(wraps)]


def _is_late(values: np.ndarray) -> np.ndarray:
    """Whether each sample's time has already been passed. The last of a run that was sent twice only repeats it."""
    latest = np.maximum.accumulate(values)
    return (values < latest) | np.r_[False, (values[:-1] < latest[:-1]) & (values[1:] == latest[:-1])]


def _overlaps(values: np.ndarray) -> bool:
    """Whether late samples would fall among the others. A late packet fills a hole, and so has three seams."""
    seams = np.diff(np.argsort(values, kind="stable")) != 1
    return bool(seams.sum() > 3 * (np.diff(values) < 0).sum())


def starts_again(values: np.ndarray) -> bool:
    """Whether a clock or counter goes over much of its range a second time."""
    return _overlaps(values) and bool(_is_late(values).mean() > _MOST_OVERLAP_SHARE)


def _extended(wanted: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on at the mean slope beyond both ends."""
    slope = (values[-1] - values[0]) / (places[-1] - places[0])
    return np.interp(wanted, places, values) + slope * (wanted - wanted.clip(places[0], places[-1]))


def spread(times: np.ndarray) -> np.ndarray:
    """Samples that share a time, as those of one packet may, are spread over the step before it."""
    last = np.flatnonzero(np.diff(times, append=np.inf))
    return np.interp(np.arange(len(times)), np.r_[0, last[1:]], times[last])


def coarse_period(ticks: np.ndarray, count: np.ndarray) -> float | None:
    """The ticks from one count to the next, if the clock is too coarse for its samples, and otherwise None.

    It is NaN if the clock changes too seldom to tell.
    """
    steps = np.diff(ticks)
    tick = steps[steps > 0].min()
    is_one, is_two = (np.abs(steps / tick - size) < _TICK_TOLERANCE for size in (1, 2))
    if np.mean(steps == 0) >= _LEAST_REPEATED_SHARE:
        # Samples that were stamped on arrival repeat their times too, but the steps between those are uneven.
        others = np.sort(steps[~is_one])[:-_FEW_GAPS]
        if is_one.sum() < _LEAST_EVEN_SHARE * (steps > 0).sum() or others.sum() > tick * is_one.sum():
            return None
        changes = np.flatnonzero(steps) + 1
        counts = np.diff(count[changes])
        is_whole = is_one[changes[1:] - 1] & (counts > 0)
        if not is_whole.any():
            return np.nan
        is_whole &= counts >= _LEAST_WHOLE_SHARE * np.median(counts[is_whole]) - 1  # a gap may take a part of a tick
        return float(np.diff(ticks[changes])[is_whole].sum() / counts[is_whole].sum())
    # An even clock that was rounded steps by whole ticks, and stays within one of a straight line.
    skips = np.diff(count)
    is_rounded = ((steps == 0) | is_two) & (skips == skips.min())
    if is_rounded.mean() < _LEAST_ROUNDED_SHARE or np.mean(is_one | is_two | (steps == 0)) < 0.9 or not skips.any():
        return None
    period = np.polyfit(count - count[0], ticks - ticks[0], 1)[0]
    return float(period) if np.ptp(ticks - period * count) < (1 + 2 * _TICK_TOLERANCE) * tick else None


def spread_coarse(times_s: np.ndarray, count: np.ndarray, rate_hz: float) -> np.ndarray:
    """Even times by the count, with the gaps and changes of rate that even a coarse clock shows."""
    steps = np.diff(times_s)
    tick_s = steps[steps > 0].min()
    jumps = np.flatnonzero(steps - np.diff(count) / rate_hz > (1 + _TICK_TOLERANCE) * tick_s) + 1
    parts: list[np.ndarray] = []
    for times, counts in zip(np.split(times_s, jumps), np.split(count, jumps), strict=True):
        lag = times - counts / rate_hz
        even = counts / rate_hz + lag.max()
        changes = np.flatnonzero(np.diff(times)) + 1
        if len(changes) > 2:
            # A steady drift is only the error of the rate. Any other lag is lost samples, or a change of rate.
            drift = np.polyval(np.polyfit(changes, lag[changes], 1), changes)
            if np.ptp(lag[changes] - drift) > tick_s / 4 + 2 / rate_hz:
                even = _extended(counts, counts[changes], times[changes])
        parts.append(even + (max(0, parts[-1][-1] + 1 / rate_hz - even[0]) if parts else 0))
    return np.concatenate(parts)
