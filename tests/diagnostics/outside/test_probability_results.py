"""Events, categories, histograms and point masses, from the verdict to the repair."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, ndtr, softmax

import dfdiag
from dfdiag import Categorical, Censored, Histogram, Mixture, scores
from dfdiag.exceptions import DataError
from dfdiag.stats.reliability import latent_correlation, smooth_scores

EDGES = np.array([-np.inf, -1.5, -0.5, 0.0, 0.7, 1.5, np.inf])


def run(y, forecasts, **options):
    return dfdiag.evaluate(y, forecasts, **{"reps": 99, "rng": 0, "n_jobs": 1, **options})


def events(nobs=2000, centre=0.0):
    rng = np.random.default_rng(0)
    odds = rng.normal(centre, 1.5, nobs)
    return rng.random(nobs) < expit(odds), odds


def classes(nobs=1500):
    rng = np.random.default_rng(0)
    odds = rng.normal(size=(nobs, 3))
    return np.array(["a", "b", "c"])[(odds + rng.gumbel(size=odds.shape)).argmax(axis=1)], odds


def bins(mean, sd=1.0, edges=EDGES):
    return Histogram(np.diff(ndtr((edges - mean[:, None]) / sd)), edges)


def statistic(diag, test):
    return diag.table.set_index("test")["statistic"][test]


def test_confidence_is_the_score_test_of_the_logistic_slope():
    y, odds = events(centre=-1)
    # With the intercept's estimate in the offset, both tests are taken at the same point.
    odds = 1.1 * odds + sm.GLM(y, y * 0 + 1.0, sm.families.Binomial(), 1.1 * odds).fit().params[0]
    fit = sm.GLM(y, np.ones(len(y)), sm.families.Binomial(), odds).fit()
    expected = fit.score_test(exog_extra=odds[:, None], observed=False)[0][0]
    diag = run(y, Categorical(expit(odds)), reps=0)
    assert statistic(diag, "confidence") ** 2 == pytest.approx(expected, rel=1e-4)
    parts = scores.decompose(y, expit(odds))
    assert statistic(diag, "reliability curve") == pytest.approx(parts.miscalibration)


def test_smooth_scores_are_the_means_of_randomised_ones():
    masses, u = np.array([[0.2, 0.5, 0.3]]), (np.arange(10**5) + 0.5) / 10**5
    cells = masses.cumsum().searchsorted(u)
    for found, x in zip(
        smooth_scores(masses), dfdiag.stats.legendre.legendre_scores(u), strict=True
    ):
        assert found[0] == pytest.approx(np.bincount(cells, x) / np.bincount(cells), abs=1e-6)


@pytest.mark.parametrize("rho", [0.2, 0.7])
def test_the_latent_correlation_is_that_of_a_bivariate_normal(rho):
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf([0.1, 0.6]))
    masses, rows = np.array([[0.1, 0.9], [0.6, 0.4]]), np.arange(2)
    found = latent_correlation(masses, (both - 0.06) / 4, rows[:1], rows[1:])
    assert found == pytest.approx(rho, abs=0.01)


@pytest.mark.parametrize("centre", [0, -1.5])
@pytest.mark.parametrize(("slope", "phrase"), [(1.4, "overconfident"), (0.7, "underconfident")])
def test_a_wrong_slope_is_named(centre, slope, phrase):
    y, odds = events(centre=centre)
    found = run(y, Categorical(expit(slope * odds))).findings[0]
    assert (found.cause, found.phrase) == ("reliability", phrase)
    assert "events given" in found.sentence
    assert "recalibrate(" in found.remedy.text


def test_bernoulli_and_bare_probabilities_are_events():
    y, odds = events(300)
    p = expit(odds)
    expected = run(y, Categorical(p), reps=19).table
    assert not {"zeros", "tails", "shape"} & set(expected["test"])
    both = np.column_stack([1 - p, p])
    for outcomes, forecasts in ((y, stats.bernoulli(p)), (y, p), (np.where(y, "yes", "no"), both)):
        pd.testing.assert_frame_equal(run(outcomes, forecasts, reps=19).table, expected)
    with pytest.raises(TypeError, match="not a predictive distribution"):
        run(odds, p)


def test_one_wrong_class_of_a_classifier_is_named():
    y, odds = classes()
    diag = run(y, softmax(odds + np.array([0, 0.6, 0]), axis=1))
    assert diag.findings[0].phrase == "too high for 'b'"
    assert len(diag.plot_reliability(fig=Figure()).axes) == 3


@pytest.mark.parametrize(
    ("shift", "sd", "words"), [(0, 0.7, "too narrow"), (0, 1.4, "too wide"), (0.4, 1, "too high")]
)
def test_histograms_are_judged_by_their_bins(shift, sd, words):
    mean, noise = np.random.default_rng(0).normal(size=(2, 500))
    sentence = run(mean + noise, bins(mean + shift, sd)).findings[0].sentence
    assert words in sentence
    assert "bins were given" in sentence


def test_an_outcome_that_was_ruled_out_is_evidence():
    y, odds = events(300)
    p = np.where(np.arange(300) == 7, ~y, expit(odds))
    diag = run(y, p)
    assert diag.pvalue == 0.01
    assert (diag.findings[0].date, np.isfinite(diag.misfit)) == (7, True)
    assert np.isfinite(dfdiag.recalibrate(y, p).gain)


def test_a_break_is_dated():
    y, odds = events()
    late = np.arange(2000) >= 1200
    found = run(y, expit(odds + np.where(late, 0.6, -0.4))).findings[0]
    assert found.cause == "break"
    assert abs(found.date - 1200) < 150


def test_events_of_one_date_may_share_a_shock():
    rng = np.random.default_rng(0)
    p, dates = rng.uniform(0.1, 0.9, 2000), pd.date_range("2020", periods=200).repeat(10)
    u = ndtr((rng.normal(size=200).repeat(10) + rng.normal(size=2000)) / 2**0.5)
    y = pd.Series(u < p, dates.astype(str))
    diag = run(y, Categorical(p), reps=19)
    assert diag.pits.index.equals(dates)
    assert diag._run.experiment.null.latent.correlation == pytest.approx(0.5, abs=0.12)
    backwards = run(y[::-1], Categorical(p[::-1]), reps=0)
    assert statistic(backwards, "bias") == pytest.approx(statistic(diag, "bias"))
    assert "No verdict" in run(y[:50], p[:50], reps=19).verdict
    assert run(y[:50], p[:50], reps=19, independent_units=True).pvalue > 0
    with pytest.raises(DataError, match="same order"):
        run(y, Categorical(pd.Series(p, dates)[::-1]))


def test_a_panel_names_its_wrong_unit():
    y, odds = (x.reshape(200, 10) for x in events())
    odds[:, 3] += 1.2
    diag = run(y, stats.bernoulli(expit(odds)), kind="marginal", reps=199)
    assert diag.units["series"][0] == "y4"
    assert "y4" in [finding.series for finding in diag.findings]
    assert diag.by_series["y4"].findings[0].phrase == "too high"
    assert "y4" in diag.to_html()


def test_a_point_mass_has_its_zeros_counted_and_their_reliability_tested():
    dry, odds = events(1000)
    y = np.where(dry, 0, np.random.default_rng(1).normal(size=1000))

    def tested(p, reps):
        return run(y, Mixture([0, stats.norm()], np.column_stack([p, 1 - p])), reps=reps)

    assert abs(statistic(tested(expit(odds), 0), "zeros")) < 3
    assert statistic(tested(expit(odds - 1), 0), "zeros") > 5
    diag = tested(expit(2 * odds), 39)
    assert "overconfident" in [finding.phrase for finding in diag.findings]
    assert len(diag.plot_reliability(fig=Figure()).axes) == 1


def test_recalibration_keeps_the_kind_and_learns_the_slope(tmp_path):
    labels, odds = classes()
    y, p = pd.Series(labels, pd.date_range("2020", periods=300).repeat(5)), softmax(2 * odds, 1)
    whole = dfdiag.recalibrate(y, p)
    assert list(whole.forecasts.categories) == ["a", "b", "c"]
    old, new, right = (
        scores.log_score(labels, x).sum()
        for x in (p, whole.forecasts.probabilities, softmax(odds, 1))
    )
    assert whole.gain == pytest.approx(new - old)
    assert new - old > 0.9 * (right - old)
    assert "less confident" in str(whole.summary()).lower()
    assert whole.compare().table["brier"].idxmin() == "recalibrated"
    assert len(whole.plot(fig=Figure()).axes) == 3
    part = dfdiag.recalibrate(y[:1000], p[:1000])
    part.save(tmp_path / "state.npz")
    loaded = dfdiag.load(tmp_path / "state.npz")
    # The events of one date learn nothing from one another.
    ahead = loaded.apply(pd.DataFrame(p[1000:1005], y.index[1000:1005])).probabilities
    assert ahead == pytest.approx(whole.forecasts.probabilities[1000:1005])
    joined = part.update(y[1000:], p[1000:]).forecasts
    assert joined.probabilities == pytest.approx(whole.forecasts.probabilities)
    with pytest.raises(DataError, match="learnt from probabilities"):
        loaded.apply(dfdiag.Normal(0.0, 1.0))


def test_histograms_and_point_masses_are_recalibrated_and_monitored():
    mean, noise = np.random.default_rng(0).normal(size=(2, 600))
    y = np.maximum(mean + noise, 0)
    for outcomes, forecasts in (
        (mean + noise, bins(mean, 0.6)),
        (y, Censored(stats.norm(mean, 0.6), 0)),
    ):
        fixed = dfdiag.recalibrate(outcomes[:400], forecasts[:400])
        fixed.update(outcomes[400:], forecasts[400:])
        gained = scores.log_score(outcomes, fixed.forecasts) - scores.log_score(outcomes, forecasts)
        assert gained.sum() == pytest.approx(fixed.gain)
        assert fixed.gain > 50
        assert dfdiag.monitor(run(outcomes, forecasts, reps=0).pits).cause == "scale"


def test_overconfident_events_raise_the_alarm():
    y, odds = events()
    pits = run(y, Categorical(expit(2 * odds), ordered=False), reps=0).pits
    assert dfdiag.monitor(pits).alarm is not None


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 99), st.integers(2, 5), st.booleans())
def test_the_parts_add_up_to_each_score(seed, count, binned):
    rng = np.random.default_rng(seed)
    p, y = rng.dirichlet(np.ones(count), 60), rng.integers(count, size=60)
    edges = np.arange(count + 1) - rng.choice([0.25, 0.5], (60, 1))
    forecasts = Histogram(p, edges) if binned else Categorical(p)
    for name, sign in (("brier", 1), ("rps", 1), ("log_score", -1)):
        parts = scores.decompose(y, forecasts, score=name)
        assert parts.score == pytest.approx(sign * getattr(scores, name)(y, forecasts).mean())
        assert parts.score == pytest.approx(parts[0] - parts[1] + parts[2])


def test_the_log_score_splits_as_in_model_diagnostics():
    peer = pytest.importorskip("model_diagnostics.scoring")
    y, odds = events(300)
    expected = peer.decompose(y * 1.0, expit(odds), scoring_function=peer.LogLoss()).row(0)
    assert scores.decompose(y, expit(odds), score="log_score") == pytest.approx(expected)


def test_a_comparison_splits_the_brier_score_and_refuses_other_bins():
    y, odds = events(500)
    field = {slope: run(y, expit(slope * odds), reps=0) for slope in (1, 3)}
    comparison = dfdiag.compare(field)
    parts = comparison.decompose()
    assert parts["score"].tolist() == pytest.approx(comparison.table["brier"].tolist())
    assert parts["discrimination"][1] == pytest.approx(parts["discrimination"][3])
    assert len(comparison.plot_reliability(fig=Figure()).axes) == 2
    field = {step: run(odds, bins(0 * odds, edges=EDGES[::step]), reps=0) for step in (1, 2)}
    with pytest.raises(DataError, match="other bins"):
        dfdiag.compare(field)


def test_the_nba_forecasts_favoured_the_home_team_too_much(read_csv):
    games = read_csv("538_nba_games.csv.gz", index_col="date")
    diag = run(games["prob1_outcome"], games["prob1"], reps=39)
    assert diag.findings[0].phrase == "too high"


def test_labelled_events_that_share_dates_are_pooled_and_then_recalibrated():
    won, odds = events(400)
    y = pd.Series(np.where(won, "yes", "no"), pd.date_range("2020", periods=100).repeat(4))
    members = {k: Categorical(expit(k * odds), ["no", "yes"]) for k in (-1, 1)}
    pool = dfdiag.combine(members, outcomes=y)
    assert pool.weights[1].iloc[-1] > 0.8
    assert list(pool.recalibrate().forecasts.categories) == ["no", "yes"]


def test_the_overview_is_laid_out_when_every_row_rejects():
    y, odds = events(300)
    diag = run(y, (odds < 2) * 0.3 * expit(-2 * odds), horizon=2, reps=19)
    assert (diag.table["pvalue_adjusted"] <= 0.05).all()
    figure = diag.plot(fig=Figure(figsize=(13.5, 6.4)))
    figure.draw_without_rendering()
    assert min(ax.get_position().width for ax in figure.axes) > 0.15
