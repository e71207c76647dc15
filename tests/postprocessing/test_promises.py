"""No look-ahead, no harm, and proper forecasts, on data made to break them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

import dfdiag
from dfdiag import Ensemble, Normal, Quantiles, StudentT, recalibrate
from dfdiag.distributions import ClaytonCopula, CopulaJoint, CountMargins, as_distribution

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
ROWS = 60
quickly = settings(max_examples=4, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)


def made(kind, rng, unit=1.0, nobs=ROWS):
    """Outcomes, wrong forecasts of them, and the keywords that they need."""
    centre, sd = rng.normal(size=(nobs, 2)), np.exp(0.3 * rng.normal(size=(nobs, 2)))
    y = unit * (centre + 0.5 + 2 * sd * (rng.normal(size=(nobs, 2)) + rng.normal(size=(nobs, 1))))
    counts, means = rng.negative_binomial(2, 0.3, (nobs, 2)).astype(float), np.exp(1 + centre / 4)
    centre, sd = unit * centre, unit * sd
    gaps = np.where(rng.random(y.shape) < 0.15, np.nan, y)
    members = centre[:, None] + sd[:, None] * rng.normal(size=(nobs, 30, 2))
    quantiles = centre[:, None] + sd[:, None] * stats.norm.ppf(LEVELS)[:, None]
    outcomes, forecasts, keywords = {
        "normal": lambda: (y[:, :1], Normal(centre[:, 0], sd[:, 0] ** 2), {}),
        "scipy": lambda: (y[:, :1], stats.t(5, centre[:, 0], sd[:, 0]), {}),
        "joint": lambda: (y, StudentT(centre, sd**2, 8), {}),
        "panel": lambda: (gaps, Normal(centre, sd**2), {"kind": "marginal"}),
        "counts": lambda: (counts[:, :1], stats.poisson(means[:, 0]), {}),
        "copula": lambda: (counts, CopulaJoint(CountMargins(means), ClaytonCopula(1.0)), {}),
        "quantiles": lambda: (gaps, Quantiles(quantiles, LEVELS), {}),
        "ensemble": lambda: (y, Ensemble(members), {}),
    }[kind]()
    return outcomes, as_distribution(forecasts), keywords


def fingerprint(forecasts):
    """Numbers that tell each row's forecast, (rows, any)."""
    if forecasts.given_members() is not None:
        return forecasts.given_members().reshape(len(forecasts), -1)
    if forecasts.given_levels() is not None:
        return forecasts.values.reshape(len(forecasts), -1)
    points = [np.full((len(forecasts), forecasts.nseries), value) for value in (0.0, 3.0)]
    return np.column_stack([forecasts.logpdf(y) for y in points])


KINDS = ["normal", "scipy", "joint", "panel", "counts", "copula", "quantiles", "ensemble"]


@pytest.mark.parametrize("kind", KINDS)
@quickly
@given(seed=seeds, row=st.integers(15, ROWS - 6), horizon=st.sampled_from([1, 3]))
def test_an_outcome_changes_no_forecast_made_before_it_was_known(kind, seed, row, horizon):
    y, forecasts, keywords = made(kind, np.random.default_rng(seed))
    other = y.copy()
    other[row] = np.nan_to_num(y[row]) + 9
    first, second = (
        fingerprint(recalibrate(each, forecasts, horizon, period=4, **keywords).forecasts)
        for each in (y, other)
    )
    np.testing.assert_array_equal(first[: row + horizon], second[: row + horizon])
    assert (first[row + horizon] != second[row + horizon]).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("horizon", [1, 3])
def test_any_batches_and_a_saved_file_give_the_same_forecasts(kind, horizon, tmp_path):
    rng = np.random.default_rng(horizon)
    (y, forecasts, keywords), x = made(kind, rng), rng.normal(size=(ROWS, 2))
    whole = recalibrate(y, forecasts, horizon, period=5, exog=x, **keywords)
    parts = recalibrate(y[:2], forecasts[:2], horizon, period=5, exog=x[:2], **keywords)
    for rows in (slice(2, 3), slice(3, 40)):
        parts.update(y[rows], forecasts[rows], exog=x[rows])
    expected, ahead = fingerprint(whole.forecasts), slice(40, 40 + horizon)
    np.testing.assert_allclose(fingerprint(parts.forecasts), expected[:40], atol=1e-9)
    parts.save(tmp_path / "state")
    loaded = dfdiag.load(tmp_path / "state")
    assert str(loaded) == str(parts)
    applied = loaded.apply(forecasts[ahead], exog=x[ahead])
    np.testing.assert_allclose(fingerprint(applied), expected[ahead], atol=1e-9)
    loaded.update(y[40:], forecasts[40:], exog=x[40:])
    np.testing.assert_allclose(fingerprint(loaded.forecasts), expected[40:], atol=1e-9)
    assert loaded.gain == pytest.approx(whole.gain)


def bound(nobs):
    return np.log(2) - nobs * np.log(1 - 0.0005)


@settings(quickly, max_examples=40)
@given(
    seed=seeds,
    regimes=st.lists(
        st.tuples(
            st.integers(1, 60),
            st.sampled_from([0, 0, 1, -5, 300]),
            st.sampled_from([0, 1e-3, 0.3, 1, 1, 4, 1e5]),
        ),
        min_size=1,
        max_size=6,
    ),
    law=st.sampled_from([stats.norm(), stats.t(3), stats.laplace()]),
)
def test_no_run_of_breaks_and_outliers_costs_more_than_the_bound(seed, regimes, law):
    rng = np.random.default_rng(seed)
    y = np.concatenate([rng.normal(shift, scale, rows) for rows, shift, scale in regimes])
    y = y.clip(-700, 700)
    fixed = recalibrate(y, law)
    gains = fixed.forecasts.logpdf(y) - law.logpdf(y)
    assert (gains.cumsum() >= -bound(np.arange(1, len(y) + 1)) - 1e-6).all()
    assert fixed.gain == pytest.approx(gains.sum(), abs=1e-6)


def test_a_huge_outlier_costs_later_quantiles_no_more_than_a_large_one():
    y, old = np.random.default_rng(0).normal(size=200), stats.norm.ppf(LEVELS)

    def loss_after(outlier):
        y[50] = outlier
        new = recalibrate(y, Quantiles(np.tile(old, (200, 1)), LEVELS)).forecasts.values[51:, :, 0]
        return dfdiag.scores.weighted_interval_score(y[51:], new, LEVELS).wis.mean()

    assert max(map(loss_after, [1e5, 1e8, -1e12])) < 1.01 * loss_after(30.0)


def test_a_moment_that_was_lacking_is_not_made_up():
    new = recalibrate(np.random.default_rng(0).normal(size=30), stats.t(1.5)).forecasts
    assert np.isfinite(new.means()).all() and not np.isfinite(new.variances()).any()


@pytest.mark.parametrize("kind", ["counts", "copula", "joint"])
def test_right_forecasts_lose_less_than_the_bound(kind):
    rng = np.random.default_rng(0)
    forecasts = made(kind, rng, nobs=1000)[1]
    y = forecasts.sample(1, rng)[:, 0]
    fixed = recalibrate(y, forecasts)
    gain = (fixed.forecasts.logpdf(y) - forecasts.logpdf(y)).sum()
    assert -bound(1000) * (1 + (kind == "joint")) < gain == pytest.approx(fixed.gain)


def test_the_bound_holds_on_a_hold_out_that_is_unlike_the_estimation_window():
    rng = np.random.default_rng(0)
    y = np.r_[rng.laplace(size=500) ** 3, np.zeros(100)]
    y[500:] = rng.normal(y[:500].mean(), y[:500].std(), 100)
    assert dfdiag.VARModel(y, lags=0).fit(holdout=100).recalibrate().gain > -bound(100)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(4), stats.gamma(3.0)])
def test_the_density_the_pit_the_quantiles_and_the_draws_agree(law):
    rng, one = np.random.default_rng(0), np.ones((1, 1))
    last = recalibrate(1.5 * rng.gamma(2.0, size=300), law).forecasts[[-1]]
    levels = np.array([1e-4, 0.01, 0.3, 0.9, 0.999])
    edges = last.marginal_quantiles(levels)[0, :, 0]
    np.testing.assert_allclose(ndtr(last[[0] * 5].marginal(edges[:, None]))[:, 0], levels, 1e-8)
    for at in range(4):
        grid = np.linspace(edges[at], edges[at + 1], 4001)
        mass = integrate.simpson(np.exp(last[[0] * 4001].logpdf(grid)), x=grid)
        assert mass == pytest.approx(levels[at + 1] - levels[at], rel=2e-3)
    draws = last.sample(20_000, rng)[0, :, 0]
    assert stats.kstest(last[[0] * len(draws)].marginal(draws)[:, 0], "norm").pvalue > 0.001
    assert draws.min() >= law.support()[0]
    lowest = np.sort(draws)[:6000]
    assert last.tail_mean(0.3, one)[0] == pytest.approx(lowest.mean(), abs=0.05)
    assert last.quantile(0.1, -one)[0] == pytest.approx(-edges[3])


def test_counts_stay_counts_with_exact_probabilities():
    rng, counts = np.random.default_rng(0), np.arange(3000.0)
    last = recalibrate(rng.negative_binomial(1, 0.15, 300), stats.poisson(3.0)).forecasts[[-1]]
    masses = np.exp(last[[0] * len(counts)].logpdf(counts))
    assert masses.sum() == pytest.approx(1, abs=1e-6)
    assert last.quantile(0.9)[0] == np.searchsorted(masses.cumsum(), 0.9)
    assert last.means()[0, 0] == pytest.approx(masses @ counts, rel=0.02)
    draws = last.sample(5000, rng)[0, :, 0]
    assert np.isin(draws, counts).all()
    z = last[[0] * 5000].marginal(draws, rng.random((5000, 1)))
    assert stats.kstest(z[:, 0], "norm").pvalue > 0.001


@pytest.mark.parametrize("dry", [0.3, 0.999])
@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_rain_keeps_its_exact_zeros_and_its_fractions(dry, unit):
    rng, wet = np.random.default_rng(0), stats.gamma(2.0, scale=unit)
    y = unit * rng.gamma(2.0, size=100) * (rng.random(100) < 0.5)
    last = recalibrate(y, dfdiag.Mixture([0, wet], [dry, 1 - dry])).forecasts[[-1]]
    low, high = last.marginal_quantiles(np.array([0.1, 0.9]))[0]
    assert low == 0
    assert ndtr(last.marginal(high[None], np.ones((1, 1)))) == pytest.approx(0.9)


@pytest.mark.parametrize("kind", ["joint", "copula"])
def test_joint_draws_have_independent_uniform_pits(kind):
    rng = np.random.default_rng(0)
    last = recalibrate(*made(kind, rng, nobs=200)[:2]).forecasts[[-1]]
    draws = last.sample(4000, rng)[0]
    z = last[np.zeros(4000, int)].rosenblatt(draws, rng.random(draws.shape))
    assert min(stats.kstest(column, "norm").pvalue for column in z.T) > 0.001
    assert abs(np.corrcoef(z.T)[0, 1]) < 3.3 / np.sqrt(4000)
    edge = last.quantile(0.2, np.array([[0.0, 1.0]]))[0]
    assert (draws[:, 1] < edge).mean() - 0.03 < 0.2 < (draws[:, 1] <= edge).mean() + 0.03


@quickly
@given(seed=seeds)
def test_quantiles_of_counts_do_not_cross_and_stay_counts(seed):
    rng = np.random.default_rng(seed)
    means = rng.gamma(1.0, 3.0, 150) + 0.01
    old = stats.poisson.ppf(LEVELS, 2 * means[:, None])
    fixed = recalibrate(rng.poisson(means), Quantiles(old, LEVELS))
    new = fixed.forecasts.values[:, :, 0]
    assert (np.diff(new) >= 0).all() and np.isin(new, np.arange(500)).all()
    assert fixed.table["ratio"].item() < 0.9


@pytest.mark.parametrize("kind", ["normal", "scipy", "joint", "panel", "quantiles", "ensemble"])
@pytest.mark.parametrize("unit", [1e-8, 1e7])
def test_nothing_depends_on_the_units(kind, unit):
    def quantiles(unit):
        y, forecasts, keywords = made(kind, np.random.default_rng(0), unit)
        return recalibrate(y, forecasts, **keywords).forecasts[-2:].marginal_quantiles(LEVELS[::2])

    np.testing.assert_allclose(quantiles(unit) / unit, quantiles(1.0), rtol=1e-6, atol=1e-6)
