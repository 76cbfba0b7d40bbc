"""Say in a few lines what is understood of one recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.commands.inputs import declared_in, estimator_in
from pdnet.datasets.folder import manifest_at
from pdnet.datasets.reading import detect, find_recordings, is_sensor_table, is_video, read_sensors
from pdnet.errors import listed
from pdnet.io.clock import FRAMES, describe_gaps, read_clock
from pdnet.io.detections import Detections
from pdnet.io.files import FileError, file_errors
from pdnet.io.formats import detect_format
from pdnet.io.imu import Imu
from pdnet.io.rows import read_rows
from pdnet.io.sensor_columns import Sensors
from pdnet.io.sensor_tables import has_axes
from pdnet.measures.signals import runs
from pdnet.pose.video import Estimator
from pdnet.settings import from_config
from pdnet.skeleton import PoseSequence
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import doubts_of
from pdnet.transforms.read_options import ReadOptions

Fact = tuple[str, str]  # what a line is about, and its text

_MOST_JOINTS = 40
_NEITHER = (
    "no headings name joints, as left_ankle_x does, or a sensor's axes, as acc_x does. Add them, or give layout= for "
    "keypoints without headings. `pdnet inspect data=feature_table data.root=FILE` shows a table of features"
)


def inspect_file(config: dict[str, Any]) -> Iterator[Fact]:
    """The format comes first, so that it is known even if the rest of the file is refused."""
    path = Path(str(config["input"]))
    declared = declared_in(config)
    sensors = from_config(Sensors, config)
    found = find_recordings(path, declared.clip)
    if found[0].path != path:
        raise FileError(path, f"it is a folder of recordings; give one of them, such as input={found[0].path}")
    if manifest := manifest_at(path, declared, sensors):
        yield "Format", f"a manifest of {len(manifest.table.rows)} recording(s)"
        yield "Note", "`pdnet inspect data=manifest data.manifest=FILE` shows its cohort"
    elif is_sensor_table(path, sensors, declared):
        if not (sensors.given() or has_axes(read_rows(path))):
            raise FileError(path, _NEITHER)
        yield "Format", "a sensor table"
        yield from _sensor_facts(read_sensors(path, sensors, declared, tremor=True))
    else:
        yield "Format", "a video" if is_video(path) else detect_format(path, declared.clip).name
        yield from _keypoint_facts(path, declared, estimator_in(config))
        if unused := sensors.given():
            yield "Note", f"not used, since it holds keypoints and no sensors: {listed(unused)}"


def _sensor_facts(imu: Imu) -> Iterator[Fact]:
    yield "Rate", f"{imu.fps:.5g} samples a second, from {imu.rate_source}; {imu.duration_s:.2f} s in all"
    for site, each in imu.columns.items():
        for axes in each:
            place = "" if site == "unknown" else f" at {site}"
            unit = f"{axes.unit}, as {'the file says' if axes.is_stated else 'given'}"
            yield "Channels", f"{axes.kind}{place}: {listed(axes.headings)}; in {unit}"
    yield "Gaps", describe_gaps(list(imu.gaps_s)) if imu.gaps_s else "none"
    yield from (("Note", note) for note in imu.notes)
    yield from (("Doubt", doubt) for doubt in imu.doubts)


def _keypoint_facts(path: Path, declared: ReadOptions, estimator: Estimator) -> Iterator[Fact]:
    found = detect(path, declared.clip, estimator, layout=declared.layout)
    with file_errors(path):
        bundle = assemble(found, declared)
    pose = bundle.pose
    source = _rate_source(found, declared)
    yield "Rate", f"{pose.fps:.5g} frames a second, from {source}; {len(pose)} frames, {pose.duration_s:.2f} s in all"
    advice = "; give units= for lengths and speeds" if pose.units == "unknown" else ""
    yield "Units", f"{pose.units}, in {pose.keypoints.shape[2]}D{advice}"
    yield "Joints", f"{len(pose.joints)}: {listed(pose.joints, _MOST_JOINTS)}"
    yield "Gaps", _gaps_of(pose)
    yield from (("Note", note) for note in bundle.notes)
    yield from (("Doubt", doubt.reason) for doubt in doubts_of(bundle))


def _rate_source(found: Detections, declared: ReadOptions) -> str:
    if declared.true_fps:
        return "true_fps="
    if found.stamps is not None:
        return read_clock(found.stamps, declared.fps, FRAMES).source
    return "fps=" if found.fps is None and found.times_s is None else "the file"


def _gaps_of(pose: PoseSequence) -> str:
    visible = pose.visible
    empty = [(start / pose.fps, stop / pose.fps) for start, stop in runs(visible.sum(axis=1) == 0)]
    parts = [f"nobody is seen in {describe_gaps(empty)}"] if empty else []
    if never := np.array(pose.joints)[~visible.any(axis=0)].tolist():
        parts.append(f"never seen: {listed(never)}")
    if pose.missing_share:
        parts.append(f"{pose.missing_share:.1%} of the keypoints are missing")
    return "; ".join(parts) or "none"
