"""Bands around a curve, from its bootstrap draws."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dfdiag.arrays import Array

SIZE = 0.05
MIN_DRAWS = 9


@dataclass(frozen=True, eq=False)
class Curve:
    """Observed values and, if there were draws, the band that a right model keeps them in."""

    values: Array
    lower: Array | None = None
    upper: Array | None = None
    label: str = "no band: too few bootstrap draws"

    @property
    def outside(self) -> Array:
        """Which values leave the band."""
        if self.lower is None or self.upper is None:
            return np.zeros(self.values.shape, dtype=bool)
        return (self.values < self.lower) | (self.values > self.upper)


def with_band(
    values: Array, draws: Array, band: str, upper_only: bool = False, among: int = 1
) -> Curve:
    """`values` with a "pointwise" or "simultaneous" band from `draws`, (draws, points).

    Bands are order statistics, and the label gives the level that this many draws achieve.
    With `upper_only`, the statistic is non-negative and only large values reject. A simultaneous
    band `among` several holds together with the others, by Bonferroni's bound.
    """
    defined = np.isfinite(values)
    usable = draws[np.isfinite(draws[:, defined]).all(axis=1)][:, defined]
    if len(usable) < MIN_DRAWS or not defined.any():
        return Curve(values)
    among = 1 if band == "pointwise" else among
    build = _pointwise if band == "pointwise" else partial(_simultaneous, size=SIZE / among)
    lower, upper = np.full((2, len(values)), np.nan)
    lower[defined], upper[defined], missed = build(values[defined], usable, upper_only)
    if upper_only:
        lower[defined] = 0.0
    level = 1 - among * missed / (len(usable) + 1)
    shared = f", over {among} panels" * (among > 1)
    return Curve(values, lower, upper, f"shaded: {level:.0%} {band} band{shared}")


def _pointwise(values: Array, draws: Array, upper_only: bool) -> tuple[Array, Array, int]:
    sides = 1 if upper_only else 2
    rank = max(1, int(SIZE / sides * (len(draws) + 1)))
    ordered = np.sort(draws, axis=0)
    return ordered[rank - 1], ordered[-rank], sides * rank


def _simultaneous(
    values: Array, draws: Array, upper_only: bool, size: float
) -> tuple[Array, Array, int]:
    """Rank each curve by its largest scaled distance from the median.

    The scales come from data and draws pooled, so the data's rank is uniform for any number
    of draws. Each side has its own, since many of the statistics are skewed.
    """
    pooled = np.vstack([values, draws])
    low, centre, high = np.quantile(pooled, [0.1, 0.5, 0.9], axis=0)
    rounding = 1e-9 * (1 + np.abs(centre))
    # A count that seldom varies has no spread between its deciles.
    fallback = np.maximum(np.ptp(pooled, axis=0) / 2, rounding)
    # A decile between two counts can leave a sliver of one, which would widen the whole band.
    gaps = np.diff(np.sort(pooled, axis=0), axis=0)
    step = np.where(gaps > rounding, gaps, 2 * fallback).min(axis=0)
    below, above = (
        np.where(spread > rounding, np.maximum(spread, step), fallback)
        for spread in (centre - low, high - centre)
    )
    distance = (draws - centre) / above
    if not upper_only:
        distance = np.maximum(distance, (centre - draws) / below)
    rank = max(1, int(size * (len(draws) + 1)))
    reach = np.sort(distance.max(axis=1))[-rank]
    return centre - reach * below - rounding, centre + reach * above + rounding, rank
