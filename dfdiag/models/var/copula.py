"""A constant Gaussian or t copula, fitted to the margins' normal scores."""

import numpy as np
from scipy.optimize import minimize_scalar

from dfdiag.arrays import Array
from dfdiag.models.innovations.student import NU_BOUNDS, STUDENT, log_peak
from dfdiag.models.var.margins import influence

# Each leaves about 2 / (nu + N + 2) of the distance to the maximum.
_REWEIGHTINGS = 4
_TOLERANCE = 1e-4  # in 1 / nu


class CopulaFit:
    """The correlations that suit `scores` (rows, series) at this `nu`; None is the Gaussian."""

    def __init__(self, scores: Array, nu: float | None) -> None:
        self.scores, self.nu, self.nseries = scores, nu, scores.shape[1]
        self.x, self.weights = scores, np.ones(len(scores))
        scatter = scores.T @ scores / len(scores)
        if nu is not None:
            self.x = x = STUDENT.from_normal(scores, np.array([nu]))
            for _ in range(_REWEIGHTINGS):
                self.weights = (nu + self.nseries) / (nu - 2 + _distances(x, scatter))
                scatter = (x.T * self.weights) @ x / self.weights.sum()
        self.sd = np.sqrt(np.diag(scatter))
        self.corr = scatter / np.outer(self.sd, self.sd)

    def log_densities(self, nu: float) -> Array:
        """Each row's log density under the t copula."""
        n, distances = self.nseries, _distances(self.x, self.corr)
        constant = sum(log_peak(nu + j) + np.log1p(j / (nu - 2)) / 2 for j in range(n))
        constant -= np.linalg.slogdet(self.corr)[1] / 2
        margins = STUDENT.logpdf(self.x, np.array([nu])).sum(axis=1)
        return constant - (nu + n) / 2 * np.log1p(distances / (nu - 2)) - margins

    def correlation_influence(self, series: int) -> Array:
        """Each row's effect on the correlations of `series` with those after it.

        To first order the margins' estimation barely moves a correlation, so it is left out.
        """
        own, later = self.x[:, [series]] / self.sd[series], self.x[:, series + 1 :]
        later = later / self.sd[series + 1 :]
        effects = own * later - self.corr[series, series + 1 :] * (own**2 + later**2) / 2
        gain = 1 if self.nu is None else 1 + 2 / (self.nu + self.nseries)
        return effects * (gain * self.weights / self.weights.sum())[:, None]


def estimate_nu(scores: Array) -> float:
    """The t copula's degrees of freedom, by the profile likelihood."""

    def loss(inverse: float) -> float:
        return -float(CopulaFit(scores, 1 / inverse).log_densities(1 / inverse).sum())

    low, high = 1 / NU_BOUNDS[1], 1 / NU_BOUNDS[0]
    # The search would creep towards a bound, and the Gaussian one is common.
    if loss(low) <= loss(low + 2 * _TOLERANCE):
        return NU_BOUNDS[1]
    found = minimize_scalar(loss, bounds=(low, high), options={"xatol": _TOLERANCE}).x
    return NU_BOUNDS[0] if found > high - 2 * _TOLERANCE else float(1 / found)


def nu_influence(scores: Array, nu: float, cov_type: str) -> Array:
    """Each row's effect on `estimate_nu`, (rows, 1), the margins taken as given."""
    step = 1e-3
    below, centre, above = (
        CopulaFit(scores, each).log_densities(each) for each in 1 / (1 / nu + step * np.r_[-1:2])
    )
    slopes = (above - below)[:, None] / (2 * step)
    curvature = np.sum(2 * centre - above - below).reshape(1, 1) / step**2
    return -(nu**2) * influence(
        slopes, slopes.T @ slopes if cov_type == "opg" else curvature, cov_type
    )


def _distances(x: Array, scatter: Array) -> Array:
    return np.einsum("ti,ti->t", x @ np.linalg.inv(scatter), x)
