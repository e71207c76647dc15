"""Innovations: the distributions, of mean 0 and variance 1, of a model's standardised errors."""

from dfdiag.models.innovations.base import Innovation
from dfdiag.models.innovations.empirical import Empirical
from dfdiag.models.innovations.ged import GeneralisedError
from dfdiag.models.innovations.jsu import JohnsonSU
from dfdiag.models.innovations.normal import Gaussian
from dfdiag.models.innovations.skewt import SkewedT
from dfdiag.models.innovations.student import Student
from dfdiag.models.parts import Registry

INNOVATIONS: Registry[Innovation] = Registry(
    "dist",
    Innovation,  # type: ignore[type-abstract]
    [Gaussian(), Student(), SkewedT(), GeneralisedError(), JohnsonSU(), Empirical()],
)

__all__ = ["Innovation"]
