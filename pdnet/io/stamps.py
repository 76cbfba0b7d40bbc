"""What a file says of its samples' times, and the repair of stamps that are blank, doubled, late or wrapped."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from pdnet.errors import PdnetError

# The values at which a device's register, or a clock without its date or hour, starts again.
_PERIODS = (
    *(2.0**bits for bits in range(4, 33)),
    *(10.0**digits for digits in range(2, 10)),
    *(60, 1440, 3600, 43_200, 86_400, 864e5),
)
# A clock that starts at zero and returns there after a round time was rather started again, for a second trial.
# Only a long register, or a column that holds the fraction of a second, wraps in that way.
_PERIODS_FROM_ZERO = (*(2.0**bits for bits in range(16, 33)), 1e3, 1e6, 1e9)
_COUNTER_WRAP_STEPS = 100  # the most that a counter may skip as it wraps
_CLOCK_WRAP_STEPS = 10  # and a clock, unless it has a longer gap elsewhere
_MOST_SHARED_TIMES = 0.02  # the share of a fine clock's samples that have another's time
# A clock jitters if so many of its steps go back, hardly a stamp is further out of place, and sorted it stays uneven.
_LEAST_JITTER_SHARE = 0.01
_JITTER_REACH = 5  # samples
_LEAST_UNEVENNESS = 0.15  # the steps' median absolute deviation, as a share of their mean
_SMOOTHED_SAMPLES = 51
_MOST_OVERLAP_SHARE = 0.1  # of the samples; with more, the clock has started again


@dataclass(frozen=True)
class Stamps:
    """The arrays have a value for each sample, in the order of the file.

    lines: the samples' lines in the file, or their numbers if `place` is another word than "line".
    count: the samples' numbers, by the column `counter` or else by their rows.
    ticks: the readings of the column `clock`, NaN where it is blank. `tick_s` is their unit, if the file says.
    content: a hash of each sample's values, by which one that was written twice is known.
    stated_hz: a rate that is stated above the headings.
    unusable: why a column that is named as a clock gave no `ticks`.
    """

    lines: np.ndarray
    count: np.ndarray
    counter: str = ""
    ticks: np.ndarray | None = None
    clock: str = ""
    tick_s: float | None = None
    content: np.ndarray | None = None
    stated_hz: float | None = None
    unusable: str = ""
    place: str = "line"
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def take(self, rows: np.ndarray) -> "Stamps":
        ticks, content = (None if each is None else each[rows] for each in (self.ticks, self.content))
        return replace(self, lines=self.lines[rows], count=self.count[rows], ticks=ticks, content=content)

    def of_values(self, values: np.ndarray) -> "Stamps":
        """With the `content` of these [sample, ...] values. Without a clock, nothing would read it."""
        if self.ticks is None:
            return self
        hashes = pd.util.hash_pandas_object(pd.DataFrame(values.reshape(len(values), -1)), index=False)
        return replace(self, content=hashes.to_numpy())

    def in_order(self) -> tuple[np.ndarray, "Stamps"]:
        """The samples' places in the order of time, and their stamps, which then rise and have no blanks."""
        kept, stamps = replace(self, ticks=_completed(self.ticks))._without_doubles()
        rows, stamps = stamps._sorted()
        return kept[rows], stamps

    def _without_doubles(self) -> tuple[np.ndarray, "Stamps"]:
        """Under a coarse clock, a body at rest repeats a time and its values too, so those rows stay."""
        every = np.arange(len(self.lines))
        if self.ticks is None or self.content is None:
            return every, self
        is_double = pd.DataFrame({"time": self.ticks, "values": self.content}).duplicated().to_numpy()
        is_coarse = pd.Series(self.ticks[~is_double]).duplicated().mean() > _MOST_SHARED_TIMES
        if is_coarse or not is_double.any():
            return every, self
        count = self.count if self.counter else self.count - np.cumsum(is_double)
        note = (
            f"{self.place} {self.lines[is_double][0]}: {is_double.sum()} row(s) repeat an earlier one, and are left out"
        )
        return every[~is_double], replace(self, count=count, notes=(*self.notes, note)).take(every[~is_double])

    def _sorted(self) -> tuple[np.ndarray, "Stamps"]:
        ticks = self.ticks
        count = self.count
        if ticks is not None and starts_again(count):
            count = np.arange(len(count))
        # A late packet may have been stamped as it arrived, and then only the counter shows it.
        by_counter = ticks is None or (np.diff(count) < 0).any()
        key, heading = (count, self.counter) if ticks is None or by_counter else (ticks, self.clock)
        back = np.flatnonzero(np.diff(key) < 0) + 1
        rows = np.argsort(key, kind="stable")
        stamps = self
        if len(back):
            fault = f"{self.place} {self.lines[back[0]]}: time runs backwards in the column {heading!r}"
            if not by_counter and _jitters(key, rows):
                rows = np.arange(len(key))
                ticks = _smoothed(key, count)
                note = (
                    f"{fault}, whose times jitter by more than a sample; they are smoothed, and the rows stay in order"
                )
                stamps = replace(self, notes=(*self.notes, note))
            elif starts_again(key):
                raise PdnetError(f"{fault}, and starts again; give each recording its own file")
            elif not _overlaps(key):
                stamps = replace(self, notes=(*self.notes, f"{fault}, so the rows are sorted"))
            elif by_counter or self._repeat_others(_is_late(key)):
                rows = np.flatnonzero(~_is_late(key))
                note = f"{fault}, so the {len(key) - len(rows)} rows that repeat earlier times are left out"
                stamps = replace(self, notes=(*self.notes, note))
            else:
                rows = np.arange(len(key))
                ticks = _carried_on(key)
                doubt = f"{fault}, as when a clock is set; the rows are taken to follow each other without a pause"
                stamps = replace(self, doubts=(*self.doubts, doubt))
        ticks = None if ticks is None else np.sort(ticks[rows])
        count = np.sort(count[rows])
        count = spread(count) if np.ptp(count) else np.arange(len(count))
        return rows, replace(stamps.take(rows), count=count, ticks=ticks)

    def _repeat_others(self, chosen: np.ndarray) -> bool:
        """Whether most of these samples have the values of another."""
        return self.content is not None and bool(np.isin(self.content[chosen], self.content[~chosen]).mean() > 0.5)


def _completed(ticks: np.ndarray | None) -> np.ndarray | None:
    """A clock's readings without wraps and blanks, or None if it never changes."""
    if ticks is None:
        return None
    known = np.flatnonzero(np.isfinite(ticks))
    if len(known) < 2 or not np.ptp(readings := ticks[known]):
        return None
    step = _usual_step(readings)
    periods = _PERIODS_FROM_ZERO if abs(readings[0]) < 1.5 * step else _PERIODS
    readings = unwrapped(readings, periods, max(_CLOCK_WRAP_STEPS, np.diff(readings).max() / step))
    return extended(np.arange(len(ticks)), known, readings)


def _usual_step(values: np.ndarray) -> float:
    steps = np.diff(values)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _jitters(ticks: np.ndarray, order: np.ndarray) -> bool:
    """Whether the stamps are at fault, and not the order of the rows. Late samples, once sorted, give an even clock."""
    reach = np.quantile(np.abs(order - np.arange(len(order))), 0.99)
    if np.mean(np.diff(ticks) < 0) < _LEAST_JITTER_SHARE or reach > _JITTER_REACH:
        return False
    steps = np.diff(ticks[order])
    usual = steps[steps <= np.quantile(steps, 0.99)].mean()
    return bool(np.median(np.abs(steps - np.median(steps))) > _LEAST_UNEVENNESS * usual)


def _smoothed(ticks: np.ndarray, count: np.ndarray) -> np.ndarray:
    """An even clock, plus a running median of the stamps' distance from it, which keeps any gap."""
    lag = min(_SMOOTHED_SAMPLES, len(ticks) // 2)
    even = np.median((ticks[lag:] - ticks[:-lag]) / (count[lag:] - count[:-lag])) * (count - count[0])
    return even + scipy.ndimage.median_filter(ticks - even, _SMOOTHED_SAMPLES, mode="mirror")


def _carried_on(ticks: np.ndarray) -> np.ndarray:
    """Each step backwards becomes a usual one."""
    steps = np.diff(ticks)
    return ticks + np.r_[0, np.cumsum(np.where(steps < 0, _usual_step(ticks) - steps, 0))]


def unwrapped(
    values: np.ndarray, periods: tuple[float, ...] = _PERIODS, most_steps: float = _COUNTER_WRAP_STEPS
) -> np.ndarray:
    """Carried on where the device's register overflows. Any other step backwards stays."""
    steps = np.diff(values)
    period = min((period for period in periods if period > np.ptp(values)), default=0)
    longest = min(period / 2, most_steps * _usual_step(values))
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


def extended(wanted: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on at the mean slope beyond both ends."""
    slope = (values[-1] - values[0]) / (places[-1] - places[0])
    return np.interp(wanted, places, values) + slope * (wanted - wanted.clip(places[0], places[-1]))


def spread(times: np.ndarray) -> np.ndarray:
    """Samples that share a time, as those of one packet may, are spread over the step before it."""
    last = np.flatnonzero(np.diff(times, append=np.inf))
    return np.interp(np.arange(len(times)), np.r_[0, last[1:]], times[last])
