import numpy as np
import pytest
from scipy import special

from dfdiag.stats.legendre import legendre_scores, studentised


def test_the_scores_are_the_normalised_polynomials():
    u = np.linspace(0, 1, 9)
    expected = [np.sqrt(2 * k + 1) * special.eval_sh_legendre(k, u) for k in range(1, 5)]
    np.testing.assert_allclose(legendre_scores(u), expected, atol=1e-12)


@pytest.mark.parametrize("horizon", [1, 2, 5, 40])
def test_studentising_equals_its_literal_twin(horizon):
    scores = legendre_scores(np.random.default_rng(0).random((30, 3)))
    near = np.abs(np.subtract.outer(np.arange(30), np.arange(30))) < horizon
    expected = np.empty((4, 3))
    for order, unit in np.ndindex(4, 3):
        s = scores[order, :, unit]
        error = np.sqrt(max(s @ near @ s, s @ s) / 30**2 + 0.01)
        # The mean square of 2u - 1 is a third under the null; its log takes the delta method.
        square = 1 / 3 + s.mean() * 2 / (3 * np.sqrt(5))
        logged = np.log(3 * square) * square * 3 * np.sqrt(5) / 2
        expected[order, unit] = (logged if order == 1 else s.mean()) / error
    np.testing.assert_allclose(studentised(scores, 30, horizon, 0.01), expected)
