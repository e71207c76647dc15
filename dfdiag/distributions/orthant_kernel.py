"""Compiled quadrature of Plackett's identity for two or three normal or t variables.

When every correlation is 1, P(X <= b) is the margin of the smallest limit. Moving to the
actual correlations along ``rho(s) = 1 - s**2 (1 - rho)``, 0 < s < 1, only loses probability,
at a rate that is a sum over pairs of elementary functions (Plackett 1954; Genz 2004 for t).
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.elementary import exp
from dfdiag.compiled.maths import math

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES = (_ROOTS + 1) / 2
# The rule, and the two highest Legendre coefficients that its nodes resolve. The rule's error
# is about their square.
_RULES = np.polynomial.legendre.legvander(_ROOTS, 9).T[[0, 8, 9]] * _WEIGHTS / 2
_TOLERANCE = 1e-6
_DEPTH = 64
_TINY = 1e-300


@inner(**FUSED)
def _interpolated_cdf(x: float, table: Array) -> float:
    """Cubic Hermite interpolation of a tail probability tabulated in ``|x| / (1 + |x|)``."""
    cells = len(table) - 1
    position = cells * (1.0 - 1.0 / (1.0 + abs(x)))
    if not position < cells:
        return 1.0 if x > 0 else 0.0
    cell = int(position)
    t = position - cell
    rise = table[cell + 1, 0] - table[cell, 0]
    bend = (1 - t) * (table[cell, 1] - rise) - t * (table[cell + 1, 1] - rise)
    tail = table[cell, 0] + t * (rise + (1 - t) * bend)
    return 1.0 - tail if x > 0 else tail


@inner(**FUSED)
def _loss_rate(
    s: float, limits: tuple, distances: tuple, df: float, table: Array, three: bool
) -> float:
    """One pair's part of -dP/ds. `distances` are 1 - rho: the pair's, then each to the third."""
    h, k, third = limits
    a = s * s * distances[0]
    mahalanobis = ((h - k) ** 2 + 2 * h * k * a) / (a * (2 - a))
    power = df * math.log(1 + mahalanobis / df) if df < math.inf else mahalanobis
    rate = math.exp(-power / 2) * math.sqrt(distances[0] / (2 - a)) / math.pi
    if not three:
        return rate
    b, c = s * s * distances[1], s * s * distances[2]
    determinant = 2 * (a * b + a * c + b * c - a * b * c) - a * a - b * b - c * c
    room = (
        (third - h) * (a + c - b - a * c)
        + (third - k) * (a + b - c - a * b)
        + third * a * (b + c - a)
    )
    scale = math.sqrt(max(determinant * a * (2 - a) * (1 + mahalanobis / df), _TINY))
    return rate * _interpolated_cdf(room / scale, table)


@inner(_nrt=True, **FUSED)
def _lost_between_equals(upper: Array, corr: Array, df: Array, rule: Array) -> Array:
    """The loss for two equal limits, where `rule` gives it to 1e-9 of the tail; elsewhere NaN.

    It is twice Owen's T function, or its like for the t. `rule` has nodes and weights. A longer
    range of integration, or a steeper integrand, needs more of them.
    """
    rows, room = len(upper), float(rule.shape[1] * rule.shape[1])
    lost, squares, reaches, logs = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows)
    for row in range(rows):
        distance = 1 - corr[row if len(corr) > 1 else 0, 0, -1]
        squares[row], reaches[row] = upper[row, 0] * upper[row, 0], distance / (2 - distance)
        equal = upper.shape[1] == 2 and upper[row, 0] == upper[row, 1]
        smooth = reaches[row] + 1 / 3 < room / 49 and squares[row] * reaches[row] < room / 6
        lost[row] = 0.0 if equal and smooth else math.nan
    for node in range(rule.shape[1] if upper.shape[1] == 2 else 0):
        place, weight = rule[0, node] * rule[0, node], rule[1, node] / math.pi
        for row in range(rows):
            distance = squares[row] * (1 + reaches[row] * place)
            power = df[row] * math.log(1 + distance / df[row]) if df[row] < math.inf else distance
            logs[row] = -0.5 * power
        for row in range(rows):
            lost[row] += weight * exp(logs[row]) / (1 + reaches[row] * place)
    for row in range(rows):
        lost[row] *= math.sqrt(reaches[row])
    return lost


@kernel(**FUSED)
def lost_probability(
    upper: Array, corr: Array, df: Array, size: Array, tables: Array, table_of: Array, rule: Array
) -> Array:
    """P(X_i <= min(upper)) - P(X <= upper) for each row, to about ``1e-9 * size``.

    `corr` has one matrix or one a row, and `df` is infinite for the normal. With three series,
    ``tables[table_of[row]]`` holds the margin's tail probability and its slope.
    """
    rows, nseries = upper.shape
    three = nseries == 3
    lost, ends = _lost_between_equals(upper, corr, df, rule), np.empty(_DEPTH)
    for row in range(rows):
        if lost[row] >= 0:
            continue
        lost[row] = 0.0
        matrix = row if len(corr) > 1 else 0
        table = tables[table_of[row]]
        for i in range(3 if three else 1):
            j, k = (i + 1) % nseries, (i + 2) % nseries
            limits = (upper[row, i], upper[row, j], upper[row, k])
            distances = (1 - corr[matrix, i, j], 1 - corr[matrix, i, k], 1 - corr[matrix, j, k])
            if distances[0] <= 0:
                continue
            # Limits that nearly tie leave a layer at s = 0 too thin for the nodes to notice.
            layer = 1.0
            for gap in (limits[0] - limits[1], limits[0] - limits[2], limits[1] - limits[2]):
                if abs(gap) > 1e-11:
                    layer = min(layer, 2 * abs(gap))
            start, depth = 0.0, 0
            ends[0] = 1.0
            while ends[depth] > layer:
                ends[depth + 1] = ends[depth] / 4
                depth += 1
            while depth >= 0:
                width = ends[depth] - start
                area = even = odd = 0.0
                for node in range(len(_NODES)):
                    s = start + width * _NODES[node]
                    value = width * _loss_rate(s, limits, distances, df[row], table, three)
                    area += _RULES[0, node] * value
                    even += _RULES[1, node] * value
                    odd += _RULES[2, node] * value
                rough = abs(even) + abs(odd) > _TOLERANCE * size[row] * math.sqrt(width)
                if rough and width > 1e-13 and depth < _DEPTH - 1:
                    depth += 1
                    ends[depth] = start + width / 2
                else:
                    lost[row] += area
                    start = ends[depth]
                    depth -= 1
    return lost
