"""The vector autoregression."""

from dfdiag.models.var.model import VARModel

__all__ = ["VARModel"]
