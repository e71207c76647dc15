"""The search for the highest of a likelihood's several maxima."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import starmap

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError
from dfdiag.models.estimation.newton import (
    LOOSE,
    NEARBY,
    Maximum,
    Region,
    Slopes,
    Tracks,
    climb,
    highest,
)

# In log-likelihood. A maximum is trusted to be the only one if its dynamics add this much.
CLEAR_DYNAMICS = 15.0
FIRST_REACH = 0.25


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
    _weighed: tuple[Maximum, float, float] | None = None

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

    def climb(self, start: Array, tracks: Tracks) -> Maximum:
        """The maximum above `start`, which may be the end of one of the `tracks`."""
        return climb(
            self,
            start,
            self.region,
            tolerance=self.tolerance,
            secants=True,
            kinked=self.kinked,
            tracks=tracks,
            reach=FIRST_REACH,
        )

    def fit(self, start: Array | None) -> Maximum:
        """The highest maximum, searched from `start` alone if that leaves no doubt.

        Otherwise the whole cold search is run too, so a warm fit is no lower than a cold one.
        """
        tracks = Tracks()
        found: dict[bytes, Maximum] = {}

        def search(starts: Iterable[Array]) -> Maximum:
            for x in map(self.feasible, starts):
                if x.tobytes() not in found:
                    found[x.tobytes()] = tracks.end(self.climb(x, tracks))
            return highest(found.values())

        if start is not None and self.is_clear(warm := search([start]), warm.gain):
            return warm
        best = search(starmap(self.start_at, self.starts[:1]))
        if not self.is_clear(best, math.inf):
            best = search(starmap(self.start_at, self.starts[1:]))
            if not self.is_clear(best):
                best = search(starmap(self.start_at, self.more_starts))
        if not math.isfinite(best.value):
            raise EstimationError("The likelihood is not finite at any start.")
        return best

    def is_clear(self, maximum: Maximum, climbed: float = 0.0) -> bool:
        """Whether `maximum`, reached by a rise of `climbed`, can be taken for the only one."""
        if not maximum.converged:
            return False
        if self._weighed is None or self._weighed[0] is not maximum:
            self._weighed = maximum, *self.evidence(maximum)
        _, gain, inflation = self._weighed
        needed = CLEAR_DYNAMICS if climbed < NEARBY * inflation else self.decisive
        return gain > needed * inflation


def outer_product(scores: Array) -> Slopes:
    """The gradient and, as the information, the centred outer product of the rows' `scores`."""
    from dfdiag.models.dcc.kernels import sum_scores

    if len(scores) < 16:  # BLAS is slower on so few.
        gradient, outer = np.empty(len(scores)), np.empty((len(scores), len(scores)))
        sum_scores(scores, gradient, outer)
        return gradient, [outer]
    gradient = scores.sum(axis=1)
    return gradient, [scores @ scores.T - np.outer(gradient, gradient / scores.shape[1])]
