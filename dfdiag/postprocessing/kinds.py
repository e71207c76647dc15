"""Each kind of forecast on its way through a learner and back, with the columns of its trace."""

from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Mixture
from dfdiag.distributions.binned import SMALLEST_TAIL
from dfdiag.distributions.inversion import marginal_outcomes
from dfdiag.distributions.recalibrated import Recalibrated, earlier_terms, residual_cells
from dfdiag.distributions.scores import IMPOSSIBLE
from dfdiag.exceptions import NoClosedForm
from dfdiag.postprocessing.cells import learn_cells
from dfdiag.postprocessing.density import (
    Learnt,
    Setting,
    covered,
    expected_errors,
    learn_density,
    share_kept,
)
from dfdiag.postprocessing.quantile import learn_quantiles
from dfdiag.postprocessing.schedule import Schedule
from dfdiag.scores.ranked_probability import crps_ensemble

Columns: TypeAlias = dict[str, Array]

COVERAGES = (0.5, 0.9)
# A recalibration reaches this many deviations from the centre, and at least this residual.
_DEVIATIONS, _LEAST_REACH = 1000.0, 8.0
# Beyond this residual a tail probability underflows.
_UNDERFLOW = 36.0
_SCORES = ndtri(np.array([0.01, 0.1587, 0.5, 0.8413, 0.99]))


def levels_of(forecasts: Distribution) -> Array | None:
    """The levels that stand for quantiles or members; None for a density."""
    members = forecasts.given_members()
    if members is None:
        return None if forecasts.binned else forecasts.given_levels()
    return np.arange(1, members.shape[1] + 1) / (members.shape[1] + 1)


def by_margins(
    schedule: Schedule, setting: Setting, y: Array, forecasts: Distribution
) -> tuple[Distribution, Columns]:
    """Recalibrate each series alone. The schedule has the rows of `y`, one after another."""
    levels = levels_of(forecasts)
    if levels is not None:
        return _by_quantiles(schedule, setting, y, forecasts, levels)
    cells, spread, reach = (x.reshape(y.size, -1) for x in _read(forecasts, y, joint=False))
    learnt = learn_density(schedule, setting, cells, spread[:, 0], reach[:, 0])
    if forecasts.binned:
        warped = forecasts.reweighted(learnt.warp.log_ratio)
        return learn_cells(schedule.part("cells"), setting, y, forecasts, warped)
    columns = _density_columns(learnt, cells)
    warps = [learnt.warp[j :: y.shape[1]] for j in range(y.shape[1])]
    return Recalibrated(forecasts, warps), columns


def jointly(
    schedule: Schedule, setting: Setting, y: Array, forecasts: Distribution
) -> tuple[Distribution, Columns]:
    """Recalibrate a joint density. The schedule has a row for each row of `y`, which is complete.

    Each Rosenblatt residual moves with those before it. Under a copula whose transform is costly to
    invert the margins are recalibrated, and one hedge guards the joint score.
    """
    try:
        copula = forecasts.with_margins([forecasts.margin(j) for j in range(y.shape[1])])
    except NoClosedForm:
        copula = None
    cells, spread, reach = _read(forecasts, y, joint=copula is None)
    warps, slopes, parts = [], [], []
    for j in range(y.shape[1]):
        # A draw of counts has no one residual for the next series to move with.
        terms = earlier_terms(cells, j * (copula is None and not forecasts.discrete))
        own = np.ascontiguousarray(cells[:, j])
        learnt = learn_density(
            schedule.part(f"series {j}"), setting, own, spread[:, j], reach[:, j], terms
        )
        link = np.einsum("te,tek->t", learnt.warp.weights, learnt.slopes[:, :, 0])
        link *= 1 - learnt.warp.kept
        warps.append(learnt.warp)
        slopes.append(learnt.slopes)
        parts.append(_density_columns(learnt, own) | {"link": link})
    columns = {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}
    new: Distribution = Recalibrated(forecasts, warps, slopes)
    if copula is not None:
        margins = [Recalibrated(forecasts.margin(j), [warp]) for j, warp in enumerate(warps)]
        new, columns["gain"] = _hedged(schedule, y, forecasts, margins, columns["gain"])
    return new, {name: values.ravel() for name, values in columns.items()}


def quantile_columns(y: Array, old: Array, new: Array, levels: Array) -> Columns:
    """The trace of quantiles, (rows, levels), scored by twice their mean pinball loss."""
    present = ~np.isnan(old)
    count = np.where(present.any(axis=1), present.sum(axis=1), np.nan)

    def mean(values: Array) -> Array:
        return np.where(present, values, 0).sum(axis=1) / count

    before, after = (2 * mean((y[:, None] - q) * (levels - (y[:, None] < q))) for q in (old, new))
    scores = ndtri(levels) - mean(np.broadcast_to(ndtri(levels), old.shape))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = (
            mean((q - mean(q)[:, None]) * scores) / mean(scores**2) for q in (old, new)
        )
        first = np.where(first > 1e-9 * np.abs(mean(old)), first, np.nan)
        columns = {
            "gain": before - after,
            "before": before,
            "shift": (mean(new - old) / first).clip(-10, 10),
            "width": np.log((second / first).clip(0.1, 10)),
            "error": ((y - mean(old)) / first).clip(-4, 4),
        }
    for coverage in COVERAGES:
        low, high = (np.abs(levels - (1 + side * coverage) / 2).argmin() for side in (-1, 1))
        for age, q in {"old": old, "new": new}.items() if low < high else ():
            inside = (q[:, low] <= y) & (y <= q[:, high])
            columns[f"{age} {levels[high] - levels[low]:.4g}"] = inside + 0 * (
                q[:, low] + q[:, high]
            )
    return columns


def _by_quantiles(
    schedule: Schedule, setting: Setting, y: Array, forecasts: Distribution, levels: Array
) -> tuple[Distribution, Columns]:
    old = forecasts.marginal_quantiles(levels).swapaxes(1, 2).reshape(y.size, -1)
    values = learn_quantiles(schedule, setting, y.ravel(), old, levels)
    new = forecasts.with_quantiles(lambda _: values.reshape(*y.shape, -1).swapaxes(1, 2))
    columns = quantile_columns(y.ravel(), old, values, levels)
    if forecasts.given_members() is not None:
        before, after = (_crps(each, y, ~np.isnan(columns["gain"])) for each in (forecasts, new))
        columns |= {"gain": before - after, "before": before}
    return new, columns


def _crps(forecasts: Distribution, y: Array, scored: Array) -> Array:
    found = np.full(y.size, np.nan)
    if scored.any():
        own = forecasts.stacked(*np.divmod(np.flatnonzero(scored), y.shape[1]))
        members = np.asarray(own.given_members())[:, :, 0]
        found[scored] = crps_ensemble(y.ravel()[scored], members, weights=own.member_weights())
    return found


def _hedged(
    schedule: Schedule, y: Array, old: Distribution, margins: list[Recalibrated], gains: Array
) -> tuple[Distribution, Array]:
    """The pool of a joint forecast and that with new margins; the series share its gain."""
    new, known = old.with_margins(margins), schedule.known[schedule.new]
    ratios = np.zeros(len(y))
    if known.any():
        with np.errstate(invalid="ignore"):
            ratios[known] = new[np.flatnonzero(known)].logpdf(y[known])
            ratios[known] -= old[np.flatnonzero(known)].logpdf(y[known])
    kept = share_kept(schedule, schedule.joined("joint gain", np.nan_to_num(ratios)))[schedule.new]
    with np.errstate(divide="ignore"):
        total = np.logaddexp(np.log(kept), np.log1p(-kept) + ratios)
    pool = Mixture([old, new], np.column_stack([kept, 1 - kept]))
    return pool, gains + ((total - gains.sum(axis=1)) / y.shape[1])[:, None]


def _read(forecasts: Distribution, y: Array, joint: bool) -> tuple[Array, Array, Array]:
    """The outcomes' cells of z, and the forecasts' spreads and reaches; NaN where absent."""
    absent = forecasts.absent()
    cells, spread = np.full((*y.shape, 2), np.nan), np.full(y.shape, np.nan)
    reach = np.full(y.shape, _UNDERFLOW)
    rows = np.flatnonzero(~(absent.any(axis=1) if joint else absent.all(axis=1)))
    if not len(rows):
        return cells, spread, reach
    forecasts, unknown = forecasts[rows], (np.isnan(y) | absent)[rows]
    centre, spread[rows] = _centre_and_spread(forecasts)
    if not unknown.all():
        stand_in = np.nan_to_num(centre.round() if forecasts.discrete else centre)
        found = residual_cells(forecasts, np.where(unknown, stand_in, y[rows]), joint)
        cells[rows] = np.where(unknown[:, :, None], np.nan, found.clip(-IMPOSSIBLE, IMPOSSIBLE))
    if forecasts.binned:
        # The outer cells are open; and one that had no probability keeps none, and teaches nothing.
        cells = np.where(
            np.abs(cells) > -ndtri(2 * SMALLEST_TAIL), np.sign(cells) * IMPOSSIBLE, cells
        )
        cells[cells[..., 0] == cells[..., 1]] = np.nan
    with suppress(NoClosedForm), np.errstate(all="ignore"):
        if not forecasts.discrete:
            ends = (np.nan_to_num(centre + side * _DEVIATIONS * spread[rows]) for side in (-1, 1))
            far = np.abs([forecasts.marginal(end) for end in ends])
            reach[rows] = np.where(far < IMPOSSIBLE, far, _UNDERFLOW).min(axis=0)
    return cells, spread, np.maximum(reach, _LEAST_REACH)


def _centre_and_spread(forecasts: Distribution) -> tuple[Array, Array]:
    """The mean and the standard deviation, or their like from quantiles where there are none."""
    centre, spread = np.full((2, len(forecasts), forecasts.nseries), np.nan)
    with suppress(NoClosedForm), np.errstate(all="ignore"):
        centre[:], spread[:] = forecasts.means(), np.sqrt(forecasts.variances())
    lacking = ~np.isfinite(centre + spread) & ~forecasts.absent()
    if len(rows := np.flatnonzero(lacking.any(axis=1))):
        z = np.broadcast_to([[-1.0], [1.0]], (len(rows), 2, forecasts.nseries))
        with suppress(NoClosedForm):
            low, high = marginal_outcomes(forecasts[rows], z).swapaxes(0, 1)
            centre[rows] = np.where(lacking[rows], (low + high) / 2, centre[rows])
            spread[rows] = np.where(lacking[rows], (high - low) / 2, spread[rows])
    return centre, np.where((spread > 0) & (spread < np.inf), spread, np.nan)


def _density_columns(learnt: Learnt, cells: Array) -> Columns:
    warp, gain = learnt.warp, learnt.gain
    lowest, low, median, high, highest = warp.average_inverse(np.tile(_SCORES, (len(gain), 1))).T
    columns = {
        "gain": gain,
        "shift": median,
        "width": np.log((high - low) / np.ptp(_SCORES[1:-1])),
        "tails": np.log((highest - lowest) / (high - low) * _SCORES[3] / _SCORES[4]),
        "skew": (highest + lowest - 2 * median) / (highest - lowest),
        "link": np.zeros(len(gain)),
        "error": expected_errors(cells)[:, 0],
    }
    for coverage in COVERAGES:
        columns[f"old {coverage}"] = covered(ndtr(cells), coverage)
        columns[f"new {coverage}"] = covered(learnt.pits, coverage)
    return columns
