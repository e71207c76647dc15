"""Newton's method under constraints, for likelihoods that bring their own curvature.

SciPy's constrained optimisers cannot use an information matrix, and spend longer on an iteration
than these likelihoods do.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dfdiag.arrays import Array

# A gradient, and minus the Hessian followed by stand-ins for when that is not positive definite.
Slopes: TypeAlias = tuple[Array, Iterable[Array]]
Objective: TypeAlias = Callable[[Array], tuple[float, Callable[[], Slopes]]]

# Tolerances apply to g' B^-1 g over the directions that the constraints allow: twice the gain of
# another step, and about the squared distance to the maximum in standard errors.
TIGHT = 1e-8
LOOSE = 1e-5
STALLED = 1e-2  # if no step gains anything, as at a kink
MAX_ITERATIONS = 200
SECANT_RANGE = 20.0  # longer steps say little about the curvature at their end
MAX_SECANTS = 10
SAME_MAXIMUM = 0.03  # the widest gap within one, along directions that the data leave flat
NEARBY = 12.0  # in log-likelihood: a point further below a maximum may lead to another
TOUCHING = 1e-9


class Region(NamedTuple):
    """The points with ``low <= x <= high`` and ``rows @ x <= limits``.

    Equal bounds hold a parameter. `curved` adds constraints ``c(x) <= 0`` that are not linear:
    it returns c and its Jacobian.
    """

    low: Array
    high: Array
    rows: Array | None = None
    limits: Array | None = None
    curved: Callable[[Array], tuple[Array, Array]] | None = None

    @property
    def free(self) -> Array:
        """Marks the parameters that are not held."""
        return self.low < self.high

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The normals of the constraints at `x`, bounds aside, and the room left under each."""
        if self.rows is None:
            rows, room = np.empty((0, len(x))), np.empty(0)
        else:
            rows, room = self.rows, self.limits - self.rows @ x
        if self.curved is None:
            return rows, room
        excess, normals = self.curved(x)
        return np.concatenate([rows, normals]), np.concatenate([room, -excess])

    def clip(self, x: Array) -> Array:
        """`x` within its bounds."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def project(self, x: Array) -> Array:
        """A point of the region near `x`; one outside it if the held values leave none."""
        x = self.clip(x)
        for _ in range(100):
            rows, room = self.linearised(x)
            if min(room.tolist(), default=0) >= -1e-13:
                break
            movable = rows * np.where(rows > 0, x > self.low, x < self.high)
            broken = np.flatnonzero((room < -1e-13) & movable.any(axis=1))
            if not len(broken):
                break
            normal = movable[broken[0]]
            x = self.clip(x + normal * (room[broken[0]] / (normal @ normal)))
        return x


class Maximum(NamedTuple):
    """Where a search ended, with the value and curvature last computed and the total `gain`."""

    x: Array
    value: float
    converged: bool
    curvature: Array | None = None
    gain: float = 0.0


def climb(
    objective: Objective,
    start: Array,
    region: Region,
    *,
    tolerance: float = LOOSE,
    secants: bool = False,
    noise: float = 0.0,
    stride: Callable[[Array], float] | None = None,
    walled: bool = False,
    kinked: bool = False,
    known: Sequence[Maximum] = (),
) -> Maximum:
    """Maximise `objective`, which gives a value and, on request, its slopes.

    Parameters
    ----------
    objective : callable
        Slopes are asked for only at the point last evaluated.
    start : ndarray
        It is clipped to the bounds, and must meet the other constraints.
    region : Region
    tolerance : float
    secants : bool
        Whether the curvature is an information matrix or an outer product of scores, for
        parameters of order one. That is the Hessian only if the model is right, so the last few
        changes of the gradient correct it (BFGS).
    noise : float
        The error of a value: a step may lose this much.
    stride : callable, optional
        The share of a step that may be tried.
    walled : bool
        Whether the objective may be minus infinity close to its maximum, so that no step can go
        unchecked.
    kinked : bool
        Whether the gradient may jump. A secant across a kink inflates the curvature until any
        point looks flat, so convergence is then confirmed without the secants.
    known : sequence of Maximum
        A search about to step within a standard error of one of these returns it.
    """
    from dfdiag.models.estimation.newton_kernels import newton_step

    x, step, curvature = region.clip(start), np.empty(len(start)), None
    history, count = np.empty((min(len(x) + 1, MAX_SECANTS), 2, len(x))), 0
    with np.errstate(all="ignore"):
        value, slopes = objective(x)
        if not math.isfinite(value):
            return Maximum(x, -math.inf, False)
        if not region.free.any():
            return Maximum(x, value, True)
        first_value, converged, doubted = value, False, False
        gradient, curvatures = slopes()
        for _ in range(MAX_ITERATIONS):
            walls, slope = (region.low, region.high, *region.linearised(x)), math.nan
            for curvature in curvatures:
                slope = newton_step(x, gradient, curvature, *walls, secants, history, count, step)
                if math.isfinite(slope):
                    break
            if count and math.isnan(slope):  # Secants along one ridge can leave no curvature.
                count, curvatures = 0, [] if curvature is None else [curvature]
                continue
            if kinked and count and abs(slope) < tolerance:
                plain = newton_step(x, gradient, curvature, *walls, True, history, 0, step.copy())
                if plain > STALLED:
                    if doubted:
                        break
                    count, curvatures, doubted = 0, [] if curvature is None else [curvature], True
                    continue
            if not abs(slope) >= tolerance:
                converged = math.isfinite(slope)
                # The last step is free, unless it is a long one along a flat ridge.
                if converged and not walled and (abs(step) <= 0.01 * abs(x) + 1e-3).all():
                    x = _moved(x, step, region)
                break
            for other in known:
                if 0 <= other.value - value < NEARBY and _is_at(other, x + step):
                    return other

            length = 1.0 if stride is None else min(1.0, stride(step))
            found = _search_line(objective, region, x, step, length, value - noise, slope)
            if found is None:
                if not count:
                    converged = slope < STALLED
                    break
                count, curvatures = 0, [curvature] if curvature is not None else []
                continue
            before, was = x, gradient
            x, value, slopes = found
            gradient, curvatures = slopes()
            if secants and slope < SECANT_RANGE:
                np.subtract(x, before, out=history[count % len(history), 0])
                np.subtract(was, gradient, out=history[count % len(history), 1])
                count += 1
            else:
                count = 0
    return Maximum(x, value, converged, curvature, value - first_value)


def highest(maxima: Iterable[Maximum]) -> Maximum:
    """The best of `maxima`; among those of about the same height, one that converged."""
    return max(maxima, key=lambda maximum: maximum.value + STALLED * maximum.converged)


def _is_at(maximum: Maximum, x: Array) -> bool:
    if not maximum.converged or maximum.curvature is None:
        return False
    gap = x - maximum.x
    return bool(gap @ maximum.curvature @ gap + gap @ gap / SAME_MAXIMUM**2 < 1)


def _moved(x: Array, step: Array, region: Region) -> Array:
    """``x + step``, exactly on a bound that the step was cut at."""
    from dfdiag.models.estimation.newton_kernels import add_within

    moved = np.empty(len(x))
    add_within(x, step, region.low, region.high, moved)
    return moved if region.curved is None else region.project(moved)


def _search_line(
    objective: Objective,
    region: Region,
    x: Array,
    step: Array,
    length: float,
    value: float,
    slope: float,
) -> tuple[Array, float, Callable[[], Slopes]] | None:
    while length * slope > 1e-10 and length > 1e-14:
        trial = _moved(x, length * step, region)
        reached, slopes = objective(trial)
        gain, hoped = reached - value, length * slope
        if 0.05 * hoped <= gain < math.inf:
            return trial, reached, slopes
        length *= max(hoped / (2 * (hoped - gain)), 0.1) if math.isfinite(gain) else 0.3
    return None
