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
    `reach`. The first two rows of `table` get d and x + d, exactly on any bound that it meets; the
    other six are overwritten. Returns g'd and the span. The first is zero just where the
    first-order conditions hold, and NaN if B is not positive definite where d may go.
    """
    steps, targets, sides, scales = table[0], table[1], table[2], table[3]
    pulls, rates, pushes, reaches = table[4], table[5], table[6], table[7]
    # The unknowns are d and then a multiplier for each row. Those being solved for have the side 0.
    # It is -1 or 1 for a parameter on a bound, 1 for a row with room, and 2 for what never moves.
    size, total, active = len(x), len(system), 0
    for i in range(size):
        at, pull, own, least, most = x[i], gradient[i], bordered[i, i], low[i], high[i]
        side = 1.0 * ((at >= most) & (pull >= 0)) - ((at <= least) & (pull <= 0))
        if (own == 0) | (least == most):
            side, pull = 2.0, 0.0
        steps[i], sides[i], scales[i], pulls[i] = 0.0, side, 1 / math.sqrt(abs(own)), pull
        reaches[i] = max(abs(at), 1.0)
    for i in range(size, total):
        room = limits[i - size]
        for j in range(total):
            entry = 0.0
            if j < size:
                entry = rows[i - size, j]
                room -= entry * x[j]
            bordered[i, j] = bordered[j, i] = entry
        sides[i], scales[i], pulls[i] = 1.0, 1.0, max(room, 0.0)

    for _ in range(10 + 5 * total):
        for i in range(total):
            solved, scale = sides[i] == 0, scales[i]
            for j in range(total):
                entry = bordered[i, j] * scale * scales[j]
                system[i, j] = entry if solved & (sides[j] == 0) else 1.0 * (i == j)
            system[i, total] = pulls[i] * scale if solved else 0.0
        if not _solve(system, active == 0):
            return math.nan, 0.0

        length, blocking, gain = 1.0, -1, 0.0
        for i in range(total):
            rate = push = magnitude = 0.0
            for j in range(total):
                entry = bordered[i, j] * scales[j] if sides[j] == 0 else 0.0
                term = entry * system[j, total]
                rate += term * (j < size)
                push += term * (j >= size)
                magnitude += abs(entry) * (j < size)
            rates[i], pushes[i], solution, left = rate, push, system[i, total], math.inf
            if i >= size:
                if (sides[i] != 0) & (rate > ROUNDING * magnitude):
                    left = pulls[i] / rate
            elif abs(solution) > ROUNDING:
                move, sign = scales[i] * solution, math.copysign(1.0, solution)
                room = sign * ((high if move > 0 else low)[i] - x[i])
                left = (sign * min(room, reach * reaches[i]) - steps[i]) / move
                gain += move * rate
            if left < length:
                length, blocking = max(left, 0.0), i
        if gain < -ROUNDING:
            return math.nan, 0.0

        lowest, released = 0.0, -1
        for i in range(total):
            side, scale, multiplier = sides[i], scales[i], system[i, total]
            pulls[i] = pull = pulls[i] - length * rates[i]
            if side == 0:
                steps[i] += length * scale * multiplier
            if i < size:
                multiplier = side * (pull - pushes[i]) * scale + 1e-10
            if (multiplier < lowest) & (side != 2):
                lowest, released = multiplier, i
        if blocking >= 0:
            sides[blocking] = math.copysign(1.0, system[blocking, total]) * (blocking < size)
            active += blocking >= size
        elif released >= 0:
            sides[released] = released >= size
            active -= released >= size
        else:
            break

    slope = span = 0.0
    for i in range(size):
        side, step, least, most = sides[i], steps[i], low[i], high[i]
        target = x[i] + step
        near = ROUNDING * abs(side * step)
        targets[i] = least if target <= least + near else most if target >= most - near else target
        slope += gradient[i] * step if side != 2 else 0.0
        span = max(abs(step) / reaches[i], span)
    return slope, span
