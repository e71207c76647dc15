"""The count recursion run forwards: simulated paths, and forecasts of several steps."""

from collections.abc import Callable

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import ModelError
from dfdiag.models.counts.families.base import by_row
from dfdiag.models.counts.families.margins import FamilyMargins
from dfdiag.models.counts.links import LARGEST_MEAN
from dfdiag.models.counts.recursion import Recursion

EXPLODED = (
    "A simulated path exploded: its mean passed 1e13, so these parameters cannot "
    "describe the data. Try the other link=, or cross=False."
)


def simulate(recursion: Recursion, coef: Array, u: Array, origins: Array) -> Array:
    """The counts after each ``endog[:origin]`` at the uniforms `u`.

    Both are (origins, paths, rows, series), and the origins rise.
    """
    start, stop = int(origins[0]), int(origins[-1]) + u.shape[2]
    exposure, shapes = recursion.exposures(start, stop), recursion.shapes(coef, start, stop)
    compiled = recursion.family.compiled_quantile(*shapes)
    if compiled is None:
        shapes, at = by_row(exposure, *shapes)[1:], np.repeat(origins - start, u.shape[1])

        def draw(step: int, means: Array) -> Array:
            if not means.max() < LARGEST_MEAN:
                raise ModelError(EXPLODED)
            shape = (values[at + step].ravel() for values in shapes)
            levels = u[:, :, step].reshape(-1, 1)
            return recursion.family.quantile(levels, means.ravel(), *shape).reshape(means.shape)

        return _unroll(recursion, coef, origins, u.shape[2], u.shape[1], draw)

    from dfdiag.models.counts.simulation_kernel import autoregression

    given = recursion.intercepts(coef, start, stop), exposure, compiled.dispersion, compiled.zero
    counts = autoregression(
        compiled.kernel,
        np.ascontiguousarray(u),
        np.array(origins - start, dtype=np.int64),
        np.array(by_row(*given)),
        np.array(recursion.lags, dtype=np.int64),
        np.array(recursion.effects(coef), order="C"),
        np.array(recursion.feedback, dtype=np.int64),
        np.array(recursion.feedbacks(coef), order="C"),
        *_history(recursion, coef, origins, u.shape[2]),
        recursion.link.offset,
    )
    if np.isnan(counts).any():
        raise ModelError(EXPLODED)
    return counts


def margins_after(
    recursion: Recursion, coef: Array, counts: Array, origins: Array
) -> FamilyMargins:
    """The distributions of the row after each path of `counts`, origin after origin."""
    _, npaths, nobs, nseries = counts.shape

    def replay(step: int, means: Array) -> Array:
        return counts[:, :, step] if step < nobs else means

    means = _unroll(recursion, coef, origins, nobs + 1, npaths, replay)[:, :, -1]
    start, stop = int(origins[0]) + nobs, int(origins[-1]) + nobs + 1
    shapes = by_row(recursion.exposures(start, stop), *recursion.shapes(coef, start, stop))[1:]
    at = np.repeat(origins - origins[0], npaths)
    return FamilyMargins(recursion.family, means.reshape(-1, nseries), [x[at] for x in shapes])


def expected(recursion: Recursion, coef: Array, horizon: int, start: int) -> Array:
    """The means of the rows after ``endog[:start]``; exact under the identity link."""
    return _unroll(recursion, coef, np.array([start]), horizon, 1, lambda _, means: means)[0, 0]


def independent_covariances(recursion: Recursion, coef: Array, mean: Array, start: int) -> Array:
    """The covariances that go with `expected`, for independent margins of quadratic variance."""
    stop, family = start + len(mean), recursion.family
    exposure, shapes = recursion.exposures(start, stop), recursion.shapes(coef, start, stop)
    variance = family.variance(mean, *shapes)
    excess = family.variance(np.ones(mean.shape), *shapes) - 1
    responses = _responses(recursion, coef, len(mean))
    cov, surprises = np.empty(responses.shape), np.empty(mean.shape)
    for h in range(len(mean)):
        lagged = responses[h:0:-1]
        of_rate = np.einsum("kij,kj,klj->il", lagged, surprises[:h], lagged)
        surprises[h] = variance[h] / exposure[h] ** 2 + excess[h] * of_rate.diagonal()
        cov[h] = (of_rate + np.diag(surprises[h])) * np.outer(exposure[h], exposure[h])
    return cov


def multistep(recursion: Recursion, coef: Array, horizon: int, first: int) -> Array:
    """The means of the rows from `first` on, made 1 to `horizon` rows ahead.

    A count that is not yet known is replaced by its forecast.
    """
    link, exposure = recursion.link, recursion.exposure
    states = [recursion.states(coef, len(exposure))]
    for ahead in range(2, horizon + 1):
        state = states[0].copy()
        for lag, effect in zip(recursion.lags, recursion.effects(coef), strict=True):
            if lag < ahead:
                guess = link.input(link.rate(states[ahead - lag - 1]) * exposure, exposure)
                state[lag:] += (guess - recursion.inputs)[:-lag] @ effect.T
        for lag, weight in zip(recursion.feedback, recursion.feedbacks(coef), strict=True):
            if lag < ahead:
                state[lag:] += weight * (states[ahead - lag - 1] - states[0])[:-lag]
        states.append(state)
    means = link.rate(np.array([state[first:] for state in states])) * exposure[first:]
    for ahead in range(horizon):
        means[ahead, : max(recursion.burn + ahead - first, 0)] = np.nan
    return means


def _unroll(
    recursion: Recursion,
    coef: Array,
    origins: Array,
    nobs: int,
    npaths: int,
    outcome: Callable[[int, Array], Array],
) -> Array:
    """Paths whose counts are ``outcome(step, means)``, with means (origins, paths, series)."""
    history = _history(recursion, coef, origins, nobs)
    inputs, states = (np.repeat(x.swapaxes(0, 1)[:, :, None], npaths, axis=2) for x in history)
    span, past = (origins[0], origins[-1] + nobs), len(states) - nobs
    rows = np.arange(nobs)[:, None, None] + (origins - origins[0])[:, None]
    exposure, states[past:] = (
        recursion.exposures(*span)[rows],
        recursion.intercepts(coef, *span)[rows],
    )
    effects = list(zip(recursion.lags, recursion.effects(coef), strict=True))
    feedbacks = list(zip(recursion.feedback, recursion.feedbacks(coef), strict=True))
    counts = np.empty((len(origins), npaths, nobs, recursion.nseries))
    for step, t in enumerate(range(past, past + nobs)):
        states[t] += sum(inputs[t - lag] @ effect.T for lag, effect in effects)
        states[t] += sum(weight * states[t - lag] for lag, weight in feedbacks)
        counts[:, :, step] = outcome(step, recursion.link.rate(states[t]) * exposure[step])
        inputs[t] = recursion.link.input(counts[:, :, step], exposure[step])
    return counts


def _responses(recursion: Recursion, coef: Array, horizon: int) -> Array:
    """How a surprise in the inputs moves the states 0 to `horizon` - 1 rows later."""
    result = np.zeros((horizon, recursion.nseries, recursion.nseries))
    inputs = result.copy()
    inputs[0] = np.eye(recursion.nseries)
    for h in range(1, horizon):
        for lag, effect in zip(recursion.lags, recursion.effects(coef), strict=True):
            result[h] += effect @ inputs[h - lag] if lag <= h else 0
        for lag, weight in zip(recursion.feedback, recursion.feedbacks(coef), strict=True):
            result[h] += weight[:, None] * result[h - lag] if lag <= h else 0
        inputs[h] = result[h]
    return result


def _history(recursion: Recursion, coef: Array, origins: Array, room: int) -> list[Array]:
    """For each origin, the inputs and the states that its rows depend on, and room for those."""
    past, last = max((*recursion.lags, *recursion.feedback), default=0), int(origins[-1])
    exposure, result = recursion.exposure[0], []
    for before, known in (
        (recursion.link.input(recursion.level * exposure, exposure), recursion.inputs[:last]),
        (recursion.start_state, recursion.states(coef, last)),
    ):
        padded = np.full((past + last + room, recursion.nseries), before)
        padded[past : past + last] = known
        result.append(padded[origins[:, None] + np.arange(past + room)])
    return result
