"""Constant conditional correlation (Bollerslev 1990)."""

from dfdiag.models.dependence.base import Dependence


class Constant(Dependence):
    """``Q = Qbar``, with a unit diagonal."""

    name, label = "constant", "CCC"
    targets = ("corr",)
    neighbours = {"dependence": ("dcc", "adcc")}  # noqa: RUF012
