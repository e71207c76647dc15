"""The parameters of a DCC model: their names, their order and their limits.

Every model is the asymmetric DCC-t with GJR margins, less some parameters. The rest of the package
works with that general model, and `Layout` fills in or leaves out what a smaller one lacks.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.errors import NU_BOUNDS

MAX_PERSISTENCE = 1 - 1e-6
MIN_OMEGA = 1e-9  # times the variance of the series
TOUCHING = 1e-9

VARIANCE_TERMS = ("omega", "alpha", "gamma", "beta")
DYNAMICS_TERMS = ("dcc.a", "dcc.b", "dcc.g", "nu")
HAS_VARIANCE_TERM = {"garch": (1, 1, 0, 1), "gjr": (1, 1, 1, 1), "arch": (1, 1, 0, 0)}
HAS_DYNAMICS_TERM = {"dcc": (1, 1, 0), "adcc": (1, 1, 1), "constant": (0, 0, 0)}


class Targets(NamedTuple):
    """Qbar as its correlations and its diagonal, and Nbar."""

    corr: Array
    diagonal: Array
    nbar: Array

    @property
    def qbar(self) -> Array:
        """The long-run level of Q_t."""
        root = np.sqrt(self.diagonal)
        return self.corr * root * root[:, None]

    def asymmetry_weight(self) -> float:
        """The largest eigenvalue of Qbar^-1 Nbar: the weight of g in the persistence."""
        if not self.nbar.any():
            return 0.0
        whitener = np.linalg.inv(np.linalg.cholesky(self.qbar))
        return float(np.linalg.eigvalsh(whitener @ self.nbar @ whitener.T)[-1])


class Parameters(NamedTuple):
    """The general model's parameters.

    `margins` has a row (mean coefficients, omega, alpha, gamma, beta) for each series.
    `dynamics` is (a, b, g, 1/nu), with 1/nu = 0 for the normal.
    """

    margins: Array
    dynamics: Array
    targets: Targets

    @property
    def coef(self) -> Array:
        """The mean coefficients, (series, terms)."""
        return self.margins[:, :-4]

    @property
    def persistence(self) -> Array:
        """alpha + gamma / 2 + beta of each series."""
        return self.margins[:, -3:] @ [1, 0.5, 1]

    @property
    def nu(self) -> float | None:
        """The degrees of freedom, or None for the normal."""
        return 1 / self.dynamics[3] if self.dynamics[3] else None


class Layout:
    """Where each parameter of a model stands among the general model's."""

    def __init__(self, nseries: int, nterms: int, vol: str, correlation: str, dist: str) -> None:
        self.nseries, self.width = nseries, nterms + 4
        self.pairs: tuple[Array, ...] = np.triu_indices(nseries, 1)
        self.upper: tuple[Array, ...] = np.triu_indices(nseries)
        dynamics = HAS_DYNAMICS_TERM[correlation if nseries > 1 else "constant"]
        blocks: list[Any] = [
            np.tile([1] * nterms + list(HAS_VARIANCE_TERM[vol]), nseries),
            [*dynamics, dist == "t"],
            np.ones(len(self.pairs[0])),
            np.full(nseries, dynamics[0]),
            np.full(len(self.upper[0]), dynamics[2]),
        ]
        self.present = np.concatenate(blocks).astype(bool)
        ends = np.cumsum([0, *map(len, blocks)]).tolist()
        self._blocks = list(map(slice, ends, ends[1:]))
        self.size = int(self.present.sum())
        self.first_target = int(self.present[: ends[2]].sum())
        self._defaults = np.zeros(len(self.present))
        self._defaults[ends[2] - 1], self._defaults[self._blocks[3]] = np.inf, 1.0

    def names(self, terms: Sequence[str], series: Sequence[str]) -> list[str]:
        """The model's `param_names`."""
        general = [f"{term}.{name}" for name in series for term in (*terms, *VARIANCE_TERMS)]
        general += DYNAMICS_TERMS
        general += [f"corr.{series[i]}.{series[j]}" for i, j in zip(*self.pairs, strict=True)]
        general += [f"qbar.{name}" for name in series]
        general += [f"nbar.{series[i]}.{series[j]}" for i, j in zip(*self.upper, strict=True)]
        return [name for name, present in zip(general, self.present, strict=True) if present]

    def bounds(self) -> list[tuple[float | None, float | None]]:
        """The range of each parameter by itself; `check` adds the joint limits."""
        margin = [(None, None)] * (self.width - 4) + [(0, None), (0, 2), (-2, 2), (0, 1)]
        general = margin * self.nseries + [(0, 1), (0, 1), (0, None), (2 + 1e-8, None)]
        general += [(-1, 1)] * len(self.pairs[0]) + [(0, None)] * (
            self.nseries + len(self.upper[0])
        )
        return [pair for pair, present in zip(general, self.present, strict=True) if present]

    def unpack(self, params: Array) -> Parameters:
        """The general model's parameters, given this one's."""
        if len(params) != self.size:
            raise OptionError(f"Got {len(params)} parameters, but the model has {self.size}.")
        general = self._defaults.copy()
        general[self.present] = params
        margins, dynamics, correlations, diagonal, upper = (general[at] for at in self._blocks)
        dynamics[3] = 1 / dynamics[3]
        corr, nbar = np.eye(self.nseries), np.empty((self.nseries, self.nseries))
        corr[self.pairs] = corr.T[self.pairs] = correlations
        nbar[self.upper] = nbar.T[self.upper] = upper
        return Parameters(
            margins.reshape(self.nseries, -1), dynamics, Targets(corr, diagonal, nbar)
        )

    def pack(self, values: Parameters) -> Array:
        """This model's `params`, given the general model's."""
        dynamics = np.array([*values.dynamics[:3], values.nu or np.inf])
        return self.flatten(values.margins, dynamics, values.targets)

    def flatten(self, margins: Array, dynamics: Array, targets: Targets) -> Array:
        """One entry for each of this model's parameters. Further axes are kept."""
        rows = margins.reshape(-1, *margins.shape[2:])
        corr, diagonal, nbar = targets
        general = [rows, dynamics, corr[self.pairs], diagonal, nbar[self.upper]]
        return np.concatenate(general)[self.present]

    def on_bound(self, values: Parameters, variances: Array) -> Array:
        """Which parameters are on a bound, or unidentified because another one is."""
        margins = np.zeros(values.margins.shape, bool)
        omega, alpha, gamma, beta = values.margins[:, -4:].T
        has_gamma, has_beta = self.present[self.width - 2 : self.width]
        integrated = values.persistence > MAX_PERSISTENCE - TOUCHING
        no_news = (alpha < TOUCHING) & (alpha + gamma < TOUCHING)
        margins[:, -4] = omega < 2 * MIN_OMEGA * variances
        margins[:, -3] = (alpha < TOUCHING) | (integrated & ~has_beta)
        margins[:, -2] = has_gamma & (alpha + gamma < TOUCHING)
        margins[:, -1] = (beta < TOUCHING) | integrated | no_news

        a, b, g, _ = values.dynamics
        persistence = a + b + values.targets.asymmetry_weight() * g
        dynamics = values.dynamics < TOUCHING
        dynamics[1] |= persistence > MAX_PERSISTENCE - TOUCHING or a + g < TOUCHING
        dynamics[3] = not NU_BOUNDS[0] + TOUCHING < (values.nu or 0) < NU_BOUNDS[1] - TOUCHING
        inside = np.zeros((self.nseries, self.nseries), bool)
        return self.flatten(margins, dynamics, Targets(inside, inside[0], inside))


layout_of = lru_cache(maxsize=64)(Layout)


def check_variances(values: Parameters, series: Sequence[str]) -> None:
    """Raise unless every variance stays positive, with persistence below one."""
    omega, alpha, gamma, _ = values.margins[:, -4:].T
    faults = {
        "omega must be positive": omega <= 0,
        "alpha + gamma must not be negative": alpha + gamma < 0,
        "the persistence alpha + gamma/2 + beta must be below 1": values.persistence >= 1,
    }
    for rule, broken in faults.items():
        if broken.any():
            raise OptionError(f"For {series[broken.argmax()]!r}, {rule}.")


def check_targets(targets: Targets) -> None:
    """Raise unless Qbar is positive definite."""
    try:
        np.linalg.cholesky(targets.qbar)
    except np.linalg.LinAlgError:
        raise OptionError(
            "The corr.x.y and qbar.x parameters are not a positive definite matrix."
        ) from None


def check_correlations(values: Parameters) -> None:
    """Raise unless every Q_t stays positive definite."""
    check_targets(values.targets)
    a, b, g, _ = values.dynamics
    weight = values.targets.asymmetry_weight()
    if a + b + weight * g >= 1:
        asymmetry = f" + {weight:.3f} dcc.g" if g else ""
        raise OptionError(f"The persistence dcc.a + dcc.b{asymmetry} must be below 1.")
