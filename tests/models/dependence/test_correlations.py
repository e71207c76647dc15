"""What every choice of correlation dynamics must do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from dfdiag.models.dependence import CORRELATIONS
from dfdiag.models.dependence.base import PARAMETERS
from dfdiag.models.dependence.likelihood import CorrelationLikelihood
from dfdiag.models.dependence.recursion import Recursion, rescaled
from dfdiag.models.dependence.targets import Targets


@pytest.fixture(params=[(name, size) for name in CORRELATIONS for size in (2, 9)], ids=str)
def recursion(request):
    name, size = request.param
    used = [parameter in CORRELATIONS.read(name).parameters for parameter in PARAMETERS]
    corr = 0.4 + 0.6 * np.eye(size)
    targets = Targets(corr, np.linspace(0.9, 1.2, size), 0.4 * corr)
    return Recursion(*np.multiply([0.05, 0.8, 0.06], used), targets)


def drawn(recursion):
    shocks = np.random.default_rng(0).normal(size=(300, len(recursion.targets.corr)))
    return shocks, recursion.simulate(shocks[None].copy(), recursion.targets.qbar[None])[0]


def test_filtering_undoes_simulation_and_forgets_what_is_beyond_its_memory(recursion):
    shocks, z = drawn(recursion)
    q = recursion.filter(z[:-1], len(z))
    recent = z[len(z) - 1 - recursion.memory : -1]
    assert recursion.memory < 200
    assert_allclose(recursion.filter(recent, 1)[0], q[-1], rtol=1e-14)
    assert_allclose(np.linalg.solve(np.linalg.cholesky(rescaled(q)), z[..., None])[..., 0], shocks)


def test_the_likelihood_is_the_t_density_and_its_derivatives_equal_differences(recursion):
    z, dynamics = drawn(recursion)[1], np.array([*recursion[:3], 1 / 7])
    likelihood = CorrelationLikelihood(z.T.copy(), recursion.targets)
    rows = zip(z, rescaled(recursion.filter(z[:-1], len(z))), strict=True)
    literal = sum(stats.multivariate_t.logpdf(row, 0 * row, r * 5 / 7, df=7) for row, r in rows)
    numerical = approx_fprime(dynamics, likelihood.evaluate, 1e-7, centered=True)
    assert_allclose(likelihood.evaluate(dynamics), literal)
    assert_allclose(likelihood.scores.sum(axis=1), numerical, rtol=1e-5, atol=1e-4)
