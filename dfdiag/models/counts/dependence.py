"""The copula of a count model: its families, parameter names and bounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, cycle
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.copulas import (
    ClaytonCopula,
    Copula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependentCopula,
    MixtureCopula,
    SurvivalCopula,
)
from dfdiag.distributions.copulas.archimedean import ArchimedeanCopula
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.copulas.foreign import as_copula, copulae_family, has_parameters
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_choice
from dfdiag.models.parts import Part

MAX_THETA = 100.0
MAX_CORRELATION = 1 - 1e-6


class Component(Part, ABC):
    """One family of copulas. `noise` is what a quadrature may add to a log-likelihood."""

    noise = 1e-6

    def __init__(self, name: str, neighbours: tuple[str, ...]) -> None:
        self.name = name
        simpler = tuple({"independent"} - {name})
        self.neighbours = {"dependence": neighbours, "simpler": simpler}

    @abstractmethod
    def bounds(self, series: Sequence[str], prefix: str) -> dict[str, tuple[float, float]]:
        """The parameters' names and bounds."""

    @abstractmethod
    def copula(self, params: Array, nseries: int) -> Copula:
        """The copula at these parameters."""

    @abstractmethod
    def read(self, copula: Any) -> Array:
        """The parameters of a copula of this family."""

    @abstractmethod
    def guess(self, corr: Array) -> Array:
        """Parameters that roughly give normal scores this correlation matrix."""

    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        """Each cell's log probability, and a function that gives its derivatives."""
        nseries = len(cells.point)
        value = self.copula(params, nseries).log_measure(cells)

        def scores() -> Array:
            # With one parameter, a difference costs no more than a formula would.
            result = np.empty((len(value), len(params)))
            for at, step in enumerate(np.diag(1e-6 * np.maximum(abs(params), 1))):
                moved = self.copula(params + step, nseries).log_measure(cells)
                result[:, at] = (moved - value) / step[at]
            return result

        return value, scores


class Independence(Component):
    """No parameters."""

    def bounds(self, series: Sequence[str], prefix: str) -> dict[str, tuple[float, float]]:
        return {}

    def copula(self, params: Array, nseries: int) -> Copula:
        return IndependentCopula(nseries)

    def read(self, copula: Any) -> Array:
        return np.zeros(0)

    def guess(self, corr: Array) -> Array:
        return np.zeros(0)


class Gaussian(Component):
    """A correlation for each pair of series."""

    noise = 0.05

    def bounds(self, series: Sequence[str], prefix: str) -> dict[str, tuple[float, float]]:
        limits = (-MAX_CORRELATION, MAX_CORRELATION)
        return {f"corr.{x}.{y}": limits for x, y in combinations(series, 2)}

    def copula(self, params: Array, nseries: int) -> GaussianCopula:
        corr, upper = np.eye(nseries), ~np.tri(nseries, dtype=bool)
        corr[upper] = corr.T[upper] = params
        return GaussianCopula(corr)

    def read(self, copula: Any) -> Array:
        return self.guess(copula.corr)

    def guess(self, corr: Array) -> Array:
        return corr[~np.tri(len(corr), dtype=bool)]

    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        value, scores = self.copula(params, len(cells.point)).log_measure_and_scores(cells)
        return value, lambda: scores


class Archimedean(Component):
    """One theta, which lies about ``slope * tau / (1 - tau)`` above independence."""

    def __init__(
        self, name: str, neighbours: tuple[str, ...], kind: type[ArchimedeanCopula], slope: float
    ) -> None:
        super().__init__(name, neighbours)
        self.kind, self.slope, self.survival = kind, slope, name != kind.family

    def bounds(self, series: Sequence[str], prefix: str) -> dict[str, tuple[float, float]]:
        return {f"{prefix}.theta": (max(self.kind.smallest(len(series)), -MAX_THETA), MAX_THETA)}

    def copula(self, params: Array, nseries: int) -> Copula:
        copula = self.kind(params[0], nseries)
        return SurvivalCopula(copula) if self.survival else copula

    def read(self, copula: Any) -> Array:
        return np.array([(copula.copula if self.survival else copula).theta])

    def guess(self, corr: Array) -> Array:
        mean = (corr.sum() - len(corr)) / (corr.size - len(corr))
        tau = np.clip(2 / np.pi * np.arcsin(mean), 0.02, 0.9)
        return np.array([self.kind.independence + self.slope * tau / (1 - tau)])


COMPONENTS = {
    part.name: part
    for part in (
        Independence("independent", ("gaussian",)),
        Gaussian("gaussian", ("gumbel", "survival-gumbel", "frank", "clayton")),
        Archimedean("clayton", ("gaussian", "survival-gumbel", "gumbel"), ClaytonCopula, 2),
        Archimedean("gumbel", ("gaussian", "survival-clayton", "frank"), GumbelCopula, 1),
        Archimedean("frank", ("gaussian", "gumbel", "survival-gumbel"), FrankCopula, 6),
        Archimedean("survival-clayton", ("gaussian", "gumbel", "frank"), ClaytonCopula, 2),
        Archimedean("survival-gumbel", ("gaussian", "clayton", "frank"), GumbelCopula, 1),
    )
}


def read_copula(copula: Any) -> tuple[str | Copula, ...]:
    """The entries of ``copula=``: each a family, or our copula if it came with parameters."""
    entries = list(copula) if isinstance(copula, list | tuple) else [copula]
    chosen = {}
    for entry in entries:
        if foreign := copulae_family(entry):
            entry = as_copula(entry) if has_parameters(entry) else foreign
        chosen[check_choice("copula", family_of(entry), COMPONENTS)] = entry
    if not entries or len(chosen) < len(entries):
        raise OptionError(f"A mixture needs copulas of different families, not {entries}.")
    return tuple(chosen.values())


def check_series(copula: Any, nseries: int) -> None:
    """Refuse a copula object in ``copula=`` that joins another number of series."""
    for entry in copula if isinstance(copula, list | tuple) else [copula]:
        size = entry.dim if copulae_family(entry) else getattr(entry, "nseries", nseries)
        if size != nseries:
            family = copulae_family(entry) or entry.family
            raise OptionError(f"The {family} copula has {size} series, but endog has {nseries}.")


def family_of(entry: str | Copula) -> str:
    """The name of an entry of ``copula=``."""
    return entry.family if isinstance(entry, Copula) else entry


class Dependence:
    """The components in order, each with its parameters and then, in a mixture, its weight."""

    def __init__(self, entries: Sequence[str | Copula], series: Sequence[str]) -> None:
        self.nseries = len(series)
        self.given = {entry.family: entry for entry in entries if isinstance(entry, Copula)}
        self.families = tuple(map(family_of, entries)) if self.nseries > 1 else ("independent",)
        self.mixed = len(self.families) > 1
        self.components = [COMPONENTS[family] for family in self.families]
        self.noise = max(component.noise for component in self.components)
        self.spans: list[slice] = []
        self.weights: list[int] = []
        bounds: dict[str, tuple[float, float]] = {}
        for component in self.components:
            prefix, first = f"copula.{component.name}" if self.mixed else "copula", len(bounds)
            bounds.update(component.bounds(series, prefix))
            self.spans.append(slice(first, len(bounds)))
            if self.mixed:
                self.weights.append(len(bounds))
                bounds[f"{prefix}.weight"] = (0.0, 1.0)
        self.param_names, self.bounds = list(bounds), list(bounds.values())

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """The lower and the upper bounds."""
        low, high = np.reshape(self.bounds, (-1, 2)).T
        return low, high

    def copula(self, params: Array) -> Copula:
        """The copula at these parameters."""
        pairs = zip(self.components, self.spans, strict=True)
        parts = [component.copula(params[at], self.nseries) for component, at in pairs]
        if not self.mixed:
            return parts[0]
        return MixtureCopula(parts, params[self.weights] / params[self.weights].sum())

    def guess(self, matrices: Sequence[Array]) -> Array:
        """Equal weights, and each component roughly at its matrix of correlations."""
        params = np.full(len(self.bounds), 1 / len(self.components))
        for component, span, corr in zip(self.components, self.spans, cycle(matrices)):
            params[span] = component.guess(corr)
        return params

    def with_given(self, params: Array) -> Array:
        """`params`, overwritten with those of the copula objects that were passed."""
        params = params.copy()
        for component, span in zip(self.components, self.spans, strict=True):
            if component.name in self.given:
                params[span] = component.read(self.given[component.name])
        return params

    def idle(self, params: Array) -> Array:
        """Marks the parameters of components that have no weight."""
        result = np.zeros(len(params), bool)
        for span, weight in zip(self.spans, self.weights, strict=False):
            result[span] = params[weight] == 0
        return result
