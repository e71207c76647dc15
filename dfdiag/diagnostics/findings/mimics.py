"""Whether a break, a season or the zeros are the fault, or only mimic a more general one.

Slow dynamics look like a break and a break like slow dynamics; a smooth season looks like either;
overdispersion gives too many zeros. Each contest here asks which account fits better. It returns
the special fault's strength in standard errors and, if that fault wins, the residuals without it.
Residuals are (series, rows). Right forecasts of h steps overlap, so there the dynamics begin at
lag h.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri

from dfdiag.arrays import Array
from dfdiag.diagnostics.families import rows
from dfdiag.diagnostics.families.residuals import residuals_of
from dfdiag.diagnostics.findings.evidence import Detection
from dfdiag.diagnostics.findings.steps import find_step
from dfdiag.stats import breaks, moments
from dfdiag.stats.seasonal_effects import lag_t

Contest = tuple[float, Array | None]
LAGS = 5
# What a step must explain beyond the dynamics, in chi-square units: for having chosen its date,
# and for each standard error of persistence, beyond a half, that is left on its two sides.
FOR_THE_DATE, FOR_PERSISTENCE = 4.0, 6.0
# The p-values of a search allow for it. This puts them on the scale of the other strengths.
SEARCH_CREDIT = 0.3
_NEIGHBOURS = 10


def break_or_dynamics(detection: Detection, z: Array) -> Contest:
    """A step against the score's own last values and recent average."""
    aspect = detection.test.label.removeprefix("break in ")
    step = find_step(detection.subject.sample, aspect, detection.subject.position)
    horizon = detection.subject.sample.horizon
    won, t = _step_beats_dynamics(step.score, aspect, horizon)
    strength = _as_strength(breaks.step_pvalue(t))
    if not won:
        return strength, None
    if aspect == "correlation":
        return strength, z
    x = moments.standardised(z).clip(-breaks.BOUND, breaks.BOUND)
    scores = moments.standardised(x if aspect == "location" else x * x)
    own = breaks.largest_steps(scores)
    cleaned = z.copy()
    for j, score in enumerate(scores):
        large = abs(own[0][j]) > 3.5 * np.sqrt(horizon)
        apart = large and _step_beats_dynamics(score, aspect, horizon)[0]
        concerned = apart or detection.column in (j, None)
        start = own[1][j] if apart and j != detection.column else step.start
        cleaned[j] = _without_step(z[j], start, aspect) if concerned else z[j]
    return strength, cleaned


def season_or_dynamics(detection: Detection, z: Array) -> Contest:
    """The calendar against the lags that are shorter than the season."""
    cycle, aspect, sample = (
        detection.subject.setting,
        detection.test.aspect,
        detection.subject.sample,
    )
    score = residuals_of(sample).scores[2 * (aspect == "scale"), detection.subject.position]
    lags = min(1 if aspect == "scale" else LAGS, round(cycle.season.period) - sample.horizon)
    left, explained, count = own_past(score, lags, sample.horizon)

    def pvalue(values: Array) -> float:
        if aspect:
            return float(cycle.calendar.pvalue(values[None])[0])
        return float(rows.two_sided(lag_t(values[None], cycle.lag))[0])

    if pvalue(score) > max(chdtrc(count, explained), 1e-300):
        return _as_strength(6 * pvalue(left)), None
    return _as_strength(3 * pvalue(score)), _without_season(z, detection)


def zeros_or_shape(detection: Detection, z: Array) -> Contest:
    """A probability of zero's own against a wrong location and scale."""
    sample, column = detection.subject.sample, detection.subject.position
    count, probabilities, width = detection.subject.setting.of_series(sample, column)
    sizes = np.abs(sample.outcomes[:, column])
    if width:
        # A density that is too flat has too few values beside zero as well.
        beside = np.mean((sizes > width) & (sizes <= (_NEIGHBOURS + 1) * width)) / _NEIGHBOURS
        expected = np.full((1, sample.nobs), max(probabilities.mean(), beside))
        strength = moments.excess_count(count, expected)[0]
    else:
        strength = _own_probability(z[column], sizes == 0, probabilities, detection.effect.sign)
    return float(strength), z


CONTESTS: dict[str, Callable[[Detection, Array], Contest]] = {
    "seasonality": season_or_dynamics,
    "break": break_or_dynamics,
    "zeros": zeros_or_shape,
}


def _as_strength(pvalue: Array | float) -> float:
    return float(-ndtri(np.clip(pvalue, 1e-300, 1) / 2)) + SEARCH_CREDIT


def own_past(score: Array, lags: int, horizon: int) -> tuple[Array, float, int]:
    """What a score's own past leaves of it, the chi-square that it explains, and its terms."""
    known = np.pad(score, (horizon - 1, 0))[: len(score)]
    past = [np.pad(known, (lag, 0))[:-lag] for lag in range(1, min(lags, len(score) // 8) + 1)]
    design = np.column_stack([*past, moments.recent_average(known)])
    left = score - design @ np.linalg.lstsq(design, score, rcond=None)[0]
    return moments.standardised(left), float(score @ score - left @ left), design.shape[1]


def _step_beats_dynamics(score: Array, aspect: str, horizon: int) -> tuple[bool, Array]:
    """Whether it does, and the step's t; what the dynamics leave of that if it does not."""
    left, explained, count = own_past(score, LAGS if aspect == "location" else 1, horizon)
    (t, t_left), (start, _) = breaks.largest_steps(np.array([score, left]))
    level = np.concatenate([moments.standardised(side) for side in np.split(score, [start])])
    persistence = float(moments.persistence(level[::horizon], level[::horizon]))
    penalty = FOR_THE_DATE + FOR_PERSISTENCE * max(persistence - 0.5, 0)
    won = t * t - penalty > explained - count
    return bool(won), t if won else t_left


def _without_step(z: Array, start: int, aspect: str) -> Array:
    """Both sides at the level of the one that is nearer to right, or at the right one."""
    sides = z[:start], z[start:]
    by_scale = aspect == "scale"
    levels = np.array([np.log(max(s.std(), 1e-150)) if by_scale else s.mean() for s in sides])
    shifts = np.repeat(levels - np.median([0, *levels]), [len(side) for side in sides])
    return z.mean() + (z - z.mean()) * np.exp(-shifts) if by_scale else z - shifts


def _without_season(z: Array, detection: Detection) -> Array:
    cycle, centred = detection.subject.setting, z - z.mean(axis=1, keepdims=True)
    if not detection.test.aspect:
        slopes = lag_t(moments.standardised(z), cycle.lag) / np.sqrt(z.shape[1])
        return z - slopes[:, None] * np.pad(centred, ((0, 0), (cycle.lag, 0)))[:, : -cycle.lag]
    groups = cycle.calendar.indicators
    if detection.test.aspect == "location":
        # A bias of a few phases also moves the overall mean, which is then no fault of its own.
        means = z @ groups @ groups.T
        return z - means + _nearest_zero(z.mean(axis=1), np.median(means, axis=1))
    spread = np.sqrt(np.maximum(centred**2 @ groups @ groups.T, 1e-300))
    logs = np.log(np.maximum([z.std(axis=1), np.median(spread, axis=1)], 1e-150))
    return z / spread * np.exp(_nearest_zero(*logs))


def _nearest_zero(first: Array, second: Array) -> Array:
    """The value between each series' two that is nearest to zero, as a column."""
    return np.median([np.zeros_like(first), first, second], axis=0)[:, None]


def _own_probability(z: Array, zero: Array, probability: Array, sign: float) -> float:
    """The root of the likelihood ratio for inflating the zeros of a recalibrated normal z.

    The recalibration has a location, and a scale too if that explains more than the zeros do.
    """
    edges, positive = ndtri(np.clip(probability, 1e-300, 1 - 1e-12)), z[~zero]

    def loss(params: Array) -> float:
        mean, log_sd, log_odds = params
        low = (edges - mean) * np.exp(-log_sd)
        # More zeros come as a share of all rows, and fewer as a factor on their probability.
        extra = -np.expm1(-abs(log_odds))
        if sign > 0:
            at_zero = np.logaddexp(np.log(max(extra, 1e-300)), log_ndtr(low[zero]) - abs(log_odds))
            kept = -abs(log_odds) * len(positive)
        else:
            at_zero = log_ndtr(low[zero]) - abs(log_odds)
            above = np.maximum(ndtr(-low[~zero]), 1e-300)
            kept = np.log1p(extra * (1 - above) / above).sum()
        errors = (positive - mean) * np.exp(-log_sd)
        return float(errors @ errors / 2 + len(positive) * log_sd - at_zero.sum() - kept)

    def best(scale: bool, inflated: bool) -> float:
        bounds = [(-20, 20), (-3 * scale, 3 * scale), (1e-6 * inflated, 12 * inflated)]
        return float(optimize.minimize(loss, [0, 0, 0.05 * inflated], bounds=bounds).fun)

    shifted, scaled, inflated = best(False, False), best(True, False), best(False, True)
    gain = shifted - inflated if inflated < scaled else scaled - best(True, True)
    return float(np.sqrt(2 * max(gain, 0)))
