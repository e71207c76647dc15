"""The parameters of a DCC model: their names, their order and their bounds."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dependence import CORRELATIONS
from dfdiag.models.dependence.base import PARAMETERS
from dfdiag.models.dependence.likelihood import TAIL
from dfdiag.models.dependence.recursion import Recursion
from dfdiag.models.dependence.targets import Targets
from dfdiag.models.errors import CopulaName, Dist, read_errors
from dfdiag.models.innovations.student import NU
from dfdiag.models.parts import Parameter
from dfdiag.models.volatility import VOLATILITIES
from dfdiag.models.volatility.constraints import Constraints

Bounds = list[tuple[float | None, float | None]]


class Parameters(NamedTuple):
    """A model's parameters by part.

    `margins` has a row for each series, which the slices of `Layout` divide. `dynamics` is
    (a, b, g, 1/nu), with zero for what the model lacks.
    """

    margins: Array
    dynamics: Array
    targets: Targets

    @property
    def nu(self) -> float | None:
        """The degrees of freedom of the joint t or of the t copula."""
        return 1 / self.dynamics[TAIL] if self.dynamics[TAIL] else None

    @property
    def recursion(self) -> Recursion:
        """The correlation recursion."""
        a, b, g, _ = self.dynamics.tolist()
        return Recursion(a, b, g, self.targets)


class Layout:
    """A model's parts, and where the parameters of each stand in `params`.

    Attributes
    ----------
    mean, volatility, regressors, shape : slice
        The parts of one series' parameters; `regressors` are those of the variance.
    """

    def __init__(
        self,
        nseries: int,
        nterms: int,
        nregressors: int,
        vol: object,
        correlation: str,
        dist: Dist,
        copula: CopulaName,
    ) -> None:
        self.nseries, self.process = nseries, VOLATILITIES.read(vol)
        self.errors = errors = read_errors(dist, copula, None, nseries)
        self.dependence = CORRELATIONS.read(correlation if nseries > 1 else "constant")
        self.constraints = Constraints(self.process)
        self.shape_parameters = errors.innovation.parameters[: errors.nshape]
        sizes = nterms, len(self.process.parameters), nregressors, errors.nshape
        self.mean, self.volatility, self.regressors, self.shape = _slices(sizes)
        self.width = sum(sizes)
        self.has_copula = nseries > 1 and not errors.elliptical
        self.pairs: tuple[Array, ...] = np.triu_indices(nseries, 1)
        self.upper: tuple[Array, ...] = np.triu_indices(nseries)
        targets = self.dependence.targets
        blocks: list[Any] = [
            np.ones(nseries * self.width),
            [*(p in self.dependence.parameters for p in PARAMETERS), len(errors.joint_names)],
            np.ones(len(self.pairs[0])),
            np.full(nseries, "qbar" in targets),
            np.full(len(self.upper[0]), "nbar" in targets),
        ]
        self.present = np.concatenate(blocks).astype(bool)
        self._blocks = _, dynamics, corr, diagonal, nbar = _slices([len(block) for block in blocks])
        self.size = int(self.present.sum())
        self.first_target = int(self.present[: dynamics.stop].sum())
        self._defaults = np.append(np.zeros(len(self.present)), 1.0)
        self._defaults[dynamics][TAIL], self._defaults[diagonal] = np.inf, 1.0
        # Where `unpack` finds each entry of a matrix; a correlation's diagonal is the last default.
        self._positions, at = np.flatnonzero(self.present), np.arange(len(self.present))
        self._corr, self._nbar = np.full((2, nseries, nseries), -1)
        self._corr[self.pairs] = self._corr.T[self.pairs] = at[corr]
        self._nbar[self.upper] = self._nbar.T[self.upper] = at[nbar]

    def names(
        self, terms: Sequence[str], regressors: Sequence[str], series: Sequence[str]
    ) -> list[str]:
        """The model's `param_names`."""
        own = [*terms, *self.process.names, *(f"variance.{name}" for name in regressors)]
        own += [parameter.name for parameter in self.shape_parameters]
        general = [f"{term}.{name}" for name in series for term in own]
        general += [*(p.name for p in PARAMETERS), *(self.errors.joint_names or [""])]
        general += [f"corr.{series[i]}.{series[j]}" for i, j in zip(*self.pairs, strict=True)]
        general += [f"qbar.{name}" for name in series]
        general += [f"nbar.{series[i]}.{series[j]}" for i, j in zip(*self.upper, strict=True)]
        return [name for name, present in zip(general, self.present, strict=True) if present]

    def bounds(self) -> Bounds:
        """The range of each parameter by itself."""
        margin: Bounds = [(None, None)] * self.width
        margin[self.volatility] = map(_range, self.process.parameters)
        margin[self.shape] = map(_range, self.shape_parameters)
        general = margin * self.nseries + [*map(_range, (*PARAMETERS, NU))]
        general += [(-1, 1)] * len(self.pairs[0])
        general += [(0, None)] * (self.nseries + len(self.upper[0]))
        return [pair for pair, present in zip(general, self.present, strict=True) if present]

    def unpack(self, params: Array) -> Parameters:
        """`params` by part."""
        if len(params) != self.size:
            raise OptionError(f"Got {len(params)} parameters, but the model has {self.size}.")
        general = self._defaults.copy()
        general[self._positions] = params
        margins, dynamics, _, diagonal, _ = self._blocks
        general[dynamics][TAIL] **= -1
        targets = Targets(general[self._corr], general[diagonal], general[self._nbar])
        return Parameters(general[margins].reshape(self.nseries, -1), general[dynamics], targets)

    def pack(self, values: Parameters) -> Array:
        """The inverse of `unpack`."""
        dynamics = values.dynamics.copy()
        dynamics[TAIL] = values.nu or np.inf
        return self.flatten(values.margins, dynamics, values.targets)

    def flatten(self, margins: Array, dynamics: Array, targets: Targets) -> Array:
        """One entry for each of `params`. Further axes are kept."""
        rows = margins.reshape(-1, *margins.shape[2:])
        corr, diagonal, nbar = targets
        general = [rows, dynamics, corr[self.pairs], diagonal, nbar[self.upper]]
        return np.concatenate(general)[self.present]


layout_of = lru_cache(maxsize=64)(Layout)


def _slices(sizes: Sequence[int]) -> list[slice]:
    ends = [0, *accumulate(sizes)]
    return list(map(slice, ends, ends[1:]))


def _range(parameter: Parameter) -> tuple[float | None, float | None]:
    """What may be given. It is wider than what is searched for nu, and for anything with units."""
    if parameter == NU:
        return 2 + 1e-8, None
    low, high = parameter.low, parameter.high
    if parameter.units:
        return 0 if low >= 0 else None, 0 if high <= 0 else None
    return low if np.isfinite(low) else None, high if np.isfinite(high) else None
