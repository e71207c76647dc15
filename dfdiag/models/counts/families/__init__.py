"""The distributions of a count given its mean: what ``family=`` chooses."""

from dfdiag.models.counts.families.base import CountFamily
from dfdiag.models.counts.families.negbin import NegativeBinomial
from dfdiag.models.counts.families.pig import PoissonInverseGaussian
from dfdiag.models.counts.families.poisson import Poisson
from dfdiag.models.parts import Registry

FAMILIES = Registry(
    "family",
    CountFamily,  # type: ignore[type-abstract]
    [NegativeBinomial(), Poisson(), PoissonInverseGaussian()],
)

__all__ = ["CountFamily"]
