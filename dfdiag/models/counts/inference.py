"""The covariance of the two-stage estimator."""

import numpy as np
from scipy.linalg import block_diag

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.distributions.margins import CountMargins
from dfdiag.models.counts.dependence import Dependence
from dfdiag.models.counts.equation import Equation, Evaluation
from dfdiag.models.counts.recursion import Recursion
from dfdiag.models.counts.second_stage import CopulaLikelihood
from dfdiag.models.estimation.covariance import invert, sandwich
from dfdiag.models.estimation.derivatives import differences

# The relative step of the differences of the copula's scores, well above their own error.
STEP = 1e-3


def two_stage_covariance(
    recursion: Recursion, dependence: Dependence, params: Array, used: Array, cov_type: str
) -> Array:
    """The covariance of the parameters marked `used`; zero for the others.

    ``"robust"`` is the sandwich of both stages' estimating equations (Joe, 2005), whose
    derivative is block triangular. The other types treat each block on its own.
    """
    size = int(np.prod(recursion.shape))
    coef = params[:size].reshape(recursion.shape)
    equations = [Equation(recursion, i) for i in range(recursion.nseries)]
    points = [Evaluation(eq, eq.inner(row)) for eq, row in zip(equations, coef, strict=True)]
    counts = np.column_stack([eq.y for eq in equations])
    margins = CountMargins(np.column_stack([p.mean for p in points]), recursion.dispersions(coef))
    held = np.where(used[size:], np.nan, params[size:])
    copula = CopulaLikelihood(dependence, margins.cells(counts), held)
    x = copula.inner(params[size:])
    moving = copula.bounds[0] < copula.bounds[1]
    used = np.concatenate([used[:size], moving])
    block = np.ix_(used, used)

    def copula_scores(at: Array, cells: Cells = copula.cells) -> Array:
        return copula.rows(at, cells)[1]()

    scores = [point.scores() for point in points] + [copula_scores(x)]
    inner = np.zeros((len(params), len(params)))
    if cov_type == "opg":
        inner[block] = invert(block_diag(*(part.T @ part for part in scores))[block])
    else:
        steps = moving * STEP / np.sqrt(np.maximum((scores[-1] ** 2).mean(axis=0), 1e-2))
        second = differences(lambda at: copula_scores(at).sum(axis=0), x, steps, copula.bounds)
        jacobian = block_diag(*(next(point.slopes()[1]) for point in points), -second)
        if cov_type == "hessian":
            inner[block] = invert(jacobian[block])
        else:
            if moving.any():
                jacobian[size:, :size] = -_by_margins(copula, x, points, margins, counts)
            inner[block] = sandwich(jacobian[block], np.hstack(scores)[:, used])

    stretch = np.ones(coef.shape)
    stretch[:, 0] = coef[:, 0] if equations[0].multiplicative else 1
    outer = block_diag(np.diag(stretch.ravel()), copula.jacobian(x))
    return outer[:, used] @ inner[block] @ outer[:, used].T


def _by_margins(
    copula: CopulaLikelihood, x: Array, points: list[Evaluation], margins: CountMargins, y: Array
) -> Array:
    """The derivatives of the copula's gradient by the margins' parameters.

    A row's score depends on them only through that row's means and the dispersions, so one
    difference serves all the parameters of a series' mean.
    """

    def scores(mean: Array, dispersion: Array) -> Array:
        return copula.rows(x, CountMargins(mean, dispersion).cells(y))[1]()

    mean, alpha, blocks = margins.mean, margins.dispersion, []
    for i, point in enumerate(points):
        unit = np.arange(len(points)) == i
        step = STEP * unit * np.minimum(mean, np.sqrt(margins.variances()))
        by_mean = (scores(mean + step, alpha) - scores(mean - step, alpha)) / (2 * step[:, [i]])
        by_state = by_mean * mean[:, [i]] if point.recursion.log_link else by_mean
        blocks.append(by_state.T @ point.tangents)
        if point.recursion.dispersed:
            up = STEP * (point.alpha + 1 / mean[:, i].max())
            down = min(up, point.alpha)
            change = scores(mean, alpha + up * unit) - scores(mean, alpha - down * unit)
            blocks.append(change.sum(axis=0)[:, None] / (up + down))
    return np.hstack(blocks)
