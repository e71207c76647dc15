"""Eight floats as one value, for kernels that do the same algebra on many small matrices.

The compiler vectorises only innermost loops, and then keeps no sum in a register between them.
`Lanes` have the four arithmetic operators, also with a float on either side. Their plain twin is
one float, so a kernel must work at any `WIDTH`.
"""

from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, with_twin

Lanes = Any


@inner(**FUSED)
def _load(table: Array, row: int, column: int) -> float:
    return table[row, column]


@inner(**FUSED)
def _store(table: Array, row: int, column: int, value: float) -> None:
    table[row, column] = value


WIDTH: int = with_twin("WIDTH", 1)
load = with_twin("load", _load)
store = with_twin("store", _store)
spread = with_twin("spread", np.float64)
root = with_twin("root", np.sqrt)
with_sign = with_twin("with_sign", np.copysign)
add_up = with_twin("add_up", np.float64)


@inner(**FUSED)
def products(table: Any, i: int, j: int, start: int, stop: int) -> tuple:
    """Rows i and i + 1 times rows j and j + 1, summed over the lanes from `start` to `stop`."""
    p00 = p01 = p10 = p11 = spread(0.0)
    for k in range(start * WIDTH, stop * WIDTH, WIDTH):
        first, second = load(table, i, k), load(table, i + 1, k)
        left, right = load(table, j, k), load(table, j + 1, k)
        p00, p01 = p00 + first * left, p01 + first * right
        p10, p11 = p10 + second * left, p11 + second * right
    return p00, p01, p10, p11
