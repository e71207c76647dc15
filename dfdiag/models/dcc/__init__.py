"""GARCH margins with dynamic conditional correlations."""

from dfdiag.models.dcc.model import DCCModel

__all__ = ["DCCModel"]
