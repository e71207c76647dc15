"""Eight floats as one value, for kernels that do the same algebra on many small matrices.

The compiler vectorises only innermost loops, and then keeps no sum in a register between them.
`Lanes` have the four arithmetic operators, also with a float on either side.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, with_twin

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


Lanes = Any
_LANES = _Lanes()


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    pairs = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_widened(builder, value) for value in values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for each in operators:
        type_callable(each)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
        for pair in pairs:
            lower_builtin(each, *pair)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _address(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _is_table(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


def _load(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """``table[row, column : column + WIDTH]``. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, table, *values), align=8)

    return (_LANES(table, types.intp, types.intp), generate) if _is_table(table) else None


def _store(typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """The assignment that matches `load`. A float fills every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, table, *values[:3])
        builder.store(_widened(builder, values[3]), address, align=8)

    kinds = table, types.intp, types.intp, value if value == _LANES else types.float64
    return (types.void(*kinds), generate) if _is_table(table) else None


def _function(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [_widened(builder, value) for value in values])

    return generate


def _spread(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _widened(builder, values[0])


def _root(typing: Any, value: Any) -> Any:
    """The square roots."""
    return _LANES(_LANES), _function("sqrt")


def _with_sign(typing: Any, size: Any, sign: Any) -> Any:
    """`math.copysign`, of lanes or floats."""
    return _LANES(size, sign), _function("copysign")


def _add_up(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(at)) for at in range(WIDTH)]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        return terms[0]

    return types.float64(_LANES), generate


def _plain_store(table: Array, row: int, column: int, value: Lanes) -> None:
    table[row, column : column + WIDTH] = value


# Without the compiler, lanes are an array, or one float where they are all equal.
load = with_twin(intrinsic(_load), lambda table, row, at: table[row, at : at + WIDTH].copy())
store = with_twin(intrinsic(_store), _plain_store)
spread = with_twin(intrinsic(_spread), np.float64)
root = with_twin(intrinsic(_root), np.sqrt)
with_sign = with_twin(intrinsic(_with_sign), np.copysign)
add_up = with_twin(intrinsic(_add_up), lambda value: np.broadcast_to(value, WIDTH).sum())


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
