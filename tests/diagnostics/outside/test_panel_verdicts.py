"""Faults that are planted in panels, and right panels that are awkward."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import dfdiag
from dfdiag.stats import bets
from dfdiag.stats.quantile_promises import Cells, Tally

LEVELS = np.array([0.025, 0.1, 0.9, 0.975])
RUN = {"reps": 99, "rng": 0, "n_jobs": 1}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def table_of(z, index=None):
    dates, units = np.nonzero(~np.isnan(z))
    rows = {"date": dates if index is None else index[dates], "location": units}
    return dfdiag.ForecastTable(pd.DataFrame({**rows, "y": z[dates, units], "mean": 0, "sd": 1}))


def test_the_best_run_is_that_of_a_literal_search():
    ratios = np.random.default_rng(0).exponential(size=(2, 12))
    best = [
        max(np.prod(1 + k * (r[a:b] - 1)) ** 0.5 for a in range(13) for b in range(a, 13))
        for k in bets.STAKES
        for r in ratios
    ]
    assert bets.best_run(bets.log_wealth(ratios, 2))[0] == pytest.approx(np.log(np.mean(best)))


def test_the_tally_is_a_literal_count():
    rng = np.random.default_rng(0)
    quantiles, y = np.sort(rng.integers(0, 4, (50, 4)), axis=1), rng.integers(0, 4, (50, 1))
    tally = Tally.of(Cells.of_quantiles(quantiles, y), LEVELS, np.zeros(50, dtype=int), 1)
    assert (tally.beyond[:, :, 0] == [(y > quantiles).sum(0), (y < quantiles).sum(0)]).all()
    assert (tally.trials[1, :, 0] == (quantiles > 0).sum(0)).all()


def test_the_bets_grow_with_a_brief_fault_and_date_it():
    rows = []
    for shift in (2, 5, 10):
        z = noise(36, 10) + shift * np.isin(np.arange(36), range(12, 18))[:, None]
        diag = dfdiag.evaluate(z=z, kind="marginal", horizon=3, **RUN)
        rows.append(diag.table.set_index("test").loc["bets"])
    assert diag.pvalue <= 0.05 and rows[-1]["note"] == "too low, 12 to 17"
    assert (np.diff([row["statistic"] for row in rows]) > 0).all()


@pytest.mark.parametrize("lead", [1, 3])
def test_series_that_lead_others_widen_the_reach(lead):
    common = noise(300 + lead, 1, seed=1)
    z = (np.repeat(np.c_[common[lead:], common[:-lead]], 5, axis=1) + noise(300, 10)) / 2**0.5
    assert dfdiag.evaluate(z=z, kind="marginal", tests="calibration", reps=0).sample.reach > lead


@pytest.mark.parametrize(("factor", "phrase"), [(0.25, "too high"), (2, "too low")])
def test_quantiles_of_counts_are_judged_by_their_promises(factor, phrase):
    mean = np.tile(np.linspace(0.1, 0.8, 30), (60, 1))
    quantiles = stats.poisson.ppf(LEVELS[:, None], mean[:, None])
    y = np.random.default_rng(0).poisson(factor * mean)
    diag = dfdiag.evaluate(y, dfdiag.Quantiles(quantiles, LEVELS), **RUN)
    assert diag.findings[0].phrase == phrase and "Misfit" not in diag.summary().as_text()
    assert diag.coverage["below"].tolist() == [0, 0]
    assert diag.coverage["above"][0] == pytest.approx(np.mean(y > quantiles[:, 2]))
    assert diag.plot(fig=Figure()).axes and diag.plot_histogram(fig=Figure()).axes


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda z: signal.lfilter([0.8, 0.6], [1], z, axis=0), "mean-dynamics"),
        (lambda z: z + np.repeat([-0.3, 0.3], 70)[:, None], "break"),
        (lambda z: z + np.resize([0.6, -0.6, 0, 0, 0, 0, 0], 140)[:, None], "seasonality"),
    ],
)
def test_a_table_with_gaps_gets_the_tests_of_dynamics(fault, cause):
    z = np.where(noise(140, 8, seed=1) > 1.3, np.nan, fault(noise(140, 8)))
    groups = table_of(z, pd.date_range("2020-01-01", periods=140)).diagnostics([], **RUN)
    assert groups.table["cause"].tolist() == [cause]


def test_a_gap_costs_only_itself():
    z = noise(80, 3) * [1, 2.5, 1]
    z[40, 1] = z[3:, 2] = np.nan
    diag = dfdiag.evaluate(z=z, kind="marginal", **RUN)
    alone = dfdiag.evaluate(z=z[:, 1], missing="drop", reps=0)
    np.testing.assert_allclose(diag.by_series["y2"].table["statistic"], alone.table["statistic"])
    assert (diag.findings[0].series, diag.by_series["y3"].sample.nobs) == ("y2", 3)


def test_independent_units_get_a_verdict_on_three_dates():
    z = noise(3, 100) + 0.4
    assert "independent_units=True" in table_of(z).diagnostics(**RUN).verdict
    assert table_of(z).diagnostics(independent_units=True, **RUN).pvalue <= 0.05
    diag = dfdiag.evaluate(z=z, horizon=7, independent_units=True, **RUN)
    sums = (stats.norm.cdf(z) - 0.5).sum(axis=0)
    assert diag.table["statistic"][0] == pytest.approx(sums.sum() / np.linalg.norm(sums))
    assert diag.findings[0].phrase == "too low"


def test_the_misfit_of_a_panel_is_per_forecast():
    diag = dfdiag.evaluate(z=1.5 * noise(500, 6), kind="marginal", tests="calibration", reps=0)
    assert abs(diag.misfit - 220) < 3 * diag.misfit_se


def windows(z):
    """Cross-validation's rows from (origins, units, horizons), whose windows do not overlap."""
    origin, unit, step = np.indices(z.shape).reshape(3, -1)
    rows = {"origin": origin * z.shape[2], "date": origin * z.shape[2] + step + 1, "location": unit}
    return dfdiag.ForecastTable(pd.DataFrame({**rows, "y": z.ravel(), "mean": 0, "sd": 1}))


def test_an_episode_among_origins_is_excluded_by_the_dates_forecast():
    z = noise(40, 2, 5)
    z[10:14] += 4
    (group,) = windows(z).diagnostics([], **RUN).values()
    assert "exclude=(51, 70)" in group.findings[0].sentence
    assert "(4 origins)" in group.findings[0].sentence
    assert "0, h=1; 0, h=2" in group.facts["Unit-horizon cases"]


@pytest.mark.parametrize(("units", "usable"), [(3, False), (9, True)])
def test_independence_is_offered_where_it_helps_and_its_fate_is_told(units, usable):
    table = windows(noise(3, units, 4))
    assert ("independent_units=True" in table.diagnostics([], **RUN).verdict) == usable
    declared = table.diagnostics([], independent_units=True, **RUN)
    assert np.isnan(declared.pvalue) != usable
    assert ("as declared" if usable else "is not used") in " ".join(declared.notes)


def test_a_panels_sums_ignore_the_units_order_and_its_bands_hold_together():
    def sums(z):
        fig = dfdiag.evaluate(z=z, horizon=2, kind="marginal", **RUN).plot(fig=Figure())
        ax = next(ax for ax in fig.axes if ax.get_title("left").startswith("Location"))
        assert any("96% simultaneous band, over 4 panels" in t.get_text() for t in ax.texts)
        return next(line.get_ydata() for line in ax.lines if len(line.get_ydata()) == len(z))

    z = noise(12, 4)
    np.testing.assert_allclose(sums(z[:, ::-1]), z.sum(axis=1).cumsum())


def test_a_slight_break_does_not_hide_a_gross_bias():
    z = noise(60, 5) + 3 + 0.8 * (np.arange(60) >= 30)[:, None]
    (group,) = table_of(z).diagnostics(**RUN).values()
    assert group.findings[0].cause == "location"


def test_a_tables_autocorrelated_errors_are_also_offered_a_repair():
    z = signal.lfilter([1, 1], [1], noise(300, 1), axis=0) / 2**0.5
    (group,) = table_of(z).diagnostics(**RUN).values()
    assert "table.recalibrate()" in group.findings[0].sentence
