"""Cut a walk into one-way passes, as in `pdnet.preprocess.passes`."""

from dataclasses import dataclass

from pdnet.inference.raw.gaps import running_median
from pdnet.inference.raw.graph import Symbol, arange, concatenate, where
from pdnet.inference.raw.pose import RawPose, visible
from pdnet.preprocess.passes import _LEAST_SEEN, END_MARGIN, MIN_TRAVEL

PATH_WINDOW_S = 0.5


@dataclass(frozen=True)
class RawSpans:
    """Vectors of first frames, ends (exclusive) and directions."""

    start: Symbol
    stop: Symbol
    direction: Symbol

    def take(self, rows: Symbol) -> "RawSpans":
        return RawSpans(self.start.take(rows), self.stop.take(rows), self.direction.take(rows))


def find_passes(pose: RawPose, height: Symbol, root: str) -> tuple[RawSpans, Symbol]:
    """At least one candidate, and which of them are passes."""
    path = pose.select([root]).points[..., :1] / height
    position, seen = running_median(path, PATH_WINDOW_S, pose.fps).reshape(-1), visible(path).reshape(-1)
    extremes = _reversals(position)

    def trimmed(index: Symbol) -> list[Symbol]:
        start, stop = extremes[index], extremes[(index + 1).at_most(extremes.length() - 1)]
        direction = 2 * (position[stop] > position[start]).whole() - 1
        progress = direction.real() * (position[start : stop + 1] - position[start])
        frames = arange(progress.length())
        first = where(progress < END_MARGIN, frames, 0).max() + 1
        last = (progress > progress[-1] - END_MARGIN).argmax()
        shown = (seen[start : stop + 1] & (frames >= first) & (frames < last)).sum()
        counts = (last - first > 1) & (shown.real() / (last - first).at_least(1).real() > _LEAST_SEEN)
        return [start + first, start + last, direction, counts]

    start, stop, direction, counts = height.graph.loop(extremes.length(), [], trimmed)
    return RawSpans(start, stop, direction), counts


def _reversals(position: Symbol) -> Symbol:
    """Alternating extremes; a single frame if it never travels."""

    def step(frame: Symbol, low: Symbol, high: Symbol, direction: Symbol) -> list[Symbol]:
        value = position[frame]
        low, high = where(value < position[low], frame, low), where(value > position[high], frame, high)
        rises = (direction <= 0) & (value - position[low] >= MIN_TRAVEL)
        falls = ~rises & (direction >= 0) & (position[high] - value >= MIN_TRAVEL)
        extreme = where(rises, low, where(falls, high, -1))
        turned = where(rises, 1, where(falls, -1, direction))
        return [where(falls, frame, low), where(rises, frame, high), turned, extreme]

    frames = position.length()
    low, high, direction, extremes = position.graph.loop(frames, [frames.like(0)] * 3, step)
    extremes = concatenate([extremes, where(direction > 0, high, low)[None]])
    return extremes.take((extremes >= 0).nonzero())


def mask_far_arm(windows: RawPose, direction: Symbol) -> RawPose:
    """`direction` is [window]."""
    far_when = {"left_elbow": 1, "left_wrist": 1, "right_elbow": -1, "right_wrist": -1}
    return windows.hide(direction[:, None] * [far_when.get(joint, 0) for joint in windows.joints] > 0)
