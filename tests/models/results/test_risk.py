import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dfdiag
from dfdiag.diagnostics.outside.given import read_forecasts
from dfdiag.distributions import Distribution, Normal
from dfdiag.exceptions import DataWarning, NotApplicable, OptionError
from dfdiag.models.results.risk import RiskMethods
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

WEIGHTS = np.array([1.0, -0.4, 0.2])


class Given(RiskMethods):
    model = dfdiag.DensityModel

    def __init__(self, outcomes, predictive):
        self.outcomes, self.predictive = outcomes, predictive

    def experiment(self, **horizon):
        return read_forecasts(self.outcomes, self.predictive)

    def sample(self, rng=0):
        rows, columns = (pd.RangeIndex(size) for size in self.outcomes.shape)
        names = list(map(str, columns))
        return Sample(self.outcomes, self.predictive, rows, columns, names, Noise(rng))


class OnlyDraws(Distribution):
    def __init__(self, inner):
        self.inner, self.nseries = inner, inner.nseries

    def __len__(self):
        return len(self.inner)

    def __getitem__(self, rows):
        return OnlyDraws(self.inner[rows])

    def sample(self, size, rng):
        return self.inner.sample(size, rng)


@pytest.fixture(scope="module", params=["normal", "t"])
def results(request):
    mixing = np.array([[1.0, 0.5, -0.3], [0.0, 2.0, 0.8], [0.0, 0.0, 0.5]])
    values = 0.2 + np.random.default_rng(0).standard_t(6, size=(700, 3)) @ mixing
    data = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=700), list("abc"))
    return dfdiag.VARModel(data, dist=request.param).fit(holdout=300)


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(1)
    values = rng.poisson(1.0, (1500, 2)) + rng.poisson(1.0, (1500, 1))
    return dfdiag.CountCopulaModel(values, feedback=0, family="poisson").fit(holdout=200)


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_var_and_shortfall_equal_scipys(results, tail):
    row, df = results.predictive[-1:], results.predictive.df
    mean, sd = row.means()[0] @ WEIGHTS, np.sqrt(WEIGHTS @ row.covariances()[0] @ WEIGHTS)
    margin = stats.norm(mean, sd) if df is None else stats.t(df, mean, sd * np.sqrt(1 - 2 / df))
    edge = margin.ppf(0.025 if tail == "lower" else 0.975)
    beyond = margin.expect(conditional=True, **{"ub" if tail == "lower" else "lb": edge})
    var = results.value_at_risk(0.025, WEIGHTS, tail)
    assert var.iloc[-1] == pytest.approx(edge)
    assert results.expected_shortfall(0.025, WEIGHTS, tail).iloc[-1] == pytest.approx(beyond)
    assert var.index.equals(results.model.dataset.index[-300:])


def test_weights_by_default_by_label_and_by_row(results):
    var = results.value_at_risk(0.05, [3, 3, 3])
    np.testing.assert_allclose(9 * results.value_at_risk(0.05), var)
    sizes = np.linspace(1, 2, 300)
    by_row = results.value_at_risk(0.05, pd.DataFrame({"b": sizes}, var.index))
    np.testing.assert_allclose(by_row, sizes * results.value_at_risk(0.05, {"b": 1}))


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_backtest_equals_that_of_the_series(results, tail):
    y = results.model.dataset.endog_frame()[-300:] @ WEIGHTS
    var, pits = results.value_at_risk(0.05, WEIGHTS, tail), results.pit("linear", weights=WEIGHTS)
    es = results.expected_shortfall(0.05, WEIGHTS, tail)
    outside = dfdiag.stats.backtest(y, var, 0.05, es, tail=tail, pits=pits, reps=9)
    own = results.backtest(0.05, WEIGHTS, tail, reps=9)
    np.testing.assert_allclose(own.table["statistic"], outside.table["statistic"])
    assert own.hits.equals(outside.hits)


def test_raw_mvar_is_the_corner_of_an_orthant_of_that_probability(results):
    row, df = results.predictive[:1], results.predictive.df
    mean, cov = row.means()[0], row.covariances()[0]
    corner = np.full(3, results.mvar(0.05, "raw").iloc[0])
    if df is None:
        probability = stats.multivariate_normal(mean, cov, seed=0).cdf(corner)
    else:
        joint = stats.multivariate_t(mean, cov * (1 - 2 / df), df)
        probability = joint.cdf(corner, maxpts=50_000, random_state=0)
    assert probability == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize(
    "coordinates", ["standardised", "raw", "principal", "principal-raw", np.tri(3)], ids=str
)
def test_mvar_is_violated_when_the_q_score_is_small(results, coordinates):
    options = {"coordinates": coordinates, "signs": [1, -1, 1]}
    hits = results.mvar_backtest(0.2, **options).hits
    assert hits.any() and hits.tolist() == (results.pit("q", **options) < 0.2).tolist()


def test_mvar_of_a_copula_model_follows_its_q_score(var_data):
    fitted = dfdiag.VARModel(var_data, dist="t", copula="gaussian").fit(holdout=150)
    assert fitted.mvar_backtest(0.2).hits.tolist() == (fitted.pit("q") < 0.2).tolist()


def test_mvar_of_one_series_is_its_var():
    one = dfdiag.VARModel(np.random.default_rng(2).normal(size=100)).fit()
    np.testing.assert_allclose(one.mvar(0.05, "raw"), one.value_at_risk(0.05))


def test_polanski_and_stojas_table_4(read_csv):
    returns = 100 * np.log(read_csv("us_indices.csv", index_col=0)).diff().dropna().to_numpy()
    given = Given(returns, Normal(np.tile(returns.mean(axis=0), (2498, 1)), np.cov(returns.T)))
    tables = [given.mvar_backtest(alpha, "raw") for alpha in (0.005, 0.01, 0.015, 0.02, 0.025)]
    assert [table.violations for table in tables] == [22, 34, 49, 64, 79]
    t = [table.table["statistic"].iloc[-1] for table in tables]
    assert t == pytest.approx([2.037, 1.558, 1.664, 1.778, 1.892], abs=1e-3)


@pytest.mark.parametrize("measure", ["value_at_risk", "expected_shortfall", "mvar"])
def test_simulation_agrees_with_the_closed_form(results, measure):
    y, forecasts = results.sample().outcomes[:100], results.predictive[:100]
    exact, drawn = (getattr(Given(y, f), measure)(0.05) for f in (forecasts, OnlyDraws(forecasts)))
    errors = drawn.to_numpy() - exact.to_numpy()
    assert 0 < errors.std() < 0.1 and abs(errors.mean()) < 4 * errors.std() / 10


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_true_low_counts_are_violated_at_the_nominal_rate(tail):
    means = np.full((4000, 1), 1.5)
    y = np.random.default_rng(3).poisson(means).astype(float)
    given = Given(y, dfdiag.distributions.as_distribution(stats.poisson(means)))
    result = given.backtest(0.05, tail=tail, reps=9)
    assert result.violations == pytest.approx(200, abs=3.5 * np.sqrt(190))
    assert "discrete" in str(result)


@pytest.mark.parametrize("coordinates", ["standardised", "raw", "principal"])
def test_mvar_of_counts(counts, coordinates):
    result = counts.mvar_backtest(0.3, coordinates)
    assert result.violations == pytest.approx(60, abs=3.5 * np.sqrt(42))


def test_an_ensemble_too_small_for_the_tail_warns():
    draws = np.random.default_rng(4).normal(size=(50, 21, 2))
    with pytest.warns(DataWarning, match="20 draws"):
        Given(draws[:, 0], dfdiag.Ensemble(draws[:, 1:])).mvar(0.01)
    with pytest.warns(DataWarning, match="20 draws"):
        Given(draws[:, 0], dfdiag.Ensemble(draws[:, 1:])).value_at_risk(0.01)


def test_bad_arguments(results):
    for method in (results.value_at_risk, results.backtest, results.mvar):
        with pytest.raises(OptionError, match="tail probability"):
            method(0.99)
    with pytest.raises(OptionError, match="'a', 'b', 'c'"):
        results.plot_volatility("d", fig=Figure())
    with pytest.raises(NotApplicable, match="no copula"):
        results.plot_copula(fig=Figure())


def lines(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def test_plots_show_the_series(results):
    var = lines(results.plot_var(0.05, tail="upper", fig=Figure()))
    np.testing.assert_allclose(var["VaR"], results.value_at_risk(0.05, tail="upper"))
    assert len(var["violation"]) == np.sum(var["outcome"] > var["VaR"])
    np.testing.assert_allclose(lines(results.plot_mvar(fig=Figure()))["MVaR"], results.mvar())
    cov = results.predictive.covariances()[0]
    sd = np.sqrt(np.diag(cov))
    np.testing.assert_allclose(lines(results.plot_volatility(["b"], fig=Figure()))["b"], sd[1])
    correlations = lines(results.plot_correlation(fig=Figure()))
    np.testing.assert_allclose(correlations["a, c"], cov[0, 2] / sd[0] / sd[2])


def test_contours_of_a_gaussian_copula_are_its_ellipses(counts):
    rho = counts.params["corr.y1.y2"]
    contours = counts.plot_copula(fig=Figure()).axes[0].collections
    for level, contour in zip((0.5, 0.8, 0.95, 0.99), contours, strict=True):
        x, y = contour.get_paths()[0].vertices.T
        distances = (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)
        np.testing.assert_allclose(distances, stats.chi2.ppf(level, 2), rtol=0.02)


@pytest.mark.parametrize("mean", [30, 2000])
def test_contours_on_count_margins_hold_their_share_of_simulated_counts(mean):
    rng = np.random.default_rng(0)
    level = rng.gamma(5, mean / 5, (300, 1)) * rng.gamma(9, [1 / 9, 1 / 3, 2 / 9], (300, 3))
    y = rng.poisson(level)
    fitted = dfdiag.CountCopulaModel(y, lags=0, feedback=0, copula="clayton").fit()
    ax = fitted.plot_copula([2, 0], margins="counts", fig=Figure()).axes[0]
    draws = fitted.predictive[:1].sample(20_000, rng)[0][:, [2, 0]]
    for share, contour in zip((0.5, 0.8, 0.95), ax.collections, strict=False):
        inside = contour.get_paths()[0].contains_points(draws).mean()
        assert inside == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / len(draws)))
    # Every row has the same margins here, so no outcome moves out of its bin.
    points, widths = ax.lines[4].get_xydata(), np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) / 100
    assert (np.abs(points - y[:, [2, 0]]) <= np.maximum(widths, 0.5)).all()
    with pytest.raises(OptionError, match="margins"):
        fitted.plot_copula(margins="own")


def test_count_margins_reach_zero_under_a_rolling_scheme():
    y = np.random.default_rng(0).poisson(2, (100, 2))
    fitted = dfdiag.CountCopulaModel(y, family="poisson").fit(2, scheme="rolling")
    assert fitted.plot_copula(margins="counts", fig=Figure()).axes[0].get_xlim()[0] == -0.5


def test_ten_day_var_of_independent_normal_rows_scales_by_the_root_of_time(var_data):
    fitted = dfdiag.VARModel(var_data["a"], lags=0).fit(holdout=200)
    mean, daily = fitted.predict().iloc[0, 0], fitted.value_at_risk(0.05).iloc[0]
    result = fitted.backtest(0.05, horizon=10, paths=399, refit=True, reps=9)
    var, expected = result.forecasts["var"], 10 * mean + np.sqrt(10) * (daily - mean)
    assert var.mean() == pytest.approx(expected, abs=1e-9 + 4 * var.sem())
    sums = var_data["a"][-200:].rolling(10).sum().dropna()
    pd.testing.assert_series_equal(result.forecasts["outcome"], sums, check_names=False)
    es = fitted.expected_shortfall(0.05, horizon=10, paths=399)
    np.testing.assert_allclose(result.forecasts["es"], es)
    assert result.horizon == 10 and "pvalue_refit" in result.table


def test_a_simulated_var_says_that_it_is_not_refitted(var_data):
    fitted = dfdiag.VARModel(var_data["a"], dist="t").fit(holdout=60)
    result = fitted.backtest(0.05, horizon=5, paths=399, reps=19)
    assert "refit=True" in str(result) and "pvalue_refit" not in result.table
    np.testing.assert_allclose(
        result.forecasts["var"], fitted.value_at_risk(0.05, horizon=5, paths=399)
    )


def test_a_backtest_that_would_take_minutes_refits_only_when_asked(monkeypatch):
    y = np.random.default_rng(6).normal(size=(2600, 20))
    large, small = (dfdiag.VARModel(part, lags=0).fit(holdout=100) for part in (y, y[:300, :2]))
    assert "pvalue_refit" in small.backtest(reps=2).table
    monkeypatch.setattr(small.model, "quick_to_fit", False)
    for fitted in (large, small):
        assert "ignore estimation error" in str(fitted.backtest(reps=2))
        assert "pvalue_refit" in fitted.backtest(refit=True, reps=2).table


def test_refitting_allows_for_the_error_of_a_short_fit():
    """The window's sd is 0.85 by construction: 1.5 standard errors from the truth."""
    y = np.random.default_rng(5).normal(size=2050)
    y[:50] = 0.85 * stats.zscore(y[:50])
    fitted = dfdiag.VARModel(y, lags=0).fit(holdout=2000)
    row = fitted.backtest(0.05, reps=99).table.iloc[0]
    assert row["pvalue_exact"] < 0.001 and row["pvalue_refit"] > 0.05
    assert "ignore estimation error" in str(fitted.backtest(0.05, refit=False, reps=19))
