import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from scipy.special import ndtr

import dfdiag
from dfdiag import load, monitor
from dfdiag.exceptions import DataError, DataWarning, OptionError
from dfdiag.risk.monitoring.faults import (
    DEPENDENCE_FAULTS,
    RESIDUAL_FAULTS,
    Rows,
    violation_faults,
)
from dfdiag.risk.monitoring.wealth import Ledger

DAYS = pd.bdate_range("2020-01-01", periods=700)


def resumed(watch):
    file = io.BytesIO()
    watch.save(file)
    return load(io.BytesIO(file.getvalue()))


def state(watch):
    first = watch.alarm, watch.cause, watch.since, watch.series
    return *first, watch.evidence.to_dict(), watch.alarms.to_dict()


@pytest.fixture(scope="module")
def pits():
    """Series b becomes twice as wide on row 300."""
    z = np.random.default_rng(0).normal(size=(700, 2))
    z[300:, 1] *= 2
    return pd.DataFrame(ndtr(z), DAYS, ["a", "b"])


@pytest.mark.parametrize("fault", RESIDUAL_FAULTS + DEPENDENCE_FAULTS, ids=lambda f: f.cause)
def test_every_bet_on_residuals_is_fair(fault):
    z = np.sinh(np.linspace(-6, 6, 20_001))
    values = np.column_stack([np.full_like(z, -1.2), z])
    log_ratio = fault.log_ratio(
        Rows(values, *np.full((3, *values.shape), [[[2.0]], [[3]], [[0.5]]]))
    )
    density = np.exp(log_ratio[:, 1] + stats.norm.logpdf(z))
    assert integrate.trapezoid(density, z) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("fault", violation_faults(0.01), ids=lambda f: f.cause)
def test_every_bet_on_violations_is_fair(fault):
    rows = Rows(np.array([[0.0], [1.0]]), *np.full((3, 2, 1), [[[1.0]], [[25]], [[2]]]))
    assert np.exp(fault.log_ratio(rows)[:, 0]) @ [0.99, 0.01] == pytest.approx(1)


def test_evidence_is_the_mixture_over_faults_and_onsets():
    z = 1.4 * np.random.default_rng(1).normal(size=40)
    short, rows = 1.0, []
    for previous, value in zip([0, *z], z, strict=False):
        rows.append([value, previous, short, np.nan])
        short = 0.75 * short + 0.25 * min(value**2, 9)
    rows = Rows(*np.array(rows).T[:, :, None])
    ratios = np.exp([fault.log_ratio(rows)[:, 0] for fault in RESIDUAL_FAULTS])
    weights, unspent = [fault.weight for fault in RESIDUAL_FAULTS], 1000 / np.arange(1000, 1041)
    bets = [np.average(ratios[:, onset:].prod(axis=1), weights=weights) for onset in range(40)]
    assert monitor(z=z).evidence.iloc[-1] == pytest.approx(unspent[-1] - np.diff(unspent) @ bets)


def test_false_alarms_stay_below_alpha():
    z = np.random.default_rng(2).normal(size=(500, 300))
    total = Ledger.open(RESIDUAL_FAULTS, None, 300, False).advance(z).total + np.log(300)
    assert 0 < np.mean(total.max(axis=0) >= -np.log(0.3)) < 0.3


def test_it_names_the_cause_the_series_and_the_onset(pits):
    watch = monitor(pits)
    assert (watch.cause, watch.series) == ("scale", "b")
    assert DAYS[280] < watch.since <= watch.alarm < DAYS[350] and watch.alarm >= DAYS[300]
    assert watch.alarm == watch.evidence.ge(20).idxmax()
    assert f"Alarm at {watch.alarm.date()}" in str(watch)
    lines = {line.get_label(): line for line in watch.plot(fig=Figure()).axes[0].lines}
    np.testing.assert_allclose(lines["in all"].get_ydata(), np.log10(watch.evidence))


def test_rosenblatt_pits_show_wrong_dependence():
    z = np.random.default_rng(3).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 400)
    assert monitor(z=z, kind="rosenblatt").cause == "dependence"


@pytest.mark.parametrize(
    "options", [{}, {"kind": "rosenblatt"}, {"decimals": 2}, {"horizon": 3}], ids=str
)
def test_any_batches_and_saving_between_them_give_the_same(pits, options):
    pits = pits.round(options.get("decimals", 99))
    watch = resumed(monitor(**options)).update(pits[:1]).update(pits[:0]).update(pits[1:305])
    for day in DAYS[305:330]:
        watch.update(pits.loc[day, ["b", "a"]])
    watch = resumed(resumed(watch).update(pits[330:400])).update(pits[400:])
    assert state(watch) == state(monitor(pits, **options))


def test_single_rows_continue_the_labels(pits):
    watch = monitor(pits["a"][:20]).update(0.5).update(0.25, date="2020-03-02")
    assert watch.evidence.index[-2:].tolist() == [DAYS[20], pd.Timestamp("2020-03-02")]
    assert monitor([0.2, 0.4]).update([0.1, 0.7]).evidence.index.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("library", ["xarray", "polars"])
def test_other_libraries_series_are_rows_of_one_series(pits, library):
    module, column = pytest.importorskip(library), pits["a"].to_numpy()
    series = getattr(module, {"xarray": "DataArray", "polars": "Series"}[library])
    watch = monitor(series(column[:30])).update(series(column[30:60]))
    assert state(watch) == state(monitor(column[:60]))


def test_refused_rows_change_nothing(pits):
    watch = monitor(pits[:50])
    before = state(watch)
    for rows, message in [
        (pits[49:60] / 2, "'a' was .* at 2020-03-10"),
        (pits[10:11].shift(freq="h"), "come after"),
        (pits.iloc[[50, 50]], "2020-03-11"),
        (3 * pits[50:60], "between 0 and 1"),
        (pits[50:60].set_axis(["a", "c"], axis=1), "'c'.*'b'"),
    ]:
        with pytest.raises(DataError, match=message):
            watch.update(rows)
    assert state(watch) == before
    with pytest.raises(DataError, match="have none"):
        monitor([0.5, 0.2]).update(pits["a"][:2])


def test_missing_values_are_absent_and_counted():
    watch = monitor(z=[2.0, np.nan, np.nan])
    np.testing.assert_allclose(watch.evidence, watch.evidence[0])
    assert "2 missing values" in str(watch)


def test_ranks_raise_no_alarm_but_a_true_zero_does():
    rng = np.random.default_rng(4)
    ranks = monitor(rng.integers(0, 21, 600) / 20)
    assert ranks.alarm is None and "21 equally likely" in str(ranks)
    with pytest.raises(DataError, match="members="):
        monitor([0.0])
    assert monitor([0.0], members=20).alarm is None
    with pytest.warns(DataWarning, match="exactly 0 or 1"):
        assert monitor(rng.random(50)).update(0.0).alarm == 50


def test_violations_alone():
    hits = np.random.default_rng(5).random(1000) < np.repeat([0.01, 0.06], 500)
    watch = monitor(violations=hits[:500], rate=0.01)
    assert watch.alarm is None and watch.update(hits[500:]).alarm > 500
    assert "violated too often" in watch.verdict
    with pytest.raises(DataError, match="violations="):
        monitor(hits)
    with pytest.raises(OptionError, match="rate"):
        monitor(violations=hits)
    with pytest.raises(OptionError, match=r"rate=0\.01"):
        monitor(violations=hits, rate=0.99)


def test_a_model_starts_after_its_estimation_window(var_data):
    data = var_data.copy()
    data.iloc[300:] *= 2
    fitted, held = dfdiag.VARModel(data[:250]).fit(), dfdiag.VARModel(data).fit(holdout=150)
    watch = resumed(fitted.monitor())
    assert watch.nobs == 0
    watch.update(fitted.append(data[250:320])).update(held)
    for other in (held.monitor(), monitor(z=held.quantile_residuals(), kind="rosenblatt")):
        pd.testing.assert_series_equal(watch.evidence, other.evidence, check_freq=False)
    assert watch.cause == "scale" and watch.alarm >= data.index[300]
    before = state(watch)
    assert state(watch.update(held)) == before
    with pytest.raises(DataError, match="or repeat them"):
        watch.update(dfdiag.VARModel(data).fit(holdout=100))
    ahead = held.monitor(horizon=3)
    assert (ahead.horizon, ahead.cause) == (3, "scale") and ahead.alarm >= data.index[300]


def test_a_stored_monitor_of_format_1_resumes(pits):
    watch = load(Path(__file__).parents[2] / "stored" / "monitor_1.npz")
    assert (watch.nobs, watch.alarm) == (300, None)
    assert resumed(watch).update(pits.round(3)[299:300]).nobs == 300
    whole = monitor(pits.round(3), kind="rosenblatt", decimals=3)
    assert state(watch.update(pits.round(3)[300:]))[:4] == state(whole)[:4]
    np.testing.assert_allclose(watch.evidence, whole.evidence)


def test_a_saved_file_holds_plain_arrays_and_a_damaged_one_is_refused(pits, tmp_path):
    path = tmp_path / "watch.npz"
    monitor(pits).save(path)
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {"wealth": arrays["wealth"][:, :1]})
    with pytest.raises(DataError, match="damaged"):
        load(path)


@pytest.mark.parametrize("nseries", [1, 2])
def test_a_dated_row_without_a_value_is_counted_as_absent(nseries):
    watch = monitor(pd.DataFrame(np.full((1, nseries), 0.3), DAYS[:1])).update(None, date=DAYS[1])
    assert watch.evidence.index.equals(DAYS[:2]) and f"{nseries} missing value" in str(watch)


def test_a_stored_monitor_of_format_2_resumes(pits):
    watch = load(Path(__file__).parents[2] / "stored" / "monitor_2.npz")
    assert (watch.nobs, watch.horizon, watch.series) == (600, 2, "b")
    whole = monitor(pits.round(2), horizon=2)
    assert state(watch.update(pits.round(2)))[:4] == state(whole)[:4]
    np.testing.assert_allclose(watch.evidence, whole.evidence)


def test_each_series_keeps_its_own_alarm():
    hits = pd.DataFrame(False, DAYS[:300], [*"abc"])
    hits.iloc[100:130:3, 0] = hits.iloc[250:290:3, 1] = True
    watch = monitor(violations=hits, rate=0.01)
    assert (watch.series, watch.since) == ("a", DAYS[100]) and "raised by b" in watch.verdict
    assert watch.alarms["since"].to_dict() == {"a": DAYS[100], "b": DAYS[250]}
    assert str(watch.alarms.loc["b", "alarm"].date()) in watch.to_html()


def test_a_later_fault_of_the_same_series_is_not_given_as_the_cause():
    z = np.random.default_rng(6).normal(size=300)
    z[20:40] += 2
    z[200:] *= 0.1
    watch = monitor(z=z)
    assert watch.cause == "location" and watch.since <= watch.alarm < 40


def test_series_join_and_are_absent_by_name(pits):
    watch = monitor(z=stats.norm.ppf(pits[:50]) + 0 * pits[:50])
    watch.update({"a": 0.1, "b": 0.2, "new": 30.0}).update(pd.Series({"new": 0.0, "a": 0.3}))
    assert (watch.series, watch.alarm) == ("new", DAYS[50])
    assert f"new ({DAYS[50].date()})" in str(watch) and "last row: b." in str(watch)
    with pytest.raises(DataError, match="'new'"):
        monitor(pits[:50], kind="rosenblatt").update({"a": 0.1, "b": 0.2, "new": 0.3})
    with pytest.raises(DataError, match=r"'b'.*'a'"):
        monitor(pits["a"][:50]).update({"b": 0.2})
    with pytest.raises(DataError, match="'ranks' is 0"):
        monitor(pits[:50]).update({"a": 0.1, "b": 0.2, "ranks": 0.0})


@pytest.mark.parametrize(("members", "decimals", "shown"), [(31, 2, 32), (100, 9, 101), (7, 2, 8)])
def test_an_early_guess_of_the_grid_is_revised(members, decimals, shown):
    ranks = (np.random.default_rng(7).integers(0, members + 1, 4000) / members).round(decimals)
    watch = monitor(ranks[:20]).update(ranks[20:300]).update(ranks[300:])
    assert state(watch) == state(monitor(ranks)) and f"{shown} equally likely" in str(watch)


def test_an_ensemble_that_changes_its_size_gets_a_new_grid():
    rng = np.random.default_rng(8)
    ranks = np.r_[rng.integers(0, 11, 400) / 10, rng.integers(0, 52, 600) / 51]
    watch = monitor(ranks)
    assert watch.alarm is None and "52 equally likely" in str(watch)


def test_any_distribution_is_watched_through_its_residuals():
    class Wide(dfdiag.Distribution):
        nseries = 1

        def __init__(self, sd):
            self.sd = sd

        def __len__(self):
            return len(self.sd)

        def __getitem__(self, rows):
            return Wide(self.sd[rows])

        def sample(self, size, rng):
            return self.sd[:, None, None] * rng.normal(size=(len(self), size, 1))

    y = np.random.default_rng(9).normal(size=300)
    z = dfdiag.evaluate(y, Wide(np.repeat([1.0, 3.0], 150)), reps=0, rng=0).quantile_residuals
    assert "spread less" in monitor(z=z).verdict and monitor(z=z).alarm > 150


def overlapping(rng, nobs, nseries, horizon):
    days = rng.normal(size=(nobs + horizon, nseries)).cumsum(axis=0)
    return (days[horizon:] - days[:-horizon]) / np.sqrt(horizon)


def test_overlapping_evidence_is_that_of_the_richest_account():
    """A literal sum over the streams, offsets, faults, stakes and onsets."""
    z, horizon = overlapping(np.random.default_rng(10), 20, 2, 3) + 1.5, 3
    edges = stats.norm.ppf([0, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 1])
    faults = [(1, 1), (-1, 1), (2, 1), (-2, 1), (0, 2), (0, 0.5)]
    tables = [np.diff(stats.norm.cdf(edges, *f)) / np.diff(ndtr(edges)) for f in faults]
    ratios = np.array(tables)[:, np.digitize(z, edges) - 1]
    accounts = []
    for share, r in [(0.25, ratios[..., 0]), (0.25, ratios[..., 1]), (0.5, ratios.mean(axis=2))]:
        for offset in range(horizon):
            rows = np.arange(offset, 20, horizon)
            left = 1000 / (1000 + np.r_[0, rows + 1])
            gains = 1 + np.array([0.1, 0.3, 0.7])[:, None, None] * (r[:, rows] - 1)
            bets = [gains[..., onset:].prod(axis=2).mean() for onset in range(len(rows))]
            accounts.append(share / horizon * (left[-1] - np.diff(left) @ bets))
    assert monitor(z=z, horizon=horizon).evidence.iloc[-1] == pytest.approx(max(accounts))


def test_overlapping_forecasts_need_their_horizon():
    rng = np.random.default_rng(11)
    panels = [overlapping(rng, 400, 1, 10) + np.zeros(3) for _ in range(20)]
    assert monitor(z=panels[0]).alarm is not None
    alarms = sum(monitor(z=z, horizon=10).alarm is not None for z in panels)
    assert alarms <= stats.binom.isf(1e-3, 20, 0.05)
    hits = overlapping(rng, 2000, 1, 10) * np.repeat([1, 2.5], 1000)[:, None] < -1.645
    assert monitor(violations=hits, rate=0.05, horizon=10).alarm > 1000


@pytest.mark.parametrize(("confidence", "alarm"), [(1, False), (3, True)])
def test_it_watches_events_that_share_their_dates(confidence, alarm):
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400).repeat(3)
    odds = rng.normal(size=len(dates))
    won = pd.Series(rng.logistic(size=len(dates)) < odds, dates)
    chances = pd.Series(1 / (1 + np.exp(-confidence * odds)), dates)
    first, later = (
        dfdiag.evaluate(
            won.iloc[rows], dfdiag.Categorical(chances.iloc[rows], ordered=False), reps=0, rng=at
        )
        for at, rows in enumerate((slice(600), slice(600, None)))
    )
    watch = dfdiag.monitor(first).update(later)
    assert (watch.nobs, watch.alarm is not None) == (400, alarm)


@pytest.mark.parametrize("forecasts", [stats.norm(), np.zeros((5, 20))])
def test_outcomes_with_forecasts_are_told_the_way_in(forecasts):
    with pytest.raises(OptionError, match=r"monitor\(dfdiag.evaluate"):
        monitor(np.zeros(5), forecasts)
