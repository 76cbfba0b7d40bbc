"""A video with its keypoints drawn in."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from pdnet.plotting import SIDE_COLOURS
from pdnet.pose.video import write_video
from pdnet.skeleton import PoseSequence


def write_overlay(video: Path, pose: PoseSequence, output: Path) -> None:
    layout = pose.layout

    def paint(time_s: float, image: np.ndarray) -> np.ndarray:
        picture = Image.fromarray(image)
        points = pose.keypoints[min(round(time_s * pose.fps), len(pose) - 1)]
        pen = ImageDraw.Draw(picture)
        for edge in layout.edges:
            if not np.isnan(ends := points[list(edge)]).any():
                pen.line(ends.ravel().tolist(), SIDE_COLOURS[layout.sides[edge[1]]], max(2, max(image.shape) // 300))
        return np.asarray(picture)

    write_video(video, output, paint)
