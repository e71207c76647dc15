import itertools

import numpy as np
import pytest
from scipy import special, stats

from dfdiag.distributions import (
    ClaytonCopula,
    CopulaJoint,
    CountMargins,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    MixtureCopula,
    Normal,
    SurvivalCopula,
)
from dfdiag.exceptions import DataError, NoClosedForm

CORR = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
COPULAS = [
    GaussianCopula(CORR),
    ClaytonCopula(2, 3),
    GumbelCopula(2, 3),
    FrankCopula(5, 3),
    MixtureCopula([SurvivalCopula(GumbelCopula(2, 3)), ClaytonCopula(0.5, 3)]),
]
MEANS = np.array([1.0, 2.0, 1.5])
GRID = np.array(list(itertools.product(range(17), repeat=3)), dtype=float)
ROWS = np.array([[0.0, 0, 0], [1, 3, 0], [4, 0, 2], [2, 2, 2], [5, 7, 6]])


def counts(copula, rows):
    return CopulaJoint(CountMargins(np.tile(MEANS, (rows, 1))), copula)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_randomised_pits_equal_sums_over_the_grid(copula):
    mass = np.exp(counts(copula, len(GRID)).logpdf(GRID))
    v, joint = np.random.default_rng(0).random(ROWS.shape), counts(copula, len(ROWS))
    conditional = special.ndtr(joint.rosenblatt(ROWS, v))
    for (t, y), j in itertools.product(enumerate(ROWS), range(3)):
        given = mass * (GRID[:, :j] == y[:j]).all(axis=1)
        expected = given[GRID[:, j] < y[j]].sum() + v[t, j] * given[GRID[:, j] == y[j]].sum()
        assert conditional[t, j] == pytest.approx(expected / given.sum(), abs=1e-5)
    marginal = stats.poisson.cdf(ROWS - 1, MEANS) + v * stats.poisson.pmf(ROWS, MEANS)
    np.testing.assert_allclose(special.ndtr(joint.marginal(ROWS, v)), marginal)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
@pytest.mark.parametrize(
    ("centre", "axes"),
    [(MEANS, MEANS**-0.5), (0, [1, 1, 1]), (0, [1, -1, 1]), (MEANS, [-1, -2, -1])],
    ids=["standardised", "raw, with ties", "one short", "all short"],
)
def test_q_scores_equal_sums_over_the_grid(copula, centre, axes):
    mass = np.exp(counts(copula, len(GRID)).logpdf(GRID))
    v = np.random.default_rng(1).random(len(ROWS))
    scores, observed = ((axes * (y - centre)).max(axis=1) for y in (GRID, ROWS))
    expected = mass @ (scores[:, None] < observed) + v * (mass @ (scores[:, None] == observed))
    frame = (np.broadcast_to(np.asarray(part, float), ROWS.shape) for part in (centre, axes))
    z = counts(copula, len(ROWS)).orthant_scan(ROWS, *frame, v)
    np.testing.assert_allclose(special.ndtr(z), expected, atol=1e-6)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_outbreaks_stay_finite_and_ordered(copula):
    sizes = np.array([0, 300, 1500, 2000, 2400, 4000, 9000, 25_000.0])
    joint = CopulaJoint(CountMargins(np.full((len(sizes), 3), 2000.0)), copula)
    v = np.full((len(sizes), 3), 0.5)
    for others in (0, 2000, 9000):
        y = np.column_stack([np.full((len(sizes), 2), others), sizes])
        z = joint.rosenblatt(y, v)
        assert np.isfinite(z).all() and np.isfinite(joint.logpdf(y)).all()
        assert (np.diff(z[:, 2]) > 0).all()
    y = np.tile(sizes[:, None], 3)
    q = joint.orthant_scan(y, joint.means(), np.ones(y.shape), v[:, 0])
    assert np.isfinite(q).all() and (np.diff(q) > 0).all() and q[-1] > 250


def test_normal_margins_and_a_gaussian_copula_are_a_normal():
    rng, sd = np.random.default_rng(2), np.array([1.0, 2.0, 0.5])
    mean, y = rng.normal(size=(2, 20, 3))
    margins = [stats.norm(mean[:, 0], 1), Normal(mean[:, 1], 4.0), stats.norm(mean[:, 2], 0.5)]
    joint, normal = (
        CopulaJoint(margins, GaussianCopula(CORR)),
        Normal(mean, CORR * np.outer(sd, sd)),
    )
    np.testing.assert_allclose(joint.logpdf(y), normal.logpdf(y))
    np.testing.assert_allclose(joint.leading_logpdf(y), normal.leading_logpdf(y))
    np.testing.assert_allclose(joint.variances(), normal.variances())
    order, axes = [2, 0, 1], np.tile([1, -1, 2.0], (20, 1))
    ours, theirs = (each.reorder(order).rosenblatt(y[:, order]) for each in (joint, normal))
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
    ours, theirs = (each.orthant_scan(y, mean, axes) for each in (joint, normal))
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("copula", COPULAS[:3], ids=repr)
def test_mixed_margins_give_uniform_pits(copula):
    rng, rows = np.random.default_rng(3), 3000
    margins = [stats.poisson(rng.uniform(0.5, 3, rows)), stats.gamma(2.0), stats.dlaplace(0.8)]
    joint = CopulaJoint(margins, copula)
    y, v = joint.sample(1, rng)[:, 0], rng.random((rows, 3))
    z = joint.rosenblatt(y, v)
    q = joint.orthant_scan(y, np.tile([2, 3, 1.0], (rows, 1)), np.ones(y.shape), v[:, 0])
    columns = [*z.T, z.sum(axis=1) / np.sqrt(3), q]
    assert min(stats.kstest(column, "norm").pvalue for column in columns) > 0.01 / 15


def test_scipy_count_margins_equal_the_fast_ones():
    slow = CopulaJoint([stats.poisson(np.full(len(ROWS), mean)) for mean in MEANS], COPULAS[2])
    fast, v = counts(COPULAS[2], len(ROWS)), np.full(ROWS.shape, 0.3)
    np.testing.assert_allclose(slow.logpdf(ROWS), fast.logpdf(ROWS))
    np.testing.assert_allclose(slow.rosenblatt(ROWS, v), fast.rosenblatt(ROWS, v))
    draws = [joint.sample(7, np.random.default_rng(4)) for joint in (slow, fast)]
    np.testing.assert_array_equal(*draws)


def test_only_one_series_has_a_closed_form_quantile():
    joint = counts(COPULAS[1], 1)
    assert joint.quantile(0.05, np.array([[0, -2.0, 0]])) == -2 * stats.poisson.ppf(0.95, 2)
    with pytest.raises(NoClosedForm):
        joint.quantile(0.05, np.ones((1, 3)))
    with pytest.raises(NoClosedForm):
        joint.orthant_scan(ROWS[:1], ROWS[:1], CORR[None], np.array([0.5]))


def test_margins_that_do_not_match_are_refused():
    with pytest.raises(DataError, match="2 margins for a copula of 3"):
        CopulaJoint([stats.norm(), stats.norm()], COPULAS[1])
    with pytest.raises(DataError, match="same number of rows"):
        CopulaJoint([stats.norm([0, 1]), stats.norm([0, 1, 2])], ClaytonCopula(1))


def test_randomising_again_reuses_the_cells_of_the_same_outcomes_only(monkeypatch):
    def make():
        return CopulaJoint(CountMargins(np.tile(MEANS, (20, 1))), ClaytonCopula(2, len(MEANS)))

    def pits(joint, y, v):
        axes = np.ones(y.shape)
        return (
            joint.rosenblatt(y, v),
            joint.marginal(y, v),
            joint.orthant_scan(y, 0 * y, axes, v[:, 0]),
        )

    rng, joint = np.random.default_rng(0), make()
    y = joint.sample(1, rng)[:, 0]
    pits(joint, y, rng.random(y.shape))
    y[3] += 1
    v, again = rng.random((2, *y.shape))
    np.testing.assert_equal(pits(joint, y, v), pits(make(), y, v))
    expected = pits(make(), y, again)
    monkeypatch.delattr(CountMargins, "_log_cells")
    np.testing.assert_equal(pits(joint, y, again), expected)


def test_margins_off_the_whole_numbers_have_no_exact_q_score():
    joint = CopulaJoint([stats.poisson([2.0], loc=0.5), stats.poisson([2.0])], ClaytonCopula(2))
    y = np.array([[1.5, 1.0]])
    np.testing.assert_array_equal(joint.impossible(y + np.array([0, 0.5])), [[False, True]])
    with pytest.raises(NoClosedForm):
        joint.orthant_scan(y, 0 * y, np.ones(y.shape), np.full(1, 0.5))
