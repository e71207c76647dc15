import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dfdiag.exceptions import DataError, OptionError
from dfdiag.stats.autocontours import autocontour, autocontour_grids, exact_covariance
from dfdiag.stats.contours import Panel

LEVELS = (0.05, 0.5, 0.95)
PAPER_LEVELS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def literal_xi(size, levels):
    one = stats.chi2(size)
    xi = np.empty((len(levels), len(levels)))
    for i, j in zip(*np.triu_indices(len(levels)), strict=True):
        a, b = levels[i], levels[j]
        d, e = stats.chi2(2 * size).ppf([a, b])

        def integrand(s, d=d, e=e):
            return special.chdtr(size, [d - s * s, e - s * s]).prod() * one.pdf(s * s) * 2 * s

        both = integrate.quad(integrand, 0, np.sqrt(d), epsabs=1e-11, epsrel=1e-11)[0]
        xi[i, j] = xi[j, i] = min(a, b) - a * b + 2 * (both - a * b)
    return xi


def literal_statistics(z, lag, cov):
    """Equations (7) and (9) of the paper, row by row."""
    rows, size = z.shape
    radii = stats.chi2(2 * size).ppf(LEVELS)
    outside = np.array(
        [z[t] @ z[t] + z[t - lag] @ z[t - lag] > radii for t in range(lag, rows)], dtype=float
    )
    share, p = outside.mean(axis=0), 1 - np.array(LEVELS)
    if cov == "exact":
        xi = exact_covariance(size, LEVELS)
    else:
        centred = outside - share
        c = np.mean([np.outer(centred[t], centred[t - lag]) for t in range(lag, len(centred))], 0)
        xi = np.minimum.outer(p, p) - np.outer(p, p) + c + c.T
    excess = np.sqrt(rows - lag) * (share - p)
    return excess / np.sqrt(np.diag(xi)), excess @ np.linalg.inv(xi) @ excess, 1 - share


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (1, [0.06393538, 0.43512541, 0.08141951, 0.05755445]),
        (2, [0.06360232, 0.42702867, 0.07716821, 0.05993994]),
        (3, [0.06360221, 0.42370553, 0.07512068, 0.06103583]),
    ],
)
def test_covariance_has_its_known_values(size, expected):
    xi = exact_covariance(size, LEVELS)
    assert_allclose([*np.diag(xi), xi[1, 2]], expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("size", [1, 10, 100])
def test_covariance_equals_adaptive_integration(size):
    levels = (0.01, 0.95, 0.99)
    assert_allclose(exact_covariance(size, levels), literal_xi(size, levels), atol=1e-9, rtol=0)


@pytest.mark.parametrize("cov", ["exact", "sample"])
def test_table_equals_the_literal_formulas(cov):
    z = np.random.default_rng(0).standard_t(8, size=(300, 3))
    product = stats.norm.cdf(z).prod(axis=1)
    aggregate = stats.norm.ppf(product * (1 - np.log(product) + np.log(product) ** 2 / 2))
    groups = {"joint": z, "aggregate": aggregate[:, None], "b": z[:, 1:2]}
    result = autocontour(z=pd.DataFrame(z, columns=list("abc")), lags=3, levels=LEVELS, cov=cov)
    for series, values in groups.items():
        for lag in (1, 3):
            t, j, inside = literal_statistics(values, lag, cov)
            rows = result.table[(result.table.series == series) & (result.table.lag == lag)]
            assert list(rows.test) == ["t", "t", "t", "J"]
            assert_allclose(rows.statistic, [*t, j])
            assert_allclose(rows.observed, [*inside, np.nan])
            assert_allclose(rows.pvalue, [*2 * stats.norm.sf(abs(t)), stats.chi2.sf(j, 3)])
    assert result.statistic == pytest.approx(literal_statistics(z, 1, cov)[1])
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 3), rel=1e-9, abs=0)


@pytest.mark.parametrize(("size", "replications"), [(1, 2000), (2, 2000), (100, 400)])
def test_asymptotic_size_on_independent_residuals(size, replications):
    rng = np.random.default_rng(size)
    names, pvalues = [str(j) for j in range(size)], []
    for _ in range(replications):
        panel = Panel.of_joint(rng.standard_normal((1500, size)), names)
        t, j = autocontour_grids(panel, 2, PAPER_LEVELS, "exact").grids.values()
        pvalues.append([*j.asymptotic(j.values[0]), t.asymptotic(t.values[0, 0, 6])])
    error = np.sqrt(0.05 * 0.95 / replications)
    assert_allclose((np.array(pvalues) <= 0.05).mean(axis=0), 0.05, atol=3.5 * error)


def test_pits_and_residuals_give_the_same_result():
    u = np.random.default_rng(1).uniform(size=200)
    result = autocontour(u)
    assert result.statistic == pytest.approx(autocontour(z=stats.norm.ppf(u)).statistic)
    assert set(result.table.series) == {"joint"}
    assert "independent and standard normal" in str(result)


def test_a_series_cannot_be_mistaken_for_a_group():
    names = ["joint", "aggregate", "joint (series)"]
    u = pd.DataFrame(np.random.default_rng(2).uniform(size=(50, 3)), columns=names)
    assert autocontour(u).table.series.nunique() == 5


@pytest.mark.parametrize("cov", ["exact", "sample"])
def test_lags_beyond_a_short_sample_are_nan_with_the_reason(cov):
    result = autocontour([0.2, 0.7, 0.4, 0.9], cov=cov)
    j = result.table.query("test == 'J'")
    assert list(j.statistic.notna()) == [True, True, True, False, False]
    assert "no pair at lag 4" in result.note


def test_an_indefinite_sample_covariance_is_not_a_pass():
    # Every third residual is large, so overlapping pairs are negatively correlated.
    result = autocontour(z=np.tile([4.0, 0, 0], 30), levels=[0.99], cov="sample")
    assert result.statistic < 0
    assert np.isnan(result.pvalue)
    assert "not positive definite" in result.note


def test_bad_arguments_are_refused():
    with pytest.raises(DataError):
        autocontour([0.5])
    with pytest.raises(OptionError, match="'exact', 'sample'"):
        autocontour([0.2, 0.5, 0.6], cov="hac")
    with pytest.raises(OptionError, match="lags"):
        autocontour([0.2, 0.5, 0.6], lags=0)
