"""What a volatility process must and may provide, and what is derived from its step."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.parts import Parameter, Part

# The parameters that most processes share.
OMEGA = Parameter("omega", 0.03, low=1e-9, units=2)
ALPHA = Parameter("alpha", 0.07, low=0, high=2)
BETA = Parameter("beta", 0.9, low=0, high=1)


class Limit(NamedTuple):
    """The linear constraint ``sum(weights[name] * parameter) >= 0``.

    Attributes
    ----------
    rule : str
        The constraint in words, for an error message.
    weights : mapping
        Its first parameter is the one reported as on a bound.
    gap : float
        How far inside estimates stay.

    Examples
    --------
    >>> from dfdiag.models.volatility import Limit
    >>> Limit("gamma must not exceed alpha", {"gamma": -1, "alpha": 1}).gap
    0.0
    """

    rule: str
    weights: Mapping[str, float]
    gap: float = 0.0


class Volatility(Part, ABC):
    r"""A recursion :math:`h_{t+1} = f(h_t, e_t)` for the variance of one series' errors.

    A subclass sets `name` and `parameters`, and writes `step` and `persistence`. Filtering,
    simulation, forecasts and derivatives follow from the step. Everything else is optional.

    Attributes
    ----------
    name : str
    parameters : sequence of Parameter
    limits : sequence of Limit
        Constraints that join several parameters, besides the persistence.
    nmemory : int
        How many numbers besides the variance `step` carries from row to row.
    affine : bool
        Whether the expected next variance, and memory, are linear in the present ones, and the
        step is quadratic in the error on each side of zero. Forecasts are then exact, and an
        ``omega`` that is the intercept can be targeted. Otherwise forecasts average over paths.
    integrated : bool
        Whether the persistence is one by design, and so is no constraint.

    Examples
    --------
    >>> import dfdiag
    >>> from dfdiag.models.parts import Parameter
    >>> from dfdiag.models.volatility import Volatility
    >>> class Capped(Volatility):
    ...     name = "capped"
    ...     parameters = (Parameter("omega", 0.5, low=1e-8, units=2), Parameter("alpha", 0.2, 0))
    ...     @staticmethod
    ...     def step(variance, error, params, memory):
    ...         omega, alpha = params
    ...         return omega + alpha * min(error**2, 9 * variance)
    ...     def persistence(self, params):
    ...         return params[1]
    >>> dfdiag.DCCModel(dfdiag.datasets.equity_returns(), vol=Capped).fit().converged
    True
    """

    limits: Sequence[Limit] = ()
    nmemory = 0
    affine = False
    integrated = False

    @staticmethod
    @abstractmethod
    def step(variance: float, error: float, params: Array, memory: Array) -> float:
        """The next row's variance, from this row's variance and error.

        numba compiles it, so it may use arithmetic and `math`. It updates `memory` in place,
        whose entries start at the first variance.
        """

    @abstractmethod
    def persistence(self, params: Array) -> float:
        """The share of a shock that is left a row later. Estimates keep it below one."""

    def first_variance(self, params: Array, errors: Array) -> float:
        """The start-up value, from the estimation window's `errors`.

        By default it is the mean of a step from their mean square after an error of one standard
        deviation up and after one down.
        """
        square = float(errors @ errors) / len(errors)
        up = self.step(square, square**0.5, params, np.array([square] * self.nmemory))
        down = self.step(square, -(square**0.5), params, np.array([square] * self.nmemory))
        return (up + down) / 2

    def guess(self, reaction: float, decay: float) -> Array:
        """Starting values for data of unit variance, like a GARCH with this alpha and beta.

        A fit tries several pairs. By default all give each parameter's own `start`.
        """
        return np.array([parameter.start for parameter in self.parameters], dtype=float)

    def rescale(self, params: Array, factor: float) -> Array:
        """The parameters for the same data multiplied by `factor`; by default from `units`."""
        return params * factor**self.units

    def idle(self, params: Array) -> Sequence[str]:
        """The parameters that the data cannot identify, because others are on their bounds."""
        return ()

    def is_smooth(self, params: Array) -> bool:
        """Whether the step has no kink in the error, so that short differences give a Hessian."""
        return self.affine

    def has_cusps(self, params: Array) -> bool:
        """Whether the step's slope is infinite at an error of zero, so that any row can peak."""
        return False

    def variances(self, params: Array, errors: Array) -> Array:
        """The window's variances, (rows,), from the start-up value on."""
        return self.filter(params, errors[:-1], self.first_variance(params, errors))[:, 0]

    def differentiate(self, params: Array, errors: Array, d_errors: Array) -> tuple[Array, Array]:
        """The window's variances, (rows,), and their derivatives; by default differences.

        `d_errors`, (m, rows), holds the errors' derivatives by m other parameters. The variances'
        are by those and then by `params`, (m + parameters, rows), start-up included.
        """
        variances = self.variances
        slopes = np.empty((len(d_errors) + len(params), len(errors)))
        for row, direction in zip(slopes, d_errors, strict=False):
            row[:] = variances(params, errors + 1e-6 * direction)
            row -= variances(params, errors - 1e-6 * direction)
            row /= 2e-6
        for at, (row, parameter) in enumerate(
            zip(slopes[len(d_errors) :], self.parameters, strict=True)
        ):
            above, below, step = params.copy(), params.copy(), 1e-6 * max(abs(params[at]), 0.01)
            above[at] += step * (params[at] + step <= parameter.high)
            below[at] -= step * (params[at] - step >= parameter.low)
            row[:] = (variances(above, errors) - variances(below, errors)) / (above[at] - below[at])
        return variances(params, errors), slopes

    def target_surprises(self, params: Array, errors: Array, variances: Array) -> Array:
        """Uncorrelated terms whose mean is the error of ``mean(e^2) (1 - persistence)``.

        They give a targeted omega its standard error (Francq, Horvath and Zakoian 2011).
        """
        persistence = self.persistence(params)
        following = self.filter(params, errors, variances[0])[1:, 0]
        return (1 - persistence) * errors**2 + following - variances

    # Derived from the above

    @cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def units(self) -> Array:
        """The power of the data's scale that each parameter carries."""
        return np.array([parameter.units for parameter in self.parameters], dtype=float)

    def filter(self, params: Array, errors: Array, first: float) -> Array:
        """The state of each row and of the next, (rows + 1, 1 + nmemory): variance, memory."""
        from dfdiag.models.volatility.drivers import address_of, filter_states

        states = np.empty((len(errors) + 1, 1 + self.nmemory))
        states[0] = first
        filter_states(address_of(self.step), _dense(params), _dense(errors), states)
        return states

    def simulate(self, params: Array, shocks: Array, states: Array) -> Array:
        """The errors for standardised `shocks`, (paths, rows); equally many follow each state."""
        from dfdiag.models.volatility.drivers import address_of, scale_shocks

        errors = np.array(shocks, dtype=float, order="C")
        own = _dense(states).repeat(len(errors) // len(states), axis=0)
        scale_shocks(address_of(self.step), _dense(params), own, errors)
        return errors

    def expected(self, params: Array, states: Array, shocks: Array, weights: Array) -> Array:
        """The variances of `states` and those expected later, (steps + 1, rows).

        They are the mean, with `weights`, over the paths of `shocks`, (paths, steps). An `affine`
        process is averaged after every step, so two values of the shock make it exact.
        """
        from dfdiag.models.volatility.drivers import address_of, average_paths

        if self.affine and not self.nmemory and len(states) > 100:
            # The means are linear in the one state, so its two extremes give them all.
            variances = states[:, 0]
            low, high = variances.min(), variances.max()
            ends = self.expected(params, np.array([[low], [high]]), shocks, weights)
            return ends[:, :1] + np.diff(ends) / (high - low or 1.0) * (variances - low)
        means = np.empty((shocks.shape[1] + 1, len(states)))
        means[0], paths = states[:, 0], np.empty((len(shocks), states.shape[1]))
        arrays = map(_dense, (params, states.copy(), shocks, weights))
        average_paths(address_of(self.step), *arrays, self.affine, paths, means)
        return means


def _dense(values: Array) -> Array:
    """One type of array, so that each driver compiles once."""
    values = np.ascontiguousarray(values, dtype=float)
    return values if values.flags.writeable else values.copy()
