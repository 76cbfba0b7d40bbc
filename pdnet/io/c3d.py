"""The markers of a C3D file."""

import warnings
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections, check_span
from pdnet.io.files import MIB, check_size, file_errors
from pdnet.io.mocap import distinct_markers, without_fake_depth

MAX_C3D_BYTES = 512 * MIB
_C3D_ROUNDING = 1e-3  # relative
# A gait model stores its results among the markers, and lists them under these parameters of POINT.
_C3D_MODEL_OUTPUTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
_C3D_UNITS = {
    prefix + word: short
    for prefix, short in (("", "m"), ("centi", "cm"), ("milli", "mm"))
    for word in ("meter", "meters", "metre", "metres")
}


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
    markers, names, repeats = distinct_markers(points[:count], [labels[index] for index in keep])
    units = "".join(_c3d_strings(reader, "UNITS")[:1]).lower()
    return Detections(
        np.arange(count),
        count,
        without_fake_depth(markers, path.name),
        "xyz",
        names,
        fps=float(f"{reader.point_rate:.6g}"),
        units=_C3D_UNITS.get(units, units) or "unknown",
        notes=notes + repeats,
    )
