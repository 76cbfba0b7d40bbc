"""The JSON of OpenPose, AlphaPose, MMPose and Azure Kinect."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections, from_zero, stack_people
from pdnet.io.files import FileError, file_errors, find_files, read_text
from pdnet.io.stamps import Stamps
from pdnet.skeleton.anatomy import HAND, SIDES, limb

_MIN_MMPOSE_SCORE = 0.3  # MMPose's own threshold for drawing a keypoint


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise FileError(path, f"it is not valid JSON ({error})") from None


@contextmanager
def _format_errors(path: Path, tool: str) -> Iterator[None]:
    with file_errors(path):
        try:
            yield
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise PdnetError(f"it does not have the shape of {tool}'s output ({cause})") from None


def _last_number(name: object) -> float:
    if isinstance(name, int | float):
        return name
    numbers = re.findall(r"\d+", re.sub(r"\.[A-Za-z]\w*$", "", str(name)))
    if not numbers:
        raise PdnetError(f"{name} has no frame number")
    return int(numbers[-1])


def json_reader(path: Path) -> tuple[str, Callable[[], Detections]]:
    """The tool that wrote a JSON file, and a function that reads its keypoints."""
    content = read_json(path)
    first = content[0] if isinstance(content, list) and content else content
    keys = set(first) if isinstance(first, dict) else set()
    if content == []:
        raise FileError(path, "nobody is detected in any frame")
    if "people" in keys:
        raise FileError(path, "it is one frame of OpenPose's output; give the folder that holds all the frames")
    if "image_id" in keys:
        tool, reader = "AlphaPose", _read_alphapose
    elif keys & {"instances", "instance_info"}:
        tool, reader = "MMPose", _read_mmpose
    elif "k4abt_sdk_version" in keys or {"joint_names", "bone_list", "frames"} <= keys:
        tool, reader = "Azure Kinect", _read_azure_kinect
    else:
        raise FileError(path, "it is not the JSON of OpenPose, AlphaPose, MMPose or Azure Kinect")

    def read() -> Detections:
        with _format_errors(path, tool):
            return reader(content)

    return tool, read


def _read_alphapose(content: Any) -> Detections:
    values = stack_people([np.reshape(np.array(entry["keypoints"], float), (-1, 3)) for entry in content])
    numbers = [_last_number(entry["image_id"]) for entry in content]
    return Detections(*from_zero(numbers), values, "xyc", first_frame=int(min(numbers)))


def _read_azure_kinect(content: Any) -> Detections:
    """What the Body Tracking SDK's offline_processor writes: millimetres from the camera, and the device's clock."""
    frames = content["frames"]
    joints = tuple(map(str, content["joint_names"]))
    stamps = Stamps(
        lines=np.arange(len(frames)) + 1,
        count=np.arange(len(frames)),
        ticks=np.array([frame["timestamp_usec"] for frame in frames], float),
        clock="timestamp_usec",
        tick_s=1e-6,
        content=np.array([hash(str(frame["bodies"])) for frame in frames]),
        place="frame",
    )
    bodies = [(number, body) for number, frame in enumerate(frames) for body in frame["bodies"]]
    values = stack_people([np.array(body["joint_positions"], float) for _, body in bodies])
    if bodies and values.shape[1:] != (len(joints), 3):
        raise PdnetError(f"expected x, y and z for each of its {len(joints)} joint_names, found {values.shape[1:]}")
    return Detections(
        np.array([number for number, _ in bodies]),
        len(frames),
        values,
        "xyz",
        joints,
        stamps=stamps,
        units="mm",
        identity=np.array([str(body["body_id"]) for _, body in bodies]),
    )


def _is_whole_picture(person: dict[str, Any]) -> bool:
    """MMPose's demos give every box full marks, but a detector's box does not end on whole pixels."""
    box = np.array(person.get("bbox", [1]), float).ravel()
    return float(person.get("bbox_score", 0)) == 1 and not box[:2].any() and not (box % 1).any()


def _real_people(values: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which rows to keep, and notes. MMPose poses the whole picture if it has no detector, or if that finds nobody."""
    if not whole.any():
        return ~whole, ()
    if not whole.all():
        return ~whole, (f"MMPose's detector found nobody in {whole.sum()} frames, so its guesses there are left out",)
    kept = np.nan_to_num(values[..., -1]).mean(axis=1) >= _MIN_MMPOSE_SCORE
    cause = "MMPose posed the whole picture in every frame, as it does without a detector or when that finds nobody"
    if not kept.any():
        raise PdnetError(
            f"nobody is detected in any frame: {cause}, and no frame's mean score reaches {_MIN_MMPOSE_SCORE}"
        )
    return kept, (
        f"{cause}; the {kept.sum()} of {len(kept)} frames with a mean score of {_MIN_MMPOSE_SCORE} or more are used",
    )


def _read_mmpose(content: Any) -> Detections:
    meta, frames = (
        (content.get("meta_info", {}), content["instance_info"]) if isinstance(content, dict) else ({}, content)
    )
    ids = [entry["frame_id"] for entry in frames]
    numbers, count = from_zero(ids)
    seen = []
    rows = []
    whole = []
    for number, entry in zip(numbers, frames, strict=True):
        for person in entry["instances"]:
            whole.append(_is_whole_picture(person))
            seen.append(number)
            rows.append(np.column_stack([person["keypoints"], person["keypoint_scores"]]).astype(float))
    values = stack_people(rows)
    named = meta.get("keypoint_id2name")
    joints = tuple(str(named[str(index)]) for index in range(len(named))) if named else None
    if values.shape[1:2] in ((133,), (136,)):
        joints = None  # COCO-WholeBody or Halpe, whose faces and hands MMPose spells otherwise
    kept, notes = _real_people(values, np.array(whole, bool))
    channels = "xyzc" if values.shape[2:] == (4,) else "xyc"
    return Detections(
        np.array(seen)[kept], count, values[kept], channels, joints, notes=notes, first_frame=int(min(ids))
    )


def openpose_frames(folder: Path) -> list[Path]:
    """The folder's own frame files, or none if it does not hold OpenPose's output."""
    files = find_files(folder, r".*\d.*\.json", deep=False)
    for path in files[:3]:
        with file_errors(path), path.open("rb") as file:
            if b'"people"' in file.read(2000).replace(b"\0", b""):
                return files
    return []


def read_openpose(folder: Path) -> Detections:
    files = openpose_frames(folder)
    if not files:
        raise FileError(folder, "it is a folder without OpenPose's JSON frames")
    named = [_last_number(path.name) for path in files]
    numbers, count = from_zero(named)
    if len(set(numbers)) < len(files):
        raise FileError(folder, "frame numbers repeat, so it holds more than one recording; give each its own folder")
    seen = []
    parts = []
    keys = ("pose_keypoints", *(f"hand_{side}_keypoints" for side in SIDES))
    for number, path in zip(numbers, files, strict=True):
        with _format_errors(path, "OpenPose"):
            try:
                people = read_json(path)["people"]
            except FileError as error:
                raise FileError(folder, f"{path.name}: {error.reason}") from None
            for person in people:
                # OpenPose added `_2d` to these keys when it gained 3D output.
                lists = [person.get(f"{key}_2d", person.get(key)) for key in keys]
                if lists[0] is None:
                    raise PdnetError("a person in it has no pose_keypoints_2d")
                if lists[0]:
                    seen.append(number)
                    parts.append([np.reshape(np.array(each or [], float), (-1, 3)) for each in lists])
    with _format_errors(folder, "OpenPose"):
        hands = any(len(hand) for part in parts for hand in part[1:])
        absent = np.zeros((len(HAND) if hands else 0, 3))
        values = stack_people(
            [np.concatenate([body, *(h if len(h) else absent for h in rest)]) for body, *rest in parts]
        )
        more = tuple(joint for side in SIDES for joint in limb(side, "hand_root", *HAND[1:])) if hands else ()
        return Detections(np.array(seen), count, values, "xyc", more_joints=more, first_frame=int(min(named)))
