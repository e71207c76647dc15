import numpy as np
import pytest

from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, pvalues, tail_scores


def literal_scores(column):
    start = np.sort(column)[int(0.9 * (len(column) - 1))]
    excess = [s - start for s in column if s > start]
    return [
        -np.log(np.mean(column >= s))
        if s <= start
        else -np.log(len(excess) / len(column)) + (s - start) / np.mean(excess)
        for s in column
    ]


def pooled_table(rng, samples):
    """Correlated columns of several shapes, one of them full of ties."""
    z = rng.normal(size=(samples, 6)) + rng.normal(size=(samples, 1))
    return np.column_stack([z[:, :3], z[:, 3] ** 2, np.exp(2 * z[:, 4]), z[:, 5].round()])


def test_ties_count_against_rejection_up_to_rounding():
    draws = np.array([[0.3, -1.0, np.inf], [0.1, -2.0, 5.0], [0.5, -1.0, 6.0]])
    assert pvalues(np.array([0.1 + 0.2, -1.0, np.inf]), draws).tolist() == [0.75, 0.75, 0.5]


def test_scores_and_step_down_equal_their_literal_twins():
    pooled = pooled_table(np.random.default_rng(0), 200)
    pooled[0, :2] += 3
    scores = np.column_stack([literal_scores(column) for column in pooled.T])
    np.testing.assert_allclose(tail_scores(pooled), scores, atol=1e-12)
    left, floor, expected = list(np.argsort(-scores[0])), 0, np.empty(6)
    while left:
        floor = max(floor, np.mean(scores[:, left].max(axis=1) >= scores[0, left[0]] - 1e-12))
        expected[left.pop(0)] = floor
    np.testing.assert_allclose(adjusted_pvalues(pooled[0], pooled[1:]), expected)


@pytest.mark.parametrize("spoiled", [None, np.nan, np.inf])
def test_the_overall_pvalue_is_exact_when_any_sample_may_be_the_data(spoiled):
    pooled = pooled_table(np.random.default_rng(1), 100)
    if spoiled is not None:
        pooled[:3, 0] = spoiled
    overall = np.array(
        [np.nanmin(adjusted_pvalues(pooled[i], np.delete(pooled, i, 0))) for i in range(100)]
    )
    for level in (0.01, 0.05, 0.1, 0.5):
        assert np.mean(overall <= level) <= level
    assert np.mean(overall <= 0.1) >= 0.07


def test_one_far_row_among_forty_rejects():
    rng = np.random.default_rng(2)
    observed = rng.normal(size=40) + 7 * np.eye(40)[0]
    assert adjusted_pvalues(observed, rng.normal(size=(499, 40))).min() <= 0.01


def test_nan_draws_never_make_a_pvalue_small():
    draws = np.random.default_rng(3).normal(size=(199, 2))
    spoiled = np.where(draws > 0.5, np.nan, draws)
    observed = np.array([0.6, 0.6])
    assert (pvalues(observed, spoiled) >= pvalues(observed, draws)).all()
    assert adjusted_pvalues(observed, spoiled).min() > 0.2
    assert np.isnan(adjusted_pvalues(np.array([np.nan, 1.0]), draws)).tolist() == [True, False]


@pytest.mark.parametrize("reps", [59, 199])
def test_weights_keep_the_overall_pvalue_exact(reps):
    pooled, weights = np.random.default_rng(0).chisquare(2, (reps + 1, 4)), np.array([1, 1, 1, 9.0])
    overall = [
        adjusted_pvalues(pooled[k], np.delete(pooled, k, axis=0), weights).min()
        for k in range(reps + 1)
    ]
    assert np.mean(np.array(overall) <= 0.05) <= 0.05 <= np.mean(np.array(overall) <= 0.1)


def test_a_weight_buys_its_share_of_the_level():
    draws = np.random.default_rng(1).exponential(size=(19_999, 5))
    weights, chance = np.array([1, 1, 1, 1, 4.0]), 0.01
    for column, expected in ((0, 8 * chance), (4, 2 * chance)):
        observed = -np.log(chance) * (np.arange(5) == column)
        assert adjusted_pvalues(observed, draws, weights).min() == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("reps", [19, 39, 59, 99, 499])
def test_a_weight_does_not_hide_a_gross_fault_in_another_row(reps):
    draws = np.random.default_rng(2).exponential(size=(reps, 3))
    overall = adjusted_pvalues(np.array([1e4, 0, 0]), draws, np.array([1, 16.0, 16.0])).min()
    assert overall == 1 / (reps + 1)
