"""Cubic interpolation of a function whose slopes are known."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array


class Hermite(NamedTuple):
    """Values and slopes at rising knots. Beyond the ends it continues in straight lines.

    SciPy's spline costs more to build than a bootstrap draw can spare.
    """

    knots: Array
    values: Array
    slopes: Array

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots[1:-1], inside)
        width = np.diff(self.knots)
        chord, left, right = np.diff(self.values) / width, self.slopes[:-1], self.slopes[1:]
        square, cube = (3 * chord - 2 * left - right) / width, (left + right - 2 * chord) / width**2
        t = inside - self.knots[cell]
        result = self.values[cell] + t * (left[cell] + t * (square[cell] + t * cube[cell]))
        return result + (x - inside) * np.where(x < inside, self.slopes[0], self.slopes[-1])
