"""Extra zeros, for any family."""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.cells import log_add
from dfdiag.models.counts.families.base import CompiledQuantile, CountFamily, Derivatives
from dfdiag.models.parts import Parameter

ZERO = Parameter("zero", start=0.1, low=0.0, high=0.999)


class ZeroInflated(CountFamily):
    """Zero with probability ``zero``, and otherwise a count of the `plain` family.

    The mean is that of the whole, so the plain count's is ``mean / (1 - zero)``. Forecasts and
    stationarity then mean what they do without the zeros.
    """

    def __init__(self, plain: CountFamily) -> None:
        self.plain, self.name, self.quadratic = plain, plain.name, plain.quadratic
        self.parameters = (*plain.parameters, ZERO)

    @property
    def title(self) -> str:
        return f"Zero-inflated {self.plain.title.replace('Negative', 'negative')}"

    def logpmf(self, y: Array, mean: Array, *shape: Any) -> Array:
        *own, zero = shape
        return _inflated(y, self.plain.logpmf(y, mean / (1 - zero), *own), zero)

    def variance(self, mean: Array, *shape: Any) -> Array:
        *own, zero = shape
        plain = mean / (1 - zero)
        return (1 - zero) * (self.plain.variance(plain, *own) + zero * plain**2)

    def start(self, y: Array, mean: Array) -> list[float]:
        expected = np.exp(-mean).mean()
        zero = np.clip(((y == 0).mean() - expected) / (1 - expected) / 2, 0.01, 0.9)
        # At high counts every zero is an extra one, and would pass for dispersion.
        rows = (y > 0) | (mean < 5) if y.any() else slice(None)
        return [*self.plain.start(y[rows], mean[rows] / (1 - zero)), zero]

    def derivatives(self, y: Array, mean: Array, *shape: Any) -> Derivatives:
        *own, zero = shape
        rate = 1 / (1 - zero)
        plain, slope, bend = self.plain.derivatives(y, mean * rate, *own)
        # Those of log((1 - zero) p), where `zero` also moves the plain count's log mean.
        first = np.vstack([slope, rate * (slope[0] - 1)])
        second = np.empty((len(first), *first.shape))
        second[:-1, :-1], second[-1, :-1], second[:-1, -1] = bend, rate * bend[0], rate * bend[0]
        second[-1, -1] = rate**2 * (bend[0, 0] + slope[0] - 1)
        value, zeros = _inflated(y, plain, zero), np.flatnonzero(y == 0)
        share = np.exp(plain[zeros] - value[zeros]) / (rate[zeros] if np.ndim(rate) else rate)
        counted = first[:, zeros]
        total = share * counted
        total[-1] += np.exp(np.minimum(-value[zeros], 300))
        first[:, zeros] = total
        second[:, :, zeros] = (
            share * (second[:, :, zeros] + counted * counted[:, None]) - total * total[:, None]
        )
        return value, first, second

    def log_cells(self, y: Array, mean: Array, *shape: Any) -> tuple[Array, Array, Array]:
        *own, zero = shape
        below, mass, above = self.plain.log_cells(y, mean / (1 - zero), *own)
        below = np.where(y > 0, _inflated(np.zeros(1), below, zero), -np.inf)
        return below, _inflated(y, mass, zero), above + np.log1p(-zero)

    def partial_mean(self, y: Array, mean: Array, *shape: Any) -> Array:
        *own, zero = shape
        return (1 - zero) * self.plain.partial_mean(y, mean / (1 - zero), *own)

    def quantile(self, u: Array, mean: Array, *shape: Any) -> Array:
        *own, zero = shape
        level = (u - np.reshape(zero, (-1, 1))) / (1 - np.reshape(zero, (-1, 1)))
        counts = self.plain.quantile(np.clip(level, 1e-300, 1 - 1e-16), mean / (1 - zero), *own)
        return np.where(level > 0, counts, 0.0)

    def compiled_quantile(self, *shape: Any) -> CompiledQuantile | None:
        plain = self.plain.compiled_quantile(*shape[:-1])
        return plain and plain._replace(zero=shape[-1])


def _inflated(y: Array, log_plain: Array, zero: Any) -> Array:
    with np.errstate(divide="ignore"):
        return log_add(np.where(y == 0, np.log(zero), -np.inf), np.log1p(-zero) + log_plain)
