import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import dfdiag
from dfdiag import Ensemble, Normal, compare, evaluate
from dfdiag.exceptions import OptionError
from dfdiag.models.core import ModelCore
from dfdiag.report.canvas import detached_figure
from dfdiag.stats.fluctuation import fluctuation


def given(y, **forecasts):
    return {name: evaluate(y, each, "moments", reps=0) for name, each in forecasts.items()}


@pytest.fixture(scope="module")
def fits(var_data):
    return {
        "AR": dfdiag.VARModel(var_data["b"]).fit(holdout=60),
        "VAR": dfdiag.VARModel(var_data).fit(holdout=60),
        "skewed": dfdiag.VARModel(var_data[["b", "a"]], dist="jsu").fit(holdout=60),
    }


def test_one_series_of_a_joint_model_meets_a_model_of_that_series(fits, var_data):
    result = compare(fits, series="b")
    joint, y = fits["VAR"].sample(0).predictive, var_data["b"].iloc[-60:]
    margin = stats.norm(joint.means()[:, 1], joint.variances()[:, 1] ** 0.5)
    assert result.log_scores["VAR"].to_numpy() == pytest.approx(margin.logpdf(y))
    assert result.table["log_score"].to_numpy() == pytest.approx(margin.logpdf(y).mean(), abs=0.1)
    with pytest.raises(dfdiag.exceptions.DataError, match="different outcomes"):
        compare(fits, series="a")
    with pytest.raises(OptionError, match="'VAR' has"):
        compare(fits, series="c")


def test_scores_by_horizon_and_series_are_relative_to_the_benchmark(fits):
    both = {name: fits[name] for name in ("VAR", "skewed")}
    result = compare(both, horizon=[1, 3], scores=["log_score", "crps"])
    alone = compare(both, horizon=[3], series="a", scores=["log_score", "crps"]).table
    ratios, gains = result.relative("VAR"), result.relative("VAR", "log_score")
    assert (ratios["VAR"] == 1).all() and result.by_horizon[3].overlap == 3
    expected = alone["crps"]["skewed"] / alone["crps"]["VAR"]
    assert ratios.loc[(3, "a"), "skewed"] == pytest.approx(expected)
    assert gains.loc[(3, "a"), "skewed"] == pytest.approx(alone["log_score"].diff()["skewed"])
    assert result.by_horizon[3].table["mcs_log_score"].notna().all()
    assert "Relative scores" in str(result) and r"\toprule" in result.to_latex()


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("options", [{}, {"series": "a", "threshold": 0.0}, {"weights": [1, 2]}])
def test_simulated_forecasts_get_the_log_score_that_a_formula_gives(var_data, cumulative, options):
    exact = dfdiag.VARModel(var_data).fit(holdout=30)
    nearly = dfdiag.VARModel(var_data, dist="t", df=1e6).fit(holdout=30)
    ahead = {"horizon": 3, "cumulative": cumulative, "reps": 0}
    models = {"exact": exact.diagnostics(**ahead), "paths": nearly.diagnostics(**ahead)}
    scores = compare(models, scores="log_score", **options).log_scores
    gaps = scores["paths"] - scores["exact"]
    assert 0 < gaps.std() < 0.3 and abs(gaps.mean()) < 4 * gaps.std() / len(gaps) ** 0.5


@pytest.mark.parametrize("kind", ["dcc", "copula", "counts"])
def test_the_last_step_is_what_filtering_each_path_gives(kind, monkeypatch):
    y = dfdiag.datasets.equity_returns().iloc[:300]
    model = {
        "dcc": lambda: dfdiag.DCCModel(y, lags=1, vol="gjr", dist="t"),
        "copula": lambda: dfdiag.DCCModel(y, dist="jsu"),
        "counts": lambda: dfdiag.CountCopulaModel((2 * y.abs()).round()),
    }[kind]()
    results = model.fit(holdout=20)
    model, params, origins = results.model, results.params.to_numpy(), np.array([285, 290])
    paths, fast = model.last_step(params, origins, 3, 2, np.random.default_rng(0))
    monkeypatch.setattr(type(model), "paths_from", lambda *_: paths)
    _, literal = ModelCore.last_step(model, params, origins, 3, 2, None)
    assert fast.logpdf(np.ones((4, 2))) == pytest.approx(literal.logpdf(np.ones((4, 2))))


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_weighted_scores_equal_their_definitions(tail):
    rng, c, sign = np.random.default_rng(0), 0.4, 1 if tail == "lower" else -1
    y, members = rng.standard_t(4, 20), rng.normal(size=(20, 30))
    models = given(y, t=stats.t(4, np.zeros(20)), draws=Ensemble(members))
    result = compare(models, threshold=c, tail=tail)
    inside, law = sign * y < sign * c, stats.t(4)
    censored = np.where(inside, law.logpdf(y), law.logsf(sign * c))
    assert result.log_scores["t"].to_numpy() == pytest.approx(censored)
    for outcome, found in zip(sign * y[:5], result.crps["t"], strict=False):
        cut = min(outcome, sign * c)
        expected = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, cut)[0]
        expected += integrate.quad(lambda x: law.sf(x) ** 2, cut, sign * c)[0]
        assert found == pytest.approx(expected, rel=1e-5)
    rules = pytest.importorskip("scoringrules")
    side = {"b" if tail == "lower" else "a": c}
    peer = rules.twcrps_ensemble(y, members, **side, estimator="fair", backend="numpy")
    assert result.crps["draws"].to_numpy() == pytest.approx(peer)


def test_weighted_scores_of_counts_are_exact_sums():
    y, k = np.random.default_rng(0).poisson(4, 30), np.arange(6, 80)[:, None]
    laws = {"four": stats.poisson(np.full(30, 4)), "six": stats.poisson(np.full(30, 6))}
    result = compare(given(y, **laws), threshold=6, tail="upper")
    expected = ((stats.poisson.cdf(k, 4) - (y <= k)) ** 2).sum(axis=0)
    assert result.crps["four"].to_numpy() == pytest.approx(expected)
    logs = np.where(y > 6, stats.poisson.logpmf(y, 4), stats.poisson.logcdf(6, 4))
    assert result.log_scores["four"].to_numpy() == pytest.approx(logs)


def test_several_series_get_a_score_that_sees_dependence():
    cov = np.array([[1, 0.9], [0.9, 1]])
    y, mean = np.random.default_rng(0).multivariate_normal([0, 0], cov, 200), np.zeros((200, 2))
    table = compare(given(y, right=Normal(mean, cov), apart=Normal(mean, np.eye(2)))).table
    assert table["crps"].nunique() == 1 and table["mcs_variogram"]["apart"] < 0.01


def test_a_ranking_that_two_dates_decide_says_so_and_can_do_without_them():
    dates = pd.period_range("2000Q1", periods=90, freq="Q")
    y = pd.Series(np.random.default_rng(0).normal(size=90), dates)
    y["2020Q2":"2020Q3"] = -15, 12
    models = given(y, narrow=Normal(0 * y, 1.0), wide=Normal(0 * y, 4.0))
    text = " ".join(str(compare(models)).split())
    assert "2 of the 90 dates (2020Q2, 2020Q3)" in text and "narrow would lead" in text
    for exclude in ("2020", ("2020-02-15", "2020Q4"), [f"2020Q{q}" for q in "1234"]):
        rest = compare(models, exclude=exclude)
        assert len(rest.crps) == 86 and rest.confidence_set == ["narrow"]
        assert "flatters" in str(rest) and "would lead" not in str(rest)
    with pytest.raises(OptionError, match="covers none"):
        compare(models, exclude="1990")


@pytest.mark.parametrize(("share", "published"), [(0.1, 3.393), (0.3, 3.012), (0.5, 2.779)])
def test_the_fluctuation_test_has_its_papers_critical_values(share, published):
    """Giacomini and Rossi (2010, Table I). The 5% point of 2000 draws errs by about 0.04."""
    d = np.random.default_rng(0).normal(size=1000)
    test = fluctuation(d, round(share * 1000), 0)
    assert test.critical == pytest.approx(published, abs=0.13)
    assert test.path[0] == pytest.approx(
        d[: round(share * 1000)].mean() / d.std() * (share * 1000) ** 0.5
    )


def test_the_fluctuation_test_holds_its_size_with_overlap_and_sees_a_reversal():
    rng = np.random.default_rng(1)
    sums = (np.convolve(rng.standard_t(6, 83), np.ones(4), "valid") for _ in range(1000))
    size = np.mean([fluctuation(d, 24, 9, 4).pvalue <= 0.05 for d in sums])
    assert abs(size - 0.05) < 3.5 * (2 * 0.05 * 0.95 / 1000) ** 0.5
    y, bias = rng.normal(size=400), np.repeat([1.0, 0.0], 200)
    result = compare(given(y, late=Normal(bias, 1.0), early=Normal(1 - bias, 1.0)))
    assert result.fluctuation()["pvalue"].item() < 0.01 and "for a while" in str(result)
    top, bottom = result.plot(fig=detached_figure()).axes
    gain = result.log_scores["early"] - result.log_scores["late"]
    assert top.lines[-1].get_ydata() == pytest.approx(gain.cumsum())
    assert np.nanmax(np.abs(bottom.lines[-1].get_ydata())) == abs(result.fluctuation().iloc[0, 0])


def test_the_decomposition_tells_bias_from_ignorance():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y = x + rng.normal(size=400)
    result = compare(given(y, biased=Normal(x + 1, 1.0), blind=Normal(0 * x, 2.0)), scores="wis")
    parts = result.decompose()
    assert parts["score"].to_numpy() == pytest.approx(result.table["wis"])
    assert parts["miscalibration"].idxmax() == "biased" and parts["discrimination"]["blind"] == 0
    biased, _ = result.plot_reliability(0.9, fig=detached_figure()).axes
    forecast, fitted = biased.lines[-1].get_data()
    assert np.median(forecast - fitted) == pytest.approx(1, abs=0.3)


def test_the_diagnostics_pvalues_stand_side_by_side(fits):
    runs = {name: fits[name].diagnostics("moments", reps=19, rng=0) for name in ("VAR", "skewed")}
    tests = pickle.loads(pickle.dumps(compare(runs, scores="log_score"))).tests
    assert tests.iloc[0].tolist() == [each.pvalue for each in runs.values()]
    grid = runs["skewed"]["moments"].set_index(["series", "test"])["pvalue"]
    assert tests.loc[("a", "moments", "scale"), "skewed"] == grid["a", "scale"]


@pytest.mark.parametrize("ordered", [True, False])
def test_the_order_of_the_categories_columns_changes_no_score(ordered):
    rng = np.random.default_rng(0)
    p = pd.DataFrame(rng.dirichlet([2, 2, 2], 60), columns=["win", "draw", "loss"])
    y = pd.Series([rng.choice(p.columns, p=row) for row in p.to_numpy()])
    moved = p[["loss", "win", "draw"]]
    a, b = (dfdiag.Categorical(each, ordered=ordered) for each in (p, moved))
    logs = np.log([p.loc[row, label] for row, label in y.items()])
    tested = {"a": evaluate(y, a, reps=0), "b": evaluate(y, b, reps=0)}
    found = compare(tested)
    for scores in found.scores.values():
        np.testing.assert_allclose(scores["b"], scores["a"])
    np.testing.assert_allclose(found.scores["log_score"]["b"], logs)
    assert ("first one's order" in " ".join(found.notes)) == ordered
    np.testing.assert_allclose(dfdiag.combine(tested).forecasts.probabilities, p)

    pool = dfdiag.combine({"a": a[:40], "b": b[:40]}, y[:40])
    later = {"b": b[40:], "a": a[40:]}
    np.testing.assert_allclose(pool.apply(later).probabilities, p[40:])
    scores = pool.update(y[40:], later).compare().scores["log_score"]
    np.testing.assert_allclose(scores["combined"], logs)


def test_panels_meet_whatever_the_order_of_their_series():
    dates, centres = pd.date_range("2020", periods=30), [0.0, 5.0, 10.0]
    y = pd.DataFrame(np.random.default_rng(0).normal(centres, size=(30, 3)), dates, list("abc"))
    y.iloc[3:6, 0] = np.nan
    means = pd.DataFrame([centres] * 30, dates, y.columns)
    tested = {
        order: evaluate(
            y[[*order]], Normal(means[[*order]], np.eye(3)), "moments", kind="marginal", reps=0
        )
        for order in ("abc", "cab")
    }
    np.testing.assert_allclose(compare(tested, threshold=5).relative(score="log_score"), 0)


@pytest.mark.parametrize(
    ("tail", "between", "whole"), [("lower", 4.5, 5), ("upper", 4.5, 4), ("upper", -0.5, -1)]
)
def test_a_threshold_may_lie_between_counts(tail, between, whole):
    y = np.random.default_rng(0).poisson(5, 80)
    fit = dfdiag.CountCopulaModel(y).fit(holdout=30)
    models = {"a": fit, "b": fit}
    found, expected = (
        compare(models, scores="log_score", threshold=x, tail=tail).scores["log_score"]
        for x in (between, whole)
    )
    np.testing.assert_allclose(found, expected)
