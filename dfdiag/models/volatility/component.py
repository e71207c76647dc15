"""Component GARCH (Engle and Lee 1999)."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import TOUCHING
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility.base import ALPHA, BETA, OMEGA, Limit, Volatility


class Component(Volatility):
    """A variance that reverts quickly to a level q, which itself reverts slowly.

    ``q' = omega + rho q + phi (e^2 - h)`` and ``h' = q' + alpha (e^2 - q) + beta (h - q)``.
    """

    name = "component"
    parameters = (OMEGA, ALPHA, BETA, Parameter("rho", 0.99, 0, 1), Parameter("phi", 0.02, 0, 1))
    limits = (
        Limit("alpha + beta must be below rho", {"beta": -1, "alpha": -1, "rho": 1}, 1e-6),
        Limit("phi must be below beta", {"beta": 1, "phi": -1}, 1e-6),
    )
    neighbours = {  # noqa: RUF012
        "volatility-dynamics": ("ngarch", "gjr", "egarch"),
        "simpler": ("garch",),
    }
    nmemory = 1
    affine = True

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        omega, alpha, beta, rho, phi = params
        level, square = memory[0], error * error
        memory[0] = omega + rho * level + phi * (square - variance)
        return memory[0] + alpha * (square - level) + beta * (variance - level)

    def persistence(self, params: Array) -> float:
        _, _, _, rho, _ = params
        return rho

    def first_variance(self, params: Array, errors: Array) -> float:
        return float(errors @ errors) / len(errors)

    def guess(self, reaction: float, decay: float) -> Array:
        rho = 1 - (1 - reaction - decay) / 8
        return np.array([1 - rho, reaction, max(0.97 * decay, 0.03), rho, min(reaction / 2, 0.02)])

    def idle(self, params: Array) -> Sequence[str]:
        _, alpha, _, _, phi = params
        return ["beta"] * bool(alpha < TOUCHING) + ["rho"] * bool(phi < TOUCHING)

    def target_surprises(self, params: Array, errors: Array, variances: Array) -> Array:
        _, alpha, beta, rho, phi = params
        return (phi + (1 - rho) * (1 - beta) / (1 - alpha - beta)) * (errors**2 - variances)
