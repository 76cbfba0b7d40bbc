"""Each person's picture of Grad-CAM or occlusion."""

import io
from collections.abc import Sequence

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pdnet.explain.contributions import TimeMap
from pdnet.plotting import captioned, with_warnings, words
from pdnet.report.body import COLOUR_MAP, SHARE, draw_outline, draw_shares, inches_for
from pdnet.skeleton import Layout


class PersonPicture:
    """A reusable figure for people with this many time maps. Its fixed parts are drawn once, for speed."""

    def __init__(self, layout: Layout, views: int, simulated: bool, warnings: Sequence[str]) -> None:
        joints = layout.joints
        (left, height) = inches_for(layout.joints, layout)
        width = left + 1.7 + 3.4 * views
        foot = 0.7 + 0.17 * len(captioned(simulated, warnings)) * (1 if views else 2)
        height = max(height, 0.16 * len(joints) * bool(views)) - 0.2 + foot
        self.figure = Figure((width, height), dpi=90)
        top = 1 - 0.68 / height
        self.canvas, self.title = FigureCanvasAgg(self.figure), self.figure.suptitle(" ", fontsize=11)
        low = (foot - 0.5) / height
        self.body = self.figure.add_axes((0.0, low, (left if views else width) / width, top - low))
        self.places = draw_outline(self.body, joints, layout)
        self.body.set_title(SHARE, fontsize=9)
        self.panels = []
        colours = matplotlib.colormaps[COLOUR_MAP].with_extremes(bad="0.85")
        for view in range(views):
            box = ((left + 1.4 + 3.4 * view) / width, foot / height, 3.2 / width, top - foot / height)
            axes = self.figure.add_axes(box)
            axes.imshow(np.zeros((len(joints), 1)), colours, aspect="auto", interpolation="nearest")
            axes.set_title(" ", fontsize=9)
            axes.set_xlabel("Time (s); red is more, grey is unseen", fontsize=9)
            axes.xaxis.set_label_coords(0.5, -0.3 / (box[3] * height))
            axes.xaxis.set_animated(True)
            axes.locator_params("x", nbins=3)
            names = [] if view else list(map(words, joints))
            axes.set_yticks(range(len(names)), names, fontsize=8)
            self.panels.append(axes)
        with_warnings(self.figure, simulated, warnings)
        self.canvas.draw()
        self.background = self.canvas.copy_from_bbox(self.figure.bbox)

    def png(self, shares: pd.Series, time_map: TimeMap | None, title: str) -> bytes:
        self.title.set_text(title)
        dots, numbers = draw_shares(self.body, self.places, shares.to_dict(), max(shares.max(), 1e-6))
        changed = [self.title, dots, *numbers]
        for view, axes in enumerate(self.panels):
            assert time_map is not None
            values = time_map.values[view]
            start = time_map.start_s[view]
            extent = (start, start + len(values) / time_map.fps, len(shares) - 0.5, -0.5)
            top = max(float(np.nan_to_num(time_map.values).max()), 1e-12)
            axes.images[0].set(data=values.T, extent=extent, clim=(0, top))
            axes.title.set_text(time_map.captions[view])
            changed += [axes.images[0], axes.title, axes.xaxis, *axes.spines.values()]
        self.canvas.restore_region(self.background)
        for artist in changed:
            self.figure.draw_artist(artist)
        for artist in (dots, *numbers):
            artist.remove()
        content = io.BytesIO()
        Image.fromarray(np.asarray(self.canvas.buffer_rgba())[..., :3]).save(content, "png", compress_level=2)
        return content.getvalue()
