"""The choices of correlation dynamics."""

from dfdiag.models.parts import Parameter, Part

REACTION = Parameter("dcc.a", 0.04, low=0, high=1)
DECAY = Parameter("dcc.b", 0.93, low=0, high=1)
ASYMMETRY = Parameter("dcc.g", 0.0, low=0)
PARAMETERS = (REACTION, DECAY, ASYMMETRY)


class Dependence(Part):
    """The terms of `Recursion` that are in use; the others are zero.

    Attributes
    ----------
    label : str
        The word in a model's title.
    targets : tuple of str
        Which of ``"corr"``, ``"qbar"`` and ``"nbar"`` are among the parameters.
    """

    label: str
    targets: tuple[str, ...]


class DCC(Dependence):
    """Engle (2002): ``Q' = (1 - a - b) Qbar + a z z' + b Q``."""

    name, label = "dcc", "DCC"
    parameters = (REACTION, DECAY)
    targets = ("corr", "qbar")
    neighbours = {"dependence": ("adcc",), "simpler": ("constant",)}  # noqa: RUF012


class Asymmetric(Dependence):
    """Cappiello et al. (2006): DCC plus ``g (n n' - Nbar)``, with ``n = min(z, 0)``."""

    name, label = "adcc", "aDCC"
    parameters = (REACTION, DECAY, ASYMMETRY)
    targets = ("corr", "qbar", "nbar")
    neighbours = {"simpler": ("dcc", "constant")}  # noqa: RUF012


class Constant(Dependence):
    """Bollerslev (1990): ``Q = Qbar``, with a unit diagonal."""

    name, label = "constant", "CCC"
    targets = ("corr",)
    neighbours = {"dependence": ("dcc", "adcc")}  # noqa: RUF012
