"""The conditional mean of a vector of counts: its parameters, its paths and its forecasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.inputs import Dataset

# Keeps the mean positive and finite whatever a held-out regressor does to it.
MEAN_RANGE = (1e-150, 1e150)


@dataclass(frozen=True, eq=False)
class Recursion:
    """``state[t] = intercept[t] + sum A_l input[t - l] + sum B_l state[t - l]``.

    Under the identity link the state is the mean and the input is the count. Under the log
    link they are ``log(mean)`` and ``log(1 + count)``. `coef` has a row for each series: the
    constant, the regressors, the lags, the feedback and, if `dispersed`, the dispersion.
    """

    dataset: Dataset
    nobs_fit: int
    lags: tuple[int, ...]
    feedback: tuple[int, ...]
    cross: bool
    log_link: bool
    dispersed: bool

    @property
    def burn(self) -> int:
        """The rows that the likelihood conditions on."""
        return max(self.lags, default=0)

    @property
    def nseries(self) -> int:
        """The number of series."""
        return len(self.dataset.names)

    @cached_property
    def columns(self) -> tuple[slice, slice, slice]:
        """Where `coef` holds the intercept's terms, the lags and the feedback."""
        first = 1 + len(self.dataset.exog_names)
        second = first + len(self.lags) * (self.nseries if self.cross else 1)
        return slice(0, first), slice(first, second), slice(second, second + len(self.feedback))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of `coef`."""
        return self.nseries, self.columns[2].stop + self.dispersed

    def sources(self, series: int) -> list[int]:
        """The series whose lags enter this one's equation."""
        return list(range(self.nseries)) if self.cross else [series]

    def param_names(self) -> list[str]:
        """The names of ``coef.ravel()``."""
        names, result = self.dataset.names, []
        for i, name in enumerate(names):
            terms = ["const", *self.dataset.exog_names]
            terms += [f"L{lag}.{names[j]}" for lag in self.lags for j in self.sources(i)]
            terms += [f"feedback{lag}" for lag in self.feedback] + ["dispersion"] * self.dispersed
            result += [f"{term}.{name}" for term in terms]
        return result

    @cached_property
    def level(self) -> Array:
        """The window's means, which stand for the means before the sample."""
        return np.maximum(self.dataset.endog[: self.nobs_fit].mean(axis=0), 0.5 / self.nobs_fit)

    @cached_property
    def start_state(self) -> Array:
        """The state before the sample."""
        return np.log(self.level) if self.log_link else self.level

    @cached_property
    def inputs(self) -> Array:
        """The counts on the link's scale."""
        return self._input_of(self.dataset.endog)

    def effects(self, coef: Array) -> Array:
        """The matrices A, (lags, series, series)."""
        block = coef[:, self.columns[1]]
        if not self.cross:
            return block.T[:, :, None] * np.eye(self.nseries)
        return block.reshape(self.nseries, len(self.lags), self.nseries).swapaxes(0, 1)

    def feedbacks(self, coef: Array) -> Array:
        """The diagonals of the matrices B, (feedback lags, series)."""
        return coef[:, self.columns[2]].T

    def dispersions(self, coef: Array) -> Array:
        """(series,); zero for Poisson margins."""
        return coef[:, -1].copy() if self.dispersed else np.zeros(self.nseries)

    def intercepts(self, coef: Array, start: int, stop: int) -> Array:
        """The part of the state that does not depend on the past, (rows, series)."""
        if self.dataset.exog is None:
            return np.tile(coef[:, 0], (stop - start, 1))
        if stop > len(self.dataset.exog):
            raise ModelError(f"exog has {len(self.dataset.exog)} rows, but {stop} are needed.")
        shift = self.dataset.exog[start:stop] @ coef[:, 1 : self.columns[0].stop].T
        if self.log_link:
            return coef[:, 0] + shift
        return np.exp(np.minimum(np.log(coef[:, 0]) + shift, np.log(MEAN_RANGE[1])))

    def states(self, coef: Array, stop: int) -> Array:
        """The states of the rows before `stop`."""
        from dfdiag.models.counts.feedback_kernel import feed_back

        states = np.tile(self.start_state, (stop, 1))
        if stop <= self.burn:
            return states
        direct = self.intercepts(coef, self.burn, stop)
        for lag, effect in zip(self.lags, self.effects(coef), strict=True):
            direct += self.inputs[self.burn - lag : stop - lag] @ effect.T
        lags = np.array(self.feedback, dtype=np.int64)
        for i in range(self.nseries):
            column = direct[:, i : i + 1].copy()
            feed_back(column, lags, coef[i, self.columns[2]].copy(), self.start_state[i])
            states[self.burn :, i] = column[:, 0]
        return states

    def mean_of(self, states: Array) -> Array:
        """The means that go with `states`."""
        if self.log_link:
            return np.exp(np.clip(states, *np.log(MEAN_RANGE)))
        return np.clip(states, *MEAN_RANGE)

    def simulate(self, coef: Array, u: Array, start: int) -> Array:
        """The counts after ``endog[:start]`` at the uniforms `u`, (paths, rows, series)."""
        from dfdiag.distributions.count_kernel import autoregression

        counts = autoregression(
            u,
            self.intercepts(coef, start, start + u.shape[1]),
            np.array(self.lags, dtype=np.int64),
            np.array(self.effects(coef), order="C"),
            np.array(self.feedback, dtype=np.int64),
            np.array(self.feedbacks(coef), order="C"),
            self.dispersions(coef),
            *self._history(coef, start, u.shape[1]),
            self.log_link,
        )
        if np.isnan(counts).any():
            raise ModelError(
                "A simulated path exploded: its mean passed 1e13, so these parameters cannot "
                "describe the data. Try the other link=, or cross=False."
            )
        return counts

    def expected(self, coef: Array, horizon: int, start: int) -> Array:
        """The means of the rows after ``endog[:start]``; exact under the identity link."""
        inputs, states = self._history(coef, start, horizon)
        past, effects, feedbacks = len(states) - horizon, self.effects(coef), self.feedbacks(coef)
        states[past:] = self.intercepts(coef, start, start + horizon)
        for t in range(past, past + horizon):
            states[t] += sum(a @ inputs[t - lag] for lag, a in zip(self.lags, effects, strict=True))
            for lag, weight in zip(self.feedback, feedbacks, strict=True):
                states[t] += weight * states[t - lag]
            inputs[t] = self._input_of(self.mean_of(states[t]))
        return self.mean_of(states[past:])

    def multistep(self, coef: Array, horizon: int, first: int) -> Array:
        """The means of the rows from `first` on, made 1 to `horizon` rows ahead.

        A count that is not yet known is replaced by its forecast.
        """
        nobs = len(self.inputs)
        states = [self.states(coef, nobs)]
        for ahead in range(2, horizon + 1):
            state = states[0].copy()
            for lag, effect in zip(self.lags, self.effects(coef), strict=True):
                if lag < ahead:
                    guess = self._input_of(self.mean_of(states[ahead - lag - 1]))
                    state[lag:] += (guess - self.inputs)[:-lag] @ effect.T
            for lag, weight in zip(self.feedback, self.feedbacks(coef), strict=True):
                if lag < ahead:
                    state[lag:] += weight * (states[ahead - lag - 1] - states[0])[:-lag]
            states.append(state)
        means = self.mean_of(np.array([state[first:] for state in states]))
        for ahead in range(horizon):
            means[ahead, : max(self.burn + ahead - first, 0)] = np.nan
        return means

    def responses(self, coef: Array, horizon: int) -> Array:
        """How a surprise in the counts moves the means 0 to `horizon` - 1 rows later."""
        result = np.zeros((horizon, self.nseries, self.nseries))
        counts = result.copy()
        counts[0] = np.eye(self.nseries)
        for h in range(1, horizon):
            for lag, effect in zip(self.lags, self.effects(coef), strict=True):
                result[h] += effect @ counts[h - lag] if lag <= h else 0
            for lag, weight in zip(self.feedback, self.feedbacks(coef), strict=True):
                result[h] += weight[:, None] * result[h - lag] if lag <= h else 0
            counts[h] = result[h]
        return result

    def _input_of(self, counts: Array) -> Array:
        return np.log1p(counts) if self.log_link else counts

    def _history(self, coef: Array, start: int, room: int) -> tuple[Array, Array]:
        """The inputs and states that the rows from `start` on depend on, and room for those."""
        past = max((*self.lags, *self.feedback), default=0)
        known = min(past, start)
        inputs = np.tile(self._input_of(self.level), (past + room, 1))
        states = np.tile(self.start_state, (past + room, 1))
        inputs[past - known : past] = self.inputs[start - known : start]
        states[past - known : past] = self.states(coef, start)[start - known :]
        return inputs, states
