"""The compiled loops of the directed tests. Residuals come as (series, rows)."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, inner, kernel


@inner(forceinline=False, **REORDERED)
def _standardise(values: Array) -> tuple[float, float]:
    """Give `values` mean 0 and variance 1 in place, and return what those were."""
    mean = variance = 0.0
    for t in range(len(values)):
        mean += values[t]
    mean /= len(values)
    for t in range(len(values)):
        values[t] -= mean
        variance += values[t] * values[t]
    variance = max(variance / len(values), 1e-300)
    inverse = 1 / np.sqrt(variance)
    for t in range(len(values)):
        values[t] *= inverse
    return mean, variance


@inner(forceinline=False, **REORDERED)
def _lagged_sum(first: Array, second: Array, lag: int) -> float:
    total, later = 0.0, first[lag:]
    for t in range(len(later)):
        total += later[t] * second[t]
    return total


@inner(forceinline=False, **FUSED)
def _persistence(target: Array, driver: Array, decay: float) -> float:
    past = total = squares = 0.0
    for t in range(len(target)):
        total += target[t] * past
        squares += past * past
        past = decay * past + (1 - decay) * driver[t]
    return total / np.sqrt(max(squares, 1e-300))


@kernel(**FUSED)
def marginal_statistics(x: Array, lags: int, decay: float) -> tuple[Array, Array]:
    """The rows of `moments.Marginal`, and the standardised sizes. `x` is standardised in place."""
    nseries, nobs = x.shape
    found, sizes, squares = np.empty((9, nseries)), np.empty(x.shape), np.empty(nobs)
    zero = lags * 0  # Not a literal, which would compile the callee twice.
    for j in range(nseries):
        own, size = x[j], sizes[j]
        mean, variance = _standardise(own)
        for t in range(nobs):
            size[t], squares[t] = abs(own[t]), own[t] * own[t]
        _standardise(size)
        ljung_box = 0.0
        for lag in range(1, min(lags + 1, nobs)):
            ljung_box += _lagged_sum(own, own, lag) ** 2 / (nobs - lag)
        found[0, j] = np.sqrt(nobs) * mean
        found[1, j] = np.sqrt(nobs / 2) * np.log(variance)
        found[2, j] = _lagged_sum(squares, own, zero) / np.sqrt(6 * nobs)
        found[3, j] = (_lagged_sum(squares, squares, zero) - 3 * nobs) / np.sqrt(24 * nobs)
        found[4, j] = ljung_box * (nobs + 2) / nobs
        found[5, j] = _persistence(size, size, decay)
        found[6, j] = _lagged_sum(size, size, zero + 1) ** 2 / (nobs - 1) * (nobs + 2) / nobs
        found[7, j] = _persistence(size, own, decay)
        found[8, j] = _lagged_sum(own, own, zero + 1) / np.sqrt(nobs)
    return found, sizes


@kernel(**FUSED)
def dependence_statistics(x: Array, sizes: Array, decay: float) -> tuple[Array, float]:
    """Joint tails, asymmetry and correlation dynamics by later series; and common volatility."""
    nseries, nobs = x.shape
    found, running, common = np.empty((3, nseries - 1)), np.zeros(nobs), np.empty(nobs)
    earlier, spread, product = np.empty(nobs), np.empty(nobs), np.empty(nobs)
    zero = nobs * 0
    for t in range(nobs):
        common[t] = sizes[0, t]
    for j in range(1, nseries):
        for t in range(nobs):
            running[t] += x[j - 1, t]
            earlier[t] = running[t]
            common[t] += sizes[j, t]
        _standardise(earlier)
        for t in range(nobs):
            spread[t], product[t] = abs(earlier[t]), x[j, t] * earlier[t]
        _standardise(spread)
        _standardise(product)
        found[0, j - 1] = _lagged_sum(sizes[j], spread, zero) / np.sqrt(nobs)
        found[1, j - 1] = _lagged_sum(sizes[j], earlier, zero) / np.sqrt(nobs)
        found[2, j - 1] = _persistence(product, product, decay)
    _standardise(common)
    return found, _persistence(common, common, decay)


@kernel(**FUSED)
def bounded_scores(x: Array, conditional: Array, bound: float) -> Array:
    """See `breaks.bounded_scores`."""
    nseries, nobs = x.shape
    scores = np.zeros((3, nseries + (nseries > 1), nobs))
    for j in range(nseries):
        for t in range(nobs):
            value = min(max(x[j, t], -bound), bound)
            scores[0, j, t], scores[1, j, t], scores[2, j, t] = value, value * value, abs(value)
        if nseries > 1:
            for t in range(nobs):
                size = min(abs(conditional[j, t]), bound)
                scores[0, nseries, t] += scores[0, j, t]
                scores[1, nseries, t] += size * size
                scores[2, nseries, t] += size
    for kind in range(3):
        for j in range(scores.shape[1]):
            _standardise(scores[kind, j])
    return scores


@inner(_nrt=True, **FUSED)
def _step_weights(nobs: int, trim: int) -> Array:
    weights = np.zeros(nobs + 1)
    for k in range(trim, nobs - trim + 1):
        weights[k] = -np.sqrt(nobs / (k * (nobs - k)))
    return weights


@inner(forceinline=False, **FUSED)
def _largest_step(score: Array, weights: Array) -> tuple[float, int]:
    total, best, start = 0.0, 0.0, len(score) // 2
    for k in range(1, len(score)):
        total += score[k - 1]
        if abs(total * weights[k]) > abs(best):
            best, start = total * weights[k], k
    return best, start


@kernel(**FUSED)
def largest_steps(scores: Array, trim: int) -> tuple[Array, Array]:
    """See `breaks.largest_steps`. Each side of a step has at least `trim` rows."""
    largest, starts = np.empty(len(scores)), np.empty(len(scores), np.int64)
    weights = _step_weights(scores.shape[1], trim)
    for j in range(len(scores)):
        largest[j], starts[j] = _largest_step(scores[j], weights)
    return largest, starts


@kernel(**FUSED)
def pair_steps(x: Array, trim: int, wanted: int) -> tuple[Array, Array]:
    """See `breaks.correlation_steps`; `x` is bounded. Also the score at position `wanted`."""
    nseries, nobs = x.shape
    count, zero = nseries * (nseries - 1) // 2 + (nseries > 2), nobs * 0
    largest, weights = np.empty(count), _step_weights(nobs, trim)
    score, pooled, kept, at = np.empty(nobs), np.zeros(nobs), np.empty(nobs), 0
    for i in range(nseries):
        for j in range(i):
            a, b = x[i], x[j]
            squares = _lagged_sum(a, a, zero) + _lagged_sum(b, b, zero)
            half = _lagged_sum(a, b, zero) / max(squares, 1e-300)
            for t in range(nobs):
                score[t] = a[t] * b[t] - half * (a[t] * a[t] + b[t] * b[t])
                pooled[t] += score[t]
            _standardise(score)
            largest[at] = _largest_step(score, weights)[0]
            if at == wanted:
                kept, score = score, kept
            at += 1
    if at < count:
        _standardise(pooled)
        largest[at] = _largest_step(pooled, weights)[0]
    return largest, pooled if at == wanted else kept
