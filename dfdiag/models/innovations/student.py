"""Student's t innovations."""

import math

import numpy as np
from scipy.special import digamma

from dfdiag.arrays import Array
from dfdiag.distributions.scores import student_z
from dfdiag.distributions.student import student_from_z
from dfdiag.models.innovations.base import Innovation
from dfdiag.models.parts import Parameter

# Estimates stay where the variance exists and where the t can still be told from the normal.
NU_BOUNDS = (2.05, 500.0)
NU = Parameter("nu", 8.0, *NU_BOUNDS)


def log_peak(nu: float) -> float:
    """The log density at 0."""
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2


def log_peak_slope(nu: float) -> float:
    """The derivative of `log_peak`."""
    return float(digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2


class Student(Innovation):
    r"""Student's t, :math:`f(z) \propto (1 + z^2 / (\nu - 2))^{-(\nu + 1)/2}` (Bollerslev 1987)."""

    name = "t"
    parameters = (NU,)
    neighbours = {  # noqa: RUF012
        "tails": ("jsu", "empirical", "ged"),
        "thin tails": ("ged",),
        "skew": ("skewt", "jsu"),
        "simpler": ("normal",),
    }

    def logpdf(self, z: Array, shape: Array) -> Array:
        nu = shape[0]
        return log_peak(nu) - (nu + 1) / 2 * np.log1p(z * z / (nu - 2))

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        nu = float(shape[0])
        spread = 1 + z * z * (1 / (nu - 2))
        logs = np.log(spread)
        by_z = z * (-(nu + 1) / (nu - 2)) / spread
        by_nu = log_peak_slope(nu) - 0.5 * logs - by_z * z * (0.5 / (nu - 2))
        return log_peak(nu) - (nu + 1) / 2 * logs, by_z, by_nu[None]

    def start(self, z: Array) -> Array:
        # The mean absolute value, unlike the kurtosis, is not ruled by one row.
        shortfall = math.sqrt(2 / math.pi) - np.abs(z).mean() / math.sqrt(z @ z / len(z))
        return np.array([np.clip(2.2 + 0.19 / max(shortfall, 1e-3), 3, 50)])

    def to_normal(self, z: Array, shape: Array) -> Array:
        nu = float(shape[0])
        return student_z(z * math.sqrt(nu / (nu - 2)), nu)

    def from_normal(self, score: Array, shape: Array) -> Array:
        nu = float(shape[0])
        return student_from_z(score, nu) * math.sqrt(1 - 2 / nu)

    def partial_mean(self, z: Array, shape: Array) -> Array:
        nu = shape[0]
        return -np.exp(self.logpdf(z, shape)) * (nu - 2 + z * z) / (nu - 1)


STUDENT = Student()
