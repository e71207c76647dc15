"""The first step: Gaussian quasi-maximum likelihood for one series' mean and variance."""

import math
from functools import cache

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dcc.margin_kernels import filter_margin, score_margin
from dfdiag.models.dcc.parameters import MAX_PERSISTENCE, MIN_OMEGA, TOUCHING
from dfdiag.models.dcc.scoring import Landscape, Region, Summit

LOG_2PI = math.log(2 * math.pi)


@cache
def margin_constraints(regressors: int, targeting: bool) -> tuple[Array, Array]:
    """Rows and limits that keep the variance positive and its persistence below one."""
    rows = np.zeros((5, regressors + 4))
    rows[:4, -3:] = np.array([[-1, 0, 0], [-1, -1, 0], [0, 0, -1], [1, 0.5, 1]])
    rows[4, -4] = 0 if targeting else -1
    return rows, np.array([0, 0, 0, MAX_PERSISTENCE, 0 if targeting else -MIN_OMEGA])


class Margin(Landscape):
    """The likelihood of one series `y` given regressors `x`, (regressors, rows).

    `y` is a least-squares residual of unit variance, so searches start at a mean of zero.
    Parameters are (mean coefficients, omega, alpha, gamma, beta). `held` has the value of each
    one that is not estimated, and NaN for the others. With `targeting`, omega's entry is its
    distance from the targeted value. `e`, `h` and `dh` belong to the parameters last filtered.
    """

    # Real returns often have a maximum near more than one of these.
    starts = ((0.07, 0.9), (0.015, 0.98), (0.2, 0.5))
    more_starts = ((0.05, 0.0), (0.03, 0.75), (0.6, 0.3), (0.003, 0.996), (0.0, 0.999))

    def __init__(self, y: Array, x: Array, held: Array, targeting: bool) -> None:
        self.y, self.x, self.held, self.targeting = y, x, held, targeting
        self.region = Region(*margin_constraints(len(x), targeting), np.isnan(held))
        self.e, self.h = np.empty(len(y)), np.empty(len(y))
        self.dh, self._work = np.empty((len(held), len(y))), np.empty((3, len(y)))

    def filter(self, theta: Array) -> float:
        """Run the recursions, and return sum(log h)."""
        return filter_margin(self.y, self.x, theta, self.targeting, self.e, self.h, self.dh)

    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        size = len(theta)
        gradient, information = np.empty(size), np.empty((size, size))
        logs = self.filter(theta)
        squares = score_margin(self.x, self.e, self.h, self.dh, self._work, gradient, information)
        return -0.5 * (len(self.y) * LOG_2PI + logs + squares), gradient, information

    def gradient(self, theta: Array) -> Array:
        """The derivatives of the log-likelihood."""
        return self(theta)[1]

    def standardised(self) -> Array:
        """The residuals over their conditional standard deviations."""
        return self.e / np.sqrt(self.h)

    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of the standardised residuals and of log h, (parameters, rows) each."""
        root = np.sqrt(self.h)
        d_log_h = self.dh / self.h
        dz = d_log_h * (-0.5 * self.e / root)
        dz[: len(self.x)] -= self.x / root
        return dz, d_log_h

    def scores(self) -> Array:
        """Each row's Gaussian score, (parameters, rows)."""
        dz, d_log_h = self.slopes()
        return -0.5 * d_log_h - dz * self.standardised()

    def settle(self, theta: Array) -> Array:
        """Snap alpha, alpha + gamma and beta to zero, and keep omega positive."""
        theta, free = theta.copy(), self.region.free
        if free[-4]:
            theta[-4] = max(theta[-4], MIN_OMEGA)
        for at in (-3, -1):
            if free[at] and theta[at] < TOUCHING:
                theta[at] = 0.0
        if theta[-3] + theta[-2] < TOUCHING and free[-3:-1].any():
            moved, other = (-2, -3) if free[-2] else (-3, -2)
            theta[moved] = 0.0 - theta[other]
        return theta

    def evidence(self, summit: Summit) -> tuple[float, float]:
        """The gain over a constant variance, and (kurtosis - 1) / 2."""
        self.filter(summit.x)
        nobs, squares = len(self.y), self.e * self.e
        constant = -0.5 * nobs * (LOG_2PI + 1 + math.log(squares.sum() / nobs))
        squares /= self.h
        return summit.value - constant, max((float(squares @ squares) / nobs - 1) / 2, 1.0)

    def start_at(self, news: float, memory: float) -> Array:
        """Parameters with alpha + gamma / 2 = `news`, beta = `memory` and unit variance."""
        gamma = news if self.region.free[-2] else 0.0
        beta = memory if self.region.free[-1] else self.held[-1]
        theta = np.zeros(len(self.held))
        theta[-4:] = max(1 - news - beta, 1e-3), news - gamma / 2, gamma, beta
        return theta

    def feasible(self, theta: Array) -> Array:
        """`theta` with the held values, and its dynamics shrunk until they are allowed."""
        free = self.region.free
        theta = self.settle(np.where(free, theta, self.held))
        if self.region.contains(theta):
            return theta
        calmest = theta.copy()
        calmest[-3:] = np.where(free[-3:], 0.0, theta[-3:])
        if free[-2]:
            calmest[-2] = -calmest[-3]
        calmest = self.settle(calmest)
        if calmest[-3] + calmest[-2] < 0 or calmest[-3:] @ [1, 0.5, 1] >= 1:
            raise OptionError(
                "The values in fixed= must leave alpha + gamma at least 0, and the persistence "
                "alpha + gamma/2 + beta below 1."
            )
        return self.region.towards(calmest, theta)
