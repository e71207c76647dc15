"""The count model as users meet it."""

import io

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

import dfdiag
from dfdiag import CountCopulaModel
from dfdiag.distributions import ClaytonCopula, GumbelCopula, SurvivalCopula
from dfdiag.exceptions import DataError, OptionError


def test_parameter_names(counts, season):
    model = CountCopulaModel(counts, season[["wave"]], copula=["survival-gumbel", "gaussian"])
    terms = ["const", "wave", "L1.a", "L1.b", "feedback1", "dispersion"]
    assert model.param_names == [f"{term}.{name}" for name in "ab" for term in terms] + [
        "copula.survival-gumbel.theta",
        "copula.survival-gumbel.weight",
        "corr.a.b",
        "copula.gaussian.weight",
    ]
    single = CountCopulaModel(counts["a"], lags=[2], feedback=0, family="poisson")
    assert single.param_names == ["const.a", "L2.a.a"]


def test_copula_objects_give_the_family_and_the_start(counts):
    copulae = pytest.importorskip("copulae")
    named = CountCopulaModel(counts, copula="clayton").fit()
    for given in (copulae.ClaytonCopula(dim=2), copulae.ClaytonCopula(3, dim=2), ClaytonCopula(3)):
        model = CountCopulaModel(counts, copula=given)
        np.testing.assert_allclose(model.fit().params, named.params, rtol=1e-4)
    assert model.start_params[-1] == 3
    assert CountCopulaModel(counts, copula=SurvivalCopula(GumbelCopula(2))).start_params[-1] == 2
    assert named.copula.theta == named.params["copula.theta"]


def test_the_summary_has_the_pearson_residuals_ljung_box(counts):
    results = CountCopulaModel(counts, copula="clayton").fit(holdout=100)
    statistic = acorr_ljungbox(results.resid_pearson["b"], lags=[10])["lb_stat"].iloc[0]
    assert f"{statistic:.2f}" in results.summary().as_text().split("Pearson residuals")[1]


@pytest.mark.parametrize("kind", ["marginal", "rosenblatt"])
def test_the_pit_histogram_is_the_mean_of_the_randomised_ones(counts, kind):
    results = CountCopulaModel(counts, copula="gumbel").fit(holdout=50)
    pits = np.vstack([results.pit(kind, rng=seed) for seed in range(100)])
    expected = [np.histogram(u, 5, (0, 1), density=True)[0] for u in pits.T]
    # A bin's density has a standard error of at most 5 sqrt(0.2 * 0.8 / 5000).
    np.testing.assert_allclose(results.pit_histogram(5, kind).T, expected, atol=3.5 * 0.029)


def test_held_out_rows_reach_no_earlier_forecast(counts):
    changed = counts.copy()
    changed.iloc[550] = 400
    first, second = (CountCopulaModel(y).fit(holdout=100).pit(rng=0) for y in (counts, changed))
    np.testing.assert_allclose(first[:50], second[:50], rtol=1e-12)
    assert not np.allclose(first[51:], second[51:])


def test_rolling_windows_equal_separate_fits(counts):
    model = CountCopulaModel(counts, copula="clayton")
    rolling = model.fit(holdout=60, scheme="rolling", refit_every=30)
    last = CountCopulaModel(counts[30:], copula="clayton").fit(holdout=30)
    np.testing.assert_allclose(rolling.params_path.iloc[-1], last.params, atol=1e-4)
    assert rolling.pit_histogram().mean().tolist() == pytest.approx([1, 1])


def test_saved_results_give_the_same_pits(counts, season):
    results = CountCopulaModel(counts, season, copula=[ClaytonCopula(1), "frank"]).fit(100)
    file = io.BytesIO()
    results.save(file)
    loaded = dfdiag.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(loaded.pit(rng=0), results.pit(rng=0))


@pytest.mark.parametrize("copula", ["gaussian", "frank"])
def test_eight_series_fit(copula):
    rng = np.random.default_rng(0)
    y = rng.poisson(300 * rng.gamma(5, 0.2, (150, 1)) * rng.gamma(5, 0.2, (150, 8)))
    results = CountCopulaModel(y, cross=False, feedback=0, copula=copula).fit()
    assert results.converged and np.isfinite(results.quantile_residuals(rng=0)).all(axis=None)
    assert (
        results.llf
        > CountCopulaModel(y, cross=False, feedback=0, copula="independent").fit().llf + 100
    )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda y: CountCopulaModel(y - 1), DataError, "negative"),
        (lambda y: CountCopulaModel(y / 2), DataError, "fractional"),
        (lambda y: CountCopulaModel(y * 1e9), DataError, "larger lots"),
        (lambda y: CountCopulaModel(y.to_numpy()[:594].reshape(-1, 9)), DataError, "at most 8"),
        (lambda y: CountCopulaModel(y[:6]).fit(), DataError, "Too few rows"),
        (lambda y: CountCopulaModel(y, np.ones(len(y))).fit(), DataError, "constant"),
        (lambda y: CountCopulaModel(y, copula="student"), OptionError, "survival-gumbel"),
        (lambda y: CountCopulaModel(y, copula=["frank"] * 2), OptionError, "different families"),
        (lambda y: CountCopulaModel(y, copula=ClaytonCopula(1, 3)), OptionError, "3 series"),
        (lambda y: CountCopulaModel(y, lags=0), OptionError, "feedback=0"),
        (lambda y: CountCopulaModel(y["a"]).filter([1, 0.6, 0.5, 0]), OptionError, "stationary"),
        (lambda y: CountCopulaModel(y["a"]).filter([1, -0.1, 0.5, 0]), OptionError, "L1.a.a"),
    ],
)
def test_bad_input_is_refused(counts, make, error, message):
    with pytest.raises(error, match=message):
        make(counts)


def diagnose(results):
    """The whole battery, which must be usable."""
    diag = results.diagnostics(reps=19, rng=0, n_jobs=1)
    assert results.converged and diag.reps_failed == 0
    assert np.isfinite(diag.quantile_residuals).all(axis=None)
    assert not np.isinf(diag.table["statistic"]).any()
    return diag


def test_trades_reject_poisson_margins(read_csv):
    trades = read_csv("trades_15s.csv")
    poisson, negbin = (
        diagnose(CountCopulaModel(trades, family=family, copula="clayton").fit(holdout=300))
        for family in ("poisson", "negbin")
    )
    assert poisson.pvalue == 0.05
    assert poisson.quantile_residuals.std().min() > 1.5 > negbin.quantile_residuals.std().max()


def test_pedestrians_with_hour_dummies(read_csv):
    data = read_csv("pedestrian_hourly.csv", index_col="time", parse_dates=True)
    data["hour"] = data.index.hour
    formula = "bourke_st + qv_market + southern_cross ~ C(hour)"
    assert CountCopulaModel.from_formula(formula, data).fit(holdout=1000).converged
    diagnose(CountCopulaModel.from_formula(formula, data[:1000]).fit(holdout=200))


def test_outbreaks_and_runs_of_zeros(read_csv):
    cases = read_csv("nrw_weekly.csv").drop(columns=["year", "week"])
    diagnose(CountCopulaModel(cases).fit(holdout=100))
    z = CountCopulaModel(cases, family="poisson").fit().quantile_residuals(rng=0)
    assert 40 < z.abs().max(axis=None, skipna=False) < np.inf
