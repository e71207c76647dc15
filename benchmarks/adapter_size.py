"""The size of the overall p-value for models fitted with statsmodels and arch.

The data come from simulators that share no code with the adapters. Each sample is fitted by the
library itself and handed to `from_results`; rates are by the warp-speed method.
With --parts, only those models' rows of the table are replaced.
"""

import json
import re
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model, univariate
from montecarlo import DOCS, options, publish, rate_error, size_band
from scipy.signal import lfilter
from statsmodels.tsa import api as tsa
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.vector_ar.vecm import VECM

import dfdiag
from dfdiag.exceptions import EstimationError

WINDOW, HELD_OUT, WARM_UP = 300, 150, 200
ROWS = WINDOW + HELD_OUT
DESIGN = np.column_stack([np.ones(ROWS), np.cos(np.arange(ROWS) / 5)])
MEAN = np.exp(DESIGN @ [1, 0.5])
REGRESSOR = np.random.default_rng(0).normal(size=(ROWS, 1))
GAPS = np.random.default_rng(1).random(ROWS) < 0.15
LOG = sm.families.links.Log()


def arma(rng, ar=(1, -0.6), ma=(1,), series=()):
    return 1 + lfilter(ma, ar, rng.normal(size=(WARM_UP + ROWS, *series)), axis=0)[WARM_UP:]


def pair(rng):
    return arma(rng, series=(2,)) @ [[1, 0.5], [0, 1]]


def switching(rng):
    regime = np.cumsum(rng.random(WARM_UP + ROWS) < 0.05)[WARM_UP:] % 2
    return 3 * regime + (1 + regime) * rng.normal(size=ROWS)


def switching_mean(rng):
    regime = np.cumsum(rng.random(WARM_UP + ROWS) < 0.05)[WARM_UP:] % 2
    return 4 * regime + arma(rng, ar=(1, -0.4))


def local_level(rng):
    return rng.normal(0, 0.5, ROWS).cumsum() + rng.normal(size=ROWS)


def with_gaps(rng):
    return np.where(GAPS, np.nan, arma(rng))


def one_factor(rng):
    return (arma(rng) - 1)[:, None] * [1, 0.8, 0.6] + rng.normal(size=(ROWS, 3))


def cointegrated(rng):
    return rng.normal(size=(ROWS, 1)).cumsum(axis=0) + rng.normal(size=(ROWS, 2)) * [0, 1]


def distributed_lag(rng):
    return arma(rng) + lfilter([1, 0.5], [1, -0.6], REGRESSOR, axis=0)[:, 0]


def successes(rng):
    count = rng.binomial(10, MEAN / 6)
    return np.column_stack([count, 10 - count])


def overdispersed(rng):
    return rng.poisson(MEAN * rng.gamma(4, 1 / 4, ROWS))


def arch_simulator(process, errors, params):
    def simulate(rng):
        model = univariate.ConstantMean(volatility=process, distribution=errors(seed=rng))
        return model.simulate(params, ROWS)["data"].to_numpy()

    return simulate


def glm(family):
    return lambda y: sm.GLM(y, DESIGN[: len(y)], family).fit()


ESTIMATED_ELSEWHERE = tsa.AutoReg(
    1 + lfilter([1], [1, -0.6], np.random.default_rng(2).normal(size=100_000)), 1
).fit()

# The simulator, and the library's fit.
CASES = {
    "VAR(1)": (pair, lambda y: tsa.VAR(y).fit(1)),
    "AutoReg(1)": (arma, lambda y: tsa.AutoReg(y, 1).fit()),
    "OLS": (lambda rng: rng.normal(DESIGN[:, 1]), lambda y: sm.OLS(y, DESIGN[: len(y)]).fit()),
    "GLM Gaussian": (lambda rng: rng.normal(MEAN), glm(sm.families.Gaussian(LOG))),
    "GLM Poisson": (lambda rng: rng.poisson(MEAN), glm(sm.families.Poisson())),
    "GLM negative binomial": (overdispersed, glm(sm.families.NegativeBinomial(alpha=0.25))),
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
    "AutoReg(1), applied": (arma, lambda y: ESTIMATED_ELSEWHERE.apply(y)),
    "GLM binomial": (successes, glm(sm.families.Binomial())),
    "Poisson": (
        lambda rng: rng.poisson(MEAN),
        lambda y: sm.Poisson(y, DESIGN[:WINDOW]).fit(disp=0),
    ),
    "NegativeBinomial": (
        overdispersed,
        lambda y: sm.NegativeBinomial(y, DESIGN[:WINDOW]).fit(disp=0),
    ),
    "ARDL(1,1)": (distributed_lag, lambda y: tsa.ARDL(y, 1, REGRESSOR[:WINDOW], 1).fit()),
    "VECM": (cointegrated, lambda y: VECM(y, k_ar_diff=1, deterministic="ci").fit()),
    "ETS(A,N,N)": (local_level, lambda y: ETSModel(y).fit(disp=False)),
    "UnobservedComponents": (
        local_level,
        lambda y: tsa.UnobservedComponents(y, "local level").fit(disp=0, cov_type="none"),
    ),
    "SARIMAX(1,0,0), 15% missing": (
        with_gaps,
        lambda y: tsa.SARIMAX(y, order=(1, 0, 0), trend="c").fit(disp=0, cov_type="none"),
    ),
    "DynamicFactor": (
        one_factor,
        lambda y: tsa.DynamicFactor(y, 1, 1).fit(disp=0, cov_type="none"),
    ),
    "MarkovAutoregression": (
        switching_mean,
        lambda y: tsa.MarkovAutoregression(y, 2, 1, switching_ar=False).fit(cov_type="none"),
    ),
}
# Where there are fewer than 1000.
REPLICATIONS = {
    **dict.fromkeys(list(CASES)[list(CASES).index("AutoReg(1), applied") :], 300),
    **dict.fromkeys(("UnobservedComponents", "SARIMAX(1,0,0), 15% missing"), 200),
    "DynamicFactor": 100,
}
# Other seeds than those that showed the need to refuse local maxima.
SEEDS = {"MarkovAutoregression": 2000}
# The models that take regressors, by the start of their names.
EXOG = dict.fromkeys(("OLS", "GLM", "Poisson", "NegativeBinomial"), DESIGN) | {"ARDL": REGRESSOR}


def adapted(name, held_out):
    """Fits the window with the library, and adapts the fit; a refused one is mended as advised."""

    def build(y):
        later = y[WINDOW:] if held_out else None
        exog = next((x[WINDOW:] for k, x in EXOG.items() if held_out and name.startswith(k)), None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The study counts a fit that stalls as failed.
            fitted = CASES[name][1](y[:WINDOW])
            try:
                return dfdiag.from_results(fitted, later, exog)
            except EstimationError as error:
                advice = re.search(r"start_params=(\[.*\])", str(error))
                if advice is None:
                    raise
            fitted = fitted.model.fit(json.loads(advice[1]), em_iter=0, cov_type="none")
            return dfdiag.from_results(fitted, later, exog)

    return build


def main():
    chosen = options(__doc__, list(CASES))
    quick = chosen.quick
    rows = []
    for number, (name, (simulate, _)) in enumerate(CASES.items()):
        if name not in chosen.parts:
            continue
        for held_out in (True,) if quick else (False, True):
            study = dfdiag.power_study(
                simulate,
                adapted(name, held_out),
                replications=2 if quick else REPLICATIONS.get(name, 1000),
                rng=SEEDS.get(name, 2 * number) + held_out,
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
    table = pd.DataFrame(rows)
    if not quick and len(chosen.parts) < len(CASES):
        earlier = pd.read_csv(DOCS / "results" / "adapter_size.csv")
        table = pd.concat([earlier[~earlier["model"].isin(chosen.parts)], table])
        table = table.sort_values(
            "model", key=lambda names: names.map(list(CASES).index), kind="stable"
        )
    publish(table, "adapter_size", quick)


if __name__ == "__main__":
    main()
