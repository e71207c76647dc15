"""Conditional covariances at given parameters: filtered, simulated and expected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.parameters import Parameters


class States(NamedTuple):
    """The variances (rows, series) and Q (rows, series, series) of some rows."""

    h: Array
    q: Array

    def _scales(self) -> Array:
        return np.sqrt(self.h / np.einsum("tii->ti", self.q))

    def covariances(self) -> Array:
        """H_t, (rows, series, series)."""
        scales = self._scales()
        covariances = np.einsum("ti,tj->tij", scales, scales)
        covariances *= self.q
        return covariances

    def portfolio_variances(self, weights: Array) -> Array:
        """w' H_t w, (rows,)."""
        loadings = self._scales() * weights
        return np.einsum("ti,tij,tj->t", loadings, self.q, loadings)


def starting_state(values: Parameters, window_errors: Array) -> States:
    """h_1 = omega + persistence mean(e^2) and Q_1 = Qbar."""
    mean_square = np.square(window_errors, order="F").sum(axis=0) / len(window_errors)
    h = values.margins[:, -4] + values.persistence * mean_square
    return States(h[None], values.targets.qbar[None])


def filter_states(values: Parameters, first: States, errors: Array, count: int) -> States:
    """The last `count` states from `first` through `errors`, ending with that after them."""
    return _run(values, first, np.ascontiguousarray(errors)[None], False, count)


def simulate_errors(values: Parameters, first: States, shocks: Array) -> Array:
    """Turn uncorrelated `shocks`, (paths, rows, series), into errors, in place."""
    _run(values, first, shocks, True, 0)
    return shocks


def expected_states(values: Parameters, states: States, horizon: int) -> Iterator[States]:
    """`states` and those expected 1 to ``horizon - 1`` rows later.

    Each variance and Q revert geometrically: exact for the variances, and for Q the usual
    approximation E zz' = Q (Engle and Sheppard 2001), with half of it due to falls.
    """
    a, b, g, _ = values.dynamics
    rate = a + b + g * min(0.5, values.targets.asymmetry_weight())
    intercept = (1 - rate) * values.targets.qbar
    yield states
    for _ in range(horizon - 1):
        h = values.margins[:, -4] + values.persistence * states.h
        states = States(h, intercept + rate * states.q)
        yield states


def _run(values: Parameters, first: States, errors: Array, simulating: bool, count: int) -> States:
    from dfdiag.models.dcc.path_kernels import run_paths

    nseries = errors.shape[2]
    a, b, g, _ = values.dynamics
    intercept = (1 - a - b) * values.targets.qbar - g * values.targets.nbar
    garch = np.ascontiguousarray(values.margins[:, -4:])
    kept = States(np.empty((count, nseries)), np.empty((count, nseries, nseries)))
    run_paths(errors, simulating, garch, values.dynamics, intercept, first.h[0], first.q[0], *kept)
    return kept
