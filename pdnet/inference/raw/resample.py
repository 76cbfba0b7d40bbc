"""Change the frame rate, as in `pdnet.preprocess.resample`."""

from pdnet.inference.raw.gaps import bridge
from pdnet.inference.raw.graph import Symbol, arange
from pdnet.inference.raw.pose import RawPose


def resample(pose: RawPose, fps: float, smooth_s: Symbol | float) -> RawPose:
    last, factor = pose.frames - 1, (pose.fps / fps).ceiling().at_least(4)
    count = (last.real() * fps / pose.fps + 1e-6).whole() + 1
    position = arange((count - 1) * factor + 1).real() * pose.fps / (fps * factor.real())
    lower = position.whole().at_most(last)
    weight, points = (position - lower.real())[:, None, None], bridge(pose.points)
    fine = points.take(lower) * (1 - weight) + points.take((lower + 1).at_most(last)) * weight
    rows = arange(count) * factor
    smooth = _blurred(fine, smooth_s * fps * factor.real(), rows)
    nearest = position.take(rows).rounded().at_most(last)
    return RawPose(smooth, pose.joints, pose.fps.like(fps)).hide(~pose.visible.take(nearest))


def _blurred(values: Symbol, sigma: Symbol, rows: Symbol) -> Symbol:
    """These rows of a Gaussian filter with held ends. A sigma of zero leaves them as they are."""
    radius, last = (4 * sigma + 0.5).whole(), values.length() - 1
    lags = arange(2 * radius + 1) - radius
    spread = lags.real() / sigma.at_least(1e-9)
    weights = (-0.5 * spread * spread).op("Exp")
    weights = weights / weights.sum()

    def add(turn: Symbol, total: Symbol) -> list[Symbol]:
        return [total + values.take((rows + lags[turn]).at_least(0).at_most(last)) * weights[turn]]

    return values.graph.loop(lags.length(), [values.take(rows) * 0], add)[0]
