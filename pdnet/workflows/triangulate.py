"""Make 3D keypoints from the files of several cameras."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.datasets.reading import detect, find_recordings, is_video
from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.io.files import naming
from pdnet.io.keypoints import write_keypoints
from pdnet.io.results import write_csv
from pdnet.measures.signals import statistic
from pdnet.pose.calibration import read_calibration
from pdnet.pose.triangulation import Triangulation, triangulate
from pdnet.preprocess.assemble import settle
from pdnet.settings import from_config
from pdnet.skeleton import PoseSequence
from pdnet.workflows.inputs import declared_in, estimator_in
from pdnet.workflows.options import TriangulateOptions


@dataclass(frozen=True)
class CheckedBody:
    """`by_camera` has the columns check, of and value. `people` is how many were found."""

    body: PoseSequence
    by_camera: pd.DataFrame
    bone_variation: float
    people: int


def triangulate_files(config: dict[str, Any]) -> CheckedBody:
    options, files = from_config(Triangulation, config), from_config(TriangulateOptions, config)
    cameras, output = read_calibration(files.calibration), files.output
    if output.suffix.lower() != ".npz":
        raise PdnetError(f"output {output} must end in .npz")
    paths = _views(files.input, output, [camera.name for camera in cameras])
    found = []
    for path in paths:
        with naming(path):
            found.append(settle(detect(path, None, estimator_in(config)), replace(declared_in(config), units="px")))
            if found[-1].channels != "xyc" or found[-1].joints != found[0].joints:
                raise PdnetError(f"expected 2D keypoints with the joints of {paths[0].name}")
    with naming(files.input):
        result = triangulate(cameras, _on_one_clock(found), options, config["units"] or "m")
    write_keypoints(output, result.body)

    rows = []
    for camera, path, errors, rejected in zip(cameras, paths, result.errors_px, result.rejected, strict=True):
        name = f"{camera.name} ({path.name})"
        rows.append(("median_reprojection_error_px", name, statistic(errors.ravel(), "median")))
        rows.append(("share_of_keypoints_used", name, np.isfinite(errors).mean()))
        rows.append(("share_of_keypoints_rejected", name, rejected.mean()))
    bones, columns = result.bone_variation(), ["check", "of", "value"]
    by_bone = [("bone_length_sd_over_mean", name, value) for name, value in bones.items()]
    write_csv(output.with_suffix(".quality.csv"), pd.DataFrame(rows + by_bone, columns=columns))
    variation = statistic(list(bones.values()), "median")
    return CheckedBody(result.body, pd.DataFrame(rows, columns=columns), variation, result.people)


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
