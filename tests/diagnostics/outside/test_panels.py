import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

import dfdiag
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.horizons import plot_horizons
from dfdiag.diagnostics.outside.panels.run import diagnose_panel
from dfdiag.exceptions import DataError

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def errors(rng, dates, horizon=1, units=1):
    shape = (dates + horizon - 1, units)
    shocks = rng.normal(size=(shape[0], 1)) + rng.normal(size=shape)
    return sliding_window_view(shocks, horizon, axis=0).sum(axis=2) / np.sqrt(2 * horizon)


def standard(z):
    return stats.norm(np.zeros(z.shape))


def words(diag):
    return " ".join(diag.summary().as_text().split())


def overlapping_panel(rng):
    z = errors(rng, 40, 6, 5)
    z[rng.random(z.shape) < 0.1] = np.nan
    return z, standard(z), 6


def one_pool_ahead(rng):
    return errors(rng, 400, 2), dfdiag.Ensemble([rng.normal(size=15)]), 2


def counts_on_their_quantiles(rng):
    law = stats.poisson(2.0)
    return law.rvs(1500, random_state=rng), dfdiag.Quantiles([law.ppf(LEVELS)], LEVELS), 1


@pytest.mark.parametrize("make", [overlapping_panel, one_pool_ahead, counts_on_their_quantiles])
def test_right_forecasts_are_seldom_rejected(make):
    rng, runs, rejected = np.random.default_rng(0), 40, 0
    for _ in range(runs):
        y, forecasts, horizon = make(rng)
        diag = dfdiag.evaluate(y, forecasts, "calibration", horizon=horizon, reps=19, rng=rng)
        rejected += diag.pvalue <= 0.05
    assert rejected <= stats.binom.ppf(0.999, runs, 0.05)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda z: z + 0.5, "location"),
        (lambda z: 1.4 * z, "scale"),
        (lambda z: (stats.gamma.ppf(stats.norm.cdf(z), 2) - 2) / np.sqrt(2), "skew"),
        (lambda z: stats.t.ppf(stats.norm.cdf(z), 3) / np.sqrt(3), "tails"),
    ],
)
def test_overlapping_forecasts_get_the_cause_and_rows_that_say_why_not(fault, cause):
    z = fault(errors(np.random.default_rng(0), 1500, 4))
    diag = dfdiag.evaluate(z=z, horizon=4, reps=99, rng=0)
    assert diag.findings[0].cause == cause
    row = diag.table.set_index("test").loc["autocorrelation"]
    assert np.isnan(row["pvalue"]) and "not applicable: overlapping" in row["note"]
    assert "4-step" in words(diag)


@pytest.mark.parametrize("stated", [1, 2])
def test_too_short_a_horizon_is_asked_about(stated):
    z = errors(np.random.default_rng(0), 600, 8, 3) + 0.3
    z[5, 1] = np.nan
    diag = dfdiag.evaluate(z=z, kind="marginal", horizon=stated, reps=39, rng=0)
    assert "horizon=" in diag.findings[0].sentence


def test_the_worst_unit_of_a_panel_with_gaps_is_named():
    frame = pd.DataFrame(errors(np.random.default_rng(0), 80, 2, 6), columns=list("abcdef"))
    frame["d"] += 1.2
    frame.loc[:29, "b"] = np.nan
    diag = dfdiag.evaluate(frame, standard(frame), kind="marginal", horizon=2, reps=99, rng=0)
    assert (diag.findings[0].cause, diag.findings[0].series) == ("location", "d")
    assert diag.units["series"][0] == "d" and "30 gaps" in words(diag)
    np.testing.assert_allclose(diag.quantile_residuals, frame)
    assert diag.by_series["d"].pvalue <= 0.05 and diag.by_series["b"].sample.nobs == 50
    assert "d" in diag.plot_fan(fig=Figure()).axes[0].get_title("left").split()
    assert "b" in diag.plot_qq("b", fig=Figure()).axes[0].get_title("left").split()

    long = frame.stack().dropna().sample(frac=1, random_state=0)
    dates, units = (long.index.get_level_values(level) for level in range(2))
    forecasts, options = dfdiag.Normal(np.zeros(len(long)), 1), RunOptions(reps=99, rng=0)
    again = diagnose_panel(long, forecasts, dates, units, horizon=2, options=options)
    pd.testing.assert_frame_equal(again.units, diag.units)
    with pytest.raises(DataError, match="repeated"):
        diagnose_panel(long, forecasts, dates)


def test_many_series_are_grouped_by_cause():
    z = np.random.default_rng(0).normal(size=(300, 8)) * ([1.6] * 6 + [1] * 2)
    diag = dfdiag.evaluate(
        z, standard(z), ["calibration", "moments"], kind="marginal", reps=39, rng=0
    )
    assert "in 6 of 8 series" in diag.findings[0].sentence and len(diag.findings) <= 3
    assert diag.pvalue <= 0.05 and diag.pooled.pvalue <= 0.05


def test_independence_in_the_null_is_said():
    z = errors(np.random.default_rng(0), 50, 1, 2)
    assert 'kind="marginal"' in words(dfdiag.evaluate(z, standard(z), "moments", reps=0))


def test_too_few_dates_still_give_coverage_and_plots():
    z = errors(np.random.default_rng(0), 4, 1, 30)
    diag = dfdiag.evaluate(z, standard(z), kind="marginal", reps=19, rng=0)
    assert np.isnan(diag.pvalue) and "too few dates" in words(diag)
    assert diag.coverage["observed"][0] == pytest.approx(np.mean(np.abs(z) < stats.norm.ppf(0.75)))
    assert len(diag.plot(fig=Figure()).axes) == 4  # Without tests, no panel of p-values.
    curve = plot_horizons({1: diag}, fig=Figure()).axes[0].lines[1]
    assert curve.get_ydata()[0] == pytest.approx(100 * diag.coverage["observed"][0])


@pytest.mark.parametrize("df", [None, 5.0])
def test_series_that_come_and_go_are_scanned(df, assert_uniform):
    rng, cov = np.random.default_rng(0), 0.5 + 0.5 * np.eye(3)

    def joint(cov):
        means = np.zeros((1500, 3))
        return dfdiag.Normal(means, cov) if df is None else dfdiag.StudentT(means, cov, df)

    y = joint(cov).sample(1, rng)[:, 0]
    y[:500, 0] = y[400:700, 2] = np.nan
    right = dfdiag.evaluate(y, joint(cov), reps=0)
    scans = right.pooled.families[-1].scans(right.sample)
    assert [len(z) for z in scans.values()] == [1500, 1400, 1500]
    for z in scans.values():
        assert_uniform(stats.norm.cdf(z))
    wrong = dfdiag.evaluate(y, joint(0.2 + 0.8 * np.eye(3)), reps=39, rng=0)
    assert wrong.findings[0].cause == "dependence"


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.7])
def test_right_quantiles_of_rare_counts_pass_when_the_step_is_at_the_edge_of_its_range(rate):
    # The chance of a zero is within 0.01 of a level, and these counts have exactly their shares.
    counts = stats.poisson.ppf((np.arange(6000) + 0.5) / 6000, rate)
    y = np.random.default_rng(0).permutation(counts).reshape(-1, 10)
    forecasts = dfdiag.Quantiles(
        np.tile(stats.poisson.ppf(LEVELS, rate)[:, None], (1, 1, 10)), LEVELS
    )
    diag = dfdiag.evaluate(y, forecasts, "calibration", reps=0, rng=0)
    assert diag.table["statistic"].abs().max() < 3
    assert dfdiag.evaluate(y + 1, forecasts, "calibration", reps=19, rng=0).pvalue <= 0.05
