"""GARCH (Bollerslev 1986)."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Volatility


class GARCH(Volatility):
    """``h' = omega + alpha e^2 + beta h``."""

    name = "garch"
    parameters = (OMEGA, ALPHA, BETA)
    neighbours = {  # noqa: RUF012
        "leverage": ("gjr", "ngarch", "egarch"),
        "volatility-dynamics": ("gjr", "component", "ngarch"),
        "simpler": ("arch", "ewma", "constant"),
    }
    affine = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, beta = params
        return omega + alpha * error * error + beta * variance

    def persistence(self, params: Array) -> float:
        _, alpha, beta = params
        return alpha + beta

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - reaction - decay, reaction, decay])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, _ = params
        return ("beta",) if alpha < TOUCHING else ()

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        omega, alpha, beta = params
        variances, rows = slopes.gjr(omega, alpha, 0.0, beta, errors, d_errors)
        rows[-2] = rows[-1]  # Beta's takes the place of gamma's.
        return variances, rows[:-1]
