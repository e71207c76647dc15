"""The compiled loops of the Hong-Li test."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel


@kernel
def kernel_heights(
    offsets: Array, width: float, first: Array, scale: Array, roots: Array, band: int
) -> tuple[Array, Array]:
    """Each row's quartic kernel on its `band` nodes, times their `scale`; and its integral.

    `offsets` is the distance from a row's PIT to its `first` node and `width` the bandwidth,
    both in steps of the grid. `roots` are the square roots of the quadrature weights. `scale`
    holds them once, so that a sum of squared heights is an integral.
    """
    heights, masses = np.empty((len(first), band)), np.zeros(len(first))
    for t in range(len(first)):
        for a in range(band):
            x, node = (offsets[t] + a) / width, first[t] + a
            heights[t, a] = 15 / 16 * max(1 - x * x, 0.0) ** 2 * scale[node]
            masses[t] += heights[t, a] * roots[node]
    return heights, masses


@kernel(fastmath=True)
def integrated_squares(heights: Array, first: Array, order: Array, lags: int) -> Array:
    """For each lag j, the sum over nodes a, b of (sum_t k_t(a) k_{t-j}(b))^2.

    Row t's kernel k_t takes the values `heights[t]` on the nodes from `first[t]` on, and is zero
    elsewhere. Visiting the rows in the `order` of `first` keeps the active strip in the cache.
    """
    band = heights.shape[1]
    nodes = first[order[-1]] + band
    surface = np.empty((nodes, nodes))
    totals = np.empty(lags)
    for lag in range(1, lags + 1):
        surface[:] = 0.0
        for t in order:
            if t < lag:
                continue
            # Unsigned indices spare the test for negative ones, which blocks vectorisation.
            earlier, column = np.uint64(t - lag), np.uint64(first[t - lag])
            for a in range(band):
                height, row = heights[t, a], np.uint64(first[t] + a)
                for b in range(np.uint64(band)):
                    surface[row, column + b] += height * heights[earlier, b]
        total = 0.0
        for a in range(nodes):
            for c in range(nodes):
                total += surface[a, c] ** 2
        totals[lag - 1] = total
    return totals
