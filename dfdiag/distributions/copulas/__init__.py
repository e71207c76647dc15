"""Copulas, for continuous and for discrete margins."""

from dfdiag.distributions.copulas.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from dfdiag.distributions.copulas.base import Copula, IndependentCopula
from dfdiag.distributions.copulas.combined import MixtureCopula, SurvivalCopula
from dfdiag.distributions.copulas.foreign import as_copula
from dfdiag.distributions.copulas.gaussian import GaussianCopula

__all__ = [
    "ClaytonCopula",
    "Copula",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "IndependentCopula",
    "MixtureCopula",
    "SurvivalCopula",
    "as_copula",
]
