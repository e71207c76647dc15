"""Events, categories, histograms and point masses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import ndtr

import dfdiag
from dfdiag import Categorical, Censored, Ensemble, Histogram, Mixture, Normal, scores
from dfdiag.exceptions import DataError, NotApplicable

ONE = np.ones((1, 1))
DATES = pd.date_range("2020", periods=3)
GAMES = pd.DataFrame([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7], [0, 0.4, 0.6]], DATES, ["w", "d", "l"])
RESULTS = pd.Series(["d", "l", "w"], DATES)


def test_outcomes_may_be_labels_or_indicators_in_any_order():
    one_hot = pd.get_dummies(RESULTS)
    for y in (RESULTS, RESULTS.astype("category"), [*RESULTS], one_hot, one_hot.reset_index()):
        for p in (GAMES, Categorical(GAMES[["l", "w", "d"]], ["w", "d", "l"])):
            assert_allclose(scores.brier(y, p), [0.78, 0.14, 1.52])
            assert_allclose(scores.rps(y, p), [0.29, 0.1, 1.36])
    assert_allclose(scores.rps(RESULTS, GAMES[::-1]), [0.29, 0.1, 1.36])
    assert_allclose(scores.log_score(RESULTS, Categorical(GAMES)), [*np.log([0.3, 0.7]), -np.inf])


def test_an_event_is_one_probability_or_two():
    p = np.array([0.9, 0.2, 0.5, np.nan])
    for y in ([1, 0, np.nan, 1], pd.Series([True, False, None, True], dtype="boolean")):
        for given in (p, np.column_stack([1 - p, p])):
            assert_allclose(scores.brier(y, given), [0.01, 0.04, np.nan, np.nan])
    assert_allclose(scores.brier(["yes", "no"], Categorical(0.9, ["no", "yes"])), [0.01, 0.81])


def test_the_ranked_probability_score_equals_scoringrules_and_the_crps():
    peer, rng = pytest.importorskip("scoringrules"), np.random.default_rng(0)
    p, y = rng.dirichlet(np.ones(5), 20), rng.integers(5, size=20)
    expected = peer.rps_score(y + 1, p, backend="numpy")
    assert_allclose(scores.rps(y, p), expected)
    assert_allclose(Categorical(p).marginal_crps(y[:, None])[:, 0], expected)
    with pytest.raises(NotApplicable, match="no order"):
        scores.rps(y, Categorical(p, ordered=False))


def test_sums_that_miss_by_rounding_are_rescaled_and_counted():
    forecasts = Categorical([[0.33, 0.33, 0.33], [0.5, 0.25, 0.25]])
    assert_allclose(forecasts.probabilities[0], 1 / 3)
    assert forecasts.notes == ("Rescaled 1 row of probabilities that missed 1 by rounding.",)


def test_a_histogram_has_open_ends_changing_bins_and_exact_pits(assert_uniform):
    forecasts = Histogram([[0.2, 0.5, 0.3], [0.4, 0.6]], [[-np.inf, 1, 2, np.inf], [0, 1, 3]])
    for y, masses in [((1, 3), (0.5, 0.6)), ((-9, 0), (0.2, 0.4)), ((9, 3.5), (0.3, 0))]:
        assert_allclose(np.exp(scores.log_score(y, forecasts)), masses)
    assert_allclose(scores.rps([1.7, 4], forecasts), [0.13, 1.16])
    rng = np.random.default_rng(0)
    shapes, edges = rng.uniform(0.5, 3, (3000, 1)), np.array([-np.inf, 0.5, 1, 3, np.inf])
    forecasts = Histogram(np.diff(stats.gamma.cdf(edges, shapes)), edges)
    for y in (rng.gamma(shapes), forecasts.null_draw(shapes, rng)[0]):
        assert_uniform(ndtr(forecasts.marginal(y, rng.random(y.shape))))


@pytest.mark.parametrize(
    ("law", "points"),
    [
        (Censored(Normal(1.0, 4.0), 0, 3), [0, 3]),
        (Mixture([0, stats.uniform(0, 3)], [0.6, 0.4]), [0]),
        (
            Mixture([Censored(Normal(1.0, 4.0), 0, 3), 1.5, stats.uniform(0, 3)], [0.5, 0.2, 0.3]),
            [0, 1.5, 3],
        ),
    ],
)
def test_masses_and_density_add_up_to_the_distribution_function(law, points):
    def mass(x):
        return np.exp(law.logpdf(x * ONE))[0]

    for end in (0, 1, 2, 3):
        total = integrate.quad(mass, 0, end, points=[1.5] if end > 1.5 else None)[0]
        total += sum(mass(x) for x in points if x <= end)
        assert law.marginal_cdf(np.array([float(end)]), 0)[0] == pytest.approx(total)
    assert law.quantile(0.1, ONE) == 0
    assert law.marginal_cdf(law.quantile(0.78, ONE), 0) == pytest.approx(0.78)


def test_limits_go_by_their_labels():
    mean, stock = pd.Series([1.0, 2, 3], DATES), pd.Series([4.0, 5, 6], DATES)
    assert Censored(stats.poisson(mean), upper=stock[::-1]).upper.ravel().tolist() == [4, 5, 6]
    assert Censored(stats.poisson(2), upper=stock).index.equals(DATES)


def _rain(rng, p):
    return rng.gamma(2, size=len(p)) * (rng.random(len(p)) < p)


def _bins(p):
    return Histogram(np.column_stack([1 - p, p / 2, p / 2]), [-np.inf, 0.001, 1.68, np.inf])


@pytest.mark.parametrize(
    ("outcomes", "forecast", "score"),
    [
        (lambda rng, p: rng.random(len(p)) < p, Categorical, "brier"),
        (
            lambda rng, p: np.where(rng.random(len(p)) < p, rng.choice(["b", "c"], len(p)), "a"),
            lambda p: Categorical(np.column_stack([1 - p, p / 2, p / 2]), list("abc"), False),
            "brier",
        ),
        (_rain, _bins, "rps"),
        (_rain, lambda p: Mixture([0, stats.gamma(2)], np.column_stack([1 - p, p])), "crps"),
        (
            lambda rng, p: rng.normal(stats.norm.ppf(p)).clip(0),
            lambda p: Censored(stats.norm(stats.norm.ppf(p)), 0),
            "crps",
        ),
    ],
)
def test_wrong_forecasts_are_rejected_and_ranked_last(outcomes, forecast, score):
    rng = np.random.default_rng(0)
    p = rng.uniform(0.3, 0.9, 200)
    y = outcomes(rng, p)
    right = dfdiag.evaluate(y, forecast(p), reps=0, rng=0)
    wrong = dfdiag.evaluate(y, forecast(p / 4), reps=19, rng=0)
    assert wrong.pvalue == 0.05 and "forecasts" in str(wrong.summary())
    table = dfdiag.compare({"wrong": wrong, "right": right}).table
    assert table[score].idxmin() == table["log_score"].idxmax() == "right"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Categorical(100 * GAMES), "2020-01-01.*percentages"),
        (lambda: Categorical([0.2, 55]), "row 1.*percentages"),
        (lambda: Categorical([[0.5, np.nan, 0.5]]), "left blank"),
        (lambda: Categorical([[0.5, 0.4]]), "sum of 1"),
        (lambda: Categorical(GAMES, ["w", "d"]), "distinct names"),
        (lambda: Categorical(GAMES, ["w", "l", "x"]), "columns"),
        (lambda: scores.brier([0, 1, 2], GAMES), "none of the categories"),
        (lambda: scores.brier([0.5], [0.5]), "none of the categories"),
        (lambda: scores.brier(np.ones((3, 3)), GAMES), "one 1 among 0s"),
        (lambda: Histogram([[0.5, 0.5]], [0, 1]), "one edge more"),
        (lambda: Histogram([[0.5, 0.5]], [0, 2, 1]), "do not rise"),
        (lambda: Histogram([[0.5, 0.5]], [0, 2, np.nan]), "without a bin"),
        (lambda: Censored(Normal(0, 1), 1, 1), "not below"),
        (lambda: Censored(Normal(np.zeros(3), 1), [0, 0]), "each limit"),
        (lambda: Censored(Ensemble(np.eye(3)), 0), "np.clip"),
        (lambda: dfdiag.evaluate([1, -1, 0], Censored(Normal(0, 1), 0)), "support at row 1"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()
