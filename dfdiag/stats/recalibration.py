"""The log score that a recalibration of quantile residuals would gain.

The recalibrated forecast of z is a sinh-arcsinh distribution (Jones and Pewsey 2009) whose
location and log scale are linear in what was known before. It nests N(0, 1).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import chdtrc

from dfdiag.arrays import Array
from dfdiag.stats.moments import recent_average, standardised

CLIP = 3.0
SIZE_DECAY, SIGN_DECAY = 0.9, 0.7
# With fewer rows only a constant location and scale are fitted.
ROWS_FOR_SHAPE = 30
ROWS_PER_EARLIER_COLUMN = 10
# How often right forecasts let a further term into the location, or into the scale.
GATE = 0.01
# The skew and the log of the tail weight; beyond these, ties make the likelihood unbounded.
_SHAPE_BOUNDS = [(-3.0, 3.0), (-1.5, 1.0)]
_LOG_SCALE_BOUND = 5.0


class Candidates(NamedTuple):
    """Further terms of the location and of the log scale: each a (rows, columns) group."""

    location: Sequence[Array] = ()
    scale: Sequence[Array] = ()


def recalibration_gain(
    z: Array, earlier: Array, in_sample: bool, candidates: Candidates
) -> tuple[Array, float]:
    """Each row's gain over N(0, 1), and how much of their sum is expected by chance.

    `earlier` is (rows, columns): the residuals of the same row that `z` is conditional on.
    `in_sample` says that the mean, the variance and the correlations were fitted to these rows,
    so that chance has nothing left to give there. Of the `candidates`, only those that are plainly
    needed are fitted, so that the others add no noise.
    """
    nobs = len(z)
    shaped = nobs >= ROWS_FOR_SHAPE
    earlier = _within_reach(earlier)
    location, scale = _regressors(z, earlier) if shaped else (np.ones((nobs, 1)),) * 2
    if shaped:
        location = _extended(location, candidates.location, z)
        errors = z - location @ np.linalg.lstsq(location, z, rcond=None)[0]
        scale = _extended(scale, candidates.scale, np.abs(errors))
    count = location.shape[1] + scale.shape[1] + 2 * shaped
    absorbed = in_sample * (2 + shaped * earlier.shape[1])
    # Half a parameter each, times a Bartlett factor found by simulation on 10 to 300 rows.
    chance = count / 2 * (1 + (count + 8 if shaped else 1) / nobs) - absorbed / 2
    return _fitted_logpdf(z, location, scale, shaped) + z * z / 2, chance


def _within_reach(earlier: Array) -> Array:
    """The earlier columns, or their sum if they are too many for the rows."""
    nobs, count = earlier.shape
    if count * ROWS_PER_EARLIER_COLUMN <= nobs or not count:
        return earlier
    return earlier.sum(axis=1, keepdims=True) / np.sqrt(count)


def _regressors(z: Array, earlier: Array) -> tuple[Array, Array]:
    """Those of the location and of the log scale."""
    clipped = np.clip(z, -CLIP, CLIP)
    size = np.abs(clipped)
    location = [np.append(0, clipped[:-1]), *earlier.T]
    scale = [recent_average(size - size.mean(), SIZE_DECAY), recent_average(clipped, SIGN_DECAY)]
    if earlier.shape[1]:
        scale.append(np.log1p(np.mean(earlier**2, axis=1) / 2))
        scale.append(np.clip(earlier.sum(axis=1) / np.sqrt(earlier.shape[1]), -CLIP, CLIP))
    return _design(location), _design(scale)


def _extended(design: Array, groups: Sequence[Array], target: Array) -> Array:
    """`design` with each group that explains `target` beyond it, the strongest first."""
    target, groups = standardised(standardised(target).clip(-CLIP, CLIP)), list(groups)
    while groups:
        basis = np.linalg.qr(design)[0]
        left = standardised(target - basis @ (basis.T @ target))
        pvalues = []
        for group in groups:
            own = group - basis @ (basis.T @ group)
            explained = left @ own @ np.linalg.lstsq(own, left, rcond=1e-8)[0]
            pvalues.append(chdtrc(group.shape[1], explained))
        if min(pvalues) * len(groups) > GATE:
            break
        design = np.column_stack([design, standardised(groups.pop(np.argmin(pvalues)).T).T])
    return design


def _design(columns: list[Array]) -> Array:
    centred = np.column_stack(columns) - np.mean(columns, axis=1)
    return np.column_stack([np.ones(len(centred)), centred / np.maximum(centred.std(0), 1e-12)])


def _fitted_logpdf(z: Array, location: Array, scale: Array, shaped: bool) -> Array:
    """The log density of each row at the maximum, without the normal's constant."""
    # Starting from least squares, in its units, makes the search the same for any size of fault.
    errors = z - location @ np.linalg.lstsq(location, z, rcond=None)[0]
    unit = max(float(errors.std()), 1e-8)
    errors /= unit
    if not shaped:
        return -errors * errors / 2 - np.log(unit)

    def loss(params: Array) -> tuple[float, Array]:
        logpdf, gradient = sinh_arcsinh(params, errors, location, scale)
        return -logpdf.mean(), -gradient / len(z)

    bounds = [(None, None)] * location.shape[1] + [(-_LOG_SCALE_BOUND, _LOG_SCALE_BOUND)]
    bounds += [(-1.0, 1.0)] * (scale.shape[1] - 1) + _SHAPE_BOUNDS
    settings = {"ftol": 1e-10, "gtol": 1e-6}
    with np.errstate(over="ignore", invalid="ignore"):
        best = optimize.minimize(
            loss,
            np.zeros(len(bounds)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=settings,
        )
    return sinh_arcsinh(best.x, errors, location, scale)[0] - np.log(unit)


def sinh_arcsinh(params: Array, z: Array, location: Array, scale: Array) -> tuple[Array, Array]:
    """Each row's log density, without the normal's constant, and the gradient of their sum.

    `params` holds the slopes on `location` and on `scale`, the skew and the log tail weight.
    """
    skew, log_tail = params[-2:]
    log_scale = scale @ params[location.shape[1] : -2]
    inverse, tail = np.exp(-log_scale), np.exp(log_tail)
    x = (z - location @ params[: location.shape[1]]) * inverse
    stretched, square = tail * np.arcsinh(x), 1 + x * x
    normal = np.sinh(stretched - skew)
    cosh = np.hypot(1, normal)
    logpdf = np.log(cosh / np.sqrt(square)) - normal * normal / 2 + log_tail - log_scale
    by_angle = normal / cosh - normal * cosh
    by_x = by_angle * tail / np.sqrt(square) - x / square
    shape = [-by_angle.sum(), by_angle @ stretched + len(z)]
    return logpdf, np.concatenate([-(by_x * inverse) @ location, -(by_x * x + 1) @ scale, shape])
