"""The monitor's false alarms, and its delays and causes after a fault begins."""

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error
from scipy import special, stats

import dfdiag
from dfdiag.risk.monitoring.alarms import HINDSIGHT
from dfdiag.risk.monitoring.faults import RESIDUAL_FAULTS, violation_faults
from dfdiag.risk.monitoring.wealth import Ledger

ALPHA, BREAK, ROWS, CHUNK = 0.05, 800, 2500, 100


def autoregressive(z, rho):
    z = z * np.sqrt(1 - rho**2)
    for t in range(1, len(z)):
        z[t] += rho * z[t - 1]
    return z


def garch(z):
    z, variance = z.copy(), 1.0
    for row in z:
        row *= np.sqrt(variance)
        variance = 0.15 + 0.15 * row**2 + 0.7 * variance
    return z


FAULTS = {
    "scale 1.5": ("scale", lambda z, rng: 1.5 * z),
    "scale 1.25": ("scale", lambda z, rng: 1.25 * z),
    "scale 0.7": ("scale", lambda z, rng: 0.7 * z),
    "shift 0.5": ("location", lambda z, rng: z + 0.5),
    "t(5) tails": ("tails", lambda z, rng: rng.standard_t(5, z.shape) * np.sqrt(3 / 5)),
    "skewness -0.7": ("skew", lambda z, rng: (8 - rng.gamma(8, size=z.shape)) / np.sqrt(8)),
    "autocorrelation 0.3": ("mean-dynamics", lambda z, rng: autoregressive(z, 0.3)),
    "GARCH(0.15, 0.7)": ("volatility-dynamics", lambda z, rng: garch(z)),
}


def watch(values, rate=None):
    """Each column as a monitor of its own: the alarm's row, and the cause and onset read then and
    with hindsight."""
    faults = RESIDUAL_FAULTS if rate is None else violation_faults(rate)
    runs = values.shape[1]
    ledger = Ledger.open(faults, rate, runs, pooled=False)
    alarm, peak = np.full(runs, np.inf), np.full(runs, -np.inf)
    wealth, onset = np.zeros((2, runs, len(faults))), np.zeros((runs, len(faults)))
    for start in range(0, len(values), CHUNK):
        course = ledger.advance(values[start : start + CHUNK])
        for t, (share, held, began) in enumerate(zip(*course, strict=True), start):
            total = share + np.log(runs)
            new = np.isinf(alarm) & (total >= -np.log(ALPHA))
            alarm[new], wealth[0, new] = t, held[new]
            higher = (alarm <= t) & (t <= alarm + HINDSIGHT) & (total > peak)
            higher[higher] = began[higher, ledger.likeliest(held[higher])] <= alarm[higher]
            peak[higher], wealth[1, higher], onset[higher] = (
                total[higher],
                held[higher],
                began[higher],
            )
        if (alarm + HINDSIGHT < start).all():
            break
    first, later = map(ledger.likeliest, wealth)
    causes = np.array([fault.cause for fault in faults])
    return pd.DataFrame(
        {
            "alarm": alarm,
            "first": causes[first],
            "later": causes[later],
            "onset": onset[np.arange(runs), later],
        }
    )


def repeated_kupiec(hits, rate):
    """Whether Kupiec's 5% test ever rejects, when it is run on each row from the 250th."""
    count, nobs = hits.cumsum(axis=0), np.arange(1, len(hits) + 1)[:, None]
    ratio = special.rel_entr(count, nobs * rate) + special.rel_entr(nobs - count, nobs * (1 - rate))
    return (2 * ratio[249:] > stats.chi2.isf(ALPHA, 1)).any(axis=0)


def false_alarms(runs, longest, rng):
    z = rng.normal(size=(longest, runs))
    hits = z < special.ndtri(0.01)
    alarms = {"PITs": watch(z)["alarm"], "1% VaR violations": watch(1.0 * hits, 0.01)["alarm"]}
    rows = {name: [np.mean(alarm < n) for n in (ROWS, longest)] for name, alarm in alarms.items()}
    rows["Kupiec's test, repeated"] = [
        repeated_kupiec(hits[:n], 0.01).mean() for n in (ROWS, longest)
    ]
    table = 100 * pd.DataFrame(rows, [f"in {ROWS} rows", f"in {longest} rows"]).T
    print("Monte Carlo error at 2.5%:", rate_error(2.5, runs).round(2))
    return table.rename_axis("watching").reset_index()


def detection(name, cause, runs):
    runs = runs[runs["alarm"] >= BREAK]
    found = runs[np.isfinite(runs["alarm"])]
    return {
        "fault": name,
        "found %": 100 * len(found) / len(runs),
        "median delay": np.median(runs["alarm"] - BREAK + 1),
        "cause right at the alarm %": 100 * np.mean(found["first"] == cause),
        "cause right later %": 100 * np.mean(found["later"] == cause),
        "median error of since": np.median(np.abs(found["onset"] - BREAK)),
    }


# The horizon, the number of series, their correlation, and by how many rows half of them lag.
DESIGNS = [(4, 1, 0, 0), (10, 1, 0, 0), (4, 10, 0.5, 0), (4, 10, 1, 0), (4, 10, 0.9, 1)]


def sums(rng, nobs, horizon, nseries, correlation, lag):
    """The quantile residuals of right forecasts of overlapping sums."""
    common = rng.normal(size=nobs + horizon + lag)
    shared = np.column_stack([np.roll(common, lag * (j % 2)) for j in range(nseries)])
    days = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=shared.shape)
    totals = days[lag:].cumsum(axis=0)
    return (totals[horizon:] - totals[:-horizon]) / np.sqrt(horizon)


def overlapping(quick, rng):
    """False alarms in 1000 rows, and median delays after a fault in all series from row 100."""
    changes = {"shift 1": lambda z: z + 1, "shift 3": lambda z: z + 3, "scale 2": lambda z: 2 * z}
    rows = []
    for horizon, *design in DESIGNS:

        def first_alarm(change, nobs, design=(horizon, *design)):
            z = sums(rng, nobs, *design)
            z[100:] = change(z[100:])
            alarm = dfdiag.monitor(z=z, horizon=design[0]).alarm
            return np.inf if alarm is None else alarm

        row = dict(
            zip(["horizon", "series", "correlation", "lag"], (horizon, *design), strict=True)
        )
        right = [first_alarm(np.positive, 1000) for _ in range(1 if quick else 400)]
        row["false alarms %"] = 100 * np.isfinite(right).mean()
        for name, change in changes.items():
            alarms = [first_alarm(change, 600) for _ in range(1 if quick else 60)]
            row[f"delay, {name}"] = np.median(alarms) - 99
        rows.append(row)
    publish(pd.DataFrame(rows), "monitor_overlap", quick)


def one_step(quick, rng):
    table = false_alarms(*((20, 3000) if quick else (4000, 10_000)), rng)
    publish(table, "monitor_false_alarms", quick)
    runs, rows = 20 if quick else 2000, []
    for name, (cause, change) in FAULTS.items():
        z = rng.normal(size=(ROWS, runs))
        z[BREAK:] = change(z[BREAK:], rng)
        rows.append(detection(name, cause, watch(z)))
    for factor in (1.25, 1.5):
        z = rng.normal(size=(ROWS, runs))
        z[BREAK:] *= factor
        hits = 1.0 * (z < special.ndtri(0.01))
        rows.append(detection(f"scale {factor}, 1% violations alone", "scale", watch(hits, 0.01)))
    table = pd.DataFrame(rows).round().astype(int, errors="ignore")
    publish(table, "monitor_delays", quick, decimals=0)


def main():
    parts = {part.__name__: part for part in (one_step, overlapping)}
    chosen = options(__doc__, list(parts))
    for name in chosen.parts:
        parts[name](chosen.quick, np.random.default_rng(2024))


if __name__ == "__main__":
    main()
