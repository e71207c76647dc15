"""The compiled step of the Newton climber: a small quadratic programme."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.maths import math

# These matter only along directions that the data leave flat.
RIDGE = 1e-5
RELATIVE_RIDGE = 1e-11


@kernel(**FUSED)
def add_within(x: Array, step: Array, low: Array, high: Array, moved: Array) -> None:
    """Fill `moved` with ``x + step``, put on any bound that the step reaches."""
    for i in range(len(x)):
        moved[i] = x[i] + step[i]
        if step[i] <= low[i] - x[i]:
            moved[i] = low[i]
        elif step[i] >= high[i] - x[i]:
            moved[i] = high[i]


@inner(_nrt=True, **FUSED)
def _add_secant(curvature: Array, move: Array, change: Array, rescale: bool) -> None:
    """The BFGS update: make `curvature` map `move` to the fall in the gradient, `change`."""
    size = len(move)
    image = np.empty(size)
    modelled = observed = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += curvature[i, j] * move[j]
        image[i] = total
        modelled += move[i] * total
        observed += move[i] * change[i]
    if not modelled > 0:
        return
    # Powell's damping keeps the matrix positive definite where the likelihood is not concave.
    share = 1.0 if observed >= 0.1 * modelled else 0.9 * modelled / (modelled - observed)
    observed = share * observed + (1 - share) * modelled
    factor = observed / modelled if rescale else 1.0
    for i in range(size):
        left = share * change[i] + (1 - share) * image[i]
        for j in range(size):
            right = share * change[j] + (1 - share) * image[j]
            rest = curvature[i, j] - image[i] * image[j] / modelled
            curvature[i, j] = factor * rest + left * right / observed


@inner(**FUSED)
def _solve(system: Array, size: int) -> None:
    """Gaussian elimination in place. Column `size` holds the right side, then the solution."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        for j in range(k, size + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, size):
            factor = system[i, k] / system[k, k]
            if factor != 0:
                for j in range(k, size + 1):
                    system[i, j] -= factor * system[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            system[k, size] -= system[k, j] * system[j, size]
        system[k, size] /= system[k, k]


@inner(_nrt=True, **FUSED)
def _is_definite(system: Array, size: int) -> bool:
    """Whether the leading block has a Cholesky factor."""
    factor = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = system[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and not rest > 0:
                return False
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    return True


@kernel(**FUSED)
def newton_step(
    x: Array,
    gradient: Array,
    given: Array,
    low: Array,
    high: Array,
    rows: Array,
    room: Array,
    secants: bool,
    history: Array,
    recorded: int,
    step: Array,
) -> float:
    """Maximise g'd - d'Bd/2 within the bounds and ``rows @ d <= room``, by a primal active set.

    B is `given`, corrected by the last of the `recorded` moves and falls of the gradient in the
    ring `history`. Writes d to `step` and returns g'd, which is zero just where the first-order
    conditions hold, and NaN if B is not positive definite where d may go.
    """
    size, count = len(x), len(room)
    curvature = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            curvature[i, j] = given[i, j] if low[i] < high[i] and low[j] < high[j] else 0.0
        curvature[i, i] += secants * RIDGE + RELATIVE_RIDGE * curvature[i, i]
    oldest = max(recorded - len(history), 0)
    for number in range(oldest, recorded):
        move, change = history[number % len(history), 0], history[number % len(history), 1]
        for i in range(size):
            if low[i] == high[i]:
                change[i] = 0.0
        _add_secant(curvature, move, change, number == oldest)

    # `side` is -1 or 1 for a parameter kept on a bound, 2 for one that never moves, else 0.
    side, scale, moving = np.empty(size), np.empty(size), np.empty(size, np.int64)
    for i in range(size):
        step[i], scale[i], side[i] = 0.0, 1 / math.sqrt(abs(curvature[i, i])), 0.0
        if curvature[i, i] == 0 or low[i] == high[i]:
            side[i] = 2.0
        elif not math.isfinite(gradient[i]):
            return math.nan
        elif x[i] <= low[i] and gradient[i] <= 0:
            side[i] = -1.0
        elif x[i] >= high[i] and gradient[i] >= 0:
            side[i] = 1.0
    slack, active, pull = np.empty(count), np.empty(count, np.int64), np.empty(size)
    for c in range(count):
        slack[c], active[c] = max(room[c], 0.0), 0

    system, unchecked = np.empty((size + count, size + count + 1)), True
    for _ in range(10 + 5 * (size + count)):
        nfree = np.intp(0)  # A literal would compile the callees twice.
        for i in range(size):
            pull[i] = gradient[i]
            for j in range(size):
                pull[i] -= curvature[i, j] * step[j]
            if side[i] == 0:
                moving[nfree] = i
                nfree += 1
        order = nfree
        for c in range(count):
            if active[c]:
                active[c] = order + 1
                for q in range(nfree):
                    system[order, q] = system[q, order] = rows[c, moving[q]] * scale[moving[q]]
                order += 1
        for p in range(nfree, order):
            for q in range(nfree, order + 1):
                system[p, q] = 0.0
        for p in range(nfree):
            i = moving[p]
            for q in range(nfree):
                system[p, q] = curvature[i, moving[q]] * scale[i] * scale[moving[q]]
            system[p, order] = pull[i] * scale[i]
        if unchecked and not _is_definite(system, nfree):
            return math.nan
        _solve(system, order)

        # A rate at rounding level belongs to a constraint that the active ones already imply.
        length, blocking, unchecked = 1.0, -1, False
        for p in range(nfree):
            i = moving[p]
            rate = scale[i] * system[p, order]
            left = ((high[i] if rate > 0 else low[i]) - x[i] - step[i]) / rate
            if abs(system[p, order]) > 1e-11 and left < length:
                length, blocking = max(left, 0.0), count + p
        for c in range(count):
            rate = magnitude = 0.0
            for p in range(nfree):
                rate += rows[c, moving[p]] * scale[moving[p]] * system[p, order]
                magnitude += abs(rows[c, moving[p]]) * scale[moving[p]]
            if not active[c] and rate > 1e-11 * magnitude and slack[c] < length * rate:
                length, blocking = slack[c] / rate, c
        for p in range(nfree):
            i = moving[p]
            change_i = length * scale[i] * system[p, order]
            step[i] += change_i
            for c in range(count):
                slack[c] -= rows[c, i] * change_i
            for j in range(size):
                pull[j] -= curvature[j, i] * change_i
        if blocking >= count:
            i = moving[blocking - count]
            side[i] = 1.0 if system[blocking - count, order] > 0 else -1.0
            step[i] = (high[i] if side[i] > 0 else low[i]) - x[i]
        elif blocking >= 0:
            slack[blocking], active[blocking] = 0.0, 1
        if blocking >= 0:
            continue

        lowest, released = 0.0, -1
        for c in range(count):
            if active[c]:
                multiplier = system[active[c] - 1, order]
                for j in range(size):
                    pull[j] -= rows[c, j] * multiplier
                if multiplier < lowest:
                    lowest, released = multiplier, c
        for i in range(size):
            if abs(side[i]) == 1 and side[i] * pull[i] * scale[i] < min(lowest, -1e-10):
                lowest, released = side[i] * pull[i] * scale[i], count + i
        if released < 0:
            break
        if released < count:
            active[released] = 0
        else:
            side[released - count], unchecked = 0.0, True

    slope = 0.0
    for i in range(size):
        if side[i] != 2:
            slope += gradient[i] * step[i]
    return slope
