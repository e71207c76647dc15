"""Other coordinates for a process whose likelihood has curved ridges in its own parameters."""

from abc import ABC, abstractmethod

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import Region


class Chart(ABC):
    """A one-to-one map of a process's parameters, for data of unit variance.

    Attributes
    ----------
    moved : tuple of str
        The parameters that it changes. It is not used if any of them is held.
    region : Region
        The process's constraints in these coordinates. It has `rows` and is `curved`.
    """

    moved: tuple[str, ...]
    region: Region

    @abstractmethod
    def coordinates(self, params: Array) -> Array:
        """The point of these parameters."""

    @abstractmethod
    def params(self, point: Array) -> Array:
        """The parameters at this point."""

    @abstractmethod
    def jacobian(self, point: Array) -> Array:
        """The derivatives of `params`, (parameters, coordinates)."""
