"""What a choice of correlation dynamics declares."""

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
