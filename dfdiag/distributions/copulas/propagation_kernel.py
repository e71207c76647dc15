"""The probability of a box of four or more sides under a normal distribution.

Expectation propagation (Minka, 2001) replaces each side by the normal factor that gives the same
mean and variance. Opper, Paquet and Winther (2013) correct it by the sides' higher cumulants,
and the size of that correction shows how far it can be trusted. Where it is too large, the side
that causes most of it is integrated by quadrature, and the others are treated alike at each node.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, inner, kernel
from dfdiag.compiled.maths import math

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# The largest sum of the correction's terms that is trusted; what it leaves is about a tenth.
TRUSTED = 1e-3
# The largest change of a side's mean or variance, in its own units, at which a sweep is the last.
SETTLED = 1e-2
# A quadrature's first panel in standard deviations, and the share of the box at which it ends.
PANEL, NEGLIGIBLE = 2.0, 2e-5
# A narrower side would cost its factor's digits. It is widened, and the result scaled back.
NARROWEST = 1e-4

_FEW, _MANY = (np.array(np.polynomial.legendre.leggauss(n)) / 2 + [[0.5], [0]] for n in (4, 16))
# Rows of a box's state: the means before and after the sides, each side's precision and pull,
# and its skewness and kurtosis.
PRIOR, MEAN, PRECISION, PULL, SKEWNESS, KURTOSIS = range(6)


@inner(forceinline=False, **STRICT)
def _truncated(lower: float, upper: float) -> tuple[float, float, float, float, float]:
    """A standard normal within an interval: log mass, mean, variance, skewness and kurtosis."""
    sign = -1.0 if lower > -upper else 1.0
    far, near = (-upper, -lower) if sign < 0 else (lower, upper)
    width = near - far
    # Moments are taken about the near end, from which the density falls as exp(near d - d^2 / 2).
    if near < -8 or width < 0.05:
        extent = min(width, 25 / max(-near, 1e-9))
        rule = _FEW if width * (1 + abs(near)) < 0.2 else _MANY
        total = m1 = m2 = m3 = m4 = 0.0
        for k in range(rule.shape[1]):
            d = -extent * rule[0, k]
            weight = rule[1, k] * math.exp(-d * (near + d / 2))
            total += weight
            m1, m2 = m1 + weight * d, m2 + weight * d**2
            m3, m4 = m3 + weight * d**3, m4 + weight * d**4
        m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
        log_mass, origin = math.log(total * extent) - near * near / 2 - LOG_ROOT_2PI, near
    else:
        mass, at_far, origin = 0.5 * math.erfc(-near / math.sqrt(2)), 0.0, min(near, 0.0)
        if far > -40:
            mass -= 0.5 * math.erfc(-far / math.sqrt(2))
            at_far = math.exp(-far * far / 2 - LOG_ROOT_2PI) / mass
        near = min(near, 40.0)
        at_near = math.exp(-near * near / 2 - LOG_ROOT_2PI) / mass
        a, b, log_mass = max(far, -40.0) - origin, near - origin, math.log(mass)
        m1 = at_far - at_near - origin
        m2 = 1 + a * at_far - b * at_near - origin * m1
        m3 = 2 * m1 + a**2 * at_far - b**2 * at_near - origin * m2
        m4 = 3 * m2 + a**3 * at_far - b**3 * at_near - origin * m3
    variance = m2 - m1 * m1
    third = m3 - m1 * (3 * m2 - 2 * m1 * m1)
    fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1))
    skewness = sign * third / (variance * math.sqrt(variance))
    return log_mass, sign * (origin + m1), variance, skewness, fourth / variance**2 - 3


@inner(forceinline=False, **STRICT)
def _update(cov: Array, mean: Array, side: int, to_mean: float, to_variance: float) -> None:
    """Give one side this mean and variance, and the others what follows by regression."""
    size, variance = len(mean), cov[side, side]
    shift, kept = (to_mean - mean[side]) / variance, to_variance / variance
    for i in range(size):
        if i != side and cov[i, i] > 0:
            mean[i] += cov[side, i] * shift
            lost = cov[side, i] * (1 - kept) / variance
            for j in range(size):
                cov[i, j] -= lost * cov[side, j]
    for i in range(size):
        cov[side, i] = cov[i, side] = cov[side, i] * kept
    mean[side] = to_mean


@inner(forceinline=False, **STRICT)
def _propagate(
    lower: Array, upper: Array, cov: Array, state: Array, log_det: float
) -> tuple[float, float]:
    """Fit the sides' factors in place. Returns the log probability, and `log_det` brought along.

    `log_det` is the log of how much the factors shrink the covariance's determinant.
    """
    moved, value = math.inf, 0.0
    for sweep in range(100):
        last, moved, value, shrunk = moved < SETTLED or sweep == 99, 0.0, 0.0, 1.0
        for i in range(len(lower)):
            mean, variance = state[MEAN, i], cov[i, i]
            if variance == 0:
                continue
            # The cavity: this side's distribution under the others' factors alone.
            precision = 1 / variance - state[PRECISION, i]
            centre, root = (mean / variance - state[PULL, i]) / precision, math.sqrt(precision)
            log_mass, shift, spread, state[SKEWNESS, i], state[KURTOSIS, i] = _truncated(
                (lower[i] - centre) * root, (upper[i] - centre) * root
            )
            if last:
                value += log_mass + (centre - state[PRIOR, i]) * (centre - mean) * precision / 2
                shrunk *= precision * variance
                continue
            to_mean, to_variance = centre + shift / root, spread / precision
            state[PRECISION, i] = 1 / to_variance - precision
            state[PULL, i] = to_mean / to_variance - centre * precision
            gap = abs(to_mean - mean) / math.sqrt(variance)
            moved, shrunk = (
                max(moved, gap, abs(to_variance / variance - 1)),
                shrunk * to_variance / variance,
            )
            _update(cov, state[MEAN], i, to_mean, to_variance)
        if last:
            return value - (math.log(shrunk) + log_det) / 2, log_det
        log_det -= math.log(shrunk)
    return value, log_det


@inner(forceinline=False, **STRICT)
def _correction(cov: Array, state: Array) -> tuple[float, float, int]:
    """The correction of the log probability, the sum of its terms' sizes, and the worst side."""
    size = len(cov)
    total, doubt, largest, worst = 0.0, 0.0, -1.0, 0
    for i in range(size):
        own = 0.0
        for j in range(size):
            if j != i and cov[i, i] * cov[j, j] > 0:
                rho = cov[i, j] / math.sqrt(cov[i, i] * cov[j, j])
                third = state[SKEWNESS, i] * state[SKEWNESS, j] * rho**3 / 12
                fourth = state[KURTOSIS, i] * state[KURTOSIS, j] * rho**4 / 48
                total, own = total + third + fourth, own + abs(third) + abs(fourth)
        doubt += own
        if own > largest:
            largest, worst = own, i
    return total, doubt, worst


@inner(forceinline=False, **STRICT)
def _panel(cov: Array, prior: Array, side: int) -> float:
    """The width of a side's inner panels, narrower if a close correlation makes an edge sharp."""
    closest = 1e-9
    for i in range(len(cov)):
        if i != side and prior[i, i] > 0:
            closest = max(closest, prior[i, side] ** 2 / (prior[i, i] * prior[side, side]))
    sd, edge = math.sqrt(cov[side, side]), math.sqrt(prior[side, side] * abs(1 / closest - 1))
    return min(PANEL * sd, max(2.5 * edge, 0.1 * sd))


@kernel(**STRICT)
def log_boxes(lower: Array, upper: Array, corr: Array, moments: bool) -> tuple[Array, Array]:
    """Each box's log probability and, if `moments`, the mean of x x' over it.

    A side with equal ends is a point, along which the result is a density. Level d of the work
    arrays is the box with d sides held at nodes; a held side has no variance.
    """
    rows, size = lower.shape
    result, second = np.empty(rows), np.zeros((rows if moments else 0, size, size))
    low, high = np.empty(size), np.empty(size)
    covs, priors = np.empty((size, size, size)), np.empty((size, size, size))
    states = np.empty((size, 6, size))
    # The quadrature of each level: its side, the next node, and the panel's start and width.
    sides, nodes = np.empty(size, np.int64), np.empty(size, np.int64)
    starts, widths, ended = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    log_weights, log_dets = np.empty(size), np.empty(size)
    for t in range(rows):
        log_weight = 0.0
        for i in range(size):
            width = upper[t, i] - lower[t, i]
            room = max(NARROWEST - width, 0.0) / 2
            low[i], high[i] = lower[t, i] - room, upper[t, i] + room
            if room > 0:
                log_weight += math.log((width if width > 0 else 1.0) / NARROWEST)
            for j in range(size):
                covs[0, i, j] = priors[0, i, j] = corr[i, j]
            for k in range(6):
                states[0, k, i] = 0.0
        level, log_det, reference, total = 0, 0.0, 0.0, 0.0
        while True:
            cov, state = covs[level], states[level]
            value, log_det = _propagate(low, high, cov, state, log_det)
            correction, doubt, worst = _correction(cov, state)
            if level == 0:
                reference = log_weight + value
            share = math.exp(log_weight + value + correction - reference)
            if level:
                ended[level - 1] = not share > NEGLIGIBLE
            if doubt * math.sqrt(share) > TRUSTED:
                sides[level], nodes[level], ended[level] = worst, 0, False
                starts[level], widths[level] = state[MEAN, worst], _panel(cov, priors[level], worst)
                log_weights[level], log_dets[level] = log_weight, log_det
            else:
                total += share
                for i in range(size if moments else 0):
                    for j in range(size):
                        second[t, i, j] += share * (cov[i, j] + state[MEAN, i] * state[MEAN, j])
                level -= 1

            # Panels grow from the side's mean to its upper end, and then to its lower one.
            x = weight = 0.0
            while level >= 0:
                side = sides[level]
                end = min(max(starts[level] + widths[level], low[side]), high[side])
                if nodes[level] < _FEW.shape[1]:
                    x = starts[level] + (end - starts[level]) * _FEW[0, nodes[level]]
                    weight = abs(end - starts[level]) * _FEW[1, nodes[level]]
                    nodes[level] += 1
                    break
                nodes[level] = 0
                if low[side] < end < high[side] and not ended[level]:
                    starts[level], gap = end, end - states[level, MEAN, side]
                    widths[level] *= 1.5 if gap * gap > 3 * covs[level, side, side] else 1.0
                elif widths[level] > 0:
                    starts[level] = states[level, MEAN, side]
                    widths[level] = -_panel(covs[level], priors[level], side)
                else:
                    level -= 1
            if level < 0:
                break

            side = sides[level]
            variance, gap = priors[level, side, side], x - states[level, PRIOR, side]
            log_weight = log_weights[level] - gap * gap / (2 * variance) - LOG_ROOT_2PI
            log_weight += math.log(weight / math.sqrt(variance))
            log_det = log_dets[level] + math.log(covs[level, side, side] / variance)
            level += 1
            for i in range(size):
                for j in range(size):
                    covs[level, i, j] = covs[level - 1, i, j]
                    priors[level, i, j] = priors[level - 1, i, j]
                for k in range(6):
                    states[level, k, i] = states[level - 1, k, i]
            _update(covs[level], states[level, MEAN], side, x, 0.0)
            _update(priors[level], states[level, PRIOR], side, x, 0.0)

        result[t] = reference + math.log(total)
        for i in range(size if moments else 0):
            for j in range(size):
                second[t, i, j] /= total
    return result, second
