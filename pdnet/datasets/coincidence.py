"""Whether a row of features is one person's own, or another person could have it by chance."""

import numpy as np

_COPY_CHANCE = 0.001  # that any two of a table's rows are this alike
_OWN_CHANCE = 0.05  # that a stranger's row is among the table's


def judge_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For [row, feature]: which rows identify a person, and which have an equal. A row that does both is a copy."""
    distinct, which, counts = np.unique(
        np.where(np.isfinite(values), values, np.inf), axis=0, return_inverse=True, return_counts=True
    )
    surprise = np.zeros(distinct.shape)
    for index, column in enumerate(distinct.T):
        surprise[:, index] = _surprise(column)
    identifies = surprise.sum(axis=1) > np.log(len(values) / _OWN_CHANCE)
    for row in np.flatnonzero(identifies & (counts > 1)):
        # Features that go together must not count twice, so only what sets it apart from its nearest row counts.
        apart = np.delete((distinct != distinct[row]) @ surprise[row], row)
        identifies[row] = apart.min() > np.log(len(values) ** 2 / 2 / _COPY_CHANCE)
    # A table of one or two rows tells nothing of how often values occur, and a fraction is a measurement.
    identifies |= (counts == 1) & (np.modf(distinct)[0] != 0).any(axis=1)
    return identifies[which], counts[which] > 1


def _surprise(column: np.ndarray) -> np.ndarray:
    """Minus the log of the chance that somebody else has each value."""
    levels, level, counts = np.unique(column, return_inverse=True, return_counts=True)
    known = levels[np.isfinite(levels)]
    if len(known) < 2:
        return np.zeros(len(column))
    chance = np.maximum((counts - 1) / (len(column) - 1), np.diff(known).min() / np.ptp(known) / 2)
    chance[0] = chance[len(known) :] = 1  # people without signs all have the lowest value, and blanks come together
    return -np.log(chance[level])
