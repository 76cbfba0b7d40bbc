"""Physiologically possible ranges: the last check on every number that `pdnet measure` writes.

The limits lie beyond sprinters and the most violent tremor. Slowness is never impossible.
"""

import math
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

from pdnet.doubts import Doubt

_ANY = (0.0, math.inf)
_SHARE = (0.0, 1.0)
_PERCENT = (0.0, 100.0)
# Each quantity's minimum and maximum, in the unit of its name. The first pattern that matches a whole name is used.
POSSIBLE: dict[str, tuple[float, float]] = {
    # Counts, and times that last as long as the person takes
    "passes|bouts|turn|taps|interruptions|freezes|turn_steps|cycles|hesitations|halts|stops": _ANY,
    "start_s|end_s|duration_s|(total|walk)_duration_s|longest_(freeze|halt|stop)_s|stopped_s|measured_s": _ANY,
    # Walks
    "(walk_)?cadence_steps_per_min": (0, 300),
    "step_time_s|turn_step_duration_s": (0.1, math.inf),
    "stride_time_s|walk_cycle_s": (0.3, math.inf),
    "(stance|swing|single_support|double_support)_time_s": _ANY,
    "(walk_)?step_length_m": (-1.5, 1.5),  # a foot may land behind the other
    "(walk_)?stride_length_m": (0, 2.8),
    "step_width_m": (0, 0.8),
    "step_length_body_heights": (0, 0.8),
    "arm_swing_m": (0, 1.8),
    "arm_swing_body_heights": (0, 1),
    "(walk_)?speed_m_s|velocity_m_s": (0, 4.5),
    "speed_body_heights_s": (0, 2.5),
    "[a-z]+_velocity_m_s": (0, 7),
    "[a-z]+_velocity_body_heights_s": (0, 4),
    "[a-z]+_acceleration_m_s2": (0, 70),
    "[a-z]+_acceleration_body_heights_s2": (0, 40),
    "(neck|shoulder|elbow|hip|knee|ankle|leg)_angle_deg": (0, 180),
    "[a-z]+_angle_sd_deg": (0, 90),
    # Repeated movements
    "rate_hz": (0, 15),
    "cycle_amplitude_mm": (0, 2500),
    "cycle_amplitude_deg": (0, 300),
    "cycle_(amplitude_[a-z_]+|speed_[a-z_]+_s)|(amplitude|rate)_irregularity_pct": _ANY,
    "(amplitude|rate)_decrement_pct": (-math.inf, 100),  # a movement may also grow
    # Tapping
    "period_s": (1 / 15, math.inf),
    "frequency_hz": (0, 15),
    "amplitude_palms": (0, 3.5),
    "(opening|closing|wrist)_mm_s": (0, 6000),
    "angular_speed_deg_s": (0, 4000),
    "angular_acceleration_deg_s2": (0, 200_000),
    "aperiodicity": _ANY,
    "period_linearity": _SHARE,
    "period_complexity": (1, 10),
    # Turns
    "angle_deg": (-math.inf, math.inf),  # a person can go on turning
    "bin_deg|turn_angle_deg": _ANY,
    "(mean|peak)_velocity_deg_s|turn_(mean|peak)_deg_s": (0, 700),
    # Tremor, and the amplitude of a tap in 3D
    "peak_frequency_hz": (0.5, 30),
    "amplitude_mm": (0, 500),
    "amplitude_deg": (0, 120),
    "amplitude_deg_s": (0, 2500),
    "amplitude_m_s2": (0, 160),
    "amplitude_body_heights": (0, 0.3),
    "amplitude_hand_lengths": (0, 3),
    "amplitude(_px|_units)?|power_.*_hz_(px|units)2": _ANY,  # no scale is known
    "power_.*_hz_mm2": (0, 1e8),  # the slowest band holds a walk
    "power_.*_hz_deg2_s2": (0, 2500**2),
    "power_.*_hz_m2_s4": (0, 160**2),
    "regularity": _SHARE,
    "asymmetry": (-1, 1),
    # Timed Up and Go
    "(stand_up|sit_down)_duration_s": (0.3, math.inf),
    "turn_duration_s": (0.35, math.inf),
    "walk_swing_pct": (3, 65),
    "walk_stance_pct": (35, 97),
    "walk_double_support_pct|walk_phase_difference_pct|walk_[a-z]+_symbolic_symmetry_pct": _PERCENT,
    "walk_phase_coordination_index_pct": (0, 200),
    "walk_(shank|arm)_(forward|backward)_deg|(stand_up|sit_down)_trunk_(min|max)_lean_deg": (-180, 180),
    "walk_(shank|arm)_range_deg": (0, 220),
    "walk_(shank|arm)_peak_deg_s": (0, 1500),
    "walk_(trunk|lumbar)_[a-z_]+_deg": (-90, 90),
    "(walk|stand_up|sit_down)_(trunk|lumbar)_([a-z]+_)?peak_deg_s": (0, 700),
}
_STATISTICS = "mean|median|min|max|sd|iqr|difference|variance|cv|entropy|asymmetry_pct"
_COLUMN = re.compile(rf"(?P<side>left_|right_)?(?P<quantity>.+?)(_left|_right)?(_(?P<statistic>{_STATISTICS}))?")
_ROUNDING = 1e-6


@cache
def limits_of(column: str) -> tuple[float, float] | None:
    """A column's minimum and maximum, or None if the table does not list it."""
    parts = _COLUMN.fullmatch(column)
    assert parts is not None
    found = next((limits for pattern, limits in POSSIBLE.items() if re.fullmatch(pattern, parts["quantity"])), None)
    if found is None:
        return None
    least, most = found
    if parts["statistic"] in ("sd", "iqr", "difference"):
        return 0.0, most - least
    if parts["statistic"] == "variance":
        return 0.0, (most - least) ** 2
    if parts["statistic"] in ("cv", "entropy", "asymmetry_pct"):
        return _ANY
    return least, most


def is_impossible(column: str, value: Any) -> bool:
    if not isinstance(value, Real) or (limits := limits_of(column)) is None:
        return False
    number = float(value)
    return math.isinf(number) or number < limits[0] - _ROUNDING or number > limits[1] + _ROUNDING


def range_doubts(values: Mapping[str, Any]) -> list[Doubt]:
    """A doubt for each quantity that has an impossible value. It blanks every statistic that the value affects."""
    wrong: dict[str, set[str | None]] = {}
    for column, value in values.items():
        if is_impossible(column, value) and (parts := _COLUMN.fullmatch(column)):
            wrong.setdefault((parts["side"] or "") + parts["quantity"], set()).add(parts["statistic"])
    doubts = []
    for quantity, statistics in wrong.items():
        if statistics <= {"min", "max"}:
            # One wild value moves neither the median nor the quartiles.
            doubts.append(Doubt(f"one of its {quantity} is not humanly possible", f"^{quantity}_(?!median|iqr)"))
        else:
            columns = f"^{quantity}(_left|_right)?(_({_STATISTICS}))?$"
            doubts.append(Doubt(f"its {quantity} is not humanly possible", columns))
    return doubts
