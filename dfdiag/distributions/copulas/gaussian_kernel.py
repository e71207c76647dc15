"""The probability of a box under a normal distribution, by sequential conditioning.

Sides are taken from the narrowest to the widest, which is integrated in closed form. Each of
the others gets as many Gauss-Legendre nodes as its width needs or, if it is wide, nodes at
quantiles of its conditional distribution. That distribution is shifted towards the box's mode,
so that the weights stay level however far out the box is. The cost is a power of the nodes, so
this serves up to three sides that are not points.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, inner, kernel
from dfdiag.compiled.maths import math

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@inner(forceinline=False, **STRICT)
def _log_cdf(x: float) -> float:
    if x > -35:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    r = 1 / (x * x)
    mills = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))
    return -0.5 * x * x - LOG_ROOT_2PI + math.log(-mills / x)


@inner(forceinline=False, **STRICT)
def _quantile(log_p: float) -> float:
    """Abramowitz and Stegun's 26.2.23, polished by a step of Halley's method."""
    sign = 1.0
    if log_p > -0.693:
        sign, log_p = -1.0, math.log(max(-math.expm1(log_p), 1e-17))
    t = math.sqrt(-2 * log_p)
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    log_cdf = _log_cdf(x)
    slope = math.exp(-0.5 * x * x - LOG_ROOT_2PI - log_cdf)
    step = (log_cdf - log_p) / slope
    return sign * (x - step / (1 + step * (x + slope) / 2))


@inner(forceinline=False, **STRICT)
def _interval(lower: float, upper: float) -> tuple[float, float, float]:
    """The interval's log probability; the sign that turns it to the lower tail; its odds there."""
    sign = -1.0 if lower > -upper else 1.0
    near, far = (-lower, -upper) if sign < 0 else (upper, lower)
    if near > -30:
        outside = 0.5 * math.erfc(-far / math.sqrt(2))
        inside = 0.5 * math.erfc(-near / math.sqrt(2)) - outside
        return math.log(inside), sign, outside / inside
    log_near = _log_cdf(near)
    share = -math.expm1(_log_cdf(far) - log_near)
    return log_near + math.log(share), sign, (1 - share) / share


@inner(forceinline=False, **STRICT)
def _sort_sides(lower: Array, upper: Array, keys: Array, order: Array) -> None:
    for i in range(len(lower)):
        key = upper[i] - lower[i]
        if key == math.inf:
            key = 1e9 + min(upper[i], -lower[i])
        j = i
        while j > 0 and keys[j - 1] > key:
            keys[j], order[j] = keys[j - 1], order[j - 1]
            j -= 1
        keys[j], order[j] = key, i


@inner(forceinline=False, **STRICT)
def _factor(corr: Array, order: Array, cholesky: Array) -> None:
    for i in range(len(order)):
        for j in range(i + 1):
            rest = corr[order[i], order[j]]
            for k in range(j):
                rest -= cholesky[i, k] * cholesky[j, k]
            cholesky[i, j] = math.sqrt(rest) if i == j else rest / cholesky[j, j]


@inner(forceinline=False, **STRICT)
def _slopes_at_mode(
    lower: Array, upper: Array, precision: Array, mode: Array, slopes: Array
) -> None:
    """Minus the log density's gradient at the box's likeliest point, by coordinate descent."""
    size = len(lower)
    for i in range(size):
        mode[i] = min(max(0.0, lower[i]), upper[i])
    for _ in range(200):
        moved = 0.0
        for i in range(size):
            slope = 0.0
            for j in range(size):
                slope += precision[i, j] * mode[j]
            target = min(max(mode[i] - slope / precision[i, i], lower[i]), upper[i])
            moved += abs(target - mode[i]) * precision[i, i]
            slopes[i], mode[i] = slope, target
        if moved < 1e-2:
            break


@kernel(**STRICT)
def log_boxes(
    lower: Array,
    upper: Array,
    corr: Array,
    precision: Array,
    nodes: Array,
    log_weights: Array,
    reach: Array,
    moments: bool,
) -> tuple[Array, Array]:
    """Each box's log probability and, if `moments`, the mean of x x' over it.

    A side with equal ends is a point, along which the result is a density.
    """
    rows, size = lower.shape
    last, most = size - 1, len(reach)
    result, second = np.empty(rows), np.zeros((rows if moments else 0, size, size))
    order, rule = np.empty(size, np.int64), np.empty(size, np.int64)
    counts, digits = np.empty(size, np.int64), np.empty(size, np.int64)
    keys, mode, slopes, tilt = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    x, errors, log_weight = np.empty(size), np.empty(size), np.zeros(size + 1)
    centres, log_mass, signs, odds = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    cholesky, sums = np.empty((size, size)), np.empty((size, size))
    for t in range(rows):
        _sort_sides(lower[t], upper[t], keys, order)
        _factor(corr, order, cholesky)
        _slopes_at_mode(lower[t], upper[t], precision, mode, slopes)
        leaves = 1.0
        for j in range(size):
            i = order[j]
            n, curvature = 1, precision[i, i]
            while (
                n <= most and keys[j] * (abs(slopes[i]) + math.sqrt(n * curvature)) > reach[n - 1]
            ):
                n += 1
            rule[j] = 0 if n > most or (j == last and n > 1) else n
            counts[j], digits[j], tilt[j] = 1 if j == last else min(n, most), 0, 0.0
            leaves *= counts[j]
            for k in range(j + 1, size):
                tilt[j] += cholesky[k, j] * slopes[order[k]]

        reference, total, changed, variance = -math.inf, 0.0, 0, 0.0
        for i in range(size):
            for j in range(size):
                sums[i, j] = 0.0
        for leaf in range(int(leaves)):
            for j in range(changed, size):
                low, high, scale = lower[t, order[j]], upper[t, order[j]], cholesky[j, j]
                if j > changed or leaf == 0:
                    centres[j] = 0.0
                    for k in range(j):
                        centres[j] += cholesky[j, k] * errors[k]
                    if rule[j]:
                        log_mass[j] = (
                            math.log((keys[j] if high > low else 1) / scale) - LOG_ROOT_2PI
                        )
                    else:
                        log_mass[j], signs[j], odds[j] = _interval(
                            (low - centres[j]) / scale - tilt[j],
                            (high - centres[j]) / scale - tilt[j],
                        )
                u, term = nodes[rule[j], digits[j]], log_mass[j]
                if counts[j] > 1:
                    term += log_weights[rule[j], digits[j]]
                if rule[j]:
                    errors[j] = (low + keys[j] * u - centres[j]) / scale
                    term -= 0.5 * errors[j] ** 2
                elif j < last:
                    share = u if signs[j] > 0 else 1 - u
                    shifted = signs[j] * _quantile(log_mass[j] + math.log(odds[j] + share))
                    errors[j] = shifted + tilt[j]
                    term -= tilt[j] * (shifted + tilt[j] / 2)
                elif moments:
                    errors[j], variance = _truncated_moments(
                        (low - centres[j]) / scale, (high - centres[j]) / scale, log_mass[j]
                    )
                else:
                    errors[j] = 0.0
                x[j] = centres[j] + scale * errors[j]
                log_weight[j + 1] = log_weight[j] + term

            kept, weight, latest = 1.0, 1.0, float(log_weight[size])
            if latest > reference:
                kept, reference = math.exp(reference - latest), latest
            else:
                weight = math.exp(latest - reference)
            total = kept * total + weight
            if moments:
                for i in range(size):
                    for j in range(i + 1):
                        sums[i, j] = kept * sums[i, j] + weight * x[i] * x[j]
                sums[last, last] += weight * variance * cholesky[last, last] ** 2

            changed = last
            while changed > 0 and digits[changed] == counts[changed] - 1:
                digits[changed] = 0
                changed -= 1
            digits[changed] += 1

        result[t] = reference + math.log(total)
        if moments:
            for i in range(size):
                for j in range(i + 1):
                    second[t, order[i], order[j]] = sums[i, j] / total
                    second[t, order[j], order[i]] = sums[i, j] / total
    return result, second


@inner(forceinline=False, **STRICT)
def _truncated_moments(lower: float, upper: float, log_mass: float) -> tuple[float, float]:
    """The mean and variance of a standard normal variable within an interval."""
    mean, square = 0.0, 1.0
    if lower > -math.inf:
        density = math.exp(-0.5 * lower * lower - LOG_ROOT_2PI - log_mass)
        mean, square = mean + density, square + lower * density
    if upper < math.inf:
        density = math.exp(-0.5 * upper * upper - LOG_ROOT_2PI - log_mass)
        mean, square = mean - density, square - upper * density
    return mean, square - mean * mean
