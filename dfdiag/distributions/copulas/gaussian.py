"""The Gaussian copula."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtr

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.base import Copula
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.orthant import orthant_z
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_integer

# A side narrower than this, in standard deviations, is a point with the side's probability.
POINT_WIDTH = 1e-7
SOBOL_POINTS = 256
LOG_RARE = np.log(1e-3)


class GaussianCopula(Copula):
    r"""The dependence of a multivariate normal distribution.

    .. math:: C(u) = \Phi_R\big(\Phi^{-1}(u_1), \dots, \Phi^{-1}(u_N)\big)

    Densities and conditional distributions are exact. The probability of a box is integrated
    by sequential conditioning (Genz, 1992), tilted towards the box's likeliest point.

    Parameters
    ----------
    corr : float or array_like, (series, series)
        The correlation matrix, or the correlation that every pair shares.
    nseries : int, optional
        The number of series, if `corr` is a number. Two by default.

    Examples
    --------
    >>> from dfdiag.distributions.copulas import GaussianCopula
    >>> GaussianCopula(0.5).cdf([0.5, 0.5]).round(6)
    array([0.333333])
    """

    family = "gaussian"
    integrated = True

    def __init__(self, corr: Any, nseries: int | None = None) -> None:
        matrix = np.array(corr, dtype=float)
        if matrix.ndim == 0:
            size = 2 if nseries is None else check_integer("nseries", nseries, 1)
            matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
        size = len(matrix) if nseries is None else nseries
        if matrix.shape != (size, size):
            raise OptionError(f"corr must be a {size} by {size} matrix, not {matrix.shape}.")
        if not max(abs(matrix - matrix.T).max(), abs(matrix.diagonal() - 1).max()) < 1e-8:
            raise OptionError("corr must be finite and symmetric, with ones on its diagonal.")
        try:
            self._cholesky = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise OptionError("The copula's correlation matrix is not positive definite.") from None
        self.corr = matrix
        self.nseries = size

    def log_measure(self, cells: Cells) -> Array:
        if self.nseries == 1:
            return cells.mass[:, 0].copy()
        lower, upper = cells.normal_edges
        rising = np.isneginf(lower)
        rest = ~(np.isfinite(lower) != np.isfinite(upper)).all(axis=1)
        if self.nseries > 3 or rest.all():
            return self._integrate(cells, moments=False)[0]
        # Orthants of up to three series have a faster quadrature, though not for the far tail.
        signs = np.where(rising, 1.0, -1.0)[~rest]
        corr = self.corr * signs[:, :, None] * signs[:, None, :]
        result = np.zeros(len(lower))
        result[~rest] = log_ndtr(orthant_z(np.where(rising, upper, -lower)[~rest], corr))
        rest |= result < LOG_RARE
        if rest.any():
            result[rest] = self._integrate(cells.rows(rest), moments=False)[0]
        return result

    def log_measure_and_scores(self, cells: Cells) -> tuple[Array, Array]:
        """`log_measure`, and its derivatives by the correlations above the diagonal."""
        value, second = self._integrate(cells, moments=True)
        precision = np.linalg.inv(self.corr)
        first, other = np.triu_indices(self.nseries, 1)
        # The score of a box is the normal density's score, averaged over the box.
        pairs = np.einsum("pi,pj->ijp", precision[first], precision[other])
        scores = second.reshape(len(value), -1) @ pairs.reshape(self.nseries**2, -1)
        return value, scores - precision[first, other]

    def _integrate(self, cells: Cells, moments: bool) -> tuple[Array, Array]:
        from dfdiag.distributions.copulas.gaussian_kernel import log_boxes

        lower, upper = cells.normal_edges
        empty = np.isneginf(cells.mass)
        with np.errstate(invalid="ignore"):
            point = empty | (upper - lower < POINT_WIDTH)
            centre = np.where(point & ~empty, (lower + upper) / 2, 0.0)
        unit = np.where(point, cells.mass + (centre**2 + np.log(2 * np.pi)) / 2, 0.0).sum(axis=1)
        value, second = log_boxes(
            np.ascontiguousarray(np.where(point, centre, lower)),
            np.ascontiguousarray(np.where(point, centre, upper)),
            np.ascontiguousarray(self.corr),
            np.linalg.inv(self.corr),
            *_quadrature(self.nseries),
            moments,
        )
        return value + unit, second

    def conditional_scores(self, cells: Cells, v: Array | None) -> Array:
        if cells.point.all():
            return np.linalg.solve(self._cholesky, cells.scores(None).T).T
        return super().conditional_scores(cells, v)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return ndtr(rng.standard_normal((size, self.nseries)) @ self._cholesky.T)

    def select(self, series: Sequence[int]) -> Copula:
        return GaussianCopula(self.corr[np.ix_(series, series)])

    def __repr__(self) -> str:
        return f"GaussianCopula(corr={self.corr.round(4).tolist()})"


@cache
def _quadrature(nseries: int) -> tuple[Array, Array, Array, Array]:
    """Nodes on (0, 1), their log weights, each rule's reach, and points for many wide sides.

    Row n of the nodes is the n-point Gauss-Legendre rule. Row 0, for wide sides, is a
    Gauss-Hermite rule on the probability scale. The cost is a power of the nodes a side, so
    the tolerance loosens as series are added.
    """
    from scipy.stats import qmc

    tolerance, most = {2: (1e-10, 24), 3: (1e-7, 12)}.get(nseries, (1e-4, 6))
    nodes, weights = np.zeros((most + 1, most)), np.ones((most + 1, most))
    for n in range(1, most + 1):
        x, w = np.polynomial.legendre.leggauss(n)
        nodes[n, :n], weights[n, :n] = (x + 1) / 2, w / 2
    x, w = np.polynomial.hermite_e.hermegauss(most)
    nodes[0], weights[0] = np.clip(ndtr(x), 1e-15, 1 - 1e-15), w / w.sum()

    # The n-point rule errs by c_n (width * rate)^(2n) on a function that grows at that rate.
    sizes = np.arange(1, most + 1)
    log_constant = 4 * gammaln(sizes + 1) - np.log(2 * sizes + 1) - 3 * gammaln(2 * sizes + 1)
    reach = np.exp((np.log(tolerance) - log_constant) / (2 * sizes))
    sobol = qmc.Sobol(nseries, scramble=False).random(SOBOL_POINTS) + 0.5 / SOBOL_POINTS
    return nodes, np.log(weights), reach, sobol
