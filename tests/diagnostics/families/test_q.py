import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats as scipy_stats

import dfdiag
from dfdiag import stats
from dfdiag.diagnostics.families import QTests
from dfdiag.exceptions import OptionError
from dfdiag.transforms.q_scores import q_frame


def correlated(nseries, nobs=300, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(nobs, nseries)) + rng.normal(size=(nobs, 1))


def fit(y):
    return dfdiag.VARModel(y, lags=0).fit(holdout=150)


@pytest.fixture(scope="module")
def indices(read_csv):
    return 100 * np.log(read_csv("us_indices.csv", index_col="date")).diff().dropna()


@pytest.mark.parametrize("units", ["standardised", "raw"])
def test_the_grid_is_each_public_test_of_each_score(units):
    results = fit(correlated(2) * [1, 3])
    diag = results.diagnostics(tests=[QTests(units, signs=[1, -1], bins=12)], reps=0)
    scores = {
        "Q": results.pit("q", coordinates=units, signs=[1, -1]),
        "Q opposite": results.pit("q", coordinates=units, signs=[-1, 1]),
        "MN": results.pit("mn", coordinates=units),
        "MN1": results.pit("mn1", coordinates=units),
        "D": results.pit("rosenblatt"),
        "CS1": results.pit("cs1"),
        "CS2": results.pit("cs2"),
    }
    grid = diag["q"].set_index(["score", "test"])[["statistic", "pvalue_asymptotic"]]
    assert len(grid) == 21
    for score, u in scores.items():
        peers = [stats.pearson(u, bins=12), stats.kolmogorov_smirnov(u), stats.anderson_darling(u)]
        assert_allclose(grid.loc[score], [[peer.statistic, peer.pvalue] for peer in peers])
    assert_allclose(diag.table["statistic"], grid["statistic"].xs("AD", level="test")[:4])


@pytest.mark.parametrize("nseries", [2, 3, 6])
def test_four_default_rows_that_ignore_units(nseries):
    y = correlated(nseries)
    plain, scaled = (
        fit(data).diagnostics(tests="q", reps=0, rng=0).table["statistic"]
        for data in (y, y * np.logspace(-2, 2, nseries))
    )
    assert plain.notna().tolist() == [True] * 4
    assert_allclose(scaled, plain, rtol=1e-7)


def test_exact_scores_above_three_series():
    results = fit(correlated(4))
    table = results.diagnostics(tests=[QTests(exact=True)], reps=0).table
    assert_allclose(table["statistic"].iloc[0], stats.anderson_darling(results.pit("q")).statistic)


@pytest.mark.parametrize(
    ("nseries", "coordinates", "missing"),
    [(1, "standardised", [1, 2, 3]), (2, "principal", []), (2, [[0, 1], [-1, 0]], [])],
)
def test_rows_that_would_repeat_another_say_so(nseries, coordinates, missing):
    table = fit(correlated(nseries)).diagnostics(tests=[QTests(coordinates)], reps=0).table
    assert np.flatnonzero(table["statistic"].isna()).tolist() == missing
    assert all(table["note"].iloc[missing])
    assert table["statistic"].dropna().round(8).is_unique


def test_an_ensemble_has_scores_that_need_no_conditional_distribution():
    members = correlated(2, 100 * 21).reshape(100, 21, 2)
    diag = dfdiag.evaluate(members[:, 0], dfdiag.Ensemble(members[:, 1:]), tests="q", reps=0, rng=0)
    assert set(diag["q"]["score"]) == {"Q", "Q opposite", "MN1"}


def test_the_q_score_sees_a_wrong_joint_shape_behind_right_margins():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(1000, 2))
    y[:, 1] = rng.choice([-0.95, 0.95], 1000) * y[:, 0] + np.sqrt(1 - 0.95**2) * y[:, 1]
    table = dfdiag.VARModel(y, lags=0).fit().diagnostics(tests="q", reps=49, rng=0).table
    assert table["pvalue"].iloc[0] == 1 / 50


def test_polanski_and_stojas_table_3(indices, reference):
    for name, y in indices.items():
        *moments, chi2 = reference["polanski_stoja_table3"][name]
        ours = [y.mean(), y.std(), scipy_stats.skew(y), scipy_stats.kurtosis(y) + 3]
        assert (np.abs(np.subtract(ours, moments)) <= [1e-4, 1e-4, 1e-3, 1e-3]).all()
        result = stats.pearson(z=(y - y.mean()) / y.std())
        assert result.distribution == "chi2(249)"
        # One score that crosses a bin's edge can move the statistic by this much.
        assert_allclose(result.statistic, chi2, atol=2)


def test_polanski_and_stojas_table_4(indices):
    u = dfdiag.VARModel(indices, lags=0).fit().pit("q", coordinates="raw")
    alpha = np.array([0.005, 0.01, 0.015, 0.02, 0.025])
    hits = np.array([(u < level).sum() for level in alpha])
    assert hits.tolist() == [22, 34, 49, 64, 79]
    rate = hits / len(u)
    t = (rate - alpha) / np.sqrt(rate * (1 - rate) / len(u))
    assert_allclose(t, [2.037, 1.558, 1.664, 1.778, 1.892], atol=1e-3)
    peer = scipy_stats.multivariate_normal(indices.mean(), indices.cov(ddof=0), seed=0)
    corners = np.repeat(indices.max(axis=1).to_numpy()[:10, None], 3, axis=1)
    assert_allclose(u[:10], peer.cdf(corners), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"coordinates": "polar"}, {"signs": [1, 2]}, {"bins": 1}, {"bins": 999}, {"exact": "no"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        fit(correlated(2)).diagnostics(tests=[QTests(**options)], reps=0)


@pytest.mark.parametrize("method", ["exact", "rank"])
@pytest.mark.parametrize("signs", [[1, 1, 1], [-1, -1, -1], [-1, 1, -1]])
def test_the_default_score_equals_the_general_orthant_scan(method, signs):
    sample = dfdiag.VARModel(dfdiag.datasets.macro(), dist="t").fit().sample(0)
    forecasts = sample.predictive if method == "exact" else sample.members(99)
    frame = q_frame(sample, forecasts, "standardised", signs)
    general = forecasts.orthant_scan(sample.outcomes, *frame, sample.uniforms[:, 0])
    np.testing.assert_allclose(sample.z("q", signs=signs, method=method), general, atol=1e-8)
