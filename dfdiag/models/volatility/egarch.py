"""Exponential GARCH (Nelson 1991)."""

import math
from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import BETA, Volatility

MEAN_SIZE = math.sqrt(2 / math.pi)  # E|z| for the normal, used for every innovation
MAX_LOG = 300.0  # A filter that diverges stays finite, and then fails the tests.


class EGARCH(Volatility):
    """``log h' = omega + alpha (|z| - sqrt(2/pi)) + gamma z + beta log h``."""

    name = "egarch"
    parameters = (
        Parameter("omega", 0.0, units=2),
        Parameter("alpha", 0.15, low=0, high=5),  # Below zero the filter can diverge.
        Parameter("gamma", 0.0, low=-5, high=5),
        BETA,
    )
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("ngarch", "aparch", "component"),
        "simpler": ("tarch", "gjr"),
    }

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, gamma, beta = params
        z = error / math.sqrt(variance)
        log = omega + alpha * (abs(z) - MEAN_SIZE) + gamma * z + beta * math.log(variance)
        return math.exp(min(max(log, -MAX_LOG), MAX_LOG))

    def persistence(self, params: Array) -> float:
        _, _, _, beta = params
        return beta

    def first_variance(self, params: Array, errors: Array) -> float:
        return float(errors @ errors) / len(errors)

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([0.0, 2 * reaction, -reaction / 2, reaction + decay])

    def rescale(self, params: Array, factor: float) -> Array:
        omega, alpha, gamma, beta = params
        return np.array([omega + 2 * (1 - beta) * np.log(factor), alpha, gamma, beta])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, gamma, _ = params
        return ("beta",) if max(alpha, abs(gamma)) < TOUCHING else ()

    def variances(self, params: Array, errors: Array) -> Array:
        return self.differentiate(params, errors, errors[None][:0])[0]

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        from dfdiag.models.volatility.slope_kernels import egarch_slopes

        values = *params.tolist(), MEAN_SIZE, MAX_LOG
        variances, rows = slopes.run(egarch_slopes, values, errors, d_errors, 4)
        rows *= variances
        return variances, rows
