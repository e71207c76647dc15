"""The optimiser, on problems that have an independent answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls, rosen, rosen_der

from dfdiag.models.dcc.scoring import TIGHT, Region, climb, climb_from_each
from dfdiag.models.dcc.step_kernels import add_secant, constrained_step

BOX = Region(np.vstack([np.eye(2), -np.eye(2)]), np.full(4, 3.0), np.ones(2, bool))


@pytest.mark.parametrize("seed", range(20))
def test_the_step_meets_the_kuhn_tucker_conditions(seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(6, 9)), 5 * rng.normal(size=6)
    curvature, rows, free = root @ root.T, rng.normal(size=(8, 6)), np.arange(6) != 2
    rows[7] = rows[5] + rows[6]
    limits, step = np.append(rng.random(5), [0, 0, 0]), np.empty(6)
    slope = constrained_step(np.zeros(6), gradient, curvature, free, rows, limits, step)
    slack = limits - rows @ step
    assert slack.min() > -1e-10 and step[2] == 0 and slope == pytest.approx(gradient @ step)
    normals = np.vstack([rows[slack < 1e-9], np.zeros(6)])[:, free]
    assert nnls(normals.T, (gradient - curvature @ step)[free])[1] < 1e-8


@pytest.mark.parametrize("rescale", [False, True])
def test_the_secant_update_matches_the_step_and_stays_positive_definite(rescale):
    move, curvature = np.array([1.0, 2.0]), np.eye(2)
    add_secant(curvature, move, np.array([3.0, 1.0]), rescale)
    assert_allclose(curvature @ move, [3, 1])
    add_secant(curvature, move, -move, rescale)
    assert np.linalg.eigvalsh(curvature).min() > 0


def test_a_poor_information_matrix_is_mended():
    summit = climb(lambda x: (-rosen(x), -rosen_der(x), np.eye(2)), np.zeros(2), BOX, TIGHT)
    assert summit.converged
    assert_allclose(summit.x, 1, atol=1e-3)


def test_a_search_that_stalls_with_a_gradient_has_not_converged():
    summit = climb(lambda x: (-x @ x, np.ones(2), np.eye(2)), np.ones(2), BOX, TIGHT)
    assert not summit.converged


def test_the_highest_summit_wins_and_a_start_outside_the_domain_is_passed_over():
    def two_hills(x):
        value = -((x[0] ** 2 - 4) ** 2) + x[0] - x[1] ** 2 if x[1] < 2 else np.nan
        return value, np.array([1 - 4 * x[0] * (x[0] ** 2 - 4), -2 * x[1]]), np.diag([32.0, 2])

    starts = np.array([[0, 2.5], [-2.5, 1], [2.5, 1], [-1.5, 0]])
    assert climb_from_each(two_hills, starts, BOX, TIGHT).x[0] == pytest.approx(2.03, abs=0.01)
