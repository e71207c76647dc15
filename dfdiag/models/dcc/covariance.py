"""The covariance of the estimates, from each row's influence on them.

An estimator that solves sum_t s_t = 0 errs by about the sum of the rows' influences -H^-1 s_t.
A later step inherits the influences of what it took as given (Newey and McFadden 1994, section 6).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, null_space

from dfdiag.arrays import Array
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.dcc.parameters import TOUCHING, Layout, Parameters, Targets
from dfdiag.models.dcc.paths import States, filter_states
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dcc.scoring import Region
from dfdiag.models.estimation.covariance import invert

STEP = 0.01  # of the Hessian's differences, in standard errors


class Step:
    """One maximisation, along the `directions` that held parameters and bounds leave open.

    `gradient` may return derivatives by further quantities, after those by `x`.
    """

    def __init__(
        self, x: Array, directions: Array, scores: Array, gradient: Callable[[Array], Array]
    ) -> None:
        # In units of about a standard error, one step length suits every direction.
        projected = directions.T @ scores
        spread = np.linalg.cholesky(projected @ projected.T + np.eye(len(projected)))
        self.directions = directions @ np.linalg.inv(spread).T
        self.scores = self.directions.T @ scores
        slopes = [gradient(x + STEP * d) - gradient(x - STEP * d) for d in self.directions.T]
        self.slopes = np.reshape(slopes, (len(slopes), len(gradient(x)))) / (2 * STEP)
        hessian = self.slopes[:, : len(x)] @ self.directions
        self.bread = invert(-(hessian + hessian.T) / 2)

    def influence(self, given: Array) -> Array:
        """The influences on `x`, given those on everything that `gradient` differentiates by."""
        return self.directions @ (self.bread @ (self.scores + self.slopes @ given))

    def covariance(self, cov_type: str) -> Array:
        """The inverse Hessian, or inverse outer product of the scores, of this step alone."""
        inner = self.bread if cov_type == "hessian" else invert(self.scores @ self.scores.T)
        return self.directions @ inner @ self.directions.T


def covariance(
    problem: Problem, layout: Layout, values: Parameters, joint_fit: bool, cov_type: str
) -> Array:
    """The covariance of the model's `params`."""
    likelihood = Joint(problem)
    x = np.append(problem.to_internal(values.margins), values.dynamics)
    likelihood.evaluate(x)
    thetas = likelihood.split(x)[0]
    directions = _open_directions(likelihood, x)
    noise = _target_influences(problem, likelihood.z, values)
    unused = np.zeros((len(x), problem.nobs))
    given_targets = layout.flatten(*likelihood.split(unused), noise)[layout.first_target :]

    def gradient(at: Array) -> Array:
        likelihood.evaluate(at)
        by_x = likelihood.scores.sum(axis=1, keepdims=True)
        by_targets = likelihood.target_scores(at[-4:], summed=True)
        flat = layout.flatten(*likelihood.split(by_x), by_targets)
        return np.append(by_x, flat[layout.first_target :])

    influence, scores = unused, likelihood.scores.copy()
    by_margin, by_dynamics = likelihood.split(influence)
    steps = []
    for i, (margin, theta) in enumerate(zip(problem.margins, thetas, strict=True)):
        if problem.targeting:
            by_margin[i, -4] = _variance_target_influence(margin, theta)
        if not joint_fit:
            step = Step(theta, directions[i], margin.scores(), margin.gradient)
            by_margin[i] += step.influence(by_margin[i])
            steps.append(step)
    if not joint_fit:
        directions[:-1] = [block[:, :0] for block in directions[:-1]]
    last = Step(x, block_diag(*directions), scores, gradient)
    influence += last.influence(np.vstack([influence, given_targets]))

    likelihood.evaluate(x)
    jacobians = [problem.user_jacobian(i, theta) for i, theta in enumerate(thetas)]
    jacobians.append(np.diag([1, 1, 1, -((values.nu or 0.0) ** 2)]))
    for i, margin in enumerate(problem.margins):
        slopes = problem.target_slopes(i, likelihood.z, margin.slopes()[0])
        for target, slope in ((noise.corr, slopes.corr), (noise.nbar, slopes.nbar)):
            target[i] += slope @ by_margin[i]
            target[:, i] = target[i]
        noise.diagonal[i] += slopes.diagonal @ by_margin[i]
        by_margin[i] = jacobians[i] @ by_margin[i]
    by_dynamics[:] = jacobians[-1] @ by_dynamics
    rows = layout.flatten(by_margin, by_dynamics, noise)
    result = rows @ rows.T
    if cov_type == "robust":
        return result

    # Targets are moments, not maximisers, and have no Hessian: they keep the robust variance.
    inner = last.covariance(cov_type)
    if steps:
        inner[:-4, :-4] = block_diag(*(step.covariance(cov_type) for step in steps))
    jacobian = block_diag(*jacobians)[layout.present[: len(x)]]
    first = layout.first_target
    return block_diag(jacobian @ inner @ jacobian.T, result[first:, first:])


def _open_directions(likelihood: Joint, x: Array) -> list[Array]:
    """For each margin and for the dynamics, a basis of the moves that keep every bound met."""
    thetas, dynamics = likelihood.split(x)
    blocks = []
    for margin, theta in zip(likelihood.problem.margins, thetas, strict=True):
        no_news = np.abs(theta[-3:-1]).max() < TOUCHING
        blocks.append(_face(margin.region, theta, len(theta) - 1 if no_news else None))
    region = likelihood.second_step.region
    return [*blocks, _face(region, dynamics, 1 if dynamics[[0, 2]].max() < TOUCHING else None)]


def _face(region: Region, x: Array, unidentified: int | None) -> Array:
    held = ~region.free | (np.arange(len(x)) == unidentified)
    touching = region.limits - region.rows @ x < TOUCHING
    basis = null_space(np.vstack([region.rows[touching], np.eye(len(x))[held], 0 * x]))
    return np.where(np.abs(basis) < 1e-12, 0.0, basis)


def _variance_target_influence(margin: Margin, theta: Array) -> Array:
    """On mean(e^2) (1 - persistence), in uncorrelated terms (Francq, Horvath and Zakoian 2011)."""
    squares = margin.e**2
    terms = (1 - theta[-1]) * (squares - margin.h) - theta[-2] * squares * np.sign(margin.e) / 2
    return (terms - terms.mean()) / len(terms)


def _target_influences(problem: Problem, z: Array, values: Parameters) -> Targets:
    """The influences on the targets given the margins; the last axis is the rows.

    The products z z' are serially correlated, so their own variance would be far too small. A
    surprise in them also moves later correlations, and is counted here with all of that echo, to
    first order.
    """
    nseries, nobs = z.shape
    series = np.arange(nseries)
    unit_variances = values._replace(margins=np.tile([1.0, 0, 0, 0], (nseries, 1)))
    first = States(np.ones((1, nseries)), values.targets.qbar[None])
    expected = np.moveaxis(filter_states(unit_variances, first, z.T[:-1], nobs).covariances(), 0, 2)
    corr = values.targets.corr[..., None]

    def off_diagonal(surprise: Array) -> Array:
        own = surprise[series, series]
        return surprise - corr * (own + own[:, None]) / 2

    a, b, g, _ = values.dynamics
    products = z * z[:, None] - expected
    echo, falls, slope = a * off_diagonal(products), np.zeros(products.shape), 0.0 * corr
    if g or np.isnan(problem.held.targets.nbar).any():
        # E[min(x, 0) min(y, 0)] and its slope, for elliptical x and y with this correlation.
        expected = np.clip(expected, -1, 1)
        mean_falls = (expected * np.arccos(-expected) + np.sqrt(1 - expected**2)) / (2 * np.pi)
        falls = np.minimum(z, 0.0) * np.minimum(z, 0.0)[:, None] - mean_falls
        slope = np.arccos(-corr) / (2 * np.pi)
        echo += g * off_diagonal(falls)
    echo /= np.maximum(1 - a - b - g * slope, 1 / nobs)
    parts = (off_diagonal(products) + echo, products[series, series], falls + slope * echo)
    return Targets(
        *(
            np.isnan(held)[..., None] * (part - part.mean(axis=-1, keepdims=True)) / nobs
            for held, part in zip(problem.held.targets, parts, strict=True)
        )
    )
