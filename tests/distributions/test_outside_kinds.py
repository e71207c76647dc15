import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.special import ndtr

import dfdiag
from dfdiag.distributions import Ensemble, Quantiles, TwoPieceNormal, as_distribution
from dfdiag.exceptions import DataError, DataWarning

ONE = np.ones((1, 1))
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def test_absent_members_count_as_if_they_were_not_there():
    rng = np.random.default_rng(0)
    draws, y, v = rng.normal(size=(40, 9, 2)), rng.normal(size=(40, 2)), rng.random((40, 2))
    padded = np.concatenate([draws[:, :4], np.full((40, 3, 2), -999), draws[:, 4:]], axis=1)
    plain, masked = Ensemble(draws), Ensemble(np.ma.masked_equal(padded, -999))
    weights = np.tile([1.0, -0.5], (40, 1))
    for use in (
        lambda e: e.marginal(y, v),
        lambda e: e.covariances(),
        lambda e: e.scan_moments(y)[1],
        lambda e: e.linear_scan(y, weights, v[:, 0]),
        lambda e: e.contour_scan(y, v[:, 0]),
        lambda e: e.orthant_scan(y, 0 * y, weights, v[:, 0]),
        lambda e: [e.quantile(level, weights) for level in (0.01, 0.33, 0.99)],
        lambda e: e.tail_mean(0.3, weights),
        lambda e: e.null_draw(y, np.random.default_rng(1))[0],
    ):
        np.testing.assert_allclose(use(masked), use(plain))


@pytest.mark.parametrize("importance", [True, False])
def test_weighted_members_give_uniform_pits(importance, assert_uniform):
    rng = np.random.default_rng(0)
    draws = rng.normal(0, 2 if importance else 1, (4000, 60))
    ratio = stats.norm.pdf(draws) / stats.norm.pdf(draws, 0, 2)
    ensemble = Ensemble(draws, ratio if importance else rng.exponential(size=60))
    assert_uniform(ndtr(ensemble.marginal(rng.normal(size=(4000, 1)), rng.random((4000, 1)))))
    np.testing.assert_allclose(ensemble.means()[:, 0], np.average(draws, 1, ensemble.weights))
    assert ensemble.sample(5, rng).std() == pytest.approx(1, abs=0.03)


def test_quantiles_bound_the_pit_and_skip_missing_ones():
    forecasts = Quantiles([[1, 2, 3, 4, 5], [1, np.nan, np.nan, 4, np.nan]] * 2, LEVELS)
    lower, upper = forecasts.pit_bounds(np.array([[2.5], [2.5], [0.5], [4.5]]))
    np.testing.assert_allclose(lower.ravel(), [0.25, 0.05, 0, 0.75])
    np.testing.assert_allclose(upper.ravel(), [0.5, 0.75, 0.05, 1])


def test_counts_on_their_quantiles_share_out_all_the_probability():
    law, levels = stats.poisson(2.0), np.arange(1, 20) / 20
    counts = np.arange(6.0)[:, None]
    lower, upper = Quantiles(np.tile(law.ppf(levels), (6, 1)), levels).pit_bounds(counts)
    assert lower[0] == 0
    np.testing.assert_allclose(lower[1:], upper[:-1])
    np.testing.assert_allclose(upper, law.cdf(counts), atol=0.025)


def test_intervals_are_quantiles_and_crossing_ones_are_shown():
    dates = pd.date_range("2020", periods=3)
    low, high = pd.Series([0.0, 1, 2], dates), pd.Series([3.0, 4, 5], dates)
    forecasts = Quantiles.from_intervals({90: (low - 1, high + 1), 0.5: (low, high)}, low + 1)
    np.testing.assert_allclose(forecasts.levels, LEVELS)
    assert forecasts.values[0, :, 0].tolist() == [-1, 0, 1, 3, 4] and forecasts.index.equals(dates)
    with pytest.raises(DataError, match="cross at 2020-01-03"):
        Quantiles.from_intervals({0.5: (low * 3, high)})


def test_the_two_piece_normal_agrees_with_its_density():
    law = TwoPieceNormal(1.0, 0.5, 2.0)

    def integral(power, upper):
        terms = lambda x: x**power * np.exp(law.logpdf(x * ONE)[0])  # noqa: E731
        return integrate.quad(terms, -6, upper, points=[1])[0]

    assert integral(0, 25) == pytest.approx(1)
    assert integral(1, 25) == pytest.approx(law.means().item())
    assert integral(2, 25) - integral(1, 25) ** 2 == pytest.approx(law.variances().item())
    for level in (0.1, 0.7):
        edge = law.quantile(level, ONE).item()
        assert integral(0, edge) == pytest.approx(level)
        assert ndtr(law.marginal(edge * ONE)).item() == pytest.approx(level)
    assert law.quantile(0.1, -ONE) == pytest.approx(-law.quantile(0.9, ONE))


def test_the_banks_parameters():
    law = TwoPieceNormal.from_bank_of_england([2.0, 3.0], 0.8, [0.3, -0.5])
    np.testing.assert_allclose((law.means() - law.mode).ravel(), [0.3, -0.5])
    np.testing.assert_allclose(1 / law.left**2 + 1 / law.right**2, 2 / 0.8**2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.norm(), -stats.norm.pdf(stats.norm.ppf(0.01)) / 0.01),
        (
            stats.t(1.2),
            -(1.2 + (q := stats.t.ppf(0.01, 1.2)) ** 2) / 0.2 * stats.t.pdf(q, 1.2) / 0.01,
        ),
        (stats.uniform(-1, 2), -0.99),
        (stats.cauchy(), -np.inf),
        (stats.t(0.7), -np.inf),
    ],
)
def test_a_tail_mean_is_finite_exactly_when_it_exists(law, mean, sign):
    assert as_distribution(law).tail_mean(0.01, sign * ONE).item() == pytest.approx(mean, rel=1e-5)


def test_one_tail_may_have_a_mean_and_the_other_none():
    law = as_distribution(stats.pareto(0.9))
    assert 1 < law.tail_mean(0.05, ONE) < 1.06 and law.tail_mean(0.05, -ONE) == -np.inf


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_discrete(values=([0, 0.25, 0.5, 3], [0.1, 0.4, 0.3, 0.2])),
        stats.poisson(2, loc=0.1),
    ],
)
def test_discrete_forecasts_off_the_integers(law, assert_uniform):
    y = as_distribution(law).sample(4000, np.random.default_rng(0)).ravel()
    assert y.mean() == pytest.approx(law.mean(), abs=0.08)
    assert_uniform(dfdiag.evaluate(y, law, "moments", reps=0, rng=0).pits)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_scipys_newer_objects_equal_the_classic_ones():
    rng = np.random.default_rng(0)
    shares, rows = rng.uniform(0.2, 0.8, (30, 2)), np.array([5, 2, 2, 29])
    y, v = rng.integers(0, 6, (4, 2)).astype(float), rng.random((4, 2))
    for new, classic in (
        (stats.Normal(mu=shares, sigma=2), stats.norm(shares, 2)),
        (stats.Binomial(n=7, p=shares), stats.binom(7, shares)),
    ):
        ours, theirs = as_distribution(new)[rows], as_distribution(classic)[rows]
        np.testing.assert_allclose(ours.marginal(y, v), theirs.marginal(y, v))
        np.testing.assert_allclose(ours.logpdf(y), theirs.logpdf(y))
        np.testing.assert_allclose(ours.sample(4000, rng).mean(1), theirs.means(), atol=0.13)


def test_statsmodels_predictions_give_their_own_intervals():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=60), pd.period_range("2000", periods=60, freq="M"))
    x = sm.add_constant(rng.normal(size=60))
    for prediction, column in (
        (sm.OLS(y, x).fit().get_prediction(), "obs_ci_lower"),
        (sm.tsa.AutoReg(y, 1).fit().get_prediction(start=1), "mean_ci_lower"),
        (sm.tsa.SARIMAX(y, order=(1, 0, 0)).filter([0.3, 2.0]).get_prediction(), "mean_ci_lower"),
    ):
        forecasts, expected = as_distribution(prediction), prediction.summary_frame()[column]
        assert forecasts.index.equals(expected.index)
        np.testing.assert_allclose(forecasts.quantile(0.025, np.ones((len(expected), 1))), expected)
    with pytest.raises(DataError, match="one origin"):
        as_distribution(sm.tsa.SARIMAX(y, order=(1, 0, 0)).filter([0.3, 2.0]).get_forecast(20))
    counts = rng.poisson(3, 60)
    for model in (sm.GLM(counts, x, sm.families.Poisson()), sm.Poisson(counts, x)):
        with pytest.raises(DataError, match="uncertainty of the mean"):
            as_distribution(model.fit(disp=0).get_prediction())


def test_an_interval_may_be_a_table_of_two_columns():
    table = pd.DataFrame({0.05: [1.0, 2, 3], 0.95: [4.0, 5, 6]}, pd.date_range("2020", periods=3))
    for form in (table, table.reset_index(), table.to_numpy(), table.to_numpy().T):
        np.testing.assert_array_equal(Quantiles.from_intervals({90: form}).values[:, :, 0], table)
    assert Quantiles.from_intervals({90: table}).index.equals(table.index)
    with pytest.raises(DataError, match="two columns"):
        Quantiles.from_intervals({90: table.assign(median=3.5)})


def test_levels_may_be_one_or_single_precision_and_should_agree_with_the_labels():
    edge = pd.Series([1.0, 2, 3], pd.date_range("2020", periods=3))
    one = Quantiles(edge, np.float32(0.05))
    assert one.levels.tolist() == [0.05]
    assert one.index.equals(edge.index)
    with pytest.warns(DataWarning, match="labelled"):
        Quantiles(edge.to_frame("0.05"), [0.1])


def test_parameters_go_by_their_dates_and_their_series_names():
    dates = pd.date_range("2020", periods=30, name="date")
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), dates, ["a", "b"])
    scales = pd.Series({"b": 4.0, "a": 2.0})
    diag = dfdiag.evaluate(
        y, stats.norm((0 * y).reset_index(), scales), "calibration", reps=0, kind="marginal"
    )
    np.testing.assert_allclose(diag.quantile_residuals, y / [2, 4])
    with pytest.raises(DataError, match="different orders: see 'b'"):
        dfdiag.evaluate(y, stats.norm(y.set_axis(["b", "c"], axis=1)), kind="marginal")


def test_missing_value_codes_and_pits_given_as_z_get_a_warning():
    rng = np.random.default_rng(0)
    y, members = rng.normal(size=30), rng.normal(size=(30, 5))
    options = {"tests": "calibration", "reps": 0, "missing": "drop"}
    members[3, :2] = -999, np.nan
    with pytest.warns(DataWarning, match="'draws' holds -999"):
        dfdiag.evaluate(y, Ensemble(members), **options)
    with pytest.warns(DataWarning, match="holds -999"):
        dfdiag.evaluate(np.append(y, [np.nan, -999]), stats.norm(), **options)
    with pytest.warns(DataWarning, match="pits="):
        dfdiag.evaluate(z=ndtr(y), **options)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_scipys_newer_objects_may_lack_parameters():
    shares = np.append([np.nan] * 3, np.full(40, 0.5))
    y = np.random.default_rng(0).binomial(7, 0.5, 43)
    for law in (stats.Binomial(n=7, p=shares), 2 * stats.Normal() + 7 * shares):
        assert as_distribution(law).absent().sum() == 3
        diag = dfdiag.evaluate(y, law, "moments", missing="drop", reps=19, rng=0)
        assert diag.sample.nobs == 40 and np.isfinite(diag.pvalue)


def test_parameters_outside_a_familys_range_are_refused():
    with pytest.raises(DataError, match="row 2 are outside the range of norm"):
        dfdiag.evaluate(np.arange(3.0), stats.norm(0, [1, 1, -1]))


def test_predictions_are_refused_for_their_steps_and_not_for_a_rising_variance():
    rng = np.random.default_rng(0)
    dates = pd.period_range("1990Q1", periods=24, freq="Q")
    y = pd.Series(100 * (1.05 + 0.02 * rng.normal(size=24)).cumprod(), dates)
    ets = sm.tsa.ETSModel(y, error="mul", trend="mul").smooth([0.8, 0.1, 100, 1.05])
    assert as_distribution(ets.get_prediction()).index.equals(dates)
    trend = sm.tsa.SARIMAX(
        y,
        np.arange(1.0, 25),
        (0, 0, 0),
        time_varying_regression=True,
        mle_regression=False,
        measurement_error=True,
    ).filter([1.0, 1.0])
    rising = as_distribution(trend.get_prediction(4)).variances()[:, 0]
    assert (np.diff(rising) > 0).all()
    for path in (
        ets.get_prediction(24, 30),
        ets.get_prediction(dynamic=18),
        trend.get_prediction(dynamic=18),
    ):
        with pytest.raises(DataError, match="one origin"):
            as_distribution(path)
    with pytest.raises(DataError, match="no density"):
        as_distribution(sm.QuantReg(y, np.ones(24)).fit().get_prediction())
