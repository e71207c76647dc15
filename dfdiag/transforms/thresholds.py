"""VaR and multidimensional VaR: the values at which a scan's PIT equals a tail probability."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution, Ensemble
from dfdiag.distributions.ensemble import rank_z
from dfdiag.exceptions import DataWarning, ModelError, NoClosedForm, NotApplicable, warn
from dfdiag.inputs.portfolios import Weights, read_signs
from dfdiag.transforms.q_scores import in_coordinates, q_frame
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.scans import residual_vector

_TOLERANCE = 1e-7
_MAX_STEPS = 100


class Threshold(NamedTuple):
    """For each row a scan of the outcome, its forecast quantile, and whether it fell below.

    Where outcomes can tie, no value has exactly the tail probability below it; `hits` then
    come from randomised PITs. `draws` is 0 for a closed form.
    """

    outcomes: Array
    values: Array
    hits: Array
    pits: Array
    draws: int


def _with_fallback(sample: Sample, compute: Callable[[Distribution], Any]) -> Any:
    """``compute(forecasts)`` in closed form, or else from many draws."""
    try:
        return compute(sample.predictive)
    except NoClosedForm:
        return compute(sample.ensemble)


def tail_quantity(sample: Sample, method: str, alpha: float, weights: Array) -> tuple[Array, int]:
    """The forecasts' "quantile" or "tail_mean" of ``w'y``, and the number of draws behind it."""
    if not _is_ensemble(sample):
        try:
            return getattr(sample.predictive, method)(alpha, weights), 0
        except NoClosedForm:
            if not _can_be_sampled(sample):
                raise
    ensemble = _deep_ensemble(sample, alpha)
    return getattr(ensemble, method)(alpha, weights), ensemble.draws.shape[1]


def _can_be_sampled(sample: Sample) -> bool:
    try:
        sample.members(1)
    except NotApplicable:
        return False
    return True


def _is_ensemble(sample: Sample) -> bool:
    """An ensemble answers with all its members, however few are asked for."""
    return _can_be_sampled(sample) and sample.members(1).draws.shape[1] > 1


def _portfolio_z(sample: Sample, weights: Array) -> Array:
    def scan(forecasts: Distribution) -> Array:
        ties = sample.uniforms[:, 0] if forecasts.discrete else None
        return forecasts.linear_scan(sample.outcomes, weights, ties)

    if _can_be_sampled(sample):
        return _with_fallback(sample, scan)
    # Quantile forecasts have a VaR only for one series at a time.
    return np.einsum("ti,ti->t", np.sign(weights), sample.z("marginal"))


def portfolio_threshold(sample: Sample, alpha: float, weights: Array) -> Threshold:
    """The lower tail of ``w'y``."""
    try:
        values, draws = tail_quantity(sample, "quantile", alpha, weights)
    except NoClosedForm as reason:
        raise NotApplicable(
            f"These forecasts give no such VaR: {reason}. Choose a level that they have, and "
            "weights= for one series."
        ) from None
    pits = ndtr(_portfolio_z(sample, weights))
    outcomes = np.einsum("ti,ti->t", weights, sample.outcomes)
    hits = pits < alpha if sample.predictive.discrete else outcomes < values
    return Threshold(outcomes, values, hits, pits, draws)


def orthant_threshold(sample: Sample, alpha: float, coordinates: Data, signs: Weights) -> Threshold:
    """The lower tail of the largest coordinate, whose PIT is the Q-score."""
    sample = in_coordinates(sample, coordinates)
    principal = isinstance(coordinates, str) and coordinates == "principal"
    z = residual_vector(sample, "exact") if principal and sample.nseries > 1 else None
    if z is not None:
        outcomes = (z * read_signs(signs, sample.columns, sample.nseries)).max(axis=1)
        values = np.full(sample.nobs, ndtri(alpha ** (1 / sample.nseries)))
        return Threshold(outcomes, values, outcomes < values, ndtr(outcomes) ** sample.nseries, 0)

    centre, axes = _with_fallback(sample, lambda each: q_frame(sample, each, coordinates, signs))
    outcomes = _largest(sample.outcomes[:, None], centre, axes)[:, 0]
    if not sample.predictive.discrete:
        with suppress(NoClosedForm):
            pits = ndtr(sample.predictive.orthant_scan(sample.outcomes, centre, axes))
            values = _orthant_quantile(sample.predictive, alpha, centre, axes)
            return Threshold(outcomes, values, outcomes < values, pits, 0)
    members = _largest(_deep_ensemble(sample, alpha).draws, centre, axes)
    values = np.quantile(members, alpha, axis=1, method="weibull")
    pits = ndtr(rank_z(members.round(12), outcomes.round(12), sample.uniforms[:, 0]))
    hits = pits < alpha if sample.predictive.discrete else outcomes < values
    return Threshold(outcomes, values, hits, pits, members.shape[1])


def _deep_ensemble(sample: Sample, alpha: float) -> Ensemble:
    size = sample.ensemble.draws.shape[1]
    if alpha * (size + 1) < 1:
        warn(
            f"These forecasts are known through {size} draws a row, which do not reach the "
            f"{100 * alpha:g}% tail, so the risk is understated. Use a larger alpha.",
            DataWarning,
        )
    return sample.ensemble


def _largest(points: Array, centre: Array, axes: Array) -> Array:
    """The largest coordinate of each of (rows, points, series)."""
    errors = points - centre[:, None]
    return (errors * axes[:, None] if axes.ndim == 2 else errors @ axes.swapaxes(1, 2)).max(axis=2)


def _orthant_quantile(forecasts: Distribution, alpha: float, centre: Array, axes: Array) -> Array:
    """Solve ``P(every coordinate <= v) = alpha`` on all rows at once, by the Illinois method."""
    nseries = centre.shape[1]
    diagonal = axes.ndim == 2
    direction = 1 / axes if diagonal else np.linalg.solve(axes, np.ones((*centre.shape, 1)))[..., 0]

    def largest_quantile(level: float) -> Array:
        units = enumerate(np.eye(nseries))
        rows = (axes * unit if diagonal else axes[:, j] for j, unit in units)
        return np.max([forecasts.quantile(level, w) - (w * centre).sum(axis=1) for w in rows], 0)

    def excess(values: Array) -> Array:
        corner = centre + values[:, None] * direction
        return forecasts.orthant_scan(corner, centre, axes) - ndtri(alpha)

    # The Frechet bounds on the orthant's probability bracket the root.
    kept, latest = largest_quantile(alpha), largest_quantile(1 - (1 - alpha) / nseries)
    width = latest - kept
    kept_excess, latest_excess = excess(kept), excess(latest)
    for _ in range(_MAX_STEPS):
        open_rows = (abs(latest_excess) > _TOLERANCE) & (abs(latest - kept) > _TOLERANCE * width)
        open_rows &= (latest_excess != kept_excess) & (nseries > 1)
        if not open_rows.any():
            return latest
        share = latest_excess / np.where(open_rows, latest_excess - kept_excess, np.inf)
        trial = latest + share * (kept - latest)
        trial_excess = excess(trial)
        crossed = trial_excess * latest_excess < 0
        kept = np.where(crossed, latest, kept)
        kept_excess = np.where(crossed, latest_excess, kept_excess / 2)
        latest, latest_excess = trial, trial_excess
    raise ModelError("The orthant probabilities do not rise steadily, so MVaR cannot be found.")
