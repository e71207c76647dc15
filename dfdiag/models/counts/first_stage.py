"""The first stage: each margin by its own maximum likelihood, the system kept stationary."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.models.counts.equation import Equation, Evaluation
from dfdiag.models.counts.recursion import Recursion
from dfdiag.models.counts.stationarity import barrier, is_stationary, persistence
from dfdiag.models.estimation.newton import Maximum, Region, Slopes, climb, highest

# Totals of own lags and of feedback. The likelihood can peak at short and at long memory.
STARTS: tuple[tuple[float, float], ...] = ((0.3, 0.4), (0.05, 0.9), (0.3, 0.0))
# The log link allows negative feedback too.
ALTERNATING = (0.05, -0.8)
# Below this many standard errors, lags barely identify the feedback and a warm start is not enough.
WEAK_DYNAMICS = 5.0
# Lags that add this much to a chi-square, and two more for each of them, are not weak.
CLEAR_DYNAMICS = 25.0
# A dispersion with regressors is in logs. It is 0 if it adds less than this share to any variance.
NO_DISPERSION = 1e-4
# The last is about the log-likelihood that the barrier costs.
BARRIER_WEIGHTS = (1.0, 0.03, 1e-3)


def fit_margins(recursion: Recursion, start: Array | None, held: Array) -> tuple[Array, bool]:
    """``coef`` and whether it converged. `held` has the fixed values, and NaN elsewhere."""
    equations = [Equation(recursion, i) for i in range(recursion.nseries)]
    bounds = np.array([_bounds(eq, row) for eq, row in zip(equations, held, strict=True)])
    peaks = [
        _fit_equation(eq, None if start is None else start[i], Region(*bounds[i]))
        for i, eq in enumerate(equations)
    ]
    if not np.isfinite([peak.value for peak in peaks]).all():
        raise EstimationError("The likelihood of the counts is not finite at any starting value.")
    x, converged = np.array([peak.x for peak in peaks]), all(peak.converged for peak in peaks)
    if not is_stationary(recursion, x):
        peak = _fit_stationary(equations, x, Region(bounds[:, 0].ravel(), bounds[:, 1].ravel()))
        x, converged = peak.x.reshape(x.shape), peak.converged
    coef = np.array([_settled(eq, row) for eq, row in zip(equations, x, strict=True)])
    return np.where(np.isnan(held), coef, held), converged


def _bounds(equation: Equation, held: Array) -> Array:
    return np.where(np.isnan(held), equation.limits(), equation.inner(held))


def _fit_equation(equation: Equation, start: Array | None, region: Region) -> Maximum:
    def climb_from(x: Array) -> Maximum:
        return climb(equation, x, region, noise=equation.noise, stride=equation.stride)

    # A dispersion of 0 has no log to start from.
    usable = start is not None and all(start[first] > 0 for first in equation.logged)
    peaks = [climb_from(equation.inner(start))] if start is not None and usable else []
    if peaks and peaks[0].converged and not _weak(equation, peaks[0]):
        return peaks[0]
    starts = (*STARTS, ALTERNATING) if equation.recursion.link.logarithmic else STARTS
    starts = starts if len(equation.feedback) else STARTS[-1:]
    return highest(peaks + [climb_from(equation.guess(*totals)) for totals in starts])


def _weak(equation: Equation, peak: Maximum) -> bool:
    """Whether the lags say so little about the feedback that it may have another peak."""
    x, terms = peak.x, equation.terms
    if not len(equation.feedback) or peak.curvature is None:
        return False
    # A small total of lags has a standard error of about sqrt((1 - feedback^2) / rows). The floor
    # is there because counts without dynamics have chance peaks at a feedback near one.
    variance = max(1 - x[terms.feedback].sum() ** 2, 0.25) / len(equation.y)
    if abs(x[equation.own_lags]).sum() >= WEAK_DYNAMICS * np.sqrt(variance):
        return False
    # The share of the states' movement that the lags alone explain, as a chi-square.
    at = Evaluation(equation, x)
    score = at.derivatives[1][0]
    weighted = at.tangents[0] * (np.sqrt(abs(at.derivatives[2][0, 0])) * at.rate)[:, None]
    moved, others = weighted[:, terms.lags] @ x[terms.lags], weighted[:, terms.intercept]
    own = moved - others @ np.linalg.lstsq(others, moved, rcond=None)[0]
    inflation = max(score @ score / abs(at.derivatives[2][0, 0]).sum(), 1.0)
    return bool(own @ own < inflation * (CLEAR_DYNAMICS + 2 * len(x[terms.lags])))


def _settled(equation: Equation, x: Array) -> Array:
    """The row of ``coef``, with a `logged` shape that has all but vanished set to 0."""
    coef = equation.outer(x)
    for first, (at, _) in equation.logged.items():
        if first:
            point = Evaluation(equation, x)
            size = len(equation.y) if first == equation.odds else point.mean
            coef[at] *= (point.scaled[first] * size).max() > NO_DISPERSION
    return coef


def _fit_stationary(equations: list[Equation], x: Array, region: Region) -> Maximum:
    """Maximise the equations together, behind a barrier that is lowered in steps."""
    recursion = equations[0].recursion
    dynamics = slice(recursion.terms.lags.start, recursion.terms.feedback.stop)
    x, shrink = x.copy(), 0.99
    while persistence(recursion, x) > 0.995 and shrink > 1e-6:
        x[:, dynamics] *= shrink
        x, shrink = region.clip(x.ravel()).reshape(x.shape), shrink**1.5
    if not is_stationary(recursion, x):
        raise OptionError("The lags and feedback in fixed= leave no stationary model.")

    def stride(step: Array) -> float:
        return min(eq.stride(row) for eq, row in zip(equations, step.reshape(x.shape), strict=True))

    peak, noise = Maximum(x.ravel(), -np.inf, False), sum(eq.noise for eq in equations)
    # Where several roots meet at the limit, the way along the barrier takes more than one climb.
    for number, weight in enumerate((*BARRIER_WEIGHTS, *BARRIER_WEIGHTS[-1:] * 4)):
        if peak.converged and number >= len(BARRIER_WEIGHTS):
            break
        objective = partial(_penalised, equations, weight)
        peak = climb(objective, peak.x, region, noise=noise, stride=stride, walled=True)
    return peak


def _penalised(
    equations: list[Equation], weight: float, x: Array
) -> tuple[float, Callable[[], Slopes]]:
    rows = x.reshape(len(equations), -1)
    wall, derivatives = barrier(equations[0].recursion, rows)
    parts = [eq(row) for eq, row in zip(equations, rows, strict=True)] if wall > -np.inf else []

    def curvatures(each: tuple[Iterable[Array], ...], hessian: Array) -> Iterator[Array]:
        blocks = list(map(iter, each))
        yield block_diag(*map(next, blocks)) - weight * hessian
        values, vectors = np.linalg.eigh(-weight * hessian)
        yield block_diag(*map(next, blocks)) + (vectors * np.maximum(values, 0)) @ vectors.T

    def slopes() -> Slopes:
        gradients, blocks = zip(*(part[1]() for part in parts), strict=True)
        push, hessian = derivatives()
        return np.concatenate(gradients) + weight * push, curvatures(blocks, hessian)

    return sum(part[0] for part in parts) + weight * wall, slopes
