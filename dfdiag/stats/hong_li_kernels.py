"""The compiled loops of the Hong-Li test."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import kernel

NODES_PER_BANDWIDTH = 12
BAND = 2 * NODES_PER_BANDWIDTH
# Gregory's end corrections to the trapezoidal rule: outside, the first four nodes, inside.
END_WEIGHTS = np.array([0, 251 / 720, 299 / 240, 211 / 240, 739 / 720, 1])


@kernel(fastmath=True)
def scaled_distances(u: Array, order: Array, h: float, lags: int) -> Array:
    """For each lag j, (P - j) times the integral of (g_j - 1)^2 on an even grid of the square.

    `order` sorts `u`. Only the nodes under some row's kernel are kept, since bunched PITs make
    h tiny and the whole grid huge. Heights carry the root of the quadrature weight, so that a
    sum of squares is an integral.
    """
    rows, steps = len(u), int(NODES_PER_BANDWIDTH / h)
    width = steps * h
    heights, masses = np.empty((rows, BAND)), np.zeros(rows)
    packed = np.zeros(rows, dtype=np.uint64)
    scale, roots = np.empty(BAND), np.empty(BAND)
    position, previous = 0, -2 * BAND
    for rank in range(rows):
        t = order[rank]
        first = int(u[t] * steps) + 1 - NODES_PER_BANDWIDTH
        if first != previous:
            position += min(first - previous, BAND) if rank else 0
            previous = first
            for a in range(BAND):
                from_edge = min(first + a, steps - first - a)
                roots[a] = math.sqrt(END_WEIGHTS[max(min(from_edge + 1, 5), 0)] / steps)
                b = max(min(from_edge / width, 1.0), 0.0)
                scale[a] = roots[a] / (h * (8 / 15 + b * (1 - b * b * (2 / 3 - b * b / 5))))
        packed[t] = position
        for a in range(BAND):
            x = (first - u[t] * steps + a) / width
            inside = max(1 - x * x, 0.0)
            heights[t, a] = inside * inside * scale[a]
            masses[t] += heights[t, a] * roots[a]

    nodes = position + BAND
    surface, totals = np.zeros(nodes * nodes), np.empty(lags)
    # A loop of constant length would be unrolled into scalar code, at half the speed.
    stride, band = np.uint64(nodes), np.uint64(min(BAND, nodes))
    for lag in range(1, lags + 1):
        cross = 0.0
        # In this order the active strip of the surface stays in the cache.
        for t in order:
            if t < lag:
                continue
            cross += masses[t] * masses[t - lag]
            # Unsigned indices spare the test for negative ones, which blocks vectorisation.
            earlier, corner = np.uint64(t - lag), packed[t] * stride + packed[t - lag]
            for a in range(0, BAND, 4):  # Four rows share each load of the earlier kernel.
                h0, h1 = heights[t, a], heights[t, a + 1]
                h2, h3 = heights[t, a + 2], heights[t, a + 3]
                start = corner + np.uint64(a) * stride
                for b in range(band):
                    height = heights[earlier, b]
                    surface[start + b] += h0 * height
                    surface[start + stride + b] += h1 * height
                    surface[start + stride + stride + b] += h2 * height
                    surface[start + stride + stride + stride + b] += h3 * height
        total = 0.0
        for cell in range(len(surface)):
            total += surface[cell] * surface[cell]
            surface[cell] = 0.0
        totals[lag - 1] = total / (rows - lag) - 2 * cross + (rows - lag)
    return totals
