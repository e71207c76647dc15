"""Elementary functions without a branch or a call, so that loops over them vectorise.

The C library's take one number at a time, and add a tenth or more to a draw. These are good to a
few units in the last place, except that results below 1e-307 are zero.
"""

import math

import numpy as np
from scipy import special

from dfdiag.compiled import FUSED, inner, with_twin
from dfdiag.polynomials import interpolate, nodes

_LN2_HIGH = 0.693145751953125  # Few bits, so that its whole multiples are exact.
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds to a whole number, which is then in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_MILLS_SCALE = 5.0
_SIZES = _MILLS_SCALE * (1 + nodes(26)) / (1 - nodes(26))
_MILLS = interpolate(special.erfcx(_SIZES / math.sqrt(2)) / 2 * (_SIZES + _MILLS_SCALE))


@inner(**FUSED)
def _horner(rising: tuple, x: float) -> float:
    value = 0.0
    for k in range(len(rising) - 1, -1, -1):
        value = value * x + rising[k]
    return value


polynomial = with_twin("polynomial", _horner)
_bits = with_twin("bits", None)


@inner(**FUSED)
def _exp(x: float) -> float:
    """Infinite from 709 on."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    value = polynomial(_EXP, rest) * _bits((_bits(shifted) + 1023) << 52)
    return 0.0 if x < -707 else math.inf if x > 709 else value


exp = _exp if _bits else np.exp


@inner(**FUSED)
def scaled_tail(size: float) -> float:
    """``P(Z > size) exp(size^2 / 2)`` for a standard normal Z and ``size >= 0``."""
    inverse = 1 / (size + _MILLS_SCALE)
    value = polynomial(_MILLS, 1 - 2 * _MILLS_SCALE * inverse) * inverse
    return 0.5 if size < 1e-15 else value  # The median is often an edge of a bin.
