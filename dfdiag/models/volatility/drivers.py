"""The compiled loops that run any process's step.

A step is compiled to a C function and passed by its address. The loops therefore compile once for
all processes, are cached, and cannot go stale when a step changes.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, INTERPRETED, kernel
from dfdiag.compiled.maths import math
from dfdiag.exceptions import ModelError

VECTOR = numba.float64[::1]
STEP = numba.float64(numba.float64, numba.float64, VECTOR, VECTOR)


@lru_cache(maxsize=256)
def compiled_step(step: Callable[..., float]) -> Any:
    """`step` as a C function."""
    function = getattr(step, "py_func", step)
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
    try:
        # A user's step may read globals, which a cache would freeze.
        if str(function.__module__).startswith("dfdiag.models."):
            with suppress(RuntimeError):  # No cache folder is writable.
                return numba.cfunc(STEP, cache=True, **options)(function)
        return numba.cfunc(STEP, **options)(function)
    except (NumbaError, TypeError) as error:
        raise ModelError(
            f"numba cannot compile {function.__qualname__}. Make it a @staticmethod of (variance, "
            "error, params, memory) that returns a number, and use only arithmetic, `math` and "
            "functions decorated with numba.njit."
        ) from error


def address_of(step: Callable[..., float]) -> Any:
    """What the loops below call `step` by."""
    return step if INTERPRETED else compiled_step(step).address


def _call_step(
    typing: Any, address: Any, variance: Any, error: Any, params: Any, memory: Any
) -> Any:
    """Call the step at `address`. numba's own function values cost more to pass than a filter."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return numba.float64(numba.intp, *STEP.args), generate


def _plain_step(step: Callable[..., float], *arguments: Array | float) -> float:
    try:
        return step(*arguments)
    except (ArithmeticError, ValueError):  # Where compiled `math` gives NaN or infinity.
        return np.nan


_step: Any = _plain_step if INTERPRETED else intrinsic(_call_step)


@kernel(_nrt=False, **FUSED)
def filter_states(address: int, params: Array, errors: Array, states: Array) -> None:
    """Fill `states` from its first row on."""
    variance = states[0, 0]
    for t in range(len(errors)):
        for j in range(1, states.shape[1]):
            states[t + 1, j] = states[t, j]
        states[t + 1, 0] = variance = _step(address, variance, errors[t], params, states[t + 1, 1:])


@kernel(_nrt=False, **FUSED)
def scale_shocks(address: int, params: Array, states: Array, shocks: Array) -> None:
    """Turn each path of `shocks` into errors, in place. Each uses up its row of `states`."""
    for path in range(len(shocks)):
        variance, memory = states[path, 0], states[path, 1:]
        for t in range(shocks.shape[1]):
            shocks[path, t] *= math.sqrt(variance)
            variance = _step(address, variance, shocks[path, t], params, memory)


@kernel(_nrt=False, **FUSED)
def average_paths(
    address: int,
    params: Array,
    states: Array,
    shocks: Array,
    weights: Array,
    merge: bool,
    paths: Array,
    means: Array,
) -> None:
    """Fill `means` after its first row, as `Volatility.expected`. It uses up `states`."""
    width = states.shape[1]
    for row in range(len(states)):
        for ahead in range(shocks.shape[1]):
            for path in range(len(paths)):
                for j in range(width if merge or ahead == 0 else 0):
                    paths[path, j] = states[row, j]
                error = math.sqrt(paths[path, 0]) * shocks[path, ahead]
                paths[path, 0] = _step(address, paths[path, 0], error, params, paths[path, 1:])
            for j in range(width):
                total = 0.0
                for path in range(len(paths)):
                    total += weights[path] * paths[path, j]
                states[row, j] = total
            means[ahead + 1, row] = states[row, 0]
