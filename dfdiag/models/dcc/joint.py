"""The whole likelihood as a function of every margin and the dynamics at once."""

import numpy as np
from scipy.linalg import block_diag

from dfdiag.arrays import Array
from dfdiag.models.dcc.correlation import sum_scores
from dfdiag.models.dcc.correlation_kernels import add_scores_through_q
from dfdiag.models.dcc.parameters import Layout, Parameters, Targets
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dcc.scoring import Region


class Joint:
    """The log-likelihood in `x`: each margin's parameters, then (a, b, g, 1/nu).

    Targets that are not held follow the margins, and the derivatives allow for that. `scores`,
    `z`, `targets` and `second_step` belong to the parameters last evaluated.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nseries, nobs = problem.nseries, problem.nobs
        self.scores = np.empty((problem.held.margins.size + 4, nobs))
        self._by_q = np.empty((nseries * (nseries + 1) // 2, nobs))
        self._by_z = np.empty((nseries, nobs))

    def split(self, x: Array) -> tuple[Array, Array]:
        """The margins' part of `x`, a series to a row, and the dynamics'. Further axes are kept."""
        return x[:-4].reshape(self.problem.nseries, -1, *x.shape[1:]), x[-4:]

    def region(self) -> Region:
        """The constraints of every step, at the targets last evaluated."""
        parts = [margin.region for margin in self.problem.margins]
        parts.append(self.second_step.region)
        rows, limits, free = zip(*parts, strict=True)
        return Region(block_diag(*rows), np.concatenate(limits), np.concatenate(free))

    def evaluate(self, x: Array) -> float:
        """The log-likelihood; it also fills `scores`, (parameters, rows)."""
        problem = self.problem
        thetas, dynamics = self.split(x)
        logs = problem.filter(thetas)
        if not np.isfinite(logs):
            return -np.inf
        self.z = z = problem.standardised()
        self.targets = problem.targets(z)
        self.second_step = problem.second_step(z, self.targets)
        value = self.second_step.evaluate(dynamics, self._by_q, self._by_z) - logs / 2
        if not np.isfinite(value):
            return -np.inf

        by_margin, by_dynamics = self.split(self.scores)
        by_dynamics[:] = self.second_step.scores
        root, qbar = np.sqrt(self.targets.diagonal), self.second_step.qbar
        for i, margin in enumerate(problem.margins):
            dz, d_log_h = margin.slopes()
            by_margin[i] = dz * self._by_z[i] - d_log_h / 2
            slopes = problem.target_slopes(i, z, dz)
            d_qbar = slopes.corr * (root[i] * root[:, None])
            d_qbar += np.outer(qbar[i] / (2 * qbar[i, i]), slopes.diagonal)
            d_qbar[i] = slopes.diagonal
            add_scores_through_q(i, z, dz, d_qbar, slopes.nbar, dynamics, self._by_q, by_margin[i])
        return value

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        value = self.evaluate(x)
        return value, *sum_scores(self.scores, value)

    def target_scores(self, dynamics: Array, summed: bool) -> Targets:
        """The derivatives by the targets at the last evaluation; the last axis is the rows.

        With `summed` it has one entry, their sum.
        """
        a, b, g, _ = dynamics
        memory = (1 - b ** np.arange(self.problem.nobs)) / (1 - b)
        series = np.arange(self.problem.nseries)
        high, low = np.maximum.outer(series, series), np.minimum.outer(series, series)
        by_qbar, by_nbar = (
            (self._by_q @ effect[:, None] if summed else self._by_q * effect)[
                high * (high + 1) // 2 + low
            ]
            for effect in (1 - a * memory, -g * memory)
        )
        root, qbar = np.sqrt(self.targets.diagonal), self.second_step.qbar
        own = by_qbar[series, series]
        shared = np.einsum("ijt,ij->it", by_qbar, qbar) / self.targets.diagonal[:, None]
        return Targets(by_qbar * np.outer(root, root)[..., None], (own + shared) / 2, by_nbar)


def row_scores(y: Array, design: Array, values: Parameters, layout: Layout) -> Array:
    """The derivatives of each row's log density by every entry of `params`, (rows, parameters)."""
    held = values._replace(margins=np.full(values.margins.shape, np.nan))
    problem = Problem(y, design, held, targeting=False)
    joint, thetas = Joint(problem), problem.to_internal(values.margins)
    if not np.isfinite(joint.evaluate(np.append(thetas, values.dynamics))):
        return np.full((len(y), layout.size), np.nan)
    by_margin, by_dynamics = joint.split(joint.scores)
    for i, theta in enumerate(thetas):
        by_margin[i] = np.linalg.solve(problem.user_jacobian(i, theta).T, by_margin[i])
    by_dynamics[3] *= -(values.dynamics[3] ** 2)
    return layout.flatten(by_margin, by_dynamics, joint.target_scores(values.dynamics, False)).T
