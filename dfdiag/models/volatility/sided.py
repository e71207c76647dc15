"""The chart of APARCH and TARCH: one weight for rises and one for falls."""

import math

import numpy as np
from scipy.special import digamma

from dfdiag.arrays import Array
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import Volatility
from dfdiag.models.volatility.chart import Chart

TINY = 1e-300  # stands in for an error of zero under a logarithm


def half_moment(delta: float) -> float:
    """``E[z^delta; z > 0]`` for a normal z."""
    return 2 ** (delta / 2 - 1) * math.gamma((delta + 1) / 2) / math.sqrt(math.pi)


def _with_delta(values: Array) -> list[float]:
    return [*values.tolist(), 1.0][:5]


def _log_moment_slope(delta: float) -> float:
    return (math.log(2) + float(digamma((delta + 1) / 2))) / 2


class Sided(Chart):
    """``s'^delta = omega + (rise or fall) |e|^delta / half_moment + beta s^delta``.

    Real returns often give rises no weight. That is a plain bound here, where gamma's slope at 1
    is zero or infinite. The persistence is the sum of the weights. Without a delta, it is 1.
    """

    moved = ("alpha", "gamma")

    def __init__(self, process: Volatility) -> None:
        super().__init__(process)
        omega, _, _, *rest = process.parameters
        self.parameters = (omega, Parameter("rise", 0, 0, 1), Parameter("fall", 0, 0, 1), *rest)

    def persistence(self, params: Array) -> float:
        return params[1] + params[2] + params[3]

    def coordinates(self, params: Array) -> Array:
        _, alpha, gamma, _, delta = _with_delta(params)
        point, weight = params.astype(float), alpha * half_moment(delta)
        point[1:3] = weight * abs(1 - gamma) ** delta, weight * abs(1 + gamma) ** delta
        return point

    def params(self, point: Array) -> Array:
        _, rise, fall, _, delta = _with_delta(point)
        params, larger = point.copy(), max(rise, fall)
        ratio = (min(rise, fall) / larger) ** (1 / delta) if larger else 1.0
        params[1] = larger / half_moment(delta) * ((1 + ratio) / 2) ** delta
        params[2] = math.copysign((1 - ratio) / (1 + ratio), fall - rise)
        return params

    def jacobian(self, params: Array) -> Array:
        _, alpha, gamma, _, delta = _with_delta(params)
        # At gamma = 1 the slope by gamma is infinite below delta = 1; the floor keeps its sign.
        tilts, jacobian = np.array([abs(1 - gamma), abs(1 + gamma)]), np.eye(5)
        floored = np.maximum(tilts, 1e-12)
        jacobian[1:3, 1] = weights = half_moment(delta) * tilts**delta
        jacobian[1:3, 2] = alpha * half_moment(delta) * delta * floored ** (delta - 1) * [-1, 1]
        jacobian[1:3, 4] = alpha * weights * (np.log(floored) + _log_moment_slope(delta))
        return jacobian[: len(params), : len(params)]

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        from dfdiag.models.volatility.slope_kernels import power_slopes

        *own, delta = _with_delta(params)
        sizes = logs = np.abs(errors)
        if len(params) > 4:
            logs = np.log(sizes + TINY)
            sizes = np.exp(delta * logs)
        moment = half_moment(delta), _log_moment_slope(delta)
        powers, rows = slopes.run(
            power_slopes, (*own, delta, *moment), errors, d_errors, 5, sizes, logs
        )
        if len(params) == 4:
            rows *= 2 * powers
            return powers * powers, rows[:-1]
        logs = np.log(powers)
        variances = np.exp(2 / delta * logs)
        rows[-1] -= powers * logs * (1 / delta)
        rows *= 2 / delta * variances / powers
        return variances, rows
