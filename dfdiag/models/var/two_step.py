"""A VAR whose series have their own innovations: each margin, then the copula (Joe 2005)."""

from collections.abc import Iterator

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError
from dfdiag.models.innovations import Innovation
from dfdiag.models.innovations.joint import to_copula
from dfdiag.models.var.copula import CopulaFit, estimate_nu, nu_influence
from dfdiag.models.var.estimation import least_squares
from dfdiag.models.var.margins import Margin
from dfdiag.models.var.parameters import Values


def estimate_in_steps(
    innovation: Innovation, design: Array, y: Array, held: Values, start: Values | None
) -> tuple[Values, bool]:
    """The estimates and whether every search converged. `held` is NaN where free."""
    coef, cov = least_squares(design, y)
    nterms, given = design.shape[1], held.margins()
    margins, converged = np.empty(given.shape), True
    for at, free in enumerate(np.isnan(given)):
        z = (y[:, at] - design @ coef[at]) / np.sqrt(cov[at, at])
        first = np.r_[coef[at], cov[at, at], innovation.start(z)]
        if start is not None:
            first = start.margins()[at]
        margin = Margin(innovation, design, y[:, at], np.where(free, first, given[at]), free)
        margins[at], reached = margin.maximum()
        converged &= reached
    coef, sd, shapes = margins[:, :nterms], np.sqrt(margins[:, nterms]), margins[:, nterms + 1 :]
    z = (y - design @ coef.T) / sd
    if innovation.plug_in:
        shapes = np.where(np.isnan(held.shapes), [innovation.start(e) for e in z.T], held.shapes)
        for shape in shapes:
            innovation.check_shape(shape)
    if len(coef) == 1:
        return Values(coef, margins[:, [nterms]], shapes, held.joint), converged
    scores = to_copula(innovation, z, shapes, None)
    joint = np.array([estimate_nu(scores) if np.isnan(nu) else nu for nu in held.joint])
    cov = CopulaFit(scores, joint[0] if len(joint) else None).corr * np.outer(sd, sd)
    values = Values(coef, np.where(np.isnan(held.cov), cov, held.cov), shapes, joint)
    if np.linalg.eigvalsh(values.corr)[0] < 1e-12:
        raise EstimationError(
            "The copula's correlations are not positive definite. Hold fewer cov.x.y parameters, "
            "or remove a series that the others determine."
        )
    return values, converged


def influences(
    innovation: Innovation, design: Array, y: Array, values: Values, free: Values, cov_type: str
) -> Iterator[tuple[Array, Array]]:
    """Positions in the parameter vector, and each row's effect on those estimates.

    They come a series at a time, so that variances need little memory. A plug-in shape counts as
    known, and the Gaussian fit before it always takes the sandwich.
    """
    nseries, nterms = values.coef.shape
    positions = Values.of(np.arange(len(values.vector())), nseries, nterms, values.shapes.shape[1])
    of_log_sd = np.empty(y.shape)
    for at, (own, moving) in enumerate(zip(values.margins(), free.margins(), strict=True)):
        margin = Margin(innovation, design, y[:, at], own, moving)
        effects = margin.influence("robust" if innovation.plug_in else cov_type)
        of_log_sd[:, at] = effects[:, nterms] / (2 * own[nterms])
        yield positions.margins()[at], effects
    if nseries == 1:
        return
    sd = values.sd
    scores = to_copula(innovation, (y - design @ values.coef.T) / sd, values.shapes, None)
    copula = CopulaFit(scores, values.nu)
    for at in range(nseries - 1):
        later = slice(at + 1, None)
        effects = copula.correlation_influence(at) * (sd[at] * sd[later])
        effects += values.cov[at, later] * (of_log_sd[:, [at]] + of_log_sd[:, later])
        yield positions.cov[at, later], effects * free.cov[at, later]
    if values.nu is not None and free.joint.all():
        yield positions.joint, nu_influence(scores, values.nu, cov_type)
