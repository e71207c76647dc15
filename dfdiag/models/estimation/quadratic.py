"""The climber's view from one point: the constraints, and a quadratic model of the objective."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from dfdiag.arrays import Array

# A gradient, and minus the Hessian followed by stand-ins for when that is not positive definite.
Slopes: TypeAlias = tuple[Array, Iterable[Array]]

MAX_SECANTS = 10


class Region(NamedTuple):
    """The points with ``low <= x <= high`` and ``rows @ x <= limits``.

    Equal bounds hold a parameter. `curved` adds constraints ``c(x) <= 0`` that are not linear:
    it returns c and its Jacobian.
    """

    low: Array
    high: Array
    rows: Array | None = None
    limits: Array | None = None
    curved: Callable[[Array], tuple[Array, Array]] | None = None

    @property
    def free(self) -> Array:
        """Marks the parameters that are not held."""
        return self.low < self.high

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The normals of the constraints at `x`, bounds aside, and the room left under each."""
        if self.rows is None:
            rows, room = np.empty((0, len(x))), np.empty(0)
        else:
            rows, room = self.rows, self.limits - self.rows @ x
        if self.curved is None:
            return rows, room
        excess, normals = self.curved(x)
        return np.concatenate([rows, normals]), np.concatenate([room, -excess])

    def clip(self, x: Array) -> Array:
        """`x` within its bounds."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def project(self, x: Array) -> Array:
        """A point of the region near `x`; one outside it if the held values leave none."""
        x = self.clip(x)
        for _ in range(100):
            rows, room = self.linearised(x)
            if min(room.tolist(), default=0) >= -1e-13:
                break
            movable = rows * np.where(rows > 0, x > self.low, x < self.high)
            broken = np.flatnonzero((room < -1e-13) & movable.any(axis=1))
            if not len(broken):
                break
            normal = movable[broken[0]]
            x = self.clip(x + normal * (room[broken[0]] / (normal @ normal)))
        return x


class Quadratic:
    """A model of an objective around `x`, and the `step` to its maximum, `target`.

    `span` is the step's largest entry over ``max(|x|, 1)``, and `count` the number of secants.
    """

    def __init__(self, region: Region, x: Array, slopes: Slopes, secants: bool) -> None:
        from dfdiag.models.estimation import newton_kernels as kernels

        self.region, self._free, self._secants, self._kernels = (
            region,
            region.free,
            secants,
            kernels,
        )
        self.x, (self.gradient, self._curvatures), self._walls = x, slopes, self._walls_at(x)
        self.count, self.span = 0, 0.0
        self.curvature: Array | None = None
        size, total = len(x), len(x) + len(self._walls[-1])
        self._trail = np.empty((min(size + 1, MAX_SECANTS) + 1, 2 * size))
        self._bordered, table = np.empty((total + 2, total)), np.empty((8, total))
        self._work = self._bordered, np.empty((total, total + 1)), table
        self.step, self.target = table[0, :size], table[1, :size]

    def move(self, x: Array, slopes: Slopes, secant: bool) -> None:
        """Go to `x`; with `secant`, learn from the change of the gradient."""
        self.x, (self.gradient, self._curvatures) = x, slopes
        self.count = self.count + 1 if secant and self._secants else 0
        if self.region.curved is not None:
            self._walls = self._walls_at(x)

    def forget(self) -> None:
        """Drop the secants."""
        self.count = 0

    def solve(self, reach: float = math.inf) -> float:
        """Find a step that spans at most `reach`, with the first curvature that has one.

        Returns the slope along it, or NaN. Asked again at one point, it keeps that curvature.
        """
        kernels, point, slope = self._kernels, (self.x, self.gradient), math.nan
        secants = self._free, self._secants, self._trail, self.count
        for curvature in self._curvatures:
            self.curvature = curvature
            kernels.add_secants(*point, curvature, *secants, self._bordered)
            slope, self.span = kernels.newton_step(*point, *self._walls, reach, *self._work)
            if math.isfinite(slope):
                break
        self._curvatures = [] if self.curvature is None else [self.curvature]
        return slope

    def trial(self, length: float) -> Array:
        """The point of the region at this share of the step."""
        x = self.target.copy() if length == 1 else self.region.clip(self.x + length * self.step)
        return x if self.region.curved is None else self.region.project(x)

    def _walls_at(self, x: Array) -> tuple[Array, ...]:
        low, high, rows, limits, curved = self.region
        if curved is not None or rows is None or limits is None:
            rows, room = self.region.linearised(x)
            limits = room + rows @ x
        return low, high, rows, limits
