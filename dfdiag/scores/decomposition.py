"""A mean score as miscalibration, discrimination and uncertainty."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.options import check_probability
from dfdiag.inputs.scoring import elementwise


class Decomposition(NamedTuple):
    """``score = miscalibration - discrimination + uncertainty``."""

    miscalibration: float
    discrimination: float
    uncertainty: float
    score: float


def decompose(y: Data, forecast: Data, level: float | None = None) -> Decomposition:
    r"""Why a forecast scores as it does (Dimitriadis, Gneiting and Jordan 2021).

    With :math:`x^*` the isotonic regression of the outcomes on the forecasts :math:`x`, and
    :math:`c` the best constant, miscalibration is :math:`S(x) - S(x^*)`, discrimination
    :math:`S(c) - S(x^*)` and uncertainty :math:`S(c)`. Right forecasts, too, have a little
    miscalibration, since :math:`x^*` is fitted to the same outcomes.

    Parameters
    ----------
    y : array_like
    forecast : array_like
        Means or the probabilities of an event, whose :math:`S` is the squared error (the Brier
        score); or quantiles, whose :math:`S` is the pinball loss (Gneiting and Resin 2023).
    level : float, optional
        The quantiles' level.

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import scores
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=300)
    >>> np.round(scores.decompose(x + rng.normal(size=300), x + 0.5, level=0.9), 4)
    array([0.0928, 0.1025, 0.2441, 0.2344])
    """
    outcomes, x = (
        each.ravel() for each in np.broadcast_arrays(*elementwise(y=y, forecast=forecast))
    )
    level = None if level is None else check_probability("level", level)
    if (missing := (~np.isfinite(outcomes + x)).sum()) or not len(x):
        raise DataError(
            f"decompose needs a finite outcome and forecast on each row, but {missing} of the "
            f"{len(x)} rows lack one. Drop those rows."
        )

    def mean_score(values: Array) -> float:
        errors = values - outcomes
        return float(np.mean(errors**2 if level is None else ((errors > 0) - level) * errors))

    own, best = mean_score(x), mean_score(isotonic(outcomes, x, level))
    constant = mean_score(isotonic(outcomes, np.zeros(len(x)), level))
    return Decomposition(max(own - best, 0.0), max(constant - best, 0.0), constant, own)


def isotonic(y: Array, x: Array, level: float | None = None) -> Array:
    """The rising function of `x` that is the best mean, or `level` quantile, of `y`, at each x."""
    _, group, sizes = np.unique(x, return_inverse=True, return_counts=True)
    if level is None:
        return optimize.isotonic_regression(np.bincount(group, y) / sizes, weights=sizes).x[group]
    # The least loss so far is convex in the last fitted value, with a kink of weight 1 at each
    # outcome. Allowing any lower value before it removes weight 1 - level from the top.
    kinks: list[list[float]] = []
    best, values = np.empty(len(sizes)), iter((-y[np.argsort(group, kind="stable")]).tolist())
    for at, size in enumerate(sizes.tolist()):
        for _ in range(size):
            heapq.heappush(kinks, [next(values), 1.0])
        excess = size * (1 - level)
        while len(kinks) > 1 and kinks[0][1] <= excess + 1e-9:
            excess -= heapq.heappop(kinks)[1]
        kinks[0][1] -= excess
        best[at] = -kinks[0][0]
    return np.minimum.accumulate(best[::-1])[::-1][group]
