"""Newton's method under constraints, for likelihoods that bring their own curvature.

SciPy's constrained optimisers cannot use an information matrix, and spend longer on an iteration
than these likelihoods do.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.quadratic import Quadratic
from dfdiag.models.estimation.quadratic import Region as Region
from dfdiag.models.estimation.quadratic import Slopes as Slopes

Objective: TypeAlias = Callable[[Array], tuple[float, Callable[[], Slopes]]]

# Tolerances apply to g' B^-1 g over the directions that the constraints allow: twice the gain of
# another step, and about the squared distance to the maximum in standard errors.
TIGHT = 1e-8
LOOSE = 1e-5
STALLED = 1e-2  # if no step gains anything, as at a kink
MAX_ITERATIONS = 200
SECANT_RANGE = 20.0  # longer steps say little about the curvature at their end
SAME_MAXIMUM = 0.03  # the widest gap within one, along directions that the data leave flat
NEARBY = 12.0  # in log-likelihood: a point further below a maximum may lead to another
TOUCHING = 1e-9
# A track's half-width: in standard errors, and along directions that the data leave flat.
TRACK_ERRORS, TRACK_WIDTH = 2.0, 0.1
_FLAT = (TRACK_ERRORS / TRACK_WIDTH) ** 2
KINK_SPAN = 2e-4  # a step that must be cut to less has met a kink


class Maximum(NamedTuple):
    """Where a search ended, with the value and curvature last computed and the total `gain`."""

    x: Array
    value: float
    converged: bool
    curvature: Array | None = None
    gain: float = 0.0


class Tracks:
    """The points that a search's climbs have passed, each with the maximum that it led to.

    Climbs from different starts soon meet on one ridge, and would each follow it to its end.
    """

    def __init__(self) -> None:
        self._passed: list[tuple[Array, float]] = []
        self._ends: list[Maximum] = []
        self._points = self._values = self._ones = np.empty(0)

    def met(self, model: Quadratic, value: float) -> Maximum | None:
        """Note the point of `model`; the end of any higher track that its step leads onto."""
        self._passed.append((model.x, value))
        if not self._ends or model.curvature is None:
            return None
        if len(self._points) < len(self._ends):
            ended = self._passed[: len(self._ends)]
            self._points, self._values = map(np.array, zip(*ended, strict=True))
            self._ones = np.ones(len(model.x))
        gaps = self._points - model.target
        distances = np.dot((np.dot(gaps, model.curvature) + gaps * _FLAT) * gaps, self._ones)
        distances[self._values < value] = math.inf
        nearest = distances.argmin()
        # Close to the top, maxima differ by details, so the track narrows.
        end = self._ends[nearest]
        return end if distances[nearest] < min(TRACK_ERRORS**2, 2 * (end.value - value)) else None

    def end(self, maximum: Maximum) -> Maximum:
        """Give the points noted since the last call their `maximum`, and return it."""
        if not maximum.converged:
            del self._passed[len(self._ends) :]
            return maximum
        self._passed.append((maximum.x, maximum.value))
        self._ends += [maximum] * (len(self._passed) - len(self._ends))
        return maximum

    def __contains__(self, maximum: Maximum) -> bool:
        return any(maximum is end for end in self._ends)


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
    reach: float = math.inf,
    known: Sequence[Maximum] = (),
    tracks: Tracks | None = None,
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
        point looks flat, so convergence is then confirmed without the secants. A climb that is
        caught on a kink gives up at once.
    reach : float
        The most that the first step may change a parameter of order one. Later steps reach as far
        as the last one has shown to be safe, so that a flat ridge does not throw each onto a bound.
    known : sequence of Maximum
        A search about to step within a standard error of one of these returns it.
    tracks : Tracks, optional
        A search about to step onto one of these returns its end.
    """
    x = region.clip(start)
    with np.errstate(all="ignore"):
        value, slopes = objective(x)
        if not math.isfinite(value):
            return Maximum(x, -math.inf, False)
        if not region.free.any():
            return Maximum(x, value, True)
        first_value, converged, doubted = value, False, False
        model = Quadratic(region, x, slopes(), secants)
        for _ in range(MAX_ITERATIONS):
            slope, converged = model.solve(reach), False
            if abs(slope) < tolerance and model.span > reach / 2:
                slope = model.solve()
            if model.count and math.isnan(slope):  # Secants along one ridge can leave no curvature.
                model.forget()
                continue
            if not abs(slope) >= tolerance:
                converged = math.isfinite(slope)
                # The last step is free, unless it is a long one along a flat ridge.
                free = converged and not walled and (abs(model.step) <= 0.01 * abs(x) + 1e-3).all()
                last = model.trial(1.0) if free else x
                if kinked and model.count:
                    model.forget()
                    converged = not model.solve() > STALLED
                    if not (converged or doubted):
                        doubted = True
                        continue
                x = last
                break
            for other in known:
                if 0 <= other.value - value < NEARBY and _is_at(other, model.target):
                    return other
            if tracks is not None and (end := tracks.met(model, value)):
                return end

            length = 1.0 if stride is None else min(1.0, stride(model.step))
            found = _search_line(objective, model, length, value - noise, slope)
            if found is None:
                if not model.count:
                    converged = slope < STALLED
                    break
                model.forget()
                continue
            x, value, slopes, length = found
            if reach < math.inf:
                reach = max(reach, 2 * model.span) if length == 1 else 1.5 * length * model.span
                if kinked and length < 1 and reach < KINK_SPAN:
                    converged = slope < 10 * LOOSE
                    break
            model.move(x, slopes(), slope < SECANT_RANGE)
    return Maximum(x, value, converged, model.curvature, value - first_value)


def highest(maxima: Iterable[Maximum]) -> Maximum:
    """The best of `maxima`; among those of about the same height, one that converged."""
    return max(maxima, key=lambda maximum: maximum.value + STALLED * maximum.converged)


def _is_at(maximum: Maximum, x: Array) -> bool:
    if not maximum.converged or maximum.curvature is None:
        return False
    gap = x - maximum.x
    return bool(gap @ maximum.curvature @ gap + gap @ gap / SAME_MAXIMUM**2 < 1)


def _search_line(
    objective: Objective, model: Quadratic, length: float, value: float, slope: float
) -> tuple[Array, float, Callable[[], Slopes], float] | None:
    while length * slope > 1e-10 and length > 1e-14:
        trial = model.trial(length)
        reached, slopes = objective(trial)
        gain, hoped = reached - value, length * slope
        if 0.05 * hoped <= gain < math.inf:
            return trial, reached, slopes, length
        length *= max(hoped / (2 * (hoped - gain)), 0.1) if math.isfinite(gain) else 0.3
    return None
