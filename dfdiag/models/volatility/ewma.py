"""The exponentially weighted moving average of RiskMetrics."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import slopes
from dfdiag.models.volatility.base import Volatility


class EWMA(Volatility):
    """``h' = decay h + (1 - decay) e^2``."""

    name = "ewma"
    parameters = (Parameter("decay", 0.94, low=0.01, high=1),)
    neighbours = {"volatility-dynamics": ("garch", "gjr"), "scale": ("garch",)}  # noqa: RUF012
    affine = integrated = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        (decay,) = params
        return decay * variance + (1 - decay) * error * error

    def persistence(self, params: Array) -> float:
        return 1.0

    def guess(self, reaction: float, decay: float) -> Array:
        return np.array([1 - reaction])

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        (decay,) = params
        variances, rows = slopes.gjr(0.0, 1 - decay, 0.0, decay, errors, d_errors)
        _, by_alpha, _, by_beta = rows[len(d_errors) :]
        rows[len(d_errors)] = by_beta - by_alpha
        return variances, rows[: len(d_errors) + 1]
