import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import dfdiag
from dfdiag.diagnostics.outside.given import read_forecasts
from dfdiag.distributions.ensemble import rank_z
from dfdiag.transforms.axes import geometry
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.q_scores import q_frame


def sample_of(nseries, df, nobs, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(nobs, nseries, nseries + 3)) + 0.7
    mean, cov = rng.normal(size=(nobs, nseries)), factors @ factors.transpose(0, 2, 1)
    forecasts = dfdiag.Normal(mean, cov) if df is None else dfdiag.StudentT(mean, cov, df)
    return read_forecasts(forecasts.sample(1, rng)[:, 0], forecasts).observed(Noise(seed))


def scans(nseries):
    signs = (-1) ** np.arange(1, nseries + 1)
    return [
        ("linear", {"weights": "major"}),
        ("linear", {"weights": "minor"}),
        ("linear", {"weights": signs * np.arange(1, nseries + 1)}),
        ("contour", {}),
        ("mn1", {}),
        ("q", {}),
        ("q", {"coordinates": "raw", "signs": signs}),
        ("q", {"coordinates": "principal"}),
        ("q", {"coordinates": "principal-raw"}),
        ("q", {"coordinates": np.tri(nseries)}),
    ]


@pytest.mark.parametrize("df", [None, 5])
@pytest.mark.parametrize("nseries", [1, 2, 3, 10])
def test_every_kind_is_uniform_and_independent_under_its_own_model(nseries, df, assert_uniform):
    sample = sample_of(nseries, df, 2000 if nseries < 10 else 500)
    kinds = [(kind, {}) for kind in ("rosenblatt", "marginal", "aggregated", "stacked", "mn")]
    kinds += [("cs2", {})] * (nseries == 2) + scans(nseries)
    kinds += [("q", {"method": "fast"}), ("function", {"function": lambda y: y.prod(axis=1)})]
    kinds += [("rosenblatt", {"order": list(range(nseries))[::-1]})]
    for kind, options in kinds:
        assert_uniform(sample.pit(kind, **options))
    assert_uniform(sample.pit("mn").ravel())


@pytest.mark.parametrize("df", [None, 5])
@pytest.mark.parametrize("nseries", [1, 2, 3, 10])
def test_closed_forms_agree_with_ranks_among_draws(nseries, df):
    sample, draws = sample_of(nseries, df, 8), 20_000
    y, forecasts, members = sample.outcomes, sample.predictive, sample.members(draws)
    ties, band = sample.uniforms[:, 0], 4.5 * 0.5 / np.sqrt(draws)
    precision = np.linalg.inv(forecasts.cov)
    axes = geometry(sample, forecasts).standardised_axes[1]
    for kind, options in scans(nseries):
        # The same centre and axes on both sides, so that only binomial error is left.
        if kind == "q":
            frame = q_frame(sample, forecasts, **{"coordinates": "standardised", **options})
            ranks = members.orthant_scan(y, *frame, ties)
        elif kind == "contour":
            errors = np.hstack([y[:, None], members.draws]) - forecasts.mean[:, None]
            closeness = -((errors @ precision) * errors).sum(axis=2)
            ranks = rank_z(closeness[:, 1:], closeness[:, 0], ties)
        elif kind == "mn1":
            ranks = members.linear_scan(y, geometry(sample, forecasts).raw_axes[1][:, 0], ties)
        elif isinstance(options["weights"], str):
            ranks = members.linear_scan(y, axes[:, -(options["weights"] == "minor")], ties)
        else:
            ranks = sample.z(kind, method="rank", draws=draws, **options)
        np.testing.assert_allclose(
            ndtr(ranks), sample.pit(kind, **options), atol=band, err_msg=kind
        )


def test_scores_equal_their_printed_formulas():
    sample = sample_of(2, None, 6)
    u, y, forecasts = sample.pit("rosenblatt"), sample.outcomes, sample.predictive
    product, ratio = u.prod(axis=1), u[:, 1] / u[:, 0]
    np.testing.assert_allclose(sample.pit("cs1"), product * (1 - np.log(product)))
    np.testing.assert_allclose(sample.pit("cs2"), np.where(ratio <= 1, ratio / 2, 1 - 0.5 / ratio))
    for t, (mean, cov) in enumerate(zip(forecasts.mean, forecasts.cov, strict=True)):
        raw = stats.multivariate_normal(mean, cov).cdf([y[t].max()] * 2)
        distance = (y[t] - mean) @ np.linalg.solve(cov, y[t] - mean)
        values, vectors = np.linalg.eigh(cov)
        first = vectors[:, 1] * np.sign(vectors[:, 1].sum())
        assert sample.pit("q", coordinates="raw")[t] == pytest.approx(raw, abs=1e-6)
        assert sample.pit("contour")[t] == pytest.approx(stats.chi2.sf(distance, 2))
        assert sample.z("mn1")[t] == pytest.approx(first @ (y[t] - mean) / np.sqrt(values[1]))
        assert sample.z("mn")[t, 0] == pytest.approx(sample.z("mn1")[t])


@pytest.mark.parametrize("function", ["sum", "variance", "last", lambda paths: paths.max((1, 2))])
def test_path_scans_are_uniform(var_data, function, assert_uniform):
    truth = dfdiag.VARModel(var_data).fit()
    results = truth.apply(truth.simulate(1201, rng=0))
    pits = results.pit("path", steps=4, function=function, rng=1)
    assert pits.index.equals(results.pit().index[3::4])
    assert_uniform(pits)


def test_a_path_of_sums_agrees_with_its_closed_form():
    y = pd.Series(np.random.default_rng(0).normal(size=30), name="y")
    results = dfdiag.VARModel(y, lags=0).filter([0.0, 1.0])
    pits = results.pit("path", steps=3, overlap=True, draws=9999, rng=0)
    np.testing.assert_allclose(
        pits, ndtr(y.rolling(3).sum().dropna() / np.sqrt(3)), atol=4.5 * 0.005
    )


def test_labels_follow_the_order(var_data):
    results = dfdiag.VARModel(var_data).fit(holdout=50)
    turned = results.pit(order=["b", "a"])
    assert list(turned.columns) == ["b", "a"]
    assert turned.index.equals(var_data.index[-50:])
    pd.testing.assert_series_equal(turned["b"], results.pit("marginal")["b"])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("rosenblat", {}, "'rosenblatt'"),
        ("contour", {"order": [1, 0]}, "no option 'order'"),
        ("q", {"coordinates": "polar"}, "'raw'"),
        ("q", {"signs": [1, 2]}, "-1"),
        ("function", {"function": np.sum}, "numbers"),
    ],
)
def test_bad_options_are_refused(kind, options, message):
    with pytest.raises(ValueError, match=message):
        sample_of(2, None, 10).z(kind, **options)


def test_tie_breakers_are_keyed_by_row_and_series():
    whole = Noise(3).uniforms(0, 50, 3)
    np.testing.assert_array_equal(Noise(3).uniforms(10, 20, 2), whole[10:30, :2])
    assert not np.isin(Noise(3).generator("simulation").random(150), whole).any()


def test_a_users_scan_skips_absent_members():
    draws = np.random.default_rng(0).normal(size=(30, 11, 2))
    y, members = draws[:, 0], draws[:, 1:]
    padded = np.concatenate([members, np.full((30, 3, 2), np.nan)], axis=1)
    padded[0, -1] = 100
    found, expected = (
        dfdiag.evaluate(y, dfdiag.Ensemble(each), "scanning", reps=0, rng=0).sample.z(
            "function", function=lambda points: points.max(axis=1)
        )
        for each in (padded, members)
    )
    np.testing.assert_array_equal(found[1:], expected[1:])
