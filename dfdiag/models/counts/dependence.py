"""The copula of a count model: its families, parameter names and bounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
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

ARCHIMEDEAN: dict[str, type[ArchimedeanCopula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
    "survival-clayton": ClaytonCopula,
    "survival-gumbel": GumbelCopula,
}
FAMILIES = ("independent", "gaussian", *ARCHIMEDEAN)
MAX_THETA = 100.0
MAX_CORRELATION = 1 - 1e-6


def read_copula(copula: Any, nseries: int) -> dict[str, Copula | None]:
    """The families in ``copula=``, each with its object if that came with parameters."""
    entries = list(copula) if isinstance(copula, list | tuple) else [copula]
    chosen: dict[str, Copula | None] = {}
    for entry in entries:
        family, size, given = entry, nseries, None
        if foreign := copulae_family(entry):
            family, size = foreign, entry.dim
            given = as_copula(entry) if has_parameters(entry) else None
        elif isinstance(entry, Copula):
            family, size, given = entry.family, entry.nseries, entry
        chosen[check_choice("copula", family, FAMILIES)] = given
        if size != nseries:
            raise OptionError(f"The {family} copula has {size} series, but endog has {nseries}.")
    if not entries or len(chosen) < len(entries):
        raise OptionError(f"A mixture needs copulas of different families, not {entries}.")
    return chosen


class Component(ABC):
    """One family. `names` are its parameters, which share the bounds `limits`."""

    names: list[str]
    limits = (0.0, 0.0)

    @abstractmethod
    def copula(self, params: Array) -> Copula:
        """The copula at these parameters."""

    @abstractmethod
    def read(self, copula: Any) -> Array:
        """The parameters of a copula of this family."""

    @abstractmethod
    def guess(self, corr: Array) -> Array:
        """Parameters that roughly give normal scores this correlation matrix."""

    @abstractmethod
    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        """Each cell's log probability, and a function that gives its derivatives."""


class Independence(Component):
    """No parameters."""

    def __init__(self, nseries: int) -> None:
        self.names, self.nseries = [], nseries

    def copula(self, params: Array) -> Copula:
        return IndependentCopula(self.nseries)

    def read(self, copula: Any) -> Array:
        return np.zeros(0)

    def guess(self, corr: Array) -> Array:
        return np.zeros(0)

    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        return cells.mass.sum(axis=1), lambda: np.zeros((len(cells.mass), 0))


class Gaussian(Component):
    """A correlation for each pair of series."""

    limits = (-MAX_CORRELATION, MAX_CORRELATION)

    def __init__(self, series: Sequence[str]) -> None:
        self.names = [f"corr.{x}.{y}" for x, y in combinations(series, 2)]
        self.upper = ~np.tri(len(series), dtype=bool)

    def copula(self, params: Array) -> GaussianCopula:
        corr = np.eye(len(self.upper))
        corr[self.upper] = corr.T[self.upper] = params
        return GaussianCopula(corr)

    def read(self, copula: Any) -> Array:
        return copula.corr[self.upper]

    def guess(self, corr: Array) -> Array:
        return corr[self.upper]

    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        value, scores = self.copula(params).log_measure_and_scores(cells)
        return value, lambda: scores


class Archimedean(Component):
    """One theta."""

    def __init__(self, family: str, nseries: int, name: str) -> None:
        self.names, self.nseries = [name], nseries
        self.kind, self.survival = ARCHIMEDEAN[family], family.startswith("survival")
        self.limits = (max(self.kind.smallest(nseries), -MAX_THETA), MAX_THETA)

    def copula(self, params: Array) -> Copula:
        copula = self.kind(params[0], self.nseries)
        return SurvivalCopula(copula) if self.survival else copula

    def read(self, copula: Any) -> Array:
        return np.array([(copula.copula if self.survival else copula).theta])

    def guess(self, corr: Array) -> Array:
        mean = (corr.sum() - self.nseries) / (self.nseries * (self.nseries - 1))
        tau = np.clip(2 / np.pi * np.arcsin(mean), 0.02, 0.9)
        # Frank's tau has no simple inverse; this is within a third of it.
        slope = {ClaytonCopula: 2, GumbelCopula: 1, FrankCopula: 6}[self.kind]
        return np.array([self.kind.independence + slope * tau / (1 - tau)])

    def evaluate(self, params: Array, cells: Cells) -> tuple[Array, Callable[[], Array]]:
        value, step = self.copula(params).log_measure(cells), 1e-6 * max(abs(params[0]), 1)
        # With one parameter, a difference costs no more than a formula would.
        return (
            value,
            lambda: (self.copula(params + step).log_measure(cells) - value)[:, None] / step,
        )


class Dependence:
    """The components in order, each with its parameters and then, in a mixture, its weight."""

    def __init__(self, chosen: Mapping[str, Copula | None], series: Sequence[str]) -> None:
        self.nseries = len(series)
        self.chosen = chosen
        self.families = tuple(chosen) if self.nseries > 1 else ("independent",)
        self.mixed = len(self.families) > 1
        self.components: list[Component] = []
        self.param_names: list[str] = []
        self.spans: list[slice] = []
        self.weights: list[int] = []
        self.bounds: list[tuple[float, float]] = []
        for family in self.families:
            prefix = f"copula.{family}" if self.mixed else "copula"
            component = self._component(family, series, f"{prefix}.theta")
            self.components.append(component)
            self.spans.append(slice(len(self.bounds), len(self.bounds) + len(component.names)))
            self.param_names += component.names
            self.bounds += [component.limits] * len(component.names)
            if self.mixed:
                self.weights.append(len(self.bounds))
                self.param_names.append(f"{prefix}.weight")
                self.bounds.append((0.0, 1.0))

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """The lower and the upper bounds."""
        low, high = np.reshape(self.bounds, (-1, 2)).T
        return low, high

    def copula(self, params: Array) -> Copula:
        """The copula at these parameters."""
        parts = [c.copula(params[at]) for c, at in zip(self.components, self.spans, strict=True)]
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
        for family, component, span in zip(self.families, self.components, self.spans, strict=True):
            if self.chosen.get(family) is not None:
                params[span] = component.read(self.chosen[family])
        return params

    def idle(self, params: Array) -> Array:
        """Marks the parameters of components that have no weight."""
        result = np.zeros(len(params), bool)
        for span, weight in zip(self.spans, self.weights, strict=False):
            result[span] = params[weight] == 0
        return result

    def _component(self, family: str, series: Sequence[str], theta_name: str) -> Component:
        if family in ARCHIMEDEAN:
            return Archimedean(family, self.nseries, theta_name)
        return Gaussian(series) if family == "gaussian" else Independence(self.nseries)
