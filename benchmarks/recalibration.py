"""What `recalibrate` gains on planted faults and on real forecasts, and what it costs.

One set of defaults serves every part.
"""

import io
import resource
import time
import warnings

import numpy as np
import pandas as pd
from montecarlo import options, publish, reference_file
from scipy import optimize, stats

import dfdiag
from dfdiag.scores.predictive import crps

ROWS = 1000


def read(name, **keywords):
    return pd.read_csv(reference_file(name), **keywords)


def independent(law):
    def draw(rng, nobs):
        y = law.rvs(nobs, random_state=rng)
        return y, law.logpdf(y), None

    return draw


def autoregression(rng, nobs):
    y, sd = rng.normal(size=nobs), np.sqrt(1 - 0.4**2)
    for t in range(1, nobs):
        y[t] = 0.4 * y[t - 1] + sd * y[t]
    return y, stats.norm.logpdf(y, 0.4 * np.r_[0, y[:-1]], sd), None


def garch(rng, nobs):
    y, variance = rng.normal(size=nobs), np.ones(nobs)
    for t in range(1, nobs):
        variance[t] = 0.03 + 0.12 * y[t - 1] ** 2 + 0.85 * variance[t - 1]
        y[t] *= np.sqrt(variance[t])
    return y, stats.norm.logpdf(y, 0, np.sqrt(variance)), None


def seasonal(means, sds):
    def draw(rng, nobs):
        law = stats.norm(np.resize(means, nobs), np.resize(sds, nobs))
        y = law.rvs(random_state=rng)
        return y, law.logpdf(y), len(means)

    return draw


WAVE = np.sin(np.arange(12) * np.pi / 6)
FAULTS = {
    "shift 0.3": independent(stats.norm(0.3)),
    "shift 2": independent(stats.norm(2)),
    "scale 1.25": independent(stats.norm(0, 1.25)),
    "scale 0.7": independent(stats.norm(0, 0.7)),
    "scale 5": independent(stats.norm(0, 5)),
    "t(4) tails": independent(stats.t(4, 0, np.sqrt(0.5))),
    "Laplace tails": independent(stats.laplace(0, np.sqrt(0.5))),
    "gamma(8) skew": independent(stats.gamma(8, -np.sqrt(8), np.sqrt(1 / 8))),
    "autocorrelation 0.4": autoregression,
    "GARCH": garch,
    "monthly wave in the mean": seasonal(0.5 * WAVE, [1]),
    "monthly wave in the scale": seasonal(0 * WAVE, np.exp(0.4 * WAVE)),
    "one weekday in seven": seasonal([1, 0, 0, 0, 0, 0, 0], [1]),
}


def planted(replications):
    """The share of the lost log score that rows 1001 to 2000 win back from N(0, 1) forecasts."""
    for name, draw in FAULTS.items():
        rng, lost, won = np.random.default_rng(1), [], []
        for _ in range(replications):
            y, truth, period = draw(rng, 2 * ROWS)
            new = dfdiag.recalibrate(y, dfdiag.Normal(0.0, 1.0), period=period).forecasts[ROWS:]
            old = stats.norm.logpdf(y[ROWS:]).sum()
            lost.append(truth[ROWS:].sum() - old)
            won.append(new.logpdf(y[ROWS:]).sum() - old)
        share = np.sum(won) / np.sum(lost)
        error = np.std(won - share * np.array(lost)) / np.mean(lost) / np.sqrt(replications)
        yield {"fault": name, "lost": np.mean(lost), "percent": 100 * share, "error": 100 * error}


def right(replications):
    """What 1000 right forecasts lose: points of log score, or percent of the loss."""
    rng, levels = np.random.default_rng(2), np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    kinds = {
        "densities, points": lambda: dfdiag.Normal(0.0, 1.0),
        "quantiles, %": lambda: dfdiag.Quantiles([stats.norm.ppf(levels)], levels),
        "ensembles, %": lambda: dfdiag.Ensemble(rng.normal(size=(ROWS, 20))),
    }
    for name, make in kinds.items():
        fixed = [dfdiag.recalibrate(rng.normal(size=ROWS), make()) for _ in range(replications)]
        tables = pd.concat([each.table for each in fixed])
        lost = 100 * (tables["ratio"] - 1) if "ratio" in tables else -tables["gain"]
        yield {"forecasts": name, "mean loss": lost.mean(), "worst": lost.max()}


def gain_and_misfit(results, **keywords):
    fixed = results.recalibrate(**keywords)
    before = results.diagnostics("stability", reps=0, rng=0, **keywords).misfit
    return fixed, before, fixed.diagnostics("stability", reps=0, rng=0).misfit


def models(quick):
    """Each name, the fit, and the season's length."""
    returns = dfdiag.datasets.equity_returns()[-1300 if quick else 0 :]
    index = returns.iloc[:, :1]
    yield "S&P 500, GARCH-normal", dfdiag.DCCModel(index, dist="normal").fit(holdout=ROWS), None
    if quick or reference_file("dji30ret_pct.csv") is None:
        return
    yield "S&P 500, GJR-t", dfdiag.DCCModel(index, vol="gjr", dist="t").fit(holdout=ROWS), None
    yield "two indices, DCC", dfdiag.DCCModel(returns).fit(holdout=ROWS), None
    dow = read("dji30ret_pct.csv").iloc[:, :6]
    yield "five Dow stocks, DCC", dfdiag.DCCModel(dow).fit(holdout=ROWS), None
    for name, holdout, period in (
        ("pedestrian_hourly", 1000, None),
        ("nrw_weekly", 104, 52.18),
        ("trades_15s", 300, None),
    ):
        counts = read(f"{name}.csv")
        counts = counts.set_index(["year", "week"]) if "week" in counts else counts
        yield name, dfdiag.CountCopulaModel(counts).fit(holdout=holdout), period


def real(quick):
    for name, results, period in models(quick):
        fixed, before, after = gain_and_misfit(results, period=period)
        found = {"forecasts": name, "score": "log score gained", "before": 0}
        yield found | {"after": fixed.gain, "misfit before": before, "misfit after": after}
    if quick or reference_file("rain_innsbruck.csv.gz") is None:
        return
    macro = read("us_macro.csv", index_col=0)
    y = macro["1995Q1":].to_numpy()
    var = dfdiag.VARModel(macro, lags=4).fit(holdout=len(y), scheme="recursive")
    before, after = (
        each.logpdf(y).mean() for each in (var.predictive, var.recalibrate().forecasts)
    )
    yield {"forecasts": "us_macro", "score": "mean log score", "before": before, "after": after}
    rain = read("rain_innsbruck.csv.gz", index_col=0, parse_dates=True)
    y, members = rain["rain"], rain.drop(columns="rain")
    roots = np.sqrt(members)
    normal = stats.norm(roots.mean(axis=1), roots.std(axis=1).clip(lower=0.1))
    censored, ensemble = dfdiag.Censored(normal, 0), dfdiag.Ensemble(members)
    squared = [
        dfdiag.Ensemble(each.sample(300, np.random.default_rng(0)) ** 2)
        for each in (censored, dfdiag.recalibrate(np.sqrt(y), censored, horizon=8).forecasts)
    ]
    drawn = ensemble, dfdiag.recalibrate(y, ensemble, horizon=8).forecasts
    for name, pair in (("censored normal", squared), ("ensemble", drawn)):
        before, after = (
            crps(each, y.to_numpy()[:, None], np.random.default_rng(0)).mean() for each in pair
        )
        yield {"forecasts": f"rain, {name}", "score": "CRPS", "before": before, "after": after}
    risk = read("sp500_var_es.csv")
    new = dfdiag.stats.backtest(risk["ret"], risk["var"], 0.025, risk["es"]).recalibrate().forecasts
    for name, score in (
        ("pinball x 100", lambda var: 100 * dfdiag.scores.pinball(risk["ret"], var, 0.025).mean()),
        ("violations, of 113 due", lambda var: (risk["ret"] < var).sum()),
    ):
        before, after = score(risk["var"]), score(new["var"])
        yield {"forecasts": "sp500_var_es", "score": name, "before": before, "after": after}


def dow(reps):
    """Each stock's GJR-t forecasts of its last 1000 days; both verdicts take them as given."""
    returns = read("dji30ret_pct.csv", index_col=0, parse_dates=True)
    for name, y in returns.items():
        results = dfdiag.DCCModel(y, vol="gjr", dist="t").fit(holdout=ROWS)
        fixed, run = results.recalibrate(), {"reps": reps, "rng": 0, "n_jobs": 1}
        old, new = dfdiag.evaluate(y[-ROWS:], results.predictive, **run), fixed.diagnostics(**run)
        yield {
            "stock": name,
            "gain": fixed.gain,
            "misfit before": old.misfit,
            "misfit after": new.misfit,
            "pass before": int(old.pvalue > 0.05),
            "pass after": int(new.pvalue > 0.05),
        }


def multi_quantile_tracking(y, quantiles, levels, known):
    """MultiQT (Ding, Gibbs and Tibshirani 2025) of one series; row t knows `known[t]` rows."""
    offsets, issued, learnt = np.zeros(len(levels)), quantiles.copy(), 0
    for t in range(len(y)):
        for s in range(learnt, known[t]):
            recent = slice(max(s - 49, 0), s + 1)
            rate = max(np.quantile(np.abs(y[recent, None] - quantiles[recent]), 0.9) / 10, 0.1)
            offsets -= rate * ((y[s] <= issued[s]) - levels)
        learnt = known[t]
        issued[t] = optimize.isotonic_regression(quantiles[t] + offsets).x
    return np.maximum(issued, 0)


def conformal(y, quantiles, levels, known):
    """Split-conformal quantiles (Romano, Patterson and Candes 2019) on the last 50 known rows."""
    issued = quantiles.copy()
    for t in np.flatnonzero(known >= 10):
        past = slice(max(known[t] - 50, 0), known[t])
        errors = np.sort(y[past, None] - quantiles[past], axis=0)
        ranks = np.clip(np.ceil(levels * (len(errors) + 1)).astype(int), 1, len(errors))
        issued[t] += errors[ranks - 1, np.arange(len(levels))]
    return np.maximum(np.sort(issued, axis=1), 0)


def hub():
    """Means over the models of the WIS against that as issued, and of abs(share below - level)."""
    frame = read("flusight_three_seasons.csv.gz", dtype={"location": str}).dropna()
    frame = frame.sort_values("target_end_date", kind="stable", ignore_index=True)
    columns = {name: float(name[1:]) for name in frame if name.startswith("q0.")}
    levels, old = np.array([*columns.values()]), frame[[*columns]].to_numpy(dtype=float)
    y, fixed = frame["observed"].to_numpy(dtype=float), hub_forecasts(frame, columns)
    methods = {
        "as issued": old,
        "recalibrate": fixed,
        "MultiQT": old.copy(),
        "conformal": old.copy(),
    }
    for rows in frame.groupby(["model", "horizon", "location"]).indices.values():
        own = frame.iloc[rows]
        known = own["target_end_date"].searchsorted(own["reference_date"])
        for name, peer in (("MultiQT", multi_quantile_tracking), ("conformal", conformal)):
            methods[name][rows] = peer(y[rows], old[rows], levels, known)
    keys = [frame["horizon"], frame["model"]]

    def loss(q):
        return (
            pd.Series(dfdiag.scores.pinball(y[:, None], q, levels).sum(axis=1)).groupby(keys).sum()
        )

    for name, q in methods.items():
        ratios = (loss(q) / loss(old)).groupby(level=0)
        errors = (pd.DataFrame(y[:, None] <= q).groupby(keys).mean() - levels).abs().mean(axis=1)
        for horizon, own in ratios:
            found = {"method": name, "horizon": horizon, "WIS ratio": own.mean()}
            yield found | {"worst model": own.max(), "calibration error": errors[horizon].mean()}


def hub_forecasts(frame, columns):
    table = dfdiag.ForecastTable(frame, columns={"quantiles": columns})
    return table.recalibrate().forecasts.to_frame()[[*columns]].to_numpy(dtype=float)


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def long_table(dates, units, rng):
    levels = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
    date, unit, level = np.indices((dates, units, len(levels))).reshape(3, -1)
    centre = rng.normal(size=(dates, units))
    observed = centre + rng.normal(0.2, 1.3, centre.shape)
    days = pd.date_range("2000-01-01", periods=dates).strftime("%Y-%m-%d")
    frame = {"model": "a", "location": unit, "target_end_date": days[date], "horizon": 1}
    frame |= {"quantile_level": levels[level], "observed": observed[date, unit].round(4)}
    predicted = centre[date, unit] + stats.norm.ppf(levels)[level]
    return pd.DataFrame(frame | {"predicted": predicted.round(4)}).to_csv(index=False)


def speed(quick):
    """Ratios of CPU times from one run."""
    from arch import arch_model

    rng, nobs = np.random.default_rng(3), 500 if quick else 5000
    y = dfdiag.datasets.equity_returns().iloc[-nobs:, 0]
    forecasts = dfdiag.DCCModel(y, vol="gjr", dist="t").fit().predictive
    y = y[-len(forecasts) :]
    fit = seconds(lambda: arch_model(y, o=1, dist="t").fit(disp="off"), 3)
    ours = seconds(lambda: dfdiag.recalibrate(y, forecasts), 3)
    yield {"work": f"{nobs:,} rows of one series", "unit": "arch GJR-t fits", "ours": ours / fit}
    costs = []
    for rows in (20, 2 * nobs):
        fixed = dfdiag.recalibrate(rng.normal(size=rows), dfdiag.Normal(0.0, 1.0))
        costs.append(seconds(lambda own=fixed: own.update(0.5, dfdiag.Normal(0.0, 1.0)), 20))
    yield {"work": f"update on day {2 * nobs:,}", "unit": "on day 20", "ours": costs[1] / costs[0]}
    for dates in (20,) if quick else (109, 435):
        text = long_table(dates, 100, rng)
        reading = seconds(lambda own=text: pd.read_csv(io.StringIO(own)), 2)
        frame = pd.read_csv(io.StringIO(text))
        ours = seconds(
            lambda own=frame: dfdiag.ForecastTable(own).recalibrate().forecasts.to_frame()
        )
        work = f"{len(frame):,} rows of quantiles, there and back"
        yield {"work": work, "unit": "read_csv", "ours": ours / reading}
    if not quick:
        date, unit = np.divmod(np.arange(10**6), 500)
        draws = {name: rng.normal(size=10**6).round(4) for name in ("observed", "mean")}
        frame = pd.DataFrame({"date": date, "location": unit, **draws, "sd": 1.0})
        text = frame.to_csv(index=False)
        reading = seconds(lambda: pd.read_csv(io.StringIO(text)), 2)
        ours = seconds(lambda: dfdiag.ForecastTable(frame).recalibrate())
        yield {"work": "1,000,000 normal forecasts", "unit": "read_csv", "ours": ours / reading}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield {"work": "the whole process at its largest", "unit": "GB", "ours": peak}


def main():
    chosen = options(__doc__, ["speed", "planted", "right", "real", "dow", "hub"])
    quick, has_data = chosen.quick, not chosen.quick and reference_file("dji30ret_pct.csv")
    warnings.simplefilter("ignore")
    parts = {
        "speed": lambda: speed(quick),
        "planted": lambda: planted(2 if quick else 20),
        "right": lambda: right(2 if quick else 50),
        "real": lambda: real(quick),
        "dow": lambda: dow(99) if has_data else (),
        "hub": lambda: hub() if has_data else (),
    }
    for part in chosen.parts:
        if len(table := pd.DataFrame(parts[part]())):
            if part == "dow":
                table = table.iloc[:, 1:].agg(["mean", "min", "max", "sum"]).reset_index(names="")
            decimals = {"hub": 3, "planted": 1}.get(part, 2)
            publish(table, f"recalibration_{part}", quick, decimals=decimals)


if __name__ == "__main__":
    main()
