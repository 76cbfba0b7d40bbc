"""A video with its skeleton coloured by attribution."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from pdnet.explain.timelines import Timeline
from pdnet.pose.video import write_video
from pdnet.report.signed import time_scale
from pdnet.skeleton import Layout, PoseSequence
from pdnet.skeleton.anatomy import canonical_name, limb


def write_attribution_overlay(
    video: Path, pose: PoseSequence, line: Timeline, layout: Layout, captions: Sequence[str], output: Path
) -> None:
    """Each joint in the colour of its attribution at that moment, and grey where the model reads nothing."""
    scale = time_scale(line)
    nothing = np.full_like(line.values, np.nan)
    hands = {side: way for side, way in (("right", 1), ("left", -1)) if all(map(pose.has, limb(side, *layout.joints)))}
    drawn = [(limb(side, *layout.joints), line.by_direction.get(way, nothing)) for side, way in hands.items()]
    drawn = drawn or [(tuple(j if pose.has(j) else canonical_name(j) for j in layout.joints), line.values)]
    bodies = [(pose.select(names, allow_missing=True), scale.to_rgba(values, bytes=True)) for names, values in drawn]

    def paint(time_s: float, image: np.ndarray) -> np.ndarray:
        picture = Image.fromarray(image)
        size = max(3, max(image.shape) // 130)
        pen = ImageDraw.Draw(picture)
        frame = min(round(time_s / line.frame_s), len(nothing) - 1)
        font = ImageFont.load_default(max(10, 2 * size))
        text = "\n".join(textwrap.fill(each, image.shape[1] // max(6, size + 1)) for each in captions)
        pen.multiline_text((size, size), text, "white", font, stroke_width=2, stroke_fill="black")
        for body, colours in bodies:
            points = body.keypoints[min(round(time_s * body.fps), len(body) - 1)]
            for edge in layout.edges:
                if not np.isnan(ends := points[list(edge)]).any():
                    pen.line(ends.ravel().tolist(), "#dddddd", max(1, size // 3))
            for point, colour in zip(points, colours[frame, :-1], strict=True):
                if not np.isnan(point).any():
                    pen.circle(point.tolist(), size, tuple(colour[:3].tolist()), "black")
            pen.circle((2 * size, len(image) - 2 * size), size, tuple(colours[frame, -1, :3].tolist()), "black")
        pen.text((4 * size, len(image) - 2 * size), "travel", "white", font, "lm", stroke_width=2, stroke_fill="black")
        return np.asarray(picture)

    write_video(video, output, paint)
