import numpy as np
import pytest
from scipy import integrate, stats

from dfdiag import compare, evaluate, scores
from dfdiag.distributions import (
    CopulaJoint,
    CountMargins,
    Ensemble,
    IndependentCopula,
    Mixture,
    Normal,
    StudentT,
    as_distribution,
)
from dfdiag.scores.predictive import crps, log_scores

Y = np.array([[0.3, -4.0]])
MEAN, COV = np.array([[0.0, 1.0]]), np.array([[1.0, 0.6], [0.6, 4.0]])


def integral(margin, y):
    below = integrate.quad(lambda x: margin.cdf(x) ** 2, -np.inf, y)[0]
    return below + integrate.quad(lambda x: margin.sf(x) ** 2, y, np.inf)[0]


@pytest.mark.parametrize(
    ("predictive", "margin"),
    [
        (Normal(MEAN, COV), stats.norm(1, 2)),
        (StudentT(MEAN, COV, 4), stats.t(4, 1, np.sqrt(2))),
        (StudentT(MEAN, COV, 1e6), stats.t(1e6, 1, 2 * np.sqrt(1 - 2e-6))),
    ],
)
def test_closed_forms_equal_the_integral(predictive, margin):
    found = crps(predictive, Y, np.random.default_rng(0))
    assert found[0, 1] == pytest.approx(integral(margin, Y[0, 1]))


def test_simulated_scores_are_unbiased():
    predictive = as_distribution(stats.gamma(np.full(1200, 2.0)))
    found = crps(predictive, np.full((1200, 1), 3.0), np.random.default_rng(1))
    error = found.std() / np.sqrt(1200)
    assert found.mean() == pytest.approx(integral(stats.gamma(2), 3.0), abs=4 * error)


def test_an_ensemble_gets_the_fair_score_of_its_members_and_no_log_score():
    members = np.random.default_rng(2).normal(size=7)
    spread = np.abs(members[:, None] - members).sum() / (7 * 6)
    ensemble, y = Ensemble(members[None]), np.array([[0.4]])
    score = crps(ensemble, y, np.random.default_rng(3))
    assert score.item() == pytest.approx(np.abs(members - 0.4).mean() - spread / 2)
    assert np.isnan(log_scores(ensemble, y)).all()


RATES = np.array([0.02, 3.0, 50.0, 400.0])
SIZES = 1 / (1 + 0.5 * RATES)


@pytest.mark.parametrize(
    ("predictive", "cdf"),
    [
        (stats.poisson(RATES), stats.poisson(RATES).cdf),
        (stats.nbinom(0.3, 0.3 / (0.3 + RATES)), stats.nbinom(0.3, 0.3 / (0.3 + RATES)).cdf),
        (stats.skellam(RATES, 4), stats.skellam(RATES, 4).cdf),
        (stats.binom(9, RATES / 400, loc=-2), stats.binom(9, RATES / 400, loc=-2).cdf),
        (CopulaJoint(CountMargins(RATES, 0.5), IndependentCopula(1)), stats.nbinom(2, SIZES).cdf),
        (CopulaJoint([stats.poisson(RATES)], IndependentCopula(1)), stats.poisson(RATES).cdf),
        (
            Mixture([stats.poisson(0 * RATES), stats.poisson(RATES)], [0.3, 0.7]),
            lambda k: 0.3 * (k >= 0) + 0.7 * stats.poisson(RATES).cdf(k),
        ),
    ],
)
def test_the_crps_of_counts_is_the_sum_over_all_counts(predictive, cdf):
    points = np.arange(-60.0, 20_000)[:, None]
    below = cdf(points)
    for y in ([0, 2, 45, 390], [7, 0, 900, -3]):
        found = crps(as_distribution(predictive), np.array(y, float)[:, None], None)[:, 0]
        np.testing.assert_allclose(found, ((below - (points >= y)) ** 2).sum(axis=0), rtol=1e-6)


def test_the_crps_of_huge_counts_of_listed_values_and_of_the_t_is_exact():
    huge = crps(as_distribution(stats.poisson(1e10)), np.array([[1e10]]), None)
    assert huge.item() == pytest.approx(scores.crps_normal(0, 0, 1e5), rel=1e-4)
    listed = as_distribution(stats.rv_discrete(values=([0.5, 2], [0.25, 0.75])))
    assert crps(listed, np.ones((1, 1)), None).item() == pytest.approx(0.5 / 16 + 9 / 16)
    shifted = as_distribution(stats.bernoulli(0.75, loc=0.5))
    assert crps(shifted, np.ones((1, 1)), None).item() == pytest.approx(0.5 / 16 + 4.5 / 16)
    student = as_distribution(stats.t([3, 1e15, np.inf], 1, scale=2))
    expected = [integral(stats.t(3, 1, 2), 0), *[integral(stats.norm(1, 2), 0)] * 2]
    np.testing.assert_allclose(crps(student, np.zeros((3, 1)), None)[:, 0], expected)
    assert np.isfinite(student.sample(5, np.random.default_rng(0))).all()


def test_compare_gives_counts_their_exact_crps_in_a_panel_too():
    rng = np.random.default_rng(0)
    rates, points = rng.uniform(2, 9, (30, 2)), np.arange(80)[:, None, None]
    y, laws = rng.poisson(rates), {"a": stats.poisson(rates), "b": stats.poisson(1.01 * rates)}
    exact = [((law.cdf(points) - (points >= y)) ** 2).sum(axis=0).mean() for law in laws.values()]
    for kind in ("rosenblatt", "marginal"):
        runs = {n: evaluate(y, law, "calibration", kind=kind, reps=0) for n, law in laws.items()}
        np.testing.assert_allclose(compare(runs).table["crps"][list(laws)], exact)
