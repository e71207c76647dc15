"""The second step: the correlation dynamics and the tails, given standardised residuals."""

import math

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.models.dcc.correlation_kernels import score_correlation, score_tails
from dfdiag.models.dcc.margins import LOG_2PI
from dfdiag.models.dcc.parameters import MAX_PERSISTENCE, TOUCHING, Targets
from dfdiag.models.dcc.scoring import LOOSE, Landscape, Region, Summit
from dfdiag.models.errors import NU_BOUNDS

MIN_NU, MAX_NU = NU_BOUNDS

NOT_WANTED = np.empty((0, 0))
# The last row is the persistence a + b + weight g, which keeps Q_t positive definite.
CONSTRAINT_ROWS = np.array([*-np.eye(4), [0, 0, 0, 1], [1, 1, 0, 0]], dtype=float)
CONSTRAINT_LIMITS = np.array([0, 0, 0, -1 / MAX_NU, 1 / MIN_NU, MAX_PERSISTENCE])


class Correlation(Landscape):
    """The log-likelihood of standardised residuals `z`, (series, rows), given the targets.

    Parameters are (a, b, g, 1/nu), with 1/nu = 0 for the normal. `held` has the value of each one
    that is not estimated, and NaN for the others. `scores`, (4, rows), and `distance` belong to
    the parameters last evaluated.
    """

    starts = ((0.04, 0.93), (0.008, 0.99), (0.06, 0.6))
    more_starts = ((0.03, 0.0), (0.02, 0.85), (0.002, 0.997), (0.02, 0.3), (0.005, 0.96))
    decisive = 100.0
    # No later step builds on this one, so an error here costs only its square.
    tolerance = LOOSE

    def __init__(self, z: Array, targets: Targets, held: Array) -> None:
        self.nseries, self.nobs = z.shape
        self.z, self.qbar, self.nbar, self.held = z, targets.qbar, targets.nbar, held
        rows, limits = CONSTRAINT_ROWS.copy(), CONSTRAINT_LIMITS.copy()
        rows[-1, 2] = targets.asymmetry_weight()
        if not np.isnan(held[3]):
            limits[3:5] = 0.0, 0.5
        self.region = Region(rows, limits, np.isnan(held))
        self.distance, self.scores = np.empty(self.nobs), np.zeros((4, self.nobs))
        self._constant_log_det: float | None = None

    def evaluate(self, theta: Array, by_q: Array = NOT_WANTED, by_z: Array = NOT_WANTED) -> float:
        """The log-likelihood. `by_q` and `by_z` get each row's derivatives by Q_t and z_t."""
        if self.held[0] == self.held[2] == 0 and by_q is NOT_WANTED:
            log_det = self._evaluate_constant()
        else:
            log_det = score_correlation(
                self.z, self.qbar, self.nbar, theta, self.distance, self.scores, by_q, by_z
            )
        n = self.nseries
        if theta[3] == 0:
            return -0.5 * (self.nobs * n * LOG_2PI + log_det + self.distance.sum())
        nu = 1 / theta[3]
        constant = math.lgamma((nu + n) / 2) - math.lgamma(nu / 2)
        constant -= n / 2 * math.log(math.pi * (nu - 2))
        level = (special.digamma((nu + n) / 2) - special.digamma(nu / 2) - n / (nu - 2)) / 2
        logs = score_tails(self.distance, n, nu, level, self.scores[3])
        return self.nobs * constant - 0.5 * (log_det + (nu + n) * logs)

    def _evaluate_constant(self) -> float:
        if self._constant_log_det is None:
            scale = np.sqrt(np.diag(self.qbar))
            factor = np.linalg.cholesky(self.qbar / np.outer(scale, scale))
            shocks = np.linalg.inv(factor) @ self.z
            self.distance[:] = (shocks * shocks).sum(axis=0)
            self._constant_log_det = 2 * self.nobs * np.log(np.diag(factor)).sum()
        return self._constant_log_det

    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        value = self.evaluate(theta)
        return value, *sum_scores(self.scores, value)

    def fit(self, start: Array | None) -> Summit:
        """The highest maximum, if anything is left to estimate."""
        if self.region.free.any():
            return super().fit(start)
        return Summit(self.feasible(self.held), 0.0, np.zeros((4, 4)), True, 0.0)

    def evidence(self, summit: Summit) -> tuple[float, float]:
        """Half the Wald statistic of (a, g) given b, which saves a fit without them."""
        if not self.region.free[:3].any():
            return math.inf, 1.0
        news = summit.x * [1, 0, 1, 0]
        return news @ summit.information @ news / 2, 1.0

    def start_at(self, news: float, memory: float) -> Array:
        """Parameters with b = `memory` and, for two series, a + g / 2 = `news`: less for more."""
        news *= math.sqrt(2 / self.nseries)
        g = news if self.region.free[2] else 0.0
        return np.array([news - g / 2, memory, g, 1 / 7])

    def settle(self, theta: Array) -> Array:
        """Snap to zero and to the bounds of nu. Without news b is idle, and is set to zero."""
        free = self.region.free
        settled = np.where(free, np.where(theta < TOUCHING, 0.0, theta), self.held)
        if free[1] and settled[0] + settled[2] == 0:
            settled[1] = 0.0
        if free[3]:
            settled[3] = min(max(settled[3], 1 / MAX_NU), 1 / MIN_NU)
        return settled

    def feasible(self, theta: Array) -> Array:
        """`theta` with the held values, and its dynamics shrunk until they are allowed."""
        theta = self.settle(theta)
        calmest = np.where(self.region.free, [0, 0, 0, theta[3]], self.held)
        if self.region.rows[-1] @ calmest >= 1:
            raise OptionError("The values in fixed= must leave the persistence of Q below 1.")
        return self.region.towards(calmest, theta)


def sum_scores(scores: Array, value: float) -> tuple[Array, Array]:
    """The gradient and, as the information, the centred outer product of the rows' `scores`."""
    if not math.isfinite(value):
        return np.zeros(len(scores)), np.eye(len(scores))
    gradient = scores.sum(axis=1)
    return gradient, scores @ scores.T - gradient[:, None] * (gradient / scores.shape[1])
