"""Fitted statsmodels and arch models as density models."""

from dfdiag.models.adapters.registry import from_results

__all__ = ["from_results"]
