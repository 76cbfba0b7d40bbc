"""Convert keypoints to another format."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdnet.commands.inputs import Note, cohort_at, for_each, log_notes, outputs_of
from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.folder import KeypointFiles
from pdnet.errors import PdnetError, listed
from pdnet.io.files import find_files, safe_name
from pdnet.io.npz import write_keypoints
from pdnet.io.outputs import Outputs, written_by
from pdnet.io.pickles import write_pyskl
from pdnet.io.trc import write_trc
from pdnet.settings import from_config, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import doubts_of, notes_of, pose_of

_WRITERS: dict[str, Callable[[Path, PoseSequence], None]] = {".npz": write_keypoints, ".trc": write_trc}


@settings
class ConvertOptions:
    input: Path
    output: Path
    to_layout: str | None


def convert(config: dict[str, Any], say: Callable[[str], None]) -> None:
    options = from_config(ConvertOptions, config)
    cohort = cohort_at(config)
    # What was converted into this folder from elsewhere is an input like any other.
    kind = "convert within a folder" if _is_inside(options.output, options.input) else "convert"
    earlier = earlier_output(kind, options.input, options.output)
    if earlier:
        say(f"Not read, since an earlier convert wrote them there: {listed(earlier, 3)}")
    if isinstance(cohort, KeypointFiles):
        cohort = replace(cohort, without=earlier)
    recordings = [recording for recording in cohort.recordings(labelled=False) if recording.path not in earlier]
    outputs = outputs_of(kind, config, cohort.inputs(recordings))
    write_recordings(cohort, targets_of(recordings, options.output), outputs, say, options.to_layout)


def _is_inside(output: Path, source: Path) -> bool:
    return source.is_dir() and output.resolve().is_relative_to(source.resolve())


def earlier_output(command: str, source: Path, output: Path) -> tuple[Path, ...]:
    """The files in a folder of inputs that this command wrote there as `output`."""
    if not _is_inside(output, source):
        return ()
    inside = source / output.resolve().relative_to(source.resolve())
    return tuple(path for path in find_files(inside, ".*") if written_by(path) == command)


def targets_of(recordings: list[Recording], output: Path) -> list[tuple[Recording, Path]]:
    """One recording goes to an .npz or .trc file, any number to a .pkl file or to a folder of .npz files."""
    suffix = output.suffix.lower()
    if suffix not in (*_WRITERS, ".pkl", "") and not output.is_dir():
        raise PdnetError(f"output {output} must be a folder, or end in .npz, .trc or .pkl")
    if suffix in _WRITERS and len(recordings) > 1:
        raise PdnetError(f"the input holds {len(recordings)} recordings; give a folder or a .pkl file as output")
    if suffix in (*_WRITERS, ".pkl"):
        return [(recording, output) for recording in recordings]
    return [(recording, output.joinpath(*map(safe_name, f"{recording.id}.npz".split("/")))) for recording in recordings]


def write_recordings(
    cohort: Cohort,
    targets: list[tuple[Recording, Path]],
    outputs: Outputs,
    say: Callable[[str], None],
    layout: str | None = None,
    after: Callable[[Recording, PoseSequence, Path], None] | None = None,
) -> None:
    """`targets` are as `targets_of` gives them."""
    recordings = [recording for recording, _ in targets]
    files = {recording.id: file for recording, file in targets}
    pickles = {file for file in files.values() if file.suffix.lower() == ".pkl"}
    outputs.check(*(pickles or (file for _, file in targets)))
    warnings = list[Note]()

    def work(recording: Recording) -> PoseSequence | None:
        source = cohort.read(recording)
        target = files[recording.id]
        pose = pose_of(source).to_layout(layout, allow_missing=True) if layout else pose_of(source)
        warnings.extend((recording.id, "warning", note) for note in notes_of(source))
        warnings.extend((recording.id, "warning", doubt.reason) for doubt in doubts_of(source))
        if not pickles:
            with outputs.file(target) as draft:
                _WRITERS[target.suffix.lower()](draft, pose)
        if after is not None:
            after(recording, pose, target)
        say(
            f"{target}: {len(pose)} frames at {pose.fps:g} fps, {len(pose.joints)} joints ({pose.layout.name}) "
            f"in {pose.keypoints.shape[2]}D, units {pose.units}, {pose.missing_share:.1%} missing"
        )
        return pose if pickles else None

    poses, skipped = for_each(recordings, work)
    for file in pickles:
        with outputs.file(file) as draft:
            write_pyskl(draft, {name: pose for name, pose in poses.items() if pose is not None})
    log_notes(warnings + skipped + cohort.unread(cohort.recordings(labelled=False)))
