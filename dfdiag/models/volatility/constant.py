"""A variance that does not move."""

from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.volatility.base import OMEGA, Volatility


class Constant(Volatility):
    """``h = omega``."""

    name = "constant"
    parameters = (replace(OMEGA, start=1.0),)
    neighbours = {"volatility-dynamics": ("garch", "gjr")}  # noqa: RUF012
    affine = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        return params[0]

    def persistence(self, params: Array) -> float:
        return 0.0

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        rows = np.zeros((len(d_errors) + 1, len(errors)))
        rows[-1] = 1
        return np.full(len(errors), params[0]), rows
