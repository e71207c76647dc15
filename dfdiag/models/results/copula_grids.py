"""A pair's copula on a grid, for its contours: on normal margins, or on the model's own."""

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.copulas import Copula

_MOST_BINS = 120
# The probability beyond each end of an axis, far less than the outermost contour leaves out.
_BEYOND = 1e-4


def on_normal_margins(copula: Copula) -> tuple[list[Array], Array]:
    """The edges of each axis' bins, and the density in their middles, (second, first)."""
    edges = np.linspace(-4.5, 4.5, 182)
    points = _pairs([(edges[1:] + edges[:-1]) / 2] * 2)
    density = np.exp(copula.logpdf(ndtr(points)) - (points**2).sum(axis=1) / 2)
    return [edges, edges], density.reshape(len(edges) - 1, -1)


def typical_row(means: Array) -> int:
    """The row whose `means` lie closest to their medians, by ratio."""
    logs = np.log(means)
    return int(np.abs(logs - np.median(logs, axis=0)).sum(axis=1).argmin())


def on_count_margins(
    copula: Copula, forecast: Distribution, pair: list[int], z: Array
) -> tuple[list[Array], Array, Array]:
    """The same under one row's `forecast`, with exact probabilities; and `z` as its counts.

    A bin holds one count, or several if they are many. A randomised residual keeps its place
    within its bin, so that equal counts do not hide each other.
    """
    edges, cdfs = [], []
    for series in pair:
        unit = np.eye(forecast.nseries)[[series]]
        low, high = (forecast.quantile(level, unit)[0] for level in (_BEYOND, 1 - _BEYOND))
        step = np.ceil((high - low + 1) / _MOST_BINS)
        ends = np.arange(low - 1, high + 2 * step, step)
        edges.append(ends + 0.5)
        repeated = forecast[np.zeros(len(ends), int)]
        cdfs.append(repeated.marginal_cdf(ends, series))
    lower, upper = _pairs([cdf[:-1] for cdf in cdfs]), _pairs([cdf[1:] for cdf in cdfs])
    mass, possible = np.zeros(len(lower)), (upper > lower).all(axis=1)
    mass[possible] = np.exp(copula.log_cell_probability(lower[possible], upper[possible]))
    counts = [np.interp(ndtr(z[:, j]), cdfs[j], edges[j], -np.inf, np.inf) for j in (0, 1)]
    return edges, mass.reshape(len(edges[1]) - 1, -1), np.column_stack(counts)


def _pairs(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes), axis=2).reshape(-1, 2)
