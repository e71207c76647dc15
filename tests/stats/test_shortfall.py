import numpy as np
import pytest

from dfdiag.stats.shortfall import du_escanciano, shortfall_tests


def test_tstests_values(read_csv, reference):
    pits, expected = read_csv("spy_garch_forecast.csv")["pit"], reference["tstests_spy"]
    level = du_escanciano(pits, 0.05, reps=9)
    mean = 0.025 + level.statistic * np.sqrt(0.05 * (1 / 3 - 0.05 / 4) / len(pits))
    assert [mean, level.pvalue] == pytest.approx(expected["de_unconditional"], abs=1e-4)
    dependence = du_escanciano(pits, 0.05, conditional=True, reps=9)
    published = expected["de_conditional"]
    assert [dependence.statistic, dependence.pvalue] == pytest.approx(published, abs=1e-3)


def test_upper_tail_mirrors_the_lower():
    z = np.random.default_rng(0).gumbel(size=300)
    upper, lower = du_escanciano(z=z, tail="upper", reps=99), du_escanciano(z=-z, reps=99)
    assert upper.table.equals(lower.table)
    assert upper.statistic > 3


def test_simulated_pvalues_hold_their_size():
    rng = np.random.default_rng(1)
    pvalues = np.array(
        [
            [test.pvalue_exact for test in shortfall_tests(u, 0.05, 4, 19, rng)]
            for u in rng.random((2000, 250))
        ]
    )
    np.testing.assert_allclose(
        np.mean(pvalues <= 0.1, axis=0), 0.1, atol=3.5 * np.sqrt(0.09 / 2000)
    )


@pytest.mark.parametrize("depths", [[], [0.0099], [0.0001]])
def test_fewer_than_two_violations_say_nothing_about_clustering(depths):
    u = np.insert(np.linspace(0.1, 0.9, 250), 100, depths)
    result = du_escanciano(u, 0.01, conditional=True, reps=99)
    assert (result.statistic, result.pvalue) == (0, 1)


def test_a_few_shallow_violations_get_the_simulated_pvalue():
    u = np.insert(np.linspace(0.1, 0.9, 250), [50, 150], [0.0099, 0.0098])
    result = du_escanciano(u, 0.01, conditional=True, reps=99)
    assert result.statistic > 100 and result.distribution == "simulated" and result.pvalue >= 0.01
