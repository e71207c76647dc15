import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dfdiag
from dfdiag import ForecastTable, scores
from dfdiag.exceptions import DataError, OptionError


@pytest.fixture(scope="module")
def frame(hub):
    return hub(origins=60)


@pytest.fixture(scope="module")
def diag(frame):
    return ForecastTable(frame).diagnostics(reps=99, rng=0)


def test_only_the_wrong_model_is_rejected(diag):
    table = diag.table.set_index(["model", "horizon"])
    assert (table.loc["narrow", "pvalue_adjusted"] <= 0.05).all()
    assert (table.loc["right", "pvalue_adjusted"] > 0.05).all()
    assert (table["pvalue_adjusted"] >= table["pvalue"]).all()
    assert diag["narrow", 2].findings[0].cause == table["cause"]["narrow", 2] == "scale"
    assert diag["right", 1].pvalue == table["pvalue"]["right", 1]
    assert max(map(len, str(diag).splitlines())) <= 88


def test_one_wrong_group_is_found_among_more_groups_than_holm_allows(frame):
    one = frame["location"].eq("US") & frame["horizon"].eq(0)
    table = ForecastTable(frame[frame["model_id"].eq("narrow") == one])
    found = table.diagnostics(["location", "horizon"], reps=99, rng=0).table
    assert len(found) / 100 > 0.05
    assert found.query("pvalue_adjusted <= 0.05")[["location", "horizon"]].values.tolist() == [
        ["US", 0]
    ]


def test_scores_are_the_literal_means(frame):
    found = ForecastTable(frame).scores(["model", "location"], pinball=True)
    level, error = frame["output_type_id"], frame["observed"] - frame["value"]
    loss = np.maximum(level * error, (level - 1) * error)
    by = [frame["model_id"], frame["location"]]
    assert_allclose(found["wis"], 2 * loss.groupby(by).mean())
    assert_allclose(found["pinball_0.25"], loss[level == 0.25].groupby(by).mean())
    below = (error < 0).groupby([*by, level]).mean().unstack()
    assert_allclose(found["coverage_90"], below[0.95] - below[0.05])
    assert len(ForecastTable(frame).scores(None)) == len(frame) // 5


def test_compare_uses_what_the_models_share(frame):
    right = frame["model_id"] == "right"
    lacking = right & (frame["location"].eq("US") | frame["output_type_id"].eq(0.5))
    result = ForecastTable(frame[~lacking]).compare()
    shared = frame[frame["location"].ne("US") & frame["output_type_id"].ne(0.5)]
    assert_allclose(result.table["wis"], ForecastTable(shared).scores()["wis"])
    text = " ".join(str(result).split())
    for words in ("360 that the 2 models share", "180 of narrow", "4 of the 5", "overlap of 3"):
        assert words in text
    assert list(ForecastTable(frame[~lacking]).compare(by="location")) == ["01", "02"]
    with pytest.raises(DataError, match="select"):
        ForecastTable(frame[right == frame["location"].eq("US")]).compare()


def test_one_series_compares_as_evaluate_does():
    y = np.random.default_rng(0).normal(size=50)
    rows = {"date": range(50), "horizon": 3, "y": y, "mean": 0.0}
    frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (1.0, 1.5)])
    models = {
        sd: dfdiag.evaluate(y, dfdiag.Normal(0.0, sd**2), horizon=3, reps=0) for sd in (1.0, 1.5)
    }
    pd.testing.assert_frame_equal(
        ForecastTable(frame).compare().differences, dfdiag.compare(models).differences
    )


def test_samples_are_scored_alone_and_as_paths():
    rng = np.random.default_rng(1)
    y, draws = rng.normal(size=14), rng.normal(size=(2, 12, 9, 2))
    model, origin, sample, step = np.indices(draws.shape).reshape(4, -1)
    frame = pd.DataFrame({"model": model, "origin": origin, "date": origin + step + 1})
    frame = frame.assign(sample_id=sample, predicted=draws.ravel(), observed=y[frame["date"]])
    table = ForecastTable(frame.sample(frac=1, random_state=0))
    paths = np.column_stack([y[1:13], y[2:]])
    first = scores.crps_ensemble(paths[:, 0], draws[0, :, :, 0]).mean()
    assert table.scores(["model", "horizon"])["crps"][0] == pytest.approx(first)
    energy = [scores.energy_score(paths, each).mean() for each in draws]
    assert_allclose(table.scores(joint="horizon")["energy"], energy)
    assert_allclose(table.compare(joint="horizon").table["energy"], energy)
    with pytest.raises(DataError, match="not joint"):
        ForecastTable(frame.assign(sample_id=sample + 9 * step)).scores(joint="horizon")


def test_too_few_dates_give_scores_and_no_verdict(hub):
    table = ForecastTable(hub(origins=4))
    diag, comparison = table.diagnostics(reps=19, rng=0), table.compare()
    assert np.isnan(diag.pvalue) and "too few dates" in diag.verdict
    assert diag.table["coverage_90"].notna().all() and comparison.table["wis"].notna().all()
    assert len(comparison.confidence_set) == 2 and "Too few dates" in str(comparison)


def test_the_report_and_the_plots(hub):
    table = ForecastTable(hub(origins=20, scales={"<b>$": 0.3}, horizons=[0]))
    text = table.diagnostics(reps=39, rng=0).to_html()
    assert "1 of 1 group rejected" in text and "<b>" not in text and text.count("<img") == 3
    lines = table.plot(fig=Figure()).axes[1].lines
    assert lines[-1].get_ydata() == table.scores()["coverage_90"].item()


def test_unknown_labels_are_refused(frame, diag):
    with pytest.raises(OptionError, match="location"):
        ForecastTable(frame).scores("country")
    with pytest.raises(OptionError, match="'US'"):
        ForecastTable(frame).select(location="DE")
    with pytest.raises(KeyError, match="narrow"):
        diag["right"]


def test_the_european_hub(read_csv):
    table = ForecastTable(read_csv("euro_hub_quantiles.csv.gz"))
    assert len(table) == 887 and "8 series (from location, target_type)" in str(table)
    assert table.diagnostics("horizon", reps=0).table["overlap"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("output_type", ["quantile", "sample"])
def test_the_flu_hub(read_csv, output_type):
    files = read_csv("flu_hub_forecasts.csv.gz"), read_csv("flu_hub_observed.csv")
    found = ForecastTable(*files, output_type=output_type).diagnostics(reps=0).table
    assert found["forecasts"].sum() == 720 and (found["overlap"] == 1).all()


def test_the_bank_of_englands_fan_charts(read_csv):
    table = ForecastTable(read_csv("boe_fan_charts.csv"), observed="cpi")
    found = table.diagnostics("horizon", reps=0).table
    assert found["overlap"].tolist() == list(range(1, 14)) and len(table) == 421


def test_a_group_of_one_forecast_has_no_verdict(hub):
    table = ForecastTable(hub(origins=1)).select(horizon=0, model="right")
    assert table.diagnostics("location", reps=19, rng=0).table["pvalue"].isna().all()


def test_too_few_draws_give_no_verdict():
    rows = {"date": range(60), "y": np.random.default_rng(0).normal(size=60), "mean": 0}
    frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (0.2, 1.0)])
    table = dfdiag.ForecastTable(frame)
    diag = table.diagnostics(by="model", reps=0)
    assert diag.verdict.startswith("No verdict: with reps=0 there are no p-values.")
    assert "asymptotic" not in str(diag) + str(diag[0.2]) and "adj. p" not in str(diag)
    with pytest.warns(UserWarning, match="reps=9"):
        diag = table.diagnostics(by="model", reps=9, rng=0, n_jobs=1)
    assert "No verdict: with reps=9" in diag.verdict and "No verdict" in diag[0.2].verdict
