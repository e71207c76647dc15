"""Pairwise relative skill (Cramer et al. 2022) and its interval, from a grid of scores."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from dfdiag.arrays import Array
from dfdiag.stats.score_differences import critical_value


class Skills(NamedTuple):
    """The log of each model's skill, and its `changes` when a date is left out, (dates, models).

    `met` says which pairs share a forecast. `dates` is how many dates of equal weight a model's
    are worth: few, where an epidemic's peak holds most of the score.
    """

    logs: Array
    changes: Array
    met: Array
    dates: Array


def relative_skills(scores: Array, version: Array, date: Array) -> Skills:
    """`scores` is (versions, tasks, models), with NaN for no forecast, and `date` rises by task.

    Against model j, a task's scores are those of ``version[task, j]``.
    """
    _, count, models = scores.shape
    tasks, starts = np.arange(count), np.unique(date, return_index=True)[1]
    logs, dates, met = np.zeros(models), np.zeros(models), np.zeros((models, models), bool)
    changes = np.zeros((len(starts), models))
    for i in range(models):
        own, other = scores[version, tasks[:, None], i], scores[version[:, i], tasks]
        both = ~np.isnan(own + other)
        both[:, i] = False
        sums = np.stack([np.add.reduceat(np.where(both, x, 0), starts) for x in (own, other, 1)])
        totals = sums.sum(axis=1, keepdims=True)
        logs[i], met[i] = _mean_log_ratio(*totals)[0], both.any(axis=0)
        if np.isfinite(logs[i]):
            change = _mean_log_ratio(*(totals - sums)) - logs[i]
            changes[:, i] = np.where(np.isfinite(change), change, 0)
        shares = (sums[:2] / np.where(totals[:2] > 0, totals[:2], 1)).sum(axis=(0, 2))
        dates[i] = shares.sum() ** 2 / (shares @ shares) if shares.any() else 0
    return Skills(logs, changes, met, dates)


def margin(changes: Array, dates: float, overlap: int) -> float:
    """Half of the 95% interval of a log skill, by a jackknife over moving blocks of dates.

    The blocks are as long as Lazarus, Lewis, Stock and Watson (2018) advise, since one team's lead
    often lasts longer than the overlap. The critical value allows for how few of them there are.
    """
    count = max(round(dates), overlap + 2)
    length = max(overlap, round(1.3 * np.sqrt(count)))
    blocks = signal.convolve(changes, np.ones(length))
    error = np.sqrt(blocks @ blocks / length) * (1 - 1 / count)
    return float(critical_value(count, length - 1, overlap) * error)


def _mean_log_ratio(own: Array, other: Array, shared: Array) -> Array:
    """Over the opponents and the model itself. No ratio can be taken to a perfect opponent."""
    usable = (shared > 0) & ((other > 0) | (own == 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(usable & (own != other), np.log(own / other), 0)
    return ratios.sum(axis=1) / (1 + usable.sum(axis=1))
