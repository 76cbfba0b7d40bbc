"""What a model started from, in sentences for its card, its report and the console."""

from typing import Any

from pdnet.models.base import Model
from pdnet.models.window_model import WindowModel

EXPOSURE = "pretraining_exposure"  # in a run's metrics, as `Exposure.counts` gives it


def origin_lines(model: Model) -> list[str]:
    if not isinstance(model, WindowModel) or model.origin is None:
        return []
    origin = model.origin
    lines = [
        f"Its encoder started from {origin.name}, which was trained on {', and before that on '.join(origin.cohorts)}. "
        "Those terms may bind this model too."
    ]
    if model.frozen:
        fitted = "the head and the linear path were" if model.linear else "the head was"
        lines.append(f"The encoder was frozen, with its input scaling. Only {fitted} fitted to the labels.")
    else:
        lines.append("Nothing was frozen, so the encoder went on learning.")
    if model.reads is not None:
        lines.append(_adaptation_line(model))
    return lines


def _adaptation_line(model: WindowModel) -> str:
    reads = model.reads
    assert reads is not None
    given = model.window_format
    used = {name for joint in reads.joints for name in given.shares_in(joint)}
    text = f"The encoder reads {len(reads.joints)} joints in {reads.dimensions}D at {reads.fps:g} frames a second."
    if absent := [joint for joint in reads.joints if not given.shares_in(joint)]:
        text += f" These are absent here, and masked: {', '.join(absent)}."
    if given.dimensions != reads.dimensions:
        text += " Depth is masked." if given.dimensions == 2 else " It sees these 3D keypoints from the side."
    if unused := [joint for joint in given.joints if joint not in used]:
        text += f" It does not read {', '.join(unused)}."
    return text


def exposure_lines(metrics: dict[str, Any]) -> list[str]:
    return [exposure_line(metrics[EXPOSURE])] if EXPOSURE in metrics else []


def exposure_line(counts: dict[str, Any]) -> str:
    """Whether the test people were among those of pretraining."""
    known_by = "by name or by an identical recording" if counts["by_name"] else "by an identical recording"
    if not counts["seen"]:
        return f"None of the {counts['tested']} test people was seen in pretraining, as far as is known {known_by}."
    return (
        f"{counts['seen']} of the {counts['tested']} test people were seen in pretraining, without their labels, "
        f"as is known {known_by}. The score may be better than new people would get; pretrain with folds_from=THIS_RUN "
        "to leave them out."
    )
