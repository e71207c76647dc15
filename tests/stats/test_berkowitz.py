import numpy as np
import pytest
from scipy import optimize, signal, stats

from dfdiag.exceptions import DataError, OptionError
from dfdiag.stats.berkowitz_statistic import berkowitz, berkowitz_lr, berkowitz_tail_lr


def ratio(loglike, null):
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    fit = optimize.minimize(lambda p: -loglike(p), null, method="Nelder-Mead", options=options)
    return 2 * (-fit.fun - loglike(null))


@pytest.mark.parametrize(("rho", "nobs"), [(0.0, 200), (0.9, 50), (-0.7, 8)])
def test_ratio_equals_a_numerical_fit(rho, nobs):
    z = 0.3 + signal.lfilter([1.2], [1, -rho], np.random.default_rng(1).normal(size=nobs))

    def loglike(params):
        mean, sd, slope = params[0], np.exp(params[1]), np.tanh(params[2])
        first = stats.norm.logpdf(z[0], mean, sd / np.sqrt(1 - slope**2))
        return first + stats.norm.logpdf(z[1:], mean + slope * (z[:-1] - mean), sd).sum()

    assert berkowitz_lr(z) == pytest.approx(ratio(loglike, np.zeros(3)), abs=1e-6)


@pytest.mark.parametrize(("shift", "alpha"), [(0, 0.05), (0, 0.01), (-2, 0.25), (-8, 0.05)])
def test_tail_ratio_equals_a_numerical_fit(shift, alpha):
    z = shift + np.random.default_rng(2).standard_t(8, size=200)
    cutoff = stats.norm.ppf(alpha)

    def loglike(params):
        mean, sd = params[0], np.exp(params[1])
        censored = np.sum(z >= cutoff) * stats.norm.logsf(cutoff, mean, sd)
        return censored + stats.norm.logpdf(z[z < cutoff], mean, sd).sum()

    assert berkowitz_tail_lr(z, alpha) == pytest.approx(ratio(loglike, np.zeros(2)), abs=1e-6)


def test_no_exceedance_leaves_the_censored_term():
    assert berkowitz_tail_lr(np.zeros(100), 0.05) == pytest.approx(-200 * np.log(0.95))


@pytest.mark.parametrize("z", [np.full(50, -5.0), (-3.0) * (-1) ** np.arange(50)])
def test_degenerate_residuals_reject_with_a_finite_statistic(z):
    assert 100 < berkowitz_lr(z) < np.inf
    assert 50 < berkowitz_tail_lr(z, 0.05) < np.inf


def test_nan_is_not_taken_for_a_pass():
    z = np.array([0.1, np.nan, -2.0, 0.4])
    assert np.isnan(berkowitz_lr(z)) and np.isnan(berkowitz_tail_lr(z, 0.05))


@pytest.mark.parametrize(
    ("statistic", "df"), [(berkowitz_lr, 3), (lambda z: berkowitz_tail_lr(z, 0.1), 2)]
)
def test_size(statistic, df):
    values = [statistic(z) for z in np.random.default_rng(3).normal(size=(2000, 1000))]
    rate = np.mean(stats.chi2.sf(values, df) < 0.05)
    assert rate == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / 2000))


def test_tstests_value(read_csv, reference):
    result = berkowitz(read_csv("spy_garch_forecast.csv")["pit"])
    expected = reference["tstests_spy"]["berkowitz"]
    assert [result.statistic, result.pvalue] == pytest.approx(expected, abs=1e-4)


def test_bad_input():
    z = np.random.default_rng(4).normal(size=(50, 2))
    with pytest.raises(DataError, match="one series"):
        berkowitz(z=z)
    with pytest.raises(OptionError, match="tail probability"):
        berkowitz(z=z[:, 0], tail=0.99)
