"""What the first remedy and `improve` gain on real data.

Every change is chosen in the estimation window, and every score is of the held-out rows. The
search keeps its window fixed, since a rolling one multiplies the bootstrap's fits.
"""

import time
import warnings

import numpy as np
import pandas as pd
from montecarlo import options, publish, reference_file

import dfdiag
from dfdiag import CountCopulaModel, DCCModel, VARModel
from dfdiag.models.improvement.changes import call_text

SEARCHED = ("equity indices", "five Dow stocks", "nrw_weekly", "influmen")
SEARCHED += ("pedestrian_hourly", "trades_15s")
PERIODS = {"nrw_weekly": 52.18, "influmen": 52, "campy": 13}


def read(name):
    frame = pd.read_csv(reference_file(f"{name}.csv"))
    if "week" in frame:
        return frame.set_index(["year", "week"])
    return frame if frame.dtypes.iloc[0].kind in "if" else frame.set_index(frame.columns[0])


def growth(levels):
    return 100 * np.log(levels).diff().dropna()


def starts(quick):
    """Each name, model and hold-out. A name's first model is the one that is searched from."""
    returns = dfdiag.datasets.equity_returns()
    yield "equity indices", DCCModel(returns[-1300:] if quick else returns), 1000
    if quick or reference_file("dji30ret_pct.csv") is None:
        return
    portfolios, walkers = read("ff6_daily")[["growth", "value"]], read("pedestrian_hourly")
    seasons = {"seasonal": True, "lags": [1, 2, 3, 24], "feedback": 0, "copula": "frank"}
    yield "equity indices", DCCModel(returns, vol="gjr", dist="t"), 1000
    yield "five Dow stocks", DCCModel(read("dji30ret_pct").iloc[:, :5]), 1000
    yield "ff6_daily", VARModel(portfolios), 1000
    yield "ff6_daily", DCCModel(portfolios, vol="gjr", dist="t"), 1000
    yield "fx_jpy_gbp", DCCModel(growth(read("fx_jpy_gbp"))), 1000
    yield "us_indices", DCCModel(growth(read("us_indices"))), 500
    yield "eustockmarkets", DCCModel(growth(read("eustockmarkets").drop(columns="t"))), 500
    yield "stata_stocks", DCCModel(read("stata_stocks")), 500
    yield "dmbp", DCCModel(read("dmbp")["ret"]), 500
    yield "nikkei", DCCModel(read("nikkei")), 1000
    yield "us_macro", VARModel(read("us_macro"), lags=4), 115
    yield "lutkepohl_e1", VARModel(growth(read("lutkepohl_e1")), lags=2), 20
    yield "seatbelts", CountCopulaModel(read("seatbelts")[["front", "rear"]]), 60
    yield "campy", CountCopulaModel(read("campy")["cases"], family="poisson"), 40
    yield "nrw_weekly", CountCopulaModel(read("nrw_weekly")), 104
    yield "influmen", CountCopulaModel(read("influmen")), 52
    yield "pedestrian_hourly", CountCopulaModel(walkers), 1000
    yield "pedestrian_hourly", CountCopulaModel(walkers, **seasons), 1000
    yield "trades_15s", CountCopulaModel(read("trades_15s")), 300
    yield "trades_15s", CountCopulaModel(read("trades_15s"), family="pig", zero_inflated=True), 300


def log_score(forecasts, model):
    return forecasts.logpdf(model.endog[-len(forecasts) :]).sum()


def remedies(quick):
    """Follow each rejected model's first remedy: its changes, or else `recalibrate`."""
    for name, model, holdout in starts(quick):
        results, period = model.fit(holdout), PERIODS.get(name)
        diag = results.diagnostics(reps=39, rng=0, n_jobs=1, randomisations=1, period=period)
        print(name, *diag.findings, sep="\n  ")
        for finding in diag.findings[:1]:
            changes = finding.remedy.changes
            if changes:
                forecasts = results.respecify(**changes).predictive
            else:
                forecasts = results.recalibrate(period=period).forecasts
            yield {
                "data": name,
                "model": model.title(),
                "finding": finding.phrase,
                "remedy": call_text(changes) or "recalibrate()",
                "window": f"{finding.remedy.gain:.0f}" if changes else "",
                "held out": round(
                    log_score(forecasts, model) - log_score(results.predictive, model)
                ),
            }


def search(quick):
    left = set(SEARCHED)
    for name, model, holdout in starts(quick):
        if name in left:
            left.remove(name)
            start, began = model.fit(holdout), time.process_time()
            found = start.improve(
                hold="scheme", period=PERIODS.get(name), max_steps=1 if quick else 20
            )
            seconds, both = time.process_time() - began, (start, found.results)
            before, after = (log_score(each.predictive, model) for each in both)
            yield {
                "data": name,
                "changes": call_text(found.changes),
                "log score": round(before),
                "gain": round(after - before),
                "misfit": " to ".join(f"{r.diagnostics(reps=0, rng=0).misfit:.0f}" for r in both),
                "seconds": round(seconds),
            }


def main():
    parts = {"remedies": remedies, "search": search}
    chosen = options(__doc__, parts)
    warnings.simplefilter("ignore", dfdiag.exceptions.DataWarning)
    for part in chosen.parts:
        rows = []
        for row in parts[part](chosen.quick):
            print(row, flush=True)
            rows.append(row)
        publish(pd.DataFrame(rows), f"real_data_{part}", chosen.quick)


if __name__ == "__main__":
    main()
