"""Counts from uniforms, for any family that has a compiled quantile function.

The quantile is an argument with a stated type, so one cached kernel serves every family.
"""

from collections.abc import Callable

import numpy as np
from numba import types

from dfdiag import compiled
from dfdiag.arrays import Array
from dfdiag.compiled.maths import math
from dfdiag.models.counts.links import LARGEST_MEAN

_REAL, _WHOLE = types.float64, types.int64[::1]
_QUANTILE = types.FunctionType(_REAL(_REAL, _REAL, _REAL))
_VECTOR, _MATRIX, _CUBE = _REAL[::1], _REAL[:, ::1], _REAL[:, :, ::1]


@compiled.inner(**compiled.STRICT)
def _count(
    quantile: Callable[..., float], u: float, mean: float, dispersion: float, zero: float
) -> float:
    if u <= zero:
        return 0.0
    return quantile(min((u - zero) / (1 - zero), 1 - 1e-16), mean / (1 - zero), dispersion)


def _typed(*arguments: types.Type) -> Callable[..., Callable[..., Array]]:
    def compile_now(function: Callable[..., Array]) -> Callable[..., Array]:
        dispatcher = compiled.kernel(function, **compiled.STRICT)
        if not compiled.INTERPRETED:
            dispatcher.compile((_QUANTILE, *arguments))
            dispatcher.disable_compile()
        return dispatcher

    return compile_now


@_typed(_MATRIX, _VECTOR, _VECTOR, _VECTOR)
def quantiles(
    quantile: Callable[..., float], u: Array, mean: Array, dispersion: Array, zero: Array
) -> Array:
    """The quantiles at `u`, (rows, size)."""
    y = np.empty(u.shape)
    for t in range(u.shape[0]):
        for k in range(u.shape[1]):
            y[t, k] = _count(quantile, u[t, k], mean[t], dispersion[t], zero[t])
    return y


@_typed(_REAL[:, :, :, ::1], _WHOLE, _CUBE, _WHOLE, _CUBE, _WHOLE, _MATRIX, _CUBE, _CUBE, _REAL)
def autoregression(
    quantile: Callable[..., float],
    u: Array,
    origins: Array,
    given: Array,
    lags: Array,
    effects: Array,
    feedback_lags: Array,
    feedback: Array,
    inputs: Array,
    states: Array,
    offset: float,
) -> Array:
    """Counts at the uniforms `u`, (origins, paths, rows, series); NaN once a path explodes.

    `given` stacks the rows' intercepts, exposures, dispersions and shares of extra zeros. For
    each origin, `inputs` and `states` hold the past on the link's scale, then room for one
    path. An `offset` of 0 is the identity link.
    """
    _, npaths, nobs, nseries = u.shape
    past, y = inputs.shape[1] - nobs, np.empty(u.shape)
    for number in range(len(origins) * npaths):
        o, path = divmod(number, npaths)
        for step in range(nobs):
            t, row = past + step, origins[o] + step
            for i in range(nseries):
                state, exposure = given[0, row, i], given[1, row, i]
                for k in range(len(lags)):
                    for j in range(nseries):
                        state += effects[k, i, j] * inputs[o, t - lags[k], j]
                for k in range(len(feedback_lags)):
                    state += feedback[k, i] * states[o, t - feedback_lags[k], i]
                mean, count = exposure * (math.exp(state) if offset else state), math.nan
                if mean < LARGEST_MEAN:
                    level = u[o, path, step, i]
                    count = _count(quantile, level, mean, given[2, row, i], given[3, row, i])
                y[o, path, step, i], states[o, t, i] = count, state
                rate = (count + offset) / exposure
                inputs[o, t, i] = math.log(rate) if offset else rate
    return y
