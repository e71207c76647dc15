import numpy as np
import pandas as pd
import pytest
from dfdiag.stats.backtest import backtest
from scipy import stats

from dfdiag.exceptions import DataError, DataWarning, OptionError
from dfdiag.stats.coverage import christoffersen, kupiec, traffic_light
from dfdiag.stats.durations import christoffersen_pelletier
from dfdiag.stats.hit_regression import dynamic_quantile
from dfdiag.stats.shortfall import du_escanciano


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    scale = pd.Series(np.exp(0.3 * rng.normal(size=400)), pd.bdate_range("2020-01-01", periods=400))
    z = rng.normal(size=400)
    return scale * z, scale * stats.norm.ppf(0.05), pd.Series(stats.norm.cdf(z), scale.index)


def test_the_table_holds_each_test(data):
    y, var, pits = data
    result = backtest(y, var, 0.05, pits=pits, reps=99)
    expected = [
        *christoffersen(y, var, 0.05).table["pvalue"],
        dynamic_quantile(y, var, 0.05, reps=9).pvalue,
        traffic_light(y, var, 0.05).pvalue,
        *du_escanciano(pits, 0.05, conditional=True, reps=9).table["pvalue"],
        christoffersen_pelletier(y, var, 0.05, reps=9).pvalue,
    ]
    np.testing.assert_allclose(result.table["pvalue"][:8], expected)
    assert result.hits.equals(y < var)
    assert result.zone in str(result) and "Du-Escanciano" in result._repr_html_()


def test_upper_tail_mirrors_the_lower(data):
    y, var, pits = data
    upper = backtest(-y, -var, 0.05, tail="upper", pits=1 - pits, reps=99)
    pd.testing.assert_frame_equal(upper.table, backtest(y, var, 0.05, pits=pits, reps=99).table)


def test_without_pits_the_rows_stay_with_the_reason(data):
    table = backtest(*data[:2], 0.05, reps=9).table[5:7]
    assert table["pvalue"].isna().all() and table["note"].str.contains("pits=").all()


@pytest.mark.filterwarnings("ignore::dfdiag.exceptions.DataWarning")
@pytest.mark.parametrize(("shift", "pit"), [(-1.0, 0.5), (1.0, 0.001)])
def test_no_and_all_violations_are_finite(data, shift, pit):
    y = data[0]
    table = backtest(y, y + shift, 0.05, pits=0 * y + pit, reps=99).table
    assert np.isfinite(table[["statistic", "pvalue", "pvalue_exact"]]).all(axis=None)
    assert table["pvalue_exact"][0] < 1e-6


@pytest.mark.parametrize("function", [backtest, kupiec, christoffersen, traffic_light])
@pytest.mark.parametrize(
    ("factor", "message"), [(-1, "wrong sign"), (100, "units"), (0.01, "units"), (-100, "sign")]
)
def test_wrong_sign_or_units_warn(data, function, factor, message):
    with pytest.warns(DataWarning, match=message):
        function(data[0], factor * data[1], 0.05)


@pytest.mark.parametrize(("shift", "factor"), [(0, 0.4), (0, 3), (1.7, 1), (50, 1), (-50, 1)])
def test_bad_or_unusual_forecasts_do_not_warn(data, shift, factor):
    y, var = shift + data[0], shift + factor * data[1]
    assert "may" not in kupiec(y, var, 0.05).note


def test_pits_from_other_rows_warn(data):
    y, var, pits = data
    with pytest.warns(DataWarning, match="disagree"):
        backtest(y, var, 0.05, pits=np.roll(pits, 1), reps=9)


@pytest.mark.parametrize("row", [0, 100, -1])
def test_nan_var_is_an_error(data, row):
    y, var, _ = data
    var.iloc[row] = np.nan
    with pytest.raises(DataError, match="var"):
        backtest(y, var, 0.05)


def test_bad_arguments(data):
    y, var, _ = data
    with pytest.raises(OptionError, match=r"alpha=0\.01"):
        backtest(y, var, 0.99)
    with pytest.raises(OptionError, match="'lower', 'upper'"):
        backtest(y, var, 0.05, tail="left")
    with pytest.raises(DataError):
        backtest(y, var.shift(freq="B"), 0.05)
