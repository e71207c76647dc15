"""A margin's climb in the coordinates of its process's chart."""

from collections.abc import Callable, Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.search import Likelihood
from dfdiag.models.estimation.newton import Maximum, Region, Slopes, climb
from dfdiag.models.volatility.chart import Chart


class Charted:
    """Climbs `likelihood`, whose parameters `at` the chart maps. Maxima come back in its own."""

    def __init__(self, likelihood: Likelihood, chart: Chart, at: slice) -> None:
        self.likelihood, self.chart, self.at = likelihood, chart, at
        low, high, own = likelihood.region.low.copy(), likelihood.region.high.copy(), chart.region
        free = likelihood.region.free[at]
        low[at], high[at] = np.where(free, own[:2], (low[at], high[at]))
        self.region = Region(low, high, self._widened(own.rows), own.limits, self._curved)
        self._identity = np.eye(len(low))
        # Each maximum that was returned, and the same in the chart.
        self._found: list[tuple[Maximum, Maximum]] = []

    def climb(self, start: Array, known: Sequence[Maximum] = ()) -> Maximum:
        """The maximum above `start`, which may be one of those `known`."""
        pairs = [pair for pair in self._found if any(pair[0] is other for other in known)]
        found = climb(
            self._objective,
            self.region.project(self._with(start, self.chart.coordinates)),
            self.region,
            tolerance=self.likelihood.tolerance,
            secants=True,
            kinked=self.likelihood.kinked,
            known=[charted for _, charted in pairs],
        )
        for returned, charted in pairs:
            if charted is found:
                return returned
        theta = self.likelihood.region.project(self._with(found.x, self.chart.params))
        returned = found._replace(x=theta)
        if found.curvature is not None:
            inverse = np.linalg.inv(self._jacobian(found.x))
            returned = returned._replace(curvature=inverse.T @ found.curvature @ inverse)
        self._found.append((returned, found))
        return returned

    def _objective(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        value, slopes = self.likelihood(self._with(x, self.chart.params))

        def charted() -> Slopes:
            (gradient, curvatures), jacobian = slopes(), self._jacobian(x)
            return gradient @ jacobian, [jacobian.T @ each @ jacobian for each in curvatures]

        return value, charted

    def _with(self, x: Array, change: Callable[[Array], Array]) -> Array:
        changed = x.copy()
        changed[self.at] = change(x[self.at])
        return changed

    def _jacobian(self, x: Array) -> Array:
        jacobian = self._identity.copy()
        jacobian[self.at, self.at] = self.chart.jacobian(x[self.at])
        return jacobian

    def _curved(self, x: Array) -> tuple[Array, Array]:
        assert self.chart.region.curved is not None
        excess, normals = self.chart.region.curved(x[self.at])
        return excess, self._widened(normals)

    def _widened(self, rows: Array | None) -> Array:
        assert rows is not None
        widened = np.zeros((len(rows), len(self.likelihood.region.low)))
        widened[:, self.at] = rows
        return widened
