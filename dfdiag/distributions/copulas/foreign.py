"""Reading the copula objects of the copulae package, without importing it."""

from typing import Any

import numpy as np

from dfdiag.arrays import Foreign
from dfdiag.distributions.copulas.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from dfdiag.distributions.copulas.base import Copula, IndependentCopula
from dfdiag.distributions.copulas.gaussian import GaussianCopula
from dfdiag.exceptions import OptionError

_FAMILIES = {
    "IndepCopula": "independent",
    "GaussianCopula": "gaussian",
    "ClaytonCopula": "clayton",
    "GumbelCopula": "gumbel",
    "FrankCopula": "frank",
}
_ARCHIMEDEAN: dict[str, Any] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
}


def copulae_family(copula: Foreign) -> str | None:
    """The family of an object of the copulae package, or None for any other object."""
    classes = [c for c in type(copula).__mro__ if c.__module__.partition(".")[0] == "copulae"]
    for cls in classes:
        if cls.__name__ in _FAMILIES:
            return _FAMILIES[cls.__name__]
    if classes:
        raise OptionError(
            f"copulae's {type(copula).__name__} is not available. "
            f"Choose from {', '.join(_FAMILIES)}."
        )
    return None


def has_parameters(copula: Foreign) -> bool:
    """Whether an object of copulae has been given its parameters; until then they are NaN."""
    return copulae_family(copula) == "independent" or bool(np.isfinite(copula.params).all())


def as_copula(copula: Foreign) -> Copula:
    """The dfdiag copula with the family and parameters of a copulae object.

    Nothing of copulae is called afterwards, so its samplers never touch NumPy's global state.

    Parameters
    ----------
    copula : Copula or a copula of the copulae package
        Independent, Gaussian, Clayton, Gumbel or Frank. A `Copula` is returned as it is.

    Returns
    -------
    Copula

    Examples
    --------
    >>> import copulae
    >>> from dfdiag.distributions.copulas import as_copula
    >>> as_copula(copulae.ClaytonCopula(theta=2, dim=3))
    ClaytonCopula(theta=2, nseries=3)
    """
    if isinstance(copula, Copula):
        return copula
    family = copulae_family(copula)
    if family is None:
        raise OptionError(f"Expected a copula of dfdiag or of copulae, not {copula!r}.")
    if family == "independent":
        return IndependentCopula(copula.dim)
    if not has_parameters(copula):
        raise OptionError(f"This {type(copula).__name__} has no parameters yet: set or fit them.")
    if family == "gaussian":
        return GaussianCopula(copula.sigma)
    return _ARCHIMEDEAN[family](float(copula.params), copula.dim)
