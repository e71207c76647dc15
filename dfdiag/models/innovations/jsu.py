"""Johnson's SU innovations."""

import math

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.models.innovations.base import LOG_ROOT_2PI, Innovation
from dfdiag.models.innovations.student import STUDENT
from dfdiag.models.parts import Parameter


class JohnsonSU(Innovation):
    r""":math:`\sinh((N + \mathrm{skew}) / \nu)`, standardised, for a normal N (Johnson 1949).

    The tails thin as :math:`\nu` grows, and every moment exists.
    """

    name = "jsu"
    parameters = (Parameter("nu", 2.0, 0.4, 100.0), Parameter("skew", 0.0, -20.0, 20.0))
    neighbours = {  # noqa: RUF012
        "tails": ("empirical", "skewt"),
        "thin tails": ("empirical", "ged"),
        "skew": ("empirical", "skewt"),
        "outlier": ("skewt",),
        "simpler": ("t", "normal"),
    }

    def logpdf(self, z: Array, shape: Array) -> Array:
        mean, sd = _moments(*shape)
        x = mean + sd * z
        score = shape[0] * np.arcsinh(x) - shape[1]
        return math.log(shape[0] * sd) - LOG_ROOT_2PI - 0.5 * (np.log1p(x * x) + score * score)

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        nu, skew = map(float, shape)
        mean, sd = _moments(nu, skew)
        x = mean + sd * z
        root = np.sqrt(1 + x * x)
        angle = np.copysign(np.log(np.abs(x) + root), x)
        score = nu * angle - skew
        logs = math.log(nu * sd) - LOG_ROOT_2PI - np.log(root) - 0.5 * score * score
        by_x = -(x / root + nu * score) / root
        by_mean, by_sd = by_x, by_x * z + 1 / sd
        # The moments depend on w = exp(1 / nu^2) and on the centre skew / nu.
        w, centre = math.exp(nu**-2), skew / nu
        sd_by_w = ((2 * w - 1) * math.cosh(2 * centre) + 1) / (4 * sd)
        sd_by_centre = math.expm1(nu**-2) * w * math.sinh(2 * centre) / (2 * sd)
        by_centre = by_mean * (math.sqrt(w) * math.cosh(centre)) + by_sd * sd_by_centre
        by_log_w = by_mean * (mean / 2) + by_sd * (sd_by_w * w)
        by_shape = np.empty((2, *z.shape))
        by_shape[0] = 1 / nu - score * angle - by_centre * (centre / nu) - by_log_w * (2 / nu**3)
        by_shape[1] = score + by_centre / nu
        return logs, sd * by_x, by_shape

    def start(self, z: Array) -> Array:
        nu = 0.8 * math.sqrt(STUDENT.start(z)[0] - 1.3)
        return np.array([nu, np.clip(3 * nu**2 * (np.mean(z < 0) - 0.5), -nu / 2, nu / 2)])

    def to_normal(self, z: Array, shape: Array) -> Array:
        mean, sd = _moments(*shape)
        return shape[0] * np.arcsinh(mean + sd * z) - shape[1]

    def from_normal(self, score: Array, shape: Array) -> Array:
        mean, sd = _moments(*shape)
        return (np.sinh((score + shape[1]) / shape[0]) - mean) / sd

    def partial_mean(self, z: Array, shape: Array) -> Array:
        nu, skew = shape
        mean, sd = _moments(nu, skew)
        score = self.to_normal(z, shape)
        side = -np.copysign(1.0, score)  # Integrate over the smaller tail.
        rising = math.exp(skew / nu) * ndtr(side * (score - 1 / nu))
        falling = math.exp(-skew / nu) * ndtr(side * (score + 1 / nu))
        tail = math.exp(0.5 / nu**2) * (rising - falling) / 2 - mean * ndtr(side * score)
        return side * tail / sd


def _moments(nu: float, skew: float) -> tuple[float, float]:
    """The mean and standard deviation of the sinh."""
    w = math.exp(nu**-2)
    variance = math.expm1(nu**-2) * (w * math.cosh(2 * skew / nu) + 1) / 2
    return math.sqrt(w) * math.sinh(skew / nu), math.sqrt(variance)
