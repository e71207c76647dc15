"""The compiled step of the scoring optimiser: a small quadratic programme."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel

# Parameters are of order one, so these matter only along directions that the data leave flat.
RIDGE = 1e-5
RELATIVE_RIDGE = 1e-11


@kernel
def with_ridge(information: Array) -> Array:
    """A copy of `information` that is positive definite despite rounding."""
    size = len(information)
    curvature = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            curvature[i, j] = information[i, j]
        curvature[i, i] += RIDGE + RELATIVE_RIDGE * information[i, i]
    return curvature


@kernel(error_model="numpy")
def add_secant(curvature: Array, move: Array, change: Array, rescale: bool) -> None:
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


@kernel(error_model="numpy")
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


@kernel(error_model="numpy")
def constrained_step(
    x: Array,
    gradient: Array,
    curvature: Array,
    free: Array,
    rows: Array,
    limits: Array,
    step: Array,
) -> float:
    """Maximise g'd - d'Bd/2 subject to rows @ (x + d) <= limits, by the primal active-set method.

    Writes d to `step` and returns g'd, which is zero just where the first-order conditions hold.
    """
    size, count = len(x), len(limits)
    scale = np.empty(size)
    for i in range(size):
        scale[i] = 1 / math.sqrt(curvature[i, i]) if free[i] else 0.0
        step[i] = 0.0
    slack, active = np.empty(count), np.empty(count)
    for c in range(count):
        room = limits[c]
        for j in range(size):
            room -= rows[c, j] * x[j]
        slack[c], active[c] = max(room, 0.0), 0.0

    system = np.empty((size + count, size + count + 1))
    for _ in range(10 + 5 * count):
        order = size
        for c in range(count):
            if active[c]:
                for j in range(size):
                    system[order, j] = system[j, order] = rows[c, j] * scale[j]
                order += 1
        for i in range(size, order):
            for j in range(size, order + 1):
                system[i, j] = 0.0
        for i in range(size):
            pull = gradient[i]
            for j in range(size):
                system[i, j] = curvature[i, j] * scale[i] * scale[j]
                pull -= curvature[i, j] * step[j]
            system[i, i], system[i, order] = 1.0, pull * scale[i]
        _solve(system, order)

        length, blocking = 1.0, -1
        for c in range(count):
            rate = magnitude = 0.0
            for j in range(size):
                rate += rows[c, j] * scale[j] * system[j, order]
                magnitude += abs(rows[c, j]) * scale[j]
            # A rate at rounding level belongs to a row that the active ones already imply.
            if not active[c] and rate > 1e-11 * magnitude and slack[c] < length * rate:
                length, blocking = slack[c] / rate, c
        for j in range(size):
            move = length * scale[j] * system[j, order]
            step[j] += move
            for c in range(count):
                slack[c] -= rows[c, j] * move
        if blocking >= 0:
            slack[blocking], active[blocking] = 0.0, 1.0
            continue

        position, lowest, released = size, 0.0, -1
        for c in range(count):
            if active[c]:
                if system[position, order] < lowest:
                    lowest, released = system[position, order], c
                position += 1
        if released < 0:
            break
        active[released] = 0.0

    slope = 0.0
    for j in range(size):
        slope += gradient[j] * step[j]
    return slope
