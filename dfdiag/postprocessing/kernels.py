"""The row loops of the learners.

Each follows the `steps` of a `Schedule`: a step ``i`` issues row i from the state of its owner,
and a step ``~i`` lets that state learn from the row's outcome.
"""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.maths import math

CLIP = 4.0
# The last z and its averages, then those of its size; the slowest of each come last.
DECAYS = (0.0, 0.7, 0.9, 0.98, 0.75, 0.9, 0.96)
SIGNED = 4
# A row's score is taken no further out than 5 deviations, or one outlier would ruin a law.
_WIDEST = math.asinh(5.0)
# The information in a standard normal point on the location and the skew, then on the log scale
# and the log tail weight: for each pair, the level's, the cross term and the shape's.
_INFORMATION = ((1.0, 1.3545, 2.3443), (2.0, -2.9229, 4.4984))
_SHAPE_BOUNDS = ((-2.5, 2.5), (-1.3, 0.8))
_LONGEST_STEP = 0.5


@kernel(**FUSED)
def hedged(
    steps: Array,
    owners: Array,
    logs: Array,
    prior: Array,
    shares: Array,
    state: Array,
    issued: Array,
) -> None:
    """Fixed-share weights. An expert whose log is NaN fares as the others do on average."""
    for step in steps:
        row = step if step >= 0 else ~step
        own, top = owners[row], -math.inf
        for e in range(len(prior)):
            if step >= 0:
                issued[row, e] = state[own, e]
            elif logs[row, e] > top:
                top = logs[row, e]
        if not math.isfinite(top):
            continue
        before = after = 0.0
        for e in range(len(prior)):
            if not math.isnan(logs[row, e]):
                before += state[own, e]
                state[own, e] *= math.exp(logs[row, e] - top)
                after += state[own, e]
        for e in range(len(prior)):
            scale = 1.0 if math.isnan(logs[row, e]) else before / after
            state[own, e] = (1 - shares[row]) * scale * state[own, e] + shares[row] * prior[e]


@kernel(**FUSED)
def faded(
    steps: Array, owners: Array, values: Array, decays: Array, state: Array, issued: Array
) -> None:
    """Sums of the known `values`, each row fading the earlier ones by its decay. NaN is skipped."""
    for step in steps:
        row = step if step >= 0 else ~step
        for j in range(values.shape[1]):
            if step >= 0:
                issued[row, j] = state[owners[row], j]
            elif not math.isnan(values[row, j]):
                state[owners[row], j] = decays[row] * state[owners[row], j] + values[row, j]


@kernel(**FUSED)
def recent_errors(
    steps: Array, owners: Array, errors: Array, state: Array, cycle: Array, issued: Array
) -> None:
    """The averages of past z and of its size, and the last z at this place in the `cycle`.

    `state` ends with the numbers of rows issued and learnt. A missing z counts as its slowest
    average, so that the quick terms die away and the lasting ones stay.
    """
    count = len(DECAYS)
    for step in steps:
        row = step if step >= 0 else ~step
        own, counter = owners[row], count if step >= 0 else count + 1
        place = int(state[own, counter]) % cycle.shape[1]
        state[own, counter] += 1
        if step >= 0:
            for j in range(count):
                issued[row, j] = state[own, j]
            issued[row, count] = cycle[own, place]
            continue
        z, size = errors[row, 0], errors[row, 1]
        if math.isnan(z):
            z, size = state[own, SIGNED - 1], state[own, count - 1]
        cycle[own, place] = z
        for j in range(count):
            state[own, j] += (1 - DECAYS[j]) * ((z if j < SIGNED else size) - state[own, j])


@inner(**FUSED)
def _edge(
    z: float, centre: float, scale: float, skew: float, tail: float
) -> tuple[float, float, float, float, float]:
    """A law's normal score of `z`, and its slopes by the location, skew, log scale and log tail."""
    r = (z - centre) / scale
    angle = math.asinh(r)
    w = math.sinh(min(max(tail * angle - skew, -4.0), 4.0))
    bend = math.sqrt(1 + w * w)
    slope = bend * tail / math.sqrt(1 + r * r)
    return w, -slope / scale, -bend, -slope * r, bend * tail * angle


@inner(**FUSED)
def _score(
    low: float, high: float, centre: float, scale: float, skew: float, tail: float, score: Array
) -> float:
    """Fill in the log likelihood's slopes, and return how coarse the cell is, from 0 to 1."""
    z = low
    if high - low > 1e-4 * scale:
        a, b = _edge(low, centre, scale, skew, tail), _edge(high, centre, scale, skew, tail)
        if a[0] < 5 and b[0] > -5 and b[0] - a[0] > 1e-5:
            side = math.sqrt(0.5) if a[0] + b[0] > 0 else -math.sqrt(0.5)
            mass = abs(math.erfc(side * a[0]) - math.erfc(side * b[0])) * math.sqrt(math.pi / 2)
            for j in range(4):
                top, bottom = math.exp(-b[0] * b[0] / 2), math.exp(-a[0] * a[0] / 2)
                score[j] = (top * b[j + 1] - bottom * a[j + 1]) / mass
            return min((b[0] - a[0]) / 2, 1.0)
        z = low if a[0] > 0 else high
    turned = min(max(tail * math.asinh((z - centre) / scale) - skew, -_WIDEST), _WIDEST)
    angle = (turned + skew) / tail
    w, r = math.sinh(turned), math.sinh(angle)
    pull, root = w * w * w / math.sqrt(1 + w * w), math.sqrt(1 + r * r)
    by_r = (tail * pull + r / root) / root
    score[0], score[1], score[2], score[3] = (
        by_r / scale,
        pull,
        by_r * r - 1,
        1 - tail * angle * pull,
    )
    return 0.0


@inner(**FUSED)
def _solve(matrix: Array, count: int, factor: Array, vector: Array) -> None:
    """Overwrite `vector` with its solution, by Cholesky's factor of the lower triangle."""
    for i in range(count):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * factor[j, j] if j < i else 1 / math.sqrt(max(total, 1e-9))
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] *= factor[i, i]
    for i in range(count - 1, -1, -1):
        vector[i] *= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@kernel(**FUSED)
def scored_law(
    steps: Array,
    owners: Array,
    decays: Array,
    cells: Array,
    terms: Array,
    counts: Array,
    prior: Array,
    state: Array,
    work: Array,
    issued: Array,
) -> None:
    """One sinh-arcsinh law, learnt by a Fisher-scoring step at each row whose decay is not NaN.

    It has two blocks: the skew and the location's coefficients; the log tail weight and the log
    scale's. `terms` is (rows, 2, size), of which `counts` are used, with 0 for the shape. `state`
    is (owners, 2, size + 2, size): the information, then the summed score and the coefficients.
    `issued` is (rows, 2, 2 or more): the level without the last terms, the shape, and those
    terms' coefficients.
    """
    size = terms.shape[2]
    score, level = work[size], work[size + 1]
    for step in steps:
        row = step if step >= 0 else ~step
        own = state[owners[row]]
        for b in range(2):
            level[b] = 0.0
            for j in range(1, counts[b] - (issued.shape[2] - 2) * (step >= 0)):
                level[b] += own[b, size + 1, j] * terms[row, b, j]
            if step >= 0:
                issued[row, b, 0], issued[row, b, 1] = level[b], own[b, size + 1, 0]
                for j in range(2, issued.shape[2]):
                    issued[row, b, j] = own[b, size + 1, counts[b] - issued.shape[2] + j]
        if step >= 0:
            continue
        if not math.isnan(cells[row, 0]):
            scale, tail = math.exp(min(max(level[1], -7.0), 7.0)), math.exp(own[1, size + 1, 0])
            skew = own[0, size + 1, 0]
            coarse = _score(cells[row, 0], cells[row, 1], level[0], scale, skew, tail, score)
            for b in range(2):
                # A coarse cell tells less than a point, and its score's square says how much.
                unit, fine = tail / scale if b == 0 else tail**0.75, _INFORMATION[b]
                by_level, by_shape = score[2 * b], score[2 * b + 1]
                square = (1 - coarse) * fine[0] * unit * unit + coarse * by_level * by_level
                cross = (1 - coarse) * fine[1] * unit + coarse * by_level * by_shape
                own[b, 0, 0] += (1 - coarse) * fine[2] + coarse * by_shape * by_shape
                own[b, size, 0] += by_shape
                for i in range(1, counts[b]):
                    x = terms[row, b, i]
                    own[b, size, i] += by_level * x
                    own[b, i, 0] += cross * x
                    for j in range(1, i + 1):
                        own[b, i, j] += square * x * terms[row, b, j]
        decay = decays[row]
        for b in range(0 if math.isnan(decay) else 2):
            move, theta, longest = own[b, size], own[b, size + 1], _LONGEST_STEP
            for i in range(counts[b]):
                move[i] -= (1 - decay) * prior[b, i] * theta[i]
            _solve(own[b], counts[b], work, move)
            for i in range(counts[b] if b else 1):
                longest = max(longest, abs(move[i]))
            for i in range(counts[b]):
                theta[i] += move[i] * _LONGEST_STEP / longest
                move[i] = 0.0
                for j in range(i + 1):
                    own[b, i, j] *= decay
                own[b, i, i] += (1 - decay) * prior[b, i]
            theta[0] = min(max(theta[0], _SHAPE_BOUNDS[b][0]), _SHAPE_BOUNDS[b][1])


@kernel(**FUSED)
def tracked(
    steps: Array,
    owners: Array,
    rows: Array,
    quantiles: Array,
    levels: Array,
    state: Array,
    issued: Array,
) -> None:
    """Quantiles plus offsets that follow their coverage (Ding, Gibbs and Tibshirani 2025).

    `rows` holds each row's outcome, the offsets' unit, the size of its step, and the floor.
    """
    for step in steps:
        row = step if step >= 0 else ~step
        own, y = owners[row], rows[row, 0]
        for i in range(len(levels)):
            if step < 0:
                # A tie agrees with any level, and NaN moves nothing.
                miss = levels[i] * (y > issued[row, i]) - (1 - levels[i]) * (y < issued[row, i])
                state[own, i] += rows[row, 2] * miss
                continue
            # The isotonic projection: pool with the levels below while they lie higher.
            total, first = quantiles[row, i] + rows[row, 1] * state[own, i], i
            while first and issued[row, first - 1] * (i + 1 - first) > total:
                first -= 1
                total += issued[row, first]
            for j in range(first, i + 1):
                issued[row, j] = total / (i + 1 - first)
        for i in range(len(levels) if step >= 0 else 0):
            issued[row, i] = max(issued[row, i], rows[row, 3])
