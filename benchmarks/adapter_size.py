"""The size of the overall p-value for models fitted with statsmodels and arch.

The data come from simulators that share no code with the adapters. Each sample is fitted by the
library itself and handed to `from_results`; rates are by the warp-speed method.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model, univariate
from montecarlo import options, publish, rate_error, size_band
from scipy.signal import lfilter
from statsmodels.tsa import api as tsa

import dfdiag

WINDOW, HELD_OUT, WARM_UP = 300, 150, 200
ROWS = WINDOW + HELD_OUT
DESIGN = np.column_stack([np.ones(ROWS), np.cos(np.arange(ROWS) / 5)])
MEAN = np.exp(DESIGN @ [1, 0.5])
LOG = sm.families.links.Log()


def arma(rng, ar=(1, -0.6), ma=(1,), series=()):
    return 1 + lfilter(ma, ar, rng.normal(size=(WARM_UP + ROWS, *series)), axis=0)[WARM_UP:]


def pair(rng):
    return arma(rng, series=(2,)) @ [[1, 0.5], [0, 1]]


def switching(rng):
    regime = np.cumsum(rng.random(WARM_UP + ROWS) < 0.05)[WARM_UP:] % 2
    return 3 * regime + (1 + regime) * rng.normal(size=ROWS)


def arch_simulator(process, errors, params):
    def simulate(rng):
        model = univariate.ConstantMean(volatility=process, distribution=errors(seed=rng))
        return model.simulate(params, ROWS)["data"].to_numpy()

    return simulate


def glm(family):
    return lambda y: sm.GLM(y, DESIGN[: len(y)], family).fit()


# The simulator, and the library's fit.
CASES = {
    "VAR(1)": (pair, lambda y: tsa.VAR(y).fit(1)),
    "AutoReg(1)": (arma, lambda y: tsa.AutoReg(y, 1).fit()),
    "OLS": (lambda rng: rng.normal(DESIGN[:, 1]), lambda y: sm.OLS(y, DESIGN[: len(y)]).fit()),
    "GLM Gaussian": (lambda rng: rng.normal(MEAN), glm(sm.families.Gaussian(LOG))),
    "GLM Poisson": (lambda rng: rng.poisson(MEAN), glm(sm.families.Poisson())),
    "GLM negative binomial": (
        lambda rng: rng.poisson(MEAN * rng.gamma(4, 1 / 4, ROWS)),
        glm(sm.families.NegativeBinomial(alpha=0.25)),
    ),
    "GLM gamma": (lambda rng: rng.gamma(4, MEAN / 4), glm(sm.families.Gamma(LOG))),
    "ARIMA(1,1,1)": (
        lambda rng: 100 + np.cumsum(arma(rng, ma=(1, 0.4)) - 1),
        lambda y: tsa.ARIMA(y, order=(1, 1, 1)).fit(),
    ),
    "SARIMAX(1,0,0)(1,0,0,4)": (
        lambda rng: arma(rng, ar=np.convolve([1, -0.5], [1, 0, 0, 0, -0.4])) - 1,
        lambda y: tsa.SARIMAX(y, order=(1, 0, 0), seasonal_order=(1, 0, 0, 4)).fit(disp=0),
    ),
    "VARMAX(1,0)": (pair, lambda y: tsa.VARMAX(y, order=(1, 0)).fit(disp=0)),
    "MarkovRegression": (
        switching,
        lambda y: tsa.MarkovRegression(y, 2, switching_variance=True).fit(cov_type="none"),
    ),
    "arch GJR, t": (
        arch_simulator(univariate.GARCH(o=1), univariate.StudentsT, [0, 0.1, 0.05, 0.15, 0.8, 6]),
        lambda y: arch_model(y, o=1, dist="t").fit(disp="off"),
    ),
    "arch EGARCH, skewed t": (
        arch_simulator(univariate.EGARCH(), univariate.SkewStudent, [0, 0, 0.3, 0.9, 8, -0.2]),
        lambda y: arch_model(y, vol="EGARCH", dist="skewt").fit(disp="off"),
    ),
}


def adapted(name, held_out):
    """Fits the window with the library, and adapts the fit."""

    def build(y):
        later = y[WINDOW:] if held_out else None
        exog = DESIGN[WINDOW:] if held_out and name.startswith(("OLS", "GLM")) else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The study counts a fit that stalls as failed.
            return dfdiag.from_results(CASES[name][1](y[:WINDOW]), later, exog)

    return build


def main():
    quick = options(__doc__).quick
    rows = []
    for number, (name, (simulate, _)) in enumerate(CASES.items()):
        for held_out in (True,) if quick else (False, True):
            study = dfdiag.power_study(
                simulate,
                adapted(name, held_out),
                replications=2 if quick else 1000,
                rng=2 * number + held_out,
                n_jobs=1,
            )
            size = 100 * study.rejection
            low, high = size_band(study.replications, 2 * len(CASES), warp_speed=True)
            rows.append(
                {
                    "model": name,
                    "sample": "held out" if held_out else "in sample",
                    "replications": study.replications,
                    "failed": study.failed,
                    "overall": size,
                    "error": rate_error(size, study.replications, warp_speed=True),
                    "mean of rows": 100 * study.table["rejection"].mean(),
                    "in band": "" if quick else "yes" if low <= size <= high else "NO",
                }
            )
            print(*rows[-1].values(), flush=True)
    publish(pd.DataFrame(rows), "adapter_size", quick)


if __name__ == "__main__":
    main()
