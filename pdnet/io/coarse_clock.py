"""Clocks that tick more slowly than their samples come, such as one in whole seconds."""

import numpy as np

from pdnet.io.stamps import extended

_LEAST_REPEATED_SHARE = 0.1  # of a coarse clock's steps, that are zero
_LEAST_ROUNDED_SHARE = 0.02  # of a rounded clock's steps, that differ from the others
_LEAST_ROUNDED_STEPS = 5  # fewer may be lost samples
_LEAST_EVEN_SHARE = 0.6  # of a coarse clock's other steps, that are one tick
_LEAST_WHOLE_SHARE = 0.9  # of the usual samples of one tick
_FEW_GAPS = 3
_TICK_TOLERANCE = 0.05  # a share of the clock's smallest step
_LEAST_FULL_SHARE = 0.75  # of a tick's usual samples; with fewer, some were lost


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
    is_rare = is_rounded.sum() < max(_LEAST_ROUNDED_STEPS, _LEAST_ROUNDED_SHARE * len(steps))
    if is_rare or np.mean(is_one | is_two | (steps == 0)) < 0.9 or not skips.any():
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
                even = extended(counts, counts[changes], times[changes])
        parts.append(even + (max(0, parts[-1][-1] + 1 / rate_hz - even[0]) if parts else 0))
    return np.concatenate(parts)


def has_short_tick(ticks: np.ndarray, count: np.ndarray) -> bool:
    """Whether a tick holds far fewer samples than the others. The clock cannot say where in it they are missing."""
    counts = np.diff(count[np.flatnonzero(np.diff(ticks)) + 1])
    return len(counts) > 1 and bool(counts.min() < _LEAST_FULL_SHARE * np.median(counts) - 1)
