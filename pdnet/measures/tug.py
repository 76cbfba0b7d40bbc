"""The Timed Up and Go parameters of Lin et al. (2023), from whichever sensors there are."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np

from pdnet.doubts import Doubt
from pdnet.io.imu import Imu
from pdnet.measures.features import Features
from pdnet.measures.inertial import Leg, Sensor
from pdnet.measures.quality import TIME_COLUMNS
from pdnet.measures.ranges import range_doubts
from pdnet.measures.signals import smooth, statistic, summarise
from pdnet.measures.tug_phases import Phase, Segmentation, body_heading, segment_phases, sensors_at
from pdnet.settings import settings
from pdnet.skeleton.anatomy import SIDES
from pdnet.transforms.base import LayoutError, Source, Windows

Series = dict[str, list[float]]
_MAX_CYCLE_S = 2.5
_SWING = ("forward_deg", "backward_deg", "range_deg", "peak_deg_s")
_SWAY = (
    *("forward_deg", "backward_deg", "sagittal_peak_deg_s", "right_deg", "left_deg", "coronal_peak_deg_s"),
    *("left_rotation_deg", "right_rotation_deg", "transverse_peak_deg_s"),
)
_SIDED = (
    *("cycle_s", "cadence_steps_per_min", "swing_pct", "stance_pct", "double_support_pct"),
    *("stride_length_m", "step_length_m", "speed_m_s"),
    *(f"{limb}_{name}" for limb in ("shank", "arm") for name in _SWING),
)
_LEAN = ("trunk_peak_deg_s", "trunk_min_lean_deg", "trunk_max_lean_deg")
_UNSIDED = (
    *(
        "walk_duration_s",
        "walk_phase_difference_pct",
        *(f"walk_{part}_{name}" for part in ("trunk", "lumbar") for name in _SWAY),
    ),
    *(f"{phase}_{name}" for phase in ("stand_up", "sit_down") for name in ("duration_s", *_LEAN)),
    *(f"turn_{name}" for name in ("duration_s", "angle_deg", "peak_deg_s", "mean_deg_s", "steps", "step_duration_s")),
)
_COORDINATION = "walk_phase_coordination_index_pct"
_SYMMETRIES = {"shank": "walk_shank_symbolic_symmetry_pct", "arm": "walk_arm_symbolic_symmetry_pct"}
_SCALARS = (_COORDINATION, *_SYMMETRIES.values())
# Each group of parameters with the sensors that it needs, and one parameter that is NaN without them.
_NEEDS = {
    "standing up (a thigh, waist or chest sensor, and a seated start)": "stand_up_duration_s_mean",
    "sitting down (a thigh, waist or chest sensor, and a seated end)": "sit_down_duration_s_mean",
    "the gait cycle (a shank or foot sensor)": "walk_cycle_s_mean",
    "asymmetry and coordination (shank or foot sensors on both sides)": "walk_phase_coordination_index_pct",
    "stride length and speed (a foot sensor)": "walk_stride_length_m_mean",
    "shank motion (a shank sensor)": "walk_shank_range_deg_mean",
    "arm swing (a wrist sensor, with the same side's shank or foot)": "walk_arm_range_deg_mean",
    "trunk motion (a chest sensor, with a shank or foot)": "walk_trunk_forward_deg_mean",
    "lumbar motion (a waist sensor, with a shank or foot)": "walk_lumbar_forward_deg_mean",
}

_HALF_TURN_DEG = (110, 260)
_MAX_CERTAIN_HALF_TURN_DEG = 210
_QUICK_TEST_S = 7.0
_MAX_FILLED_SHARE = 0.1  # of a phase
_CUT_MARGIN_S = 0.5  # a phase that comes this near to a long gap may go on within it
_MAX_MISSING_SHARE = 0.3  # of all samples
_FROM_RATE_OR_GYROSCOPE = rf"{TIME_COLUMNS}|_deg|_m(_|$)"


@dataclass(frozen=True)
class Tug:
    """A measured Timed Up and Go.

    legs: each side's gait events. The key is "" for a sensor whose side is unknown.
    doubts: why the parameters may be wrong.
    """

    phases: list[Phase]
    sensors: Mapping[str, Sensor]
    legs: Mapping[str, Leg]
    parameters: dict[str, float]
    doubts: tuple[Doubt, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [family for family, parameter in _NEEDS.items() if np.isnan(self.parameters[parameter])]


def measure_tug(imu: Imu) -> Tug:
    hz = imu.fps
    sensors = {site: Sensor(values, hz) for site, values in imu.signals.items()}
    segmentation = segment_phases(sensors)
    phases = segmentation.phases
    series = defaultdict[str, list[float]](list)
    walking = np.zeros(len(next(iter(imu.signals.values()))), dtype=bool)
    for phase in phases:
        if phase.phase != "turn" or phase in segmentation.angles_deg:
            series[f"{phase.phase}_duration_s"].append(phase.end_s - phase.start_s)
        walking[phase.samples(hz)] |= phase.phase == "walk"

    def limbs(place: str) -> dict[str, Sensor]:
        return {
            site.removesuffix(place).rstrip("_"): s
            for site, s in sensors.items()
            if site.endswith(place) and walking.any()
        }

    shanks, feet = (
        {side: Leg.of(s, place == "foot", walking) for side, s in limbs(place).items()} for place in ("shank", "foot")
    )
    legs = shanks | feet
    cycles = {side: _cycles(leg, walking) for side, leg in legs.items()}
    for side in legs:
        _add_cycles(series, side, legs, cycles[side], feet[side].stride_lengths_m() if side in feet else None)

    swings = {("shank", side): (leg.sensor, leg.axis) for side, leg in shanks.items()}
    for side, wrist in limbs("wrist").items():
        if side in legs:
            axis = wrist.swing_axis(walking)
            # An arm goes back while the leg on its side swings forward.
            together = ((wrist.gyro_deg_s @ axis) * legs[side].rate_deg_s)[walking].sum()
            swings["arm", side] = (wrist, -axis if together > 0 else axis)
    for (limb, side), (sensor, axis) in swings.items():
        angle = sensor.swing_deg(axis)
        rate = sensor.gyro_deg_s @ axis
        for span in cycles[side].values():
            values = (angle[span].max(), -angle[span].min(), np.ptp(angle[span]), np.abs(rate[span]).max())
            _add(series, f"{side}{limb}", _SWING, values)
    for part, site in (("trunk", "chest"), ("lumbar", "waist")):
        if site in sensors and cycles:
            _add_sway(series, f"walk_{part}", sensors[site], walking, list(next(iter(cycles.values())).values()))
    _add_transitions(series, sensors, segmentation, legs, walking)

    single = dict.fromkeys(_SCALARS, np.nan)
    if len(shares := np.array(series["phase"])) > 1:
        single[_COORDINATION] = 100 * (shares.std(ddof=1) / shares.mean() + np.abs(shares - 0.5).mean() / 0.5)
    for limb, name in _SYMMETRIES.items():
        if all((limb, side) in swings for side in SIDES):
            single[name] = _symbolic_symmetry(
                *((s.gyro_deg_s @ axis)[walking] for s, axis in (swings[limb, k] for k in SIDES))
            )
    total = {"total_duration_s": phases[-1].end_s - phases[0].start_s}
    parameters = total | _parameters(series) | single
    return Tug(phases, sensors, legs, parameters, tug_doubts(imu, segmentation, parameters))


def _add(series: Series, prefix: str, names: tuple[str, ...], values: tuple[float, ...]) -> None:
    for name, value in zip(names, values, strict=True):
        series[f"{prefix}_{name}"].append(float(value))


def _cycles(leg: Leg, walking: np.ndarray) -> dict[int, slice]:
    """The samples of each gait cycle within a straight walk, keyed by the index of the swing that ends it."""
    spans = {swing: slice(*pair) for swing, pair in enumerate(pairwise(leg.heel_strikes), 1)}
    return {
        k: s for k, s in spans.items() if walking[s].all() and 0 < s.stop - s.start < _MAX_CYCLE_S * leg.sensor.rate_hz
    }


def _add_cycles(
    series: Series, side: str, legs: Mapping[str, Leg], cycles: dict[int, slice], lengths: np.ndarray | None
) -> None:
    leg, other = legs[side], next((leg for name, leg in legs.items() if name != side), None)
    for swing, span in cycles.items():
        samples = span.stop - span.start
        cycle_s = samples / leg.sensor.rate_hz
        swing_pct = 100 * (span.stop - leg.toe_offs[swing]) / samples
        row = {
            "cycle_s": cycle_s,
            "cadence_steps_per_min": 120 / cycle_s,
            "swing_pct": swing_pct,
            "stance_pct": 100 - swing_pct,
        }
        if lengths is not None:
            row |= {"stride_length_m": lengths[swing], "speed_m_s": lengths[swing] / cycle_s}
        if (
            other is not None
            and len(within := np.flatnonzero((other.toe_offs >= span.start) & (other.heel_strikes < span.stop))) == 1
        ):
            lift = other.toe_offs[within[0]]
            strike = other.heel_strikes[within[0]]
            row["double_support_pct"] = 100 - swing_pct - 100 * (strike - lift) / samples
            if lengths is not None:  # one sensor cannot see the other foot, so the stride is shared out by time
                row["step_length_m"] = lengths[swing] * (span.stop - strike) / samples
            if side == SIDES[0]:
                series["phase"].append((strike - span.start) / samples)
                series["walk_phase_difference_pct"].append(200 * abs(series["phase"][-1] - 0.5))
        for name, value in row.items():
            series[side + name].append(float(value))


def _add_sway(series: Series, prefix: str, sensor: Sensor, walking: np.ndarray, cycles: list[slice]) -> None:
    forward = sensor.forward(walking)
    left = np.cross(sensor.upright, forward)
    twist = sensor.heading_deg - smooth(sensor.heading_deg, 0.5, sensor.rate_hz)
    planes = ((sensor.swing_deg(left), left), (sensor.swing_deg(forward), forward), (twist, sensor.upright))
    for span in cycles:
        rates = sensor.gyro_deg_s[span]
        values = (
            v for angle, axis in planes for v in (angle[span].max(), -angle[span].min(), np.abs(rates @ axis).max())
        )
        _add(series, prefix, _SWAY, tuple(values))


def _add_transitions(
    series: Series,
    sensors: Mapping[str, Sensor],
    segmentation: Segmentation,
    legs: Mapping[str, Leg],
    walking: np.ndarray,
) -> None:
    hz = next(iter(sensors.values())).rate_hz
    heading = body_heading(sensors)
    turning = np.abs(np.gradient(smooth(heading, 0.05, hz))) * hz
    for phase in segmentation.phases:
        span = phase.samples(hz)
        duration_s = phase.end_s - phase.start_s
        if phase in segmentation.angles_deg:
            within = abs(heading[span][-1] - heading[span][0])
            _add(
                series,
                "turn",
                ("angle_deg", "peak_deg_s", "mean_deg_s"),
                (segmentation.angles_deg[phase], turning[span].max(), within / duration_s),
            )
            if len(legs) == 2:
                steps = sum(
                    ((leg.heel_strikes > span.start) & (leg.toe_offs < span.stop)).sum() for leg in legs.values()
                )
                _add(series, "turn", ("steps", "step_duration_s"), (steps, duration_s / steps if steps else np.nan))
        elif phase.phase in ("stand_up", "sit_down"):
            for trunk in sensors_at(sensors, ("chest", "waist")):
                left = np.cross(trunk.upright, trunk.forward(walking))
                lean = trunk.swing_deg(left)[span]
                _add(series, phase.phase, _LEAN, (np.abs(trunk.gyro_deg_s[span] @ left).max(), lean.min(), lean.max()))


def _symbolic_symmetry(left: np.ndarray, right: np.ndarray, symbols: int = 10) -> float:
    """How much the two sides' histograms of symbols differ: 0 if alike, 100 if they share none."""
    edges = np.quantile(np.r_[left, right], np.linspace(0, 1, symbols + 1)[1:-1])
    first, second = (np.bincount(np.searchsorted(edges, side), minlength=symbols) for side in (left, right))
    return float(100 * np.abs(first - second).sum() / (first + second).sum())


def _parameters(series: Series) -> dict[str, float]:
    found = summarise({name: series[name] for name in _UNSIDED}, ("mean", "sd"))
    for name in _SIDED:
        sides = {f"walk_{name}_{side}": series[side + name] for side in SIDES}
        found |= summarise(
            {f"walk_{name}": [v for side in (*SIDES, "") for v in series[side + name]]} | sides, ("mean", "sd")
        )
        means = np.array([statistic(values) for values in sides.values()])
        difference = np.ptp(means)
        found |= {
            f"walk_{name}_max": means.max(),
            f"walk_{name}_min": means.min(),
            f"walk_{name}_difference": difference,
        }
        found[f"walk_{name}_asymmetry_pct"] = 100 * difference / max(np.abs(means).mean(), 1e-9)
    return found


@settings
class TugFeatures(Features):
    revision: ClassVar[int] = 3

    kind: Literal["tug"] = "tug"

    @property
    def names(self) -> tuple[str, ...]:
        return (*_parameters(defaultdict(list)), *_SCALARS)

    def prepare(self, source: Source) -> Windows:
        if not isinstance(source, Imu):
            raise LayoutError("this model takes a table of inertial sensors")
        tug = measure_tug(source)
        repairs = (*source.notes, *(f"not measured: {family}" for family in tug.missing))
        return replace(self._windows([tug.parameters], doubts=tug.doubts), repairs=repairs)


def tug_doubts(imu: Imu, segmentation: Segmentation, parameters: Mapping[str, float]) -> tuple[Doubt, ...]:
    """Why a test's parameters may be wrong, and which of them to blank. Slowness is never a reason."""
    doubts = [*map(Doubt, imu.doubts), *segmentation.doubts, *range_doubts(parameters)]
    angles = list(segmentation.angles_deg.values())
    if not angles:
        doubts.append(Doubt("the recording starts or ends within its turn, so the turn is not measured", "^total_"))
    # The turn before the chair is often smaller, and is finished while sitting down.
    elif angles[0] < _HALF_TURN_DEG[0] or max(angles) > _HALF_TURN_DEG[1]:
        angle = max(angles) if max(angles) > _HALF_TURN_DEG[1] else angles[0]
        reason = f"a turn of {angle:.0f} degrees is no half turn, so the rate or the gyroscope's unit may be wrong"
        # One clear half turn confirms the rate and the unit, and the other turn is then merely unusual.
        confirmed = any(_HALF_TURN_DEG[0] <= each <= _MAX_CERTAIN_HALF_TURN_DEG for each in angles)
        doubts.append(Doubt(reason, None if confirmed else _FROM_RATE_OR_GYROSCOPE))
    kinds = {phase.phase for phase in segmentation.phases}
    if len(kinds & {"stand_up", "sit_down"}) == 1:
        reason = "it has a stand-up or a sit-down but not both, so total_duration_s is not that of a whole test"
        doubts.append(Doubt(reason, "^total_"))
    # At twice the rate, each half turn is a quarter turn, and the two are taken for the parts of one.
    if {"stand_up", "sit_down"} <= kinds and sum(phase.phase == "turn" for phase in segmentation.phases) == 1:
        reason = "it has one turn where a whole test has two, so the rate or the gyroscope's unit may be wrong"
        hurried = parameters["total_duration_s"] < _QUICK_TEST_S
        doubts.append(Doubt(reason, _FROM_RATE_OR_GYROSCOPE if hurried else None))
    return (*doubts, *_cut_doubts(imu, segmentation), *_gap_doubts(imu, segmentation))


def _cut_doubts(imu: Imu, segmentation: Segmentation) -> list[Doubt]:
    """A recording that was cut at a long gap is whole only if the person sits at both ends, clear of the cut."""
    phases = segmentation.phases
    cut = [p.phase for p in phases for at in imu.cuts_s if p.start_s - _CUT_MARGIN_S < at < p.end_s + _CUT_MARGIN_S]
    if not imu.cuts_s or (not cut and (phases[0].phase, phases[-1].phase) == ("stand_up", "sit_down")):
        return []
    # The strides of a walk that is cut short are still right.
    spoiled = ["total_", "walk_duration", *(f"{name}_" for name in cut if name != "walk")]
    return [
        Doubt("a part of the test may lie in a long gap or beyond it, and is not measured", f"^({'|'.join(spoiled)})")
    ]


def _gap_doubts(imu: Imu, segmentation: Segmentation) -> list[Doubt]:
    lost = np.zeros(round(imu.duration_s * imu.fps), dtype=bool)
    for start, end in imu.gaps_s:
        lost[round(start * imu.fps) + 1 : round(end * imu.fps)] = True
    share, name = max((lost[phase.samples(imu.fps)].mean(), phase.phase) for phase in segmentation.phases)
    if share > _MAX_FILLED_SHARE:
        return [Doubt(f"gaps in the signal hide {share:.0%} of a {name.replace('_', '-')} phase", f"^{name}_")]
    if imu.missing_share > _MAX_MISSING_SHARE:
        return [Doubt(f"{imu.missing_share:.0%} of the samples are missing")]
    return []
