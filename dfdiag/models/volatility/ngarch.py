"""Nonlinear asymmetric GARCH (Engle and Ng 1993)."""

import math
from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING, Region
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Volatility
from dfdiag.models.volatility.chart import Chart
from dfdiag.models.volatility.constraints import MAX_PERSISTENCE

MAX_GAMMA = 20
# At an alpha of 0 there would be no gamma.
LEAST_ALPHA = TOUCHING / 10


def _beta_is_positive(point: Array) -> tuple[Array, Array]:
    """``c^2 <= a b`` as a cone, whose slopes stay of order one."""
    _, a, c, b = point.tolist()
    radius = max(math.hypot(2 * c, a - b), 1e-300)
    tilt = (a - b) / radius
    return np.array([radius - a - b]), np.array([[0, tilt - 1, 4 * c / radius, -tilt - 1]])


class Expanded(Chart):
    """``h' = omega + a e^2 - 2 c e sqrt(h) + b h``, which is linear in its coefficients.

    With little ARCH the data fix ``c = alpha gamma`` and ``b = beta + alpha gamma^2`` far better
    than alpha, and a climb along that curve takes hundreds of steps.
    """

    moved = ("alpha", "gamma", "beta")
    region = Region(
        np.array([OMEGA.low, LEAST_ALPHA, -1, 0]),
        np.array([OMEGA.high, 1, 1, 1]),
        np.array([[0, 1, 0, 1], [0, -MAX_GAMMA, 1, 0], [0, -MAX_GAMMA, -1, 0]], dtype=float),
        np.array([MAX_PERSISTENCE, 0, 0]),
        _beta_is_positive,
    )

    def coordinates(self, params: Array) -> Array:
        omega, alpha, gamma, beta = params
        alpha = max(alpha, LEAST_ALPHA)
        return np.array([omega, alpha, alpha * gamma, beta + alpha * gamma**2])

    def params(self, point: Array) -> Array:
        omega, a, c, b = point.tolist()
        gamma = min(max(c / a, -MAX_GAMMA), MAX_GAMMA)
        return np.array([omega, a, gamma, max(b - c * gamma, 0)])

    def jacobian(self, point: Array) -> Array:
        _, a, c, _ = point.tolist()
        gamma = c / a
        return np.array(
            [[1, 0, 0, 0], [0, 1, 0, 0], [0, -gamma / a, 1 / a, 0], [0, gamma**2, -2 * gamma, 1]]
        )


class NGARCH(Volatility):
    """``h' = omega + alpha (e - gamma sqrt(h))^2 + beta h``."""

    name = "ngarch"
    parameters = (OMEGA, ALPHA, Parameter("gamma", 0.5, -MAX_GAMMA, MAX_GAMMA), BETA)
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("aparch", "egarch", "component"),
        "simpler": ("garch", "gjr"),
    }
    affine = True
    chart = Expanded()

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, gamma, beta = params
        return omega + alpha * (error - gamma * math.sqrt(variance)) ** 2 + beta * variance

    def persistence(self, params: Array) -> float:
        _, alpha, gamma, beta = params
        return alpha * (1 + gamma**2) + beta

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - reaction - decay, reaction / 1.25, 0.5, decay])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, _, _ = params
        return ("gamma", "beta") if alpha < TOUCHING else ()

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        omega, alpha, gamma, beta = params
        square, d_square = slopes.mean_square(errors, d_errors)
        persistence = self.persistence(params)
        variances = self.filter(params, errors[:-1], omega + persistence * square)[:, 0]
        sd = np.sqrt(variances)
        shifted = errors - gamma * sd
        by_error = 2 * alpha * shifted
        first = [1, (1 + gamma**2) * square, 2 * alpha * gamma * square, square]
        return variances, slopes.chain(
            [*persistence * d_square, *first],
            beta - gamma / 2 * by_error / sd,
            by_error,
            d_errors,
            [1, shifted**2, -by_error * sd, variances],
        )
