"""Signals over time, with the events that were found in them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdnet.measures.gait import Walk
from pdnet.measures.markers import Markers
from pdnet.measures.repeated import HALT_S, Cycles
from pdnet.measures.tremor_sites import Tremors
from pdnet.measures.tug import Tug
from pdnet.measures.tug_phases import body_heading
from pdnet.measures.turning import Heading, Turn
from pdnet.plotting import SIDE_COLOURS, colour, new_figure, words

_PHASE_COLOURS = {"stand_up": colour(2), "walk": "0.7", "turn": colour(4), "sit_down": colour(3)}
_TREMOR_SHOWN_HZ = 20


def _panels(*labels: str) -> tuple[Figure, list[Axes]]:
    figure = new_figure(10, 1.2 + 2 * len(labels))
    panels = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
    panels[-1].set_xlabel("Time (s)")
    return figure, panels


def _shade(axes: Axes, start_s: float, end_s: float, text: str = "", ink: str = colour(4)) -> None:
    axes.axvspan(start_s, end_s, color=ink, alpha=0.2, lw=0)
    axes.text((start_s + end_s) / 2, 1.02, text, transform=axes.get_xaxis_transform(), ha="center", fontsize=8)


def _trace(axes: Axes, values: np.ndarray, fps: float, ink: str, label: str = "", **events_s: np.ndarray) -> None:
    times = np.arange(len(values)) / fps
    axes.plot(times, values, color=ink, lw=1, label=label)
    for (name, at), marker in zip(events_s.items(), "v^", strict=False):
        axes.plot(at, np.interp(at, times, values), marker, color=ink, ms=5, label=f"{label} {words(name)}".strip())
    if events_s:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


def turn_plot(heading: Heading, turns: list[Turn], start_s: float = 0.0) -> Figure:
    """`start_s` is the time of the heading's first value."""
    figure, (axes,) = _panels("Heading (degrees; left is up)")
    axes.plot(start_s + heading.times_s, heading.degrees, color=colour(0))
    for turn in turns:
        _shade(axes, turn.start_s, turn.end_s, f"{abs(turn.angle_deg):.0f}° {turn.row()['direction']}")
    return figure


def gait_plot(walk: Walk) -> Figure:
    figure, (axes,) = _panels("Heel ahead of pelvis (body heights)")
    for side, reach in walk.reach.items():
        events = [event for bout in walk.bouts for event in bout if event.side == side]
        times = {kind: np.array([e.time_s for e in events if e.kind == kind]) for kind in ("heel_strike", "toe_off")}
        _trace(axes, reach, walk.fps, SIDE_COLOURS[side], side, **times)
    for start, end in walk.stops or ():
        _shade(axes, start, end, "stop", colour(3))
    return figure


def cycles_plot(sides: dict[str, Cycles]) -> Figure:
    """A panel for each side of a repeated movement."""
    signals = {side: cycles.signal for side, cycles in sides.items()}
    labels = (f"{side} {words(each.name)}\n({words(each.unit)})".strip().capitalize() for side, each in signals.items())
    figure, panels = _panels(*labels)
    for axes, cycles in zip(panels, sides.values(), strict=True):
        _trace(axes, cycles.signal.values, cycles.signal.fps, colour(0), cycle=cycles.peaks_s, back=cycles.troughs_s)
        for start, end in cycles.pauses:
            is_halt = end - start >= HALT_S
            _shade(axes, start, end, "halt" if is_halt else "", colour(3 if is_halt else 4))
    panels[-1].set_xlabel("Time (s). Orange marks a hesitation, and pink a halt.")
    return figure


def tremor_plot(tremors: Tremors) -> Figure:
    """A row per task, with each site's most moving axis and its spectrum."""
    tasks = list(dict.fromkeys(task for task, _ in tremors.found))
    figure = new_figure(10, 1 + (2.6 if len(tasks) == 1 else 1.5) * len(tasks))
    rows = figure.subplots(len(tasks), 2, squeeze=False, sharex="col", width_ratios=[3, 2])
    for task, (trace, spectrum) in zip(tasks, rows, strict=True):
        sites = {site: tremor for (own, site), tremor in tremors.found.items() if own == task}
        # One kind of signal for all, so that their sizes can be compared.
        kind = min(sites.values(), key=lambda tremor: np.isnan(tremor.peak_hz)).motion.kind
        signals = {site: tremor.signals.get(kind, (tremor.motion, tremor.spectrum)) for site, tremor in sites.items()}
        for index, (site, tremor) in enumerate(sites.items()):
            (motion, power) = signals[site]
            ink = colour(index)
            centred = motion.values - np.nanmean(motion.values, axis=0)
            _trace(trace, centred[:, np.nanstd(centred, axis=0).argmax()], motion.rate_hz, ink)
            peak = "no peak" if np.isnan(tremor.peak_hz) else f"{tremor.peak_hz:.1f} Hz"
            hz, density = (values[power.hz <= _TREMOR_SHOWN_HZ] for values in (power.hz, power.density))
            decibels = 10 * np.log10(density.clip(min=1e-8 * density.max()))
            spectrum.plot(hz, decibels, color=ink, lw=1, label=f"{words(site)}: {peak}")
            spectrum.plot(tremor.peak_hz, np.interp(tremor.peak_hz, hz, decibels), "v", color=ink)
        units = ", ".join(dict.fromkeys(motion.unit.replace("_", "/") for motion, _ in signals.values()))
        trace.set_ylabel(f"{task}\n({units})" if task else f"Motion ({units})", fontsize=9)
        spectrum.set_ylabel("Power (dB)", fontsize=9)
        spectrum.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    rows[-1, 0].set_xlabel("Time (s)")
    rows[-1, 1].set_xlabel("Frequency (Hz)")
    return figure


def markers_plot(markers: Markers) -> Figure:
    body = markers.body
    unit = words(markers.body.units)
    figure, (place, apart) = _panels(f"Pelvis ({unit})", f"Ankles apart ({unit})")
    _trace(place, body.joint("pelvis")[:, 0], body.fps, colour(0))
    distance = np.abs(body.joint("left_ankle") - body.joint("right_ankle"))[:, 0]
    _trace(apart, distance, body.fps, colour(0), step=markers.steps_s)
    for number, span in enumerate(markers.spans, 1):
        _shade(place, span.start / body.fps, span.stop / body.fps, f"pass {number}")
    for start, end in markers.stops or ():
        _shade(apart, start, end, "stop", colour(3))
    return figure


def tug_plot(tug: Tug) -> Figure:
    figure, panels = _panels(
        "Heading (degrees)", "Tilt from upright (degrees)", *(["Leg swing (degrees/s)"] if tug.legs else [])
    )
    hz = next(iter(tug.sensors.values())).rate_hz
    _trace(panels[0], body_heading(tug.sensors), hz, colour(0))
    central = [site for site in tug.sensors if site.endswith(("chest", "waist", "thigh", "unknown"))] or list(
        tug.sensors
    )
    for index, site in enumerate(central):
        _trace(panels[1], tug.sensors[site].tilt_deg(tug.sensors[site].upright), hz, colour(index), words(site))
    panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    for side, leg in tug.legs.items():
        events = {"heel_strike": leg.heel_strikes / hz, "toe_off": leg.toe_offs / hz}
        _trace(panels[2], leg.rate_deg_s, hz, SIDE_COLOURS[side or None], side, **events)
    for phase in tug.phases:
        for axes in panels:
            _shade(
                axes,
                phase.start_s,
                phase.end_s,
                words(phase.phase) if axes is panels[0] else "",
                _PHASE_COLOURS[phase.phase],
            )
    return figure
