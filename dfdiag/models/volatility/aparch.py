"""Asymmetric power ARCH (Ding, Granger and Engle 1993)."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA
from dfdiag.models.volatility.chart import Charted
from dfdiag.models.volatility.sided import Sided, half_moment

GAMMA = Parameter("gamma", 0.4, low=-1, high=1)


class APARCH(Charted):
    """``s'^delta = omega + alpha (|e| - gamma e)^delta + beta s^delta``, with ``h = s^2``."""

    name = "aparch"
    chart_kind = Sided
    parameters = (OMEGA, ALPHA, GAMMA, BETA, Parameter("delta", 1.3, low=0.05, high=4))
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("ngarch", "egarch", "component"),
        "simpler": ("tarch", "gjr"),
    }

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, gamma, beta, delta = params
        power = alpha * (abs(error) - gamma * error) ** delta + beta * variance ** (delta / 2)
        return (omega + power) ** (2 / delta)

    def persistence(self, params: Array) -> float:
        """``alpha E(|z| - gamma z)^delta + beta``, for a normal z."""
        _, alpha, gamma, beta, delta = params
        return (
            alpha * (abs(1 - gamma) ** delta + abs(1 + gamma) ** delta) * half_moment(delta) + beta
        )

    def first_variance(self, params: Array, errors: Array) -> float:
        """Laurent's (2003) start-up."""
        omega, alpha, gamma, beta, delta = params
        shock = np.mean((np.abs(errors) - gamma * errors) ** delta)
        level = (errors @ errors / len(errors)) ** (delta / 2)
        return float((omega + alpha * shock + beta * level) ** (2 / delta))

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - 0.8 * reaction - decay, reaction, GAMMA.start, decay, 1.3])

    def rescale(self, params: Array, factor: float) -> Array:
        omega, alpha, gamma, beta, delta = params
        return np.array([omega * factor**delta, alpha, gamma, beta, delta])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, *_ = params
        return ("gamma", "beta", "delta") if alpha < TOUCHING else ()

    def is_smooth(self, params: Array) -> bool:
        *_, delta = params
        return delta > 1.25

    def has_cusps(self, params: Array) -> bool:
        *_, delta = params
        return delta < 1
