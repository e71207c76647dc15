import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfdiag import ForecastTable
from dfdiag.exceptions import OptionError


@pytest.fixture(scope="module")
def frame(hub):
    return hub(origins=30, horizons=(0, 1))


def test_relative_scores_are_by_horizon_and_series(frame):
    table = ForecastTable(frame)
    comparison = table.compare()
    found = comparison.relative("right")["narrow"]
    means = table.scores(["model", "horizon", "location"]).set_index(["horizon", "location"])
    narrow, right = (own["wis"] for _, own in means.groupby("model"))
    np.testing.assert_allclose(found[narrow.index], narrow / right)
    assert found[1, "all series"] == pytest.approx(narrow[1].mean() / right[1].mean())
    assert f"{1 / found[1, 'all series']:.3f}" in str(comparison)


def test_the_decomposition_adds_up_and_the_figures_are_drawn(frame):
    comparison = ForecastTable(frame.query("model_id == 'right' or output_type_id > 0.1")).compare()
    np.testing.assert_allclose(comparison.decompose()["score"], comparison.table["wis"])
    assert len(comparison.plot_reliability(0.75, series="US").axes) == 2
    assert len(comparison.plot().axes) == 2


def test_tests_are_the_models_diagnostics(frame):
    overall = ForecastTable(frame).compare().tests.loc[("all series", "overall", "overall")]
    assert overall["narrow"] < 0.01 < overall["right"]


def test_a_threshold_censors_quantiles_and_outcomes(frame):
    limits = {"01": 0, "02": -1, "US": 2}
    low = frame["location"].map(limits)
    cut = frame.assign(value=frame["value"].clip(low), observed=frame["observed"].clip(low))
    found = ForecastTable(frame).compare(threshold=limits, tail="upper")
    expected = ForecastTable(cut).compare()
    pd.testing.assert_frame_equal(found.table, expected.table)
    pd.testing.assert_frame_equal(found.relative(), expected.relative())
    with pytest.raises(OptionError, match="tail= needs threshold="):
        ForecastTable(frame).compare(tail="upper")


def test_a_threshold_censors_the_log_score():
    y = np.random.default_rng(0).normal(size=60)
    rows = {"date": range(60), "y": y, "mean": 0}
    frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (1, 2)])
    found = ForecastTable(frame).compare(threshold=-0.5).table["log_score"]
    expected = np.where(y < -0.5, stats.norm.logpdf(y, 0, 2), stats.norm.logsf(-0.5, 0, 2))
    assert found[2] == pytest.approx(expected.mean())
