"""A distribution function, its inverse and partial means from a log density alone."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri_exp

from dfdiag.arrays import Array
from dfdiag.distributions.hermite import Hermite
from dfdiag.exceptions import ModelError

# Even in asinh(z) near the centre and sparser out to 1e12, with an edge at 0 for a kink.
_EVEN = np.linspace(-1, 1, 2001)
_EDGES = np.sinh(4 * _EVEN + 24 * _EVEN**9)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_HALF_WIDTHS = np.diff(_EDGES)[:, None] / 2
_POINTS = _EDGES[:-1, None] + _HALF_WIDTHS * (1 + _NODES)
_STEEPEST = 4.0  # the fall of the log density over a cell that four nodes still integrate


class Integrated:
    """Cubic interpolation between the edges of cells that are integrated from both ends."""

    def __init__(self, logpdf: Callable[[Array], Array]) -> None:
        with np.errstate(all="ignore"):
            inner, at_edges = logpdf(_POINTS.ravel()).reshape(_POINTS.shape), logpdf(_EDGES)
            masses = np.nan_to_num(np.exp(inner)) * _HALF_WIDTHS * _WEIGHTS
            cells = masses.sum(axis=1)
            below, above = _from_both_ends(cells / cells.sum())
            scores = np.copysign(ndtri_exp(np.log(np.minimum(below, above))), below - above)
            fall = np.abs(np.gradient(at_edges))
            kept = (np.abs(scores) < 36) & (fall < _STEEPEST)
        kept[kept] &= np.diff(scores[kept], prepend=-np.inf) > 0
        if kept.sum() < 100:
            raise ModelError("The innovation's logpdf is not a density of variance 1.")
        z, scores, density = _EDGES[kept], scores[kept], np.exp(at_edges[kept]) / cells.sum()
        slopes = density * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)
        self.to_normal = Hermite(z, scores, slopes)
        self.from_normal = Hermite(scores, z, 1 / slopes)
        lower, upper = _from_both_ends((masses * _POINTS).sum(axis=1))
        partial = np.where(z < 0, lower[kept], -upper[kept])
        self._log_partial = Hermite(z, np.log(-partial), z * density / partial)

    def partial_mean(self, z: Array) -> Array:
        return -np.exp(self._log_partial(z))


def _from_both_ends(cells: Array) -> tuple[Array, Array]:
    return np.r_[0, np.cumsum(cells)], np.r_[np.cumsum(cells[::-1])[::-1], 0]
