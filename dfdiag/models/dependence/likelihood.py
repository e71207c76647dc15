"""The normal or t likelihood of variables whose correlations follow the recursion."""

import math

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.models.dependence.targets import Targets

LOG_2PI = math.log(2 * math.pi)
# The entries of a vector of dynamics. The last is 1 / nu, which is 0 for the normal.
A, B, G, TAIL = range(4)
NOT_WANTED: Array = np.empty((0, 0))


class CorrelationLikelihood:
    """The log-likelihood of `z`, (series, rows). Targets that are not `held` are its moments.

    `scores`, (4, rows), and the other derivatives belong to the dynamics last evaluated.
    """

    def __init__(self, z: Array, held: Targets) -> None:
        from dfdiag.models.dependence.likelihood_kernels import in_stretches

        self.nseries, self.nobs = z.shape
        self.z, self.held, self.targets = z, held, held.estimated(z)
        if np.isfinite(held.corr).sum() > self.nseries or (held.diagonal <= 0).any():
            self.targets.check()
        self.qbar, self.weight = self.targets.qbar, self.targets.asymmetry_weight()
        self.scores, self._distance = np.zeros((4, self.nobs)), np.empty(self.nobs)
        self._stretches, self._by_q, self._by_z = in_stretches(z), NOT_WANTED, NOT_WANTED
        self._constant_log_det: float | None = None

    def evaluate(self, dynamics: Array, moving: bool = True, by_z: bool = False) -> float:
        """The log-likelihood. With `by_z`, `scores_through` and `target_scores` may follow.

        Unless `moving`, a and g are zero in every call and their scores are not wanted.
        """
        from dfdiag.models.dependence.likelihood_kernels import score_correlation, score_tails

        n, distance, self._dynamics = self.nseries, self._distance, dynamics
        if by_z and self._by_z is NOT_WANTED:
            self._by_q, self._by_z = np.empty((n * (n + 1) // 2, self.nobs)), np.empty(self.z.shape)
        if moving or by_z:
            outputs = distance, self.scores, self._by_q, self._by_z
            given = self._stretches, self.qbar, self.targets.nbar, dynamics
            log_det = score_correlation(*given, *outputs)
        else:
            log_det = self._evaluate_constant()
        if dynamics[TAIL] == 0:
            return -0.5 * (self.nobs * n * LOG_2PI + log_det + distance.sum())
        nu = 1 / dynamics[TAIL]
        constant = math.lgamma((nu + n) / 2) - math.lgamma(nu / 2)
        constant -= n / 2 * math.log(math.pi * (nu - 2))
        level = (special.digamma((nu + n) / 2) - special.digamma(nu / 2) - n / (nu - 2)) / 2
        np.log(1 + distance * (1 / (nu - 2)), out=self.scores[TAIL])
        logs = score_tails(distance, n, nu, level, self.scores[TAIL])
        return self.nobs * constant - 0.5 * (log_det + (nu + n) * logs)

    def scores_through(self, i: int, dz: Array) -> Array:
        """Each row's derivative along each row of `dz`, a change in series `i`; targets follow."""
        from dfdiag.models.dependence.likelihood_kernels import add_scores_through_q

        slopes, root = self.held.slopes(i, self.z, dz), np.sqrt(self.targets.diagonal)
        d_qbar = slopes.corr * (root[i] * root[:, None])
        d_qbar += np.outer(self.qbar[i] / (2 * self.qbar[i, i]), slopes.diagonal)
        d_qbar[i] = slopes.diagonal
        scores = dz * self._by_z[i]
        add_scores_through_q(i, self.z, dz, d_qbar, slopes.nbar, self._dynamics, self._by_q, scores)
        return scores

    def target_scores(self, summed: bool) -> Targets:
        """The derivatives by the targets; the last axis is the rows, or else their sum."""
        a, b, g, _ = self._dynamics
        memory = (1 - b ** np.arange(self.nobs)) / (1 - b)
        series = np.arange(self.nseries)
        high, low = np.maximum.outer(series, series), np.minimum.outer(series, series)
        by_qbar, by_nbar = (
            (self._by_q @ effect[:, None] if summed else self._by_q * effect)[
                high * (high + 1) // 2 + low
            ]
            for effect in (1 - a * memory, -g * memory)
        )
        root, own = np.sqrt(self.targets.diagonal), by_qbar[series, series]
        shared = np.einsum("ijt,ij->it", by_qbar, self.qbar) / self.targets.diagonal[:, None]
        return Targets(by_qbar * np.outer(root, root)[..., None], (own + shared) / 2, by_nbar)

    def _evaluate_constant(self) -> float:
        if self._constant_log_det is None:
            factor = np.linalg.cholesky(self.targets.corr)
            shocks = np.linalg.inv(factor) @ self.z
            self._distance[:] = (shocks * shocks).sum(axis=0)
            self._constant_log_det = 2 * self.nobs * np.log(np.diag(factor)).sum()
        return self._constant_log_det
