"""Nonlinear asymmetric GARCH (Engle and Ng 1993)."""

import math
from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Volatility


class NGARCH(Volatility):
    """``h' = omega + alpha (e - gamma sqrt(h))^2 + beta h``."""

    name = "ngarch"
    parameters = (OMEGA, ALPHA, Parameter("gamma", 0.5, low=-20, high=20), BETA)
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
