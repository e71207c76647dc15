"""Batches of predictive distributions, one a row, and copulas."""

from dfdiag.distributions.base import Distribution
from dfdiag.distributions.categorical import Categorical
from dfdiag.distributions.censored import Censored
from dfdiag.distributions.copulas import (
    ClaytonCopula,
    Copula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependentCopula,
    MixtureCopula,
    SurvivalCopula,
    as_copula,
)
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.distributions.ensemble import Ensemble
from dfdiag.distributions.frozen import as_distribution as as_distribution
from dfdiag.distributions.histogram import Histogram
from dfdiag.distributions.joint import CopulaJoint
from dfdiag.distributions.margins import CountMargins
from dfdiag.distributions.mixture import Mixture
from dfdiag.distributions.quantiles import Quantiles
from dfdiag.distributions.two_piece import TwoPieceNormal

__all__ = [
    "Categorical",
    "Censored",
    "ClaytonCopula",
    "Copula",
    "CopulaJoint",
    "CountMargins",
    "Distribution",
    "Ensemble",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "Histogram",
    "IndependentCopula",
    "Mixture",
    "MixtureCopula",
    "Normal",
    "Quantiles",
    "StudentT",
    "SurvivalCopula",
    "TwoPieceNormal",
    "as_copula",
]
