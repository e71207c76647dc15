"""Nonlinear asymmetric GARCH (Engle and Ng 1993)."""

import math
from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Limit
from dfdiag.models.volatility.chart import Chart, Charted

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
    parameters = (
        OMEGA,
        Parameter("a", 0.05, LEAST_ALPHA, 1),
        Parameter("c", 0.0, -1, 1),
        Parameter("b", 0.9, 0, 1),
    )
    limits = tuple(
        Limit(f"|gamma| must not exceed {MAX_GAMMA}", {"c": sign, "a": MAX_GAMMA})
        for sign in (-1, 1)
    )
    curved = staticmethod(_beta_is_positive)

    def persistence(self, params: Array) -> float:
        _, a, _, b = params
        return a + b

    def coordinates(self, params: Array) -> Array:
        omega, alpha, gamma, beta = params
        alpha = max(alpha, LEAST_ALPHA)
        return np.array([omega, alpha, alpha * gamma, beta + alpha * gamma**2])

    def params(self, point: Array) -> Array:
        omega, a, c, b = point.tolist()
        gamma = min(max(c / a, -MAX_GAMMA), MAX_GAMMA)
        return np.array([omega, a, gamma, max(b - c * gamma, 0)])

    def jacobian(self, params: Array) -> Array:
        _, alpha, gamma, _ = params
        return np.array(
            [[1, 0, 0, 0], [0, 1, 0, 0], [0, gamma, alpha, 0], [0, gamma**2, 2 * alpha * gamma, 1]]
        )

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        from dfdiag.models.volatility.slope_kernels import ngarch_slopes

        return slopes.run(ngarch_slopes, params.tolist(), errors, d_errors, 4)


class NGARCH(Charted):
    """``h' = omega + alpha (e - gamma sqrt(h))^2 + beta h``."""

    name = "ngarch"
    chart_kind = Expanded
    parameters = (OMEGA, ALPHA, Parameter("gamma", 0.5, -MAX_GAMMA, MAX_GAMMA), BETA)
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("aparch", "egarch", "component"),
        "simpler": ("garch", "gjr"),
    }
    affine = True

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
