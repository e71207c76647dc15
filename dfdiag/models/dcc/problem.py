"""An estimation window as the likelihoods of its steps."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.coordinates import MAX_EFFECT, Basis, Coordinates, orthogonalise, standardise
from dfdiag.models.dcc.correlation import Copula, Elliptical
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.dcc.parameters import Layout, Parameters
from dfdiag.models.estimation.newton import TOUCHING


class Window(NamedTuple):
    """The rows of the series, of the mean's terms and of the variance's regressors."""

    y: Array
    design: Array
    regressors: Array | None


class Problem:
    """A margin for each series. `held` has each fixed value, and NaN for what is estimated."""

    def __init__(self, layout: Layout, window: Window, held: Parameters, targeting: bool) -> None:
        self.layout, self.held, self.targeting = layout, held, targeting
        self.nobs, self.nseries = window.y.shape
        regressors = None if window.regressors is None else standardise(window.regressors)
        bases: dict[bytes, Basis] = {}
        self.margins: list[Margin] = []
        for series, given in zip(np.ascontiguousarray(window.y.T), held.margins, strict=True):
            free = np.isnan(given[layout.mean])
            if free.tobytes() not in bases:
                bases[free.tobytes()] = orthogonalise(window.design, free)
            data = series, window.design, bases[free.tobytes()], regressors
            self.margins.append(Margin(Coordinates(layout, *data, given, targeting)))

    def to_internal(self, margins: Array) -> Array:
        """The margins' parameters in the optimiser's units."""
        pairs = zip(self.margins, margins, strict=True)
        return np.array([margin.coordinates.to_internal(row) for margin, row in pairs])

    def to_user(self, thetas: Array) -> Array:
        """The margins' parameters in the data's units."""
        pairs = zip(self.margins, thetas, strict=True)
        margins = np.array([margin.coordinates.to_user(theta) for margin, theta in pairs])
        for at, parameter in enumerate(self.layout.shape_parameters, self.layout.shape.start):
            margins[:, at] = margins[:, at].clip(parameter.low, parameter.high)  # 1 / (1 / nu)
        return margins

    def second_step(self, z: Array, thetas: Array) -> Elliptical:
        """The likelihood of the dependence, given the margins' standardised residuals."""
        if not self.layout.has_copula:
            return Elliptical(z, self.held)
        innovation, rows = self.layout.errors.innovation, zip(self.margins, z, thetas, strict=True)
        normal = [innovation.to_normal(row, m.coordinates.shape(theta)) for m, row, theta in rows]
        return Copula(np.array(normal), self.held)


def margins_on_bound(layout: Layout, window: Window, margins: Array) -> Array:
    """Marks the margins' parameters that are on a bound, or idle because another one is."""
    marks = np.zeros(margins.shape, bool)
    units = np.sqrt(np.mean((window.y - window.design @ margins[:, layout.mean].T) ** 2, axis=0))
    if window.regressors is not None:
        effects = margins[:, layout.regressors]
        units *= np.exp(-effects @ window.regressors.mean(axis=0) / 2)
        reach = np.abs(effects) * np.ptp(window.regressors, axis=0)
        marks[:, layout.regressors] = reach > MAX_EFFECT - TOUCHING
    for row, params, unit in zip(marks, margins[:, layout.volatility], units, strict=True):
        row[layout.volatility] = layout.constraints.on_bound(
            layout.process.rescale(params, 1 / unit)
        )
    for at, parameter in enumerate(layout.shape_parameters, layout.shape.start):
        room = np.minimum(margins[:, at] - parameter.low, parameter.high - margins[:, at])
        marks[:, at] = room < TOUCHING
    return marks
