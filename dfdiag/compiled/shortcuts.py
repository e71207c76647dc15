"""Short LLVM code for what kernels do most: indexing, `range`, `min`, `max` and new arrays.

numba's own versions serve every type, so they are several times as long, and some are functions
that it compiles first. Each of the `SHORTCUTS` is typed as an intrinsic is, or declines with None,
which leaves the call to numba.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

_PLAIN = types.float64, types.intp


def _field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return builder.extract_value(value, context.data_model_manager[kind].get_field_position(name))


def _integers(builder: Any, kind: Any, value: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, value) if isinstance(kind, types.BaseTuple) else [value]


def _count(kind: Any) -> int:
    """How many integers an index or a shape is made of; 0 if it holds anything else."""
    parts: Any = kind if isinstance(kind, types.BaseTuple) else [kind]
    return len(parts) if all(types.unliteral(part) == types.intp for part in parts) else 0


def _is_entry(array: Any, index: Any) -> bool:
    plain = isinstance(array, types.Array) and array.dtype in _PLAIN and array.layout == "C"
    checked = vars(config)["BOUNDSCHECK"]  # The switch for finding an index out of bounds.
    return plain and not checked and array.aligned and 0 < _count(index) == array.ndim


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    field = partial(_field, context, builder, signature.args[0], values[0])
    sizes, offset = cgutils.unpack_tuple(builder, field("shape")), None
    for at, size in zip(_integers(builder, signature.args[1], values[1]), sizes, strict=True):
        at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at)
        offset = at if offset is None else builder.add(builder.mul(offset, size), at)
    return builder.gep(field("data"), [offset])


def _get(array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_entry(context, builder, signature, values))

    return (array.dtype(array, index), generate) if _is_entry(array, index) else None


def _set(array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _entry(context, builder, signature, values))
        return context.get_dummy_value()

    fits = _is_entry(array, index) and array.mutable and types.unliteral(value) in _PLAIN
    return (types.none(array, index, array.dtype), generate) if fits else None


def _extreme(better: str, *kinds: Any) -> Any:
    """As in Python, the first of the values stays unless a later one is better; NaN never is."""
    plain = set(map(types.unliteral, kinds))
    kind = types.float64 if types.float64 in plain else types.intp

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
        best = values[0]
        for value in values[1:]:
            best = builder.select(compare(better, value, best), value, best)
        return best

    return (kind(*[kind] * len(kinds)), generate) if kinds[1:] and plain <= {*_PLAIN} else None


def _whole(*kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], types.float64, types.intp)

    return (types.intp(*kinds), generate) if kinds == (types.float64,) else None


def _new(zeroed: bool, shape: Any, *dtype: Any) -> Any:
    entry: Any = getattr(dtype[0], "instance_type", None) if dtype else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes = _integers(builder, shape, values[0])
        strides = [sizes[0].type(entry.bitwidth // 8)]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        length, kind = strides.pop(0), signature.return_type
        with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, reduce(builder.or_, sizes))):
            context.call_conv.return_user_exc(builder, ValueError, ("a size is negative",))
        memory = context.nrt.meminfo_alloc_aligned(builder, length, 32)
        data = context.nrt.meminfo_data(builder, memory)
        array = context.make_array(kind)(context, builder)
        if zeroed:
            cgutils.memset(builder, data, length, 0)
        data = builder.bitcast(data, array.data.type)
        return populate_array(array, data, sizes, strides, strides[-1], memory)._getvalue()

    fits = _count(shape) and entry in _PLAIN
    return (types.Array(entry, _count(shape), "C")(shape, *dtype), generate) if fits else None


def _start_range(builder: Any, span: Any) -> Any:
    """The iterator of a `range`, without the count of its steps."""
    start, stop, step = cgutils.unpack_tuple(builder, span, 3)
    position = cgutils.alloca_once_value(builder, start)
    return cgutils.make_anonymous_struct(builder, [position, stop, step, position])


def _step_range(builder: Any, iterator: Any) -> Any:
    """The iterator's next value, and whether there is one."""
    position, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
    at, rising = builder.load(position), builder.icmp_signed(">", step, step.type(0))
    builder.store(builder.add(at, step, flags=["nsw"]), position)
    more = builder.select(rising, *(builder.icmp_signed(way, at, stop) for way in "<>"))
    return cgutils.make_anonymous_struct(builder, [at, more])


SHORTCUTS: dict[Any, Any] = {
    operator.getitem: _get,
    operator.setitem: _set,
    min: partial(_extreme, "<"),
    max: partial(_extreme, ">"),
    int: _whole,
    np.empty: partial(_new, False),
    np.zeros: partial(_new, True),
}
LOOP_STEPS = {
    ("getiter", types.range_state64_type): _start_range,
    ("iternext", types.range_iter64_type): _step_range,
}
