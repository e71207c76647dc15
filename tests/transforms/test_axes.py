import numpy as np
import pytest

from dfdiag.transforms.axes import Geometry


def by_lapack(shape, y):
    values, vectors = shape.standardised_axes
    return np.einsum("tij,tj->ti", vectors, y - shape.mean) / np.sqrt(values)


def covariances(rng, rows, nseries):
    factors = rng.normal(size=(rows, nseries, nseries + 5)) + rng.normal(size=(rows, 1, 1))
    factors *= np.geomspace(1e-4, 1e4, nseries)[:, None]
    return factors @ factors.transpose(0, 2, 1)


@pytest.mark.parametrize("nseries", [1, 2, 3, 4, 9, 40])
@pytest.mark.parametrize("rows", [2, 8, 27])
def test_components_equal_lapacks(rows, nseries):
    rng = np.random.default_rng(rows)
    shape = Geometry(rng.normal(size=(rows, nseries)), covariances(rng, rows, nseries))
    y = shape.mean + shape.sd * rng.normal(size=(rows, nseries))
    np.testing.assert_allclose(shape.components(y), by_lapack(shape, y), atol=1e-8)


@pytest.mark.parametrize("nseries", [2, 3, 6])
def test_tied_and_decoupled_axes_follow_the_convention(nseries):
    rng = np.random.default_rng(0)
    cov = covariances(rng, 40, nseries)
    cov[0], cov[9], cov[18] = np.eye(nseries), np.eye(nseries) + 1, np.eye(nseries) - 0.1
    cov[27, 0, 1:] = cov[27, 1:, 0] = cov[36, -1, :-1] = cov[36, :-1, -1] = 0
    shape = Geometry(np.zeros((40, nseries)), cov)
    y = shape.sd * rng.normal(size=(40, nseries))
    np.testing.assert_allclose(shape.components(y), by_lapack(shape, y), atol=1e-8)
