from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dfdiag
from dfdiag import stats
from dfdiag.diagnostics.families import Scanning
from dfdiag.exceptions import OptionError
from dfdiag.stats.duan_statistic import block_covariance
from dfdiag.transforms.noise import Noise


def ar1(nobs, nseries=2, seed=0):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(nobs, nseries)) + rng.normal(size=(nobs, 1))
    return pd.DataFrame(
        signal.lfilter([1], [1, -0.5], errors, axis=0), columns=[*"abcde"][:nseries]
    )


def worst(y):
    return y.min(axis=1)


@pytest.fixture(scope="module")
def results():
    return dfdiag.VARModel(ar1(300)).fit(holdout=120)


def test_the_grid_is_each_public_test_of_each_scan(results):
    weights = np.random.default_rng(1).normal(size=(120, 2))
    family = Scanning(weights, worst, steps=4, path="variance")
    diag = results.diagnostics(tests=[family], reps=0, rng=0)
    scans = {
        "major axis": results.pit("linear", weights="major"),
        "minor axis": results.pit("linear", weights="minor"),
        "contour": results.pit("contour"),
        "weights": results.pit("linear", weights=weights),
        "function": results.pit("function", function=worst, rng=diag.seed),
        "path": results.pit("path", steps=4, function="variance", weights=weights, rng=diag.seed),
    }
    grid = diag["scanning"].set_index(["scan", "test"])[["statistic", "pvalue_asymptotic"]]
    for (scan, u), row in zip(scans.items(), diag.table.itertuples(), strict=True):
        peers = [*(stats.duan(u, p) for p in (1, 2, 3, 4)), stats.kolmogorov_smirnov(u)]
        assert_allclose(grid.loc[scan], [[peer.statistic, peer.pvalue] for peer in peers])
        largest = max(peers[:4], key=lambda peer: peer.statistic)
        assert_allclose(row.statistic, largest.statistic)
        assert_allclose(row.pvalue_asymptotic, min(4 * largest.pvalue, 1))
        assert row.note == f"from J{largest.name[-1]}"


def test_rosenblatt_pits_join_the_grid_and_not_the_table(results):
    diag = results.diagnostics(tests=[Scanning(rosenblatt=True)], order=["b", "a"], reps=0)
    u = results.pit(order=["b", "a"])
    j3 = diag["scanning"].query("test == 'J3'").set_index("scan")["statistic"]
    expected = [stats.duan(pits, 3).statistic for pits in (u["b"], u["a"], u)]
    assert_allclose(j3[["Rosenblatt b", "Rosenblatt a", "stacked"]], expected)
    assert len(diag.table) == 3


def test_weights_go_by_label_and_reach_every_draw(results):
    by_label = results.diagnostics(tests="scanning", weights={"b": 2, "a": -1}, reps=19, rng=0)
    by_place = results.diagnostics(tests=[Scanning([-1, 2])], reps=19, rng=0)
    pd.testing.assert_frame_equal(by_label.table, by_place.table)
    assert by_label.table["pvalue"].notna().tolist() == [True] * 4


def test_the_minor_axis_sees_a_wrong_correlation_that_the_major_axis_misses():
    y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 500)
    forecast = dfdiag.Normal(np.zeros((500, 2)), [[1, 0.9], [0.9, 1]])
    major, minor, _ = dfdiag.evaluate(y, forecast, tests="scanning", reps=0).table["statistic"]
    assert minor > 40 > 20 > major


@pytest.mark.parametrize(("nseries", "missing"), [(1, [1]), (5, [])])
def test_three_rows_at_any_number_of_series(nseries, missing):
    table = dfdiag.VARModel(ar1(200, nseries)).fit().diagnostics(tests="scanning", reps=0).table
    assert len(table) == 3
    assert np.flatnonzero(table["statistic"].isna()).tolist() == missing


def test_a_path_needs_a_model_and_enough_rows(results):
    outside = dfdiag.evaluate(ar1(300)[-120:], results.predictive, [Scanning(steps=5)], reps=0)
    short = results.diagnostics(tests=[Scanning(steps=40)], reps=0)
    for diag, reason in ((outside, "model"), (short, "at least 4")):
        assert diag.table["statistic"].isna().tolist() == [False, False, False, True]
        assert reason in diag.table["note"].iloc[-1]


def test_corrected_statistics_are_chi_square_when_the_model_is_refitted():
    experiment = dfdiag.VARModel(ar1(500, 1)).fit().experiment()
    families = [Scanning(corrected=True).prepare(experiment, experiment.observed()), Scanning()]
    draws = 500
    j = np.array(
        [
            [[b.values for b in family.blocks(sample) if b.test[0] == "J"] for family in families]
            for sample in (experiment.draw(Noise(seed)) for seed in range(draws))
        ]
    )
    corrected, plain = j.mean(axis=0)
    band = 3.5 * 2 / np.sqrt(draws)  # chi2(2) has mean 2 and standard deviation 2
    assert_allclose(corrected, 2, atol=band)
    assert plain[0] < 2 - band


def test_the_axes_can_be_corrected_when_the_correlation_changes_sign():
    params = {"dcc.a": 0.05, "dcc.b": 0.9, "corr.a.b": 0.0, "qbar.a": 1.0, "qbar.b": 1.0}
    model = dfdiag.DCCModel(ar1(1000), trend="n", vol="arch")
    margins = {"omega.a": 1.0, "omega.b": 1.0, "alpha.a": 0.2, "alpha.b": 0.2}
    y = model.filter({**params, **margins}).simulate(1000, rng=0)
    results = dfdiag.DCCModel(y, trend="n", vol="arch").fit(fixed=margins)
    table = results.diagnostics(tests=[Scanning(corrected=True)], reps=0, rng=0).table
    assert table["statistic"].notna().all()


def test_there_is_nothing_to_correct_without_estimation(results):
    corrected, plain = (
        results.diagnostics(tests=[Scanning([1, 2], corrected=flag)], refit=False, reps=0).table
        for flag in (True, False)
    )
    assert_allclose(corrected["statistic"], plain["statistic"])


@pytest.mark.parametrize(
    "options",
    [
        {"function": "sum"},
        {"path": "last"},
        {"path": "max", "steps": 5},
        {"steps": 0},
        {"draws": 0},
        {"rank": 2},
        {"rank": 0},
        *({"rank": rank, "corrected": True} for rank in (-1, 1.5, True, 7)),
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        Scanning(**options)


def test_the_correction_does_not_follow_the_seed():
    results = dfdiag.VARModel(ar1(200, 1), lags=0).fit()
    first, second = (
        results.diagnostics([Scanning(corrected=True)], reps=0, rng=seed)["scanning"]
        for seed in (0, 1)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize(("size", "doubtful"), [(0.09, True), (0.11, True), (0.02, False)])
def test_a_singular_value_near_the_threshold_is_reported(results, monkeypatch, size, doubtful):
    """One parameter moves only the longest of the first two blocks' whitened means."""

    def effect(self, statistic, seed):
        columns = [np.linalg.cholesky(block_covariance(p, 8))[:, [1]] for p in (1, 2, 3, 4)]
        return size * np.vstack(columns * 3)

    monkeypatch.setattr(type(results.experiment()), "estimation_effect", effect)
    diag = results.diagnostics([Scanning(corrected=True)], reps=0)
    grid = diag["scanning"].query("test != 'KS'")
    assert (grid["rank_doubtful"] == doubtful).all() and (grid["rank"] == (size > 0.1)).all()
    assert (diag.table["note"].str.contains("rank in doubt") == doubtful).all()


def test_a_given_rank_is_used_and_one_that_is_too_low_is_reported():
    results = dfdiag.VARModel(ar1(200, 1), lags=0).fit()
    plain, found, *given = (
        results.diagnostics([Scanning(**options)], reps=0)
        for options in ({}, *({"corrected": True, "rank": rank} for rank in (None, 0, 1, 2)))
    )
    assert_allclose(given[0]["scanning"]["statistic"], plain["scanning"]["statistic"])
    ones = found["scanning"]["rank"] == 1
    assert ones.sum() >= 4
    assert_allclose(*(diag["scanning"]["statistic"][ones] for diag in (given[1], found)))
    for rank, diag in enumerate(given):
        assert set(diag["scanning"]["rank"].dropna()) == {rank}
        assert diag["scanning"]["rank_doubtful"][ones].tolist() == [rank == 0] * ones.sum()
        assert ("too low" in diag.table["note"][0]) == (rank == 0)


def test_a_rank_needs_as_many_estimated_parameters(results):
    family = Scanning(corrected=True, rank=3)
    for run in (
        dfdiag.VARModel(ar1(200, 1), lags=0).fit().diagnostics,
        partial(results.diagnostics, refit=False),
        partial(dfdiag.evaluate, ar1(300)[-120:], results.predictive),
    ):
        with pytest.raises(OptionError, match="estimated parameters"):
            run([family], reps=0)


BOOKS = {"long": [1, 1], "spread": {"a": 1, "b": -1}}


def test_several_portfolios_share_a_row_and_each_has_its_grid(results):
    diag = results.diagnostics([Scanning(BOOKS, rosenblatt=True)], reps=19, rng=0)
    grid = diag["scanning"].query("test != 'KS'").groupby("scan")["statistic"].max()
    alone = [results.diagnostics([Scanning(w)], reps=0).table.iloc[3] for w in BOOKS.values()]
    assert_allclose(grid[["weights long", "weights spread"]], [row.statistic for row in alone])
    worst = int(np.argmax([row.statistic for row in alone]))
    assert len(diag.table) == 4 and list(BOOKS)[worst] in diag.table["note"][3]
    assert diag.table["statistic"][3] == alone[worst].statistic
    assert_allclose(grid["Rosenblatt weights long"], grid["weights long"])
