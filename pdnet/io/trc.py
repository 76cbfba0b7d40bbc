"""TRC marker files, as OpenSim and Motion Analysis write them."""

from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.cells import Row, is_number
from pdnet.io.detections import Detections, from_zero
from pdnet.io.files import FileError, file_errors, write_text
from pdnet.io.mocap import distinct_markers, without_fake_depth
from pdnet.io.rows import read_rows
from pdnet.io.tables import numbers_of
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import normalise_name


def read_trc(path: Path) -> Detections:
    """Read a TRC marker file. All rows are read, even if NumFrames disagrees."""
    rows = read_rows(path)
    starts = [normalise_name(row.cells[0]) for row in rows[:50]]
    if "datarate" not in starts or "frame" not in starts:
        raise FileError(path, "expected the TRC rows that start with DataRate and Frame#")
    header_row = starts.index("datarate")
    top = starts.index("frame")
    header = _header(rows[header_row : header_row + 2])
    labels = [name for name in rows[top].cells[1:] if name and normalise_name(name) != "time"]
    body = [row for row in rows[top + 1 :] if row.cells[0] and normalise_name(row.cells[0]) != "frame"]
    with file_errors(path):
        if not labels or is_number(header.get("units", "")):
            raise PdnetError("expected marker names and Units in the TRC header")
        rate = numbers_of([Row(rows[header_row + 1].line, [header["datarate"]])], 1).item()
        values = numbers_of(body, 2 + 3 * len(labels))
        frame, count = from_zero(values[:, 0])
        points, names, repeats = distinct_markers(values[:, 2:].reshape(len(body), -1, 3), labels)
        points = without_fake_depth(points, " ".join([path.name, *rows[0].cells]))
        units = header["units"].lower()
        stated = header.get("numframes", "")
        wrong = stated.isdecimal() and stated.lstrip("0") != str(len(body))
        notes = (f"it declares {stated} frames and holds {len(body)}, which are read",) if wrong else ()
        return Detections(frame, count, points, "xyz", names, fps=rate, units=units, notes=notes + repeats)


def _header(rows: list[Row]) -> dict[str, str]:
    """The values in the second row, by the keys in the first.

    An empty cell is mostly a doubled tab. It is a blank value if the unit would otherwise be a number.
    """
    keys = [normalise_name(cell) for cell in rows[0].cells]
    values = [cell for row in rows[1:] for cell in row.cells]
    packed = dict(zip(filter(None, keys), filter(None, values), strict=False))
    return dict(zip(keys, values, strict=False)) if is_number(packed.get("units", "")) else packed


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
