"""arch's error distributions, which all have unit variance, as predictive distributions."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal, StudentT
from dfdiag.distributions.frozen import Frozen

# The sign change of the shape parameters that turns an error into minus itself.
_MIRRORS = {"SkewStudent": (1, -1), "GeneralizedError": (1,)}


def error_rows(errors: Any, shape: Array, mean: Array, variance: Array) -> Distribution:
    """Rows with these means and variances, whose errors follow the arch distribution `errors`."""
    name = type(errors).__name__
    if name == "Normal":
        return Normal(mean[:, None], variance[:, None, None])
    if name == "StudentsT":
        return StudentT(mean[:, None], variance[:, None, None], shape[0])
    return Frozen(_Family(errors, shape), (mean, np.sqrt(variance)), {})


class _Family:
    """An arch distribution at given shape parameters, with the methods of a SciPy family."""

    def __init__(self, errors: Any, shape: Array) -> None:
        self.errors, self.shape = errors, np.array(shape)

    def logpdf(self, y: Array, loc: Array, scale: Array) -> Array:
        logs = self.errors.loglikelihood(self.shape, (y - loc).ravel(), scale.ravel() ** 2, True)
        return np.reshape(logs, y.shape)

    def logcdf(self, y: Array, loc: Array, scale: Array) -> Array:
        return np.log(_flat(self.errors.cdf, (y - loc) / scale, self.shape))

    def logsf(self, y: Array, loc: Array, scale: Array) -> Array:
        mirror = _MIRRORS.get(type(self.errors).__name__)
        if mirror is None:
            return np.log1p(-_flat(self.errors.cdf, (y - loc) / scale, self.shape))
        return np.log(_flat(self.errors.cdf, (loc - y) / scale, self.shape * mirror))

    def ppf(self, probability: Any, loc: Array, scale: Array) -> Array:
        return loc + scale * _flat(self.errors.ppf, np.asarray(probability), self.shape)

    def isf(self, probability: Any, loc: Array, scale: Array) -> Array:
        mirror = _MIRRORS.get(type(self.errors).__name__)
        if mirror is None:
            return self.ppf(1 - probability, loc, scale)
        # 1 - probability rounds to 1 far in the tail, where the quantile is infinite.
        return loc - scale * _flat(self.errors.ppf, np.asarray(probability), self.shape * mirror)

    def rvs(self, loc: Array, scale: Array, size: Any, random_state: np.random.Generator) -> Array:
        # arch's samplers draw from a generator of their own, which copies of a model share.
        return self.ppf(random_state.random(size), loc, scale)

    def support(self, loc: Array, scale: Array) -> tuple[Array, Array]:
        return np.full(loc.shape, -np.inf), np.full(loc.shape, np.inf)

    def mean(self, loc: Array, scale: Array) -> Array:
        return loc

    def var(self, loc: Array, scale: Array) -> Array:
        return scale**2


def _flat(function: Any, values: Array, shape: Array) -> Array:
    return np.reshape(function(values.ravel(), shape), values.shape)
