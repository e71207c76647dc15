"""The second stage: the copula's parameters, by the exact likelihood of the cells."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.cells import Cells, log_add
from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.models.counts.dependence import Dependence
from dfdiag.models.estimation.newton import Maximum, Region, Slopes, climb, highest


class CopulaLikelihood:
    """The likelihood of `cells` as a function of a vector ``x`` that only bounds constrain.

    ``x`` is the copula's parameters, except that each free weight is replaced by its share of
    what the weights before it leave. `held` has the fixed values, and NaN elsewhere.
    """

    def __init__(self, dependence: Dependence, cells: Cells, held: Array) -> None:
        self.dependence, self.cells = dependence, cells
        self.shares = [at for at in dependence.weights if np.isnan(held[at])]
        self.room = 1 - np.nansum(held[dependence.weights])
        if dependence.mixed and (self.room < -1e-8 or (not self.shares and self.room > 1e-8)):
            raise OptionError("The weights in fixed= must leave the mixture's weights adding to 1.")
        pinned = held.copy()
        pinned[self.shares[-1:]] = 1
        low, high = np.where(np.isnan(pinned), dependence.limits, pinned)
        self.region = Region(low, high)

    def outer(self, x: Array) -> Array:
        """The parameters for a vector ``x``."""
        params, left = x.copy(), max(self.room, 0)
        for at in self.shares:
            params[at], left = left * x[at], left * (1 - x[at])
        return params

    def inner(self, params: Array) -> Array:
        """The vector ``x`` for these parameters."""
        x = params.copy()
        for k, at in enumerate(self.shares):
            left = params[self.shares[k:]].sum()
            x[at] = params[at] / left if left > 0 else 0.5
        return self.region.clip(x)

    def jacobian(self, x: Array) -> Array:
        """The derivatives of the parameters by ``x``; a weight is linear in each share."""
        result = np.eye(len(x))
        for at in self.shares:
            unit = np.arange(len(x)) == at
            result[:, at] = self.outer(np.where(unit, 1, x)) - self.outer(np.where(unit, 0, x))
        return result

    def rows(self, x: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        """Each cell's log probability, and a function that gives its derivatives by ``x``."""
        dependence, params = self.dependence, self.outer(x)
        parts = [
            component.evaluate(params[span], cells)
            for component, span in zip(dependence.components, dependence.spans, strict=True)
        ]
        if not dependence.mixed:
            return parts[0]
        weights = params[dependence.weights]
        total = reduce(
            log_add, (np.log(w) + p[0] for w, p in zip(weights, parts, strict=True) if w)
        )

        def scores() -> Array:
            result = np.zeros((len(total), len(x)))
            for (value, own), span, at in zip(
                parts, dependence.spans, dependence.weights, strict=True
            ):
                result[:, at] = np.exp(np.minimum(value - total, 300 if params[at] else 30))
                if params[at]:
                    result[:, span] = params[at] * result[:, [at]] * own()
            return result @ self.jacobian(x)

        return total, scores

    def maximise(self, start: Array, known: Sequence[Maximum] = ()) -> Maximum:
        """Climb from the parameters `start`, unless the way leads to a `known` maximum."""
        x, noise = self.inner(start), self.dependence.noise
        return climb(self._objective, x, self.region, secants=True, noise=noise, known=known)

    def _objective(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        try:
            rows, scores = self.rows(x, self.cells)
        except OptionError:  # The correlations are not positive definite.
            return -np.inf, lambda: (x, ())

        def slopes() -> Slopes:
            free = np.where(self.region.free, scores(), 0)
            return free.sum(axis=0), [free.T @ free]

        return float(rows.sum()), slopes


def fit_copula(
    dependence: Dependence, cells: Cells, start: Array | None, held: Array
) -> tuple[Array, bool]:
    """The copula's parameters, and whether they converged."""
    likelihood = CopulaLikelihood(dependence, cells, held)
    if not likelihood.region.free.any():
        return likelihood.outer(likelihood.region.low), True
    peaks = [] if start is None else [likelihood.maximise(start)]
    # A mixture can have a peak for each way of sharing the tails among its components.
    if dependence.mixed or not (peaks and peaks[0].converged):
        for guess in guesses(dependence, cells):
            peaks.append(likelihood.maximise(guess, peaks))
    if not highest(peaks).converged:
        peaks.append(likelihood.maximise(dependence.guess([np.eye(dependence.nseries)])))
    best = highest(peaks)
    if not np.isfinite(best.value):
        raise EstimationError(
            "The copula's likelihood is not finite at any starting value. If correlations are "
            "fixed, give start_params= that complete them to a positive definite matrix."
        )
    return likelihood.outer(best.x), best.converged


def guesses(dependence: Dependence, cells: Cells) -> list[Array]:
    """Starts from the correlation of the normal scores.

    In a mixture each component is also tried as the stronger one, and as rare and very strong.
    """
    z = cells.scores(np.full(cells.mass.shape, 0.5))
    moments = z.T @ z + np.eye(dependence.nseries)
    corr = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    starts = [dependence.with_given(dependence.guess([corr]))]
    count = len(dependence.components)
    strong, weak = (corr + 1) / 2, (corr + np.eye(len(corr))) / 2
    for k in range(count if dependence.mixed else 0):
        starts.append(dependence.guess([strong if j == k else weak for j in range(count)]))
        rare = dependence.guess([0.1 * corr + 0.9 if j == k else corr for j in range(count)])
        rare[dependence.weights] = np.where(np.arange(count) == k, 0.1, 0.9 / (count - 1))
        starts.append(rare)
    return starts
