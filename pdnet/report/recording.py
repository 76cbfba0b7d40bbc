"""A new recording's heatmap, as files and as an overlay on its video."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError
from pdnet.explain.expected import PERSON_AND_LABEL
from pdnet.explain.signed import Attributions
from pdnet.explain.timelines import Timeline
from pdnet.io.outputs import Outputs
from pdnet.plotting import captioned, new_figure, to_png, with_warnings, words
from pdnet.pose.video import write_video
from pdnet.report.attributions import (
    check_summary,
    checks_in_words,
    draw_deletion,
    player,
    recording_figure,
    shown_prediction,
    time_scale,
    write_data,
    write_png_and_svg,
)
from pdnet.report.html import data_uri, write_page
from pdnet.skeleton import Layout, PoseSequence
from pdnet.skeleton.anatomy import canonical_name, limb
from pdnet.training.run import RunFolder

_OVERLAY = "heatmap.overlay.mp4"
_FILES = (
    *("heatmap.html", "heatmap.png", "heatmap.svg"),
    *("attributions.csv", "deletion.csv", "over_time.npz", "summary.json"),
)


def check_folder(outputs: Outputs, folder: Path, with_video: bool) -> None:
    """Refuse a folder in which a heatmap cannot be saved."""
    if RunFolder(folder).exists or (folder.name == "explain" and RunFolder(folder.parent).exists):
        raise PdnetError(f"output {folder} would overwrite a run's own files; choose another folder")
    outputs.check(*(folder / name for name in _FILES), folder / _OVERLAY if with_video else None)


@dataclass(frozen=True, repr=False, eq=False)
class Heatmap:
    """What `Predictor.explain` returns: one recording's signed attributions.

    doubts: as in a row of predictions.
    warnings: those, and any other reason why the map or the prediction may not be trusted. Its pictures show them.
    """

    id: str
    prediction: str | float
    doubts: str
    warnings: tuple[str, ...]
    _result: Attributions
    _simulated: bool
    _pose: PoseSequence
    _video: Path | None = None
    _inputs: tuple[Path, ...] = ()

    @property
    def attributions(self) -> pd.Series:
        """By joint, and last the travel. Positive is evidence for the predicted class, or raises the number."""
        return self._result.by_path.mean().iloc[0].rename("attribution").rename_axis("joint")

    @property
    def over_time(self) -> pd.DataFrame:
        """A row per frame, indexed by seconds, and NaN where the model saw nothing. Columns sum to `attributions`."""
        line = self._result.by_path.timelines[self.id]
        return pd.DataFrame(line.values, pd.Index(line.time_s, name="time_s"), self._result.network.parts)

    @property
    def change(self) -> float:
        """The model's output for the recording less that for its references, which the attributions sum to."""
        return float(np.average(self._result.by_path.change, weights=self._result.by_path.weight))

    @property
    def _title(self) -> str:
        return f"{self.id}: predicted {shown_prediction(self.prediction, self._result.network.model.task.numeric)}"

    def figure(self) -> Figure:
        network = self._result.network
        line = self._result.by_path.timelines[self.id]
        figure = recording_figure(line, network.layout, network.parts, self._title, self._result.unit)
        return with_warnings(figure, self._simulated, self.warnings)

    def save(self, folder: Path | str, *, overwrite: bool = False) -> Path:
        """Write the tables, arrays and pictures, and return the page that shows them.

        overwrite: also replace files of those names that are no earlier heatmap's.
        """
        folder = Path(folder)
        outputs = Outputs("explain", self._inputs, overwrite)
        check_folder(outputs, folder, self._video is not None)
        # An earlier recording's video would pass for this one's.
        with outputs.into(folder, outdated=[_OVERLAY]) as draft:
            self._write(draft)
        return folder / "heatmap.html"

    def _write(self, folder: Path) -> None:
        result = self._result
        index = pd.MultiIndex.from_tuples([(self.id, self.prediction)], names=PERSON_AND_LABEL)
        write_data(folder, result, result.by_path.mean().set_axis(index), **{DOUBTS: self.doubts})
        summary = check_summary(result.checks) | {DOUBTS: self.doubts, "warnings": self.warnings}
        facts = {"id": self.id, "prediction": self.prediction, "change": self.change, "simulated": self._simulated}
        RunFolder(folder).write("summary.json", facts | summary)
        curves = new_figure(5.5, 3.4)
        draw_deletion(curves.subplots(), result.checks)
        network = result.network
        lines = {self.id: result.by_path.timelines[self.id]}
        write_page(
            folder / "heatmap.html",
            "recording.html",
            title=self._title,
            legend=result.legend,
            simulated=self._simulated,
            picture=data_uri(write_png_and_svg(folder / "heatmap", self.figure(), self._simulated, self.warnings)),
            deletion=data_uri(to_png(curves, self._simulated)),
            player=player(lines, network.layout, network.parts, result.options.movement),
            found=checks_in_words(summary),
        )
        if self._video is not None:
            captions = [self._title, *captioned(self._simulated, self.warnings), f"{result.legend} Grey is not read."]
            write_attribution_overlay(
                self._video, self._pose, lines[self.id], network.layout, captions, folder / _OVERLAY
            )

    def __repr__(self) -> str:
        strongest = self.attributions[self.attributions.abs().nlargest(3).index]
        joints = ", ".join(f"{words(joint)} {value:+.3g}" for joint, value in strongest.items())
        return "\n".join([f"{self._title}. Strongest: {joints}.", *(f"Warning: {text}" for text in self.warnings)])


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
