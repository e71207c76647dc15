"""The compiled step of the Newton climber: a small quadratic programme.

Every first fit waits for these to compile, so they allocate nothing and have few loops.
"""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, inner, kernel
from dfdiag.compiled.maths import math

# These matter only along directions that the data leave flat.
RIDGE = 1e-5
RELATIVE_RIDGE = 1e-11
# A rate this small belongs to a constraint that the active ones already imply.
ROUNDING = 1e-11
# The rows of `newton_step`'s table. The first two are its answer.
STEP, TARGET, _SIDE, _SCALE, _PULL, _RATE, _PUSH, _LOW, _HIGH = range(NROWS := 9)


@kernel(_nrt=False, **FUSED)
def add_secants(
    x: Array,
    gradient: Array,
    given: Array,
    free: Array,
    secants: bool,
    trail: Array,
    count: int,
    curvature: Array,
) -> None:
    """Copy `given` to the corner of `curvature`, with a BFGS update for each of the last moves.

    `trail` is a ring of points, each followed by its gradient, which `x` joins after `count` moves.
    The two rows of `curvature` below the corner are overwritten.
    """
    size, now = len(x), count % len(trail)
    for i in range(size):
        trail[now, i], trail[now, size + i] = x[i], gradient[i]
        for j in range(size):
            curvature[i, j] = given[i, j] if free[i] & free[j] else 0.0
        curvature[i, i] += secants * RIDGE + RELATIVE_RIDGE * curvature[i, i]
    oldest = count + 1 - len(trail) if count >= len(trail) else 0
    for number in range(oldest, count):
        was, now = number % len(trail), (number + 1) % len(trail)
        modelled = observed = 0.0
        for i in range(size):
            image, move = 0.0, trail[now, i] - trail[was, i]
            for j in range(size):
                image += curvature[i, j] * (trail[now, j] - trail[was, j])
            fall = trail[was, size + i] - trail[now, size + i] if free[i] else 0.0
            curvature[size, i], curvature[size + 1, i] = image, fall
            modelled += move * image
            observed += move * fall
        if not modelled > 0:
            continue
        # Powell's damping keeps the matrix positive definite where the likelihood is not concave.
        share = 1.0 if observed >= 0.1 * modelled else 0.9 * modelled / (modelled - observed)
        observed = share * observed + (1 - share) * modelled
        factor = observed / modelled if number == oldest else 1.0
        for i in range(size):
            left = share * curvature[size + 1, i] + (1 - share) * curvature[size, i]
            for j in range(size):
                right = share * curvature[size + 1, j] + (1 - share) * curvature[size, j]
                rest = curvature[i, j] - curvature[size, i] * curvature[size, j] / modelled
                curvature[i, j] = factor * rest + left * right / observed


@inner(**FUSED)
def _solve(system: Array, definite: bool) -> bool:
    """Gaussian elimination in place. The last column holds the right side, then the solution.

    A matrix that should be positive `definite` needs no pivoting; returns whether it was.
    """
    size = len(system)
    for k in range(size):
        pivot = k
        for i in range(size if definite else k + 1, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        if definite and not system[k, k] > 0:
            return False
        for j in range(k, size + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, size):
            factor = system[i, k] / system[k, k]
            for j in range(k, size + 1 if factor else k):
                system[i, j] -= factor * system[k, j]
    for k in range(size - 1, -1, -1):
        total = system[k, size]
        for j in range(k + 1, size):
            total -= system[k, j] * system[j, size]
        system[k, size] = total / system[k, k]
    return True


@kernel(_nrt=False, **FUSED)
def newton_step(
    x: Array,
    gradient: Array,
    low: Array,
    high: Array,
    rows: Array,
    limits: Array,
    reach: float,
    bordered: Array,
    system: Array,
    table: Array,
) -> tuple[float, float]:
    """Maximise g'd - d'Bd/2 within the bounds and ``rows @ (x + d) <= limits``, by an active set.

    B is the corner of `bordered`. The span of d, its largest entry over ``max(|x|, 1)``, is at most
    `reach`. Writes d to ``table[STEP]`` and x + d, exactly on any bound that it meets, to
    ``table[TARGET]``. Returns g'd and the span. The first is zero just where the first-order
    conditions hold, and NaN if B is not positive definite where d may go.
    """
    # The unknowns are d and then a multiplier for each row. Those being solved for have the side 0.
    # It is -1 or 1 for a parameter on a bound, 1 for a row with room, and 2 for what never moves.
    size, total, active = len(x), len(system), 0
    for i in range(total):
        side, scale = 1.0, 1.0
        if i >= size:
            pull = limits[i - size]
            for j in range(total):
                bordered[i, j] = bordered[j, i] = rows[i - size, j] if j < size else 0.0
                pull -= rows[i - size, j] * x[j] if j < size else 0.0
            pull = pull if pull > 0 else 0.0
        else:
            pull, scale = gradient[i], 1 / math.sqrt(abs(bordered[i, i]))
            side = 1.0 * ((x[i] >= high[i]) & (pull >= 0)) - ((x[i] <= low[i]) & (pull <= 0))
            far = reach * abs(x[i]) if abs(x[i]) > 1 else reach
            table[_LOW, i] = low[i] if low[i] > x[i] - far else x[i] - far
            table[_HIGH, i] = high[i] if high[i] < x[i] + far else x[i] + far
            if (bordered[i, i] == 0) | (low[i] == high[i]):
                side = 2.0
            elif not abs(pull) < math.inf:
                return math.nan, 0.0
        table[STEP, i], table[_SIDE, i], table[_SCALE, i], table[_PULL, i] = 0.0, side, scale, pull

    for _ in range(10 + 5 * total):
        for i in range(total):
            solved, scale = table[_SIDE, i] == 0, table[_SCALE, i]
            for j in range(total):
                entry = bordered[i, j] * scale * table[_SCALE, j]
                system[i, j] = entry if solved & (table[_SIDE, j] == 0) else 1.0 * (i == j)
            system[i, total] = table[_PULL, i] * scale if solved else 0.0
        if not _solve(system, active == 0):
            return math.nan, 0.0

        length, blocking, gain = 1.0, -1, 0.0
        for i in range(total):
            rate = push = magnitude = 0.0
            for j in range(total):
                entry = bordered[i, j] * table[_SCALE, j] if table[_SIDE, j] == 0 else 0.0
                if j < size:
                    rate += entry * system[j, total]
                    magnitude += abs(entry)
                else:
                    push += entry * system[j, total]
            table[_RATE, i], table[_PUSH, i], left = rate, push, math.inf
            if i >= size:
                if (table[_SIDE, i] != 0) & (rate > ROUNDING * magnitude):
                    left = table[_PULL, i] / rate
            elif abs(system[i, total]) > ROUNDING:
                move = table[_SCALE, i] * system[i, total]
                left = (table[_LOW + (move > 0), i] - x[i] - table[STEP, i]) / move
                gain += move * rate
            if left < length:
                length, blocking = left if left > 0 else 0.0, i
        if gain < -ROUNDING:
            return math.nan, 0.0

        lowest, released = 0.0, -1
        for i in range(total):
            side, scale, multiplier = table[_SIDE, i], table[_SCALE, i], system[i, total]
            table[_PULL, i] -= length * table[_RATE, i]
            if i < size:
                table[STEP, i] += length * scale * multiplier if side == 0 else 0.0
                multiplier = side * (table[_PULL, i] - table[_PUSH, i]) * scale + 1e-10
            if (multiplier < lowest) & (side != 2):
                lowest, released = multiplier, i
        if blocking >= size:
            table[_SIDE, blocking], table[_PULL, blocking], active = 0.0, 0.0, active + 1
        elif blocking >= 0:
            table[_SIDE, blocking] = 1.0 if system[blocking, total] > 0 else -1.0
        elif released >= 0:
            table[_SIDE, released] = 1.0 * (released >= size)
            active -= released >= size
        else:
            break

    slope = span = 0.0
    for i in range(size):
        side, step = table[_SIDE, i], table[STEP, i]
        target = x[i] + step
        target = table[_LOW, i] if (side == -1) | (target < low[i]) else target
        table[TARGET, i] = table[_HIGH, i] if (side == 1) | (target > high[i]) else target
        slope += gradient[i] * step if side != 2 else 0.0
        step = abs(step / x[i] if abs(x[i]) > 1 else step)
        span = step if step > span else span
    return slope, span
