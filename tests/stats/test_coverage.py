import itertools

import arch.univariate
import numpy as np
import pytest
from scipy import stats

from dfdiag.stats.coverage import (
    christoffersen,
    coverage_t,
    coverage_tests,
    kupiec,
    traffic_light,
)


def series(hits):
    return np.where(hits, -2.0, 0.5), np.full(len(hits), -1.0)


def markov_ratio(hits):
    def loglike(rows):
        return stats.bernoulli.logpmf(rows, rows.mean()).sum() if len(rows) else 0.0

    after, before = hits[1:].astype(int), hits[:-1]
    return 2 * (loglike(after[before]) + loglike(after[~before]) - loglike(after))


def test_tstests_values(read_csv, reference):
    data, expected = read_csv("spy_garch_forecast.csv"), reference["tstests_spy"]
    result = christoffersen(data["actual"], data["var05"], 0.05)
    published = [expected[name] for name in ("kupiec", "independence", "conditional_coverage")]
    np.testing.assert_allclose(result.table[["statistic", "pvalue"]], published, atol=1e-4)
    assert [result.statistic, result.pvalue] == pytest.approx(published[2], abs=1e-4)
    assert kupiec(data["actual"], data["var05"], 0.05).pvalue == pytest.approx(0.3294, abs=1e-4)


def test_matlab_values(reference):
    expected = reference["matlab_varbacktest"]
    hits = np.zeros(expected["n"], dtype=bool)
    starts = 5 + 10 * np.arange(expected["n01"])
    hits[starts] = hits[starts[: expected["n11"]] + 1] = True
    table = christoffersen(*series(hits), 0.05).table
    published = [expected[name] for name in ("pof", "cci", "cc")]
    np.testing.assert_allclose(table[["statistic", "pvalue"]], published, atol=1e-5)


@pytest.mark.skipif(not hasattr(arch.univariate, "kupiec_pof"), reason="this arch has no backtests")
@pytest.mark.parametrize("rate", [0.0, 0.01, 0.03, 0.08])
def test_equal_to_arch(rate):
    y, var = series(np.random.default_rng(0).random(600) < rate)
    theirs = [
        arch.univariate.kupiec_pof(y, -var, 0.01),
        arch.univariate.christoffersen_independence(y, -var),
        arch.univariate.christoffersen_conditional_coverage(y, -var, 0.01),
    ]
    table = christoffersen(y, var, 0.01).table[["statistic", "pvalue"]]
    np.testing.assert_allclose(table, [(test.stat, test.pval) for test in theirs], atol=1e-9)
    light, their_light = traffic_light(y, var), arch.univariate.traffic_light(y, -var)
    assert light.table["zone"][0] == their_light.zone
    assert light.pvalue == pytest.approx(their_light.type1_error)


def test_exact_pvalues_equal_a_sum_over_every_sequence():
    nobs, alpha = 8, 0.3
    sequences = np.array(list(itertools.product([False, True], repeat=nobs)))
    counts = sequences.sum(axis=1)
    mass = alpha**counts * (1 - alpha) ** (nobs - counts)
    binomial = stats.binom(nobs, alpha).logpmf(counts)
    coverage = 2 * (stats.binom.logpmf(counts, nobs, counts / nobs) - binomial)
    clustering = np.array([markov_ratio(hits) for hits in sequences])
    joint = coverage + clustering
    for i, hits in enumerate(sequences):
        expected = [
            mass[coverage >= coverage[i] - 1e-9].sum(),
            np.mean(clustering[counts == counts[i]] >= clustering[i] - 1e-9),
            mass[joint >= joint[i] - 1e-9].sum(),
        ]
        tests = coverage_tests(hits, alpha)
        assert tests[2].statistic == pytest.approx(joint[i], abs=1e-9)
        assert [test.pvalue_exact for test in tests] == pytest.approx(expected)


def test_exact_pvalue_nears_the_chi_square_one_in_a_long_series():
    for test in coverage_tests(np.random.default_rng(1).random(20_000) < 0.2, 0.2):
        assert test.pvalue_exact == pytest.approx(test.pvalue, abs=0.02)


def test_exact_option_swaps_the_pvalues():
    y, var = series(np.zeros(250, dtype=bool))
    usual, exact = kupiec(y, var, 0.01), kupiec(y, var, 0.01, exact=True)
    assert usual.statistic == pytest.approx(-500 * np.log(0.99))
    assert exact.pvalue == pytest.approx(0.99**250 + stats.binom.sf(6, 250, 0.01))
    assert f"{exact.pvalue:.3f}" in str(usual) and f"{usual.pvalue:.3f}" in str(exact)


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basel_zones_count_the_last_250_rows(count, zone):
    hits = np.zeros(300, dtype=bool)
    hits[:20] = hits[50 : 50 + count] = True
    assert traffic_light(*series(hits)).table["zone"][0] == zone


def test_short_series_without_violations_is_green_and_says_that_it_is_short():
    result = traffic_light(*series(np.zeros(4, dtype=bool)))
    assert "green" in result.note and "fewer than 250" in result.note


@pytest.mark.parametrize(
    ("count", "alpha", "published"), [(22, 0.005, 2.037), (49, 0.015, 1.664), (79, 0.025, 1.892)]
)
def test_polanski_and_stojas_t(count, alpha, published):
    assert coverage_t(np.arange(2498) < count, alpha).statistic == pytest.approx(
        published, abs=1e-3
    )
