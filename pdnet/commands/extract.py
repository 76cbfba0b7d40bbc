"""Find keypoints in videos."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.commands.convert import earlier_output, targets_of, write_recordings
from pdnet.commands.inputs import declared_in, estimator_in, log_notes, outputs_of
from pdnet.datasets.cohort import Recording
from pdnet.datasets.folder import KeypointFiles
from pdnet.datasets.reading import is_video
from pdnet.errors import PdnetError
from pdnet.io.clock import usual_rate
from pdnet.io.files import safe_name
from pdnet.pose.video import read_frames
from pdnet.report.overlay import write_overlay
from pdnet.settings import from_config, settings
from pdnet.skeleton import PoseSequence

_OVERLAY = ".overlay.mp4"


@settings
class ExtractOptions:
    input: Path
    output: Path
    overlay: bool


def extract_keypoints(config: dict[str, Any], say: Callable[[str], None]) -> None:
    options = from_config(ExtractOptions, config)
    declared = declared_in(config)
    earlier = earlier_output("extract", options.input, options.output)
    cohort = KeypointFiles(root=options.input, declared=declared, estimator=estimator_in(config), without=earlier)
    recordings = cohort.recordings()
    videos = [r for r in recordings if r.path and is_video(r.path) and not r.path.name.endswith(_OVERLAY)]
    if not videos:
        raise PdnetError(f"input {cohort.root} is not a video, and holds none")
    targets = targets_of(videos, options.output)
    outputs = outputs_of("extract", config, cohort.inputs(videos))
    if options.overlay:
        outputs.check(*(_overlay_of(video, target) for video, target in targets))

    def overlay(recording: Recording, pose: PoseSequence, target: Path) -> None:
        assert recording.path is not None
        if declared.true_fps:  # the overlay follows the video's own clock
            pose = replace(pose, fps=usual_rate(np.unique([time_s for time_s, _ in read_frames(recording.path)])))
        with outputs.file(_overlay_of(recording, target)) as draft:
            write_overlay(recording.path, pose, draft)

    write_recordings(cohort, targets, outputs, say, after=overlay if options.overlay else None)
    names = {video.id for video in videos}
    log_notes([(r.id, "skipped", "it is no video, or it is an overlay") for r in recordings if r.id not in names])


def _overlay_of(video: Recording, target: Path) -> Path:
    stem = safe_name(video.id) if target.suffix.lower() == ".pkl" else target.stem
    return target.with_name(stem + _OVERLAY)
