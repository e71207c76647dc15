"""Autoregressions of counts, joined by a copula."""

from dfdiag.models.counts.model import CountCopulaModel
from dfdiag.models.counts.results import CountResults

__all__ = ["CountCopulaModel", "CountResults"]
