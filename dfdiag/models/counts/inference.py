"""The covariance of the two-stage estimator."""

import numpy as np
from scipy.linalg import block_diag

from dfdiag.arrays import Array
from dfdiag.distributions.copulas.cells import Cells
from dfdiag.models.counts.dependence import Dependence
from dfdiag.models.counts.equation import Equation, Evaluation
from dfdiag.models.counts.families.margins import FamilyMargins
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
    margins = recursion.margins(coef, recursion.burn, recursion.nobs_fit)
    held = np.where(used[size:], np.nan, params[size:])
    copula = CopulaLikelihood(dependence, margins.cells(counts), held)
    x = copula.inner(params[size:])
    moving = copula.region.free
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
        second = differences(lambda at: copula_scores(at).sum(axis=0), x, steps, copula.region[:2])
        jacobian = block_diag(*(next(iter(point.slopes()[1])) for point in points), -second)
        if cov_type == "hessian":
            inner[block] = invert(jacobian[block])
        else:
            if moving.any():
                jacobian[size:, :size] = -_by_margins(copula, x, points, margins, counts)
            inner[block] = sandwich(jacobian[block], np.hstack(scores)[:, used])

    stretch = np.ones(coef.shape)
    for first in equations[0].logged:
        stretch[:, first] = equations[0].slope(first, coef[:, first])
    outer = block_diag(np.diag(stretch.ravel()), copula.jacobian(x))
    return outer[:, used] @ inner[block] @ outer[:, used].T


def _by_margins(
    copula: CopulaLikelihood, x: Array, points: list[Evaluation], margins: FamilyMargins, y: Array
) -> Array:
    """The derivatives of the copula's gradient by the margins' parameters.

    A row's score depends on them only through that row's mean and shape, so one difference
    serves all the parameters behind each of those.
    """
    family, values = margins.family, np.array([margins.mean, *margins.shape])
    mean, blocks = margins.mean, []
    limits = [(0.0, np.inf), *((p.low, p.high) for p in family.parameters)]
    steps = STEP * (abs(values) + 1 / (1 + mean.max(axis=0)))
    steps[0] = STEP * np.minimum(mean, np.sqrt(margins.variances()))

    def scores(k: int, i: int, sign: int) -> tuple[Array, Array]:
        moved = values.copy()
        # Regressors may carry a dispersion past its bound.
        low, high = limits[k][0], np.maximum(limits[k][1], values[k, :, i])
        moved[k, :, i] = np.clip(values[k, :, i] + sign * steps[k, :, i], low, high)
        cells = FamilyMargins(family, moved[0], list(moved[1:])).cells(y)
        return moved[k, :, i], copula.rows(x, cells)[1]()

    for i, point in enumerate(points):
        for k, tangent in enumerate(point.tangents):
            (right, above), (left, below) = scores(k, i, 1), scores(k, i, -1)
            chain = 1 if k else mean[:, i] * point.rate
            blocks.append((above - below).T * (chain / (right - left)) @ tangent)
    return np.hstack(blocks)
