"""The probability of a box under an Archimedean copula, without cancellation.

With s = sum phi(b_i) and delta_i = phi(a_i) - phi(b_i), the probability is the alternating sum
of psi(s + some of the deltas) over the 2^N corners. Differences over a *wide* side, one along
which psi changes a good deal, are safe. The k *narrow* sides are integrated instead:

    prod(delta_i) * sum_m e_m |psi^(k + 2m)|(s + sum(delta_i) / 2),

with e_m the coefficient of t^(2m) in prod(sinh(delta_i t / 2) / (delta_i t / 2)). Every term
is positive. In each family |psi^(n)|(s) = front(s) rate(s)^n polynomial_n(x(s)).
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, inner, kernel
from dfdiag.compiled.maths import math

CLAYTON, GUMBEL, FRANK = range(3)
CODES = {"clayton": CLAYTON, "gumbel": GUMBEL, "frank": FRANK}
# A side is narrow if psi^(N) changes along it by less than about exp(NARROW).
NARROW = 1.5


@inner(forceinline=False, **STRICT)
def _log_add(first: float, second: float) -> float:
    larger, smaller = max(first, second), min(first, second)
    if smaller == -math.inf:
        return larger
    return larger + math.log1p(math.exp(smaller - larger))


@inner(forceinline=False, **STRICT)
def _log_complement(log_p: float) -> float:
    return math.log(-math.expm1(log_p)) if log_p > -0.69 else math.log1p(-math.exp(log_p))


@inner(_nrt=True, **STRICT)
def _polynomials(family: int, theta: float, orders: int) -> Array:
    """Row n holds the coefficients of polynomial_n, lowest power first. All are positive."""
    table = np.zeros((orders + 1, orders + 1))
    table[1, 0] = 1 / theta if family == GUMBEL else 1.0
    for n in range(1, orders):
        for j in range(n + 1):
            same, lower = table[n, j], table[n, j - 1] if j else 0.0
            if family == CLAYTON:
                table[n + 1, j] = (1 + n * theta) * same
            elif family == GUMBEL:
                table[n + 1, j] = (n - j - 1 + (j + 1) * (theta - 1) / theta) * same + lower / theta
            else:
                table[n + 1, j] = (j + 1) * same + (n - j) * lower
    return table


@inner(forceinline=False, **STRICT)
def _factors(family: int, theta: float, constant: float, log_s: float) -> tuple[float, ...]:
    """log front(s), log rate(s) and x(s)."""
    if family == CLAYTON:
        level = _log_add(0.0, constant + log_s)
        return -level / theta, -level, 0.0
    if family == GUMBEL:
        x = math.exp(log_s / theta)
        return log_s / theta - x, -log_s, x
    log_x = constant - math.exp(log_s)
    return log_x - math.log(theta), -_log_complement(log_x), math.exp(log_x)


@inner(forceinline=False, **STRICT)
def _log_psi(family: int, theta: float, constant: float, log_s: float) -> float:
    front, rate, x = _factors(family, theta, constant, log_s)
    if family == GUMBEL:
        return -x
    return front if family == CLAYTON or x < 1e-17 else math.log(rate / theta)


@inner(forceinline=False, **STRICT)
def _log_gumbel_drop(theta: float, log_s: float, log_delta: float) -> float:
    """log(psi(s) - psi(s + delta)). In the upper tail both round to one."""
    stretch = _log_add(0.0, log_delta - log_s)
    log_rise = _log_add(log_s, log_delta) / theta
    if stretch < 1e-16:
        log_rise += log_delta - log_s - math.log(theta)
    else:
        log_rise += _log_complement(-stretch / theta)
    drop = log_rise if log_rise < -37 else _log_complement(-math.exp(log_rise))
    return drop - math.exp(log_s / theta)


@inner(forceinline=False, **STRICT)
def _log_sum(values: Array, count: int) -> float:
    largest = -math.inf
    for i in range(count):
        largest = max(largest, values[i])
    if largest == -math.inf:
        return largest
    total = 0.0
    for i in range(count):
        total += math.exp(values[i] - largest)
    return largest + math.log(total)


@inner(forceinline=False, **STRICT)
def _expansion(widths: Array, count: int, terms: int, moments: Array) -> None:
    """Fill `moments` with e_0 .. e_terms."""
    for m in range(terms + 1):
        moments[m] = 0.0 if m else 1.0
    for i in range(count):
        square = widths[i] * widths[i] / 4
        for m in range(terms, 0, -1):
            factor = 1.0
            for j in range(1, m + 1):
                factor *= square / (2 * j * (2 * j + 1))
                moments[m] += factor * moments[m - j]


@kernel(**STRICT)
def log_boxes(
    family: int, theta: float, log_phi: Array, log_delta: Array, point: Array, max_terms: int
) -> Array:
    """The log probability of each row's box."""
    rows, nseries = log_phi.shape
    table = _polynomials(family, theta, nseries + 2 * max_terms)
    constant = math.log(theta) if family == CLAYTON else _log_complement(-theta)
    result = np.empty(rows)
    widths, wide, moments = np.empty(nseries), np.empty(nseries), np.empty(max_terms + 1)
    most = 1
    for i in range(nseries):
        most *= 1 if point[i] else 2
    corners, signs = np.empty(most), np.empty(most)
    for t in range(rows):
        log_s = _log_sum(log_phi[t], nseries)
        _, unit, x = _factors(family, theta, constant, log_s)
        if family == CLAYTON:
            speed = 1 + nseries * theta
        else:
            speed = nseries + x / theta if family == GUMBEL else 1 + nseries * x

        order, narrow, nwide, scale, total_width, spread = 0, 0, 0, 0.0, 0.0, 0.0
        for i in range(nseries):
            side = log_delta[t, i]
            if point[i] or side == -math.inf:
                order += 1
                scale += side
            elif side < math.inf:
                width = math.exp(side + unit)
                if width * speed < NARROW:
                    widths[narrow] = width
                    narrow += 1
                    order += 1
                    scale += side
                    total_width += width
                    spread += (width * speed / 4) ** 2
                else:
                    wide[nwide] = side
                    nwide += 1
        if scale == -math.inf:
            result[t] = scale
            continue
        terms = 0
        if spread > 0:
            terms = min(max_terms, int(-34 / math.log(min(spread, 0.15))))
            log_s = _log_add(log_s, math.log(total_width / 2) - unit)
        _expansion(widths, narrow, terms, moments)

        drop = family == GUMBEL and order == 0 and nwide > 0
        if drop:
            nwide -= 1
            for i in range(nwide):
                if wide[i] < wide[nwide]:
                    wide[i], wide[nwide] = wide[nwide], wide[i]
        corners[0], signs[0] = log_s, 1.0
        for i in range(nwide):
            for c in range(1 << i):
                corners[(1 << i) + c] = _log_add(corners[c], wide[i])
                signs[(1 << i) + c] = -signs[c]

        leading, total = 0.0, 1.0
        for c in range(1 << nwide):
            if drop:
                value = _log_gumbel_drop(theta, corners[c], wide[nwide])
            elif order == 0:
                value = _log_psi(family, theta, constant, corners[c])
            else:
                front, rate, x = _factors(family, theta, constant, corners[c])
                shrink = math.exp(2 * (rate - unit)) if terms else 0.0
                series = 0.0
                for m in range(terms, -1, -1):
                    n = order + 2 * m
                    polynomial = 0.0
                    for j in range(0 if family == CLAYTON else n - 1, -1, -1):
                        polynomial = polynomial * x + table[n, j]
                    series = series * shrink + moments[m] * polynomial
                value = front + order * rate + math.log(series)
            if c == 0:
                leading = value
            elif value > leading - 40:
                total += signs[c] * math.exp(value - leading)
        # A total below the rounding error is known only to be that small.
        result[t] = scale + leading + math.log(max(total, 1e-16))
    return result
