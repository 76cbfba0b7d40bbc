"""BVH animations, as the positions of their joints."""

import logging
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.io.files import file_errors, read_text
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import normalise_name

log = logging.getLogger(__name__)

# A BVH joint is mostly named after the bone that starts at it. The first name that a file has is taken.
# In a rig that names the ankle and the wrist too, as SMPL does, the foot is the toes and the hand the knuckles.
_BVH_BONES = {
    "hip": ("upperleg", "upleg", "thigh", "hip"),
    "knee": ("lowerleg", "leg", "shin", "knee"),
    "ankle": ("ankle", "foot"),
    "big_toe": ("toes", "toebase", "toe", "foot"),
    "shoulder": ("upperarm", "arm", "uparm", "shoulder"),
    "elbow": ("lowerarm", "forearm", "lowarm", "elbow"),
    "wrist": ("wrist", "hand"),
}
MAX_BVH_JOINTS = 1000
_FRAME_TIME_ROUNDING = 2e-4  # relative; a frame time of 0.0333333 means 30 frames per second


@dataclass
class _BvhJoint:
    name: str
    parent: int | None
    offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    channels: list[str] = field(default_factory=list)


def read_bvh(path: Path, units: str = "unknown") -> PoseSequence:
    """Read joint positions, in the file's own units and axes.

    Limb joints get pdnet's names, and the others keep the file's. All rows are read, even if `Frames:` disagrees.
    """
    body, notes = _parse_bvh(path, units)
    for note in notes:
        log.warning("%s: %s", path, note)
    return body


def read_bvh_detections(path: Path) -> Detections:
    """Like `read_bvh`, but any warnings are returned as notes instead of being logged."""
    body, notes = _parse_bvh(path, "unknown")
    with file_errors(path):
        return replace(Detections.of(body), notes=notes)


def _parse_bvh(path: Path, units: str) -> tuple[PoseSequence, tuple[str, ...]]:
    text = read_text(path).replace("\r", "\n")
    with file_errors(path):
        match = re.search(r"^\s*MOTION\s+Frames:\s*(\d+)\s+Frame Time:\s*(\S+)", text, re.IGNORECASE | re.MULTILINE)
        if match is None:
            raise PdnetError("expected MOTION, Frames: and Frame Time: after the BVH hierarchy")
        try:
            joints = _parse_hierarchy(text[: match.start()])
            motion = text[match.end() :].replace(",", ".")
            values = np.array(motion.split(), float)
            fps = 1 / float(match[2].replace(",", "."))
        except (ValueError, IndexError, ZeroDivisionError) as error:
            raise PdnetError(f"the BVH file is damaged ({error})") from None
        frames = int(match[1])
        width = sum(len(joint.channels) for joint in joints)
        notes: tuple[str, ...] = ()
        if not len(values) or len(values) != frames * width:
            # Only rows of the right length show that it is the count that is wrong, and not the hierarchy.
            lengths = [length for line in motion.splitlines() if (length := len(line.split()))]
            whole = len(lengths) - (bool(lengths) and lengths[-1] < width)
            if set(lengths[:whole]) != {width}:
                raise PdnetError(f"it declares {frames} frames of {width} channels, and holds {len(values)} numbers")
            cut = ", and an incomplete row that is left out" if whole < len(lengths) else ""
            notes = (f"it declares {frames} frames and holds {whole}, which are read{cut}",)
            frames = whole
            values = values[: whole * width]
        if not np.isfinite(values).all():
            raise PdnetError("it holds channel values that are not numbers")
        fps = round(fps) if abs(fps - round(fps)) < _FRAME_TIME_ROUNDING * fps else fps
        return PoseSequence(
            _forward_kinematics(joints, values.reshape(frames, width)), _bvh_joint_names(joints), fps, units
        ), notes


def _parse_hierarchy(text: str) -> list[_BvhJoint]:
    joints: list[_BvhJoint] = []
    open_joints: list[_BvhJoint | None] = []
    pending = None
    for line in re.sub("([{}])", r"\n\1\n", text).splitlines():
        word, *rest = line.split() or [""]
        word = word.upper()
        if word in ("ROOT", "JOINT"):
            parent = next((i for i, joint in enumerate(joints) if open_joints and joint is open_joints[-1]), None)
            joints.append(pending := _BvhJoint(" ".join(rest), parent))
            if len(joints) > MAX_BVH_JOINTS:
                raise PdnetError(f"it has more joints than the limit of {MAX_BVH_JOINTS}")
        elif word == "{":
            open_joints.append(pending)
            pending = None
        elif word == "}":
            open_joints.pop()
        elif word == "OFFSET" and (current := open_joints[-1]):
            x, y, z = (float(value.replace(",", ".")) for value in rest)
            current.offset = [x, y, z]
        elif word == "CHANNELS" and (current := open_joints[-1]):
            current.channels = [channel.lower() for channel in rest[1:]]
            if not all(re.fullmatch("[xyz](position|rotation)", channel) for channel in current.channels):
                raise ValueError(f"unknown channels in {line.strip()!r}")
    if open_joints or not joints:
        raise ValueError("its hierarchy is incomplete")
    return joints


def _forward_kinematics(joints: list[_BvhJoint], values: np.ndarray) -> np.ndarray:
    """Joint positions [frame, joint, 3]. A position channel replaces the offset, and rotations apply as listed."""
    columns = iter(values.T)
    positions: list[np.ndarray] = []
    rotations: list[np.ndarray] = []
    for joint in joints:
        offset = np.tile(joint.offset, (len(values), 1))
        axes = ""
        angles = []
        for channel in joint.channels:
            if channel.endswith("position"):
                offset[:, "xyz".index(channel[0])] = next(columns)
            else:
                axes += channel[0].upper()
                angles.append(next(columns))
        rotation = np.eye(3)[None]
        if axes:
            rotation = scipy.spatial.transform.Rotation.from_euler(
                axes, np.stack(angles, axis=1), degrees=True
            ).as_matrix()
        if joint.parent is not None:
            offset = positions[joint.parent] + (rotations[joint.parent] @ offset[..., None])[..., 0]
            rotation = rotations[joint.parent] @ rotation
        positions.append(offset)
        rotations.append(rotation)
    return np.stack(positions, axis=1)


def _bvh_joint_names(joints: list[_BvhJoint]) -> list[str]:
    names = [joint.name for joint in joints]
    keys = [normalise_name(name.rpartition(":")[2]) for name in names]
    for side in ("left", "right"):
        for part, bones in _BVH_BONES.items():
            spellings = [key for b in bones for s in (side, side[0]) for key in (s + b, b + s)]
            if found := [keys.index(key) for key in spellings if key in keys]:
                names[found[0]] = f"{side}_{part}"
                keys[found[0]] = ""
    return names
