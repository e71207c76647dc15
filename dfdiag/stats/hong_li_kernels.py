r"""The compiled loops of the Hong-Li test.

**The estimate.** With the quartic kernel :math:`k(x) = \tfrac{15}{16} (1 - x^2)_+^2`, Hong and Li
(2005) estimate the density of the :math:`n = P - j` pairs :math:`(u_t, u_{t-j})` by

.. math:: \hat g_j(x, y) = \frac1n \sum_t K(x, u_t) K(y, u_{t-j}), \qquad
          K(x, u) = c(x) \Big(1 - \frac{(x - u)^2}{h^2}\Big)_+^2.

The factor c makes up for the mass that falls outside (0, 1). At b bandwidths from the nearer edge,
with b at most 1, :math:`1 / c = h \int_{-b}^1 (1 - s^2)^2 ds = h (8/15 + b - 2 b^3/3 + b^5/5)`, so
the kernel's constant cancels.

**The integral.** Expanding the square, with :math:`m_t = \int_0^1 K(x, u_t) dx` (``masses``),

.. math:: n \iint (\hat g_j - 1)^2 = \frac1n \iint c(x)^2 c(y)^2 S(x, y)^2
          - 2 \sum_t m_t m_{t-j} + n,

where S is the sum over t of the product of the two bare quartics. Both integrals are trapezoidal
sums with Gregory's end corrections. ``weights`` holds a node's weight times c, and times c squared.

**The sweep.** Let w be the bandwidth in nodes. At x nodes from its centre, a bare quartic is
:math:`p(x) = 1 - 2 x^2 / w^2 + x^4 / w^4`, whose forward differences are

.. math:: \Delta p = (2x + 1) \Big(\frac{2x(x + 1) + 1}{w^4} - \frac{2}{w^2}\Big), \quad
          \Delta^2 p = \frac{12x(x + 2) + 14}{w^4} - \frac{4}{w^2}, \quad
          \Delta^3 p = \frac{24x + 36}{w^4}, \quad \Delta^4 p = \frac{24}{w^4}.

``line`` holds S along y and its four differences in x. Adding each difference to the one below
moves it on by a node. So a row is touched twice, when the sweep enters its kernel and when it
leaves, and not at each of the 2w nodes between.
"""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.lanes import WIDTH, Lanes, add_up, load, spread, store, with_sign
from dfdiag.compiled.maths import math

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
