"""The whole likelihood as a function of every margin and the dynamics at once."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from dfdiag.arrays import Array
from dfdiag.models.dcc.parameters import Layout, Parameters
from dfdiag.models.dcc.problem import Problem, Window
from dfdiag.models.dcc.search import outer_product
from dfdiag.models.dependence.likelihood import LOG_2PI, TAIL, G
from dfdiag.models.estimation.derivatives import differences
from dfdiag.models.estimation.newton import Region, Slopes


class Joint:
    """The log-likelihood in `x`: each margin's parameters, then (a, b, g, 1/nu).

    Targets that are not held follow the margins, and the derivatives allow for that. `scores`
    and `second_step` belong to the parameters last evaluated.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, problem.layout
        self.nmargins = problem.held.margins.size
        self.scores = np.empty((self.nmargins + len(problem.held.dynamics), problem.nobs))

    def split(self, x: Array) -> tuple[Array, Array]:
        """The margins' part of `x`, a series to a row, and the dynamics'. Further axes are kept."""
        margins, dynamics = x[: self.nmargins], x[self.nmargins :]
        return margins.reshape(self.problem.nseries, -1, *x.shape[1:]), dynamics

    def region(self) -> Region:
        """The constraints of every step. The weight of g moves with the targets last evaluated."""
        regions = [margin.region for margin in self.problem.margins]
        low, high = np.concatenate([r[:2] for r in [*regions, self.second_step.region]], axis=1)

        def constraints(x: Array) -> tuple[Array, Array]:
            thetas, dynamics = self.split(x)
            parts = [region.linearised(at) for region, at in zip(regions, thetas, strict=True)]
            parts.append(self.second_step.region.linearised(dynamics))
            rows, room = zip(*parts, strict=True)
            return -np.concatenate(room), block_diag(*rows)

        if regions[0].curved or self.second_step.region.high[G]:
            return Region(low, high, curved=constraints)
        excess, rows = constraints(np.zeros(len(low)))
        return Region(low, high, rows, -excess)

    def evaluate(self, x: Array) -> float:
        """The log-likelihood; it also fills `scores`, (parameters, rows)."""
        from dfdiag.models.dcc.kernels import sum_of_logs

        margins, (thetas, dynamics) = self.problem.margins, self.split(x)
        for margin, theta in zip(margins, thetas, strict=True):
            margin.filter(theta)
        value = -sum(sum_of_logs(margin.variances) for margin in margins) / 2
        z = np.array([margin.errors / np.sqrt(margin.variances) for margin in margins])
        if not (np.isfinite(value) and np.isfinite(z).all()):
            return -np.inf
        by_margin, by_dynamics = self.split(self.scores)
        self.second_step = second = self.problem.second_step(z, thetas)
        if self.layout.errors.elliptical or self.layout.has_copula:
            value += second.evaluate(dynamics, by_input=True)
        by_dynamics[:] = second.scores
        for i, margin in enumerate(margins):
            if self.layout.errors.elliptical:
                _, dz, d_log_h = margin.slopes()
                by_margin[i] = second.scores_through(i, dz) - d_log_h / 2
                continue
            own, by_margin[i] = margin.own_likelihood()
            value += own
            if self.layout.has_copula:
                by_margin[i] += second.scores_through(i, self.input_slopes(i))
        return value if np.isfinite(value) else -np.inf

    def input_slopes(self, i: int) -> Array:
        """The derivatives of what margin `i` hands to the second step: z, or its normal score."""
        margin = self.problem.margins[i]
        z, slopes, _ = margin.slopes()
        if not self.layout.has_copula:
            return slopes

        def normal(theta: Array) -> Array:
            return margin.innovation.to_normal(z, margin.coordinates.shape(theta))

        logs = margin.innovation.logpdf(z, margin.coordinates.shape(margin.theta))
        slopes *= np.exp(logs + (normal(margin.theta) ** 2 + LOG_2PI) / 2)
        steps = np.zeros(self.layout.width)
        steps[self.layout.shape] = 1e-5
        return slopes + differences(normal, margin.theta, steps, margin.region[:2]).T

    def __call__(self, x: Array) -> tuple[float, Callable[[], Slopes]]:
        return self.evaluate(x), lambda: outer_product(self.scores)


def row_scores(layout: Layout, window: Window, values: Parameters) -> Array:
    """The derivatives of each row's log density by every entry of `params`, (rows, parameters)."""
    held = values._replace(margins=np.full(values.margins.shape, np.nan))
    problem = Problem(layout, window, held, targeting=False)
    joint, thetas = Joint(problem), problem.to_internal(values.margins)
    if not np.isfinite(joint.evaluate(np.append(thetas, values.dynamics))):
        return np.full((problem.nobs, layout.size), np.nan)
    by_margin, by_dynamics = joint.split(joint.scores)
    for i, (margin, theta) in enumerate(zip(problem.margins, thetas, strict=True)):
        by_margin[i] = np.linalg.solve(margin.coordinates.jacobian(theta).T, by_margin[i])
    if layout.nseries == 1 and not layout.errors.elliptical:
        return by_margin[0].T
    by_dynamics[TAIL] *= -(values.dynamics[TAIL] ** 2)
    return layout.flatten(by_margin, by_dynamics, joint.second_step.inner.target_scores(False)).T
