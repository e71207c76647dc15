"""Innovations joined by a copula, against the elliptical families and against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from dfdiag import Normal, StudentT
from dfdiag.exceptions import NoClosedForm, OptionError
from dfdiag.models.errors import read_errors
from dfdiag.models.innovations import INNOVATIONS
from dfdiag.models.innovations.joint import JoinedInnovations

CORR = np.array([[[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]])
SHAPES = np.array([[8.0, -0.5], [12, 0.6], [7, 0.1]])


def skewed(rows, df):
    mean, sd = np.tile([1.0, -2, 0], (rows, 1)), np.array([[1.0, 3, 0.5]])
    return JoinedInnovations(mean, sd, INNOVATIONS.read("skewt"), SHAPES, CORR, df)


@pytest.mark.parametrize("df", [None, 6.0])
def test_with_the_copulas_own_margins_it_is_elliptical(df):
    rng = np.random.default_rng(0)
    mean, sd, y = rng.normal(size=(20, 3)), rng.uniform(1, 2, (20, 3)), 2 * rng.normal(size=(20, 3))
    corr = np.eye(3) + (CORR - np.eye(3)) * rng.uniform(size=(20, 1, 1))
    cov = sd[:, :, None] * corr * sd[:, None]
    twin = Normal(mean, cov) if df is None else StudentT(mean, cov, df)
    part, shapes = ("normal", np.empty((3, 0))) if df is None else ("t", np.full((3, 1), df))
    joined = JoinedInnovations(mean, sd, INNOVATIONS.read(part), shapes, corr, df)
    short = np.tile([0, -2.0, 0], (20, 1))
    calls = [(name, (y,)) for name in ("logpdf", "leading_logpdf", "rosenblatt", "marginal")]
    calls += [("orthant_scan", (y, mean, [1, -1, 1] / sd)), ("linear_scan", (y, short))]
    calls += [("quantile", (0.01, short)), ("tail_mean", (0.01, short))]
    for name, arguments in calls:
        found, expected = getattr(joined, name)(*arguments), getattr(twin, name)(*arguments)
        assert_allclose(found, expected, atol=1e-7, err_msg=name)
    assert_allclose(joined.covariances(), cov, atol=1e-5)
    at = [2, 0, 1]
    assert_allclose(joined[5:].reorder(at).logpdf(y[5:, at]), twin.logpdf(y)[5:])


@pytest.mark.parametrize("df", [None, 5.0])
def test_closed_forms_match_its_draws(df):
    rng = np.random.default_rng(1)
    one, rows = skewed(1, df), skewed(2000, df)
    draws = one.sample(200_000, rng)[0]
    sd = one.sd[0]
    assert_allclose(one.covariances()[0] / np.outer(sd, sd), np.corrcoef(draws.T), atol=0.008)
    for weights in ([0, 2.0, 0], [0, -2.0, 0]):
        sums, w = draws @ weights, np.array([weights])
        edge = one.quantile(0.05, w)[0]
        assert abs(np.mean(sums < edge) - 0.05) < 0.002
        tail = sums[sums < edge]
        assert abs(tail.mean() - one.tail_mean(0.05, w)[0]) < 4 * stats.sem(tail)
    y = draws[:2000]
    scores = [*rows.rosenblatt(y).T, rows.orthant_scan(y, 0 * y, np.tile([1, -1, 2.0], (2000, 1)))]
    assert min(stats.kstest(special.ndtr(z), "uniform").pvalue for z in scores) > 1e-3
    with pytest.raises(NoClosedForm):
        one.quantile(0.05, np.ones((1, 3)))


def test_what_the_options_mean():
    assert read_errors("t", None, None, 3).joint_names == ["nu"]
    assert read_errors("jsu", None, None, 3).joint_names == ["copula.nu"]
    assert read_errors("jsu", None, None, 1).joint_names == []
    assert read_errors("t", "gaussian", 5, 2).held("ab") == {"nu.a": 5, "nu.b": 5}
    with pytest.raises(OptionError, match="df="):
        read_errors("ged", None, 5, 1)
