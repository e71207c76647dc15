"""GJR-GARCH (Glosten, Jagannathan and Runkle 1993)."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Limit, Volatility


class GJR(Volatility):
    """``h' = omega + (alpha + gamma 1[e < 0]) e^2 + beta h``."""

    name = "gjr"
    parameters = (OMEGA, ALPHA, Parameter("gamma", 0.0, low=-2, high=2), BETA)
    limits = (Limit("alpha + gamma must not be negative", {"gamma": 1, "alpha": 1}),)
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("ngarch", "aparch", "egarch", "component"),
        "simpler": ("garch",),
    }
    affine = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, gamma, beta = params
        fall = 0.5 * error * (error - abs(error))
        return omega + alpha * error * error + gamma * fall + beta * variance

    def persistence(self, params: Array) -> float:
        _, alpha, gamma, beta = params
        return alpha + gamma / 2 + beta

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - reaction - decay, reaction / 2, reaction, decay])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, gamma, _ = params
        return ("beta",) if max(alpha, alpha + gamma) < TOUCHING else ()

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        omega, alpha, gamma, beta = params
        return slopes.gjr(omega, alpha, gamma, beta, errors, d_errors)
