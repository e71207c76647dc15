"""Newton's method within bounds, for problems that bring their own curvature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from dfdiag.arrays import Array

MAX_STEPS = 150
# Twice the log-likelihood that another step would gain.
GAIN_TOLERANCE = 1e-5
# If no step gains anything, as at a kink, this much is put down to rounding.
STALL_TOLERANCE = 1e-2

# A gradient, and minus the Hessian followed by stand-ins for when that is not positive definite.
Slopes: TypeAlias = tuple[Array, Iterator[Array]]
Objective: TypeAlias = Callable[[Array], tuple[float, Callable[[], Slopes]]]


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a climb ended, the value there, and whether the gradient vanished."""

    x: Array
    value: float
    converged: bool


def climb(
    objective: Objective,
    start: Array,
    bounds: tuple[Array, Array],
    noise: float,
    stride: Callable[[Array], float] = lambda step: 1.0,
    walled: bool = False,
) -> Peak:
    """Maximise `objective`, which gives a value and, on request, its slopes.

    Equal bounds hold a parameter. A step may lose up to `noise`, the error of a value.
    `stride` gives the share of a step that may be tried. If `walled`, the objective may be
    minus infinity close to its peak, so no step goes unchecked.
    """
    low, high = bounds
    x = np.clip(start, low, high)
    with np.errstate(all="ignore"):
        value, slopes = objective(x)
        if not np.isfinite(value):
            return Peak(x, -np.inf, False)
        if (low == high).all():
            return Peak(x, value, True)
        for _ in range(MAX_STEPS):
            gradient, curvatures = slopes()
            step = _bounded_step(gradient, curvatures, low - x, high - x)
            if step is None:
                break
            gain = gradient @ step
            if gain < GAIN_TOLERANCE:
                # The last step is free, unless it is a long one along a flat ridge.
                short = not walled and (abs(step) <= 0.01 * (abs(x) + 0.1)).all()
                return Peak(_moved(x, step, bounds) if short else x, value, True)
            share = min(1.0, stride(step))
            for _ in range(30):
                trial = _moved(x, share * step, bounds)
                reached, slopes = objective(trial)
                if reached > value + 0.05 * share * gain - noise:
                    break
                share *= 0.35
            else:
                return Peak(x, value, bool(gain < STALL_TOLERANCE))
            x, value = trial, reached
    return Peak(x, value, False)


def highest(peaks: list[Peak]) -> Peak:
    """The best peak; among those of about the same height, one that converged."""
    return max(peaks, key=lambda peak: peak.value + STALL_TOLERANCE * peak.converged)


def _moved(x: Array, step: Array, bounds: tuple[Array, Array]) -> Array:
    """``x + step``, exactly on a bound that the step was cut at."""
    low, high = bounds
    return np.where(step <= low - x, low, np.where(step >= high - x, high, x + step))


def _bounded_step(
    gradient: Array, curvatures: Iterator[Array], down: Array, up: Array
) -> Array | None:
    """The quadratic model's step, holding each parameter at the first bound that it meets."""
    movable = np.where(gradient > 0, up > 0, down < 0)
    if not np.isfinite(gradient[down < up]).all():
        return None
    for curvature in curvatures:
        step, free = np.zeros(len(gradient)), np.flatnonzero(movable & (curvature.diagonal() != 0))
        while len(free):
            rows = curvature[free]
            direction = _solve(rows[:, free], gradient[free] - rows @ step)
            if direction is None:
                break
            wall = np.where(direction > 0, up[free], down[free])
            shares = np.where(direction != 0, (wall - step[free]) / direction, np.inf)
            first = shares.argmin()
            step[free] += min(shares[first], 1) * direction
            if shares[first] >= 1:
                return step
            step[free[first]] = wall[first]
            free = np.delete(free, first)
        else:
            return step
    return None


def _solve(matrix: Array, vector: Array) -> Array | None:
    """The solution if `matrix` is positive definite, or singular only by rounding."""
    scale = 1 / np.sqrt(matrix.diagonal())
    scaled = matrix * scale * scale[:, None]
    scaled.flat[:: len(scale) + 1] += 1e-12
    _, solution, failed = lapack.dposv(scaled, vector * scale)
    return None if failed or not np.isfinite(solution).all() else solution * scale
