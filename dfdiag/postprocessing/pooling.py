"""Each kind of forecast on its way into a pool, with the columns of its trace.

The trace has ``weight k`` for member k, and under ``k: ...`` the usual columns that the pool would
have if that member were the old forecast.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution, Ensemble, Quantiles
from dfdiag.distributions.pool import Pool, median_pool
from dfdiag.distributions.recalibrated import residual_cells
from dfdiag.exceptions import NoClosedForm, OptionError
from dfdiag.postprocessing import weighting
from dfdiag.postprocessing.density import covered
from dfdiag.postprocessing.kinds import COVERAGES, Columns, quantile_columns
from dfdiag.postprocessing.schedule import Schedule
from dfdiag.postprocessing.weighting import medians, shares
from dfdiag.scores.ranked_probability import crps_ensemble

# A weighted mean takes a member no further from the median than so many median deviations.
TRIM = 5.0


class Member(NamedTuple):
    """The forecasts that a member made, and their rows in the pool, which rise."""

    forecasts: Distribution
    rows: Array

    def filled(self, nobs: int) -> Distribution:
        """On all the pool's rows, with its latest forecast standing in where it has none."""
        if len(self.rows) == nobs:
            return self.forecasts
        return self.forecasts[np.maximum(self.rows.searchsorted(range(nobs), "right") - 1, 0)]

    def spread(self, values: Array, nobs: int) -> Array:
        """Its `values` on all the pool's rows, NaN where it has no forecast."""
        found = np.full((nobs, *values.shape[1:]), np.nan)
        found[self.rows] = values
        return found


@dataclass(frozen=True, eq=False)
class Field:
    """The new rows of a schedule: outcomes `y`, (rows, series), and the members by their number.

    There are `count` members, with those that have no forecast here.
    """

    schedule: Schedule
    y: Array
    members: dict[int, Member]
    count: int
    method: str
    overlap: int
    panel: bool

    @property
    def present(self) -> Array:
        """(rows, members)."""
        found = np.zeros((len(self.y), self.count), dtype=bool)
        for number, member in self.members.items():
            found[member.rows, number] = True
        return found

    def gathered(self, values: Sequence[Array]) -> Array:
        """Each member's `values` on its own rows, as (rows, members, ...)."""
        found = np.full((len(self.y), self.count, *values[0].shape[1:]), np.nan)
        for (number, member), own in zip(self.members.items(), values, strict=True):
            found[member.rows, number] = own
        return found

    def columns(self, weights: Array, against: Sequence[Columns]) -> Columns:
        """The trace, from the pool's columns `against` each member on that member's rows."""
        found = {f"weight {number}": own for number, own in enumerate(weights.T)}
        for (number, member), own in zip(self.members.items(), against, strict=True):
            kept = (name for name in own if name.split()[0] in ("gain", "before", "old", "new"))
            found |= {f"{number}: {name}": member.spread(own[name], len(self.y)) for name in kept}
        return found


def pool_densities(field: Field) -> tuple[Distribution, Columns]:
    """A linear pool, or the median of the distribution functions."""
    y, present, members = field.y, field.present, field.members.values()
    own = [_density_scores(each.forecasts, y[each.rows]) for each in members]
    weights = shares(1.0 * present)
    if field.method == "adaptive":
        logs, masses = (field.gathered([each[name] for each in own]) for name in ("log", "masses"))
        # Beside a probability, a density counts for nothing.
        most = np.where(logs > -np.inf, masses, 0).max(axis=1, keepdims=True)
        logs = np.where(masses < most, -np.inf, logs)
        weights = weighting.by_density(field.schedule, logs, present, field.overlap, field.panel)
    parts, used = [each.filled(len(y)) for each in members], [*field.members]
    new: Distribution
    if parts[0].binned:
        median = field.method == "median"
        new = parts[0].pooled_cells(parts, weights[:, used], median)
    elif field.method != "median":
        new = Pool(parts, weights[:, used])
    elif y.shape[1] == 1:
        new = median_pool(parts, present[:, used])
    else:
        raise OptionError('Joint densities have no median. Use kind="marginal", or another method.')
    pooled, against = _density_scores(new, y), []
    for member, scores in zip(members, own, strict=True):
        after = {name: values[member.rows] for name, values in pooled.items()}
        differ = after["log"] != scores["log"]
        gain = np.subtract(after["log"], scores["log"], out=np.zeros(len(differ)), where=differ)
        ages = {"old": scores, "new": after}.items()
        coverages = () if new.binned else COVERAGES
        inside = {f"{age} {c}": each[f"{c}"] for age, each in ages for c in coverages}
        against.append({"gain": gain, **inside})
    return new, field.columns(weights, against)


def _density_scores(forecasts: Distribution, y: Array) -> Columns:
    """The log density, the series in which it is a probability, and the intervals' coverage."""
    found = {name: np.full(len(y), np.nan) for name in ("log", "masses", *map(str, COVERAGES))}
    rows = np.flatnonzero(~(np.isnan(y) | forecasts.absent()).any(axis=1))
    if not len(rows):
        return found
    found["log"][rows] = -np.inf
    rows = rows[~forecasts[rows].impossible(y[rows]).any(axis=1)]
    if len(rows):
        forecasts, y = forecasts[rows], y[rows]
        found["log"][rows] = forecasts.logpdf(y)
        found["masses"][rows] = forecasts.point_masses(y).sum(axis=1)
        with suppress(NoClosedForm):
            pits = ndtr(residual_cells(forecasts, y, False).reshape(-1, 2))
            for coverage in COVERAGES:
                found[f"{coverage}"][rows] = covered(pits, coverage).reshape(y.shape).mean(axis=1)
    return found


def pool_quantiles(field: Field, levels: Array) -> tuple[Distribution, Columns]:
    """Level by level, over the members that give the level."""
    y, present, members = field.y[:, 0], field.present, field.members.values()
    values = field.gathered([quantiles_at(each.forecasts, levels) for each in members])
    median, weights = medians(values), shares(1.0 * present)
    plain = _rising(median(1.0 * present))
    found = _mean(values, weights) if field.method == "equal" else plain
    if field.method == "adaptive":
        own, usual = (_pinball(y, q, levels) for q in (values, found[:, None] + 0 * values))
        quick, slow = weighting.by_skill(field.schedule, own, usual, present)
        rivals = [found, median(quick), *(_trimmed(values, median(w), w) for w in (quick, slow))]
        tries = np.stack([*map(_rising, rivals)], axis=1)
        choice = weighting.by_loss(field.schedule, _pinball(y, tries, levels), field.overlap)
        found = tries[:, 0] + np.einsum("te,tel->tl", choice, tries - tries[:, :1])
        weights = np.einsum("te,etk->tk", choice, [weights, quick, quick, slow])
        fractions = field.schedule.joined("fractions", (y % 1 > 0)[:, None] * 1.0)
        whole = field.schedule.sums("fractions so far", fractions)[:, 0] == 0
        whole &= ~(values % 1 > 0).any(axis=(1, 2))
        found = np.where(whole[:, None], found.round(), found)
    found = _rising(found)
    losses = _pinball(y, np.stack([plain, found], axis=1), levels)
    against = [
        quantile_columns(y[each.rows], values[each.rows, number], found[each.rows], levels)
        for number, each in field.members.items()
    ]
    columns = field.columns(weights, against) | {
        "median's loss": losses[:, 0],
        "loss": losses[:, 1],
    }
    return Quantiles.unchecked(found[:, :, None], levels), columns


def quantiles_at(forecasts: Distribution, levels: Array) -> Array:
    """One series' quantiles, (rows, levels), with NaN at the levels that it does not give."""
    given = forecasts.given_levels()
    has = np.full(len(levels), True) if given is None else np.isin(levels.round(9), given.round(9))
    found = np.full((len(forecasts), len(levels)), np.nan)
    found[:, has] = forecasts.marginal_quantiles(levels[has])[:, :, 0]
    return found


def _mean(values: Array, weights: Array) -> Array:
    """Kept within the members' range, which rounding could leave."""
    mass = shares(~np.isnan(values.swapaxes(1, 2)) * weights[:, None])
    mean = np.einsum("tlk,tkl->tl", mass, np.nan_to_num(values))
    return np.asarray(mean.clip(np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)))


def _trimmed(values: Array, centre: Array, weights: Array) -> Array:
    gaps = values - centre[:, None]
    reach = TRIM * medians(np.abs(gaps))(weights)[:, None]
    return centre + _mean(gaps.clip(-reach, reach), weights)


def _rising(quantiles: Array) -> Array:
    """Sorted, with the gaps left in their places."""
    found, ordered = quantiles.copy(), np.sort(quantiles, axis=1)
    found[~np.isnan(quantiles)] = ordered[~np.isnan(ordered)]
    return found


def _pinball(y: Array, quantiles: Array, levels: Array) -> Array:
    """The mean loss of (rows, any, levels) over the levels that are given."""
    gaps = y[:, None, None] - quantiles
    count = (~np.isnan(gaps)).sum(axis=2)
    return np.nansum(gaps * (levels - (gaps < 0)), axis=2) / np.where(count > 0, count, np.nan)


def pool_ensembles(field: Field) -> tuple[Distribution, Columns]:
    """All the members' draws, with weights; or as many as the most, at the median's quantiles."""
    y, present, members = field.y[:, 0], field.present, field.members.values()
    weights, nobs = shares(1.0 * present), len(y)
    draws = [each.spread(_draws(each.forecasts), nobs) for each in members]
    masses = [np.nan_to_num(each.spread(_masses(each.forecasts), nobs)) for each in members]
    everything = np.hstack(draws)

    def pooled(weights: Array) -> Array:
        parts = zip(np.nan_to_num(weights.T[[*field.members]]), masses, strict=True)
        return np.hstack([share[:, None] * own for share, own in parts])

    own = [_crps(y[each.rows], _draws(each.forecasts), _masses(each.forecasts)) for each in members]
    if field.method == "adaptive":
        usual = _crps(y, everything, pooled(weights))
        losses = field.gathered(own)
        rivals = weighting.by_skill(field.schedule, losses, usual[:, None] + 0 * losses, present)
        tried = np.column_stack([usual, *(_crps(y, everything, pooled(each)) for each in rivals)])
        choice = weighting.by_loss(field.schedule, tried, field.overlap)
        weights = np.einsum("te,etk->tk", choice, [weights, *rivals])
    new = Ensemble.unchecked(everything[:, :, None], pooled(weights))
    if field.method == "median":

        def middle(levels: Array) -> Array:
            values = field.gathered([quantiles_at(each.forecasts, levels) for each in members])
            return medians(values)(1.0 * present)[:, :, None]

        largest = max(members, key=lambda each: _draws(each.forecasts).shape[1])
        new = Ensemble.unchecked(_draws(largest.filled(nobs).with_quantiles(middle))[:, :, None])
    levels = np.sort([(1 + side * c) / 2 for c in COVERAGES for side in (-1, 1)])
    after, ends, against = _crps(y, _draws(new), _masses(new)), quantiles_at(new, levels), []
    for (forecasts, rows), before in zip(members, own, strict=True):
        columns = quantile_columns(y[rows], quantiles_at(forecasts, levels), ends[rows], levels)
        against.append(columns | {"gain": before - after[rows], "before": before})
    return new, field.columns(weights, against)


def _draws(forecasts: Distribution) -> Array:
    return np.asarray(forecasts.given_members())[:, :, 0]


def _masses(forecasts: Distribution) -> Array:
    given = forecasts.member_weights()
    return shares(np.ones(_draws(forecasts).shape)) if given is None else given


def _crps(y: Array, draws: Array, masses: Array) -> Array:
    found, rows = np.full(len(y), np.nan), ~np.isnan(y) & masses.any(axis=1)
    if rows.any():
        found[rows] = crps_ensemble(y[rows], draws[rows], weights=masses[rows], fair=False)
    return found
