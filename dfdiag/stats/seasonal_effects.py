"""Whether a score's mean follows a season. Scores come as (series, rows), standardised."""

import numpy as np
from scipy.special import chdtrc, ndtr

from dfdiag.arrays import Array

# A long cycle's phases are joined to their neighbours until each group has this many rows.
ROWS_IN_GROUP = 5
FEWEST_GROUPS = 24
MOST_GROUPS = 168
_GROUPS_FOR_A_WAVE = 7


class Calendar:
    """The rows of a sample in groups, by their phase of a cycle of `count` phases."""

    def __init__(self, phases: Array, count: int) -> None:
        nobs = len(phases)
        most = int(np.clip(nobs // ROWS_IN_GROUP, FEWEST_GROUPS, MOST_GROUPS))
        _, self.groups, sizes = np.unique(
            phases // -(-count // most), return_inverse=True, return_counts=True
        )
        self.count = len(sizes)
        self.indicators = (self.groups[:, None] == np.arange(self.count)) / np.sqrt(sizes)
        self.others = 1 - sizes / nobs
        angles = 2 * np.pi * phases / count
        wave = np.column_stack([np.cos(angles), np.sin(angles)])
        self._basis = np.hstack([self.indicators, np.linalg.qr(wave - wave.mean(axis=0))[0]])

    def group_t(self, scores: Array) -> Array:
        """The t of each group against the other rows, (series, groups)."""
        return scores @ self.indicators / np.sqrt(self.others)

    def terms(self) -> list[Array]:
        """Regressors for a wave and, if the groups have rows enough, for any pattern."""
        wave = [self._basis[:, -2:]] * (self.count >= _GROUPS_FOR_A_WAVE)
        return wave + [self.indicators[:, 1:]] * (len(self.groups) >= ROWS_IN_GROUP * self.count)

    def pvalue(self, scores: Array) -> Array:
        """Bonferroni's bound over three patterns: any, one odd phase, and a smooth wave."""
        flat = scores.reshape(-1, scores.shape[-1])  # One product is faster than a stack of them.
        squares = (flat @ self._basis).reshape(*scores.shape[:-1], -1) ** 2
        groups, wave = squares[..., :-2], squares[..., -2] + squares[..., -1]
        largest = np.sqrt((groups / self.others).max(axis=-1))
        least = np.minimum(chdtrc(self.count - 1, groups.sum(-1)), 2 * self.count * ndtr(-largest))
        if self.count < _GROUPS_FOR_A_WAVE:
            return 2 * least
        return 3 * np.minimum(least, np.exp(-wave / 2))


def lag_t(x: Array, lag: int) -> Array:
    """``sqrt(P - lag)`` times the autocorrelation at `lag`."""
    return np.einsum("it,it->i", x[:, lag:], x[:, :-lag]) / np.sqrt(x.shape[1] - lag)
