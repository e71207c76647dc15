"""arch's GARCH family without arch's optimiser or repeated passes of its recursion.

Given the errors, a power of the volatility is a linear filter of them, and so are its derivatives.
Given the standardised errors, it solves a banded triangular system.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.signal import lfilter, lfiltic

from dfdiag.arrays import Array
from dfdiag.models.estimation.newton import Maximum, Region, Slopes, climb

_STEP = 1e-6


@dataclass(frozen=True)
class Garch:
    """``s[t] = omega + alpha |e|^power + gamma |e|^power 1(e < 0) + beta s``, lagged as in arch.

    The variance is ``s ** (2 / power)``. Before the first row, `backcast` stands for both
    ``|e|^power`` and s.
    """

    p: int
    o: int
    q: int
    power: float
    backcast: float

    def continued(self, dynamics: Array, errors: Array, variance: Array, shocks: Array) -> Array:
        """The errors of paths that follow `errors`, from standardised `shocks`, (paths, rows)."""
        npaths, nobs = shocks.shape
        order = max(self.p, self.o, self.q)
        blocks = np.split(dynamics[1:], [self.p, self.p + self.o])
        weights = np.array([np.pad(block, (0, order - len(block))) for block in blocks]).T
        sizes = np.abs(errors[-order:]) ** self.power
        past = np.tile(self.backcast * np.array([1, 0.5, 1]), (order, 1))
        recent = [sizes, sizes * (errors[-order:] < 0), variance[-order:] ** (self.power / 2)]
        past[order - len(sizes) :] = np.transpose(recent)
        known = np.full((npaths, nobs), dynamics[0])
        for row in range(min(order, nobs)):
            known[:, row] += np.sum(weights[row:] * past[::-1][: order - row])
        sizes = np.abs(shocks) ** self.power
        carried = np.tensordot(weights, [sizes, sizes * (shocks < 0), np.ones_like(sizes)], 1)
        bands = np.concatenate([np.ones((1, npaths, nobs)), -carried])
        for lag in range(1, order + 1):
            bands[lag, :, max(nobs - lag, 0) :] = 0  # Nothing carries over to the next path.
        powered = dtbtrs(bands.reshape(order + 1, -1), known.reshape(-1, 1), uplo="L", diag="U")[0]
        return shocks * powered.reshape(npaths, nobs) ** (1 / self.power)

    def maximise(
        self, y: Array, design: Array, distribution: Any, start: Array, region: Region
    ) -> Maximum:
        """The maximum of the likelihood near `start`: the mean, the dynamics, then the shape."""
        splits = np.cumsum([design.shape[1], 1 + self.p + self.o, self.q])
        ones = np.ones(len(y))

        def log_density(z: Array, shape: Array) -> Array:
            return distribution.loglikelihood(shape, z, ones, True)

        def objective(params: Array) -> tuple[float, Callable[[], Slopes]]:
            coef, weights, beta, shape = np.split(params, splits)
            errors = y - design @ coef
            sizes = np.abs(errors) ** self.power
            drivers = np.vstack([ones, *self._lags(sizes, errors, self.backcast)])
            feedback = np.append(1, -beta)
            powered = weights @ drivers
            if self.q:
                state = lfiltic([1], feedback, np.full(self.q, self.backcast))
                powered = lfilter([1], feedback, powered, zi=state)[0]
            volatility = powered ** (1 / self.power)
            z = errors / volatility
            logs = log_density(z, shape)

            def slopes() -> Slopes:
                steepness = -self.power * np.divide(sizes, errors, out=0 * sizes, where=sizes > 0)
                moved = [weights[1:] @ self._lags(steepness * x, errors, 0) for x in design.T]
                own = [_lag(powered, lag, self.backcast) for lag in range(1, self.q + 1)]
                changes = lfilter([1], feedback, np.vstack([*moved, drivers, *own]))
                slope = (log_density(z + _STEP, shape) - log_density(z - _STEP, shape)) / (
                    2 * _STEP
                )
                scores = changes * (-(1 + z * slope) / (self.power * powered))
                scores[: len(coef)] -= design.T * (slope / volatility)
                # Each shape steps down, unless it is on its lower bound.
                steps = np.diag(np.where(shape > region.low[splits[-1] :] + 1e-3, -1, 1) * _STEP)
                steps *= np.maximum(np.abs(shape), 1)
                by_shape = [(log_density(z, shape + step) - logs) / step.sum() for step in steps]
                scores = np.vstack([scores, *by_shape])
                return scores.sum(axis=1), [scores @ scores.T]

            return float(logs.sum() - np.log(volatility).sum()), slopes

        return climb(objective, start, region, secants=True)

    def _lags(self, sizes: Array, errors: Array, before: float) -> Array:
        """The lags of `sizes` that alpha weighs, and those of the negative errors for gamma."""
        negative = sizes * (errors < 0)
        rows = [_lag(sizes, lag, before) for lag in range(1, self.p + 1)]
        return np.array(rows + [_lag(negative, lag, before / 2) for lag in range(1, self.o + 1)])


def _lag(values: Array, lag: int, before: float) -> Array:
    return np.concatenate([np.full(lag, before), values[:-lag]])
