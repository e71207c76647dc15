"""Generalised error innovations."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.distributions.hermite import Hermite
from dfdiag.models.innovations.base import LOG_ROOT_2PI, Innovation
from dfdiag.models.parts import Parameter

_SMALLEST = 1e-300


class GeneralisedError(Innovation):
    r""":math:`f(z) \propto \exp(-|z / s|^\nu)`: normal at 2, Laplace at 1 (Nelson 1991)."""

    name = "ged"
    # Below 1 the likelihood has a cusp in the mean at every row.
    parameters = (Parameter("nu", 1.5, 1.01, 50.0),)
    neighbours = {  # noqa: RUF012
        "tails": ("t", "jsu", "empirical"),
        "thin tails": ("empirical",),
        "skew": ("skewt", "jsu"),
        "outlier": ("t",),
        "simpler": ("normal",),
    }

    def logpdf(self, z: Array, shape: Array) -> Array:
        nu = shape[0]
        return _log_peak(nu) - np.abs(z * math.exp(-_log_scale(nu))) ** nu

    def derivatives(self, z: Array, shape: Array) -> tuple[Array, Array, Array]:
        nu = float(shape[0])
        size = np.maximum(np.abs(z), _SMALLEST)
        logs = np.log(size) - _log_scale(nu)
        power = np.exp(nu * logs)
        first, third = special.digamma(1 / nu), special.digamma(3 / nu)
        scale_slope = (3 * third - first) / (2 * nu**2)
        by_nu = 1 / nu + first / nu**2 - scale_slope - power * (logs - nu * scale_slope)
        return _log_peak(nu) - power, -nu * np.copysign(power / size, z), by_nu[None]

    def start(self, z: Array) -> Array:
        ratio = np.abs(z).mean() / math.sqrt(z @ z / len(z))
        return np.array(
            [np.interp(ratio, [0.725, 0.767, 0.798, 0.827, 0.85], [1.15, 1.5, 2, 3, 5])]
        )

    def to_normal(self, z: Array, shape: Array) -> Array:
        return _in_logs(_tables(float(shape[0]))[0], z)

    def from_normal(self, score: Array, shape: Array) -> Array:
        return _in_logs(_tables(float(shape[0]))[1], score)

    def partial_mean(self, z: Array, shape: Array) -> Array:
        nu = shape[0]
        scale = math.exp(_log_scale(nu))
        half_mean = scale / 2 * math.exp(math.lgamma(2 / nu) - math.lgamma(1 / nu))
        return -half_mean * special.gammaincc(2 / nu, np.abs(z / scale) ** nu)


def _log_scale(nu: float) -> float:
    return (math.lgamma(1 / nu) - math.lgamma(3 / nu)) / 2


def _log_peak(nu: float) -> float:
    return math.log(nu / 2) - _log_scale(nu) - math.lgamma(1 / nu)


def _in_logs(table: Hermite, x: Array) -> Array:
    return np.copysign(np.exp(table(np.log(np.maximum(np.abs(x), _SMALLEST)))), x)


@lru_cache(maxsize=256)
def _tables(nu: float) -> tuple[Hermite, Hermite]:
    """The log of the normal score against log z, and back: smooth, and straight at both ends.

    SciPy's incomplete gamma function and its inverse would take most of a bootstrap draw.
    """
    near = np.sinh(np.linspace(-np.arcsinh(4 * 16), 0, 200, endpoint=False)) / 4
    log_power = np.r_[near * np.linspace(nu, 1, 200), np.linspace(0, 6.5, 200), 7:30:0.25]
    log_z = _log_scale(nu) + log_power / nu
    power, a = np.exp(log_power), 1 / nu
    inner, far = log_power < 0, log_power > 6.5
    scores = np.empty(len(power))
    inside = np.exp(log_power[inner] * a) / special.gamma(1 + a)
    scores[inner] = math.sqrt(2) * special.erfinv(inside * special.hyp1f1(a, 1 + a, -power[inner]))
    # The log of the tail over the density of the gamma variable; far out, by its asymptotic series.
    log_density = (a - 1) * log_power - power - math.lgamma(a)
    log_tail = np.log(special.gammaincc(a, power[~inner & ~far]))
    series = np.log1p((a - 1) / power[far] * (1 + (a - 2) / power[far]))
    scores[~inner] = -special.ndtri_exp(np.r_[log_tail, log_density[far] + series] - math.log(2))
    slopes = np.empty(len(power))
    log_ratio = _log_peak(nu) - power[~far] + scores[~far] ** 2 / 2 + LOG_ROOT_2PI
    slopes[~far] = np.exp(log_ratio + log_z[~far]) / scores[~far]
    mills = math.sqrt(math.pi / 2) * special.erfcx(scores[far] / math.sqrt(2))
    slopes[far] = nu * power[far] * np.exp(-series) * mills / scores[far]
    return Hermite(log_z, np.log(scores), slopes), Hermite(np.log(scores), log_z, 1 / slopes)
