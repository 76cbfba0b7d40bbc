"""Convert keypoints to another format."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.errors import PdnetError
from pdnet.io.files import safe_name
from pdnet.io.keypoints import write_keypoints
from pdnet.io.pyskl import write_pyskl
from pdnet.io.trc import write_trc
from pdnet.preprocess.base import doubts_of, notes_of, pose_of
from pdnet.settings import from_config
from pdnet.skeleton import PoseSequence
from pdnet.workflows.inputs import Note, cohort_at, for_each, log_notes, refuse_overwriting
from pdnet.workflows.options import ConvertOptions

_WRITERS: dict[str, Callable[[Path, PoseSequence], None]] = {".npz": write_keypoints, ".trc": write_trc}


def convert(config: dict[str, Any], say: Callable[[str], None]) -> None:
    options, cohort = from_config(ConvertOptions, config), cohort_at(config)
    write_recordings(cohort, cohort.recordings(labelled=False), options.output, say, options.to_layout)


def write_recordings(
    cohort: Cohort,
    recordings: list[Recording],
    output: Path,
    say: Callable[[str], None],
    layout: str | None = None,
    after: Callable[[Recording, PoseSequence, Path], None] | None = None,
) -> None:
    """One recording goes to an .npz or .trc file, any number to a .pkl file or to a folder of .npz files."""
    suffix, warnings = output.suffix.lower(), list[Note]()
    if suffix not in (*_WRITERS, ".pkl", "") and not output.is_dir():
        raise PdnetError(f"output {output} must be a folder, or end in .npz, .trc or .pkl")
    if suffix in _WRITERS and len(recordings) > 1:
        raise PdnetError(f"the input holds {len(recordings)} recordings; give a folder or a .pkl file as output")
    inside = {r.id: output.joinpath(*map(safe_name, f"{r.id}.npz".split("/"))) for r in recordings}
    targets = dict.fromkeys(inside, output) if suffix in (*_WRITERS, ".pkl") else inside
    refuse_overwriting(targets.values(), recordings)

    def work(recording: Recording) -> PoseSequence | None:
        source, target = cohort.read(recording), targets[recording.id]
        pose = pose_of(source).to_layout(layout, allow_missing=True) if layout else pose_of(source)
        warnings.extend((recording.id, "warning", note) for note in notes_of(source))
        warnings.extend((recording.id, "warning", doubt.reason) for doubt in doubts_of(source))
        if suffix != ".pkl":
            _WRITERS[target.suffix.lower()](target, pose)
        if after is not None:
            after(recording, pose, target)
        say(
            f"{target}: {len(pose)} frames at {pose.fps:g} fps, {len(pose.joints)} joints ({pose.layout.name}) "
            f"in {pose.keypoints.shape[2]}D, units {pose.units}, {pose.missing_share:.1%} missing"
        )
        return pose if suffix == ".pkl" else None

    poses, skipped = for_each(recordings, work)
    if suffix == ".pkl":
        write_pyskl(output, {name: pose for name, pose in poses.items() if pose is not None})
    log_notes(warnings + skipped)
