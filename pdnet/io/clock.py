"""When each sample of a recording was taken. Keypoints and sensors follow the same rules."""

from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.coarse_clock import coarse_period, has_short_tick, spread_coarse
from pdnet.io.stamps import Stamps, spread

LONG_GAP_S = 0.5  # nothing is interpolated over a longer gap than this
SKIP_STEPS = 1.8  # a step of the clock that is longer than so many usual ones has skipped a sample
_SAME_RATE_SHARE = 0.01  # a given rate that is this near to the file's own agrees with it
_SAME_UNIT_SHARE = 0.1  # a unit is the clock's if it gives a rate this near to the known one
_NEAR_UNIT_FACTOR = 2.1  # failing that, milliseconds or less are, if they give a rate within this factor of it
_MOST_LOST_SHARE = 0.03  # of the known rate, by which a coarse clock's may fall short without a doubt
_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
_SPREADSHEET_DAYS = (36_000, 73_000)  # the same years, as a spreadsheet counts them
_DAY_S = 86_400.0
_MOST_COARSE_HZ = 500  # a coarse clock that would give more in seconds may count minutes
_XSENS_DOT_LEAST_STEP = 500
_WITHIN_PACKET_S = 0.0025
_RATE_CHANGE = 1.4  # the ratio of two rates within one recording that is doubted
# A recording is mostly gaps if an even clock would have over so many samples for each of its own, and some spare.
_MOST_SAMPLES_PER_TIME = 20
_SPARE_SAMPLES = 1000
_PAUSE_S = 30.0  # such a recording, or one that is too long, is split at gaps of this length


@dataclass(frozen=True)
class Sampling:
    """What a kind of recording is like.

    rates_hz: the rates at which a clock without a unit is taken to be in seconds, or to count from 1970.
    in_packets: whether samples may be stamped as they arrive, several at a time.
    """

    rates_hz: tuple[float, float]
    longest_s: float
    in_packets: bool


FRAMES = Sampling(rates_hz=(2, 2000), longest_s=4 * 3600, in_packets=False)
SENSORS = Sampling(rates_hz=(20, 2000), longest_s=3600, in_packets=True)


@dataclass(frozen=True)
class Clock:
    """The samples `rows`, in the order of time, were taken at `times_s`, which rise from zero.

    source: where `rate_hz` comes from, such as "the column 'time_s'", "its header" or "fps=".
    start_s: what the file's own clock reads at time zero.
    """

    rows: np.ndarray
    times_s: np.ndarray
    rate_hz: float
    source: str
    start_s: float = 0.0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


class NoRate(PdnetError):
    """Neither the file nor the settings give a rate."""


def read_clock(stamps: Stamps, fps: float | None, sampling: Sampling) -> Clock:
    """Time comes from the file's clock, or else from its counter or rows, at its stated rate or else at `fps`."""
    rows, stamps = stamps.in_order()
    rate = stamps.stated_hz or fps
    source = "its header" if stamps.stated_hz else "fps="
    ticks = stamps.ticks
    period = None if ticks is None else coarse_period(ticks, stamps.count)
    if ticks is None or (period is not None and np.isnan(period)):
        if rate is None:
            coarse = f"the column {stamps.clock!r} is too coarse to tell the rate" if ticks is not None else ""
            raise NoRate(f"{coarse or stamps.unusable or 'it has no time column'}: give its rate as fps=")
        notes = (f"{stamps.unusable}, so time is counted at {rate:g} a second",) if stamps.unusable else ()
        clock = Clock(rows, (stamps.count - stamps.count[0]) / rate, rate, source, notes=notes)
    else:
        clock = _by_ticks(rows, stamps, period, rate, source, sampling)
    clock = _without_pauses(replace(clock, times_s=clock.times_s - clock.times_s[0]), sampling)
    changes = () if ticks is None else _rate_changes(clock.times_s)
    return replace(clock, notes=(*stamps.notes, *clock.notes), doubts=(*stamps.doubts, *clock.doubts, *changes))


def _by_ticks(
    rows: np.ndarray, stamps: Stamps, period: float | None, rate: float | None, source: str, sampling: Sampling
) -> Clock:
    """From the file's own clock. `period` is that of a coarse one, and `rate` is known from `source` besides."""
    ticks = stamps.ticks
    assert ticks is not None
    step = period or 1 / _rate(spread(ticks - ticks[0]), sampling)
    own = f"the column {stamps.clock!r}"
    tick_s = stamps.tick_s or _tick_s(stamps, step, period is not None, rate, sampling)
    notes: tuple[str, ...] = ()
    if tick_s is None:
        if rate is None:
            raise NoRate(f"the unit of {own} is unclear; name it time_s, time_ms or time_us, or give its rate as fps=")
        tick_s = 1 / (rate * step)
        notes = (f"the unit of {own} is unknown, so its usual step is taken for one sample at {rate:g} a second",)
        own = source
    times = (ticks - ticks[0]) * tick_s
    if period is None:
        times = spread(_by_packet(times) if sampling.in_packets else times)
        clock = Clock(rows, times, float(f"{_rate(times, sampling):.6g}"), own, doubts=_made_up(stamps))
    else:
        clock = _evenly_spaced(rows, stamps, times, 1 / (step * tick_s), rate, source)
    return replace(clock, start_s=float(ticks[0] * tick_s), notes=(*notes, *clock.notes))


def _evenly_spaced(
    rows: np.ndarray, stamps: Stamps, times_s: np.ndarray, own_hz: float, known_hz: float | None, source: str
) -> Clock:
    """From a coarse clock, whose readings are `times_s`. `source` is that of the rate that is known besides."""
    own = f"the column {stamps.clock!r}"
    slack = 2 / len(rows)  # the rate of a coarse clock is off by up to a sample at each end
    if known_hz and abs(known_hz / own_hz - 1) <= _SAME_RATE_SHARE + slack:
        rate = known_hz
    else:
        rate = float(f"{own_hz:.4g}")
        source = own
    doubts = []
    unseen = "if samples were lost, it is too coarse to show where, and frequencies and times may be wrong"
    if known_hz and own_hz / known_hz < 1 - _MOST_LOST_SHARE - slack:
        doubts.append(f"by {own}, it has {rate:g} samples a second and not {known_hz:g}; {unseen}")
    elif has_short_tick(times_s, stamps.count):
        doubts.append(f"by {own}, some stretches have too few samples; {unseen}")
    note = f"{own} is too coarse for its samples, so they are spaced evenly, at {rate:g} a second"
    return Clock(rows, spread_coarse(times_s, stamps.count, rate), rate, source, notes=(note,), doubts=tuple(doubts))


def usual_rate(times_s: np.ndarray) -> float:
    """Times are often rounded, so the rate comes from all the ordinary steps together."""
    steps = np.diff(times_s)
    if not len(steps):
        raise PdnetError("one frame is too few to tell a frame rate")
    return float(1 / steps[steps < SKIP_STEPS * np.quantile(steps, 0.5, method="lower")].mean())


def overruled(own_hz: float, fps: float | None) -> str | None:
    """A note, if the file's own rate is not the one that was given."""
    if fps and abs(fps / own_hz - 1) > _SAME_RATE_SHARE:
        return f"the file's own rate of {own_hz:.5g} is used, not fps={fps:g}"
    return None


def gaps_in(times_s: np.ndarray, longer_than_s: float) -> list[tuple[float, float]]:
    """The times of the samples on both sides of each gap."""
    return [(float(times_s[k]), float(times_s[k + 1])) for k in np.flatnonzero(np.diff(times_s) > longer_than_s)]


def describe_gaps(gaps_s: list[tuple[float, float]]) -> str:
    start, end = max(gaps_s, key=lambda gap: gap[1] - gap[0])
    return f"a gap of {end - start:.2f} s, from {start:.2f} s" + (f", and {len(gaps_s) - 1} more" if gaps_s[1:] else "")


def is_mostly_gaps(times_s: np.ndarray, rate_hz: float) -> bool:
    return bool(np.ptp(times_s) * rate_hz > _MOST_SAMPLES_PER_TIME * len(times_s) + _SPARE_SAMPLES)


def _rate(times: np.ndarray, sampling: Sampling) -> float:
    """Samples that were stamped on arrival have no usual step, so theirs is the mean rate, apart from gaps."""
    steps = np.diff(times)
    multiples = steps / np.median(steps)
    is_steady = np.mean(np.abs(multiples - np.maximum(1, multiples.round())) < 0.25) > 0.9
    if is_steady or not sampling.in_packets:
        return usual_rate(times)
    return float(1 / steps[steps <= 10 * np.quantile(steps, 0.99, method="lower")].mean())


def _tick_s(stamps: Stamps, step: float, is_coarse: bool, rate: float | None, sampling: Sampling) -> float | None:
    """The unit of a clock whose heading has none, if it can be told. A sample comes every `step` ticks."""
    assert stamps.ticks is not None
    if "sampletimefine" in stamps.clock.lower().replace("_", "").replace(" ", ""):
        # Xsens DOT counts microseconds and Xsens MT tenths of a millisecond; only one gives a sensor's rate.
        return 1e-6 if step > _XSENS_DOT_LEAST_STEP else 1e-4
    least_hz, most_hz = sampling.rates_hz
    origin = stamps.ticks[-1]
    for tick in (1.0, 1e-3, 1e-6, 1e-9, _DAY_S):
        years = np.multiply(_SPREADSHEET_DAYS, _DAY_S) if tick == _DAY_S else _UNIX_S
        is_date = years[0] < origin * tick < years[1] and least_hz <= 1 / (step * tick) <= most_hz
        if is_date or (rate and abs(step * tick * rate - 1) < _SAME_UNIT_SHARE):
            return tick
    if rate and abs(step * 60 * rate - 1) < _SAME_UNIT_SHARE:
        return 1 / (rate * step)  # minutes, of which there are too few to tell the rate
    if least_hz <= round(1 / step, 3) <= (_MOST_COARSE_HZ if is_coarse else most_hz):
        return 1.0
    if rate is None or round(step, 6) == 1:  # it only numbers the samples
        return None
    return next(
        (tick for tick in (1e-3, 1e-6, 1e-9) if abs(np.log(step * tick * rate)) < np.log(_NEAR_UNIT_FACTOR)), None
    )


def _by_packet(times_s: np.ndarray) -> np.ndarray:
    """A receiver may stamp samples as they arrive, in bursts. Those of one burst get the same time."""
    steps = np.diff(times_s)
    usual = steps[steps <= LONG_GAP_S]
    within = steps < min(_WITHIN_PACKET_S, 0.3 * usual.sum() / max(len(usual), 1))
    if within.mean() < 0.4 or not steps[within].any():
        return times_s
    return np.maximum.accumulate(np.where(np.r_[False, within], 0, times_s))


def _made_up(stamps: Stamps) -> tuple[str, ...]:
    """A doubt, if the clock was computed from the row numbers although samples were lost."""
    assert stamps.ticks is not None
    steps = np.diff(stamps.ticks)
    skips = np.diff(stamps.count) - 1
    skipped = round((skips - np.median(skips)).sum())
    if stamps.counter and skipped > 0.01 * len(steps) and np.ptp(steps) < 0.5 * steps.mean():
        counter, clock = (f"the column {name!r}" for name in (stamps.counter, stamps.clock))
        return (f"{counter} skips {skipped} samples and {clock} none, so times may be short",)
    return ()


def _without_pauses(clock: Clock, sampling: Sampling) -> Clock:
    """Only the longest part of a recording whose pauses would fill the memory, as when a clock is set meanwhile."""
    times = clock.times_s
    pauses = gaps_in(times, _PAUSE_S)
    if not pauses or not (times[-1] > sampling.longest_s or is_mostly_gaps(times, clock.rate_hz)):
        return clock
    part = max(np.split(np.arange(len(times)), np.searchsorted(times, [end for _, end in pauses])), key=len)
    start, end = times[part[[0, -1]]]
    note = f"it has {describe_gaps(pauses)}; only the {end - start:.2f} s from {start:.2f} s are read, and times count "
    return replace(
        clock,
        rows=clock.rows[part],
        times_s=times[part] - start,
        start_s=clock.start_s + start,
        notes=(*clock.notes, note + "from there"),
    )


def _rate_changes(times_s: np.ndarray) -> tuple[str, ...]:
    """A doubt, if a tenth of the recording's seconds have a much lower rate than another tenth."""
    seconds = np.split(np.diff(times_s), np.flatnonzero(np.diff(times_s[:-1] // 1)) + 1)
    rates = [1 / np.median(steps) for steps in seconds if len(steps) > 2]
    if len(rates) < 3:
        return ()
    slow, fast = np.quantile(rates, 0.1, method="higher"), np.quantile(rates, 0.9, method="lower")
    if fast < _RATE_CHANGE * slow:
        return ()
    return (f"its rate changes partway, between {slow:.3g} and {fast:.3g} a second, so quick movement may read small",)
