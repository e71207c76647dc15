"""Batches of predictive distributions, one a row, and copulas."""

from dfdiag.distributions.base import Distribution
from dfdiag.distributions.elliptical import Normal, StudentT
from dfdiag.distributions.ensemble import Ensemble
from dfdiag.distributions.frozen import as_distribution as as_distribution
from dfdiag.distributions.mixture import Mixture

__all__ = ["Distribution", "Ensemble", "Mixture", "Normal", "StudentT"]
