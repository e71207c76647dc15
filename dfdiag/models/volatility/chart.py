"""Other coordinates for a process whose likelihood has curved ridges in its own parameters."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

from dfdiag.arrays import Array
from dfdiag.models.volatility.base import Volatility


class Chart(Volatility):
    """`process` in coordinates that its step is linear in. It stands in for it during a search.

    Attributes
    ----------
    moved : tuple of str
        The parameters that it changes, none with units. It is not used if any of them is held.
    curved : callable, optional
        A constraint that is not linear in these coordinates, as `Region` takes it.
    """

    moved: tuple[str, ...]
    curved: Callable[[Array], tuple[Array, Array]] | None = None

    def __init__(self, process: Volatility) -> None:
        self.process, self.name, self.affine = process, process.name, process.affine

    @abstractmethod
    def coordinates(self, params: Array) -> Array:
        """The point of these parameters."""

    @abstractmethod
    def params(self, point: Array) -> Array:
        """The parameters at this point."""

    @abstractmethod
    def jacobian(self, params: Array) -> Array:
        """The derivatives of `coordinates`, (coordinates, parameters)."""

    @staticmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        raise NotImplementedError("Only the process itself filters and simulates.")

    def variances(self, params: Array, errors: Array) -> Array:
        return self.differentiate(params, errors, errors[None][:0])[0]

    def guess(self, reaction: float, decay: float) -> Array:
        return self.coordinates(self.process.guess(reaction, decay))

    def has_cusps(self, params: Array) -> bool:
        return self.process.has_cusps(self.params(params))

    def rescale(self, params: Array, factor: float) -> Array:
        return self.process.rescale(params, factor)


class Charted(Volatility):
    """A process that has a `chart`, and takes its derivatives from there."""

    chart_kind: type[Chart]

    @cached_property
    def chart(self) -> Chart:
        """The process in other coordinates."""
        return self.chart_kind(self)

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        chart, own = self.chart, slice(len(d_errors), None)
        variances, rows = chart.differentiate(chart.coordinates(params), errors, d_errors)
        rows[own] = chart.jacobian(params).T @ rows[own]
        return variances, rows
