"""The compiled loops of the Hong-Li test."""

import math

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.lanes import WIDTH, Lanes, add_up, load, spread, store, with_sign

NODES_PER_BANDWIDTH = 12
BAND = 2 * NODES_PER_BANDWIDTH
# Gregory's end corrections to the trapezoidal rule: outside, the first four nodes, inside.
END_WEIGHTS = np.array([0, 251 / 720, 299 / 240, 211 / 240, 739 / 720, 1])
_RAMP = np.arange(float(WIDTH))[None]


@inner(**FUSED)
def _heights(start: float, step: float) -> Lanes:
    """The quartic kernel, without its constant, at ``(start + lane) * step``."""
    x = (load(_RAMP, 0, 0) + start) * step
    inside = 0.5 - 0.5 * x * x
    inside += with_sign(inside, 1.0)
    return inside * inside


@kernel(**FUSED)
def scaled_distances(u: Array, order: Array, h: float, lags: int) -> Array:
    """For each lag j, (P - j) times the integral of (g_j - 1)^2 on an even grid of the square.

    `order` sorts `u`. Only the nodes under some row's kernel are kept, since bunched PITs make
    h tiny and the whole grid huge. The surface is swept a line at a time. Between the ends of
    the rows' kernels it is a quartic, so four differences carry it from one line to the next.
    """
    rows, steps = len(u), int(NODES_PER_BANDWIDTH / h)
    width = steps * h
    step, nodes = 1 / width, min(steps + 1, rows * BAND) + 2 * BAND
    # Each node's quadrature weight times its boundary correction, and times that again.
    weights, place, masses = np.empty((2, nodes)), np.empty(rows), np.empty(rows)
    for node in range(nodes):
        weights[0, node] = weights[1, node] = 0.0
    position, previous = 0, -2 * BAND
    for rank in range(rows):
        t = order[rank]
        first = int(u[t] * steps) + 1 - NODES_PER_BANDWIDTH
        fresh = BAND if first - previous > BAND else first - previous
        position, previous = position + (fresh if rank else 0), first
        for a in range(BAND - fresh, BAND):
            from_edge = min(first + a, steps - first - a)
            b = 1.0 if from_edge > width else from_edge * step
            correction = 1 / (h * (8 / 15 + b * (1 - b * b * (2 / 3 - b * b / 5))))
            if from_edge >= 0:
                weights[0, position + a] = END_WEIGHTS[min(from_edge + 1, 5)] / steps * correction
                weights[1, position + a] = weights[0, position + a] * correction
        place[t], mass = position + (u[t] * steps - first), spread(0.0)
        for b in range(position, position + BAND, WIDTH):
            mass += _heights(b - place[t], step) * load(weights, 0, b)
        masses[t] = add_up(mass)

    nodes = position + BAND
    line, totals = np.empty((5, nodes + WIDTH)), np.empty(lags)
    for lag in range(1, lags + 1):
        cross = total = 0.0
        for t in range(lag, rows):
            cross += masses[t] * masses[t - lag]
        entered = left = np.intp(0)  # A literal would compile the callee twice.
        for node in range(nodes):
            if entered == left:  # No kernel is open, and rounding errors can be forgotten.
                for b in range(0, nodes, WIDTH):
                    for k in range(5):
                        store(line, k, b, 0.0)
            entered = _switch(line, node, entered, 1.0, width, place, order, lag)
            left = _switch(line, node, left, -1.0, width, place, order, lag)
            squares = spread(0.0)
            for b in range(0, nodes, WIDTH):
                lower = load(line, 0, b)
                squares += lower * lower * load(weights, 1, b)
                for k in range(4):
                    higher = load(line, k + 1, b)
                    store(line, k, b, lower + higher)
                    lower = higher
            total += add_up(squares) * weights[1, node]
        totals[lag - 1] = total / (rows - lag) - 2 * cross + (rows - lag)
    return totals


@inner(**FUSED)
def _switch(
    line: Array,
    node: int,
    rank: int,
    sign: float,
    width: float,
    place: Array,
    order: Array,
    lag: int,
) -> int:
    """Add the kernels that have begun by `node`, or with a negative `sign` remove those ended."""
    step = 1 / width
    square, fourth = 2 * sign * step**2, sign * step**4
    while rank < len(order) and node - place[order[rank]] > -sign * width:
        t = order[rank]
        rank += 1
        if t < lag:
            continue
        x = node - place[t]
        differences = (
            sign + x * x * (fourth * x * x - square),
            (2 * x + 1) * (fourth * (2 * x * (x + 1) + 1) - square),
            fourth * (12 * x * (x + 2) + 14) - 2 * square,
            fourth * (24 * x + 36),
            fourth * 24,
        )
        earlier = place[t - lag]
        first = math.floor(earlier) + 1 - NODES_PER_BANDWIDTH
        for part in range(BAND // WIDTH):
            b = first + part * WIDTH
            heights = _heights(b - earlier, step)
            for k in range(5):
                store(line, k, b, load(line, k, b) + differences[k] * heights)
    return rank
