import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from dfdiag.stats.backtest import backtest
from matplotlib.figure import Figure
from scipy import stats

import dfdiag
from dfdiag.exceptions import DataError, DataWarning, NotApplicable, OptionError
from dfdiag.risk.backtesting.null import null_pits
from dfdiag.stats.coverage import christoffersen, kupiec, traffic_light
from dfdiag.stats.durations import christoffersen_pelletier
from dfdiag.stats.dynamic_quantile_statistic import dynamic_quantile
from dfdiag.stats.exceedances import acerbi_szekely, mcneil_frey, nolde_ziegel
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
        *christoffersen(y, var, 0.05).table["statistic"],
        dynamic_quantile(y, var, 0.05, reps=9).statistic,
        traffic_light(y, var, 0.05).statistic,
        *du_escanciano(pits, 0.05, conditional=True, reps=9).table["statistic"],
        christoffersen_pelletier(y, var, 0.05, reps=9).statistic,
    ]
    np.testing.assert_allclose(result.table["statistic"][:8], expected)
    assert result.table["pvalue"][0] == kupiec(y, var, 0.05).pvalue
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


VAR, ES = stats.norm.ppf(0.025), -stats.norm.pdf(stats.norm.ppf(0.025)) / 0.025


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def test_without_lags_the_test_of_them_does_not_apply(data):
    row = backtest(*data[:2], 0.05, pits=data[2], lags=0, reps=9).table.iloc[6]
    assert np.isnan(row["pvalue"]) and "lags=1" in row["note"]


def test_a_result_made_from_its_first_attributes_alone_prints(data):
    full = backtest(*data[:2], 0.05, reps=9)
    bare = dfdiag.stats.BacktestResult(
        full.table.iloc[:7, :6], full.hits, 0.05, "lower", "red", "T"
    )
    assert f"{full.violations} (" in str(bare) and "No verdict" in str(bare)


@pytest.mark.parametrize("depths", [[], [0.0099], [0.003]])
def test_no_violation_or_one_rejects_nothing_but_the_count(depths):
    u = np.random.default_rng(0).uniform(0.02, 1, 250)
    u[100 : 100 + len(depths)] = depths
    var = stats.norm.ppf(0.01)
    result = backtest(stats.norm.ppf(u), var, 0.01, -stats.norm.pdf(var) / 0.01, pits=u, reps=499)
    assert result.pvalue > 0.05 and (result.table["pvalue_exact"] > 0.05).all()
    assert (result.table["pvalue"][1:] > 0.05).all() and "nothing about" in str(result)
    assert dfdiag.stats.berkowitz(u, tail=0.01).pvalue > 0.01


def test_nothing_but_violations_is_rejected():
    with pytest.warns(DataWarning, match="wrong sign"):
        result = backtest(normal(0, 100) - 9, VAR, 0.025, ES, reps=99)
    assert result.table["statistic"].dropna().pipe(np.isfinite).sum() == 10
    assert result.pvalue == 0.01 and [f.cause for f in result.findings] == ["scale", "tails"]


def test_the_es_rows_are_the_single_tests():
    y = 1.1 * normal(1, 500)
    table = backtest(y, VAR, 0.025, ES, reps=999).table.tail(3)
    tests = [
        test(y, VAR, 0.025, ES, reps=999) for test in (mcneil_frey, acerbi_szekely, nolde_ziegel)
    ]
    np.testing.assert_allclose(table["statistic"], [test.statistic for test in tests])
    error = np.sqrt(2 * 0.25 / 1000)
    np.testing.assert_allclose(table["pvalue"], [test.pvalue for test in tests], atol=3.5 * error)


def clustered(y):
    y = y.clip(VAR + 0.01)
    y[np.add.outer([100, 300, 500, 700, 900], [0, 1, 3, 6, 8])] = ES
    return y


@pytest.mark.parametrize(
    ("change", "causes", "words"),
    [
        (lambda y: np.where(y < -1.5, ES, y), ["scale"], "Too many"),
        (lambda y: y / 2, ["scale"], "Too few"),
        (clustered, ["volatility-dynamics"], "5 came in the 20 rows from row 100"),
        (lambda y: np.where(y < VAR, y - 1, y), ["tails"], "too deep"),
    ],
)
def test_findings_name_the_fault(change, causes, words):
    result = backtest(change(normal(2, 1000)), VAR, 0.025, ES, reps=199)
    assert [finding.cause for finding in result.findings] == causes and words in str(
        result.findings[0]
    )


def test_a_green_zone_does_not_hide_a_bad_past():
    y = pd.Series(np.zeros(1000), pd.bdate_range("2020-01-01", periods=1000))
    y.iloc[:408:4] = -3.0
    result = backtest(y, -2.33, 0.01, reps=99)
    assert (result.violations, result.zone, result.pvalue) == (102, "green", 0.01)
    assert result.zones["violations"].equals(result.hits.rolling(250).sum()[249:].astype(int))
    text = " ".join(str(result).split())
    assert f"last 250 rows, {y.index[-250].date()} to" in text and "It was red" in text
    assert f"Since {y.index[405].date()}" in result.findings[-1].sentence
    assert result.findings[-1].date == y.index[405]


def test_several_levels_and_the_multinomial_test():
    y, levels = normal(3, 1000), [0.025, 0.01, 0.05]
    var = pd.DataFrame({level: np.full(1000, stats.norm.ppf(level)) for level in sorted(levels)})
    result = backtest(y, var, levels, {0.025: ES}, reps=19)
    cells = np.histogram(y, [-np.inf, *var.iloc[0], np.inf])[0]
    expected = stats.chisquare(cells, [10, 15, 25, 950])
    assert result.table.iloc[-1][["statistic", "pvalue"]].tolist() == pytest.approx(list(expected))
    assert result.levels["violations"].tolist() == [(y < var[level]).sum() for level in levels]
    assert result.table.query("test == 'Acerbi-Szekely Z2'")["alpha"].tolist() == [0.025]
    with pytest.raises(DataError, match="order of the levels"):
        backtest(y, var.to_numpy(), levels)


def test_columns_labelled_with_levels_are_never_taken_by_position():
    y, var = normal(3, 300), pd.DataFrame({0.01: [-2.33] * 300, 0.025: VAR})
    with pytest.raises(DataError, match="labelled with the levels"):
        backtest(y, var, [0.01, 0.05])
    with pytest.raises(DataError, match="each once"):
        backtest(y, {0.025: VAR, 0.975: -VAR}, 0.025)
    result = backtest(y, var, [0.025, 0.01], pd.DataFrame({0.975: [ES] * 300}), reps=9)
    assert result.forecasts[["var", "es"]].iloc[0].tolist() == [VAR, ES]


def test_numbered_desks_are_not_levels():
    y = normal(3, 300, 2) * [1, 3]
    var = {7: np.full(300, 3 * VAR), 101: np.full(300, VAR)}
    for kind in (dict, pd.DataFrame):
        table = backtest(kind({101: y[:, 0], 7: y[:, 1]}), kind(var), 0.025, reps=9).table
        assert table.loc[[101, 7], "violations"].tolist() == list((y < [VAR, 3 * VAR]).sum(axis=0))


@pytest.mark.parametrize(("es", "message"), [(VAR, "equals var"), (100 * ES, "different units")])
def test_an_es_that_cannot_belong_to_its_var_warns(es, message):
    with pytest.warns(DataWarning, match=message):
        assert message in " ".join(backtest(normal(3, 300), VAR, 0.025, es, reps=9).notes)


def test_losses_and_confidence_levels_are_explicit_options():
    y = normal(4, 300)
    plain = backtest(y, VAR, 0.025, ES, reps=19)
    given = backtest(y, -VAR, es=-ES, confidence=0.975, as_loss=True, reps=19)
    assert given.table.equals(plain.table) and given.forecasts.equals(plain.forecasts)
    with pytest.warns(DataWarning, match="as_loss=True"):
        backtest(y, -VAR, 0.025, reps=9)
    with pytest.raises(DataError, match="as_loss=True"):
        backtest(y, -VAR, 0.025, -ES)
    with pytest.raises(OptionError, match="confidence="):
        backtest(y, VAR, 0.975)
    with pytest.raises(OptionError, match="limit"):
        backtest(y, VAR, 0.025, reps=10**9)


def test_the_overlapping_null_is_uniform_with_the_runs_of_sums():
    u = null_pits(np.random.default_rng(5), 20_000, 11, 10)
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-5
    assert abs(np.corrcoef(u[:, 0], u[:, 10])[0, 1]) < 4.5 / np.sqrt(20_000)
    assert np.corrcoef(u[:, 0], u[:, 1])[0, 1] > 0.85


def test_overlapping_sums_warn_until_their_horizon_is_given():
    sums = pd.DataFrame(normal(6, 509, 20)).rolling(10).sum().dropna() / np.sqrt(10)
    with pytest.warns(DataWarning, match="horizon=10"):
        backtest(sums[0], VAR, 0.025, reps=9)
    with pytest.warns(DataWarning, match=r"evaluate\(\.\.\., horizon=10"):
        dfdiag.evaluate(sums[0], stats.norm(np.zeros(500)), reps=0).backtest(0.025, reps=9)
    result = backtest(sums, VAR, 0.025, ES, horizon=10, reps=39)
    assert (result.table["pvalue"] <= 0.05).sum() <= stats.binom.isf(1e-3, 20, 0.05)
    assert np.isnan(result[0].table["statistic"][1])


def test_persistent_outcomes_with_one_step_forecasts_do_not_warn():
    walk = normal(7, 501).cumsum()
    assert "overlap" not in str(backtest(walk[1:], walk[:-1] + VAR, 0.025, reps=9))


@pytest.fixture(scope="module")
def desks():
    y = pd.DataFrame(
        normal(8, 500, 4) * [1, 2, 1, 1], pd.bdate_range("2020", periods=500), list("abcd")
    )
    y.iloc[:100, 3] = np.nan
    return y, 0 * y + VAR


def test_desks_share_one_table(desks, capsys):
    y, var = desks
    result = backtest(y, var[list("dcba")], 0.025, reps=99, progress=True)
    table = result.table
    assert "desks" in capsys.readouterr().err and table["nobs"].tolist() == [500, 500, 500, 400]
    assert table["violations"].tolist() == (y < var).sum().tolist()
    assert table.index[table["pvalue_adjusted"] <= 0.05].tolist() == ["b"]
    assert (table["pvalue_adjusted"] > table["pvalue"]).any() and result.findings[0].series == "b"
    fewer = backtest(y[["c", "a"]], VAR, 0.025, reps=99)
    assert fewer["a"].table.equals(result["a"].table)
    assert "1 of 4 desks" in str(result) and "b: Too many" in result.to_html()


def test_a_desks_trouble_is_named(desks):
    y, var = desks
    with pytest.raises(DataError, match=r"Desk 'c'.*2020-01-02"):
        backtest(y, var.assign(c=var["c"].mask(var.index == "2020-01-02")), 0.025)
    with pytest.raises(DataError, match="same ones"):
        backtest(y, var.rename(columns={"a": "e"}), 0.025)
    with pytest.warns(DataWarning, match="Desk 'a'.*sign"):
        backtest(y, var * [-1, 1, 1, 1], 0.025, reps=9)


def test_the_result_of_evaluate_is_backtested_like_its_columns():
    y = 1.2 * normal(9, 400, 2)
    columns = backtest(y[:, 0], VAR, 0.025, ES, pits=stats.norm.cdf(y[:, 0]), reps=19).table
    one = dfdiag.evaluate(y[:, 0], stats.norm(np.zeros(400)), reps=0).backtest(0.025, reps=19)
    pd.testing.assert_frame_equal(one.table, columns)
    panel = dfdiag.evaluate(y, stats.norm(np.zeros((400, 2))), kind="marginal", reps=0)
    assert panel.backtest(0.025, reps=9).table["violations"].tolist() == list((y < VAR).sum(axis=0))
    with pytest.raises(NotApplicable, match="portfolio"):
        panel.backtest(0.025, [1, 1])
    assert (
        dfdiag.evaluate(pits=stats.norm.cdf(y[:, 0]), horizon=3, reps=0).backtest(reps=9).horizon
        == 3
    )


def test_quantile_forecasts_are_backtested_at_their_own_levels():
    y, levels = normal(10, 400), [0.025, 0.5, 0.975]
    diag = dfdiag.evaluate(y, dfdiag.Quantiles(np.tile([VAR, 0, -VAR], (400, 1)), levels), reps=0)
    assert diag.backtest(0.025, tail="upper", reps=9).hits.tolist() == (y > -VAR).tolist()
    with pytest.raises(NotApplicable, match=r"0\.025"):
        diag.backtest(0.01)


def test_heavy_forecast_tails_set_the_shape_of_the_null():
    """A t with 2 degrees of freedom has a Pareto tail of shape 1/2."""
    y = np.random.default_rng(11).standard_t(2, 200)
    result = dfdiag.evaluate(y, stats.t(2, np.zeros(200)), reps=0).backtest(0.01, reps=9)
    assert "shape 0.5," in result.notes[-1]


def test_historical_simulation_of_the_sp500(read_csv):
    data = read_csv("sp500_var_es.csv")
    result = backtest(data["ret"], data["var"], 0.025, data["es"], reps=199)
    assert (result.violations, result.pvalue) == ((data["ret"] < data["var"]).sum(), 0.005)
    assert [f.cause for f in result.findings][:3] == ["scale", "volatility-dynamics", "tails"]


def test_the_plot_and_the_page_show_the_backtest(data, tmp_path):
    y, var, _ = data
    result = backtest(1.5 * y, var, 0.05, 1.25 * var, reps=99)
    top, depths, zones, _ = result.plot(fig=Figure()).axes
    lines = {line.get_label(): line.get_ydata() for line in top.lines}
    np.testing.assert_allclose(lines["5% ES"], 1.25 * var)
    np.testing.assert_allclose(depths.lines[1].get_ydata(), (var - 1.5 * y)[result.hits])
    np.testing.assert_allclose(zones.lines[0].get_ydata()[249:], result.zones["violations"])
    result.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert result.verdict in page and page.count("<img") == 4
    assert str((var - 1.5 * y).idxmax().date()) in page


@pytest.mark.parametrize("unit", [1e6, 0.1])
def test_amounts_are_plotted_in_full(unit):
    top = backtest(unit * normal(3, 300), unit * VAR, 0.025, reps=9).plot(fig=Figure()).axes[0]
    labels = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in top.get_yticklabels()]
    assert [float(text.replace(",", "")) for text in labels] == pytest.approx(top.get_yticks())
    assert "0" in labels


def test_results_are_whole_after_pickling(desks):
    y, var = desks
    serial = backtest(y, {0.025: var, 0.01: 1.2 * var}, [0.025, 0.01], reps=39, n_jobs=1)
    other = pickle.loads(pickle.dumps(serial))
    assert other.table.equals(serial.table) and other["b"].zone == "red"
    for desk in serial:
        assert str(other[desk]) == str(serial[desk])
        assert other[desk].zones.equals(serial[desk].zones)


@pytest.mark.parametrize("rows", [slice(None, 15), slice(-15, None)])
def test_days_with_a_var_and_no_outcome_are_named(desks, rows):
    y, var = desks[0].copy(), desks[1]
    y.iloc[rows, 2] = np.nan
    first = y.index[rows][0].date()
    with pytest.warns(DataWarning, match=f"Desk 'c': Left out 15 rows, {first}.*basel"):
        result = backtest(y, var, 0.025, reps=9)
    assert result["c"].nobs == 485 and f"c: Left out 15 rows, {first}" in str(result)
    assert f"15 rows, {first}" in backtest(y, VAR, 0.025, reps=9)["c"].notes[0]
    with pytest.raises(DataError, match=f"{first}.*basel"):
        backtest(y["c"], var["c"], 0.025)


def test_dormant_rows_are_no_evidence():
    y, active = normal(12, 750), np.arange(750) % 150 < 50
    var, pits = VAR * active, np.where(active, stats.norm.cdf(y), np.nan)
    result = backtest(y * active, var, 0.025, ES * active, pits=pits, reps=99)
    alone = backtest(y[active], VAR, 0.025, ES, pits=pits[active], reps=99)
    assert result.table.drop(columns="note").equals(alone.table.drop(columns="note"))
    assert "500 rows" in result.notes[0] and "dormant" in result.notes[0]
    assert kupiec(y * active, var, 0.025).nobs == 250
    assert "exactly 0 on 500 rows" in backtest(y * active, VAR, 0.025, reps=9).notes[0]


def test_a_count_of_zero_at_a_quantile_of_zero_is_evidence():
    y = np.random.default_rng(13).poisson(0.04, 500)
    assert kupiec(y, 0, 0.05, tail="upper").nobs == 500


def test_a_dormant_desk_costs_only_itself(desks):
    y, var = (frame.assign(a=0.0) for frame in desks)
    with pytest.warns(DataWarning, match="Not tested: 'a'"):
        result = backtest(y, var, 0.025, reps=9)
    assert list(result) == ["b", "c", "d"] and "Not tested: 'a'" in str(result)


@pytest.mark.parametrize(("nobs", "alpha"), [(250, 0.01), (1000, 0.01), (4000, 0.1)])
def test_no_usual_pvalue_rejects_where_the_exact_one_does_not(nobs, alpha):
    for seed in range(8):
        y = normal(seed, nobs)
        table = backtest(y, stats.norm.ppf(alpha), alpha, pits=stats.norm.cdf(y), reps=39).table
        assert not ((table["pvalue"] <= 0.05) & (table["pvalue_exact"] > 0.05)).any()


def test_the_duration_test_of_a_long_series_is_simulated():
    result = christoffersen_pelletier(normal(0, 4000), stats.norm.ppf(0.1), 0.1, reps=99)
    assert stats.chi2.sf(result.statistic, 1) < 0.01 < 0.05 < result.pvalue
    assert result.distribution == "simulated"
    assert "misleads" in kupiec(np.linspace(-2, 2, 250), -2.33, 0.01).note


def test_the_method_of_diagnostics_has_its_signature_and_help():
    method = dfdiag.diagnostics.DiagnosticResults.backtest
    assert "confidence" in inspect.signature(method).parameters and "VaR" in method.__doc__


def test_a_panels_backtest_names_its_gaps_by_desk():
    outcomes = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["fx", "rates"])
    outcomes.iloc[50:57, 1] = np.nan
    forecasts = stats.norm(np.zeros((120, 2)))
    panel = dfdiag.evaluate(outcomes, forecasts, kind="marginal", reps=0)
    assert "forecast: rates (7 dates)." in panel.backtest(0.05, reps=19).notes[0]
