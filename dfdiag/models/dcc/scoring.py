"""Fisher scoring under linear constraints, with a secant correction.

SciPy's constrained optimisers cannot use the information matrix, and spend longer on an iteration
than the likelihood does.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError
from dfdiag.models.dcc.step_kernels import add_secant, constrained_step, with_ridge

Objective = Callable[[Array], tuple[float, Array, Array]]

# Tolerances apply to the scaled gradient g' B^-1 g over the directions that the constraints allow:
# about the squared distance to the maximum, in standard errors.
TIGHT = 1e-8
LOOSE = 1e-5
CONVERGED = 1e-3  # for a search that stalls, as it may on the kink of min(z, 0)
SECANT_RANGE = 20.0  # longer steps say little about the curvature at their end
MAX_SECANTS = 10
MAX_ITERATIONS = 200
SAME_SUMMIT = 0.03  # the widest gap within one, along directions that the data leave flat
LAST_STEP = 1e-3  # the longest that is taken unchecked

# In log-likelihood. A maximum is trusted to be the only one if its dynamics add CLEAR_DYNAMICS,
# and a warm start if it was no more than NEAR_START below it.
CLEAR_DYNAMICS = 15.0
NEAR_START = 12.0


class Region(NamedTuple):
    """The points with ``rows @ x <= limits`` that a search may reach by moving `free` entries."""

    rows: Array
    limits: Array
    free: Array

    def contains(self, x: Array) -> bool:
        """Whether `x` is inside, up to rounding."""
        return bool((self.rows @ x - self.limits).max() <= 1e-12)

    def towards(self, anchor: Array, x: Array) -> Array:
        """`x` if it is inside, else the last point inside on the way to it from `anchor`."""
        if self.contains(x):
            return x
        beyond = self.rows @ x - self.limits
        outside = beyond > 1e-12
        room = np.maximum(self.limits - self.rows @ anchor, 0.0)[outside]
        return anchor + (room / (room + beyond[outside])).min() * (x - anchor)


class Summit(NamedTuple):
    """Where a search ended, with the log-likelihood and information of its last evaluation."""

    x: Array
    value: float
    information: Array
    converged: bool
    gain: float


def climb(
    objective: Objective,
    start: Array,
    region: Region,
    tolerance: float,
    known: Sequence[Summit] = (),
) -> Summit:
    """Maximise `objective`, which returns a log-likelihood, its gradient and its information.

    A search about to step within a standard error of a `known` summit returns that one.
    """
    x, step = start, np.empty(len(start))
    value, gradient, information = objective(x)
    first_value = value
    if not math.isfinite(value):
        return Summit(x, -math.inf, information, False, 0.0)
    secants: list[tuple[Array, Array]] = []
    for _ in range(MAX_ITERATIONS):
        # The information is the curvature only if the model is right; recent steps mend it.
        curvature = with_ridge(information)
        for position, (move, change) in enumerate(secants):
            add_secant(curvature, move, change, position == 0)
        slope = constrained_step(x, gradient, curvature, region.free, *region[:2], step)
        if abs(slope) < tolerance:
            x = x + step if np.abs(step).max() < LAST_STEP else x
            break
        for summit in (summit for summit in known if summit.converged):
            gap = x + step - summit.x
            distance = gap @ summit.information @ gap + gap @ gap / SAME_SUMMIT**2
            if distance < 1 and 0 <= summit.value - value < NEAR_START:
                return summit

        found = _search_line(objective, x, step, value, slope)
        if found is None:
            if not secants:
                break
            secants = []
            continue
        move, change = found[0] - x, gradient - found[2]
        secants = (
            [*secants[1 - min(len(x) + 1, MAX_SECANTS) :], (move, change)]
            if slope < SECANT_RANGE
            else []
        )
        x, value, gradient, information = found
    return Summit(x, value, information, abs(slope) < CONVERGED, value - first_value)


def _search_line(
    objective: Objective, x: Array, step: Array, value: float, slope: float
) -> tuple[Array, float, Array, Array] | None:
    length = 1.0
    while length * slope > 1e-10 and length > 1e-10:
        trial = x + length * step
        reached, gradient, information = objective(trial)
        gain = reached - value
        if 0.05 * length * slope <= gain < math.inf:
            return trial, reached, gradient, information
        shrink = length * slope / (2 * (length * slope - gain)) if math.isfinite(gain) else 0.1
        length *= max(shrink, 0.1)
    return None


def climb_from_each(
    objective: Objective,
    starts: Iterable[Array],
    region: Region,
    tolerance: float,
    found: Sequence[Summit] = (),
) -> Summit:
    """The highest summit among those `found` and those reached from `starts`."""
    summits = list(found)
    for start in starts:
        summits.append(climb(objective, start, region, tolerance, summits))
    return highest(summits)


def highest(summits: Sequence[Summit]) -> Summit:
    """The best of `summits`. One that stalled beside a converged one is no better."""
    return max(summits, key=lambda summit: summit.value + CONVERGED * summit.converged)


class Landscape(ABC):
    """A likelihood that may have several maxima, and the way to its highest."""

    region: Region
    # Pairs (reaction to news, memory), for every cold search and for the doubtful ones.
    starts: tuple[tuple[float, float], ...]
    more_starts: tuple[tuple[float, float], ...]
    # The evidence of dynamics at which the first start is enough.
    decisive = math.inf
    tolerance = TIGHT

    @abstractmethod
    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient and its information."""

    @abstractmethod
    def start_at(self, news: float, memory: float) -> Array:
        """Parameters with these dynamics."""

    @abstractmethod
    def feasible(self, theta: Array) -> Array:
        """A point near `theta` that is in the region and has the held values."""

    @abstractmethod
    def settle(self, theta: Array) -> Array:
        """`theta` with what is within rounding of a bound put on it."""

    @abstractmethod
    def evidence(self, summit: Summit) -> tuple[float, float]:
        """The log-likelihood that the dynamics add, and how much fat tails inflate such gains."""

    def fit(self, start: Array | None) -> Summit:
        """The highest maximum, searched from `start` alone if that leaves no doubt.

        Otherwise the whole cold search is run too, so a warm fit is no lower than a cold one.
        """
        found = []
        if start is not None:
            warm = climb(self, self.feasible(start), self.region, self.tolerance)
            found.append(warm._replace(x=self.settle(warm.x)))
            if self.is_clear(found[0], warm.gain):
                return found[0]
        cold = self._search(self.starts[:1], [])
        if not (cold.converged and self.evidence(cold)[0] > self.decisive):
            cold = self._search(self.starts[1:], [cold])
        if not self.is_clear(cold):
            cold = self._search(self.more_starts, [cold])
        best = highest([cold, *found])
        if not math.isfinite(best.value):
            raise EstimationError("The likelihood is not finite at any start.")
        return best

    def _search(self, dynamics: Sequence[tuple[float, float]], found: list[Summit]) -> Summit:
        starts = (self.feasible(self.start_at(*pair)) for pair in dynamics)
        distinct = {start.tobytes(): start for start in starts}.values()
        summit = climb_from_each(self, distinct, self.region, self.tolerance, found)
        return summit._replace(x=self.settle(summit.x))

    def is_clear(self, summit: Summit, climbed: float = 0.0) -> bool:
        """Whether `summit`, reached by a rise of `climbed`, can be taken for the only one."""
        if not summit.converged:
            return False
        gain, inflation = self.evidence(summit)
        return gain > CLEAR_DYNAMICS * inflation and climbed < NEAR_START * inflation
