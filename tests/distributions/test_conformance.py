"""One suite that every distribution passes: each closed form agrees with its own sampler."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from dfdiag import recalibrate
from dfdiag.distributions import (
    Categorical,
    Censored,
    ClaytonCopula,
    CopulaJoint,
    CountMargins,
    GaussianCopula,
    Mixture,
    Normal,
    StudentT,
    TwoPieceNormal,
    as_distribution,
)
from dfdiag.distributions.base import StackedMargins
from dfdiag.distributions.pool import Unstacked, median_pool
from dfdiag.distributions.stack import Stack, concatenate
from dfdiag.exceptions import NoClosedForm

ROWS = 3000


def moments(nseries, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(ROWS, nseries, nseries + 2))
    return rng.normal(size=(ROWS, nseries)), factors @ factors.transpose(0, 2, 1) + np.eye(nseries)


def recalibrated(forecasts, **keywords):
    """What was learnt from outcomes that are twice as large as forecast."""
    y = 2 * forecasts[:80].sample(1, np.random.default_rng(5))[:, 0]
    return recalibrate(y, forecasts[:80], **keywords).forecasts[np.arange(ROWS) % 40 + 40]


RATES = np.random.default_rng(1).uniform(0.5, 4, (ROWS, 2))
SHARES = np.random.default_rng(4).dirichlet([2, 1, 3], ROWS)
MAKERS = {
    "normal 1": lambda: Normal(*moments(1)),
    "normal 3": lambda: Normal(*moments(3)),
    "constant covariance": lambda: Normal(moments(3)[0], moments(3)[1][0]),
    "t 2": lambda: StudentT(*moments(2), 9),
    "t, df by row": lambda: StudentT(*moments(3), 8 + RATES[:, 0]),
    "gamma": lambda: as_distribution(stats.gamma(RATES[:, 0], scale=2)),
    "two logistics": lambda: as_distribution(stats.logistic(RATES, RATES[::-1])),
    "two-piece normal": lambda: TwoPieceNormal(RATES[:, 0], 0.5, RATES[:, 1]),
    "poisson": lambda: as_distribution(stats.poisson(RATES)),
    "mixture": lambda: Mixture([Normal(*moments(2)), StudentT(*moments(2, 5), 9)], [0.3, 0.7]),
    "count mixture": lambda: Mixture([stats.poisson(RATES), stats.poisson(3 * RATES)], [0.5, 0.5]),
    "rain": lambda: Mixture(
        [0, stats.gamma(RATES[:, 0] + 1)], SHARES[:, :2] / SHARES[:, :2].sum(1)[:, None]
    ),
    "mixed": lambda: Mixture([stats.poisson(RATES[:, 0]), Normal(RATES[:, 1], 1.0)], [0.4, 0.6]),
    "event": lambda: Categorical(SHARES[:, 0]),
    "ordered categories": lambda: Categorical(SHARES),
    "unordered categories": lambda: Categorical(
        SHARES.round(1) / SHARES.round(1).sum(1)[:, None], ordered=False
    ),
    "censored": lambda: Censored(stats.logistic(RATES), 1, RATES[::-1] + 1),
    "censored counts": lambda: Censored(stats.poisson(RATES[:, 0]), upper=RATES[:, 1].round()),
    "stack": lambda: Stack([Normal(*moments(2))[:1000], StudentT(*moments(2), 9)[1000:]]),
    "joined t": lambda: concatenate([StudentT(*moments(2), df)[:1500] for df in (9, 30)]),
    "copula joint": lambda: CopulaJoint([stats.gamma(r) for r in RATES.T], ClaytonCopula(2.0)),
    "count joint": lambda: CopulaJoint([stats.poisson(r) for r in RATES.T], GaussianCopula(0.6)),
    "recalibrated": lambda: recalibrated(MAKERS["gamma"]()),
    "recalibrated panel": lambda: recalibrated(MAKERS["normal 3"](), kind="marginal"),
    "recalibrated joint": lambda: recalibrated(MAKERS["t 2"]()),
    "recalibrated counts": lambda: recalibrated(MAKERS["poisson"](), kind="marginal"),
    "recalibrated censored": lambda: recalibrated(Censored(Normal(RATES[:, 0], 4.0), 0)),
}


@pytest.fixture(params=MAKERS, scope="module")
def case(request):
    forecasts, rng = MAKERS[request.param](), np.random.default_rng(2)
    y = forecasts.sample(1, rng)[:, 0]
    return forecasts, y, rng.uniform(size=y.shape)


def closed_form(method, *arguments):
    try:
        return [method(*arguments)]
    except NoClosedForm:
        return []


def test_rosenblatt_residuals_are_independent_normal(case, assert_uniform):
    forecasts, y, v = case
    reverse = list(range(forecasts.nseries))[::-1]
    turned = [f.rosenblatt(y[:, reverse], v) for f in closed_form(forecasts.reorder, reverse)]
    for z in (forecasts.rosenblatt(y, v), *turned):
        assert_uniform(ndtr(z))
        for values in (z, np.abs(z)):
            off_diagonal = np.atleast_2d(np.corrcoef(values.T)) - np.eye(forecasts.nseries)
            assert np.abs(off_diagonal).max() < 4.5 / np.sqrt(ROWS)


def test_margins_and_scans_are_uniform(case, assert_uniform):
    forecasts, y, v = case
    weights = np.tile([-1.0, 2.0, 0.5][: forecasts.nseries], (ROWS, 1))
    scans = [
        *closed_form(forecasts.marginal, y, v),
        *closed_form(forecasts.linear_scan, y, weights, v[:, 0]),
        *closed_form(forecasts.contour_scan, y, v[:, 0]),
        *closed_form(forecasts.orthant_scan, y, np.ones(y.shape), weights, v[:, 0]),
    ]
    assert_uniform(ndtr(np.column_stack(scans or [forecasts.rosenblatt(y, v)])))


def test_moments_and_quantiles_are_those_of_the_draws(case):
    forecasts, size = case[0][:3], 40_000
    draws = forecasts.sample(size, np.random.default_rng(3))
    for means in closed_form(forecasts.means):
        errors = draws - means[:, None]
        for terms in (errors, errors**2 - forecasts.variances()[:, None]):
            assert (np.abs(terms.mean(axis=1)) < 4.5 * terms.std(axis=1) / np.sqrt(size)).all()
    weights = np.tile(-np.eye(forecasts.nseries)[0], (3, 1))
    losses = -draws[:, :, 0]
    for edge in closed_form(forecasts.quantile, 0.1, weights):
        slack = 4.5 * np.sqrt(0.09 / size)
        assert ((losses < edge[:, None]).mean(axis=1) < 0.1 + slack).all()
        assert ((losses <= edge[:, None]).mean(axis=1) > 0.1 - slack).all()
        for shortfall in closed_form(forecasts.tail_mean, 0.1, weights):
            terms = edge[:, None] + np.minimum(losses - edge[:, None], 0) / 0.1
            error = terms.std(axis=1) / np.sqrt(size)
            assert (np.abs(terms.mean(axis=1) - shortfall) <= 4.5 * error + 1e-12).all()


def counts():
    return CopulaJoint(CountMargins(RATES, 0.3), ClaytonCopula(2.0))


def rolling():
    return Stack([counts()[:1], counts()[1:]])


MADE_OF_COUNTS = {
    "counts": counts,
    "rolling": rolling,
    "censored rolling": lambda: Censored(rolling(), -1.5, 3.5),
    "recalibrated rolling": lambda: recalibrated(rolling(), kind="marginal"),
    "listed": lambda: CopulaJoint([rolling().margin(0), stats.gamma(2)], ClaytonCopula(2.0)),
    "median": lambda: median_pool([counts().margin(j) for j in (0, 1)], RATES > 0),
    "stacked margins": lambda: StackedMargins(rolling(), np.arange(2), np.array([1, 0])),
    "panel": lambda: Unstacked(rolling().margin(0), 2),
}


@pytest.mark.parametrize("name", [*MAKERS, *MADE_OF_COUNTS])
def test_the_distribution_function_takes_any_number(name):
    forecasts, size = (MAKERS | MADE_OF_COUNTS)[name]()[:2], 4000
    draws = forecasts.sample(size, np.random.default_rng(3))[:, :, 0]
    for x in (-np.inf, -3.0, -0.5, 0.0, 1.5, 2.0, np.inf):
        for found in closed_form(forecasts.marginal_cdf, np.full(2, x), 0):
            slack = 4.5 * np.sqrt(np.abs(found * (1 - found)) / size) + 1 / size
            assert (np.abs(found - (draws <= x).mean(axis=1)) <= slack).all(), x


@pytest.mark.parametrize(
    "name", ["mixed", "count mixture", "censored", "event", "copula joint", "counts", "rolling"]
)
def test_a_copula_draws_a_margin_of_any_kind_at_its_own_quantiles(name):
    margin = (MAKERS | MADE_OF_COUNTS)[name]().margin(0)[np.array([5, 4, 3])]
    levels = np.array([0.1, 0.5, 0.9])
    z = np.broadcast_to(stats.norm.ppf(levels)[:, None, None], (3, 1, 2))
    found = CopulaJoint([margin, margin], ClaytonCopula(2.0)).inverse_marginal(z)
    np.testing.assert_allclose(found[:, 0, 0], np.diag(margin.marginal_quantiles(levels)[:, :, 0]))


@pytest.mark.parametrize("rows", [slice(990, 1010), np.array([2000, 3, 3, 1500])])
def test_slicing_keeps_each_row_its_forecast(case, rows):
    forecasts, y, _ = case
    np.testing.assert_allclose(forecasts[rows].logpdf(y[rows]), forecasts.logpdf(y)[rows])


def test_elliptical_densities_equal_scipys():
    mean, cov = (part[:5] for part in moments(3))
    y = mean + 1.5
    normal = [
        stats.multivariate_normal(*row).logpdf(row[0] + 1.5) for row in zip(mean, cov, strict=True)
    ]
    student = [
        stats.multivariate_t(m, c * 3 / 5, df=5).logpdf(m + 1.5)
        for m, c in zip(mean, cov, strict=True)
    ]
    np.testing.assert_allclose(Normal(mean, cov).logpdf(y), normal)
    np.testing.assert_allclose(StudentT(mean, cov, 5).logpdf(y), student)
    frozen = as_distribution(stats.multivariate_t(mean[0], cov[0] * 3 / 5, df=5))
    np.testing.assert_allclose(frozen.logpdf(y[:1]), student[:1])


def test_the_conditional_t_pit_is_the_integral_of_the_joint_density():
    forecast = StudentT([[0.2, -0.1]], [[1.0, 0.7], [0.7, 2.0]], 4.5)

    def density(second):
        return np.exp(forecast.logpdf(np.array([[-2.0, second]]))[0])

    share = integrate.quad(density, -np.inf, 0.5)[0] / integrate.quad(density, -np.inf, np.inf)[0]
    assert ndtr(forecast.rosenblatt(np.array([[-2.0, 0.5]]))[0, 1]) == pytest.approx(share)


@pytest.mark.parametrize("df", [None, 4, 500])
def test_far_tails_stay_finite_and_ordered(df):
    sizes = np.array([-300.0, -60, -25, -9, 0.1, 9, 25, 60, 300])
    mean = np.zeros((len(sizes), 2))
    forecast = Normal(mean, np.eye(2)) if df is None else StudentT(mean, np.eye(2), df)
    y = np.column_stack([sizes, sizes / 2])
    for z in (forecast.marginal(y)[:, 0], -forecast.contour_scan(y)[4:]):
        assert np.isfinite(z).all()
        assert (np.diff(z) > 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(np.zeros(5), np.ones(4)), "shapes do not fit"),
        (lambda: Normal(np.zeros((5, 2)), np.ones((5, 3))), "shapes do not fit"),
        (lambda: Normal(np.zeros((5, 2)), [[1, 0], [0.5, 1]]), "not symmetric"),
        (lambda: Normal(np.zeros(2), [1, -1]).logpdf(np.zeros((2, 1))), "row 1"),
        (lambda: StudentT(0, 1, 2), "above 2"),
        (lambda: Mixture([Normal(0, 1), Normal(1, 1)], [0.5, 0.6]), "sum to one"),
        (lambda: Mixture([Normal(0, 1), Normal(*moments(2))], [0.5, 0.5]), "rows and series"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
