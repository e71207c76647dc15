"""The climber, on problems that have an independent answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls, rosen, rosen_der, rosen_hess

from dfdiag.models.estimation.newton import TIGHT, Region, Tracks, climb, highest
from dfdiag.models.estimation.quadratic import Quadratic

BOX = Region(np.full(2, -3.0), np.full(2, 3.0))


def objective(value, gradient, *curvatures):
    return lambda x: (value(x), lambda: (gradient(x), [each(x) for each in curvatures]))


def identity(x):
    return np.eye(len(x))


def test_the_step_meets_the_kuhn_tucker_conditions():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        root, gradient = rng.normal(size=(6, 9)), 5 * rng.normal(size=6)
        curvature, rows, free = root @ root.T, rng.normal(size=(6, 6)), np.arange(6) != 2
        rows[5] = rows[3] + rows[4]
        low, high = -rng.random(6) * [0, 1, 0, 1, 0, 1], rng.random(6) * [1, 0, 0, 1, 1, 1]
        room = np.append(rng.random(3), [0, 0, 0])
        model = Quadratic(
            Region(low, high, rows, room), np.zeros(6), (gradient, [curvature]), False
        )
        reach = (np.inf, 0.2)[seed % 2]
        slope, step = model.solve(reach), model.step
        low, high = np.maximum(low, -reach), np.minimum(high, reach)
        assert_allclose([*model.target, model.span], [*step, abs(step).max()], atol=1e-12)
        rows = np.vstack([rows, np.eye(6), -np.eye(6)])
        slack = np.concatenate([room, high, -low]) - rows @ step
        assert slack.min() > -1e-10 and step[2] == 0 and slope == pytest.approx(gradient @ step)
        assert nnls(rows[slack < 1e-9][:, free].T, (gradient - curvature @ step)[free])[1] < 1e-8


def test_secants_correct_a_poor_information_matrix():
    valley = objective(lambda x: -rosen(x), lambda x: -rosen_der(x), identity)
    found = climb(valley, np.zeros(2), BOX, tolerance=TIGHT, secants=True)
    assert found.converged
    assert_allclose(found.x, 1, atol=1e-3)


def test_a_stand_in_replaces_an_indefinite_hessian():
    start, slopes = np.array([0.0, 1.0]), (lambda x: -rosen(x), lambda x: -rosen_der(x))
    assert not climb(objective(*slopes, rosen_hess), start, BOX).converged
    assert_allclose(climb(objective(*slopes, rosen_hess, identity), start, BOX).x, 1, atol=1e-4)


def test_a_search_that_stalls_with_a_gradient_has_not_converged():
    wrong = objective(lambda x: -x @ x, np.ones_like, identity)
    assert not climb(wrong, np.ones(2), BOX, secants=True).converged


def test_bounds_are_met_exactly_and_curved_constraints_closely():
    bowl = objective(lambda x: -(x - 4) @ (x - 4) / 2, lambda x: 4 - x, identity)
    assert climb(bowl, np.array([0.1, 0.7]), BOX).x.tolist() == [3, 3]
    disc = BOX._replace(curved=lambda x: (np.array([x @ x - 1]), 2 * x[None]))
    found = climb(bowl, np.array([0.9, -0.2]), disc, secants=True)
    assert found.converged and found.x @ found.x < 1 + 1e-12
    assert_allclose(found.x, np.sqrt(0.5), atol=1e-2)


def test_the_highest_maximum_wins_and_a_start_outside_the_domain_is_passed_over():
    two_hills = objective(
        lambda x: -((x[0] ** 2 - 4) ** 2) + x[0] - x[1] ** 2 if x[1] < 2 else np.nan,
        lambda x: np.array([1 - 4 * x[0] * (x[0] ** 2 - 4), -2 * x[1]]),
        lambda x: np.diag([32.0, 2]),
    )
    found = []
    for start in np.array([[0, 2.5], [-2.5, 1], [2.5, 1], [-1.5, 0]]):
        found.append(climb(two_hills, start, BOX, secants=True, known=found))
    assert found[3] is found[1]
    assert highest(found).x[0] == pytest.approx(2.03, abs=0.01)


def test_a_climb_stops_on_the_track_of_an_earlier_one():
    seen = []
    valley = objective(lambda x: seen.append(x) or -rosen(x), lambda x: -rosen_der(x), identity)
    options = {"tolerance": TIGHT, "secants": True, "reach": 0.25, "tracks": Tracks()}
    first = options["tracks"].end(climb(valley, np.array([-1.0, 1]), BOX, **options))
    assert_allclose(first.x, 1, atol=1e-3)
    assert abs(seen[1] - seen[0]).max() <= 0.25
    count = len(seen)
    assert climb(valley, np.array([-0.5, 0.5]), BOX, **options) is first
    assert len(seen) - count < count / 3
