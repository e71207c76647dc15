"""Threshold ARCH (Zakoian 1994): APARCH with delta = 1."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.volatility.aparch import GAMMA
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA
from dfdiag.models.volatility.chart import Charted
from dfdiag.models.volatility.sided import Sided


class TARCH(Charted):
    """``s' = omega + alpha (|e| - gamma e) + beta s``, with ``h = s^2``."""

    name = "tarch"
    chart_kind = Sided
    parameters = (replace(OMEGA, units=1), ALPHA, GAMMA, BETA)
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("aparch", "ngarch", "egarch"),
        "simpler": ("garch",),
    }

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, gamma, beta = params
        return (omega + alpha * (abs(error) - gamma * error) + beta * math.sqrt(variance)) ** 2

    def persistence(self, params: Array) -> float:
        """``alpha E|z| + beta``, for a normal z."""
        _, alpha, _, beta = params
        return alpha * math.sqrt(2 / math.pi) + beta

    def first_variance(self, params: Array, errors: Array) -> float:
        omega, alpha, gamma, beta = params
        shock = (np.abs(errors).sum() - gamma * errors.sum()) / len(errors)
        return float(omega + alpha * shock + beta * math.sqrt(errors @ errors / len(errors))) ** 2

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - 0.8 * reaction - decay, reaction, GAMMA.start, decay])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, _, _ = params
        return ("gamma", "beta") if alpha < TOUCHING else ()
