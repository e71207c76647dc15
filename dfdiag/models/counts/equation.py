"""The likelihood of one series' equation, with its exact first and second derivatives."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.counts.newton import Slopes
from dfdiag.models.counts.recursion import Recursion

MAX_DISPERSION = 1e4
MAX_FEEDBACK = 0.999
# A regressor's largest effect on the log scale. A dummy whose rows want no intercept stops here.
MAX_EFFECT = 20.0
# The most that one step changes the log of an intercept.
MAX_STRIDE = 3.0


class Equation:
    """One series in the estimation window.

    Its vector ``x`` is the series' row of ``coef``, except that a constant which multiplies
    regressors is kept in logs.
    """

    def __init__(self, recursion: Recursion, series: int) -> None:
        self.recursion, self.series = recursion, series
        burn, stop, exog = recursion.burn, recursion.nobs_fit, recursion.dataset.exog
        self.y = recursion.dataset.endog[burn:stop, series].copy()
        self.fixed_terms, self.lag_terms, self.feedback_terms = recursion.columns
        self.multiplicative = exog is not None and not recursion.log_link
        self.feedback = np.array(recursion.feedback, dtype=np.int64)
        self.design = np.zeros((len(self.y), self.feedback_terms.stop))
        self.design[:, 0] = 1
        if exog is not None:
            self.design[:, 1 : self.fixed_terms.stop] = exog[burn:stop]
        sources = [(lag, j) for lag in recursion.lags for j in recursion.sources(series)]
        for column, (lag, j) in enumerate(sources, self.lag_terms.start):
            self.design[:, column] = recursion.inputs[burn - lag : stop - lag, j]
        self.own_lags = self.lag_terms.start + np.flatnonzero([j == series for _, j in sources])
        self.regressors = np.ascontiguousarray(self.design[:, self.fixed_terms])
        self.noise = 1e-14 * (len(self.y) + self.y.sum() * np.log(2 + self.y.max()))

    @cached_property
    def tally(self) -> tuple[Array, Array]:
        """The distinct counts and how often each occurs."""
        return np.unique(self.y, return_counts=True)

    def inner(self, coef: Array) -> Array:
        """The vector ``x`` for a row of ``coef``."""
        x = coef.copy()
        if self.multiplicative:
            x[0] = np.log(np.maximum(x[0], 1e-300))
        return x

    def outer(self, x: Array) -> Array:
        """The row of ``coef`` for a vector ``x``."""
        return np.concatenate([np.exp(x[:1]) if self.multiplicative else x[:1], x[1:]])

    def limits(self) -> tuple[Array, Array]:
        """The bounds of ``x`` during estimation."""
        recursion = self.recursion
        low, high = np.zeros(recursion.shape[1]), np.full(recursion.shape[1], np.inf)
        if recursion.log_link:
            low[: self.lag_terms.stop], low[self.feedback_terms] = -np.inf, -MAX_FEEDBACK
        elif self.multiplicative:
            low[0], high[0] = -600, 600
        else:
            low[0] = 1e-8 * recursion.level[self.series]
        high[self.feedback_terms], high[self.feedback_terms.stop :] = MAX_FEEDBACK, MAX_DISPERSION
        if self.fixed_terms.stop > 1:
            exog = self.regressors[:, 1:]
            least, most = exog.min(axis=0), exog.max(axis=0)
            dummy = ((exog == least) | (exog == most)).all(axis=0)
            reach = MAX_EFFECT / np.maximum(np.where(dummy, most - least, exog.std(axis=0)), 1e-300)
            low[1 : self.fixed_terms.stop], high[1 : self.fixed_terms.stop] = -reach, reach
        return low, high

    def pinned(self, coef: Array) -> Array:
        """Marks the parameters on a bound, and the feedback if it has nothing to feed on."""
        x, (low, high) = self.inner(coef), self.limits()
        result = (x <= low) | (x >= high)
        if not x[1 : self.lag_terms.stop].any():
            result[self.feedback_terms] = True
        return result

    def stride(self, step: Array) -> float:
        """The share of `step` that keeps the intercepts out of the exponential's flat part."""
        if not self.multiplicative:
            return 1.0
        return MAX_STRIDE / max(abs(self.regressors @ step[self.fixed_terms]).max(), MAX_STRIDE)

    def guess(self, own: float, feedback: float) -> Array:
        """A start with these totals of own lags and of feedback, at the window's level."""
        x = np.zeros(self.recursion.shape[1])
        x[self.own_lags] = own / max(len(self.own_lags), 1)
        x[self.feedback_terms] = feedback / max(len(self.feedback), 1)
        state = self.recursion.start_state[self.series]
        x[0] = state * (1 - x[self.feedback_terms].sum())
        x[0] -= self.design[:, self.own_lags].mean(axis=0) @ x[self.own_lags]
        if not self.recursion.log_link:
            x[0] = max(x[0], 0.01 * state)
        x = self.inner(x)
        if self.recursion.dispersed:
            mean = Evaluation(self, x).mean
            excess = (((self.y - mean) ** 2 - mean) / (mean + 1) ** 2).mean()
            x[-1] = np.clip(excess, 0, 2)
        return x

    def __call__(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        """The log-likelihood, up to a constant, and a function that gives its slopes."""
        at = Evaluation(self, x)
        return at.value(), at.slopes


class Evaluation:
    """An equation at one parameter vector."""

    def __init__(self, equation: Equation, x: Array) -> None:
        from dfdiag.models.counts.feedback_kernel import feed_back

        self.equation, self.recursion = equation, equation.recursion
        self.weights = x[equation.feedback_terms].copy()
        self.alpha = float(x[-1]) if self.recursion.dispersed else 0.0
        self.before = float(self.recursion.start_state[equation.series])
        linear = x[: equation.feedback_terms.stop].copy()
        if equation.multiplicative:
            self.intercept = np.exp(equation.regressors @ x[equation.fixed_terms])
            linear[equation.fixed_terms] = 0
        self.state = equation.design @ linear
        if equation.multiplicative:
            self.state += self.intercept
        feed_back(self.state[:, None], equation.feedback, self.weights, self.before)
        self.mean = np.exp(self.state) if self.recursion.log_link else self.state
        self.growth = self.alpha * self.mean
        self.log_growth = np.log1p(self.growth)

    def value(self) -> float:
        """The log-likelihood without the factorials of the counts."""
        y = self.equation.y
        log_mean = self.state if self.recursion.log_link else np.log(self.mean)
        if not self.alpha:
            return float(y @ log_mean - self.mean.sum())
        rest = y @ (log_mean - self.log_growth) - self.log_growth.sum() / self.alpha
        return float(self._rising[0] + rest)

    @cached_property
    def tangents(self) -> Array:
        """The derivatives of each row's state by the mean's parameters."""
        from dfdiag.models.counts.feedback_kernel import feed_back

        equation = self.equation
        result = equation.design.copy()
        if equation.multiplicative:
            result[:, equation.fixed_terms] *= self.intercept[:, None]
        for column, lag in enumerate(equation.feedback, equation.feedback_terms.start):
            result[:lag, column], result[lag:, column] = self.before, self.state[:-lag]
        feed_back(result, equation.feedback, self.weights, 0.0)
        return result

    def scores(self) -> Array:
        """The derivatives of each row's log probability, (rows, parameters)."""
        from dfdiag.distributions.count_kernel import log_rising

        scores = self._by_state()[0][:, None] * self.tangents
        if not self.recursion.dispersed:
            return scores
        by_alpha = log_rising(self.equation.y, self.alpha)[1] + self._by_alpha()[0]
        return np.column_stack([scores, by_alpha])

    def slopes(self) -> Slopes:
        """The gradient; minus the Hessian, then a matrix close to the expected information."""
        first, second, expected, mixed = self._by_state()
        gradient = first @ self.tangents
        by_alpha = self._by_alpha() if self.recursion.dispersed else None
        if by_alpha is not None:
            gradient = np.append(gradient, self._rising[1] + by_alpha[0].sum())
        return gradient, self._curvatures(first, second, expected, mixed, by_alpha)

    def _curvatures(
        self,
        first: Array,
        second: Array,
        expected: Array,
        mixed: Array,
        by_alpha: tuple[Array, Array] | None,
    ) -> Iterator[Array]:
        from dfdiag.models.counts.feedback_kernel import feed_back

        equation, tangents = self.equation, self.tangents
        size, terms = tangents.shape[1], equation.fixed_terms
        exact = np.zeros((self.recursion.shape[1],) * 2)
        exact[:size, :size] = -(tangents.T * second) @ tangents
        # The state's second derivatives enter through the recursion run backwards.
        adjoint = first[::-1].copy()
        feed_back(adjoint[:, None], equation.feedback, self.weights, 0.0)
        adjoint = adjoint[::-1].copy()
        for column, lag in enumerate(equation.feedback, equation.feedback_terms.start):
            through = adjoint[lag:] @ tangents[:-lag]
            exact[column, :size] -= through
            exact[:size, column] -= through
        if equation.multiplicative:
            bend = -(equation.regressors.T * (adjoint * self.intercept)) @ equation.regressors
            exact[terms, terms] += bend
        if by_alpha is not None:
            exact[-1, :size] = exact[:size, -1] = -mixed @ tangents
            exact[-1, -1] = -self._rising[2] - by_alpha[1].sum()
        yield exact

        safe = np.zeros(exact.shape)
        safe[:size, :size] = (tangents.T * expected) @ tangents
        if equation.multiplicative:
            values, vectors = np.linalg.eigh(bend)
            safe[terms, terms] += (vectors * np.maximum(values, 0)) @ vectors.T
        if by_alpha is not None:
            safe[-1, -1] = abs(exact[-1, -1])
        yield safe

    @cached_property
    def _rising(self) -> Array:
        from dfdiag.distributions.count_kernel import log_rising

        counts, times = self.equation.tally
        return log_rising(counts, self.alpha) @ times

    def _by_state(self) -> tuple[Array, Array, Array, Array]:
        """A row's two derivatives by the state, its information, and its mixed derivative."""
        y, damping = self.equation.y, 1 / (1 + self.growth)
        first, information = (y - self.mean) * damping, self.mean * damping
        second, mixed = -information * (1 + self.alpha * y) * damping, -first * information
        if self.recursion.log_link:
            return first, second, information, mixed
        rate = 1 / self.mean
        return first * rate, (second - first) * rate**2, information * rate**2, mixed * rate

    def _by_alpha(self) -> tuple[Array, Array]:
        """The two derivatives by the dispersion of ``-(y + 1 / alpha) log(1 + alpha mu)``."""
        t, damped = self.growth, self.mean / (1 + self.growth)
        # With f = log(1 + t) / t these are -f' and f'', by their series where they would cancel.
        share, small = t / (1 + t), t < 1e-3
        safe = np.maximum(t, 1e-3)
        slope = (self.log_growth - share) / safe**2
        bend = (2 * slope - 1 / (1 + t) ** 2) / safe
        if small.any():
            slope = np.where(small, 1 / 2 - t * (2 / 3 - t * (3 / 4 - t * 4 / 5)), slope)
            bend = np.where(small, 2 / 3 - t * (3 / 2 - t * 12 / 5), bend)
        square, weighted = self.mean**2, self.equation.y * damped
        return square * slope - weighted, weighted * damped - square * self.mean * bend
