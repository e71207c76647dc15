import numpy as np
import pytest
from scipy import integrate, stats

from dfdiag.distributions import Ensemble, Normal, StudentT, as_distribution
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
    scores = crps(predictive, Y, np.random.default_rng(0))
    assert scores[0, 1] == pytest.approx(integral(margin, Y[0, 1]))


def test_simulated_scores_are_unbiased():
    predictive = as_distribution(stats.gamma(np.full(1200, 2.0)))
    scores = crps(predictive, np.full((1200, 1), 3.0), np.random.default_rng(1))
    error = scores.std() / np.sqrt(1200)
    assert scores.mean() == pytest.approx(integral(stats.gamma(2), 3.0), abs=4 * error)


def test_an_ensemble_gets_the_fair_score_of_its_members_and_no_log_score():
    members = np.random.default_rng(2).normal(size=7)
    spread = np.abs(members[:, None] - members).sum() / (7 * 6)
    ensemble, y = Ensemble(members[None]), np.array([[0.4]])
    score = crps(ensemble, y, np.random.default_rng(3))
    assert score.item() == pytest.approx(np.abs(members - 0.4).mean() - spread / 2)
    assert np.isnan(log_scores(ensemble, y)).all()
