"""The learner of quantiles: several corrections, weighted by their past pinball loss."""

import numpy as np
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions.scores import IMPOSSIBLE
from dfdiag.postprocessing.density import WARM_UP, Setting, learn_density, running_mean
from dfdiag.postprocessing.hedge import hedge
from dfdiag.postprocessing.schedule import Schedule

# The steps of a series' own offsets, in its recent errors; and of shared ones, in each width.
OWN_RATES = (0.03, 0.15)
SHARED_RATES = (0.03, 0.15)
ERROR_DECAY = 0.96
# No quantile moves by more than its forecast's width and this many of the recent errors.
LONGEST_MOVE = 2.0
# An error counts for at most this many of the usual ones, or an outlier would set every step.
WORST_ERROR = 50.0
# How sharply the weights follow the loss, and how soon they forget it.
SHARPNESS, FORGETTING = 0.25, 0.01
# Of the original, the density learner, and the offsets. The second falls with the overlap.
PRIOR = (1.0, 36.0, 0.5, 1.0, 0.5, 0.5)
MOST_LEVELS = 25
_REACH = 1000.0


def learn_quantiles(
    schedule: Schedule,
    setting: Setting,
    y: Array,
    quantiles: Array,
    levels: Array,
    scored: Array | None = None,
) -> Array:
    """The new rows' corrected `quantiles`, (rows, levels), which may have gaps.

    Levels that are not `scored` only tell the forecast's shape.
    """
    scores, at = ndtri(levels), np.arange(len(levels))
    if len(levels) > MOST_LEVELS:
        at = np.unique(np.abs(scores - np.linspace(-2.4, 2.4, MOST_LEVELS)[:, None]).argmin(axis=1))
    present = ~np.isnan(quantiles) & (True if scored is None else scored)
    old, y = _filled(quantiles, scores), schedule.joined("y", y)
    record = np.column_stack([np.ones(len(y)), y < 0, y % 1 != 0])
    count, negative, fractional = schedule.sums("outcomes", record).T
    counts = (fractional == 0) & (count >= WARM_UP)
    floor = np.where((negative == 0) & ((old[:, 0] >= 0) | counts), 0.0, -np.inf)

    change = _change(schedule, setting, y, old[:, at], levels[at], present[:, at], floor)
    found = old + (change if len(at) == len(levels) else _spread_out(change, old, scores, at))
    found = np.maximum(np.sort(found, axis=1), floor[:, None])
    whole = (fractional == 0) & (np.nan_to_num(quantiles) % 1 == 0).all(axis=1)
    found = np.where(whole[:, None], found.round(), found)
    ready = schedule.pooled().sums("seen", record[:, :1]) >= WARM_UP
    return np.where(ready & ~np.isnan(quantiles), found, quantiles)


def _spread_out(change: Array, quantiles: Array, scores: Array, at: Array) -> Array:
    """The change at every level, from that `at` some; the ends stretch as the whole does."""
    shares = [np.interp(scores, scores[at], unit) for unit in np.eye(len(at))]
    low, high = quantiles[:, at[:1]], quantiles[:, at[-1:]]
    growth = np.divide(change[:, -1:] - change[:, :1], high - low, out=0 * low, where=high > low)
    return change @ shares + growth * (quantiles - quantiles.clip(low, high))


def _change(
    schedule: Schedule,
    setting: Setting,
    y: Array,
    quantiles: Array,
    levels: Array,
    present: Array,
    floor: Array,
) -> Array:
    """The weighted mean of the rival corrections."""
    new, scores, quantiles = schedule.new, ndtri(levels), np.ascontiguousarray(quantiles)
    old = schedule.joined("quantiles", quantiles)
    width = _width(schedule, quantiles, scores)

    misses = np.abs(y[:, None] - old).mean(axis=1)
    capped = np.column_stack([_capped(schedule, misses, width), 0 * misses + 1])
    total, weight = schedule.sums("errors", capped, ERROR_DECAY).T
    error = np.divide(total, weight, out=np.nan_to_num(width), where=weight > 0)
    unit = schedule.joined("unit", np.where(np.isnan(width), error, width))
    error, lowest = schedule.joined("error", error), schedule.joined("floor", floor)

    through = _through_density(
        schedule.part("density"), setting, y[new], quantiles, scores, width, floor
    )
    tries = [old, schedule.joined("through density", np.maximum(through, floor[:, None]))]
    ones, slowly = np.ones(len(y)), 1 / np.sqrt(setting.overlap)
    for number, rate in enumerate(OWN_RATES):
        rows = np.column_stack([y, ones, slowly * rate * error, lowest])
        tries.append(_track(schedule.part(f"own {number}"), rows, old, levels))
    for number, rate in enumerate(SHARED_RATES):
        rows = np.column_stack([y, unit, slowly * rate / np.sqrt(schedule.peers()), lowest])
        tries.append(_track(schedule.pooled().part(f"shared {number}"), rows, old, levels))
    # What was learnt in narrow forecasts' widths must not be multiplied by a wide one's.
    longest = (LONGEST_MOVE * error + unit)[:, None, None]
    candidates = np.stack(tries, axis=1).clip(old[:, None] - longest, old[:, None] + longest)

    gaps = np.nan_to_num(y[:, None, None] - candidates)
    # Dividing by the levels' own noise puts a far tail's loss on the scale of the centre's.
    present = schedule.joined("present", present)
    losses = np.einsum("tel,tl->te", gaps * (levels - (gaps < 0)), present * 1.0)
    usual = present @ (np.exp(-scores * scores / 2) / np.sqrt(2 * np.pi))
    noise = np.sqrt((present @ (levels * (1 - levels))) / np.maximum(present.sum(axis=1), 1))
    # The score adds rows as they are, so a wide forecast or a large series counts for more.
    pooled = schedule.pooled()
    total, weight = pooled.sums("errors", capped, 0.99).T
    typical = schedule.joined("typical", np.divide(total, weight, out=0 * total, where=weight > 0))
    size = usual * np.maximum(typical, misses / 30) * np.sqrt(schedule.peers()) * setting.overlap
    rate = np.divide(2 * noise * SHARPNESS, size, out=np.zeros(len(y)), where=size > 0)
    prior = np.array(PRIOR)
    # It has a guard of its own, which overlap weakens; and one level gives it nothing to work on.
    prior[1] = max(prior[1] / setting.overlap**3, prior[0]) if len(levels) > 1 else 0
    shares = FORGETTING / schedule.peers() / setting.overlap
    weights = hedge(pooled, "weights", -rate[:, None] * losses, prior, shares)[new]
    return np.einsum("te,tel->tl", weights, candidates[new] - quantiles[:, None])


def _capped(schedule: Schedule, misses: Array, width: Array) -> Array:
    """At most a multiple of the forecast's width or of the earlier misses' geometric mean."""
    logs = np.log(np.where(misses > 0, misses, np.nan))
    total, weight = schedule.sums("logs", np.column_stack([logs, 0 * logs + 1]), ERROR_DECAY).T
    usual = np.exp(total / np.where(weight > 0, weight, np.nan))
    most = schedule.joined("worst error", WORST_ERROR * np.fmax(usual, width))
    return np.where(misses > most, most, misses)


def _filled(quantiles: Array, scores: Array) -> Array:
    """With each missing level interpolated on the normal scale."""
    filled, missing = np.array(quantiles, order="C"), np.isnan(quantiles)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        filled[row] = np.interp(scores, scores[~missing[row]], quantiles[row, ~missing[row]])
    return filled


def _width(schedule: Schedule, quantiles: Array, scores: Array) -> Array:
    """Each forecast's spread in standard deviations; if it has none, part of its series' usual."""
    centred = scores - scores.mean()
    if len(scores) == 1:
        return np.full(len(quantiles), np.nan)
    width = (quantiles - quantiles[:, :1]) @ centred / (centred @ centred)
    usual = running_mean(schedule, "width", width[:, None], ERROR_DECAY)[:, 0]
    width = np.where(width > 0, width, usual / 10)
    return np.where(width > 0, width, np.nan)


def _through_density(
    schedule: Schedule,
    setting: Setting,
    y: Array,
    quantiles: Array,
    scores: Array,
    width: Array,
    floor: Array,
) -> Array:
    """The density learner's quantiles, with the forecast drawn straight between its own."""
    usable = ~np.isnan(width)
    slope = np.where(usable, width, 1.0)[:, None]
    far = IMPOSSIBLE - np.abs(scores).max()
    z = np.r_[scores[0] - far, scores, scores[-1] + far]
    values = np.hstack([quantiles[:, :1] - far * slope, quantiles, quantiles[:, -1:] + far * slope])
    values, rows = np.nan_to_num(values), np.arange(len(y))

    def placed(passed: Array) -> Array:
        at = np.clip(passed.sum(axis=1), 1, len(z) - 1)
        low, span = values[rows, at - 1], values[rows, at] - values[rows, at - 1]
        along = np.divide(y - low, span, out=0 * y, where=span > 0).clip(0, 1)
        return z[at - 1] + along * (z[at] - z[at - 1])

    cells = np.column_stack([placed(values < y[:, None]), placed(values <= y[:, None])])
    cells[(y == floor) & (y < quantiles[:, -1] + slope[:, 0]), 0] = -IMPOSSIBLE
    cells[~usable] = np.nan
    reach = np.full(len(y), _REACH)
    warp = learn_density(schedule, setting, cells, width, reach).warp
    moved = warp.average_inverse(np.tile(scores, (len(y), 1)))
    at = z.searchsorted(moved).clip(1, len(z) - 1)
    low, high = values[rows[:, None], at - 1], values[rows[:, None], at]
    found = high - (z[at] - moved) / (z[at] - z[at - 1]) * (high - low)
    return np.where(usable[:, None], found, quantiles)


def _track(schedule: Schedule, rows: Array, quantiles: Array, levels: Array) -> Array:
    from dfdiag.postprocessing.kernels import tracked

    issued = schedule.joined("issued", quantiles[schedule.new])
    state = schedule.state("offsets", 0 * levels)
    rows[~schedule.known, 0], rows[:, 1:3] = np.nan, np.nan_to_num(rows[:, 1:3])
    tracked(schedule.steps, schedule.owners, rows, quantiles, levels, state, issued)
    schedule.keep("issued", issued)
    return issued
