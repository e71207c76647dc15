"""Hansen's skewed t innovations."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from dfdiag.arrays import Array
from dfdiag.models.innovations.base import Innovation
from dfdiag.models.innovations.student import NU, STUDENT, log_peak, log_peak_slope
from dfdiag.models.parts import Parameter


class SkewedT(Innovation):
    r"""Two halves of a t, stretched by :math:`1 - \lambda` and :math:`1 + \lambda` (Hansen 1994).

    :math:`f(z) = b\, t_\nu((b z + a) / (1 \mp \lambda))`, where :math:`a` and :math:`b` are the
    mean and the standard deviation of the joined halves and ``skew`` is :math:`\lambda`.
    """

    name = "skewt"
    parameters = (NU, Parameter("skew", 0.0, -0.99, 0.99))
    neighbours = {  # noqa: RUF012
        "tails": ("jsu", "empirical"),
        "thin tails": ("empirical", "ged"),
        "skew": ("jsu", "empirical"),
        "simpler": ("t",),
    }

    def logpdf(self, z: Array, shape: Array) -> Array:
        x, _, b = _unskewed(z, shape)
        return STUDENT.logpdf(x, shape) + math.log(b)

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        from dfdiag.models.innovations.skewt_kernel import skewt_derivatives

        nu, skew = map(float, shape)
        (a, b, a_by_skew), peak_slope = _moments(nu, skew), log_peak_slope(nu)
        a_by_nu = a * (peak_slope + 1 / ((nu - 2) * (nu - 1)))
        b_by_nu, b_by_skew = -a * a_by_nu / b, (3 * skew - a * a_by_skew) / b
        peak = log_peak(nu) + math.log(b), peak_slope + b_by_nu / b, b_by_skew / b
        moments, found = ((a, a_by_nu, a_by_skew), (b, b_by_nu, b_by_skew)), np.empty((4, *z.shape))
        flat = np.asarray(z, dtype=float).flatten()
        skewt_derivatives(flat, nu, skew, *moments, peak, found.reshape(4, -1))
        logs = np.log(found[0])
        found[2] -= 0.5 * logs
        return peak[0] - (nu + 1) / 2 * logs, found[1], found[2:]

    def start(self, z: Array) -> Array:
        return np.array([STUDENT.start(z)[0], np.clip(5 * (np.mean(z < 0) - 0.5), -0.5, 0.5)])

    def to_normal(self, z: Array, shape: Array) -> Array:
        x, stretch, _ = _unskewed(z, shape)
        tail = _scaled_score(STUDENT.to_normal(-np.abs(x), shape), stretch)
        return np.where(np.signbit(x), tail, -tail)

    def from_normal(self, score: Array, shape: Array) -> Array:
        nu, skew = shape
        a, b, _ = _moments(nu, skew)
        side = np.copysign(1.0, score - ndtri((1 - skew) / 2))
        stretch = 1 + skew * side
        x = STUDENT.from_normal(_scaled_score(-side * score, 1 / stretch), shape)
        return (-side * x * stretch - a) / b

    def partial_mean(self, z: Array, shape: Array) -> Array:
        a = _moments(*shape)[0]
        x, stretch, b = _unskewed(z, shape)
        tail = np.copysign(ndtr(STUDENT.to_normal(-np.abs(x), shape)), x)
        return stretch * (stretch * STUDENT.partial_mean(x, shape) + a * tail) / b


def _moments(nu: float, skew: float) -> tuple[float, float, float]:
    """Hansen's a and b, and a / skew."""
    slope = 4 * math.exp(log_peak(nu)) * (nu - 2) / (nu - 1)
    return skew * slope, math.sqrt(1 + (3 - slope**2) * skew**2), slope


def _unskewed(z: Array, shape: Array) -> tuple[Array, Array, float]:
    """The symmetric t variable behind `z`, the stretch of its half, and b."""
    a, b, _ = _moments(*shape)
    joined = b * z + a
    stretch = 1 + shape[1] * np.copysign(1.0, joined)
    return joined / stretch, stretch, b


def _scaled_score(score: Array, factor: Array) -> Array:
    """The normal score of `factor` times the probability below `score`."""
    scaled, far = ndtri(factor * ndtr(score)), score < -30
    if far.any():
        scaled[far] = ndtri_exp(np.log(factor[far]) + log_ndtr(score[far]))
    return scaled
