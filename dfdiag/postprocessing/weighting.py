"""The learners of a pool's weights. Their arrays are (rows, members), with NaN for an absence."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from dfdiag.arrays import Array
from dfdiag.postprocessing.hedge import hedge
from dfdiag.postprocessing.schedule import Memory, Schedule

# The least steps of the weights that climb the pool's own log score, and the share kept even.
STEPS, EVEN = np.array([0.002, 0.01, 0.05, 0.2]), 0.002
# How past losses fade by date, the power of their ratio, and the dates that the prior is worth.
QUICK, SLOW = (0.92, 5.0, 2.0), (0.995, 25.0, 20.0)
# How sharply the choice among rival pools follows their loss, and how soon it forgets.
SHARPNESS, FORGETTING = 1.0, 0.01


def admit(memory: Memory, added: int, count: int) -> None:
    """Make room for `added` members, to make `count`, as if they had been absent so far."""
    fills = {"logs": np.nan, "losses": 0, "skill": 0, "climb": 1, "mix": 0.5 / count}
    fills["mix issued"] = 0
    for name, values in memory.items():
        if (kind := name.split(".")[-1]) in fills:
            widths = [*[(0, 0)] * (values.ndim - 1), (0, added)]
            memory[name] = np.pad(values, widths, constant_values=fills[kind])


def shares(weights: Array) -> Array:
    """Scaled to add to 1 along the last axis; NaN where all are zero."""
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(total > 0, total, np.nan)


def by_density(schedule: Schedule, logs: Array, present: Array, overlap: int, panel: bool) -> Array:
    """The new rows' weights, from the members' log densities at the outcomes.

    One hedge for each series gives half its prior to the members, which bounds the loss against
    each, and half to pools that climb their own log score (Geweke and Amisano 2011).
    """
    new, count = schedule.new, present.shape[1]
    every = schedule.joined("logs", logs)
    owners = [schedule, schedule.pooled()][: 1 + panel]
    climbed = [_climbed(each, every, schedule.peers() ** at) for at, each in enumerate(owners)]
    pools = shares(np.hstack([np.ones((len(logs), 1, count)), *climbed]) * present[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = logsumexp(np.log(pools) + np.where(present, logs, 0)[:, None], axis=2)
    rivals = np.hstack([schedule.joined("pools", scores), every]) / overlap
    prior = np.r_[np.full(pools.shape[1], count / pools.shape[1]), np.ones(count)]
    on_pools, on_members = np.hsplit(hedge(schedule, "mix", rivals, prior)[new], [pools.shape[1]])
    return shares(np.einsum("tp,tpk->tk", on_pools, pools) + on_members * present)


def _climbed(schedule: Schedule, logs: Array, peers: Array) -> Array:
    """Online EM (Cappe and Moulines 2009) at each of `STEPS`: (new rows, steps, members)."""
    state = schedule.state("climb", np.ones((len(STEPS), logs.shape[1])))
    seen, issued = schedule.state("climbed", 0.0), np.empty((len(logs), *state.shape[1:]))
    top, present = np.fmax.reduce(logs, axis=1), ~np.isnan(logs)
    usable = schedule.known & np.isfinite(top)
    densities = np.nan_to_num(np.exp(logs - np.where(usable, top, np.nan)[:, None]))
    evenly = EVEN * present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    for step in schedule.steps.tolist():
        own = schedule.owners[row := max(step, ~step)]
        if step >= 0:
            issued[row] = state[own]
        elif usable[row]:
            seen[own] += 1
            held, credit = state[own] * present[row], state[own] * densities[row]
            credit = (1 - EVEN) * credit / credit.sum(axis=1, keepdims=True) + evenly[row]
            size = np.maximum(STEPS / peers[row], 1 / (seen[own] + 1))[:, None]
            state[own] += size * (held.sum(axis=1, keepdims=True) * credit - held)
    return issued[schedule.new]


def by_skill(schedule: Schedule, losses: Array, usual: Array, present: Array) -> list[Array]:
    """Quick and slow weights, by powers of each member's past loss over the `usual` on its rows.

    Each ratio is shrunk to the members' median, which is so what a newcomer starts from.
    """
    both = schedule.joined("losses", np.nan_to_num(np.stack([losses, usual], axis=1)))
    ones, found = 1 / schedule.peers()[:, None], []
    for number, (decay, power, prior) in enumerate((QUICK, SLOW)):
        part = schedule.pooled().part(f"memory {number}")
        own, other = (part.part(f"{at}").sums("skill", both[:, at], decay) for at in (0, 1))
        dates = part.sums("dates", ones, decay)
        pull = prior * other.max(axis=1, keepdims=True) / np.maximum(dates, 1e-300)
        ratios = np.divide(own, other, out=np.full(own.shape, np.nan), where=other > 0)
        typical = np.nan_to_num(medians(ratios[:, :, None])(np.ones(own.shape)), nan=1.0)
        ratios = np.divide(own + pull * typical, other + pull, out=0 * own + 1, where=pull > 0)
        found.append(shares(ratios.clip(1e-6, 1e6) ** -power * present))
    return found


def by_loss(schedule: Schedule, losses: Array, overlap: int) -> Array:
    """The weights of rival pools, (new rows, rivals). The first sets the scale of the losses."""
    pooled, losses = schedule.pooled(), schedule.joined("rivals", losses)
    past = pooled.sums("size", np.column_stack([losses[:, 0], 0 * losses[:, 0] + 1]), 0.99)
    total, count = schedule.joined("past size", past).T
    size = (total + losses[:, 0]) / (count + 1) * np.sqrt(schedule.peers()) * overlap
    logs = -SHARPNESS * losses / np.where(size > 0, size, np.nan)[:, None]
    prior = np.ones(losses.shape[1])
    return hedge(pooled, "choice", logs, prior, FORGETTING / schedule.peers())[schedule.new]


def medians(values: Array) -> Callable[[Array], Array]:
    """The weighted median over the members of (rows, members, levels), given their weights.

    It is interpolated between the middles of the members' shares, so that it moves smoothly with
    the weights, and is the plain median if they are equal.
    """
    order = values.swapaxes(1, 2).argsort(axis=2)
    ordered = np.take_along_axis(values.swapaxes(1, 2), order, axis=2)
    there = ~np.isnan(ordered)
    last = np.maximum(there.sum(axis=2, keepdims=True) - 1, 0)

    def median(weights: Array) -> Array:
        mass = np.where(there, np.take_along_axis(weights[:, None], order, axis=2), 0)
        middles = mass.cumsum(axis=2) - (mass + mass.sum(axis=2, keepdims=True)) / 2
        passed = (middles <= 0).sum(axis=2, keepdims=True)
        ends = np.clip(np.concatenate([passed - 1, passed], axis=2), 0, last)
        (start, end), (low, high) = (
            np.moveaxis(np.take_along_axis(each, ends, axis=2), 2, 0) for each in (middles, ordered)
        )
        along = np.divide(-start, end - start, out=0 * start, where=end > start)
        return np.asarray(low + along * (high - low))

    return median
