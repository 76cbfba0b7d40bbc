"""Human3.6M in VideoPose3D's files: a recording per action and camera."""

import logging
import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pdnet.datasets.cohort import Recording, require_found
from pdnet.datasets.simulator.motion import MotionCohort
from pdnet.errors import PdnetError, listed
from pdnet.io.files import FileError, file_digest, find_files
from pdnet.io.pickles import read_pickled_entry
from pdnet.io.pose_json import read_json
from pdnet.pose.camera import Camera, fit_camera
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence, get_layout
from pdnet.skeleton.anatomy import limb, side_of
from pdnet.transforms.tracks import FilmedPose

log = logging.getLogger(__name__)

FPS = 50.0
# Each camera's image size in pixels, by its serial number.
CAMERAS = {"54138969": (1000, 1002), "55011271": (1000, 1000), "58860488": (1000, 1000), "60457274": (1000, 1002)}
_KEPT_JOINTS = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]  # 17 of the files' 32
_CAMERA_FIT_STRIDE_FRAMES = 5
_H36M = get_layout("h36m17").joints
# Each order in which VideoPose3D stores 2D keypoints. MPII's eighth is the chest, or the spine once fine-tuned.
_ORDERS = {
    "h36m": _H36M,
    "coco": get_layout("coco17").joints,
    "mpii": (
        *limb("right", "ankle", "knee", "hip"),
        *limb("left", "hip", "knee", "ankle"),
        *("pelvis", "chest", "neck", "head_top"),
        *limb("right", "wrist", "elbow", "shoulder"),
        *limb("left", "shoulder", "elbow", "wrist"),
    ),
}


def _order_of(path: Path, count: int) -> str:
    """The order of the file's `count` joints, by its metadata or else its name."""
    stated: Any = None
    with suppress(FileError):  # files that other projects made for VideoPose3D may have none
        stated = read_pickled_entry(path, "metadata")
    stated = stated if isinstance(stated, dict) else {}
    fitting = [name for name, joints in _ORDERS.items() if len(joints) == count]
    if "keypoints_symmetry" in stated:  # the ground truth and Stacked Hourglass have no layout_name
        with suppress(TypeError):
            sides = [set(side) for side in stated["keypoints_symmetry"]]
            for name in fitting:
                if {index for index, joint in enumerate(_ORDERS[name]) if side_of(joint) == "left"} in sides:
                    return name
    elif "layout_name" in stated:
        if named := [name for name in fitting if name in str(stated["layout_name"]).lower()]:
            return named[0]
    elif fitting:
        return [fitting[0], *re.findall("|".join(fitting), path.stem.lower())][-1]
    raise FileError(path, f"its {count} joints are in none of the orders {listed(_ORDERS)}; its metadata is {stated}")


def _as_h36m(pose: PoseSequence) -> PoseSequence:
    """A lifter needs each of its 17 joints as an input. COCO lacks the top of the head, which is put above the ears."""
    result = pose.select(_H36M, allow_missing=True)
    if pose.has("head_top"):
        return result
    ears = (pose.joint("left_ear") + pose.joint("right_ear")) / 2
    points = result.keypoints.copy()
    points[:, _H36M.index("head_top")] = ears + (ears - pose.joint("neck")) / 2
    return PoseSequence(points, _H36M, FPS, "px")


@settings
@defaults_from("data/h36m", "data")
class Human36M(MotionCohort):
    """`calibration` is a JSON file of the cameras; without it they are fitted to the 2D and 3D keypoints."""

    name: ClassVar[str] = "h36m"
    credit: ClassVar[str] = "Human3.6M (Ionescu et al. 2014), under its own licence"

    root: Path
    detections: str = FROM_CONF
    calibration: Path | None = FROM_CONF

    def _file(self, name: str) -> Path:
        return require_found(self.root, find_files(self.root, name), f"VideoPose3D's {name}")[0]

    @cached_property
    def _world(self) -> dict[str, dict[str, Any]]:
        return read_pickled_entry(self._file("data_3d_h36m.npz"), "positions_3d")

    @cached_property
    def _images(self) -> dict[str, dict[str, Any]]:
        return read_pickled_entry(self._images_file, "positions_2d")

    @property
    def _images_file(self) -> Path:
        return self._file(f"data_2d_h36m_{self.detections}.npz")

    @cached_property
    def _image_joints(self) -> tuple[str, ...]:
        try:
            count = next(np.shape(views[0])[1] for actions in self._images.values() for views in actions.values())
        except (StopIteration, AttributeError, LookupError, TypeError, ValueError):
            raise FileError(self._images_file, "expected each action's keypoints from four cameras") from None
        order = _order_of(self._images_file, count)
        if absent := [joint for joint in _H36M if joint not in _ORDERS[order]]:
            log.warning("%s is in %s order, so its %s are estimated", self._images_file, order.upper(), listed(absent))
        return _ORDERS[order]

    def clips(self) -> list[Recording]:
        return [
            Recording(f"{subject}_{action}_{camera}", subject, conditions={"action": action, "camera": camera})
            for subject, actions in self._world.items()
            for action in actions
            for camera in CAMERAS
        ]

    def fingerprint(self, recordings: list[Recording]) -> str:
        files = [self._file("data_3d_h36m.npz"), self._images_file, self.calibration]
        return super().fingerprint([*recordings, *(Recording(file_digest(path), "") for path in files if path)])

    def film(self, clip: Recording) -> FilmedPose:
        points, pixels = self._arrays(clip.subject, clip.conditions["action"], clip.conditions["camera"])
        camera = self._cameras[clip.subject, clip.conditions["camera"]]
        local, world = (PoseSequence(values, _H36M, FPS, "m") for values in (camera.to_camera(points), points))
        pose = _as_h36m(PoseSequence(pixels, self._image_joints, FPS, "px"))
        return FilmedPose(pose, camera.size_px, camera.focal_px, local, world)

    def _arrays(self, subject: str, action: str, camera: str) -> tuple[np.ndarray, np.ndarray]:
        try:
            points = np.asarray(self._world[subject][action], dtype=float)[:, _KEPT_JOINTS]
            pixels = np.asarray(self._images[subject][action][list(CAMERAS).index(camera)], dtype=float)
        except (KeyError, IndexError, ValueError, TypeError):
            raise PdnetError(f"{subject} {action} needs 32 joints in 3D and four cameras in 2D") from None
        count = len(self._image_joints)
        if pixels.shape[1:] not in ((count, 2), (count, 3)) or len(pixels) < len(points):
            raise PdnetError(f"expected {len(points)} or more frames of {count} × 2 pixels, found {pixels.shape}")
        return points, pixels[: len(points), :, :2]  # a third number is the detector's score, on a scale of its own

    @cached_property
    def _cameras(self) -> dict[tuple[str, str], Camera]:
        if self.calibration is None:
            log.warning("No data.calibration: fitting each camera to its keypoints, without lens distortion")
        make = self._fitted_camera if self.calibration is None else self._calibrated_camera
        return {(subject, camera): make(subject, camera) for subject in self._world for camera in CAMERAS}

    def _fitted_camera(self, subject: str, camera: str) -> Camera:
        actions = [action for action in self._world[subject] if action in self._images.get(subject, ())]
        if not actions:
            raise PdnetError(f"{subject} has no 2D keypoints")
        shared = [joint for joint in _H36M if joint in self._image_joints]
        in_3d, in_2d = ([joints.index(joint) for joint in shared] for joints in (_H36M, self._image_joints))
        arrays = (self._arrays(subject, action, camera) for action in actions)
        frames = slice(None, None, _CAMERA_FIT_STRIDE_FRAMES)
        pairs = [np.dstack([points[frames, in_3d], pixels[frames, in_2d]]) for points, pixels in arrays]
        rows = np.concatenate(pairs).reshape(-1, 5)
        rows = rows[np.isfinite(rows).all(axis=1)]
        return fit_camera(rows[:, :3], rows[:, 3:], CAMERAS[camera])

    def _calibrated_camera(self, subject: str, camera: str) -> Camera:
        assert self.calibration is not None
        try:
            content = read_json(self.calibration)
            extrinsics = content["extrinsics"][subject][camera]
            intrinsics = content["intrinsics"][camera]
            rotation = np.reshape(extrinsics["R"], (3, 3))
            shift_m = np.ravel(extrinsics["t"]) / 1000
            return Camera(rotation, -rotation.T @ shift_m, intrinsics["calibration_matrix"][0][0], CAMERAS[camera])
        except (KeyError, ValueError, TypeError, IndexError):
            raise FileError(self.calibration, f"no extrinsics and intrinsics for {subject}, camera {camera}") from None
