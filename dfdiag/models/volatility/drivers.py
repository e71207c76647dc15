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


@kernel(**FUSED)
def filter_states(address: int, params: Array, errors: Array, states: Array) -> None:
    """Fill `states` from its first row on."""
    variance, memory = states[0, 0], np.empty(states.shape[1] - 1)
    for j in range(len(memory)):
        memory[j] = states[0, j + 1]
    for t in range(len(errors)):
        states[t + 1, 0] = variance = _step(address, variance, errors[t], params, memory)
        for j in range(len(memory)):
            states[t + 1, j + 1] = memory[j]


@kernel(**FUSED)
def scale_shocks(address: int, params: Array, states: Array, shocks: Array) -> None:
    """Turn each path of `shocks` into errors, in place. Equally many start from each state."""
    memory, each = np.empty(states.shape[1] - 1), len(shocks) // len(states)
    for path in range(len(shocks)):
        variance = states[path // each, 0]
        for j in range(len(memory)):
            memory[j] = states[path // each, j + 1]
        for t in range(shocks.shape[1]):
            shocks[path, t] *= np.sqrt(variance)
            variance = _step(address, variance, shocks[path, t], params, memory)


@kernel(**FUSED)
def average_paths(
    address: int, params: Array, states: Array, shocks: Array, weights: Array, merge: bool
) -> Array:
    """See `Volatility.expected`."""
    (nrows, width), (npaths, steps) = states.shape, shocks.shape
    means, paths = np.empty((steps + 1, nrows)), np.empty((npaths, width))
    memory, mean = np.empty(width - 1), np.empty(width)
    for row in range(nrows):
        for j in range(width):
            mean[j] = states[row, j]
        means[0, row] = mean[0]
        for ahead in range(steps):
            for path in range(npaths):
                if merge or ahead == 0:
                    for j in range(width):
                        paths[path, j] = mean[j]
                for j in range(width - 1):
                    memory[j] = paths[path, j + 1]
                error = np.sqrt(paths[path, 0]) * shocks[path, ahead]
                paths[path, 0] = _step(address, paths[path, 0], error, params, memory)
                for j in range(width - 1):
                    paths[path, j + 1] = memory[j]
            for j in range(width):
                total = 0.0
                for path in range(npaths):
                    total += weights[path] * paths[path, j]
                mean[j] = total
            means[ahead + 1, row] = mean[0]
    return means
