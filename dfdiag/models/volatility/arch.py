"""ARCH (Engle 1982)."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import ALPHA, OMEGA, Volatility


class ARCH(Volatility):
    """``h' = omega + alpha e^2``."""

    name = "arch"
    parameters = (OMEGA, ALPHA)
    neighbours = {  # noqa: RUF012
        "leverage": ("gjr",),
        "volatility-dynamics": ("garch", "gjr"),
        "simpler": ("constant",),
    }
    affine = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha = params
        return omega + alpha * error * error

    def persistence(self, params: Array) -> float:
        _, alpha = params
        return alpha

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - reaction, reaction])

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        omega, alpha = params
        variances, rows = slopes.gjr(omega, alpha, 0.0, 0.0, errors, d_errors)
        return variances, rows[:-2]
