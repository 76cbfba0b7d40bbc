"""Read and write video frames, and run any pose estimator on them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from pdnet.errors import PdnetError, import_extra
from pdnet.io.detections import Detections
from pdnet.io.files import MIB, FileError, atomic_write, check_size, file_errors
from pdnet.settings import settings
from pdnet.skeleton import get_layout

SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".wmv")
MAX_VIDEO_BYTES = 16_384 * MIB
MAX_PIXELS = 8192 * 4320
# Playlists and the like would make FFmpeg open other files or addresses.
_OPTIONS = {"format_whitelist": "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf", "protocol_whitelist": "none"}

Detect = Callable[[np.ndarray, float], list[np.ndarray]]
Progress = Callable[[float], None]


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    av = import_extra("av", "video")
    check_size(path, MAX_VIDEO_BYTES)
    try:
        with path.open("rb") as file, av.open(file, "r", container_options=_OPTIONS) as container:
            if not container.streams.video:
                raise FileError(path, "it holds no video")
            stream = container.streams.video[0]
            if stream.width * stream.height > MAX_PIXELS:
                raise FileError(path, "its pictures are larger than the limit of 8192 × 4320")
            yield stream
    except av.FFmpegError as error:
        raise FileError(path, f"the video cannot be decoded ({error.strerror})") from None


def count_frames(path: Path) -> int | None:
    with _open(path) as stream:
        return stream.frames or None


def read_frames(path: Path) -> Iterator[tuple[float, np.ndarray]]:
    """Seconds, and RGB [height, width, 3] with square pixels, turned as the file's rotation tag says."""
    with _open(path) as stream:
        for index, frame in enumerate(stream.container.decode(stream)):
            time_s = frame.time if frame.time is not None else index / float(stream.guessed_rate)
            width = round(frame.width * (stream.sample_aspect_ratio or 1))
            image = frame.to_ndarray(format="rgb24", width=width, height=frame.height)
            yield time_s, np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)))


def write_video(source: Path, output: Path, paint: Callable[[float, np.ndarray], np.ndarray]) -> None:
    """An MP4 copy of `source`, each picture passed through `paint` with its seconds from the start."""
    av = import_extra("av", "video")
    with atomic_write(output) as temporary, av.open(str(temporary.absolute()), "w", format="mp4") as container:
        stream = None
        first = 0.0
        for time_s, image in read_frames(source):
            image = np.ascontiguousarray(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2])
            if stream is None:
                stream = container.add_stream("libx264", rate=1000, options={"preset": "veryfast"})
                first = time_s
                stream.height, stream.width = image.shape[:2]
            frame = av.VideoFrame.from_ndarray(paint(time_s - first, image), format="rgb24")
            frame.pts = round(1000 * (time_s - first))
            container.mux(stream.encode(frame))
        if stream is not None:
            container.mux(stream.encode())


@settings
class Estimator(ABC):
    """The `_target_` of a file in conf/backend."""

    @property
    @abstractmethod
    def layout_name(self) -> str: ...

    @abstractmethod
    def start(self) -> AbstractContextManager[Detect]:
        """A function for one video, from an RGB picture and its seconds to each body's [joint, (x, y, confidence)]."""


def extract(path: Path, estimator: Estimator, progress: Progress | None = None) -> Detections:
    times: list[float] = []
    seen = []
    bodies = []
    total = count_frames(path)
    joints = get_layout(estimator.layout_name).joints
    with estimator.start() as detect:
        for time_s, image in tqdm(read_frames(path), path.name, total, unit="frame", leave=False, disable=None):
            if times and time_s <= times[-1]:
                continue
            times.append(time_s)
            for body in detect(image, time_s - times[0]):
                if len(body) != len(joints):
                    raise PdnetError(f"the model gives {len(body)} joints, which is not {estimator.layout_name}")
                seen.append(len(times) - 1)
                bodies.append(body)
            if progress and total:
                progress(len(times) / total)
    with file_errors(path):
        values = np.array(bodies)
        clock = np.array(times)
        return Detections(np.array(seen), len(times), values, "xyc", joints, times_s=clock, may_switch=True)
