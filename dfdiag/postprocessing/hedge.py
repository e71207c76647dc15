"""Weights on rival forecasts that cannot fall far behind the best of them."""

import numpy as np
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.postprocessing.schedule import Schedule

SHARE = 0.001


def hedge(
    schedule: Schedule, name: str, logs: Array, prior: ArrayLike, share: float | Array = SHARE
) -> Array:
    """The experts' weights on all the schedule's rows, (rows, experts), from the past alone.

    Each known row multiplies its owner's weights by ``exp(logs)`` and then returns `share` of them
    to the prior (Herbster and Warmuth 1998). With log densities one step ahead, the mixture loses
    at most `bound` against any expert. Where h forecasts overlap, divide `logs` by h. An expert
    that is absent has NaN: it keeps its weight, and the caller spreads that over the others.
    """
    from dfdiag.postprocessing.kernels import hedged

    prior = np.asarray(prior, dtype=float) / np.sum(prior)
    logs = np.ascontiguousarray(np.where(schedule.known[:, None], logs, np.nan))
    issued, shares = np.empty(logs.shape), np.full(len(logs), share)
    state = schedule.state(name, prior)
    hedged(schedule.steps, schedule.owners, logs, prior, shares, state, issued)
    return schedule.joined(f"{name} issued", issued[schedule.new])


def bound(nobs: int, prior: float = 0.5) -> float:
    """The most log score that `hedge` can lose in `nobs` rows against an expert of this prior."""
    return float(-np.log(prior) - nobs * np.log1p(-SHARE * (1 - prior)))
