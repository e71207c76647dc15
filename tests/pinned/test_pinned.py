"""Seeded output of every route, so that no number moves by accident.

After a deliberate change of method, ``python tests/pinned/test_pinned.py NAME ...`` rewrites the
pins that it concerns. Say why in the commit.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag

FOLDER = Path(__file__).parent
REPS = 39
RUN = {"reps": REPS, "rng": 1, "n_jobs": 1}
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
COV = np.array([[1.0, 0.5], [0.5, 1.0]])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def overlapping(dates, units):
    shocks = 0.6 * noise(dates + 2, 1, seed=1) + 0.8 * noise(dates + 2, units)
    return (shocks[2:] + shocks[1:-1] + shocks[:-2]) / np.sqrt(3)


def with_gaps(y, rows):
    y[rows, 0] = np.nan
    return y


def normal_quantiles(*shape):
    return dfdiag.Quantiles(np.zeros(shape) + stats.norm.ppf(LEVELS)[:, None], LEVELS)


def counts():
    rng = np.random.default_rng(0)
    mean = rng.uniform(0.5, 3, (60, 3))
    quantiles = stats.poisson.ppf(LEVELS[:, None], mean[:, None])
    return rng.poisson(2 * mean), dfdiag.Quantiles(quantiles, LEVELS)


def of_diagnostics(diag):
    rows = diag.table.dropna(subset="statistic")
    labels = rows["family"] + ": " + rows["test"]
    return {
        "statistics": dict(zip(labels, rows["statistic"], strict=True)),
        "pvalues": {"overall": diag.pvalue, **dict(zip(labels, rows["pvalue"], strict=True))},
        "causes": [finding.cause for finding in diag.findings[:1]],
    }


def evaluated(*args, **options):
    return of_diagnostics(dfdiag.evaluate(*args, **options, **RUN))


def long_table(form):
    keys = pd.MultiIndex.from_product([range(40), list("abc")], names=["date", "location"])
    frame = keys.to_frame(index=False).assign(horizon=2, observed=overlapping(40, 3).ravel())
    models = [frame.assign(model=model, sd=sd) for model, sd in (("right", 1), ("narrow", 0.4))]
    frame = pd.concat(models, ignore_index=True)
    if form == "normal":
        return dfdiag.ForecastTable(frame.assign(mean=0.0, horizon=1))
    if form == "quantile":
        parts = [
            frame.assign(quantile_level=level, predicted=frame["sd"] * stats.norm.ppf(level))
            for level in LEVELS
        ]
    else:
        parts = [
            frame.assign(sample_id=k, predicted=frame["sd"] * noise(len(frame), seed=k + 2))
            for k in range(12)
        ]
    return dfdiag.ForecastTable(pd.concat(parts, ignore_index=True).drop(columns="sd"))


def of_table(form):
    groups = long_table(form).diagnostics("model", **RUN)
    pins = of_diagnostics(groups["narrow"])
    pins["pvalues"] |= {"right": groups["right"].pvalue, "all groups": groups.pvalue}
    return pins


def of_backtest(result):
    rows = result.table.dropna(subset="statistic")
    labels = rows["test"] + " at " + rows["alpha"].astype(str)
    exact = dict(zip(labels, rows["pvalue_exact"], strict=True))
    return {
        "statistics": dict(zip(labels, rows["statistic"], strict=True)),
        "pvalues": {"overall": result.pvalue, **exact},
        "causes": [finding.cause for finding in result.findings[:1]],
    }


def backtested(y, *args, **options):
    return of_backtest(dfdiag.stats.backtest(y, *args, **options, **RUN))


def of_desks():
    pnl = pd.DataFrame(noise(300, 2) * [1, 1.6], columns=["fx", "rates"])
    desks = dfdiag.stats.backtest(pnl, -1.645, 0.05, **RUN)
    return {
        "statistics": desks.table["violations"].to_dict(),
        "pvalues": {"overall": desks.pvalue, **desks.table["pvalue"]},
    }


def of_comparison(comparison):
    pairs = comparison.differences.dropna(subset="statistic")
    labels = pairs["score"] + ": " + pairs["model"] + " against " + pairs["against"]
    kept = comparison.table.filter(like="mcs_").unstack().dropna()
    return {
        "statistics": dict(zip(labels, pairs["statistic"], strict=True)),
        "pvalues": {" ".join(key): pvalue for key, pvalue in kept.items()},
    }


def fitted(lags=1):
    y = noise(160, 2) * np.linspace(1, 3, 160)[:, None]
    return dfdiag.VARModel(y, lags=lags).fit(holdout=80)


def compared(horizon=1):
    y, run = noise(80), {"tests": "calibration", "horizon": horizon, "reps": 0}
    models = {str(v): dfdiag.evaluate(y, dfdiag.Normal(np.zeros(80), v), **run) for v in (1, 1.6)}
    return of_comparison(dfdiag.compare(models, reps=199))


ROUTES = {
    "one_series": lambda: evaluated(1.5 * noise(100), stats.norm(np.zeros(100))),
    "joint": lambda: evaluated(noise(100, 2), dfdiag.Normal(np.zeros((100, 2)), COV)),
    "dropped_rows": lambda: evaluated(z=with_gaps(noise(100, 1) + 0.6, [40]), missing="drop"),
    "pits": lambda: evaluated(pits=stats.norm.cdf(noise(100, 2) + 0.5), kind="rosenblatt"),
    "ensemble": lambda: evaluated(1.6 * noise(80), dfdiag.Ensemble(noise(80, 15, seed=1))),
    "shared_members": lambda: evaluated(
        noise(80) + 1, dfdiag.Ensemble(np.tile(noise(40, seed=1), (80, 1)))
    ),
    "quantiles": lambda: evaluated(1.6 * noise(100), normal_quantiles(100, 5, 1)),
    "come_and_go": lambda: evaluated(
        with_gaps(1.4 * noise(80, 2), slice(20, 40)), dfdiag.Normal(np.zeros((80, 2)), COV)
    ),
    "by_series": lambda: evaluated(z=noise(80, 2) * [1, 2.5], kind="marginal"),
    "panel_with_gaps": lambda: evaluated(z=with_gaps(noise(60, 3) + 0.7, [9]), kind="marginal"),
    "calibration_only": lambda: evaluated(z=1.5 * noise(60), tests="calibration"),
    "overlapping": lambda: evaluated(z=2 * overlapping(90, 1), horizon=3),
    "overlapping_panel": lambda: evaluated(z=overlapping(60, 4) + 1, horizon=3, kind="marginal"),
    "count_quantiles": lambda: evaluated(*counts()),
    "model": lambda: of_diagnostics(fitted().diagnostics(**RUN)),
    "model_ahead": lambda: of_diagnostics(fitted().diagnostics(horizon=2, **RUN)),
    "table_of_normals": lambda: of_table("normal"),
    "table_of_quantiles": lambda: of_table("quantile"),
    "table_of_samples": lambda: of_table("sample"),
    "backtest": lambda: backtested(1.4 * noise(300), -1.96, 0.025, -2.34),
    "backtest_ahead": lambda: backtested(1.5 * overlapping(300, 1)[:, 0], -1.645, 0.05, horizon=3),
    "backtest_of_desks": of_desks,
    "compare": compared,
    "compare_ahead": lambda: compared(horizon=3),
    "compare_models": lambda: of_comparison(
        dfdiag.compare({"one": fitted(), "two": fitted(2)}, reps=199)
    ),
    "compare_table": lambda: of_comparison(long_table("quantile").compare(reps=199)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_seeded_output_is_as_pinned(route):
    found, pinned = ROUTES[route](), json.loads((FOLDER / f"{route}.json").read_text())
    assert found.get("causes") == pinned.get("causes")
    assert found["statistics"] == pytest.approx(pinned["statistics"], rel=1e-4, abs=1e-6)
    # Rounding in another version of a library can move the data past one draw.
    assert found["pvalues"] == pytest.approx(pinned["pvalues"], abs=1.01 / (REPS + 1), nan_ok=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        pins = json.loads(
            json.dumps(ROUTES[name]()), parse_float=lambda x: float(f"{float(x):.6g}")
        )
        (FOLDER / f"{name}.json").write_text(json.dumps(pins, indent=1) + "\n")
