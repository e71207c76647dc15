"""Outcomes from their quantile residuals, where a distribution has no formula for them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.base import Distribution
from dfdiag.exceptions import NoClosedForm

# Takes points, and their positions among all the problems.
Rising = Callable[[Array, Array], Array]

_MOST_STEPS = 200
# A quantile function that takes a probability is accurate up to this residual.
_NEAR = 7.0


def marginal_outcomes(forecasts: Distribution, z: Array) -> Array:
    """The outcomes whose marginal residuals are `z`, (rows, size, series)."""
    near = z if forecasts.elliptical else z.clip(-_NEAR, _NEAR)
    try:
        y, sought = forecasts.inverse_marginal(near), near != z
    except NoClosedForm:
        y, sought = np.full(z.shape, np.nan), np.ones(z.shape, dtype=bool)
    sought &= ~np.isnan(z) & ~forecasts.absent()[:, None]
    for j in np.flatnonzero(sought.any(axis=(0, 1))).tolist():
        rows, draws = np.nonzero(sought[:, :, j])
        y[rows, draws, j] = _search(forecasts.margin(j), rows, z[rows, draws, j, None])[:, 0]
    return y


def joint_outcomes(forecasts: Distribution, z: Array) -> Array:
    """The outcomes whose Rosenblatt residuals are `z`, (rows, size, series)."""
    try:
        return forecasts.inverse_rosenblatt(z)
    except NoClosedForm:
        if forecasts.states_independence():
            return marginal_outcomes(forecasts, z)
        rows = np.repeat(np.arange(len(z)), z.shape[1])
        return _search(forecasts, rows, z.reshape(len(rows), -1)).reshape(z.shape)


def _search(forecasts: Distribution, rows: Array, z: Array) -> Array:
    """The outcomes of `rows`, series by series, from a few draws outwards."""
    used, rows = np.unique(rows, return_inverse=True)
    forecasts = forecasts[used]
    draws = np.sort(forecasts.sample(9, np.random.default_rng(0)), axis=1)
    y, spans = draws[rows, 4], (draws[:, -1] - draws[:, 0])[rows]
    for j in range(forecasts.nseries):
        start, step = y[:, j].copy(), np.where(spans[:, j] > 0, spans[:, j], 1.0)
        residual = partial(_residual, forecasts, rows, y, j)
        low, high = (_widened(residual, z[:, j], start, side * step) for side in (-1, 1))
        if not forecasts.discrete:
            y[:, j] = rising_root(residual, z[:, j], low, high)
            continue
        # Rain has whole draws too, when all of them are zero.
        halves = (draws[:, 4] + x for x in (-0.5, 0.5))
        steps = np.all([forecasts.impossible(x) | forecasts.point_masses(x) for x in halves], 0)
        whole = steps[rows, j] & (low % 1 == 0) & (high % 1 == 0)
        y[:, j] = _least_reaching(residual, z[:, j], low, high, whole)
    return y


def _residual(
    forecasts: Distribution, rows: Array, start: Array, series: int, values: Array, at: Array
) -> Array:
    """That of one series at `values`, at the top of any step; infinite outside the support."""
    part, y = forecasts[rows[at]], start[at]
    side = np.where(values < y[:, series], -np.inf, np.inf)
    y[:, series] = values
    negative = part.impossible(y)[:, series] & (values < 0) & (start[at, series] >= 0)
    y[negative] = start[at[negative]]
    with np.errstate(all="ignore"):
        z = part.rosenblatt(y, np.ones(y.shape) if part.discrete else None)[:, series]
    return np.where(negative | np.isnan(z), side, z)


def rising_root(function: Rising, target: Array, low: Array, high: Array) -> Array:
    """Where a continuous rising function meets `target`, between `low` and `high`.

    By false position with the Illinois rule, and by halving where that stalls.
    """
    at: Array = np.arange(len(target))
    under, over = function(low, at) - target, function(high, at) - target
    found = np.where(over <= 0, high, low)
    side: Array = np.zeros(len(at))
    live = (under < 0) & (over > 0)
    for step in range(_MOST_STEPS):
        at, low, high, under, over, side = (x[live] for x in (at, low, high, under, over, side))
        if not len(at):
            break
        with np.errstate(invalid="ignore"):
            share = under / (under - over)
        share = np.where((share > 0) & (share < 1) & (step < 8 or step % 2), share, 0.5)
        found[at] = point = low + share * (high - low)
        miss = function(point, at) - target[at]
        short = miss < 0
        live = (np.abs(miss) > 1e-11) & (high - low > 1e-15 * np.abs(point))
        damping = np.where(np.sign(miss) == side, 0.5, 1.0)
        low, under = np.where(short, point, low), np.where(short, miss, under * damping)
        high, over = np.where(short, high, point), np.where(short, over * damping, miss)
        side = np.sign(miss)
    return found


def _least_reaching(
    function: Rising, target: Array, low: Array, high: Array, whole: Array
) -> Array:
    """The least point from `low` to `high`, perhaps `whole`, where `target` is reached."""
    at = np.arange(len(target))
    low, high = low.copy(), np.where(function(low, at) >= target, low, high)
    for _ in range(_MOST_STEPS):
        middle = (low[at] + high[at]) / 2
        middle = np.where(whole[at], np.floor(middle), middle)
        # Halving would come ever nearer to a step at zero, and never land on it.
        middle[(low[at] < 0) & (high[at] > 0)] = 0.0
        middle[(high[at] == 0) & ~whole[at]] = -1e-300
        inside = (low[at] < middle) & (middle < high[at])
        at, middle = at[inside], middle[inside]
        if not len(at):
            break
        reached = function(middle, at) >= target[at]
        high[at[reached]], low[at[~reached]] = middle[reached], middle[~reached]
    return high


def _widened(function: Rising, target: Array, start: Array, step: Array) -> Array:
    """A point that is `start` plus a multiple of `step`, where the function has passed `target`."""
    point, step, at = start.copy(), step.copy(), np.arange(len(start))
    for _ in range(_MOST_STEPS):
        at = at[np.sign(step[at]) * (function(point[at], at) - target[at]) < 0]
        if not len(at):
            break
        point[at] += step[at]
        step[at] *= 3
    return point
