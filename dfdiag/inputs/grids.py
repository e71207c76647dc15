"""PITs that lie on a grid: ranks among members, and values that were rounded."""

from dataclasses import dataclass

import numpy as np

from dfdiag.arrays import Array

FEWEST_PITS = 10
# A finer grid matters only where it turns a PIT into 0 or 1.
MOST_STEPS = 2000
MOST_DECIMALS = 8
# The chance that continuous PITs pass for a grid must be below this.
CHANCE = 1e-7
# How much likelier, in logs, an unusual reading of the ends must make their counts.
UNUSUAL = 3.0


@dataclass(frozen=True)
class PitGrid:
    """The values ``(k + offset) / steps``, and the probability of the first and the last.

    `ends` are in units of the probability of any other value.
    """

    steps: int
    offset: float = 0.0
    ends: tuple[float, float] = (1.0, 1.0)

    def __str__(self) -> str:
        if self.ends == (0.5, 0.5):
            return f"rounded to {1 / self.steps:g}"
        return f"ranks with {self.sizes().sum():.0f} equally likely values"

    def sizes(self) -> Array:
        """Each value's probability, up to a factor."""
        sizes = np.ones(self.steps + (self.offset == 0))
        sizes[[0, -1]] = self.ends
        return sizes

    def randomised(self, pits: Array, v: Array) -> Array:
        """Each PIT a share `v` of the way through its cell."""
        if self.steps > MOST_STEPS:
            return np.where(pits % 1 == 0, np.abs(pits - v * self.ends[0] / self.steps), pits)
        sizes, cells = self.sizes(), np.round(pits * self.steps - self.offset).astype(int)
        return (sizes.cumsum()[cells] - v * sizes[cells]) / sizes.sum()


def find_grid(pits: Array) -> PitGrid | None:
    """The coarsest grid that holds one series of PITs, if they show signs of one."""
    values = np.unique(pits)
    inner = values[(values > 0) & (values < 1)]
    at_ends = len(inner) < len(values)
    if len(pits) < FEWEST_PITS or not (at_ends or len(values) < len(pits)):
        return None
    if len(values) < 3:
        return PitGrid(1) if values.tolist() == [0, 1] else None
    decimals = next((d for d in range(1, MOST_DECIMALS + 1) if _fits(inner, 10**d, 0, 0)), None)
    # Ranks may themselves have been rounded when they were saved.
    for slack in (0.0,) if decimals is None else (0.0, 0.5 / 10**decimals):
        grid = _coarsest(pits, inner, slack)
        if grid and (slack or decimals is None or grid.steps < 10**decimals):
            return grid
    if decimals is None or decimals > 6 or (10**decimals > MOST_STEPS and not at_ends):
        return None
    return _with_ends(pits, 10**decimals)


def _coarsest(pits: Array, inner: Array, slack: float) -> PitGrid | None:
    candidates = np.arange(2, MOST_STEPS + 1)
    probes = inner[:: max(1, len(inner) // 20)]
    # Once most values of a coarse grid have been seen, their repeats speak for it too.
    filled = (len(inner) + 2 > 0.75 * candidates) & (slack * candidates < 1 / 6)
    seen = np.where(filled, np.isin(pits, inner).sum(), len(inner))
    credible = seen * np.log(2 * (slack + 1e-7) * candidates) < np.log(CHANCE / MOST_STEPS)
    credible |= slack == 0
    found = [
        (int(steps), offset)
        for offset in ((0.0, 0.5) if pits.min() > 0 and pits.max() < 1 else (0.0,))
        for steps in candidates[credible & _fits(probes, candidates[:, None], offset, slack)]
    ]
    for steps, offset in sorted(found):
        if _fits(inner, steps, offset, slack):
            return PitGrid(steps, offset) if offset else _with_ends(pits, steps)
    return None


def _fits(values: Array, steps: Array | int, offset: float, slack: float) -> Array:
    """Whether all the values are on the grid, up to `slack` and single precision."""
    scaled = values * steps - offset
    tolerance = slack * steps + np.minimum(1e-7 * values * steps, 0.05)
    return np.asarray((np.abs(scaled - np.round(scaled)) <= tolerance).all(axis=-1))


def _with_ends(pits: Array, steps: int) -> PitGrid:
    """The reading of 0 and 1 that suits their counts.

    The share of members below the outcome reaches both; rounding reaches each half as often;
    rank / (M + 1) leaves out one, and rank / (M + 2) both.
    """
    counts = np.array([np.count_nonzero(pits == 0), np.count_nonzero(pits == 1)])
    readings = {(1.0, 1.0): 0.0, (0.0, 1.0): UNUSUAL, (1.0, 0.0): UNUSUAL, (0.0, 0.0): UNUSUAL}
    if steps == 10 ** round(np.log10(steps)):
        # Rounding is far commoner than 100 or 1000 members.
        readings[0.5, 0.5] = 0.0 if steps == 10 else -UNUSUAL
    if steps > MOST_STEPS:
        return PitGrid(steps, 0.0, (0.5, 0.5))

    def support(ends: tuple[float, float]) -> float:
        at_ends = counts @ np.log(np.maximum(ends, 1e-300))
        return float(at_ends - len(pits) * np.log(steps - 1 + sum(ends)) - readings[ends])

    return PitGrid(steps, 0.0, max(readings, key=support))
