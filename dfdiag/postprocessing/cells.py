"""The learner of events, categories and bins: a power of their probabilities, and a tilt.

For an event these are the slope and the intercept of a logistic regression on its log odds (Platt
1999). Each is its posterior mean on a grid, and Bayes' weights pool them with the original.
"""

from itertools import product

import numpy as np
from scipy.special import softmax

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.postprocessing.density import Setting
from dfdiag.postprocessing.schedule import Schedule

# The log of the power, and the tilt, each with its prior weight on either side of zero.
POWERS = {0.0: 0.4, 0.15: 1.0, 0.28: 1.0, 0.45: 0.5, 0.7: 0.25, 1.1: 0.1, 1.8: 0.03}
TILTS = {0.0: 1.0, 0.15: 1.0, 0.3: 1.0, 0.5: 0.6, 0.8: 0.4, 1.2: 0.2, 2.0: 0.1}
_SIDES = [{sign * x: w for x, w in each.items() for sign in (-1, 1)} for each in (POWERS, TILTS)]
_GRID = np.array(list(product(*_SIDES)))
_PRIOR = np.log([first * second for first, second in product(*(s.values() for s in _SIDES))])
_NO_TILT = np.where(_GRID[:, 1] == 0, _PRIOR, -np.inf)
# Each law's prior on the grid, its decay, and its prior weight among the corrections.
LAWS = ((_NO_TILT, 1.0, 0.65), (_PRIOR, 1.0, 0.2), (_PRIOR, 0.997, 0.04))
WEIGHT_OF_WARP, WEIGHT_OF_COUNTS = 0.05, 0.06
# So many outcomes of each category are taken to have been expected, and seen, beforehand.
PRIOR_COUNT = 20.0


def learn_cells(
    schedule: Schedule, setting: Setting, y: Array, old: Distribution, warped: Distribution
) -> tuple[Distribution, dict[str, Array]]:
    """The new forecasts and their trace. `warped` is what the learner of densities made of them.

    An outcome that had no probability teaches nothing, and has no gain.
    """
    masses, occurred = old.cell_probabilities(y)
    own = (masses * occurred).sum(axis=1)
    ruled_out, own = own == 0, np.where(own > 0, own, np.nan)

    def gain(new: Array) -> Array:
        return np.log(np.maximum((new * occurred).sum(axis=1), 1e-300) / own)

    def tilted(power: Array, tilt: Array) -> Array:
        new = masses ** np.exp(power) * np.exp(tilt * places)
        return new / new.sum(axis=1, keepdims=True)

    has_order = not old.unordered or masses.shape[1] == 2
    places = (2 * masses.cumsum(axis=1) - masses) * has_order
    on_grid = np.column_stack([gain(tilted(*point)) for point in _GRID])
    on_grid = schedule.joined("gains on the grid", on_grid / setting.overlap)
    unchanged = np.zeros((len(y), 2))
    members = [(warped.cell_probabilities(y)[0], unchanged, WEIGHT_OF_WARP)]
    owners = [schedule, schedule.pooled()][: 1 + setting.panel]
    if by_counts := old.categories is not None and len(old.categories) > 2:
        counts = schedule.joined("counts", np.hstack([occurred, masses]) + 0 * own[:, None])
    for each in owners:
        for number, (prior, decay, weight) in enumerate(LAWS):
            point = softmax(prior + each.sums(f"grid {number}", on_grid, decay), axis=1) @ _GRID
            members.append((tilted(*point.T[:, :, None]), point, weight))
        if by_counts:
            seen, expected = np.hsplit(each.sums("categories", counts) + PRIOR_COUNT, 2)
            new = masses * seen / expected
            members.append((new / new.sum(axis=1, keepdims=True), unchanged, WEIGHT_OF_COUNTS))
    # The original has as much weight as all the corrections, so at most log 2 can be lost.
    members.append((masses, unchanged, sum(weight for *_, weight in members)))
    forecasts, points, priors = map(np.array, zip(*members, strict=True))
    gains = schedule.joined("members' gains", np.column_stack(list(map(gain, forecasts))))
    weights = softmax(np.log(priors) + schedule.sums("members", gains / setting.overlap), axis=1)
    new = np.einsum("tm,mtc->tc", weights, forecasts)
    power, tilt = np.einsum("tm,mtp->pt", weights, points)
    columns = {"gain": gain(new), "power": power, "tilt": tilt * has_order, "warp": weights[:, 0]}
    columns |= {"gain": np.where(ruled_out, 0, columns["gain"]), "ruled out": 1.0 * ruled_out}
    counted = weights[:, 1:-1].reshape(len(y), len(owners), -1)[:, :, len(LAWS) :]
    return old.with_probabilities(new), columns | {"counts": counted.sum(axis=(1, 2))}
