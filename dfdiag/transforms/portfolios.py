"""Several portfolios at once, and their Rosenblatt transform (Ishida 2005, remark 5)."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.labels import listed
from dfdiag.inputs.portfolios import Weights, read_portfolios
from dfdiag.transforms.axes import geometry
from dfdiag.transforms.rows import Rows


def rosenblatt_of_portfolios(sample: Rows, weights: Weights = None) -> Array:
    """Each portfolio given those before it. The residuals are independent of each other."""
    portfolios = read_portfolios(weights, sample.columns, sample.index)
    if not portfolios:
        raise OptionError('Give weights=, such as {"sum": [1, 1], "spread": [1, -1]}.')
    if len(portfolios) == 1:
        return sample.z("linear", weights=next(iter(portfolios.values())))[:, None]
    if not sample.predictive.linear or sample.predictive.discrete:
        raise NotApplicable("needs normal or t forecasts")
    shape, matrix = geometry(sample, sample.predictive), np.stack([*portfolios.values()], axis=1)
    cov = matrix @ shape.cov @ matrix.swapaxes(1, 2)
    sd = np.sqrt(np.einsum("tii->ti", cov))
    if np.linalg.eigvalsh(cov / (sd[:, :, None] * sd[:, None, :])).min() < 1e-10:
        raise NotApplicable(
            f"one of the portfolios {listed(portfolios)} is a combination of the others"
        )
    errors = matrix @ (sample.outcomes - shape.mean)[:, :, None]
    # The leading residuals of a spherical vector do not depend on its later coordinates.
    white = np.zeros(sample.outcomes.shape)
    white[:, : len(portfolios)] = np.linalg.solve(np.linalg.cholesky(cov), errors)[:, :, 0]
    try:
        return sample.predictive.spherical_residuals(white)[:, : len(portfolios)]
    except NoClosedForm:
        raise NotApplicable("needs normal or t forecasts") from None
