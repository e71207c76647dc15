"""The errors of VAR and DCC models: jointly normal or t, or innovations joined by a copula."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Normal, StudentT
from dfdiag.exceptions import OptionError
from dfdiag.models.innovations import INNOVATIONS, Innovation
from dfdiag.models.innovations.joint import JoinedInnovations
from dfdiag.models.innovations.student import NU
from dfdiag.models.parts import Part, Registry

Dist: TypeAlias = (
    Literal["normal", "t", "skewt", "ged", "jsu", "empirical"] | Innovation | type[Innovation]
)
CopulaName: TypeAlias = Literal["gaussian", "t"] | None


class Joining(Part):
    """The elliptical family that joins the series: the copula, or else the errors' own."""


class GaussianJoining(Joining):
    name = "gaussian"
    neighbours = {"joint tails": ("t",), "dependence": ("t",)}  # noqa: RUF012


class StudentJoining(Joining):
    name = "t"
    parameters = (NU,)
    neighbours = {"simpler": ("gaussian",)}  # noqa: RUF012


COPULAS = Registry("copula", Joining, [GaussianJoining(), StudentJoining()])
_ELLIPTICAL = {
    INNOVATIONS.read("normal"): COPULAS.read("gaussian"),
    INNOVATIONS.read("t"): COPULAS.read("t"),
}


@dataclass(frozen=True)
class Errors:
    """What ``dist=``, ``copula=`` and ``df=`` mean for a number of series.

    Attributes
    ----------
    innovation : Innovation
    joining : Joining or None
        None for one series with a shape of its own.
    elliptical : bool
        Whether the errors are jointly normal or t. Otherwise each series has its own shape.
    df : float or None
        The value that the innovations' ``nu`` is held at.
    """

    innovation: Innovation
    joining: Joining | None
    elliptical: bool
    df: float | None

    @property
    def nshape(self) -> int:
        """The number of shape parameters that each series has to itself."""
        return 0 if self.elliptical else len(self.innovation.parameters)

    @property
    def joint_names(self) -> list[str]:
        """``["nu"]`` for a joint t, ``["copula.nu"]`` for a t copula, and otherwise none."""
        shared = self.joining.parameters if self.joining else ()
        return [p.name if self.elliptical else f"copula.{p.name}" for p in shared]

    def shape_names(self, series: str) -> list[str]:
        """The names of one series' own shape parameters, such as ``skew.y``."""
        return [f"{p.name}.{series}" for p in self.innovation.parameters[: self.nshape]]

    def held(self, names: Sequence[str]) -> dict[str, float]:
        """The parameters that ``df=`` holds."""
        if self.df is None:
            return {}
        return dict.fromkeys(["nu"] if self.elliptical else [f"nu.{y}" for y in names], self.df)

    def parts(self) -> dict[str, Part]:
        """The parts in use, by keyword."""
        copula = {} if self.elliptical or self.joining is None else {"copula": self.joining}
        return {"dist": self.innovation, **copula}

    def title(self) -> str:
        """Such as ``skewt errors, t copula``."""
        copula = self.parts().get("copula")
        return f"{self.innovation.name} errors" + (f", {copula.name} copula" if copula else "")

    def distribution(
        self, mean: Array, sd: Array, corr: Array | None, shapes: Array, nu: float | None
    ) -> Distribution:
        """Forecasts from `mean` (rows, N), `sd` (rows or 1, N) and `corr` (rows or 1, N, N).

        `shapes` is (N, `nshape`), and `nu` the parameter in `joint_names` if there is one.
        """
        if not self.elliptical:
            return JoinedInnovations(mean, sd, self.innovation, shapes, corr, nu)
        cov = sd[:, :, None] * sd[:, None, :]
        return error_distribution(mean, cov if corr is None else cov * corr, nu)


def read_errors(dist: Dist, copula: CopulaName, df: float | None, nseries: int) -> Errors:
    """Check the three options. It is cheap enough for every draw."""
    innovation = INNOVATIONS.read(dist)
    if df is not None:
        if NU not in innovation.parameters:
            raise OptionError(
                f'df= fixes the degrees of freedom of dist="t" or "skewt"; the {innovation.name} '
                "has none."
            )
        if not isinstance(df, numbers.Real) or not 2 < float(df) < np.inf:
            raise OptionError(
                f"df must be a finite number above 2, for a finite variance: got {df!r}."
            )
        df = float(df)
    if copula is None and innovation in _ELLIPTICAL:
        return Errors(innovation, _ELLIPTICAL[innovation], True, df)
    joining = COPULAS.read("t" if copula is None else copula)
    return Errors(innovation, joining if nseries > 1 else None, False, df)


def error_distribution(mean: Array, cov: Array, nu: float | None) -> Distribution:
    """Normal if `nu` is None, else Student's t."""
    if nu is not None and not nu > 2:
        raise OptionError(f"nu must be above 2, for a finite variance: got {nu:g}.")
    return (Normal if nu is None else StudentT).unchecked(mean, cov, nu)
