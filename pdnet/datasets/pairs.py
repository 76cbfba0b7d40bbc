"""Examples: the windows that a network sees at once. A Siamese example pairs opposite passes, or two hands."""

import numpy as np

from pdnet.datasets.rows import Rows
from pdnet.datasets.samples import Samples
from pdnet.transforms.pipeline import Preprocessing


def partners(samples: Samples) -> list[np.ndarray]:
    """For each window, the windows of the same session that have the opposite direction."""
    keys = list(zip(samples.table["session"].to_numpy()[samples.sample], samples.direction, strict=True))
    members: dict[tuple[int, int], list[int]] = {}
    for window, key in enumerate(keys):
        members.setdefault(key, []).append(window)
    groups = {key: np.array(windows) for key, windows in members.items() if key[1] != 0}
    nobody = np.empty(0, dtype=int)
    return [groups.get((session, -direction), nobody) for session, direction in keys]


def list_examples(samples: Samples, views: int) -> np.ndarray:
    """[example, view] window indices that cover every window.

    A window with no opposite pass appears twice in its row, and is paired with its own mirror image.
    """
    if views == 1:
        return np.arange(len(samples.rows))[:, None]
    opposite = partners(samples)
    pairs = []
    for window, others in enumerate(opposite):
        if not len(others):
            pairs.append((window, window))
        elif samples.direction[window] > 0 and window == opposite[others[0]][0]:
            own = opposite[others[0]]
            count = max(len(own), len(others))
            pairs += [(own[i * len(own) // count], others[i * len(others) // count]) for i in range(count)]
    return np.array(pairs)


def mirrored_views(examples: np.ndarray, direction: np.ndarray | None = None) -> np.ndarray:
    """A mask [example, view] of the views to mirror. A window without a partner has its second view mirrored.

    With each window's `direction`, a leftward pass has its first view mirrored instead, so that rightward comes first.
    """
    if examples.shape[1] == 1:
        return np.zeros(examples.shape, dtype=bool)
    first = np.zeros(len(examples), dtype=bool) if direction is None else direction[examples[:, 0]] < 0
    return np.stack([first, ~first], axis=1) & (examples[:, :1] == examples[:, 1:])


def network_input(
    windows: np.ndarray | Rows, examples: np.ndarray, options: Preprocessing, direction: np.ndarray | None = None
) -> np.ndarray:
    """The network's input, [example, view, frame, joint, axis + 1]. `direction` is as in `mirrored_views`."""
    values = windows[examples]
    mirrored = mirrored_views(examples, direction)
    values[mirrored] = mirror(values[mirrored], options)
    return values


def mirror(values: np.ndarray, options: Preprocessing) -> np.ndarray:
    """Windows [..., joint, axis + 1] with left and right exchanged."""
    return values[..., options.layout.mirror, :] * np.array([*options.reflection, 1], dtype=values.dtype)


def memberships(samples: Samples, examples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Parallel arrays of (example, sample): an example counts once for each recording it draws on."""
    rows = np.repeat(np.arange(len(examples)), examples.shape[1])
    example, sample = np.unique(np.stack([rows, samples.sample[examples].ravel()]), axis=1)
    return example, sample
