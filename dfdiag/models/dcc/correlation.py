"""The second step: the correlation dynamics and the tails, given standardised residuals."""

import math

import numpy as np
from scipy import special

from dfdiag.exceptions import EstimationError, OptionError
from dfdiag.inputs import Array
from dfdiag.models.dcc.correlation_kernels import BLOCK, score_correlation, score_tails
from dfdiag.models.dcc.margins import LOG_2PI
from dfdiag.models.dcc.parameters import MAX_PERSISTENCE, TOUCHING
from dfdiag.models.dcc.scoring import WARM_TOLERANCE, Region, Summit, climb, climb_from_each
from dfdiag.models.errors import NU_BOUNDS

MIN_NU, MAX_NU = NU_BOUNDS

# (a + g / 2, b), for two series: `a` is smaller for more.
STARTS = ((0.04, 0.93), (0.008, 0.99), (0.06, 0.6))
MORE_STARTS = ((0.03, 0.0), (0.02, 0.85), (0.002, 0.997), (0.02, 0.3), (0.005, 0.96))

# As for the margins, but the evidence of dynamics is half the Wald statistic of (a, g) given b.
CLEAR_DYNAMICS = 15.0
NEAR_START = 12.0

NOT_WANTED = np.empty((0, 0))
CONSTRAINT_ROWS = np.array([*-np.eye(4), [0, 0, 0, 1], [1, 1, 0, 0]], dtype=float)
CONSTRAINT_LIMITS = np.array([0, 0, 0, -1 / MAX_NU, 1 / MIN_NU, MAX_PERSISTENCE])


class Correlation:
    """The log-likelihood of standardised residuals `z`, (series, rows), given the targets.

    Parameters are (a, b, g, 1/nu), with 1/nu = 0 for the normal. `held` has the value of each one
    that is not estimated, and NaN for the others. `scores`, (4, rows), and `distance` belong to
    the parameters last evaluated.
    """

    def __init__(self, z: Array, qbar: Array, nbar: Array, held: Array) -> None:
        self.nseries, self.nobs = z.shape
        self.qbar, self.nbar, self.held = qbar, nbar, held
        self.z = np.zeros((self.nseries, -(-self.nobs // BLOCK) * BLOCK))
        self.z[:, : self.nobs] = z
        self.distance, self.scores = np.empty(self.nobs), np.zeros((4, self.nobs))
        self._constant_log_det: float | None = None

    def region(self, weight: float) -> Region:
        """Where Q_t stays positive definite: a + b + `weight` g < 1."""
        rows, limits = CONSTRAINT_ROWS.copy(), CONSTRAINT_LIMITS.copy()
        rows[-1, 2] = weight
        if not np.isnan(self.held[3]):
            limits[3:5] = 0.0, 0.5
        return Region(rows, limits, np.isnan(self.held))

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
            shocks = np.linalg.inv(factor) @ self.z[:, : self.nobs]
            self.distance[:] = (shocks * shocks).sum(axis=0)
            self._constant_log_det = 2 * self.nobs * np.log(np.diag(factor)).sum()
        return self._constant_log_det

    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        value = self.evaluate(theta)
        return value, *sum_scores(self.scores, value)

    def fit(self, start: Array | None, weight: float) -> Summit:
        """The highest maximum, searched from `start` alone if that leaves no doubt."""
        region = self.region(weight)
        if not region.free.any():
            return Summit(self._feasible(self.held, region), 0.0, np.zeros((4, 4)), True, 0.0)
        found = []
        if start is not None:
            warm = climb(self, self._feasible(start, region), region, WARM_TOLERANCE)
            if warm.converged and self._is_clear(warm) and warm.gain < NEAR_START:
                return warm._replace(x=self.settle(warm.x))
            found.append(warm)
        best = climb_from_each(self, self._starts(STARTS, region), region, found)
        if not (best.converged and self._is_clear(best)):
            best = climb_from_each(self, self._starts(MORE_STARTS, region), region, [best])
        if not math.isfinite(best.value):
            raise EstimationError("The correlation likelihood is not finite at any start.")
        return best._replace(x=self.settle(best.x))

    def settle(self, theta: Array) -> Array:
        """`theta` with what is within rounding of a bound put on it, and b = 0 if it is idle."""
        settled = np.where(theta < TOUCHING, 0.0, theta)
        settled[1] *= settled[0] + settled[2] > 0
        settled[3] = min(max(settled[3], 1 / MAX_NU), 1 / MIN_NU)
        return np.where(np.isnan(self.held), settled, self.held)

    def _is_clear(self, summit: Summit) -> bool:
        if not np.isnan(self.held[:3]).any():
            return True
        news = summit.x * [1, 0, 1, 0]
        return news @ summit.information @ news > 2 * CLEAR_DYNAMICS

    def _starts(self, dynamics: tuple[tuple[float, float], ...], region: Region) -> list[Array]:
        starts = []
        for news, b in dynamics if region.free[:3].any() else dynamics[:1]:
            news *= math.sqrt(2 / self.nseries)
            g = news if region.free[2] else 0.0
            starts.append(self._feasible(np.array([news - g / 2, b, g, 1 / 7]), region))
        return starts

    def _feasible(self, theta: Array, region: Region) -> Array:
        theta = self.settle(theta)
        calmest = np.where(region.free, [0, 0, 0, theta[3]], self.held)
        if region.rows[-1] @ calmest >= 1:
            raise OptionError("The values in fixed= must leave the persistence of Q below 1.")
        return region.towards(calmest, theta)


def sum_scores(scores: Array, value: float) -> tuple[Array, Array]:
    """The gradient and, as the information, the centred outer product of the rows' `scores`."""
    if not math.isfinite(value):
        return np.zeros(len(scores)), np.eye(len(scores))
    gradient = scores.sum(axis=1)
    return gradient, scores @ scores.T - gradient[:, None] * (gradient / scores.shape[1])
