"""The Gaussian copula."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.base import Copula
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.scores import normal_cdf, z_from_logs
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_integer

# Plackett's identity serves for orthants whose probability is further than this from 0 and 1.
RARE = 1e-6
MOST_NODES = 60
# By sides, the largest diagonal of the inverse correlation that the product rule's nodes resolve.
SHARPEST = {2: 10.0, 3: 6.0}


class GaussianCopula(Copula):
    r"""The dependence of a multivariate normal distribution.

    .. math:: C(u) = \Phi_R\big(\Phi^{-1}(u_1), \dots, \Phi^{-1}(u_N)\big)

    Densities and conditional distributions are exact. The probability of a box is integrated
    by sequential conditioning (Genz, 1992) or, with four or more sides or correlations
    above about 0.9, by expectation propagation with as much conditioning as keeps its relative
    error under 0.1%.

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

    def __init__(self, corr: ArrayLike, nseries: int | None = None) -> None:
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
        return self._integrate(*cells.normal_box, cells.point)[0]

    def log_measure_and_scores(self, cells: Cells) -> tuple[Array, Array]:
        """`log_measure`, and its derivatives by the correlations above the diagonal.

        They serve a fit, so three sides get fewer nodes: estimates move by 1e-4 of their errors.
        """
        value, second = self._integrate(*cells.normal_box, cells.point, moments=True)
        precision, (first, other) = self._precision, _pairs(self.nseries)
        # The score of a box is the normal density's score, averaged over the box.
        pairs = np.einsum("pi,pj->ijp", precision[first], precision[other])
        scores = second.reshape(len(value), -1) @ pairs.reshape(self.nseries**2, -1)
        return value, scores - precision[first, other]

    def conditional_scores(self, cells: Cells, v: Array | None) -> Array:
        if cells.point.all():
            return np.linalg.solve(self._cholesky, cells.scores(None).T).T
        return super().conditional_scores(cells, v)

    def split(self, cells: Cells) -> Array:
        # The three boxes share their edges, and so one pass.
        lower, upper, unit = (np.array([part] * 3) for part in cells.normal_box)
        start, end = (edges[:, -1] for edges in cells.normal_edges)
        lower[0, :, -1], upper[0, :, -1] = -np.inf, start
        lower[2, :, -1], upper[2, :, -1] = end, np.inf
        empty = np.isinf([start, np.zeros(len(end)), end]) & (lower[..., -1] == upper[..., -1])
        unit[::2, :, -1] = 0
        point, live = cells.point & (np.arange(self.nseries) < self.nseries - 1), ~empty
        logs = np.full(empty.shape, -np.inf)
        logs[live] = self._integrate(lower[live], upper[live], unit[live], point)[0]
        return logs

    def orthant_tails(self, orthants: Cells) -> tuple[Array, Array]:
        rising = np.isneginf(orthants.below).all(axis=0)
        if (
            not 1 < self.nseries <= 3
            or not (rising | np.isneginf(orthants.above).all(axis=0)).all()
        ):
            return super().orthant_tails(orthants)
        signs, beyond = np.where(rising, 1, -1), np.where(rising, orthants.above, orthants.below)
        inside = _orthants(
            z_from_logs(orthants.mass, beyond, 38), self.corr * np.outer(signs, signs)
        )
        empty = np.isneginf(orthants.mass).any(axis=1)
        far = np.flatnonzero(~(empty | (abs(inside - 0.5) < 0.5 - RARE)))
        inside[far], inside[empty] = 0.5, 0
        with np.errstate(divide="ignore"):
            inner, outer = np.log(inside), np.log1p(-inside)
        if len(far):
            inner[far], outer[far] = super().orthant_tails(orthants.rows(far))
        return inner, outer

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return ndtr(rng.standard_normal((size, self.nseries)) @ self._cholesky.T)

    def select(self, series: Sequence[int]) -> Copula:
        return GaussianCopula(self.corr[np.ix_(series, series)])

    def __repr__(self) -> str:
        return f"GaussianCopula(corr={self.corr.round(4).tolist()})"

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.corr)

    def _integrate(
        self, lower: Array, upper: Array, unit: Array, point: Array, moments: bool = False
    ) -> tuple[Array, Array]:
        from dfdiag.distributions.copulas import gaussian_kernel, propagation_kernel

        box = lower, upper, np.ascontiguousarray(self.corr)
        sides, sharpness = int(np.count_nonzero(~point)), self._precision.diagonal().max()
        if sides > 3 or (sides > 1 and sharpness > SHARPEST[sides]):
            value, second = propagation_kernel.log_boxes(*box, moments)
        else:
            rule = (1e-5 if moments else 1e-7, 12) if sides == 3 else (1e-10, 24)
            value, second = gaussian_kernel.log_boxes(
                *box, self._precision, *_quadrature(*rule), moments
            )
        return value + unit.sum(axis=1), second


@cache
def _pairs(nseries: int) -> tuple[Array, ...]:
    return np.triu_indices(nseries, 1)


def _orthants(limits: Array, corr: Array) -> Array:
    """``P(X <= limits)`` for two or three series, to about 1e-12; NaN if `corr` is near singular.

    Plackett's (1954) identity is integrated along ``t * corr`` from independence. One matrix
    serves every row, so one Gauss-Legendre rule does, sized by how near its singularities lie.
    """
    gaps = np.linalg.eigvalsh(corr)[[0, -1]] - 1
    nearest = abs(2 / np.where(abs(gaps) > 1e-9, gaps, 1e-9) + 1).min()
    count = 2 + int(13 / np.arccosh(nearest))
    if count > MOST_NODES:
        return np.full(len(limits), np.nan)
    (nodes, weights), x = _legendre(count), limits.T
    result = ndtr(x).prod(axis=0)
    for i, j in zip(*_pairs(len(corr)), strict=True):
        rho = corr[i, j] * nodes[:, None]
        rest = 1 - rho**2
        density = np.exp((rho * (x[i] * x[j]) - (x[i] ** 2 + x[j] ** 2) / 2) / rest)
        if len(corr) == 3:
            a, b = corr[3 - i - j, [i, j]][:, None, None] * nodes[:, None]
            on_i, on_j = (a - rho * b) / rest, (b - rho * a) / rest
            spread = np.sqrt(1 - a * on_i - b * on_j)
            density *= normal_cdf((x[3 - i - j] - on_i * x[i] - on_j * x[j]) / spread)
        result += corr[i, j] / (2 * np.pi) * (weights / np.sqrt(rest[:, 0])) @ density
    return result


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _quadrature(tolerance: float, most: int) -> tuple[Array, Array, Array]:
    """Nodes on (0, 1), their log weights, and each rule's reach.

    Row n of the nodes is the n-point Gauss-Legendre rule. Row 0, for wide sides, is a
    Gauss-Hermite rule on the probability scale.
    """
    nodes, weights = np.zeros((most + 1, most)), np.ones((most + 1, most))
    for n in range(1, most + 1):
        nodes[n, :n], weights[n, :n] = _legendre(n)
    x, w = np.polynomial.hermite_e.hermegauss(most)
    nodes[0], weights[0] = np.clip(ndtr(x), 1e-15, 1 - 1e-15), w / w.sum()

    # The n-point rule errs by c_n (width * rate)^(2n) on a function that grows at that rate.
    sizes = np.arange(1, most + 1)
    log_constant = 4 * gammaln(sizes + 1) - np.log(2 * sizes + 1) - 3 * gammaln(2 * sizes + 1)
    reach = np.exp((np.log(tolerance) - log_constant) / (2 * sizes))
    return nodes, np.log(weights), reach
