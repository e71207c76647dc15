"""Asymmetric power ARCH (Ding, Granger and Engle 1993)."""

import math
from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Volatility

GAMMA = Parameter("gamma", 0.4, low=-1, high=1)
TINY = 1e-100  # stands in for an error of zero under a logarithm


class APARCH(Volatility):
    """``s'^delta = omega + alpha (|e| - gamma e)^delta + beta s^delta``, with ``h = s^2``."""

    name = "aparch"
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
        half_moment = 2 ** (delta / 2 - 1) * math.gamma((delta + 1) / 2) / math.sqrt(math.pi)
        return alpha * (abs(1 - gamma) ** delta + abs(1 + gamma) ** delta) * half_moment + beta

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

    def escape(self, params: Array) -> Array | None:
        """Above delta = 1, errors of one sign gain weight only as ``(1 - |gamma|)^delta``."""
        omega, alpha, gamma, beta, delta = params
        inside = 1 - 1e-3 ** (1 / delta)
        if delta <= 1 or abs(gamma) <= inside:
            return None
        alpha *= ((1 + abs(gamma)) / (1 + inside)) ** delta
        return np.array([omega, alpha, math.copysign(inside, gamma), beta, delta])

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        from dfdiag.models.volatility.slope_kernels import accumulate

        omega, alpha, gamma, beta, delta = params
        square, d_square = slopes.mean_square(errors, d_errors)
        level, sign, sizes = square ** (delta / 2), np.copysign(1, errors), np.abs(errors) + TINY
        # At gamma = 1 the slope by gamma is infinite below delta = 1; the floor keeps its sign.
        tilts, side = np.maximum([1 - gamma, 1 + gamma], 1e-12), (errors < 0).view(np.int8)
        logs = np.log(sizes) + np.log(tilts).take(side)
        floored = np.exp(delta * logs)
        shocks = floored if abs(gamma) < 1 else floored * (sign != gamma)
        by_error = alpha * delta * shocks / (sign * sizes)
        by_gamma = floored * (alpha * delta * np.array([-1, 1]) / tilts).take(side)
        by_delta = alpha * shocks * logs

        powers, shock = np.empty((1, len(errors))), shocks.sum() / len(errors)
        powers[0, 0], powers[0, 1:] = alpha * shock + beta * level, alpha * shocks[:-1]
        powers += omega
        accumulate(powers, np.full(len(errors), beta))
        first = [
            *(d_errors @ by_error / len(errors) + beta * level * delta / 2 * d_square / square),
            *(1, shock, by_gamma.sum() / len(errors), level),
            by_delta.sum() / len(errors) + beta * level * math.log(square) / 2,
        ]
        partials = [1, shocks, by_gamma, powers[0], by_delta]
        log_variances = 2 / delta * np.log(powers[0])
        variances = np.exp(log_variances)
        rows = slopes.chain(first, beta, by_error, d_errors, partials)
        rows = rows * (2 / delta * variances / powers[0])
        rows[-1] -= variances * log_variances / delta
        return variances, rows
