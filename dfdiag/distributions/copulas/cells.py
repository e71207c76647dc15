"""Boxes in the unit cube, kept in logs so that neither tail loses digits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array, Numbers, RowKey
from dfdiag.distributions.scores import z_from_logs

LOG_HALF = -np.log(2)
# Below this, exp(x) is lost when added to one.
NEGLIGIBLE = -37.0
# A side narrower than this, in standard deviations, is a point with the side's probability.
POINT_WIDTH = 1e-7


def log_complement(log_p: Numbers) -> Array:
    """``log(1 - p)`` from ``log(p)``."""
    with np.errstate(divide="ignore"):
        return np.where(log_p > LOG_HALF, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def log_add(first: Array, second: Array) -> Array:
    """`numpy.logaddexp`, in operations that are vectorised and so several times faster."""
    larger = np.maximum(first, second)
    with np.errstate(invalid="ignore"):
        gap = np.fmin(np.minimum(first, second) - larger, 0)
    return larger + np.log1p(np.exp(gap))


def randomised_score(below: Array, mass: Array, above: Array, v: Array) -> Array:
    """The normal score of the point a share `v` through a cell. The logs need not add to one."""
    with np.errstate(divide="ignore"):
        lower, upper = log_add(below, mass + np.log(v)), log_add(above, mass + np.log1p(-v))
    return normalised_score(lower, upper)


def normalised_score(lower: Array, upper: Array) -> Array:
    """The normal score of a point with log tail probabilities known up to a common term."""
    total = log_add(lower, upper)
    return z_from_logs(lower - total, upper - total)


@dataclass(frozen=True, eq=False)
class Cells:
    """One box a row, whose side for a series is the interval ``(a, b]``.

    Attributes
    ----------
    below, mass, above : ndarray, (rows, series)
        The logs of ``a``, ``b - a`` and ``1 - b``.
    point : ndarray of bool, (series,)
        Continuous series. Their side is the point ``a = b`` and `mass` is a log density.
    """

    below: Array
    mass: Array
    above: Array
    point: Array

    @classmethod
    def at(cls, u: Array) -> "Cells":
        """The points `u`."""
        return cls(np.log(u), np.zeros(u.shape), np.log1p(-u), np.ones(u.shape[1], bool))

    @classmethod
    def between(cls, lower: Array, upper: Array) -> "Cells":
        """The boxes ``(lower, upper]``."""
        with np.errstate(divide="ignore"):
            logs = np.log(lower), np.log(upper - lower), np.log1p(-upper)
        return cls(*logs, np.zeros(lower.shape[1], bool))

    @cached_property
    def log_upper(self) -> Array:
        """``log(b)``, accurate near 0 and near 1."""
        small = np.minimum(self.above, LOG_HALF)
        return np.where(self.above < LOG_HALF, np.log1p(-np.exp(small)), self.through)

    @cached_property
    def through(self) -> Array:
        """``log(b)``, as the sum of what lies below and within."""
        return np.where(self.point, self.below, log_add(self.below, self.mass))

    @cached_property
    def onward(self) -> Array:
        """``log(1 - a)``, as the sum of what lies within and above."""
        return np.where(self.point, self.above, log_add(self.above, self.mass))

    @cached_property
    def log_depth(self) -> Array:
        """``log(-log(b))``."""
        with np.errstate(divide="ignore"):
            return np.where(self.above < NEGLIGIBLE, self.above, np.log(-self.log_upper))

    @cached_property
    def log_span(self) -> Array:
        """``log(log(b / a))``; for a point, its limit a unit of the series."""
        with np.errstate(invalid="ignore"):
            ratio = np.where(np.isneginf(self.mass), -np.inf, self.mass - self.below)
        return np.where(self.point, ratio, log_softplus(ratio))

    @cached_property
    def normal_edges(self) -> tuple[Array, Array]:
        """The normal quantiles of ``a`` and ``b``."""
        lower = z_from_logs(self.below, self.onward, np.inf)
        return lower, z_from_logs(self.through, self.above, np.inf)

    @cached_property
    def normal_box(self) -> tuple[Array, Array, Array]:
        """`normal_edges` with slivers made points, and the log that scales each point's density."""
        (lower, upper), empty = self.normal_edges, np.isneginf(self.mass)
        with np.errstate(invalid="ignore"):
            point = empty | (upper - lower < POINT_WIDTH)
            centre = np.where(point & ~empty, (lower + upper) / 2, 0.0)
        lower, upper = (np.ascontiguousarray(np.where(point, centre, x)) for x in (lower, upper))
        return lower, upper, np.where(point, self.mass + (centre**2 + np.log(2 * np.pi)) / 2, 0.0)

    @cached_property
    def flipped(self) -> "Cells":
        """The boxes of ``1 - U``."""
        return Cells(self.above, self.mass, self.below, self.point)

    def rows(self, rows: RowKey) -> "Cells":
        """The boxes of some rows."""
        return Cells(self.below[rows], self.mass[rows], self.above[rows], self.point)

    def first(self, count: int) -> "Cells":
        """The sides of the first `count` series."""
        parts = (np.ascontiguousarray(x[:, :count]) for x in (self.below, self.mass, self.above))
        return Cells(next(parts), next(parts), next(parts), self.point[:count])

    def under(self, series: int) -> "Cells":
        """These boxes with the side of one series replaced by ``(0, a]``."""
        below, mass, above = self.below.copy(), self.mass.copy(), self.above.copy()
        below[:, series] = -np.inf
        mass[:, series] = self.below[:, series]
        above[:, series] = self.onward[:, series]
        return Cells(below, mass, above, self.point & (np.arange(len(self.point)) != series))

    def over(self, series: int) -> "Cells":
        """These boxes with the side of one series replaced by ``(b, 1]``."""
        return self.flipped.under(series).flipped

    def scores(self, v: Array | None) -> Array:
        """Each side's own normal score, a share `v` of the way through it."""
        if v is None or self.point.all():
            return normalised_score(self.through, self.above)
        return randomised_score(self.below, np.where(self.point, -np.inf, self.mass), self.above, v)


def log_softplus(x: Array) -> Array:
    """``log(log(1 + exp(x)))``."""
    return np.where(x < NEGLIGIBLE, x, np.log(log_add(np.maximum(x, NEGLIGIBLE), np.zeros(1))))
