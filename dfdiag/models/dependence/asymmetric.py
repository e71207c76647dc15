"""Asymmetric dynamic conditional correlation (Cappiello, Engle and Sheppard 2006)."""

from dfdiag.models.dependence.base import ASYMMETRY, DECAY, REACTION, Dependence


class Asymmetric(Dependence):
    """DCC plus ``g (n n' - Nbar)``, with ``n = min(z, 0)``."""

    name, label = "adcc", "aDCC"
    parameters = (REACTION, DECAY, ASYMMETRY)
    targets = ("corr", "qbar", "nbar")
    neighbours = {"simpler": ("dcc", "constant")}  # noqa: RUF012
