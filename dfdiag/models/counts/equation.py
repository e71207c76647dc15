"""The likelihood of one series' equation, with its first and second derivatives."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import expit, logit

from dfdiag.arrays import Array
from dfdiag.models.counts.families.inflated import ZERO
from dfdiag.models.counts.recursion import Recursion
from dfdiag.models.estimation.newton import Slopes

MAX_FEEDBACK = 0.999
# A regressor's largest effect on the log scale. A dummy whose rows want no intercept stops here.
MAX_EFFECT = 20.0
# The most that one step changes the log of an intercept or of a dispersion.
MAX_STRIDE = 3.0
MAX_LOG = 600.0


class Equation:
    """One series in the estimation window.

    Its vector ``x`` is the series' row of ``coef``, except that a constant which multiplies
    regressors is kept in logs. `regressors` holds, by its first position, each slice of ``x``
    that is a constant with regressors, and its columns; `logged` those that multiply. What they
    multiply at the position `odds` is the odds of a share.
    """

    def __init__(self, recursion: Recursion, series: int) -> None:
        self.recursion, self.series, self.terms = recursion, series, recursion.terms
        burn, stop, terms = recursion.burn, recursion.nobs_fit, recursion.terms
        self.y = recursion.dataset.endog[burn:stop, series].copy()
        self.exposure = recursion.exposure[burn:stop, series].copy()
        self.feedback = np.array(recursion.feedback, dtype=np.int64)
        self.ones = np.ones((len(self.y), 1))
        self.regressors: dict[int, tuple[slice, Array]] = {}
        shapes = dict(zip(recursion.family.names, terms.shape, strict=True))
        blocks = [(shapes[name], exog.values) for name, exog in recursion.shape_exog.items()]
        self.odds = shapes[ZERO.name].start if ZERO.name in recursion.shape_exog else None
        for at, exog in [(terms.intercept, recursion.dataset.exog), *blocks]:
            if exog is not None:
                self.regressors[at.start] = at, np.vstack([self.ones.T, exog[burn:stop].T]).T
        self.logged = {
            first: block
            for first, block in self.regressors.items()
            if first or not recursion.link.logarithmic
        }
        self.design = np.zeros((len(self.y), terms.feedback.stop), order="F")
        self.design[:, terms.intercept] = self.regressors[0][1] if 0 in self.regressors else 1
        sources = [(lag, j) for lag in recursion.lags for j in recursion.sources(series)]
        for column, (lag, j) in enumerate(sources, terms.lags.start):
            self.design[:, column] = recursion.inputs[burn - lag : stop - lag, j]
        self.own_lags = terms.lags.start + np.flatnonzero([j == series for _, j in sources])
        self.noise = 1e-14 * (len(self.y) + self.y.sum() * np.log(2 + self.y.max()))

    def inner(self, coef: Array) -> Array:
        """The vector ``x`` for a row of ``coef``."""
        x = coef.copy()
        for first in self.logged:
            x[first] = (logit if first == self.odds else np.log)(np.maximum(x[first], 1e-300))
        return x

    def outer(self, x: Array) -> Array:
        """The row of ``coef`` for a vector ``x``."""
        coef = x.copy()
        for first in self.logged:
            coef[first] = self.unlogged(first, x[first])
        return coef

    def unlogged(self, first: int, logs: Array) -> Array:
        """The values of the `logged` parameter at the position `first`."""
        return expit(logs) if first == self.odds else np.exp(logs)

    def slope(self, first: int, values: Array) -> Array:
        """The derivative of `unlogged` where it has these values."""
        return values * (1 - values) if first == self.odds else values

    def bend(self, first: int, values: Array) -> Array:
        """Its second derivative there."""
        return self.slope(first, values) * (1 - 2 * values) if first == self.odds else values

    def limits(self) -> tuple[Array, Array]:
        """The bounds of ``x`` during estimation."""
        recursion, terms = self.recursion, self.terms
        low, high = np.zeros(recursion.shape[1]), np.full(recursion.shape[1], np.inf)
        low[0], high[terms.feedback] = 1e-8 * recursion.level[self.series], MAX_FEEDBACK
        if recursion.link.logarithmic:
            low[: terms.lags.stop], low[terms.feedback] = -np.inf, -MAX_FEEDBACK
        for at, parameter in zip(terms.shape, recursion.family.parameters, strict=True):
            low[at.start], high[at.start] = parameter.low, parameter.high
        for first, (at, columns) in self.regressors.items():
            exog = columns[:, 1:]
            least, most = exog.min(axis=0), exog.max(axis=0)
            dummy = ((exog == least) | (exog == most)).all(axis=0)
            reach = MAX_EFFECT / np.maximum(np.where(dummy, most - least, exog.std(axis=0)), 1e-300)
            high[at] = np.append(MAX_LOG if first in self.logged else np.inf, reach)
            low[at] = -high[at]
        if self.odds is not None:
            high[self.odds] = logit(ZERO.high)
        return low, high

    def pinned(self, coef: Array) -> Array:
        """Marks the parameters on a bound, and those that are left nothing to act on."""
        x, (low, high) = self.inner(coef), self.limits()
        result = (x <= low) | (x >= high)
        if not x[1 : self.terms.lags.stop].any():
            result[self.terms.feedback] = True
        for first, (at, _) in self.logged.items():
            result[at] |= coef[first] == 0
        return result

    def stride(self, step: Array) -> float:
        """The share of `step` that keeps what is in logs out of the exponential's flat part."""
        changes = (abs(columns @ step[at]).max() for at, columns in self.logged.values())
        return MAX_STRIDE / max((MAX_STRIDE, *changes))

    def guess(self, own: float, feedback: float) -> Array:
        """A start with these totals of own lags and of feedback, at the window's level."""
        recursion, terms = self.recursion, self.terms
        coef, state = np.zeros(recursion.shape[1]), recursion.start_state[self.series]
        coef[self.own_lags] = own / max(len(self.own_lags), 1)
        coef[terms.feedback] = feedback / max(len(self.feedback), 1)
        coef[0] = state * (1 - coef[terms.feedback].sum())
        coef[0] -= self.design[:, self.own_lags].mean(axis=0) @ coef[self.own_lags]
        if not recursion.link.logarithmic:
            coef[0] = max(coef[0], 0.01 * state)
        mean = Evaluation(self, self.inner(coef)).mean
        for at, value in zip(terms.shape, recursion.family.start(self.y, mean), strict=True):
            coef[at.start] = (
                max(value, 0.1 / (1 + mean.mean())) if at.start in self.logged else value
            )
        return self.inner(coef)

    def __call__(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        """The log-likelihood, up to a constant, and a function that gives its slopes."""
        at = Evaluation(self, x)
        return float(at.derivatives[0].sum()), at.slopes


class Evaluation:
    """An equation at one parameter vector.

    A row's probability depends on ``x`` through its state and the family's parameters. The
    `tangents` are their derivatives, each by its own slice of ``x``.
    """

    def __init__(self, equation: Equation, x: Array) -> None:
        from dfdiag.models.counts.feedback_kernel import feed_back

        self.equation, self.recursion, terms = equation, equation.recursion, equation.terms
        self.weights = x[terms.feedback].copy()
        self.before = float(self.recursion.start_state[equation.series])
        self.scaled = {k: equation.unlogged(k, z @ x[at]) for k, (at, z) in equation.logged.items()}
        self.shape = [self.scaled.get(at.start, x[at.start]) for at in terms.shape]
        self.slices = (slice(0, terms.feedback.stop), *terms.shape)
        linear = slice(terms.lags.start * (0 in self.scaled), terms.lags.stop)
        self.state = equation.design[:, linear] @ x[linear] + self.scaled.get(0, 0.0)
        feed_back(self.state[:, None], equation.feedback, self.weights, self.before)
        rate = np.exp(self.state) if self.recursion.link.logarithmic else self.state
        self.mean = rate * equation.exposure

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """Each row's log probability, and its derivatives by log mean and shape."""
        return self.recursion.family.derivatives(self.equation.y, self.mean, *self.shape)

    @cached_property
    def tangents(self) -> list[Array]:
        """The derivatives of each row's state, and of each of the family's parameters."""
        from dfdiag.models.counts.feedback_kernel import feed_back

        equation = self.equation
        scaled = {
            k: equation.slope(k, self.scaled[k])[:, None] * exog
            for k, (_, exog) in equation.logged.items()
        }
        state = equation.design.copy(order="F")
        if 0 in scaled:
            state[:, equation.terms.intercept] = scaled[0]
        for column, lag in enumerate(self.recursion.feedback, equation.terms.feedback.start):
            state[:lag, column], state[lag:, column] = self.before, self.state[:-lag]
        feed_back(state, equation.feedback, self.weights, 0.0)
        return [state, *(scaled.get(at.start, equation.ones) for at in equation.terms.shape)]

    @cached_property
    def rate(self) -> Array | float:
        """The derivative of the log mean by the state."""
        return 1.0 if self.recursion.link.logarithmic else 1 / self.state

    def scores(self) -> Array:
        """The derivatives of each row's log probability, (rows, parameters)."""
        return np.hstack(
            [f[:, None] * t for f, t in zip(self._first(), self.tangents, strict=True)]
        )

    def slopes(self) -> Slopes:
        """The gradient; minus the Hessian, then a positive definite stand-in."""
        first = self._first()
        gradient = np.concatenate([f @ t for f, t in zip(first, self.tangents, strict=True)])
        return gradient, self._curvatures(first)

    def _first(self) -> list[Array]:
        by_mean, *by_shape = self.derivatives[1]
        return [by_mean * self.rate, *by_shape]

    def _curvatures(self, first: list[Array]) -> Iterator[Array]:
        from dfdiag.models.counts.feedback_kernel import feed_back

        equation, slices, tangents = self.equation, self.slices, self.tangents
        second, size = self.derivatives[2], self.recursion.shape[1]
        by_state, mean = second[0, 0] * self.rate**2, slices[0]
        exact = np.empty((size, size))
        for i, j in combinations_with_replacement(range(len(slices)), 2):
            weights = second[i, j] if i else second[0, j] * self.rate if j else by_state
            if not (j or self.recursion.link.logarithmic):
                weights = weights - first[0] * self.rate
            block = -(tangents[j].T * weights) @ tangents[i]
            exact[slices[j], slices[i]], exact[slices[i], slices[j]] = block, block.T
        safe = exact.copy()
        # The state's second derivatives enter through the recursion run backwards.
        adjoint = first[0][::-1].copy()
        feed_back(adjoint[:, None], equation.feedback, self.weights, 0.0)
        adjoint = adjoint[::-1].copy()
        for column, lag in enumerate(self.recursion.feedback, equation.terms.feedback.start):
            through = adjoint[lag:] @ tangents[0][:-lag]
            exact[column, mean] -= through
            exact[mean, column] -= through
        pulls = dict(zip((at.start for at in slices), [adjoint, *first[1:]], strict=True))
        bends = [
            (at, -(exog.T * (pulls[k] * equation.bend(k, self.scaled[k]))) @ exog)
            for k, (at, exog) in equation.logged.items()
        ]
        for at, bend in bends:
            exact[at, at] += bend
        yield exact

        family, information = self.recursion.family, abs(by_state)
        if family.orthogonal:
            information = (self.mean * self.rate) ** 2 / family.variance(self.mean, *self.shape)
            safe[mean] = safe[:, mean] = 0
        safe[mean, mean] = (tangents[0].T * information) @ tangents[0]
        safe = _with_eigenvalues(safe, np.abs)
        for at, bend in bends:
            safe[at, at] += _with_eigenvalues(bend, lambda values: np.maximum(values, 0))
        yield safe


def _with_eigenvalues(matrix: Array, change: Callable[[Array], Array]) -> Array:
    """`matrix` with its eigenvalues changed, in units that make its diagonal 1."""
    size = np.sqrt(abs(matrix.diagonal()))
    scale = np.outer(size, size)
    if not np.isfinite(matrix).all():
        return matrix
    values, vectors = np.linalg.eigh(matrix / np.where(scale > 0, scale, 1))
    return (vectors * change(values)) @ vectors.T * scale
