"""The compiled likelihood of the correlation recursion.

The rows are cut into eight stretches, one a lane, and the algebra of a row of each is done at
once. The recursion is linear, so a cheap first pass finds the state at which each stretch begins.
Symmetric matrices are packed: entry (i, j), j <= i, is at i (i + 1) / 2 + j.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, REORDERED, inner, kernel
from dfdiag.compiled.lanes import WIDTH, Lanes, load, products, root, spread, store, with_sign
from dfdiag.compiled.maths import math

# The vectors of a work table, and the results for a row.
ROOTS, SCALED, SOLVED, RESULTS = range(4)
DISTANCE, DETERMINANT = 3 * WIDTH, 4 * WIDTH


@inner(**FUSED)
def _advance(
    state: tuple,
    zi: Lanes,
    zj: Lanes,
    level: float,
    fall_level: float,
    a: float,
    b: float,
    g: float,
) -> tuple:
    """The next derivatives of an entry by a, b and g. The entry is Qbar + a dQ/da + g dQ/dg."""
    by_a, by_b, by_g = state
    falls = (zi - with_sign(zi, 1.0)) * (zj - with_sign(zj, 1.0))
    return (
        zi * zj - level + b * by_a,
        a * by_a + g * by_g + b * by_b,
        0.25 * falls - fall_level + b * by_g,
    )


@inner(**FUSED)
def _first_states(z: Array, qbar: Array, nbar: Array, theta: Array, states: Array) -> None:
    """Run each stretch from a state of zero, and then add what is left of those before it."""
    a, b, g, length = theta[0], theta[1], theta[2], float(len(z))
    fading = math.pow(b, length - 1)
    for i in range(len(qbar)):
        for j in range(i + 1):
            m, state = i * (i + 1) // 2 + j, (spread(0.0), spread(0.0), spread(0.0))
            for t in range(len(z)):
                zi, zj = load(z, t, i * WIDTH), load(z, t, j * WIDTH)
                state = _advance(state, zi, zj, qbar[i, j], nbar[i, j], a, b, g)
            for k in range(3):
                store(states, m, k * WIDTH, state[k])
            by_a = by_b = by_g = 0.0
            for lane in range(WIDTH):
                ends = states[m, lane], states[m, WIDTH + lane], states[m, 2 * WIDTH + lane]
                states[m, lane], states[m, WIDTH + lane] = by_a, by_b
                states[m, 2 * WIDTH + lane] = by_g
                by_b = ends[1] + fading * (b * by_b + length * (a * by_a + g * by_g))
                by_a, by_g = ends[0] + fading * b * by_a, ends[2] + fading * b * by_g


@inner(**FUSED)
def _invert(table: Array, size: int) -> None:
    """Invert the lower triangle in the first `size` rows, an even number, two by two.

    The next `size` rows start as the identity and get the inverse of the Cholesky factor,
    transposed, by the same steps as the factor's own rows.
    """
    for j in range(0, size, 2):
        left, right = j * WIDTH, (j + 1) * WIDTH
        p00, _, p10, p11 = products(table, j, j, np.intp(0), j)
        first = 1.0 / root(load(table, j, left) - p00)
        below = (load(table, j + 1, left) - p10) * first
        second = 1.0 / root(load(table, j + 1, right) - p11 - below * below)
        for i in range(j + 2, size + j, 2):
            sums = products(table, i, j, i - size if i > size else 0, j)
            for k in range(2):
                given = 1.0 if i < size else 0.0
                entry = (given * load(table, i + k, left) - sums[2 * k]) * first
                rest = given * load(table, i + k, right) - sums[2 * k + 1]
                store(table, i + k, left, entry)
                store(table, i + k, right, (rest - entry * below) * second)
        store(table, size + j, left, first)
        store(table, size + j, right, 0.0 - first * below * second)
        store(table, size + j + 1, right, second)
    for i in range(0, size, 2):
        for j in range(0, i + 2, 2):
            sums = products(table, size + i, size + j, i, size)
            for k in range(4):
                store(table, i + k // 2, (j + k % 2) * WIDTH, sums[k])


@kernel(**FUSED)
def score_correlation(
    z: Array,
    qbar: Array,
    nbar: Array,
    theta: Array,
    distance: Array,
    scores: Array,
    by_q: Array,
    by_z: Array,
) -> float:
    """Return sum(log det R_t) at `theta` = (a, b, g, 1/nu), and fill in the other arrays.

    `z` is `in_stretches`. `distance` gets z' R^-1 z, and ``scores[:3]`` each row's derivatives by
    a, b and g. Unless they are empty, `by_q` and `by_z` get its derivatives by the packed Q_t,
    and by z_t given Q_t.
    """
    nseries, nobs, length = len(qbar), len(distance), len(z)
    size, a, b, g, phi = nseries + nseries % 2, theta[0], theta[1], theta[2], theta[3]
    states = np.empty((nseries * (nseries + 1) // 2, 3 * WIDTH))
    table, work = np.empty((2 * size, size * WIDTH)), np.empty((4, (size + 4) * WIDTH))
    for i in range(2 * size):
        for j in range(size):
            store(table, i, j * WIDTH, 1.0 if i == j else 0.0)
    _first_states(z, qbar, nbar, theta, states)
    log_sum, product = 0.0, 1.0

    for t in range(length):
        for i in range(nseries):
            for j in range(i + 1):
                m = i * (i + 1) // 2 + j
                entry = qbar[i, j] + a * load(states, m, 0) + g * load(states, m, 2 * WIDTH)
                store(table, i, j * WIDTH, entry)
            store(work, ROOTS, i * WIDTH, root(load(table, i, i * WIDTH)))
            store(work, SCALED, i * WIDTH, load(work, ROOTS, i * WIDTH) * load(z, t, i * WIDTH))
        _invert(table, size)

        square, determinant = spread(0.0), spread(1.0)
        for i in range(nseries):
            own = load(work, SCALED, i * WIDTH)
            total = load(table, i, i * WIDTH) * own
            for j in range(0, i * WIDTH, WIDTH):
                total += load(table, i, j) * load(work, SCALED, j)
                store(work, SOLVED, j, load(work, SOLVED, j) + load(table, i, j) * own)
            store(work, SOLVED, i * WIDTH, total)
        for i in range(nseries):
            square += load(work, SCALED, i * WIDTH) * load(work, SOLVED, i * WIDTH)
            # The fourth root of 1 / det R, which no number of series overflows.
            determinant *= root(load(table, size + i, i * WIDTH) * load(work, ROOTS, i * WIDTH))
        weight = (1 + nseries * phi) / (1.0 + (square - 2.0) * phi)

        # The inverse turns into the derivative by Q_t.
        by_a = by_b = by_g = spread(0.0)
        for i in range(nseries):
            zi, pull = load(z, t, i * WIDTH), weight * load(work, SOLVED, i * WIDTH)
            for j in range(i + 1):
                m, at = i * (i + 1) // 2 + j, j * WIDTH
                slope = pull * load(work, SOLVED, at) - load(table, i, at)
                if i == j:
                    own = load(work, ROOTS, at) * load(work, ROOTS, at)
                    slope = 0.5 * (slope + (1.0 - pull * load(work, SCALED, at)) / own)
                    store(work, SCALED, at, 0.0 - pull * load(work, ROOTS, at))
                store(table, i, at, slope)
                state = load(states, m, 0), load(states, m, WIDTH), load(states, m, 2 * WIDTH)
                by_a, by_b = by_a + slope * state[0], by_b + slope * state[1]
                by_g += slope * state[2]
                state = _advance(state, zi, load(z, t, at), qbar[i, j], nbar[i, j], a, b, g)
                for k in range(3):
                    store(states, m, k * WIDTH, state[k])
        results = by_a, by_b, by_g, square, determinant
        for k in range(5):
            store(work, RESULTS, k * WIDTH, results[k])

        for lane in range(WIDTH):
            row = lane * length + t
            if row >= nobs:
                break
            for k in range(3):
                scores[k, row] = work[RESULTS, k * WIDTH + lane]
            distance[row] = work[RESULTS, DISTANCE + lane]
            product *= work[RESULTS, DETERMINANT + lane]
            if not product < 1e30:
                log_sum, product = log_sum + math.log(product), 1.0
            for i in range(len(by_z)):
                by_z[i, row] = work[SCALED, i * WIDTH + lane]
                for j in range(i + 1):
                    by_q[i * (i + 1) // 2 + j, row] = table[i, j * WIDTH + lane]
    return -4 * (log_sum + math.log(product))


def in_stretches(z: Array) -> Array:
    """`z`, (series, rows), as (rows of a stretch, series and lane); the last is padded."""
    nseries, nobs = z.shape
    padded = np.zeros((nseries, nobs + -nobs % WIDTH))
    padded[:, :nobs] = z
    return np.ascontiguousarray(padded.reshape(nseries * WIDTH, -1).T)


@kernel(**REORDERED)
def score_tails(distance: Array, nseries: int, nu: float, level: float, scores: Array) -> float:
    """Sum `scores`, log(1 + distance / (nu - 2)), and turn them into derivatives by 1/nu.

    `level` is the derivative of the density's constant by nu.
    """
    total, inverse = 0.0, 1 / (nu - 2)
    for t in range(len(distance)):
        x, logarithm = distance[t] * inverse, scores[t]
        total += logarithm
        scores[t] = -nu * nu * (level - 0.5 * (logarithm - (nu + nseries) * inverse * x / (1 + x)))
    return total


@kernel(**FUSED)
def add_scores_through_q(
    i: int,
    z: Array,
    dz: Array,
    d_qbar: Array,
    d_nbar: Array,
    theta: Array,
    by_q: Array,
    scores: Array,
) -> None:
    """Add to `scores` what the parameters of margin `i` contribute through row i of Q_t.

    `dz` is (parameters, rows); `d_qbar` and `d_nbar` are (series, parameters).
    """
    a, b, g = theta[0], theta[1], theta[2]
    for j in range(len(z)):
        m = i * (i + 1) // 2 + j if i > j else j * (j + 1) // 2 + i
        twice = 2.0 if i == j else 1.0
        for k in range(len(dz)):
            intercept = (1 - a - b) * d_qbar[j, k] - g * d_nbar[j, k]
            slope = d_qbar[j, k]
            for t in range(dz.shape[1]):
                scores[k, t] += by_q[m, t] * slope
                shock = a * z[j, t] + g * (z[i, t] < 0) * min(z[j, t], 0.0)
                slope = intercept + twice * shock * dz[k, t] + b * slope
