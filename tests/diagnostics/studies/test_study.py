import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag
from dfdiag.exceptions import BootstrapWarning, EstimationError


class Mean:
    name = "mean"

    def statistics(self, sample):
        return {"mean": sample.outcomes.mean()}


def shifted(rng, nobs):
    return rng.normal(0.3, 1, nobs)


def standard(y):
    return y, dfdiag.Normal(0, 1)


OPTIONS = {"nobs": 25, "tests": [Mean()], "n_jobs": 1}
POWER = stats.norm.sf(stats.norm.isf(0.05) - 0.3 * 5)


def test_warp_speed_finds_the_power_of_a_z_test_and_its_own_error():
    studies = [
        dfdiag.power_study(shifted, standard, replications=150, rng=seed, **OPTIONS)
        for seed in range(12)
    ]
    rates, errors = np.array([(study.rejection, study.error) for study in studies]).T
    assert rates.mean() == pytest.approx(POWER, abs=3.5 * errors.mean() / np.sqrt(12))
    low, high = stats.chi2.ppf([0.001, 0.999], 11) / 11
    assert low < rates.var(ddof=1) / np.mean(errors**2) < high
    assert studies[0].table["rejection"].item() == rates[0]


def test_the_double_loop_finds_it_too():
    study = dfdiag.power_study(
        shifted, standard, replications=80, method="double", reps=39, rng=0, **OPTIONS
    )
    # With 39 draws the critical value is the second largest of them.
    critical = stats.norm.ppf(stats.beta(38, 2).ppf(np.linspace(0.0005, 0.9995, 1000)))
    assert study.rejection == pytest.approx(stats.norm.sf(critical - 1.5).mean(), abs=3.5 * 0.056)
    assert study.causes.drop("none").sum() == round(80 * study.rejection)


def test_workers_give_the_serial_rates():
    serial, shared = (
        dfdiag.power_study(shifted, dfdiag.VARModel, nobs=60, replications=20, rng=0, n_jobs=jobs)
        for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(shared["gacr"], serial["gacr"])


def test_failed_replications_are_counted():
    def fragile(y):
        if y[0] > 1.6:
            raise EstimationError("planted")
        return standard(y)

    with pytest.warns(BootstrapWarning, match="planted"):
        study = dfdiag.power_study(shifted, fragile, replications=200, rng=0, **OPTIONS)
    assert study.failed == 200 - study.replications == 200 - len(study.pvalues) > 4
