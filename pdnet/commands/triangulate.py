"""Make 3D keypoints from the files of several cameras."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.inputs import declared_in, estimator_in, outputs_of
from pdnet.datasets.reading import detect, find_recordings, is_video
from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import file_errors
from pdnet.io.npz import write_keypoints
from pdnet.io.results import write_csv
from pdnet.measures.signals import statistic
from pdnet.pose.backends import MediaPipe
from pdnet.pose.camera import CalibratedCamera, read_calibration
from pdnet.pose.triangulation import Triangulation, image_size_warnings, triangulate, unused_camera_warnings
from pdnet.pose.video import Estimator, read_frames
from pdnet.settings import from_config, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.transforms.assemble import resolve_detections
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)


@settings
class TriangulateOptions:
    input: Path
    calibration: Path
    output: Path


@dataclass(frozen=True)
class CheckedBody:
    """`by_camera` has the columns check, of and value. `people` is how many were found; `notes` were logged."""

    body: PoseSequence
    by_camera: pd.DataFrame
    bone_variation: float
    people: int
    notes: tuple[str, ...] = ()


def triangulate_files(config: dict[str, Any]) -> CheckedBody:
    options = from_config(Triangulation, config)
    files = from_config(TriangulateOptions, config)
    cameras = read_calibration(files.calibration)
    output = files.output
    if output.suffix.lower() != ".npz":
        raise PdnetError(f"output {output} must end in .npz")
    paths = _views(files.input, output, [camera.name for camera in cameras])
    quality = output.with_suffix(".quality.csv")
    outputs = outputs_of("triangulate", config, [*paths, files.calibration])
    outputs.check(output, quality)
    names = [f"{camera.name} ({path.name})" for camera, path in zip(cameras, paths, strict=True)]
    declared = declared_in(config)
    estimator = estimator_in(config)
    found = []
    notes = []
    said: dict[str, list[str]] = {}
    for index, path in enumerate(paths):
        with file_errors(path):
            cameras[index], scene = _read_view(path, cameras[index], declared, estimator)
            found.append(scene)
            if scene.channels != "xyc" or scene.joints != found[0].joints:
                raise PdnetError(f"expected 2D keypoints with the joints of {paths[0].name}")
        for note in scene.notes:
            said.setdefault(note, []).append(path.name)
    notes += [f"{listed(where)}: {note}" for note, where in said.items()]
    if estimator != MediaPipe() and not any(map(is_video, paths)):
        notes.append("backend= is not used, since every camera has a keypoint file")
    with file_errors(files.input):
        found = _on_one_clock(found)
        doubts = image_size_warnings(cameras, found, names)
        try:
            result = triangulate(cameras, found, options, config["units"] or "m")
        except PdnetError as error:
            raise PdnetError("; ".join([str(error), *doubts])) from None
        if declared.layout and result.body.layout != get_layout(declared.layout) and not found[0].more_joints:
            body = result.body.to_layout(declared.layout)
        else:
            body = result.body
    notes += [*result.notes, *unused_camera_warnings(names, result), *doubts]
    for note in notes:
        log.warning("%s: %s", files.input, note)

    rows = []
    for name, errors, rejected in zip(names, result.errors_px, result.rejected, strict=True):
        rows.append(("median_reprojection_error_px", name, statistic(errors.ravel(), "median")))
        rows.append(("share_of_keypoints_used", name, np.isfinite(errors).mean()))
        rows.append(("share_of_keypoints_rejected", name, rejected.mean()))
    bones = result.bone_variation()
    columns = ["check", "of", "value"]
    by_bone = [("bone_length_sd_over_mean", name, value) for name, value in bones.items()]
    with outputs.into(output.parent) as draft:
        write_keypoints(draft / output.name, body)
        write_csv(draft / quality.name, pd.DataFrame(rows + by_bone, columns=columns))
    variation = statistic(list(bones.values()), "median")
    return CheckedBody(body, pd.DataFrame(rows, columns=columns), variation, result.people, tuple(notes))


def _read_view(
    path: Path, camera: CalibratedCamera, declared: ReadOptions, estimator: Estimator
) -> tuple[CalibratedCamera, Detections]:
    """A camera's keypoints in pixels, and its calibration for the picture that they were found in."""
    size = declared.size_px
    notes = []
    if is_video(path) and (first := next(read_frames(path), None)):
        size = (first[1].shape[1], first[1].shape[0])
        if declared.size_px not in (None, size):
            notes.append(f"the video's own size of {size[0]} × {size[1]} is used, not size_px=")
    fitted = camera.for_picture(size) if size else camera
    if size and fitted is not camera:
        notes.append(f"the calibration is rescaled to the picture size of {size[0]} × {size[1]}")
    if size is None and camera.size_px:  # for keypoints that are shares of the picture
        size = (round(camera.size_px[0]), round(camera.size_px[1]))
    found = detect(path, declared.clip, estimator, layout=declared.layout)
    # `units` describes the calibration, not these files.
    scene = resolve_detections(found, replace(declared, units=None, size_px=size, needs_size=True))
    return fitted, replace(scene, notes=(*scene.notes, *notes))


def _views(root: Path, output: Path, names: list[str]) -> list[Path]:
    """A recording per camera, matched on the last number in their names, or else in order of name."""

    def number(name: str) -> int | None:
        return int(digits[-1]) if (digits := re.findall(r"\d+", name)) else None

    paths = [found.path for found in find_recordings(root)]
    paths = [p for p in paths if p.suffix.lower() not in (".trc", ".bvh") and not p.name.startswith(f"{output.stem}.")]
    paths = [path for path in paths if not is_video(path)] or paths
    if len(paths) != len(names):
        raise PdnetError(f"the calibration has {len(names)} cameras, and {root} holds {listed(p.name for p in paths)}")
    numbered = {number(path.name if path.is_dir() else path.stem): path for path in paths}
    if len(numbered) == len(paths) and set(numbered) == set(map(number, names)):
        return [numbered[number(name)] for name in names]
    return sorted(paths, key=lambda path: (number(path.stem) or 0, path))


def _on_one_clock(found: list[Detections]) -> list[Detections]:
    rates = [scene.fps or (scene.frames - 1) / float(np.ptp(scene.times_s)) for scene in found]  # type: ignore[arg-type]
    if max(rates) > 1.002 * min(rates):
        raise PdnetError(f"the cameras must share one frame rate, and have {listed(f'{rate:g}' for rate in rates)}")
    shifts = [scene.first_frame - min(other.first_frame for other in found) for scene in found]
    return [
        replace(scene, frame=scene.frame + shift, frames=scene.frames + shift, fps=rates[0], times_s=None)
        for scene, shift in zip(found, shifts, strict=True)
    ]
