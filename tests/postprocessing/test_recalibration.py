"""What recalibration learns, what it says, and its ways in."""

import io
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag
from dfdiag import ForecastTable, Normal, Quantiles, recalibrate
from dfdiag.exceptions import DataError, DataWarning, OptionError
from dfdiag.postprocessing.hedge import hedge
from dfdiag.postprocessing.schedule import Schedule

STANDARD = Normal(0.0, 1.0)
LEVELS = np.array([0.1, 0.5, 0.9])
STORED = Path(__file__).parents[1] / "stored" / "recalibration_1.npz"


def test_the_hedge_is_fixed_share_with_a_delay_and_absent_experts():
    logs, prior = np.random.default_rng(0).normal(size=(30, 3)), np.array([0.5, 0.3, 0.2])
    logs[::4, 1] = np.nan
    weights, expected = prior, [prior, prior]
    for row in np.exp(logs[:-2]):
        here = ~np.isnan(row)
        weights = weights * np.where(here, row / np.average(row[here], weights=weights[here]), 1)
        expected.append(weights := 0.999 * weights + 0.001 * prior)
    schedule = Schedule.regular({}, np.ones((30, 1), bool), horizon=2)
    np.testing.assert_allclose(hedge(schedule, "weights", logs, prior), expected)


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (stats.norm(0.6), "deviations higher"),
        (stats.norm(0, 0.6), "Narrowed to 0."),
        (stats.laplace(0, 0.7), "atter tails"),
        (stats.gamma(4, -2, 0.5), "longer upper tail"),
    ],
)
def test_a_planted_fault_is_mostly_repaired_and_named(truth, words):
    y = truth.rvs(3000, random_state=np.random.default_rng(0))
    fixed, old = recalibrate(y, STANDARD), stats.norm.logpdf(y)
    won, lost = fixed.forecasts.logpdf(y) - old, truth.logpdf(y) - old
    assert won[1000:].sum() > 0.75 * lost[1000:].sum()
    assert words in " ".join(str(fixed).split())


def test_it_tells_of_a_break_and_of_mondays():
    days = pd.bdate_range("2020-01-01", "2024-12-31")
    y = np.random.default_rng(0).normal(size=len(days)) * np.where(days.year < 2023, 1, 2)
    fixed = recalibrate(pd.Series(y + (days.day_of_week == 0), days), STANDARD)
    text = " ".join(str(fixed).split())
    assert "since 2023-0" in text and "higher on Mondays" in text
    assert fixed.to_html().count("<img") + fixed.to_html().count("<svg") == 1


def test_the_first_line_says_when_nothing_was_gained():
    y = np.random.default_rng(0).normal(size=1000)
    assert "did not improve" in str(recalibrate(y, STANDARD)).splitlines()[0]
    few = recalibrate(5 * y[:8], STANDARD)
    assert "too few rows" in " ".join(str(few).split())
    np.testing.assert_allclose(few.forecasts.quantile(0.01), stats.norm.ppf(0.01))


def test_exog_is_matched_by_its_labels_and_needed_again():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400)
    x = pd.DataFrame({"rain": 100 + 10 * rng.normal(size=400)}, days)
    y = (x["rain"] - 100) / 10 + rng.normal(size=400)
    fixed = recalibrate(y, STANDARD, exog=x[::-1])
    assert fixed.gain > recalibrate(y, STANDARD).gain + 80
    assert fixed.apply(STANDARD, exog={"rain": 120}).quantile(0.5)[0] == pytest.approx(2, abs=0.5)
    with pytest.raises(DataError, match="Give exog= with the columns 'rain'"):
        fixed.apply(STANDARD)
    with pytest.raises(DataError, match="must come after"):
        fixed.update(y[-3:], STANDARD, exog=x[-3:])
    with pytest.raises(DataError, match="learnt from densities"):
        fixed.update(0.0, Quantiles([[0, 1, 2]], LEVELS), exog=100)
    assert len(fixed.update(0.0, STANDARD, exog=100).forecasts) == 401


def test_a_panel_shares_what_it_learns():
    y = np.random.default_rng(0).normal(0, 1.6, (25, 30))
    together = recalibrate(y, stats.norm(0 * y), kind="marginal")
    assert together.gain > 1.5 * sum(recalibrate(own, STANDARD).gain for own in y.T[:10]) * 3
    assert together.compare().confidence_set == ["recalibrated"]


def test_a_forecast_that_can_only_be_drawn_from_becomes_an_ensemble():
    class Drawn(dfdiag.Distribution):
        nseries = 1

        def __init__(self, count):
            self.count = count

        def __len__(self):
            return self.count

        def __getitem__(self, rows):
            return Drawn(len(np.arange(self.count)[rows]))

        def sample(self, size, rng):
            return rng.normal(size=(self.count, size, 1))

    fixed = recalibrate(np.random.default_rng(0).normal(3, 1, 200), Drawn(200))
    assert fixed.forecasts.draws[-1].mean() == pytest.approx(3, abs=0.4)


def test_probabilities_stay_probabilities():
    rng = np.random.default_rng(0)
    odds = rng.normal(0, 1.5, 3000)
    y, old = rng.random(3000) < stats.logistic.cdf(odds), stats.logistic.cdf(2 * odds)
    fixed = recalibrate(1.0 * y, dfdiag.Categorical(old))
    scores = [
        stats.bernoulli.logpmf(y, p).sum()
        for p in (old, fixed.forecasts.probabilities[:, 1], stats.logistic.cdf(odds))
    ]
    assert scores[1] - scores[0] == pytest.approx(fixed.gain, abs=0.01)
    assert fixed.gain > 0.8 * (scores[2] - scores[0])
    bins = dfdiag.Histogram(np.tile([0.1, 0.8, 0.1], (500, 1)), [-np.inf, -1, 1, np.inf])
    new = recalibrate(rng.normal(1, 1, 500), bins).forecasts.probabilities[-1]
    np.testing.assert_allclose(new, [0.02, 0.48, 0.5], atol=0.1)


def test_a_model_goes_on_to_tomorrow():
    y = dfdiag.datasets.macro()
    results = dfdiag.VARModel(y[:-2]).fit(holdout=40)
    fixed = results.recalibrate()
    assert fixed.forecasts.index.equals(y.index[-42:-2])
    tomorrow, row = fixed.apply(results.forecast(1)), y[-2:-1].to_numpy()
    later = fixed.update(results.append(y[-2:])).forecasts
    assert tomorrow.logpdf(row) == pytest.approx(later[-2:-1].logpdf(row))
    with pytest.raises(OptionError, match=r"recalibrate\(horizon=2\)"):
        fixed.apply(results.forecast(2))
    assert len(results.recalibrate(horizon=2).apply(results.forecast(2))) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_var_and_es_are_corrected_in_either_tail(sign):
    y, tail = 2 * np.random.default_rng(0).normal(size=1500), "lower" if sign > 0 else "upper"
    var, es = np.full(1500, -1.96 * sign), np.full(1500, -2.34 * sign)
    result = dfdiag.stats.backtest(sign * y, var, 0.025, es, tail=tail, reps=39)
    assert "backtest(...).recalibrate()" in str(result.findings[0].remedy)
    fixed, file = result.recalibrate(), io.BytesIO()
    np.testing.assert_allclose(fixed.forecasts[500:].mean(), [2 * var[0], 2 * es[0]], rtol=0.07)
    assert fixed.diagnostics(reps=39).violations < 55
    fixed.save(file)
    tomorrow = dfdiag.load(io.BytesIO(file.getvalue())).apply((var[0], es[0]))
    new = fixed.update([0.0], {"var": var[:1], "es": es[:1]}).forecasts
    pd.testing.assert_frame_equal(tomorrow, new[-1:])
    with pytest.raises(DataError, match="outcomes' sign"):
        fixed.apply((-var[0], -es[0]))


def test_findings_offer_the_call_only_where_there_is_one():
    y = np.random.default_rng(0).normal(0, 2, 200)
    run = {"tests": "calibration", "reps": 39, "rng": 0}
    remedy = dfdiag.evaluate(y, STANDARD, horizon=2, **run).findings[0].remedy
    assert remedy.text.startswith("dfdiag.recalibrate(outcomes, predictive, horizon=2)")
    assert not remedy.changes
    assert "recalibrate" not in str(dfdiag.evaluate(z=y, **run).findings[0].remedy)


def hub(form):
    """Two models at two horizons, in three places, with gaps and with outcomes yet to come."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-06", periods=43, freq="7D")
    y = rng.normal(1, 2, (43, 3))
    y[-3:] = np.nan
    model, horizon, place, day = np.indices((2, 2, 3, 40)).reshape(4, -1)
    ahead = day + 1 + 2 * horizon
    frame = pd.DataFrame({"model": np.array(["a", "b"])[model], "location": place})
    frame = frame.assign(forecast_date=days[day], target_end_date=days[ahead])
    frame = frame.assign(observed=y[ahead, place])[rng.random(len(frame)) > 0.1]
    if form == "normal":
        return frame.assign(mean=0.0, sd=1.0).reset_index(drop=True)
    name, keys = ("quantile_level", LEVELS) if form == "quantile" else ("sample_id", range(8))
    frame = frame.merge(pd.DataFrame({name: keys}), how="cross")
    shares = frame[name] if form == "quantile" else rng.random(len(frame))
    return frame.assign(predicted=stats.norm.ppf(shares))


def repaired(frame):
    with pytest.warns(DataWarning, match="means and spreads") if "sd" in frame else nullcontext():
        return ForecastTable(frame).recalibrate().forecasts.to_frame()


@pytest.mark.parametrize("form", ["quantile", "sample", "normal"])
def test_a_table_comes_back_in_its_layout_with_no_look_ahead(form):
    frame = hub(form)
    values, day = ["mean", "sd"] if form == "normal" else ["predicted"], "2024-06-01"
    fixed = ForecastTable(frame).recalibrate()
    new = repaired(frame)
    pd.testing.assert_frame_equal(new.drop(columns=values), frame.drop(columns=values))
    assert (new[values] != frame[values])[frame["observed"].isna()].all(axis=None)
    assert fixed.compare().confidence_set == ["recalibrated"]
    other = repaired(
        frame.assign(observed=frame["observed"] + 9 * (frame["target_end_date"] == day))
    )
    changed = (other[values] != new[values]).any(axis=1)
    assert frame["forecast_date"][changed].min() == pd.Timestamp(day)
    alone = repaired(frame[frame["model"] == "b"])
    np.testing.assert_allclose(alone[values], new[values][frame["model"] == "b"])


def test_a_table_of_densities_gains_what_it_says():
    table = ForecastTable(hub("normal"))
    fixed = table.recalibrate()
    old, new = (each.scores(by=None)["log_score"].sum() for each in (table, fixed.forecasts))
    assert new - old == pytest.approx(fixed.gain)
    with pytest.raises(OptionError, match="recalibrated already"):
        fixed.recalibrate()


def test_a_table_resumes_from_a_file_and_in_chunks(tmp_path, monkeypatch):
    frame = hub("quantile")
    whole, early = repaired(frame), frame["forecast_date"] < "2024-07-01"
    ForecastTable(frame[early]).recalibrate().save(tmp_path / "state")
    for later in (frame, frame[~early]):
        new = dfdiag.load(tmp_path / "state").update(ForecastTable(later)).forecasts.to_frame()
        np.testing.assert_allclose(new["predicted"], whole["predicted"][~early])
    monkeypatch.setattr("dfdiag.tables.recalibration.CHUNK", 40)
    np.testing.assert_allclose(repaired(frame)["predicted"], whole["predicted"])


def test_a_table_resumes_after_a_pause_knowing_all_the_earlier_outcomes():
    frame = hub("quantile")
    frame = frame[~frame["forecast_date"].between("2024-05-01", "2024-06-01")]
    early = frame["forecast_date"] < "2024-05-01"
    new = ForecastTable(frame[early]).recalibrate().apply(ForecastTable(frame[~early])).to_frame()
    np.testing.assert_allclose(new["predicted"], repaired(frame)["predicted"][~early])


def test_a_table_tells_of_outcomes_that_came_too_late(tmp_path):
    frame = hub("quantile")
    early = frame[frame["target_end_date"] <= "2024-06-01"]
    late = (early["target_end_date"] == "2024-06-01") & (early["location"] == 0)
    ForecastTable(early.assign(observed=early["observed"].mask(late))).recalibrate().save(
        tmp_path / "state"
    )
    with pytest.warns(DataWarning, match=f"Not learnt from: {late.sum() // 3} forecasts"):
        dfdiag.load(tmp_path / "state").update(ForecastTable(frame))


def test_simulated_forecasts_of_several_steps_go_on_to_tomorrow():
    y = dfdiag.datasets.equity_returns().iloc[-300:, 0]
    results = dfdiag.DCCModel(y).fit(holdout=20)
    assert results.recalibrate(horizon=2).apply(results.forecast(2, rng=0)).draws.shape[1] == 99


def test_a_panel_stays_one_when_the_family_changes():
    y = np.random.default_rng(0).normal(0, 2, (40, 2))
    whole = recalibrate(y, stats.norm(0 * y), kind="marginal").forecasts
    parts = recalibrate(y[:20], stats.norm(0 * y[:20]), kind="marginal")
    new = parts.update(y[20:], Normal(0 * y[20:], np.eye(2))).forecasts
    assert new.margins_only
    np.testing.assert_allclose(new.quantile(0.1), whole.quantile(0.1))


def test_the_first_format_opens_and_goes_on():
    """The file is of 300 days of N(1, 4) outcomes, which were forecast as N(0, 1)."""
    fixed = dfdiag.load(STORED)
    assert fixed.table["forecasts"].item() == 300
    with pytest.raises(DataError, match="not the forecasts"):
        _ = fixed.forecasts
    tomorrow = fixed.update(1.0, STANDARD).apply(STANDARD)
    assert tomorrow.index is None
    np.testing.assert_allclose(
        tomorrow.marginal_quantiles(LEVELS).ravel(), [-1.56, 1, 3.56], atol=0.5
    )


def test_what_narrow_forecasts_taught_does_not_blow_up_a_wide_one():
    widths = np.r_[np.full(99, 0.01), 100]
    old = widths[:, None] * stats.norm.ppf(LEVELS)
    new = recalibrate(np.random.default_rng(0).normal(size=100), Quantiles(old, LEVELS)).forecasts
    assert np.abs(new.values[-1]).max() < 2 * old.max()
    assert 0.8 < new.values[-2, -1, 0] < 1.8


def test_the_summary_counts_the_outcomes_that_had_no_probability():
    y, p = np.tile([0.0, 1.0], 20), np.r_[np.zeros(6), np.full(34, 0.5)]
    y[-1] = np.nan
    summary = " ".join(str(recalibrate(y, dfdiag.Categorical(p)).summary()).split())
    assert "leaves out 3 outcomes that had no probability" in summary
