"""The few measures of each activity that go into the table of visits."""

from pdnet.evaluation.changes import Quantity

_LENGTHS = {"m": "m", "body_heights": "body heights"}
_CADENCE = Quantity("cadence_steps_per_min", "Cadence (steps/min)")
_REPEATED = {
    "rate_hz": Quantity("rate_hz", "Rate (per second)"),
    **{
        f"cycle_amplitude_{unit}": Quantity(f"amplitude_{unit}", f"Amplitude ({words})")
        for unit, words in {"mm": "mm", "palms": "palm lengths", "shanks": "shank lengths", "deg": "°"}.items()
    },
    "amplitude_decrement_pct": Quantity("decrement_pct", "Loss of amplitude (%)"),
    "hesitations": Quantity("hesitations", "Hesitations"),
    "halts": Quantity("halts", "Halts"),
}
_STOPS = {"stops": Quantity("stops", "Stops")}
_WALK = {
    **{f"speed_{unit}_s_mean": Quantity(f"speed_{unit}_s", f"Speed ({words}/s)") for unit, words in _LENGTHS.items()},
    **{
        f"{name}_{unit}_mean": Quantity(f"{name}_{unit}", f"{title} ({words})")
        for name, title in {"step_length": "Step length", "arm_swing": "Arm swing"}.items()
        for unit, words in _LENGTHS.items()
    },
}
_TREMOR_UNITS = {"deg": "°", "mm": "mm", "body_heights": "body heights", "hand_lengths": "hand lengths"}

# For each task of `pdnet measure`, by its own columns. A recording has only some of the units.
MAIN_MEASURES: dict[str, dict[str, Quantity]] = {
    "walk": {**_WALK, "cadence_steps_per_min_mean": _CADENCE, **_STOPS},
    "gait3d": {
        "velocity_m_s_mean": _WALK["speed_m_s_mean"],
        "left_step_length_m_mean": Quantity("left_step_length_m", "Left step length (m)"),
        "right_step_length_m_mean": Quantity("right_step_length_m", "Right step length (m)"),
        "cadence_steps_per_min_mean": _CADENCE,
        **_STOPS,
    },
    "turn": {
        "angle_deg": Quantity("angle_deg", "Angle (°)"),
        "duration_s": Quantity("duration_s", "Duration (s)", proportional=True),
        "peak_velocity_deg_s": Quantity("peak_velocity_deg_s", "Peak velocity (°/s)", proportional=True),
    },
    **dict.fromkeys(("tapping", "hand_opening", "pronation", "toe_tapping", "leg_agility"), _REPEATED),
    "tremor": {
        "peak_frequency_hz": Quantity("frequency_hz", "Frequency (Hz)"),
        **{
            f"amplitude_{unit}": Quantity(f"amplitude_{unit}", f"Amplitude ({words})", proportional=True)
            for unit, words in _TREMOR_UNITS.items()
        },
        # A still limb has no peak, and so only this shows that a tremor has stopped.
        **{
            f"power_3_7_hz_{unit}": Quantity(f"power_3_7_hz_{unit}", f"Power at 3–7 Hz ({words})", proportional=True)
            for unit, words in {"deg2_s2": "°²/s²", "m2_s4": "m²/s⁴", "mm2": "mm²"}.items()
        },
    },
    "tug": {
        "total_duration_s": Quantity("duration_s", "Duration (s)", proportional=True),
        "stand_up_duration_s_mean": Quantity("stand_up_s", "Standing up (s)", proportional=True),
        "turn_duration_s_mean": Quantity("turn_s", "Turning (s)", proportional=True),
        "walk_cadence_steps_per_min_mean": _CADENCE,
    },
}
UNSIGNED = ("angle_deg",)  # whose sign is only the direction of a turn
ONE_SIDED = ("tapping", "hand_opening", "pronation", "toe_tapping", "leg_agility", "tremor")


def task_of(activity: str) -> str:
    """The task that measures an activity, or an empty text. Each posture of a tremor is an activity of its own."""
    if "tremor" in activity.split("_"):
        return "tremor"
    return activity if activity in MAIN_MEASURES else ""
