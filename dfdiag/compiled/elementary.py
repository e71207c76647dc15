"""Elementary functions without a branch or a call, so that loops over them vectorise.

The C library's take one number at a time, and took half of the time of a draw's tests. These are
good to a few units in the last place, except that results below 1e-307 are zero.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial.polynomial import polyval
from scipy import special

from dfdiag.compiled import FUSED, inner, with_twin
from dfdiag.polynomials import interpolate, nodes

_LN2_HIGH = 0.693145751953125  # Few bits, so that its whole multiples are exact.
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds to a whole number, which is then in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))
_MILLS_SCALE = 5.0
_SIZES = _MILLS_SCALE * (1 + nodes(26)) / (1 - nodes(26))
_MILLS = interpolate(special.erfcx(_SIZES / math.sqrt(2)) / 2 * (_SIZES + _MILLS_SCALE))


def _polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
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


def _reinterpret(typing: Any, value: Any) -> Any:
    """A float's bits as an integer, or the reverse."""
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(other))

    return other(value), generate


polynomial = with_twin(intrinsic(_polynomial), lambda rising, x: polyval(x, rising))
_bits: Any = intrinsic(_reinterpret)


@partial(with_twin, plain=np.exp)
@inner(**FUSED)
def exp(x: float) -> float:
    """Infinite from 709 on."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    value = polynomial(_EXP, rest) * _bits((_bits(shifted) + 1023) << 52)
    return 0.0 if x < -707 else math.inf if x > 709 else value


@partial(with_twin, plain=np.log)
@inner(**FUSED)
def log(x: float) -> float:
    """Minus infinity below 1e-307."""
    power = (_bits(x) - _ROOT_HALF_BITS) >> 52
    fraction = _bits(_bits(x) - (power << 52))
    s = (fraction - 1) / (fraction + 1)
    value = (_bits(power + _ROUNDER_BITS) - _ROUNDER) * math.log(2) + s * polynomial(_ATANH, s * s)
    edge = math.nan if x < 0 else -math.inf if x < 1 else x
    return value if (x > 1e-307) & (x < math.inf) else edge


@inner(**FUSED)
def log1p(x: float) -> float:
    """The log of the rounded sum, and what rounding lost."""
    rounded = 1 + x
    return log(rounded) + ((x - (rounded - 1)) * (2 - rounded) if abs(x) < 0.5 else 0.0)


@inner(**FUSED)
def scaled_tail(size: float) -> float:
    """``P(Z > size) exp(size^2 / 2)`` for a standard normal Z and ``size >= 0``."""
    inverse = 1 / (size + _MILLS_SCALE)
    value = polynomial(_MILLS, 1 - 2 * _MILLS_SCALE * inverse) * inverse
    return 0.5 if size < 1e-15 else value  # The median is often an edge of a bin.


@inner(**FUSED)
def normal_tail(size: float) -> float:
    """``P(Z > size)`` for ``size >= 0``."""
    return scaled_tail(size) * exp(-0.5 * size * size)
