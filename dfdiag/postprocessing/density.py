"""The learner of densities: the law of each quantile residual z, from the earlier ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.distributions.warp import (
    LOG_ROOT_2PI,
    POINT,
    Warp,
    knot_shares,
    law_ratios,
    log_mean,
    log_normal_mass,
    mass_below,
)
from dfdiag.postprocessing.hedge import hedge
from dfdiag.postprocessing.schedule import Schedule

CLIP = 4.0
# Until so many outcomes are known, forecasts stay as they are.
WARM_UP = 10
# The fixed weight of a law whose tails span the whole reach, which softens an outlier's blow.
SAFETY = 3e-5
SAFETY_DEVIATIONS = 7.0
# The shapes' decays and their prior rows.
SHAPES = ((1.0, 200.0), (0.997, 100.0))
# The skew and the tails move with the location and the scale, so they need a looser prior.
SHAPE_PRIOR = 0.15
_AREAS = knot_shares(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)))[0]


class Law(NamedTuple):
    """How fast a law forgets, how many rows its prior is worth, and the terms that it takes."""

    decay: float
    prior: float
    terms: tuple[str, ...]


# Every term costs a law some noise, and a quick law more, so few laws take them all.
LAWS = (
    Law(1.0, 20.0, ()),
    Law(1.0, 30.0, ("errors",)),
    Law(1.0, 30.0, ("wave",)),
    Law(1.0, 10.0, ("seasonal means",)),
    Law(1.0, 30.0, ("seasons", "exog")),
    Law(0.999, 30.0, ("errors", "lag", "spread", "seasons", "exog")),
    Law(0.997, 10.0, ("errors", "spread")),
    Law(0.99, 5.0, ("errors", "lag", "spread", "seasons", "exog")),
    Law(0.96, 3.0, ("errors", "spread")),
)
# Among the columns of `recent_errors`, those of the location and those of the log scale.
ERROR_TERMS = ([0, 2, 3], [1, 2, 4, 5, 6])


@dataclass(frozen=True, eq=False)
class Setting:
    """What is known of the new rows besides their forecasts.

    Attributes
    ----------
    seasons, exog : ndarray, (rows, columns)
        The seasons start with the main cycle's first harmonic.
    lag : int
        The rows in a season, or 0.
    overlap : int
        How many forecasts of a series are under way at once.
    panel : bool
        Whether the series also learn together.
    """

    seasons: Array
    exog: Array
    lag: int = 0
    overlap: int = 1
    panel: bool = False


class Learnt(NamedTuple):
    """The new rows' laws, their gain in log score, and the ends of their new PITs' cells.

    `slopes`, (rows, laws, 2, terms), move the laws with the terms that they are conditional on;
    `warp` is for terms of zero.
    """

    warp: Warp
    slopes: Array
    gain: Array
    pits: Array


def learn_density(
    schedule: Schedule,
    setting: Setting,
    cells: Array,
    spread: Array,
    reach: Array,
    given: Array | None = None,
) -> Learnt:
    """Learn from the new rows' `cells` of z, (rows, 2), which are points if their ends are equal.

    `spread` is each forecast's own, in any units. `given`, (rows, 2, terms), holds terms of the
    location and the log scale that come with the outcome, as other series' errors do.
    """
    new = schedule.new
    given = np.zeros((len(cells), 2, 0)) if given is None else given
    cells, reach = schedule.joined("cells", cells), schedule.joined("reach", reach)
    terms, given = _terms(schedule, setting, cells, spread), schedule.joined("given", given)
    owners = [schedule, schedule.pooled()][: 1 + setting.panel]
    issued = np.stack(
        [
            _follow(
                each.part(f"law {number}"),
                law._replace(prior=law.prior * setting.overlap),
                cells,
                terms,
                given,
            )
            for each in owners
            for number, law in enumerate(LAWS)
            if not law.terms or any(terms[name][0].shape[1] for name in law.terms)
        ],
        axis=1,
    )
    safety = np.zeros((len(cells), 1, *issued.shape[2:]))
    safety[:, 0, 1, 1] = np.log(np.arcsinh(SAFETY_DEVIATIONS) / np.arcsinh(reach))
    issued = np.concatenate([schedule.joined("laws", issued[new]), safety], axis=1)
    laws, slopes = issued[..., :2].swapaxes(2, 3).reshape(len(cells), -1, 4), issued[..., 2:]
    change = np.zeros(laws.shape)
    change[..., :2] = np.einsum("tebj,tbj->teb", slopes, given)

    low, high = np.nan_to_num(cells[:, :1]), np.nan_to_num(cells[:, 1:])
    logs, start, end = law_ratios(laws + change, reach, low, high)
    logs[np.isnan(cells[:, 0])] = 0.0
    count, tempering = laws.shape[1] - 1, 1 / setting.overlap
    tempered = tempering * np.logaddexp(logs[:, 0, :-1], logs[:, 0, -1:] + np.log(SAFETY))
    weights = hedge(schedule, "laws' weights", tempered, np.ones(count))
    weights = np.column_stack([weights * (1 - SAFETY), np.full(len(cells), SAFETY)])
    plain = log_mean(logs[:, 0], weights)
    # Each law's share of the credit for the outcome, and so the PIT's share near each knot.
    credit = weights * np.exp(logs[:, 0] - np.maximum(plain, -1e300)[:, None])
    first = start[:, 0]
    near = knot_shares(first, first if end is start else end[:, 0], credit)
    heights = _heights(schedule, owners, near, tempering)
    with np.errstate(divide="ignore"):
        corrected = np.where(np.isnan(cells[:, 0]), 0, plain + np.log((heights * near).sum(axis=1)))

    kept = share_kept(schedule, corrected, tempering)
    gain = log_mean(np.column_stack([0 * kept, corrected]), np.column_stack([kept, 1 - kept]))
    gain = np.where(schedule.known, np.where(kept == 1, 0.0, gain), np.nan)
    warp = Warp(kept, weights, laws, heights, reach)
    ends = [(low, start)] if end is start else [(low, start), (high, end)]
    pits = [
        kept * ndtr(z[:, 0]) + (1 - kept) * (mass_below(heights, u[:, 0]) * weights).sum(axis=1)
        for z, u in ends
    ]
    return Learnt(warp[new], slopes[new], gain[new], np.column_stack([pits[0], pits[-1]])[new])


def share_kept(schedule: Schedule, gains: Array, tempering: float = 1.0) -> Array:
    """The weight of the original forecast against one that has these `gains` in log score."""
    seen = schedule.pooled().sums("seen", np.ones((len(gains), 1)))[:, 0]
    ready = schedule.joined("ready", seen >= WARM_UP)
    logs = np.column_stack([np.zeros(len(gains)), tempering * gains])
    weights = hedge(schedule, "kept", np.where(ready[:, None], logs, np.nan), [0.5, 0.5])
    return np.where(ready, weights[:, 0], 1.0)


def expected_errors(cells: Array) -> Array:
    """The standard normal's mean of z in each cell, and of its size less the usual; clipped."""
    z = cells.mean(axis=1)
    size, wide = np.abs(z), cells[:, 1] - cells[:, 0] > 1e3 * POINT
    low, high = cells[wide].T
    mass = log_normal_mass(low, high) + LOG_ROOT_2PI
    first, peak, last = (np.exp(-x * x / 2 - mass) for x in (low, np.clip(0, low, high), high))
    z[wide], size[wide] = first - last, 2 * peak - first - last
    return np.column_stack([z.clip(-CLIP, CLIP), np.minimum(size, CLIP) - np.sqrt(2 / np.pi)])


def covered(pits: Array, coverage: float) -> Array:
    """The share of each cell of PITs that lies in the central interval."""
    start, end = pits.T
    tail = (1 - coverage) / 2
    inside = np.clip(end, tail, 1 - tail) - np.clip(start, tail, 1 - tail)
    point = 1.0 * (np.abs(start - 0.5) <= coverage / 2) + 0 * start
    return np.divide(inside, end - start, out=point, where=end - start > 1e-12)


def _terms(
    schedule: Schedule, setting: Setting, cells: Array, spread: Array
) -> dict[str, tuple[Array, Array]]:
    """The regressors of the location and of the log scale, as they were when each was issued."""
    from dfdiag.postprocessing.kernels import DECAYS, recent_errors

    recent = np.empty((len(cells), len(DECAYS) + 1))
    state = schedule.state("errors", np.zeros(len(DECAYS) + 2))
    cycle = schedule.state("cycle", np.zeros(max(setting.lag, 1)))
    recent_errors(schedule.steps, schedule.owners, expected_errors(cells), state, cycle, recent)
    recent = schedule.joined("recent", recent[schedule.new])
    outside = {
        "spread": _centred(schedule.part("spread"), np.log(spread)[:, None], 0.998),
        "exog": _standardised(schedule.part("exog"), setting.exog),
        "seasons": setting.seasons,
    }
    both = {name: schedule.joined(name, x.clip(-CLIP, CLIP)) for name, x in outside.items()}
    return {
        "errors": (recent[:, ERROR_TERMS[0]], recent[:, ERROR_TERMS[1]]),
        "lag": (recent[:, len(DECAYS) : len(DECAYS) + bool(setting.lag)], recent[:, :0]),
        "wave": (both["seasons"][:, :2],) * 2,
        "seasonal means": (both["seasons"], recent[:, :0]),
        **{name: (values, values) for name, values in both.items()},
    }


def running_mean(schedule: Schedule, name: str, values: Array, decay: float) -> Array:
    """The faded mean of each series' `values` so far, which come with its forecasts."""
    sums = schedule.running_sums(name, np.hstack([values, 0 * values + 1]), decay)
    total, count = np.hsplit(sums, 2)
    return total / np.maximum(count, 1e-300)


def _centred(schedule: Schedule, values: Array, decay: float) -> Array:
    """Less their mean so far; zero where missing, or where only rounding tells them apart."""
    gaps = np.nan_to_num(values - running_mean(schedule, "mean", values, decay))
    return np.where(np.abs(gaps) > 1e-11 * np.abs(values), gaps, 0.0)


def _standardised(schedule: Schedule, values: Array) -> Array:
    if not values.shape[1]:
        return values
    gaps = _centred(schedule, values, 1.0)
    return gaps / np.sqrt(np.maximum(running_mean(schedule, "square", gaps**2, 1.0), 1e-300))


def _follow(
    schedule: Schedule, law: Law, cells: Array, terms: dict[str, tuple[Array, Array]], given: Array
) -> Array:
    """One law as it was issued: (rows, 2 blocks, its level, its shape and the slopes)."""
    from dfdiag.postprocessing.kernels import scored_law

    ones = np.ones((len(cells), 1))
    blocks = [
        np.hstack([0 * ones, ones, *(terms[name][b] for name in law.terms), given[:, b]])
        for b in (0, 1)
    ]
    counts = np.array([block.shape[1] for block in blocks])
    size = int(counts.max())
    design = np.zeros((len(cells), 2, size))
    for b, block in enumerate(blocks):
        design[:, b, : counts[b]] = block
    prior = np.full((2, size), law.prior)
    prior[:, 0] *= SHAPE_PRIOR
    initial = np.zeros((2, size + 2, size))
    initial[:, range(size), range(size)] = prior
    issued, work = np.empty((len(cells), 2, 2 + given.shape[2])), np.empty((size + 2, size + 4))
    decays, state = schedule.decays(law.decay, np.nan), schedule.state("state", initial)
    steps, owners = schedule.steps, schedule.owners
    scored_law(steps, owners, decays, cells, design, counts, prior, state, work, issued)
    issued[schedule.new, 1, 0] = issued[schedule.new, 1, 0].clip(-7, 7)
    return issued


def _heights(schedule: Schedule, owners: list[Schedule], near: Array, tempering: float) -> Array:
    """The PIT's density at the knots: faded counts shrunk to the uniform, hedged with it."""
    shapes = [np.ones(near[schedule.new].shape)]
    for each in owners:
        for number, (decay, rows) in enumerate(SHAPES):
            counts = each.sums(f"shape {number}", near, decay)
            shapes.append((counts / _AREAS + rows) / (counts.sum(axis=1, keepdims=True) + rows))
    issued = schedule.joined("shapes", np.stack(shapes, axis=1))
    with np.errstate(divide="ignore"):
        logs = tempering * np.log(np.einsum("tsk,tk->ts", issued, near))
    weights = hedge(schedule, "shapes' weights", logs, [len(shapes) - 1, *[1] * (len(shapes) - 1)])
    return np.einsum("ts,tsk->tk", weights, issued)
