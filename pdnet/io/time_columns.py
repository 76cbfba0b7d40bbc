"""Find a table's clock, its counter and its stated rate, and read them as stamps."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, is_blank, is_number, normalise_name, words_of
from pdnet.io.stamps import Stamps, unwrapped
from pdnet.io.tables import Table

_UNITS_S = {
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
}
_CLOCK_WORDS = {"clock", "date", "epoch", "epoc", "elapsed", "tick", "ticks", "unix", "utc"}
_DURATION_WORDS = {"delta", "diff", "duration", "exposure", "inference", "interval", "latency", "processing"}
_SHARE_WORDS = {"cycle", "norm", "normalised", "normalized", "pct", "percent"}
_COUNTER = re.compile(
    "(packet|pkt|package|sample|frame|seq|sequence|message|msg)s?(counter|count|cnt|number|num|no|nr|index|idx|id)?"
    "|.*(packet|sample|frame)counter|counter|count|cnt|index|idx|unnamed0|"
)
_NUMBER = r"(\d+(?:[.,]\d+)?)(?![\d.,]*\d)"
# A bare frequency is not taken for the rate, since it may be a filter's, a metronome's or a stimulator's.
_STATED_RATE = re.compile(
    r"(?:(?:acquisition|sampl[a-z]+|update|output|data|measurement|frame)[ _]?(?:rate|freq[a-z]*)|\bfs|\bfps\s*[:=])"
    rf"[\W_]*(?:hz|of|is)?\W*{_NUMBER}(?!\s*(?:khz|dps|deg|°|m?g\b))"  # FS may also be a range, or full scale
    rf"|(?:sampled|recorded|logged|exported|filmed|actigraph.*) at {_NUMBER} ?(?:hz|fps)",
    re.IGNORECASE,
)
# Some loggers write a colon before the fraction of a second.
_TIME_TEXT = r"^(?P<before>.*?\d:\d\d?(?::\d\d?)?)(?:(?P<mark>[.,:])(?P<fraction>\d+))?(?P<after>.*)$"
_LEAST_CHANGES_SHARE = 1 / 50  # of the rows; a column that changes less, and is not named as time, is no clock
MOST_BACKWARD_SHARE = 0.1  # of a clock's steps, unless its rows are merely in another order


def read_stamps(table: Table, above: Sequence[Row], may_be_clock: Callable[[str], bool]) -> Stamps:
    """A stamp for each row, from the finest clock. `above` are the rows over the headings."""
    stamps = Stamps(np.array([row.line for row in table.rows]), np.arange(len(table.rows)))
    rates = _stated_rates(above)
    if len(rates) > 1:
        stamps = replace(stamps, unusable=f"its header states several rates ({listed(f'{rate:g}' for rate in rates)})")
    elif rates:
        stamps = replace(stamps, stated_hz=rates[0])
    clocks = []
    for index, heading in enumerate(table.headings):
        if may_be_clock(heading):
            try:
                ticks, tick_s = _read_ticks(table, index)
                clocks.append(replace(stamps, ticks=ticks, clock=heading, tick_s=tick_s, unusable=""))
            except PdnetError as error:
                if _is_named_time(heading) and not stamps.unusable and any(table.cells(index)):
                    stamps = replace(stamps, unusable=str(error))
    return max(clocks, key=lambda each: pd.Series(each.ticks).nunique(), default=stamps)


def _stated_rates(above: Sequence[Row]) -> list[float]:
    """Nothing is sampled at 1.000 Hz, so that is a thousand."""
    title = "\n".join(" ".join(row.cells) for row in above)
    # In a table of commas, the one in `29,97 Hz` has parted two cells.
    matches = _STATED_RATE.finditer(re.sub(r"(?i)(\d) (?=\d+ ?(?:hz|fps))", r"\1,", title))
    texts = (re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", next(filter(None, match.groups()))) for match in matches)
    return list(dict.fromkeys(rate for text in texts if (rate := float(text.replace(",", ".")))))


def with_counter(stamps: Stamps, table: Table) -> Stamps:
    """With the column that counts a sensor's samples or packets, if there is one."""
    counters = [
        replace(stamps, count=count, counter=heading or "without a heading")
        for index, heading in enumerate(table.headings)
        if _COUNTER.fullmatch(normalise_name(heading.partition("(")[0]))
        and (count := _read_count(table, index)) is not None
    ]
    named = [heading for heading in table.headings if normalise_name(heading).endswith("counter")]
    if named and not counters and stamps.ticks is None:
        note = f"the column {named[0]!r} does not count in ones, so lost samples cannot be seen"
        return replace(stamps, notes=(*stamps.notes, note))
    # A plain row number may stand beside the device's own counter.
    return max(counters, key=lambda each: np.ptp(each.count), default=stamps)


def _is_named_time(heading: str) -> bool:
    return normalise_name(heading).startswith("time") or normalise_name(heading) == "t"


def is_clock(heading: str) -> bool:
    """A logger writes each row as it is sampled, so any column that speaks of time may be its clock."""
    words = set(words_of(heading))
    speaks_of_time = "time" in normalise_name(heading) or bool(words & _CLOCK_WORDS)
    return (speaks_of_time or _is_only_a_unit(words)) and not words & (_DURATION_WORDS | _SHARE_WORDS)


def is_frame_clock(heading: str) -> bool:
    """Keypoints are often found long after filming, so `date` or `process_time` may say when a program ran."""
    is_plain = _is_named_time(heading) or normalise_name(heading) == "datetime"
    return is_clock(heading) and (is_plain or _is_only_a_unit(set(words_of(heading))))


def _is_only_a_unit(words: set[str]) -> bool:
    return bool(words) and words <= {"t", "ts", *_UNITS_S}


def _read_ticks(table: Table, index: int) -> tuple[np.ndarray, float | None]:
    """A clock's readings, and their unit in seconds if its heading or its form tells."""
    heading = table.headings[index]
    cells = table.cells(index)
    if ":" in next((cell for cell in cells if not is_blank(cell)), ""):
        ticks, tick_s = _read_time_text(cells)
        bad = (k for k in np.flatnonzero(np.isnan(ticks)) if not is_blank(cells[k]))
        if (first := next(bad, None)) is not None:
            raise PdnetError(f"line {table.rows[first].line}: {cells[first][:40]!r} in {heading!r} is no time")
    else:
        try:
            ticks = table.numbers_at(index)
        except PdnetError as error:
            raise PdnetError(
                f"the column {heading!r} does not hold times ({getattr(error, 'reason', error)})"
            ) from None
        glued = re.sub("^(timestamp|time|t(?!s$))(in)?", "", normalise_name(heading))
        tick_s = next((_UNITS_S[word] for word in (glued, *reversed(words_of(heading))) if word in _UNITS_S), None)
    known = ticks[np.isfinite(ticks)]
    distinct = len(np.unique(known))
    is_named = _is_named_time(heading)
    if distinct < (2 if is_named else max(2, _LEAST_CHANGES_SHARE * len(cells))):
        raise PdnetError(f"the column {heading!r} never changes")
    if np.mean(np.diff(known) < 0) > MOST_BACKWARD_SHARE and (not is_named or distinct < 0.02 * len(known)):
        raise PdnetError(f"the column {heading!r} does not rise")
    return np.where(np.isfinite(ticks), ticks, np.nan), tick_s


def _read_time_text(cells: list[str]) -> tuple[np.ndarray, float | None]:
    """Seconds from any origin, NaN where a cell is no time. A bare `10:15` gives ticks that may be minutes."""
    parts = pd.Series(cells, dtype=object).str.extract(_TIME_TEXT)
    fraction = ("0." + parts["fraction"].fillna("0")).astype(float).to_numpy()
    if (parts["mark"] == ":").any():
        digits = parts["fraction"].str.len().max()
        # Two digits after a colon may count frames, so they are left out. Milliseconds may lack their leading zeros.
        fraction = parts["fraction"].fillna("0").astype(float).to_numpy() / 10**digits * (digits > 2)
    place, whole = pd.factorize(parts["before"] + parts["after"])
    texts = pd.Series(whole, dtype=object)
    if texts.str.fullmatch(r"\d+:\d+").all():
        seconds = np.array([60.0 * int(first) + int(second) for first, second in texts.str.split(":")])
        return np.r_[seconds, np.nan][place] + fraction, 1.0 if fraction.any() else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the order of day and month, and both are tried
        dates = [
            pd.to_datetime(texts, format="mixed", dayfirst=day, utc=True, errors="coerce") for day in (False, True)
        ]
    spans = [each - each.min() for each in dates] + [pd.to_timedelta(texts, errors="coerce")]
    # Across midnight, the wrong order of day and month would leap by a month.
    best = min((span.dt.total_seconds() for span in spans), key=lambda each: (each.isna().sum(), each.max()))
    return np.r_[best.to_numpy(), np.nan][place] + fraction, 1.0


def _read_count(table: Table, index: int) -> np.ndarray | None:
    """Each row's sample by a counter of samples or of packets, or None if the column does not count in ones."""
    if not all(map(is_number, table.cells(index))):
        return None
    counts = table.numbers_at(index)
    changes = np.flatnonzero(np.diff(counts)) + 1
    if not np.isfinite(counts).all() or len(changes) < max(2, _LEAST_CHANGES_SHARE * len(counts)):
        return None
    if np.percentile(np.diff(counts)[changes - 1], 25, method="nearest") != 1:
        return None
    counts = unwrapped(counts)
    starts = np.r_[0, changes]
    lengths = np.diff(starts, append=len(counts))
    if (packet := int(np.median(lengths))) > 1:
        within = np.arange(len(counts)) - np.repeat(starts, lengths)
        counts = counts * packet + np.minimum(within, packet - 1)
    return counts
