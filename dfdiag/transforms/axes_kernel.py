"""The compiled principal components of many correlation matrices, eight at a time.

LAPACK spends most of its time on eigenvectors. Only two vectors' coordinates in them are wanted,
so the reflections and rotations that diagonalise a matrix are applied to those two alone.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.lanes import WIDTH, add_up, load, root, spread, store, with_sign
from dfdiag.compiled.maths import math

# The vectors of a work table. The first three are the result.
VALUES, ERRORS, ONES, BESIDE, IMAGE, SCALES = range(6)
_MOST_SHIFTS = 30


@kernel(**FUSED)
def diagonalise(cov: Array, errors: Array, found: Array) -> None:
    """Fill `found`, (3, rows, series), with each correlation matrix's eigenvalues, unsorted, and
    the coordinates of the standardised errors and of a vector of ones. NaN marks a failure.
    """
    rows, size = errors.shape
    matrix, work = np.empty((size, size * WIDTH)), np.empty((6, size * WIDTH))
    for first in range(0, rows, WIDTH):
        for lane in range(WIDTH):
            t = first + lane if first + lane < rows else first
            for i in range(size):
                at = i * WIDTH + lane
                work[SCALES, at] = scale = 1 / math.sqrt(cov[t, i, i])
                work[ERRORS, at], work[ONES, at] = errors[t, i] * scale, 1.0
                for j in range(i + 1):
                    column = j * WIDTH + lane
                    matrix[i, column] = cov[t, i, j] * scale * work[SCALES, column]
        _tridiagonalise(matrix, work)
        failure = 0.0 if _rotate(work) else math.nan
        for lane in range(WIDTH if first + WIDTH < rows else rows - first):
            for k in range(3):
                for i in range(size):
                    found[k, first + lane, i] = work[k, i * WIDTH + lane] + failure


@inner(**FUSED)
def _tridiagonalise(matrix: Array, work: Array) -> None:
    """Householder's reflections of a lower triangle. ``BESIDE[i]`` joins i and i + 1."""
    for n in range(len(matrix) - 1, 0, -1):
        end, square = n * WIDTH, spread(0.0)
        for j in range(0, end, WIDTH):
            square += load(matrix, n, j) * load(matrix, n, j)
        last = load(matrix, n, end - WIDTH)
        norm = with_sign(root(square), last)
        # Row n becomes the normal u of the reflection I - weight u u'.
        weight = 1.0 / (square + norm * last)
        store(matrix, n, end - WIDTH, last + norm)
        store(work, BESIDE, end - WIDTH, 0.0 - norm)
        store(work, VALUES, end, load(matrix, n, end))
        for i in range(n):
            own = load(matrix, n, i * WIDTH)
            total = load(matrix, i, i * WIDTH) * own
            for j in range(0, i * WIDTH, WIDTH):
                entry = load(matrix, i, j)
                total += entry * load(matrix, n, j)
                store(work, IMAGE, j, load(work, IMAGE, j) + entry * own)
            store(work, IMAGE, i * WIDTH, total)
        for k in (ERRORS, ONES, IMAGE):
            along = spread(0.0)
            for j in range(0, end, WIDTH):
                along += load(work, k, j) * load(matrix, n, j)
            along *= weight * (0.5 if k == IMAGE else 1.0)
            for j in range(0, end, WIDTH):
                store(work, k, j, load(work, k, j) - along * load(matrix, n, j))
        for i in range(n):
            own, image = weight * load(matrix, n, i * WIDTH), weight * load(work, IMAGE, i * WIDTH)
            for j in range(0, (i + 1) * WIDTH, WIDTH):
                entry = load(matrix, i, j) - own * load(work, IMAGE, j)
                store(matrix, i, j, entry - image * load(matrix, n, j))
    store(work, VALUES, 0, load(matrix, 0, 0))


@inner(**FUSED)
def _rotate(work: Array) -> bool:
    """The QL algorithm. Its shifts are explicit, so a lane that decouples needs no split."""
    last = work.shape[1] - WIDTH
    for top in range(0, last, WIDTH):
        for shifts in range(_MOST_SHIFTS + 1):
            square = load(work, BESIDE, top) * load(work, BESIDE, top)
            if add_up(square) < 1e-28:
                break
            if shifts == _MOST_SHIFTS:
                return False
            gap = 0.5 * (load(work, VALUES, top + WIDTH) - load(work, VALUES, top))
            reach = gap + with_sign(root(gap * gap + square), gap)
            shift = load(work, VALUES, top) - square / reach
            pivot, cos, sin = load(work, VALUES, last) - shift, spread(1.0), spread(0.0)
            for i in range(last - WIDTH, top - WIDTH, -WIDTH):
                beside, value = load(work, BESIDE, i), load(work, VALUES, i) - shift
                turned, kept = cos * beside, cos * pivot
                length = root(pivot * pivot + beside * beside)
                store(work, BESIDE, i + WIDTH, sin * length)
                inverse = 1.0 / length
                cos, sin = pivot * inverse, beside * inverse
                pivot = cos * value - sin * turned
                store(work, VALUES, i + WIDTH, shift + kept + sin * (cos * turned + sin * value))
                for k in range(ERRORS, ONES + 1):
                    upper, lower = load(work, k, i), load(work, k, i + WIDTH)
                    store(work, k, i, cos * upper - sin * lower)
                    store(work, k, i + WIDTH, sin * upper + cos * lower)
            store(work, BESIDE, top, sin * pivot)
            store(work, VALUES, top, shift + cos * pivot)
    return True
