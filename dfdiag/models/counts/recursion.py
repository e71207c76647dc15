"""The conditional distribution of each count: its parameters and its one-step means."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.inputs import Dataset
from dfdiag.inputs.dataset import Columns
from dfdiag.models.counts.families import CountFamily
from dfdiag.models.counts.families.inflated import ZERO
from dfdiag.models.counts.families.margins import FamilyMargins
from dfdiag.models.counts.links import MEAN_RANGE, Link

# Keeps a dispersion finite whatever a held-out regressor does to it.
LARGEST_DISPERSION = 1e8


class Terms(NamedTuple):
    """Where a series' row of ``coef`` holds each kind of term.

    `intercept` is the constant and its regressors. `shape` has a slice for each of the family's
    parameters, with its regressors.
    """

    intercept: slice
    lags: slice
    feedback: slice
    shape: tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Recursion:
    """``state[t] = intercept[t] + sum A_l input[t - l] + sum B_l state[t - l]``.

    The link says what states and inputs are. ``coef`` has a row of `terms` for each series.
    `exposure` is (rows, series), and `shape_exog` has the regressors of the family's parameters.
    """

    dataset: Dataset
    nobs_fit: int
    lags: tuple[int, ...]
    feedback: tuple[int, ...]
    cross: bool
    link: Link
    family: CountFamily
    exposure: Array
    shape_exog: Mapping[str, Columns]

    @property
    def burn(self) -> int:
        """The rows that the likelihood conditions on."""
        return max(self.lags, default=0)

    @property
    def nseries(self) -> int:
        """The number of series."""
        return len(self.dataset.names)

    @cached_property
    def terms(self) -> Terms:
        """The layout of a row of ``coef``."""
        edges = accumulate(map(len, self._labels(0)), initial=0)
        intercept, lags, feedback, *shape = (slice(*ends) for ends in pairwise(edges))
        return Terms(intercept, lags, feedback, tuple(shape))

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of ``coef``."""
        return self.nseries, (self.terms.feedback, *self.terms.shape)[-1].stop

    def sources(self, series: int) -> list[int]:
        """The series whose lags enter this one's equation."""
        return list(range(self.nseries)) if self.cross else [series]

    def param_names(self) -> list[str]:
        """The names of ``coef.ravel()``."""
        return [
            f"{label}.{name}"
            for i, name in enumerate(self.dataset.names)
            for labels in self._labels(i)
            for label in labels
        ]

    @cached_property
    def level(self) -> Array:
        """The window's rates, which stand for those before the sample."""
        totals = self.dataset.endog[: self.nobs_fit].sum(axis=0)
        return np.maximum(totals, 0.5) / self.exposure[: self.nobs_fit].sum(axis=0)

    @cached_property
    def start_state(self) -> Array:
        """The state before the sample."""
        return self.link.state(self.level)

    @cached_property
    def inputs(self) -> Array:
        """The counts on the link's scale."""
        return self.link.input(self.dataset.endog, self.exposure)

    def effects(self, coef: Array) -> Array:
        """The matrices A, (lags, series, series)."""
        block = coef[:, self.terms.lags]
        if not self.cross:
            return block.T[:, :, None] * np.eye(self.nseries)
        return block.reshape(self.nseries, len(self.lags), self.nseries).swapaxes(0, 1)

    def feedbacks(self, coef: Array) -> Array:
        """The diagonals of the matrices B, (feedback lags, series)."""
        return coef[:, self.terms.feedback].T

    def intercepts(self, coef: Array, start: int, stop: int) -> Array:
        """The part of the state that does not depend on the past, (rows, series)."""
        own = coef[:, self.terms.intercept]
        if self.dataset.exog is None:
            return np.full((stop - start, self.nseries), own[:, 0])
        exog = rows_of(self.dataset.exog, start, stop, "exog")
        if self.link.logarithmic:
            return own[:, 0] + exog @ own[:, 1:].T
        return _scaled(own, exog, MEAN_RANGE[1])

    def exposures(self, start: int, stop: int) -> Array:
        """The exposures of these rows, which may lie beyond the data if they are all 1."""
        if "exposure" not in self.dataset.side:
            return np.ones((stop - start, self.nseries))
        return rows_of(self.exposure, start, stop, "exposure")

    def shapes(self, coef: Array, start: int, stop: int) -> list[Any]:
        """Each of the family's parameters: (series,), or with regressors (rows, series)."""
        result = []
        for at, name in zip(self.terms.shape, self.family.names, strict=True):
            own = coef[:, at]
            if name not in self.shape_exog:
                result.append(own[:, 0])
                continue
            exog = rows_of(self.shape_exog[name].values, start, stop, f"{name}_exog")
            if name == ZERO.name:
                result.append(np.minimum(expit(logit(own[:, 0]) + exog @ own[:, 1:].T), ZERO.high))
            else:
                result.append(_scaled(own, exog, LARGEST_DISPERSION))
        return result

    def states(self, coef: Array, stop: int) -> Array:
        """The states of the rows before `stop`."""
        from dfdiag.models.counts.feedback_kernel import feed_back

        states = np.full((stop, self.nseries), self.start_state)
        if stop <= self.burn:
            return states
        direct = self.intercepts(coef, self.burn, stop)
        for lag, effect in zip(self.lags, self.effects(coef), strict=True):
            direct += self.inputs[self.burn - lag : stop - lag] @ effect.T
        lags = np.array(self.feedback, dtype=np.int64)
        for i in range(self.nseries):
            column = direct[:, i : i + 1].copy()
            feed_back(column, lags, coef[i, self.terms.feedback].copy(), self.start_state[i])
            states[self.burn :, i] = column[:, 0]
        return states

    def margins(self, coef: Array, first: int, stop: int) -> FamilyMargins:
        """The one-step distributions of the rows from `first` to before `stop`."""
        means = self.link.rate(self.states(coef, stop)[first:]) * self.exposure[first:stop]
        return FamilyMargins(self.family, means, self.shapes(coef, first, stop))

    def _labels(self, series: int) -> list[list[str]]:
        names = self.dataset.names
        regressors = {name: columns.names for name, columns in self.shape_exog.items()}
        return [
            ["const", *self.dataset.exog_names],
            [f"L{lag}.{names[j]}" for lag in self.lags for j in self.sources(series)],
            [f"feedback{lag}" for lag in self.feedback],
            *([n, *(f"{n}.{x}" for x in regressors.get(n, ()))] for n in self.family.names),
        ]


def rows_of(values: Array, start: int, stop: int, role: str) -> Array:
    """``values[start:stop]``, which must all be there."""
    if stop > len(values):
        raise ModelError(f"{role} has {len(values)} rows, but {stop} are needed.")
    return values[start:stop]


def _scaled(coef: Array, exog: Array, most: float) -> Array:
    """Each series' first coefficient times the exponential of the others' effect."""
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(np.log(coef[:, 0]) + exog @ coef[:, 1:].T, np.log(most)))
