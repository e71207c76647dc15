"""The misfit of planted faults against their true loss, and the misfits of real models."""

import numpy as np
import pandas as pd
from montecarlo import options, publish
from scipy import stats

import dfdiag

ROWS = 1000
ONE, TWO = (ROWS, 1), (ROWS, 2)
ENTROPY = stats.norm.entropy()


def spread(ratio):
    return lambda rng: rng.normal(0, ratio, ONE), (ratio**2 - 1) / 2 - np.log(ratio)


def shaped(law):
    """A law of mean 0 and variance 1 loses the entropy that it lacks."""
    return lambda rng: law.rvs(ONE, random_state=rng), ENTROPY - law.entropy()


def correlated(rho):
    cov = [[1, rho], [rho, 1]]
    return lambda rng: rng.multivariate_normal([0, 0], cov, ROWS), -np.log(1 - rho**2) / 2


def joint_t(df):
    law = stats.multivariate_t(shape=np.eye(2) * (df - 2) / df, df=df)
    return lambda rng: law.rvs(ROWS, random_state=rng), 2 * ENTROPY - law.entropy()


# Outcomes under independent standard normal forecasts, and their Kullback-Leibler divergence.
FAULTS = {
    "none": spread(1),
    "none, 2 series": correlated(0),
    "shift of 0.2": (lambda rng: rng.normal(0.2, 1, ONE), 0.02),
    "spread times 1.2": spread(1.2),
    "spread times 0.8": spread(0.8),
    "spread times 1.5": spread(1.5),
    "skewness 0.5 (gamma)": shaped(stats.gamma(16, -4, 1 / 4)),
    "skewness 1 (gamma)": shaped(stats.gamma(4, -2, 1 / 2)),
    "t(5)": shaped(stats.t(5, scale=np.sqrt(3 / 5))),
    "joint t(5), 2 series": joint_t(5),
    "correlation 0.3": correlated(0.3),
    "correlation 0.6": correlated(0.6),
}
MODELS = {
    "constant normal": lambda y: dfdiag.VARModel(y, lags=0),
    "GARCH, normal": dfdiag.DCCModel,
    "GARCH, t": lambda y: dfdiag.DCCModel(y, dist="t"),
    "GJR, t": lambda y: dfdiag.DCCModel(y, vol="gjr", dist="t"),
    "NGARCH, Johnson SU": lambda y: dfdiag.DCCModel(y, vol="ngarch", dist="jsu"),
}


def planted(replications):
    rows = []
    for seed, (name, (simulate, loss)) in enumerate(FAULTS.items()):
        rng, found = np.random.default_rng(seed), []
        for _ in range(replications):
            y = simulate(rng)
            forecast = dfdiag.Normal(np.zeros(y.shape[1]), np.eye(y.shape[1]))
            diag = dfdiag.evaluate(y, forecast, "stability", reps=0)
            found.append([diag.misfit, diag.misfit_se])
        misfits, errors = np.transpose(found)
        measured = {"mean": misfits.mean(), "sd": misfits.std(), "mean misfit_se": errors.mean()}
        rows.append({"fault": name, "true loss": ROWS * abs(loss), **measured})
    return pd.DataFrame(rows)


def real(models):
    y, rows = dfdiag.datasets.equity_returns()["sp500"], []
    for name in models:
        diag = MODELS[name](y).fit(holdout=ROWS).diagnostics("stability", reps=0)
        score = diag.sample.predictive.logpdf(diag.sample.outcomes).sum()
        rows.append(
            {"model": name, "log score": score, "misfit": diag.misfit, "se": diag.misfit_se}
        )
    return pd.DataFrame(rows)


def main():
    quick = options(__doc__).quick
    publish(planted(2 if quick else 60), "misfit_planted", quick)
    publish(real(list(MODELS)[: 2 if quick else None]), "misfit_real", quick)


if __name__ == "__main__":
    main()
