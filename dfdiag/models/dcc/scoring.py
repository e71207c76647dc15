"""Fisher scoring under linear constraints, with a secant correction.

SciPy's constrained optimisers cannot use the information matrix, and spend longer on an iteration
than the likelihood does.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dfdiag.inputs import Array
from dfdiag.models.dcc.step_kernels import add_secant, constrained_step

Objective = Callable[[Array], tuple[float, Array, Array]]

# Tolerances apply to the scaled gradient g' B^-1 g over the directions that the constraints allow:
# about the squared distance to the maximum, in standard errors.
COLD_TOLERANCE = 1e-8
WARM_TOLERANCE = 1e-5
CONVERGED = 1e-3
MAX_ITERATIONS = 200
SECANT_RANGE = 20.0
SAME_SUMMIT = 1.0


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

    A search that comes within a standard error of a `known` summit, from below, returns that one.
    """
    x, step = start, np.empty(len(start))
    value, gradient, information = objective(x)
    first_value = value
    if not math.isfinite(value):
        return Summit(x, -math.inf, information, False, 0.0)
    secants: list[tuple[Array, Array]] = []
    for _ in range(MAX_ITERATIONS):
        # The information is the curvature only if the model is right; recent steps mend it.
        curvature = information.copy()
        for position, (move, change) in enumerate(secants):
            add_secant(curvature, move, change, position == 0)
        slope = constrained_step(x, gradient, curvature, region.free, *region[:2], step)
        if slope < tolerance:
            return Summit(x + step, value + slope / 2, information, True, value - first_value)

        found = _search_line(objective, x, step, value, slope)
        if found is None:
            if not secants:
                break
            secants = []
            continue
        move, change = found[0] - x, gradient - found[2]
        secants = [*secants[-len(x) :], (move, change)] if slope < SECANT_RANGE else []
        x, value, gradient, information = found
        for summit in known:
            gap = x - summit.x
            if 0 <= summit.value - value < SAME_SUMMIT and gap @ summit.information @ gap < 1:
                return summit
    return Summit(x, value, information, bool(slope < CONVERGED), value - first_value)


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
    objective: Objective, starts: Iterable[Array], region: Region, found: Sequence[Summit] = ()
) -> Summit:
    """The highest summit among those `found` and those reached from `starts`."""
    summits = list(found)
    for start in starts:
        known = [summit for summit in summits if summit.converged]
        summits.append(climb(objective, start, region, COLD_TOLERANCE, known))
    # A search that stalled beside a converged one has found nothing better.
    return max(summits, key=lambda summit: summit.value + CONVERGED * summit.converged)
