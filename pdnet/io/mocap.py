"""Motion capture files: TRC, C3D and BVH."""

import logging
import re
import warnings
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections, check_span, from_zero
from pdnet.io.files import MIB, FileError, check_size, file_errors, read_text, write_text
from pdnet.io.tables import Row, normalise_name, numbers_of, read_rows
from pdnet.skeleton import PoseSequence

log = logging.getLogger(__name__)

MAX_C3D_BYTES = 512 * MIB
_C3D_ROUNDING = 1e-3  # relative
# A gait model stores its results among the markers, and lists them under these parameters of POINT.
_C3D_MODEL_OUTPUTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
_C3D_UNITS = {
    prefix + word: short
    for prefix, short in (("", "m"), ("centi", "cm"), ("milli", "mm"))
    for word in ("meter", "meters", "metre", "metres")
}

# A BVH joint is named after the bone that starts at it. The first name that a file has is taken.
_BVH_BONES = {
    "hip": ("upperleg", "upleg", "thigh", "hip"),
    "knee": ("lowerleg", "leg", "shin", "knee"),
    "ankle": ("foot", "ankle"),
    "big_toe": ("toes", "toebase", "toe"),
    "shoulder": ("upperarm", "arm", "uparm", "shoulder"),
    "elbow": ("lowerarm", "forearm", "lowarm", "elbow"),
    "wrist": ("hand", "wrist"),
}
MAX_BVH_JOINTS = 1000
_FRAME_TIME_ROUNDING = 2e-4  # relative; a frame time of 0.0333333 means 30 frames per second


def read_trc(path: Path) -> Detections:
    """Read a TRC marker file. All rows are read, even if NumFrames disagrees."""
    rows = read_rows(path)
    starts = [normalise_name(row.cells[0]) for row in rows[:50]]
    if "datarate" not in starts or "frame" not in starts:
        raise FileError(path, "expected the TRC rows that start with DataRate and Frame#")
    header_row = starts.index("datarate")
    top = starts.index("frame")
    header = dict(zip(map(normalise_name, rows[header_row].cells), rows[header_row + 1].cells, strict=False))
    names = [name for name in rows[top].cells[2:] if name]
    body = [row for row in rows[top + 1 :] if row.cells[0] and normalise_name(row.cells[0]) != "frame"]
    with file_errors(path):
        if not names or not header.get("units"):
            raise PdnetError("expected marker names and Units in the TRC header")
        rate = numbers_of([Row(rows[header_row + 1].line, [header["datarate"]])], 1).item()
        values = numbers_of(body, 2 + 3 * len(names))
        frame, count = from_zero(values[:, 0])
        points = _without_fake_depth(values[:, 2:].reshape(len(body), -1, 3), " ".join([path.name, *rows[0].cells]))
        units = header["units"].lower()
        stated = header.get("numframes", "")
        wrong = stated.isdecimal() and stated.lstrip("0") != str(len(body))
        notes = (f"it declares {stated} frames and holds {len(body)}, which are read",) if wrong else ()
        return Detections(frame, count, points, "xyz", tuple(names), fps=rate, units=units, notes=notes)


def _without_fake_depth(points: np.ndarray, title: str) -> np.ndarray:
    """Sports2D sees no depth, and gives each marker the fixed z of a standard body. That z becomes 0."""
    if "sports2d" in title.lower() and len(points) > 1:
        depth = points[..., 2]
        if not (np.fmax.reduce(depth) > np.fmin.reduce(depth)).any():
            return points * [1, 1, 0]
    return points


def write_trc(path: Path, sequence: PoseSequence) -> None:
    """2D keypoints get y up and z = 0."""
    points = sequence.keypoints
    count = len(sequence)
    if points.shape[2] == 2:
        points = np.dstack([points * [1, -1], 0 * points[..., 0]])
    names = ["_".join(name.split()).lstrip("=+-@") for name in sequence.joints]
    rate = f"{sequence.fps:.9g}"
    rows: list[list[object]] = [
        ["PathFileType", 4, "(X/Y/Z)", "pdnet.trc"],
        ["DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units", "OrigDataRate", "OrigDataStartFrame"],
        [rate, rate, count, len(names), "".join(sequence.units.split()).lstrip("=+-@"), rate, 1, count],
        ["Frame#", "Time", *(cell for name in names for cell in (name, "", ""))],
        ["", "", *(f"{axis}{number}" for number in range(1, len(names) + 1) for axis in "XYZ")],
        [],
    ]
    rows[1].append("OrigNumFrames")
    for index, frame in enumerate(points.reshape(count, -1)):
        rows.append([index + 1, f"{index / sequence.fps:.6f}", *("" if np.isnan(v) else f"{v:.8g}" for v in frame)])
    write_text(path, "".join("\t".join(map(str, row)) + "\n" for row in rows))


def read_c3d(path: Path) -> Detections:
    """Read a C3D file's markers. Force plates and other analog channels are left out."""
    check_size(path, MAX_C3D_BYTES)
    with file_errors(path), path.open("rb") as file, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # it warns of harmless things, such as a file without analog channels
        if file.read(2)[1:] != b"P":
            raise PdnetError("it is not a C3D file")
        try:
            return _c3d_markers(_c3d_reader(file, path.stat().st_size), path)
        except PdnetError:
            raise
        except Exception as error:  # the library's errors share no narrower base
            raise PdnetError(f"the C3D file is damaged ({str(error)[:200] or type(error).__name__})") from None


def _c3d_reader(file: BinaryIO, size: int) -> Any:
    import c3d

    class Reader(c3d.Reader):
        """Reads valid files that the library refuses or cuts short.

        A C3D file states its rates and scale twice, in its header and in its parameters. The library compares the two
        as exact floats, which fails at 59.94 Hz. It also counts frames in 16 bits.
        """

        @property
        def point_rate(self) -> float:
            return _matching(self.header.frame_rate, super().point_rate)

        @property
        def point_scale(self) -> float:
            # A negative scale says only that the numbers are floats.
            if self.header.scale_factor < 0 and super().point_scale < 0:
                return float(self.header.scale_factor)
            return _matching(self.header.scale_factor, super().point_scale)

        @property
        def analog_rate(self) -> float:
            return self.analog_per_frame * self.point_rate

        @property
        def analog_per_frame(self) -> int:
            return int(self.header.analog_per_frame)

        @property
        def last_frame(self) -> int:
            if (last := int(super().last_frame)) != 2**16 - 1:
                return last
            words = 4 * int(self.point_used) + int(self.header.analog_count)
            frames = (size - 512 * (int(self.header.data_block) - 1)) // (words * (4 if self.point_scale < 0 else 2))
            return max(last, int(self.first_frame) + frames - 1)

    return Reader(file)


def _matching(in_header: float, in_parameters: float) -> float:
    """The header's value, if the parameters give the same one apart from rounding."""
    if not np.isclose(in_header, in_parameters, rtol=_C3D_ROUNDING):
        raise ValueError("its header and its parameters give different rates or scales")
    return float(in_header)


def _c3d_strings(reader: Any, name: str) -> list[str]:
    parameter = reader.get(f"POINT:{name}")
    if parameter is None or not parameter.bytes:
        return []
    return [str(text).strip("\0 ") for text in np.ravel(parameter.string_array)]


def _c3d_markers(reader: Any, path: Path) -> Detections:
    used = int(reader.point_used)
    declared = int(reader.last_frame) - int(reader.first_frame) + 1
    if not used or declared < 1:
        raise PdnetError("it holds no markers")
    check_span(declared, used)
    labels = [label for part in ("", "2", "3", "4") for label in _c3d_strings(reader, f"LABELS{part}")][:used]
    results = {label for group in _C3D_MODEL_OUTPUTS for label in _c3d_strings(reader, group)}
    # Unlabelled points are reflections and stray markers.
    keep = [i for i, label in enumerate(labels) if label and label not in results and not label.startswith("*")]
    if not keep:
        raise PdnetError("none of its markers has a label")
    points = np.empty((declared, len(keep), 3), np.float32)
    count = 0
    for _, frame, _ in islice(reader.read_frames(copy=False), declared):
        points[count] = np.where(frame[keep, 3:4] < 0, np.nan, frame[keep, :3])
        count += 1
    if not count:
        raise PdnetError("it is cut short before its first frame")
    notes = (f"it declares {declared} frames and holds {count}, which are read",) if count < declared else ()
    names = [labels[index] for index in keep]
    names = [
        name if name not in names[:at] else f"{name} ({names[:at].count(name) + 1})" for at, name in enumerate(names)
    ]
    units = "".join(_c3d_strings(reader, "UNITS")[:1]).lower()
    return Detections(
        np.arange(count),
        count,
        _without_fake_depth(points[:count], path.name),
        "xyz",
        tuple(names),
        fps=float(f"{reader.point_rate:.6g}"),
        units=_C3D_UNITS.get(units, units) or "unknown",
        notes=notes,
    )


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
    return names
