"""SciPy's newer distribution objects, in the terms of a classic SciPy family."""

import numpy as np

from dfdiag.arrays import Array, Foreign


class RandomVariableFamily:
    """One of SciPy's newer distribution objects, as a family whose parameter is a position.

    Those objects cannot be indexed, so a call spreads its points over the whole batch.
    """

    numargs = 1

    def __init__(self, variable: Foreign) -> None:
        self.variable, self.name = variable, type(variable).__name__
        self.shape = np.shape(variable.support()[0])
        self.size = int(np.prod(self.shape))
        self.discrete = any(c.__name__ == "DiscreteDistribution" for c in type(variable).__mro__)

    def positions(self) -> Array:
        """The family's parameter for each distribution of the batch."""
        return np.arange(self.size).reshape(self.shape)

    def logpdf(self, x: Array, at: Array) -> Array:
        return self._call("logpdf", x, at)

    def logpmf(self, x: Array, at: Array) -> Array:
        return self._call("logpmf", x, at)

    def logcdf(self, x: Array, at: Array) -> Array:
        return self._call("logcdf", x, at)

    def logsf(self, x: Array, at: Array) -> Array:
        return self._call("logccdf", x, at)

    def ppf(self, probability: Array, at: Array) -> Array:
        return self._call("icdf", probability, at)

    def isf(self, probability: Array, at: Array) -> Array:
        return self._call("iccdf", probability, at)

    def mean(self, at: Array) -> Array:
        return np.ravel(self.variable.mean())[at]

    def var(self, at: Array) -> Array:
        return np.ravel(self.variable.variance())[at]

    def support(self, at: Array) -> list[Array]:
        return [np.ravel(end)[at] for end in self.variable.support()]

    def rvs(self, at: Array, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        at = np.broadcast_to(at, size).ravel()
        layer = _occurrences(at)
        draws = self.variable.sample(int(layer.max()) + 1, rng=random_state)
        return draws.reshape(-1, self.size)[layer, at].reshape(size)

    def _call(self, method: str, x: Array, at: Array) -> Array:
        x, at = np.broadcast_arrays(x, at)
        layer = _occurrences(at.ravel())
        points = np.full((layer.max() + 1, self.size), np.nan)
        points[layer, at.ravel()] = x.ravel()
        values = getattr(self.variable, method)(points.reshape(-1, *self.shape))
        return np.reshape(values, points.shape)[layer, at.ravel()].reshape(x.shape)


def _occurrences(labels: Array) -> Array:
    """For each label, how often it came before."""
    order = np.argsort(labels, kind="stable")
    ordered, result = labels[order], np.empty(len(labels), dtype=int)
    result[order] = np.arange(len(labels)) - ordered.searchsorted(ordered)
    return result
