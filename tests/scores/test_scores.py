import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from dfdiag import Ensemble, Quantiles, scores
from dfdiag.exceptions import DataError, NotApplicable, OptionError

RNG = np.random.default_rng(0)
Y, MEMBERS = 2 * RNG.normal(size=(30, 3)), RNG.normal(size=(30, 12, 3))
WEIGHTS = RNG.dirichlet(np.ones(12), 30)
LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
QUANTILES = np.sort(MEMBERS[:, :7, 0], axis=1)
NUMPY = {"backend": "numpy"}


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("scoringrules", minversion="0.10")


@pytest.mark.parametrize(
    ("fair", "estimator", "weights"),
    [(True, "fair", None), (False, "nrg", None), (False, "nrg", WEIGHTS)],
)
def test_scores_of_members_equal_scoringrules(peer, fair, estimator, weights):
    ours, theirs = {"fair": fair, "weights": weights}, {"estimator": estimator, "ens_w": weights}
    one = Y[:, 0], MEMBERS[:, :, 0]
    assert_allclose(scores.crps_ensemble(*one, **ours), peer.crps_ensemble(*one, **theirs, **NUMPY))
    both = Y, MEMBERS
    assert_allclose(scores.energy_score(*both, **ours), peer.es_ensemble(*both, **theirs, **NUMPY))
    assert_allclose(
        scores.variogram_score(*both, **ours), peer.vs_ensemble(*both, **theirs, **NUMPY)
    )


def test_weighted_fair_scores_average_over_distinct_pairs():
    y, x, w = Y[0], MEMBERS[0], WEIGHTS[0]
    pairs = np.outer(w, w) * (1 - np.eye(12))
    spread = np.average(np.linalg.norm(x[:, None] - x, axis=2), weights=pairs)
    energy = w @ np.linalg.norm(x - y, axis=1) - spread / 2
    gaps = (np.abs(x[:, None] - x[:, :, None]) ** 0.5 - np.abs(y[:, None] - y) ** 0.5).reshape(
        12, 9
    )
    assert_allclose(scores.energy_score(Y, MEMBERS, weights=WEIGHTS)[0], energy)
    variogram = scores.variogram_score(Y, MEMBERS, weights=WEIGHTS)[0]
    assert_allclose(variogram, np.average(gaps @ gaps.T, weights=pairs))
    one = scores.energy_score(Y[:, :1], MEMBERS[:, :, :1], weights=WEIGHTS)
    assert_allclose(scores.crps_ensemble(Y[:, 0], MEMBERS[:, :, 0], weights=WEIGHTS), one)


def test_closed_forms_equal_scoringrules(peer):
    assert_allclose(scores.crps_normal(Y, 0.3, 2.0), peer.crps_normal(Y, 0.3, 2.0, **NUMPY))
    assert_allclose(scores.crps_t(Y, 4.0, 0.3, 2.0), peer.crps_t(Y, 4.0, 0.3, 2.0, **NUMPY))
    two_piece = peer.crps_2pnormal(Y, 0.7, 2.0, 0.3, **NUMPY)
    assert_allclose(scores.crps_two_piece(Y, 0.3, 0.7, 2.0), two_piece)
    assert_allclose(scores.pinball(Y, 0.3, 0.1), peer.quantile_score(Y, 0.3, 0.1, **NUMPY))
    ours = scores.log_score(Y[:, 0], stats.norm(0.3, 2))
    assert_allclose(ours, -peer.logs_normal(Y[:, 0], 0.3, 2.0, **NUMPY))


def test_weighted_interval_score_is_the_weighted_sum_of_scoringrules_intervals(peer):
    y, alphas = Y[:, 0], 2 * LEVELS[:3]
    lower, median, upper = QUANTILES[:, :3], QUANTILES[:, 3], QUANTILES[:, :3:-1]
    intervals = peer.interval_score(y, lower, upper, alphas, **NUMPY)
    score = scores.weighted_interval_score(y, QUANTILES[:, ::-1], LEVELS[::-1])
    assert_allclose(score.wis, (np.abs(y - median) / 2 + intervals @ alphas / 2) / 3.5)
    assert_allclose(score.dispersion, (upper - lower) @ alphas / 2 / 3.5)
    assert_allclose(sum(score[1:]), score.wis)
    assert (score.overprediction[y > median] == 0).all()
    assert (score.underprediction[y < median] == 0).all()


def test_absent_quantiles_and_members_are_left_out():
    holed, kept = QUANTILES.copy(), [0, 2, 3, 4, 5, 6]
    holed[:, 1] = np.nan
    score = scores.weighted_interval_score(Y[:, 0], holed, LEVELS)
    expected = scores.weighted_interval_score(Y[:, 0], QUANTILES[:, kept], LEVELS[kept])
    assert_allclose(score.wis, expected.wis)
    assert np.isnan(score.dispersion).all()
    masked = np.ma.masked_array(MEMBERS, np.zeros(MEMBERS.shape, bool))
    masked[:, 8:] = np.ma.masked
    for score in (scores.energy_score, scores.variogram_score):
        assert_allclose(score(Y, masked), score(Y, MEMBERS[:, :8]))
    for score in (scores.crps_ensemble, scores.ensemble_bias):
        assert_allclose(score(Y[:, 0], masked[:, :, 0]), score(Y[:, 0], MEMBERS[:, :8, 0]))


def test_a_missing_outcome_has_no_score():
    y, row = [np.nan], QUANTILES[:1]
    found = [
        *scores.weighted_interval_score(y, row, LEVELS),
        scores.quantile_bias(y, row, LEVELS),
        scores.crps_ensemble(y, row),
        scores.interval_coverage(y, 0, 1),
        scores.fissler_ziegel(y, -1, -2, 0.1),
    ]
    assert np.isnan(found).all()


def test_the_true_var_and_shortfall_minimise_fissler_ziegel():
    y = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    best = optimize.minimize(
        lambda x: scores.fissler_ziegel(y, *x, 0.025).mean(), [-1.5, -3], method="Nelder-Mead"
    )
    assert_allclose(best.x, [-1.960, -2.338], atol=3e-3)
    upper = scores.fissler_ziegel(-y, 2, 3, 0.025, "upper")
    assert_allclose(upper, scores.fissler_ziegel(y, -2, -3, 0.025))


def test_bias_of_quantiles_goes_out_from_the_median():
    y = [0, 1, 1.5, 2, 3, 4, 5]
    bias = scores.quantile_bias(y, [[1, 2, 4]] * 7, [0.25, 0.5, 0.75])
    assert bias.tolist() == [1, 0.5, 0.5, 0, -0.5, -0.5, -1]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: scores.pinball(Y[:, :1], Y[:, 0], 0.1), DataError, "shapes"),
        (lambda: scores.pinball(Y, Y, 95), OptionError, "between 0 and 1"),
        (lambda: scores.pinball(pd.Series([1]), pd.Series([1], [5]), 0.1), DataError, "index"),
        (lambda: scores.quantile_bias([0], [[2, 1]], [0.1, 0.9]), DataError, "fall"),
        (lambda: scores.energy_score(Y, MEMBERS[:, :, :2]), DataError, "shapes"),
        (lambda: scores.fissler_ziegel(Y, 2, 3, 0.01), DataError, "own sign"),
        (lambda: scores.log_score(Y, Ensemble(MEMBERS)), NotApplicable, "crps_ensemble"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_pinball_takes_a_row_of_quantiles_for_each_outcome_even_if_square():
    y, square = Y[:7, 0], QUANTILES[:7]
    expected = [scores.pinball(y, square[:, j], level) for j, level in enumerate(LEVELS)]
    assert_allclose(scores.pinball(y, square, LEVELS), np.transpose(expected))


def test_levels_in_single_precision_still_pair_into_intervals():
    found = scores.weighted_interval_score(Y[:, 0], QUANTILES, LEVELS.astype("float32"))
    assert_allclose(found, scores.weighted_interval_score(Y[:, 0], QUANTILES, LEVELS))


@pytest.mark.parametrize("levels", [[0.9, 0.95], [0.01], [0.05, 0.25]])
def test_bias_of_levels_on_one_side_has_the_sign_of_the_fault(levels):
    y = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    right = np.tile(stats.norm.ppf(levels), (1000, 1))
    low, none, high = (scores.quantile_bias(y, right + by, levels).mean() for by in (-5, 0, 5))
    assert low < -0.005 and high > 0.005 and none == pytest.approx(0, abs=1e-12)


def test_quantiles_cross_by_one_rule():
    for use in (
        lambda q: Quantiles([q], [0.1, 0.9]),
        lambda q: scores.weighted_interval_score([0], [q], [0.1, 0.9]),
        lambda q: scores.quantile_bias([0], [q], [0.1, 0.9]),
        lambda q: scores.interval_coverage(0, *q),
    ):
        use([1, 1 - 1e-14])
        with pytest.raises(DataError):
            use([1, 1 - 1e-9])


def test_reordered_weights_of_numbered_members_are_not_taken_by_position():
    draws, weights = pd.DataFrame([[0.0, 1.0, 5.0]] * 2), pd.Series([0.7, 0.1, 0.2])
    by_row = pd.DataFrame([weights] * 2)
    for members, given in [
        (draws, weights.sort_values()),
        (draws, by_row.iloc[:, ::-1]),
        (draws.iloc[:, ::-1], by_row),
    ]:
        with pytest.raises(DataError, match="weights has the columns"):
            scores.crps_ensemble([0.0, 0.0], members, weights=given)
    alike = scores.crps_ensemble([0.0, 0.0], draws.iloc[:, ::-1], weights=by_row.iloc[:, ::-1])
    assert_allclose(alike, scores.crps_ensemble([0.0, 0.0], draws, weights=weights))
