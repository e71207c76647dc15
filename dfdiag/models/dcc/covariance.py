"""The covariance of the estimates, from each row's influence on them.

An estimator that solves sum_t s_t = 0 errs by about the sum of the rows' influences -H^-1 s_t.
A later step inherits the influences of what it took as given (Newey and McFadden 1994, section 6).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.models.dcc.estimation import hold_normal, kurtosis_nu
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.dcc.parameters import Parameters
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dependence.likelihood import TAIL, A, B, G
from dfdiag.models.dependence.targets import Targets
from dfdiag.models.estimation.covariance import invert
from dfdiag.models.estimation.newton import TOUCHING, Region

# Of the Hessian's differences, in standard errors. Where the likelihood may have kinks, a short
# step would see one only by accident.
EXACT_STEP, STEP, SHAPE_STEP, MEAN_STEP = 1e-4, 0.01, 0.25, 1.0


class Step:
    """One maximisation, along the `directions` that held parameters and bounds leave open.

    `gradient` may return derivatives by further quantities, after those by `x`. A direction is
    differenced over the longest of the `steps` of the parameters that it moves.
    """

    def __init__(
        self,
        x: Array,
        directions: Array,
        scores: Array,
        gradient: Callable[[Array], Array],
        steps: Array,
        region: Region,
    ) -> None:
        # In units of about a standard error, and such that only the last need the long steps.
        directions = directions[:, np.argsort(_longest(directions, steps), kind="stable")]
        projected = directions.T @ scores
        spread = np.linalg.cholesky(projected @ projected.T + np.eye(len(projected)))
        self.directions = directions @ np.triu(np.linalg.inv(spread).T)
        self.scores = self.directions.T @ scores
        room, slopes = np.minimum(x - region.low, region.high - x), []
        for d, step in zip(self.directions.T, _longest(self.directions, steps), strict=True):
            step = max(min(step, 0.5 * np.min(room[d != 0] / np.abs(d[d != 0]))), min(step, STEP))
            slopes.append((gradient(x + step * d) - gradient(x - step * d)) / (2 * step))
        self.slopes = np.reshape(slopes, (len(slopes), len(gradient(x))))
        hessian = self.slopes[:, : len(x)] @ self.directions
        self.bread = invert(-(hessian + hessian.T) / 2)

    def influence(self, given: Array) -> Array:
        """The influences on `x`, given those on everything that `gradient` differentiates by."""
        return self.directions @ (self.bread @ (self.scores + self.slopes @ given))

    def covariance(self, cov_type: str) -> Array:
        """The inverse Hessian, or inverse outer product of the scores, of this step alone."""
        inner = self.bread if cov_type == "hessian" else invert(self.scores @ self.scores.T)
        return self.directions @ inner @ self.directions.T


def _longest(directions: Array, steps: Array) -> Array:
    return ((directions != 0) * steps[:, None]).max(axis=0)


def covariance(
    problem: Problem, values: Parameters, joint_fit: bool, by_moments: bool, cov_type: str
) -> Array:
    """The covariance of the model's `params`."""
    layout, margins, likelihood = problem.layout, problem.margins, Joint(problem)
    x = np.append(problem.to_internal(values.margins), values.dynamics)
    thetas, dynamics = likelihood.split(x)
    moment_nu = by_moments and np.isnan(hold_normal(problem))
    if by_moments:
        dynamics[TAIL] = 0.0
    likelihood.evaluate(x)
    second, scores = likelihood.second_step, likelihood.scores.copy()
    region = likelihood.region()
    noise = values.recursion.target_influences(second.inner.z, problem.held.targets)
    influence = np.zeros((len(x), problem.nobs))
    by_margin, by_dynamics = likelihood.split(influence)
    given_targets = layout.flatten(by_margin, by_dynamics, noise)[layout.first_target :]
    directions = [_margin_directions(*pair) for pair in zip(margins, thetas, strict=True)]
    idle = (np.arange(len(dynamics)) == B) & (dynamics[[A, G]].max() < TOUCHING)
    along_dynamics = _face(second.region, dynamics, idle)

    def gradient(at: Array) -> Array:
        likelihood.evaluate(at)
        by_x = likelihood.scores.sum(axis=1, keepdims=True)
        if layout.nseries == 1:
            return by_x[:, 0]
        by_targets = likelihood.second_step.inner.target_scores(summed=True)
        flat = layout.flatten(*likelihood.split(by_x), by_targets)
        return np.append(by_x, flat[layout.first_target :])

    lengths = np.full(len(x), STEP)
    own_lengths = likelihood.split(lengths)[0]
    own_lengths[:] = STEP if margins[0].gaussian else SHAPE_STEP
    for row, margin, theta in zip(own_lengths, margins, thetas, strict=True):
        if not (margin.gaussian and layout.process.is_smooth(theta[layout.volatility])):
            row[layout.mean] = MEAN_STEP
        elif not layout.process.affine:  # A power's curvature changes quickly near zero.
            row[:] = EXACT_STEP
    steps = []
    for i, (margin, theta) in enumerate(zip(margins, thetas, strict=True)):
        by_margin[i] = _moment_influences(margin, theta)
        if not joint_fit:
            slopes = lambda at, margin=margin: margin(at)[1]()[0]  # noqa: E731
            own_scores = margin.scores()
            steps.append(
                Step(theta, directions[i], own_scores, slopes, own_lengths[i], margin.region)
            )
            by_margin[i] += steps[-1].influence(by_margin[i])
            directions[i] = directions[i][:, :0]
    last = Step(x, block_diag(*directions, along_dynamics), scores, gradient, lengths, region)
    influence += last.influence(np.vstack([influence, given_targets]))

    likelihood.evaluate(x)
    _add_to_targets(likelihood, influence, noise)
    by_dynamics[TAIL] *= -((values.nu or 0.0) ** 2)
    for i, margin in enumerate(margins if moment_nu else ()):
        z, dz, _ = margin.slopes()
        _, own, by_z = kurtosis_nu(z)
        by_dynamics[TAIL] += (own + dz @ by_z @ by_margin[i]) / layout.nseries
    jacobians = [m.coordinates.jacobian(theta) for m, theta in zip(margins, thetas, strict=True)]
    rows = layout.flatten(np.array(jacobians) @ by_margin, by_dynamics, noise)
    result = rows @ rows.T
    if cov_type == "robust":
        return result

    inner, first = last.covariance(cov_type), layout.first_target
    if steps:
        at = slice(likelihood.nmargins)
        inner[at, at] = block_diag(*(step.covariance(cov_type) for step in steps))
    by_tail = np.diag([1, 1, 1, -((values.nu or 0.0) ** 2)])
    jacobian = block_diag(*jacobians, by_tail)[layout.present[: len(x)]]
    inner = jacobian @ inner @ jacobian.T
    # Moments are not maximisers, and have no Hessian: they keep the robust variance.
    shapes = np.zeros(thetas.shape, bool)
    shapes[:, layout.shape] = margins[0].plug_in
    marks = np.append(shapes, [False, False, False, moment_nu])[layout.present[: len(x)]]
    block = np.ix_(*[np.flatnonzero(marks)] * 2)
    inner[block] = result[block]
    return block_diag(inner, result[first:, first:])


def _add_to_targets(likelihood: Joint, influence: Array, noise: Targets) -> None:
    """The targets are moments of variables that move with the margins, and with a copula's nu."""
    second, (by_margin, by_dynamics) = likelihood.second_step, likelihood.split(influence)
    by_tail = second.tail_slopes()
    for i, own in enumerate(by_margin):
        dx = np.vstack([second.variable_slopes(i, likelihood.input_slopes(i)), by_tail[i]])
        slopes = second.inner.held.slopes(i, second.inner.z, dx)
        moves = np.vstack([own, by_dynamics[TAIL]])
        for target, slope in ((noise.corr, slopes.corr), (noise.nbar, slopes.nbar)):
            target[i] += slope @ moves
            target[:, i] = target[i]
        noise.diagonal[i] += slopes.diagonal @ moves


def _margin_directions(margin: Margin, theta: Array) -> Array:
    layout, idle = margin.layout, np.zeros(len(theta), bool)
    idle[layout.volatility] = np.isin(
        margin.process.names, margin.process.idle(theta[layout.volatility])
    )
    idle[layout.shape] = margin.plug_in
    return _face(margin.region, theta, idle)


def _face(region: Region, x: Array, idle: Array) -> Array:
    """A basis of the moves that keep every bound met, and what is `idle` where it is."""
    held = idle | (np.minimum(x - region.low, region.high - x) < TOUCHING)
    rows, room = region.linearised(x)
    rows = rows[room < TOUCHING]
    tied = rows.any(axis=0) & ~held
    basis = np.eye(len(x))[:, tied]
    if tied.any():
        basis = basis @ null_space(rows[:, tied])
    return np.hstack([np.eye(len(x))[:, ~held & ~tied], np.where(np.abs(basis) < 1e-12, 0, basis)])


def _moment_influences(margin: Margin, theta: Array) -> Array:
    """The influences on a targeted omega, and on a shape that is taken from the residuals."""
    layout, coordinates = margin.layout, margin.coordinates
    influence, z = np.zeros((len(theta), margin.nobs)), margin.standardised(theta)[0]
    if coordinates.targeting:
        _, errors, factor = coordinates.residuals(theta)
        params = coordinates.volatility(theta, np.mean(errors**2))
        variances = margin.variances if factor is None else margin.variances / factor
        terms = margin.process.target_surprises(params, errors, variances)
        influence[layout.volatility][coordinates.derived] = terms / margin.nobs
    if margin.plug_in:
        # What one more residual would do, on a grid that is dense in the tails.
        grid, shape = np.quantile(z, ndtr(np.linspace(-4, 4, 121))), margin.innovation.start
        changes = np.array([shape(np.append(z, point)) for point in grid]) - shape(z)
        influence[layout.shape] = [np.interp(z, grid, change) for change in changes.T]
        influence[layout.shape] *= coordinates.free[layout.shape, None]
    return influence - influence.mean(axis=1, keepdims=True)
