"""Densities, conditional distributions and samplers, against copulae and pyvinecopulib."""

import numpy as np
import pytest
from scipy import stats

from dfdiag.distributions import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    IndependentCopula,
    MixtureCopula,
    SurvivalCopula,
    as_copula,
)
from dfdiag.exceptions import DataError, OptionError

CORR = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])


def points(nseries):
    return np.random.default_rng(0).uniform(0.02, 0.98, (50, nseries))


@pytest.mark.parametrize("nseries", [2, 3, 5])
@pytest.mark.parametrize("name", ["ClaytonCopula", "GumbelCopula", "FrankCopula"])
@pytest.mark.parametrize("theta", [1.2, 4.0])
def test_archimedean_densities_equal_copulaes(name, theta, nseries):
    theirs = getattr(pytest.importorskip("copulae"), name)(theta, dim=nseries)
    u = points(nseries)
    np.testing.assert_allclose(as_copula(theirs).logpdf(u), theirs.pdf(u, log=True), atol=1e-8)


def test_the_gaussian_density_equals_copulaes():
    theirs = pytest.importorskip("copulae").GaussianCopula(dim=3)
    theirs.params = CORR[np.triu_indices(3, 1)]
    ours, u = as_copula(theirs), points(3)
    np.testing.assert_allclose(ours.corr, CORR)
    np.testing.assert_allclose(ours.logpdf(u), theirs.pdf(u, log=True), atol=1e-8)


def test_copulae_objects_that_cannot_be_read_are_refused():
    copulae = pytest.importorskip("copulae")
    assert as_copula(copulae.IndepCopula(3)).nseries == 3
    with pytest.raises(OptionError, match="no parameters"):
        as_copula(copulae.ClaytonCopula(dim=2))
    with pytest.raises(OptionError, match="StudentCopula is not available"):
        as_copula(copulae.StudentCopula(dim=2))


@pytest.mark.parametrize(
    ("ours", "family", "parameter", "rotation"),
    [
        (GaussianCopula(-0.6), "gaussian", -0.6, 0),
        (ClaytonCopula(2), "clayton", 2, 0),
        (GumbelCopula(2.5), "gumbel", 2.5, 0),
        (FrankCopula(6), "frank", 6, 0),
        (FrankCopula(-4), "frank", -4, 0),
        (SurvivalCopula(ClaytonCopula(2)), "clayton", 2, 180),
        (SurvivalCopula(GumbelCopula(2.5)), "gumbel", 2.5, 180),
    ],
)
def test_conditional_distributions_equal_pyvinecopulibs(ours, family, parameter, rotation):
    vine = pytest.importorskip("pyvinecopulib")
    theirs = vine.Bicop(
        family=getattr(vine.BicopFamily, family),
        rotation=rotation,
        parameters=np.array([[float(parameter)]]),
    )
    u = points(2)
    expected = np.column_stack([u[:, 0], theirs.hfunc1(u)])
    np.testing.assert_allclose(ours.rosenblatt(u), expected, atol=1e-9)
    np.testing.assert_allclose(ours.cdf(u), theirs.cdf(u), atol=1e-8)
    np.testing.assert_allclose(ours.logpdf(u), np.log(theirs.pdf(u)), atol=1e-8)


SAMPLED = [
    IndependentCopula(3),
    GaussianCopula(CORR),
    ClaytonCopula(1e-4, 3),
    ClaytonCopula(60, 3),
    GumbelCopula(1.0001, 3),
    GumbelCopula(3, 4),
    FrankCopula(5, 4),
    FrankCopula(80, 3),
    FrankCopula(-5),
    MixtureCopula([SurvivalCopula(GumbelCopula(3, 3)), GaussianCopula(CORR)], [0.3, 0.7]),
]


@pytest.mark.parametrize("copula", SAMPLED, ids=repr)
def test_the_rosenblatt_map_makes_draws_independent_and_uniform(copula):
    u = copula.rosenblatt(copula.sample(4000, rng=0))
    # The product of independent uniforms has a gamma log, which dependence would disturb.
    columns = [*u.T, stats.gamma.cdf(-np.log(u).sum(axis=1), copula.nseries)]
    level = 0.01 / len(SAMPLED) / len(columns)
    assert min(stats.kstest(column, "uniform").pvalue for column in columns) > level


def test_a_mixture_averages_densities_and_selects_series():
    parts, u = [ClaytonCopula(2, 3), GaussianCopula(CORR)], points(3)
    mixture = MixtureCopula(parts, [0.25, 0.75])
    expected = 0.25 * np.exp(parts[0].logpdf(u)) + 0.75 * np.exp(parts[1].logpdf(u))
    np.testing.assert_allclose(np.exp(mixture.logpdf(u)), expected)
    np.testing.assert_allclose(mixture.select([2, 0, 1]).logpdf(u[:, [2, 0, 1]]), np.log(expected))
    whole = np.column_stack([u[:, 0], np.ones(len(u)), u[:, 2]])
    np.testing.assert_allclose(mixture.select([0, 2]).cdf(u[:, [0, 2]]), mixture.cdf(whole), 1e-5)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: GumbelCopula(0.9), OptionError, "between 1 and"),
        (lambda: ClaytonCopula(np.nan), OptionError, "between 0 and"),
        (lambda: FrankCopula(-1, 3), OptionError, "between 0 and"),
        (lambda: GaussianCopula(-0.6, 3), OptionError, "positive definite"),
        (lambda: GaussianCopula([[2, 0], [0, 1]]), OptionError, "ones on its diagonal"),
        (lambda: MixtureCopula([ClaytonCopula(1), ClaytonCopula(1, 3)]), OptionError, "same"),
        (lambda: MixtureCopula([ClaytonCopula(1)] * 2, [0.5, 0.6]), OptionError, "add to 1"),
        (lambda: SurvivalCopula("gumbel"), OptionError, "Expected a dfdiag copula"),
        (lambda: ClaytonCopula(1).logpdf([0.0, 0.5]), DataError, "strictly between"),
        (lambda: ClaytonCopula(1).cdf([0.1, 0.2, 0.3]), DataError, "2 series"),
        (lambda: ClaytonCopula(1).log_cell_probability([0.5, 0.5], [0.4, 1]), DataError, "above"),
    ],
)
def test_bad_arguments_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
