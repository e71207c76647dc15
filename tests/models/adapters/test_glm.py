import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import dfdiag
from dfdiag.exceptions import DataError, ModelError

families, Log = sm.families, sm.families.links.Log


@pytest.mark.parametrize(
    ("series", "family", "options"),
    [
        ("y", families.Gaussian(), {}),
        ("amounts", families.Gaussian(Log()), {}),
        ("amounts", families.Gamma(Log()), {}),
        ("amounts", families.Gamma(Log()), {"scale": "dev"}),
        ("amounts", families.Gamma(Log()), {"scale": 0.3}),
        ("counts", families.Poisson(), {}),
        ("counts", families.NegativeBinomial(alpha=0.25), {}),
    ],
)
def test_families(data, agrees, series, family, options):
    y, design = getattr(data, series), sm.add_constant(data.x)
    fitted = sm.GLM(y[:200], design[:200], family).fit(**options)
    results = agrees(fitted, fitted.llf, y[200:], design[200:])
    assert_allclose(results.predictive.means()[:, 0], fitted.predict(design[200:]))
    if not options:
        dfdiag.check_model(results.model)


def test_offset_and_exposure_are_columns_of_the_new_rows(data, agrees):
    frame = data.x.assign(visits=data.counts, offset=data.x["w"] / 9, exposure=data.amounts)
    old, new = frame[:200], frame[200:]
    options = {"family": families.Poisson(), "offset": old["offset"], "exposure": old["exposure"]}
    fitted = smf.glm("visits ~ x", old, **options).fit()
    results = agrees(fitted, fitted.llf, new)
    expected = fitted.predict(new, offset=new["offset"], exposure=new["exposure"])
    assert_allclose(results.predictive.means()[:, 0], expected)
    with pytest.raises(DataError, match="'exposure' cannot be found"):
        dfdiag.from_results(fitted, new.drop(columns="exposure"))


def test_what_has_no_refit_or_no_distribution_is_refused(data):
    design = sm.add_constant(data.x)
    poisson = sm.GLM(data.counts, design, families.Poisson())
    weighted = sm.GLM(data.y, design, var_weights=np.arange(1.0, 261))
    for fitted, reason in (
        (poisson.fit_constrained("x = 0.3"), "constrained"),
        (poisson.fit_regularized(alpha=0.1), "regularised"),
        (poisson.fit_regularized(alpha=0.1, refit=True), "regularised"),
        (poisson.fit(scale="X2"), "quasi-likelihood"),
        (weighted.fit(), "weights"),
        (sm.GLM(data.y > 0, design, families.Binomial()).fit(), "Binomial"),
    ):
        with pytest.raises(ModelError, match=f"{reason}.*dfdiag.evaluate"):
            dfdiag.from_results(fitted)
