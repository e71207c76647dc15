"""The search for the highest of a likelihood's several maxima."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError
from dfdiag.models.estimation.newton import LOOSE, NEARBY, Maximum, Region, Slopes, climb, highest

# In log-likelihood. A maximum is trusted to be the only one if its dynamics add this much.
CLEAR_DYNAMICS = 15.0


class Likelihood(ABC):
    """One step of the estimator, and the way to its highest maximum."""

    region: Region
    # Pairs (reaction, decay), for every cold search and for the doubtful ones.
    starts: tuple[tuple[float, float], ...]
    more_starts: tuple[tuple[float, float], ...]
    # The evidence of dynamics at which one start is enough, however far it climbed.
    decisive = 100.0
    tolerance = LOOSE
    kinked = False

    @abstractmethod
    def __call__(self, theta: Array) -> tuple[float, Callable[[], Slopes]]:
        """The log-likelihood, and a function that gives its gradient and information."""

    @abstractmethod
    def start_at(self, reaction: float, decay: float) -> Array:
        """Parameters with these dynamics."""

    @abstractmethod
    def feasible(self, theta: Array) -> Array:
        """A point near `theta` that is in the region, and so has the held values."""

    @abstractmethod
    def evidence(self, maximum: Maximum) -> tuple[float, float]:
        """The log-likelihood that the dynamics add, and how much fat tails inflate such gains."""

    def climb(self, start: Array, known: Sequence[Maximum] = ()) -> Maximum:
        """The maximum above `start`."""
        return climb(
            self,
            start,
            self.region,
            tolerance=self.tolerance,
            secants=True,
            kinked=self.kinked,
            known=known,
        )

    def fit(self, start: Array | None) -> Maximum:
        """The highest maximum, searched from `start` alone if that leaves no doubt.

        Otherwise the whole cold search is run too, so a warm fit is no lower than a cold one.
        """
        warm = [] if start is None else [self.climb(self.feasible(start))]
        if warm and self.is_clear(warm[0], warm[0].gain):
            return warm[0]
        found: dict[bytes, Maximum] = {}
        cold = self._search(self.starts[:1], found)
        if not self.is_clear(cold, math.inf):
            cold = self._search(self.starts[1:], found)
            if not self.is_clear(cold):
                cold = self._search(self.more_starts, found)
        best = highest([cold, *warm])
        if not math.isfinite(best.value):
            raise EstimationError("The likelihood is not finite at any start.")
        return best

    def is_clear(self, maximum: Maximum, climbed: float = 0.0) -> bool:
        """Whether `maximum`, reached by a rise of `climbed`, can be taken for the only one."""
        if not maximum.converged:
            return False
        gain, inflation = self.evidence(maximum)
        needed = CLEAR_DYNAMICS if climbed < NEARBY * inflation else self.decisive
        return gain > needed * inflation

    def _search(self, pairs: Sequence[tuple[float, float]], found: dict[bytes, Maximum]) -> Maximum:
        for pair in pairs:
            start = self.feasible(self.start_at(*pair))
            if start.tobytes() not in found:
                found[start.tobytes()] = self.climb(start, list(found.values()))
        return highest(found.values())


def outer_product(scores: Array) -> Slopes:
    """The gradient and, as the information, the centred outer product of the rows' `scores`."""
    from dfdiag.models.dcc.kernels import sum_scores

    if len(scores) < 16:  # BLAS is slower on so few.
        gradient, outer = np.empty(len(scores)), np.empty((len(scores), len(scores)))
        sum_scores(scores, gradient, outer)
        return gradient, [outer]
    gradient = scores.sum(axis=1)
    return gradient, [scores @ scores.T - np.outer(gradient, gradient / scores.shape[1])]
