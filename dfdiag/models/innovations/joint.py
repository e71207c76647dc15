"""Forecasts whose margins are innovations, joined by a Gaussian or t copula."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal, StudentT
from dfdiag.distributions.elliptical import Elliptical
from dfdiag.exceptions import NoClosedForm
from dfdiag.models.innovations.base import LOG_ROOT_2PI, Innovation
from dfdiag.models.innovations.student import STUDENT

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def to_copula(innovation: Innovation, z: Array, shapes: Array, df: float | None) -> Array:
    """Each column of `z` as a normal variable or, given `df`, a t of variance 1."""
    scores = np.empty(z.shape)
    for at, shape in enumerate(shapes):
        scores[..., at] = innovation.to_normal(z[..., at], shape)
    return scores if df is None else STUDENT.from_normal(scores, np.array([df]))


def from_copula(innovation: Innovation, x: Array, shapes: Array, df: float | None) -> Array:
    """The inverse of `to_copula`."""
    scores, z = x if df is None else STUDENT.to_normal(x, np.array([df])), np.empty(x.shape)
    for at, shape in enumerate(shapes):
        z[..., at] = innovation.from_normal(scores[..., at], shape)
    return z


def margin_logpdf(x: Array, df: float | None) -> Array:
    """The log density of the copula's own margins."""
    return -0.5 * x * x - LOG_ROOT_2PI if df is None else STUDENT.logpdf(x, np.array([df]))


class JoinedInnovations(Distribution):
    """``y = mean + sd z``, where `to_copula` of z is normal or t with the correlations `corr`.

    Parameters
    ----------
    mean : ndarray, (rows, series)
    sd : ndarray, (rows or 1, series)
    innovation : Innovation
    shapes : ndarray, (series, the innovation's parameters)
    corr : ndarray, (rows or 1, series, series), or None for one series
    df : float or None
        The degrees of freedom of a t copula.
    """

    costly_orthants = True

    def __init__(
        self,
        mean: Array,
        sd: Array,
        innovation: Innovation,
        shapes: Array,
        corr: Array | None = None,
        df: float | None = None,
    ) -> None:
        self.mean, self.sd = mean, np.broadcast_to(sd, mean.shape)
        self.nseries, self.innovation, self.shapes = mean.shape[1], innovation, shapes
        self.corr = np.ones((1, 1, 1)) if corr is None else corr
        self.df = df if self.nseries > 1 else None
        family: type[Elliptical] = Normal if self.df is None else StudentT
        self.copula = family.unchecked(np.zeros(mean.shape), self.corr, self.df)
        self._last: tuple[Array, Array] | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: Any) -> "JoinedInnovations":
        rows = [rows] if isinstance(rows, int | np.integer) else rows
        corr = self.corr if len(self.corr) == 1 else self.corr[rows]
        part = JoinedInnovations(
            self.mean[rows], self.sd[rows], self.innovation, self.shapes, corr, self.df
        )
        part.index = None if self.index is None else self.index[rows]
        return part

    def reorder(self, order: Sequence[int]) -> "JoinedInnovations":
        at = list(order)
        corr = self.corr[:, at][:, :, at]
        return JoinedInnovations(
            self.mean[:, at], self.sd[:, at], self.innovation, self.shapes[at], corr, self.df
        )

    def on_copula_scale(self, y: Array) -> tuple[Distribution, Array]:
        """The copula as a normal or t distribution, and the outcomes on its scale."""
        y = np.reshape(y, (-1, self.nseries))
        # Every transform of a sample asks for the same outcomes.
        if self._last is None or not np.array_equal(self._last[0], y):
            x = to_copula(self.innovation, self._standardised(y), self.shapes, self.df)
            self._last = y.copy(), x
        return self.copula, self._last[1]

    def margin(self, series: int) -> "JoinedInnovations":
        at = [series]
        return JoinedInnovations(self.mean[:, at], self.sd[:, at], self.innovation, self.shapes[at])

    def inverse_marginal(self, z: Array) -> Array:
        errors = from_copula(self.innovation, z, self.shapes, None)
        return self.mean[:, None] + self.sd[:, None] * errors

    def inverse_rosenblatt(self, z: Array) -> Array:
        x = self.copula.inverse_rosenblatt(z)
        errors = from_copula(self.innovation, x, self.shapes, self.df)
        return self.mean[:, None] + self.sd[:, None] * errors

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        z = from_copula(self.innovation, self.copula.sample(size, rng), self.shapes, self.df)
        return self.mean[:, None] + self.sd[:, None] * z

    def logpdf(self, y: Array) -> Array:
        if self.nseries == 1:
            return self._margin_logs(y)[:, 0]
        copula, x = self.on_copula_scale(y)
        return copula.logpdf(x) + (self._margin_logs(y) - margin_logpdf(x, self.df)).sum(axis=1)

    def leading_logpdf(self, y: Array) -> Array:
        copula, x = self.on_copula_scale(y)
        ratios = self._margin_logs(y) - margin_logpdf(x, self.df)
        return copula.leading_logpdf(x) + ratios.cumsum(axis=1) - ratios

    def rosenblatt(self, y: Array, v: Array | None = None) -> Array:
        copula, x = self.on_copula_scale(y)
        return copula.rosenblatt(x)

    def marginal(self, y: Array, v: Array | None = None) -> Array:
        return to_copula(self.innovation, self._standardised(y), self.shapes, None)

    def means(self) -> Array:
        return self.mean

    def variances(self) -> Array:
        return self.sd**2

    def covariances(self) -> Array:
        linear = linear_correlations(self.innovation, self.shapes, self.corr, self.df)
        return self.sd[:, :, None] * linear * self.sd[:, None, :]

    def linear_scan(self, y: Array, weights: Array, v: Array | None = None) -> Array:
        series, weight = self._single(weights)
        return np.sign(weight) * self.marginal(y)[np.arange(len(self)), series]

    def orthant_scan(self, y: Array, centre: Array, axes: Array, v: Array | None = None) -> Array:
        if axes.ndim == 3:
            if self.nseries > 1:
                raise self._no_formula("probabilities of rotated orthants")
            axes = axes[:, 0]
        corner = centre + (axes * (y - centre)).max(axis=1, keepdims=True) / axes
        x = to_copula(self.innovation, self._standardised(corner), self.shapes, self.df)
        return self.copula.orthant_scan(x, x, np.sign(axes))

    def quantile(self, probability: float, weights: Array) -> Array:
        return self._in_tail(probability, weights, mean=False)

    def tail_mean(self, probability: float, weights: Array) -> Array:
        return self._in_tail(probability, weights, mean=True)

    def _in_tail(self, probability: float, weights: Array, mean: bool) -> Array:
        """The quantile or tail mean of one series; a short position has its upper tail."""
        series, weight = self._single(weights)
        sides = np.array([1.0, -1.0])
        values = np.empty((self.nseries, 2))
        for at, shape in enumerate(self.shapes):
            edges = self.innovation.from_normal(ndtri(probability) * sides, shape)
            values[at] = (
                self.innovation.partial_mean(edges, shape) / probability if mean else sides * edges
            )
        rows = np.arange(len(self))
        spread = np.abs(weight) * self.sd[rows, series]
        return weight * self.mean[rows, series] + spread * values[series, (weight < 0).astype(int)]

    def _single(self, weights: Array) -> tuple[Array, Array]:
        """Each row's only weighted series, and its weight."""
        weights = np.broadcast_to(weights, self.mean.shape)
        if (np.count_nonzero(weights, axis=1) > 1).any():
            raise NoClosedForm("a sum of series joined by a copula has no formula")
        return np.abs(weights).argmax(axis=1), weights.sum(axis=1)

    def _standardised(self, y: Array) -> Array:
        return (np.reshape(y, (-1, self.nseries)) - self.mean) / self.sd

    def _margin_logs(self, y: Array) -> Array:
        z = self._standardised(y).T
        logs = [self.innovation.logpdf(*pair) for pair in zip(z, self.shapes, strict=True)]
        return np.column_stack(logs) - np.log(self.sd)


def linear_correlations(
    innovation: Innovation, shapes: Array, corr: Array, df: float | None
) -> Array:
    """The correlations of the innovations whose copula has the correlations `corr`.

    Given the t's common scale, a pair is a function of two normal variables, so its product moment
    is a power series in their correlation with Hermite coefficients (Mehler 1866).
    """
    if len(shapes) == 1:
        return corr
    scales, shares = np.ones(1), np.ones(1)
    if df is not None:
        logs = np.linspace(-8 - 24 / np.sqrt(df), 7, 40) * np.sqrt(2 / df)
        shares = np.exp(df / 2 * (logs - np.expm1(logs)))
        scales, shares = np.sqrt((df - 2) / df * np.exp(-logs)), shares / shares.sum()
    x = np.repeat(np.outer(scales, _NODES)[..., None], len(shapes), axis=2)
    z = from_copula(innovation, x, shapes, df)
    order = 12
    norms = np.sqrt(np.cumprod(np.r_[1.0, 1 : order + 1]))
    basis = np.polynomial.hermite_e.hermevander(_NODES, order) / norms * _WEIGHTS[:, None]
    loadings = np.einsum("nk,sni->ksi", basis, z) * np.sqrt(shares)[:, None]
    terms = loadings.transpose(0, 2, 1) @ loadings
    sd = np.sqrt(np.einsum("kii->i", terms))
    linear = np.zeros(corr.shape)
    for term in terms[::-1] / np.outer(sd, sd):
        linear *= corr
        linear += term
    return linear
