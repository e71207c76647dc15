"""The primitives of `lanes` and `elementary`, in LLVM's instructions.

They lean on numba's private parts, so they are used only if `check` passes.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dfdiag.compiled.decorators import INNER, cached, jit

WIDTH = 8
_primitive: Any = intrinsic  # Its functions are called without their first argument.
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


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


@_primitive
def load(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """``table[row, column : column + WIDTH]``. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, table, *values), align=8)

    return (_LANES(table, types.intp, types.intp), generate) if _is_table(table) else None


@_primitive
def store(typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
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


@_primitive
def spread(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _widened(builder, values[0])


@_primitive
def root(typing: Any, value: Any) -> Any:
    """The square roots."""
    return _LANES(_LANES), _function("sqrt")


@_primitive
def with_sign(typing: Any, size: Any, sign: Any) -> Any:
    """`math.copysign`, of lanes or floats."""
    return _LANES(size, sign), _function("copysign")


@_primitive
def add_up(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(at)) for at in range(WIDTH)]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        return terms[0]

    return types.float64(_LANES), generate


@_primitive
def polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
    """The polynomial of a tuple of rising coefficients, by Estrin's scheme: few steps wait."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_value(values[0], at) for at in range(len(coefficients))]
        power, flags = values[1], ("contract",)
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            joined = [
                builder.fadd(a, builder.fmul(b, power, flags=flags), flags=flags) for a, b in pairs
            ]
            terms, power = joined + terms[2 * len(joined) :], builder.fmul(power, power)
        return terms[0]

    return types.float64(coefficients, types.float64), generate


@_primitive
def bits(typing: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(other))

    return other(value), generate


@lambda function: jit(function, True, no_cfunc_wrapper=True, **INNER)
def _mix(a: Any, b: Any) -> Any:
    return with_sign(root(a * a + 1.0), b) / (spread(9.0) - b)


@partial(cached, private=True, no_cfunc_wrapper=True)
def _use_each(table: Any) -> float:
    b = load(table, 1, 0)
    store(table, 0, 0, _mix(load(table, 0, 0), b))
    return add_up(b) + polynomial((1.0, 2.0, 3.0), bits(bits(table[1, -1])))


def check() -> None:
    """Raise an exception unless every primitive compiles and gives what NumPy does."""
    a, b = np.arange(2.0 * WIDTH).reshape(WIDTH, 2).T - 7.5
    table = np.array([a, b])
    total = _use_each(table)
    expected = [*np.copysign(np.hypot(a, 1), b) / (9 - b), b.sum() + np.polyval([3, 2, 1], b[-1])]
    if not np.allclose([*table[0], total], expected, rtol=1e-12):
        raise ArithmeticError("a primitive gave a wrong result")
