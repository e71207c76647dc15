"""The correlation recursion at given parameters: filtered, simulated and expected."""

import math
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dependence.targets import Targets


class Recursion(NamedTuple):
    """``Q' = (1 - a - b) Qbar - g Nbar + a z z' + g n n' + b Q``, from ``Q = Qbar``.

    It sees only z, the variables of unit variance that it correlates, and ``n = min(z, 0)``.
    """

    a: float
    b: float
    g: float
    targets: Targets

    @property
    def memory(self) -> int:
        """The number of rows after which a z has left no trace in Q that a float can hold."""
        if not (self.a or self.g):
            return 0
        return 1 + int(-42 / math.log(min(max(self.b, 1e-9), 1 - 1e-9)))

    @property
    def persistence(self) -> float:
        """Below one, every Q is positive definite."""
        return self.a + self.b + (self.g and self.g * self.targets.asymmetry_weight())

    @property
    def reversion(self) -> float:
        """The rate at which the expected Q returns to Qbar.

        It is the usual approximation E zz' = Q (Engle and Sheppard 2001), half of it from falls.
        """
        return self.a + self.b + (self.g and self.g * min(0.5, self.targets.asymmetry_weight()))

    def check(self) -> None:
        """Raise unless every Q stays positive definite."""
        self.targets.check()
        if self.persistence >= 1:
            asymmetry = f" + {self.targets.asymmetry_weight():.3f} dcc.g" if self.g else ""
            raise OptionError(f"The persistence dcc.a + dcc.b{asymmetry} must be below 1.")

    def filter(self, z: Array, count: int) -> Array:
        """The last `count` Q through `z`, (rows, series), ending with that after its last row."""
        from dfdiag.models.dependence.recursion_kernels import filter_q

        kept = np.empty((count, *self.targets.corr.shape))
        qbar = self.targets.qbar
        filter_q(np.ascontiguousarray(z), *self._terms(qbar), qbar, kept)
        return kept

    def simulate(self, shocks: Array, q: Array) -> Array:
        """The z for uncorrelated `shocks`, (paths, rows, series); equally many follow each Q."""
        from dfdiag.models.dependence.recursion_kernels import correlate

        if not (self.a or self.g):
            return shocks @ np.linalg.cholesky(self.targets.corr).T
        correlate(shocks, *self._terms(self.targets.qbar), q)
        return shocks

    def advance(self, q: Array, z: Array) -> Array:
        """Each Q after its own path of `z`, (paths, rows, series)."""
        a, b, g, intercept = self._terms(self.targets.qbar)
        for row in z.swapaxes(0, 1)[..., None]:
            falls = np.minimum(row, 0)
            q = intercept + a * row * row.swapaxes(1, 2) + g * falls * falls.swapaxes(1, 2) + b * q
        return q

    def target_influences(self, z: Array, held: Targets) -> Targets:
        """Each row's share, on the last axis, in the error of the targets that are not `held`.

        The products z z' are serially correlated, so their own variance would be far too small. A
        surprise in them also moves later correlations, and is counted with all of that feedback,
        to first order.
        """
        (nseries, nobs), (a, b, g, targets) = z.shape, self
        series, corr = np.arange(nseries), targets.corr[..., None]
        expected = np.moveaxis(rescaled(self.filter(z.T[:-1], nobs)), 0, 2)

        def off_diagonal(surprise: Array) -> Array:
            own = surprise[series, series]
            return surprise - corr * (own + own[:, None]) / 2

        products = z * z[:, None] - expected
        feedback, falls, slope = a * off_diagonal(products), np.zeros(products.shape), 0.0 * corr
        if g or np.isnan(held.nbar).any():
            # E[min(x, 0) min(y, 0)] and its slope, for elliptical x and y with this correlation.
            expected = np.clip(expected, -1, 1)
            mean_falls = (expected * np.arccos(-expected) + np.sqrt(1 - expected**2)) / (2 * np.pi)
            falls = np.minimum(z, 0.0) * np.minimum(z, 0.0)[:, None] - mean_falls
            slope = np.arccos(-corr) / (2 * np.pi)
            feedback += g * off_diagonal(falls)
        feedback /= np.maximum(1 - a - b - g * slope, 1 / nobs)
        own = products[series, series]
        parts = (off_diagonal(products) + feedback, own, falls + slope * feedback)
        return Targets(
            *(
                np.isnan(given)[..., None] * (part - part.mean(axis=-1, keepdims=True)) / nobs
                for given, part in zip(held, parts, strict=True)
            )
        )

    def _terms(self, qbar: Array) -> tuple[float, float, float, Array]:
        a, b, g, targets = self
        return a, b, g, (1 - a - b) * qbar - g * targets.nbar


def rescaled(q: Array, sd: Array | float = 1.0) -> Array:
    """Each Q scaled, in place, to the standard deviations `sd`, (rows, series)."""
    scales = sd / np.sqrt(np.einsum("tii->ti", q))
    q *= np.einsum("ti,tj->tij", scales, scales)
    return q
