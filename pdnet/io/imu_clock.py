"""When each row of a sensor table was sampled: by its clock, its packet counter or its stated rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError
from pdnet.io.cells import Row, is_blank, is_number, normalise_name
from pdnet.io.tables import Table

MAX_DURATION_S = 3600
RATE_RANGE_HZ = (20, 2000)
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanosecond", "nanoseconds"), 1e-9),
}
_CLOCK_WORDS = {"clock", "epoch", "epoc", "elapsed", "tick", "ticks", "unix", "utc"}
_COUNTER = re.compile(
    "(packet|pkt|package|sample|frame|seq|sequence|message|msg)s?(counter|count|cnt|number|num|no|nr|index|idx|id)?"
    "|.*(packet|sample|frame)counter|counter|count|cnt|index|idx|unnamed0|"
)
_STATED_RATE = re.compile(
    r"(?:(?:acquisition|sampl[a-z]+|update|output|data)[ _]?(?:rate|freq[a-z]*)|\bfs)[\W_]*(?:hz)?\W*"
    r"(\d+(?:[.,]\d+)?)(?![\d.,]*\s*khz)",
    re.IGNORECASE,
)
_PERIODS = (*(2.0**bits for bits in range(4, 33)), *(10.0**digits for digits in range(2, 10)), 60, 3600, 86400, 864e5)
_LONGEST_WRAP_STEPS = 100
_WITHIN_PACKET_S = 0.0025
_LONGEST_PACKET_S = 0.5


@dataclass(frozen=True)
class Clock:
    """`times_s` [row] rise from zero, and `rate_hz` is the rate at which the device sampled."""

    times_s: np.ndarray
    rate_hz: float
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def lost_share(self) -> float:
        return max(0.0, 1 - (len(self.times_s) - 1) / round(self.times_s[-1] * self.rate_hz))


def read_clock(table: Table, above: Sequence[Row], fps: float | None) -> Clock:
    """`above` are the rows over the headings. What the file says comes before `fps`."""
    stated = _STATED_RATE.search("\n".join(" ".join(row.cells) for row in above))
    rate = (float(stated[1].replace(",", ".")) if stated else None) or fps
    counter = _counter(table)
    times = _times(table, rate)
    if times is not None:
        source = f"the column {times[0]!r}"
        clock = _evened(_by_packet(times[1]))
        steps = np.diff(times[1])
        skipped = round(counter[1][-1] + 1 - len(table.rows)) if counter else 0
        if counter and skipped > 0.01 * len(steps) and np.ptp(steps) < 0.5 * steps.mean():
            doubt = f"the column {counter[0]!r} skips {skipped} samples and {source} none, so times may be short"
            clock = replace(clock, doubts=(doubt,))
    elif rate is None:
        raise PdnetError("it has no time column: give its rate as fps=")
    else:
        source = "its header"
        clock = _evened((counter[1] if counter else np.arange(len(table.rows))) / rate)
    notes = []
    if not (times or counter) and (
        named := [name for name in table.headings if normalise_name(name).endswith("counter")]
    ):
        notes.append(f"the column {named[0]!r} does not count in ones, so lost samples cannot be seen")
    if fps is not None and (times is not None or stated) and abs(fps / clock.rate_hz - 1) > 0.001:
        notes.append(f"fps={fps:g} is not used: {source} gives {clock.rate_hz:.4g} samples a second")
    if clock.lost_share >= 0.001 and (witness := times or counter):
        notes.append(
            f"the column {witness[0]!r} shows that {clock.lost_share:.1%} of the samples were lost, in gaps of up to "
            f"{np.diff(clock.times_s).max():.2f} s; they are interpolated"
        )
    return replace(clock, notes=tuple(notes))


def _words(heading: str) -> list[str]:
    return [normalise_name(word) for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))]


def _is_named_time(heading: str) -> bool:
    return normalise_name(heading).startswith("time") or normalise_name(heading) == "t"


def _is_clock(heading: str) -> bool:
    words = set(_words(heading))
    alone = bool(words) and words <= {"t", "ts", *_UNITS}
    return alone or "time" in normalise_name(heading) or bool(words & _CLOCK_WORDS)


def _column(table: Table, index: int) -> list[str]:
    return [row.at(index) for row in table.rows]


def _numbers(table: Table, index: int) -> np.ndarray:
    """By position, because each sensor may have a clock under the same heading."""
    rows = [Row(row.line, row.cells[index : index + 1]) for row in table.rows]
    return Table(table.path, ["clock"], rows).numbers(["clock"])[:, 0]


def _counter(table: Table) -> tuple[str, np.ndarray] | None:
    """The heading of a column that counts samples or packets, and each row's sample by it."""
    found = []
    for index, heading in enumerate(table.headings):
        if not _COUNTER.fullmatch(normalise_name(heading)) or not all(map(is_number, _column(table, index))):
            continue
        counts = _numbers(table, index)
        changes = np.flatnonzero(np.diff(counts)) + 1
        if not np.isfinite(counts).all() or len(changes) < max(2, len(counts) / 50):
            continue
        if np.percentile(np.diff(counts)[changes - 1], 25, method="nearest") != 1:
            continue
        try:
            counts = _unwrapped(counts, table, heading)
        except PdnetError:
            if any(map(_is_clock, table.headings)):
                continue
            raise
        starts = np.r_[0, changes]
        lengths = np.diff(starts, append=len(counts))
        if (packet := int(np.median(lengths))) > 1:
            within = np.arange(len(counts)) - np.repeat(starts, lengths)
            counts = counts * packet + np.minimum(within, packet - 1)
        found.append((heading, counts - counts[0]))
    # A plain row number may stand beside the device's own counter.
    return max(found, key=lambda counter: counter[1][-1], default=None)


def _times(table: Table, rate: float | None) -> tuple[str, np.ndarray] | None:
    """The heading of the finest clock that can be read, and its seconds."""
    found = []
    errors = []
    for index, heading in enumerate(table.headings):
        if _is_clock(heading):
            try:
                if (seconds := _seconds(table, index, rate)) is not None:
                    found.append((heading, seconds))
            except PdnetError as error:
                errors.append(error)
    if errors and not found:
        raise errors[0]
    return max(found, key=lambda clock: len(np.unique(clock[1])), default=None)


def _seconds(table: Table, index: int, rate: float | None) -> np.ndarray | None:
    """None for a column that turns out to be no clock of the samples."""
    heading = table.headings[index]
    cells = _column(table, index)
    if len(set(cells)) < (2 if _is_named_time(heading) else max(2, len(cells) / 50)):
        return None
    if blank := [row.line for row, cell in zip(table.rows, cells, strict=True) if is_blank(cell)]:
        raise PdnetError(f"line {blank[0]}: the column {heading!r} has blank cells")
    if ":" in cells[0]:
        return _unwrapped(_times_of_day(cells, table, heading), table, heading)
    values = _numbers(table, index)
    if not np.isfinite(values).all() or not np.ptp(values):
        raise PdnetError(f"the column {heading!r} does not hold times")
    ticks = _unwrapped(values, table, heading)
    return ticks * _tick_s(heading, values[0], ticks, rate)


def _times_of_day(cells: list[str], table: Table, heading: str) -> np.ndarray:
    """The date is left out: its order of day and month is unknown, and midnight is a wrap like any other."""
    parts = pd.Series(cells).str.extract(r"(?:(\d{1,2}):)?(\d\d):(\d\d(?:[.,:]\d+)?)")
    if (bad := np.flatnonzero(parts[2].isna())).size:
        raise PdnetError(f"line {table.rows[bad[0]].line}: {cells[bad[0]][:40]!r} in {heading!r} is no time")
    parts[2] = parts[2].str.replace("[,:]", ".", regex=True)
    return parts.astype(float).fillna(0).to_numpy() @ [3600, 60, 1]


def _unwrapped(values: np.ndarray, table: Table, heading: str) -> np.ndarray:
    """From zero, and carried on where the device's register overflows."""
    steps = np.diff(values)
    if (back := steps < 0).any():
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
        period = min((period for period in _PERIODS if period > np.ptp(values)), default=np.inf)
        if (bad := np.flatnonzero(back & (steps + period > min(period / 2, _LONGEST_WRAP_STEPS * usual)))).size:
            raise PdnetError(f"line {table.rows[bad[0] + 1].line}: time runs backwards in the column {heading!r}")
        values = values + period * np.r_[0, np.cumsum(back)]
    return values - values[0]


def _tick_s(heading: str, first: float, ticks: np.ndarray, rate: float | None) -> float:
    words = _words(heading)
    for word in (re.sub("^(timestamp|time|t(?!s$))(in)?", "", normalise_name(heading)), *reversed(words)):
        if word in _UNITS:
            return _UNITS[word]
    step = _usual_step(_spread(ticks))
    if "sampletimefine" in normalise_name(heading):
        # Xsens DOT counts microseconds and Xsens MT tenths of a millisecond; only one gives a sensor's rate.
        return 1e-6 if step > 500 else 1e-4
    for tick in (1.0, 1e-3, 1e-6, 1e-9):
        since_1970 = 1e9 < first * tick < 4e9 and RATE_RANGE_HZ[0] <= 1 / (step * tick) <= RATE_RANGE_HZ[1]
        if since_1970 or (rate is not None and abs(step * tick * rate - 1) < 0.1):
            return tick
    if step <= 1 / RATE_RANGE_HZ[0] + 1e-9 and not {"min", "minutes", "h", "hours", "days"} & set(words):
        return 1.0
    if rate is None:
        raise PdnetError(
            f"the unit of the column {heading!r} is unclear; name it time_s, time_ms or time_us, "
            f"or give its rate as fps=. The least is {RATE_RANGE_HZ[0]} samples a second"
        )
    return 1 / (rate * step)


def _by_packet(times: np.ndarray) -> np.ndarray:
    """A receiver may stamp samples as they arrive, in bursts. Those of one burst get the same time."""
    steps = np.diff(times)
    usual = steps[steps <= _LONGEST_PACKET_S]
    within = steps < min(_WITHIN_PACKET_S, 0.3 * usual.sum() / max(len(usual), 1))
    if within.mean() < 0.4 or not steps[within].any():
        return times
    return np.maximum.accumulate(np.where(np.r_[False, within], 0, times))


def _spread(times: np.ndarray) -> np.ndarray:
    """Samples that share a time are spread over the step before it."""
    last = np.flatnonzero(np.diff(times, append=np.inf))
    return np.interp(np.arange(len(times)), np.r_[0, last[1:]], times[last])


def _usual_step(times: np.ndarray) -> float:
    """The device's step where it is steady but for lost samples, and otherwise the mean."""
    steps = np.diff(times)
    multiples = steps / np.median(steps)
    counts = np.maximum(1, multiples.round())
    steady = np.mean(np.abs(multiples - counts) < 0.25) > 0.9 and counts.mean() < 3
    return float(steps[counts == 1].mean() if steady and counts.max() > 1 else steps.mean())


def _evened(times: np.ndarray) -> Clock:
    if not 2 <= times[-1] <= MAX_DURATION_S:
        raise PdnetError(f"expected 2 to {MAX_DURATION_S} s of signal, found {times[-1]:g} s; check the unit of time")
    times = _spread(times)
    rate = float(f"{1 / _usual_step(times):.6g}")
    if not RATE_RANGE_HZ[0] <= rate <= RATE_RANGE_HZ[1]:
        raise PdnetError(f"expected {RATE_RANGE_HZ[0]} to {RATE_RANGE_HZ[1]} samples a second, found {rate:.3g}")
    return Clock(times, rate)
