"""The second step: the correlation dynamics and the joint tails, given the margins."""

import math
from collections.abc import Callable

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dcc.parameters import Parameters
from dfdiag.models.dcc.search import Likelihood, outer_product
from dfdiag.models.dependence.likelihood import LOG_2PI, TAIL, A, B, CorrelationLikelihood, G
from dfdiag.models.estimation.newton import TOUCHING, Maximum, Region, Slopes, Tracks
from dfdiag.models.innovations.student import NU, STUDENT
from dfdiag.models.volatility.constraints import MAX_PERSISTENCE

LOW, HIGH = np.array([0, 0, 0, 1 / NU.high]), np.array([np.inf, np.inf, np.inf, 1 / NU.low])
FIRST_TAIL = 1 / 7


class Elliptical(Likelihood):
    """The normal or t likelihood of standardised residuals `z`, (series, rows).

    Parameters are (a, b, g, 1/nu). `held` has the value of each that is not estimated, and NaN
    for the others. `inner` and `scores` belong to the parameters last evaluated.
    """

    starts = ((0.04, 0.93), (0.008, 0.99), (0.06, 0.6))
    more_starts = ((0.03, 0.0), (0.02, 0.85), (0.002, 0.997), (0.02, 0.3), (0.005, 0.96))

    def __init__(self, z: Array, held: Parameters) -> None:
        self.held = held
        self.inner = CorrelationLikelihood(z, held.targets)
        self.moving = not held.dynamics[A] == held.dynamics[G] == 0
        low, high = np.where(np.isnan(held.dynamics), [LOW, HIGH], held.dynamics)
        self.region = Region(low, high, self._persistence(), np.array([MAX_PERSISTENCE]))

    @property
    def scores(self) -> Array:
        """Each row's derivatives, (4, rows)."""
        return self.inner.scores

    def evaluate(self, theta: Array, by_input: bool = False) -> float:
        """The log-likelihood. With `by_input`, `scores_through` may follow."""
        return self.inner.evaluate(theta, self.moving, by_input)

    def scores_through(self, i: int, change: Array) -> Array:
        """Each row's derivative along each row of `change` in the input of series `i`."""
        return self.inner.scores_through(i, change)

    def variable_slopes(self, i: int, change: Array) -> Array:
        """What that `change` does to the variable that the recursion sees."""
        return change

    def tail_slopes(self) -> Array:
        """The derivatives of those variables by 1 / nu."""
        return np.zeros(self.inner.z.shape)

    def place(self, theta: Array) -> None:
        """Make `inner` that of `theta`."""

    def __call__(self, theta: Array) -> tuple[float, Callable[[], Slopes]]:
        return self.evaluate(theta), lambda: outer_product(self.scores)

    def fit(self, start: Array | None) -> Maximum:
        """The highest maximum, if anything is left to estimate."""
        if self.region.free.any():
            return super().fit(start)
        return Maximum(self.feasible(self.region.low), 0.0, True)

    def climb(self, start: Array, tracks: Tracks) -> Maximum:
        """The maximum above `start`."""
        found = super().climb(start, tracks)
        return found if found in tracks else found._replace(x=self.feasible(found.x))

    def evidence(self, maximum: Maximum) -> tuple[float, float]:
        """Half the Wald statistic of (a, g) given b, which saves a fit without them."""
        if not self.region.free[:TAIL].any() or maximum.curvature is None:
            return math.inf, 1.0
        reaction = maximum.x * [1, 0, 1, 0]
        return reaction @ maximum.curvature @ reaction / 2, 1.0

    def start_at(self, reaction: float, decay: float) -> Array:
        """Parameters with b = `decay` and, for two series, a + g / 2 = `reaction`."""
        reaction *= math.sqrt(2 / self.inner.nseries)
        g = reaction if self.region.free[G] else 0.0
        return np.array([reaction - g / 2, decay, g, FIRST_TAIL])

    def feasible(self, theta: Array) -> Array:
        """`theta` with the held values and allowed dynamics. An idle b is set to zero."""
        theta = self.region.clip(np.where(theta < TOUCHING, 0.0, theta))
        self.place(theta)
        theta = self.region.project(theta)
        if self.region.free[B] and theta[A] + theta[G] == 0:
            theta[B] = 0.0
        if self._persistence()[0] @ theta >= 1:
            raise OptionError("The values in fixed= must leave the persistence of Q below 1.")
        return theta

    def _persistence(self) -> Array:
        return np.array([[1, 1, self.inner.weight, 0]], dtype=float)


class Copula(Elliptical):
    """The likelihood of a Gaussian or t copula, given the margins' `normal` scores.

    The recursion runs on the copula's own variable x, so under a t the targets move with nu.
    """

    def __init__(self, normal: Array, held: Parameters) -> None:
        super().__init__(normal, held)
        self.normal, self._tail = normal, 0.0
        self._logs, self._by_x = -0.5 * (normal * normal + LOG_2PI), -normal
        self._scores = self.inner.scores
        self.region = Region(self.region.low, self.region.high, curved=self._excess)

    @property
    def scores(self) -> Array:
        return self._scores

    def place(self, theta: Array) -> None:
        if theta[TAIL] != self._tail:
            self._tail, nu = theta[TAIL], 1 / theta[TAIL:]
            x = STUDENT.from_normal(self.normal, nu)
            self._logs, self._by_x, (self._by_nu,) = STUDENT.derivatives(x, nu)
            self.inner = CorrelationLikelihood(x, self.held.targets)

    def evaluate(self, theta: Array, by_input: bool = False) -> float:
        self.place(theta)
        tails = bool(theta[TAIL]) and (by_input or self.region.free[TAIL])
        value = self.inner.evaluate(theta, self.moving, by_input or tails) - self._logs.sum()
        self._scores = self.inner.scores
        if tails and math.isfinite(value):
            self._scores = self.inner.scores.copy()
            dx, nu = self.tail_slopes(), 1 / self._tail
            self._scores[TAIL] += (nu * nu * self._by_nu - self._by_x * dx).sum(axis=0)
            for i, row in enumerate(dx):
                self._scores[TAIL] += self.inner.scores_through(i, row[None])[0]
        return value

    def tail_slopes(self) -> Array:
        if not self._tail:
            return super().tail_slopes()
        step = 1e-6 * self._tail
        moved = STUDENT.from_normal(self.normal, np.array([1 / (self._tail - step)]))
        return (self.inner.z - moved) / step

    def scores_through(self, i: int, change: Array) -> Array:
        dx = self.variable_slopes(i, change)
        return self.inner.scores_through(i, dx) - dx * self._by_x[i]

    def variable_slopes(self, i: int, change: Array) -> Array:
        return change * np.exp(-0.5 * (self.normal[i] ** 2 + LOG_2PI) - self._logs[i])

    def _excess(self, theta: Array) -> tuple[Array, Array]:
        normal = self._persistence()
        return normal @ theta - MAX_PERSISTENCE, normal


def dynamics_on_bound(values: Parameters) -> Array:
    """Marks those on a bound. b also stands for the persistence, and is idle without a and g."""
    dynamics = values.dynamics
    marks = dynamics < TOUCHING
    marks[B] |= values.recursion.persistence > MAX_PERSISTENCE - TOUCHING or marks[[A, G]].all()
    marks[TAIL] = not NU.low + TOUCHING < (values.nu or 0) < NU.high - TOUCHING
    return marks
