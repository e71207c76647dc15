"""Dynamic conditional correlation (Engle 2002)."""

from dfdiag.models.dependence.base import DECAY, REACTION, Dependence


class DCC(Dependence):
    """``Q' = (1 - a - b) Qbar + a z z' + b Q``."""

    name, label = "dcc", "DCC"
    parameters = (REACTION, DECAY)
    targets = ("corr", "qbar")
    neighbours = {"dependence": ("adcc",), "simpler": ("constant",)}  # noqa: RUF012
