"""The leaderboard: how often its intervals hold in simulated hubs, and its time and memory."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_tables import hub
from montecarlo import options, publish
from scipy import signal, special

from dfdiag import ForecastTable

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# Each team's spread, and the size of its own error, both over the right standard deviation.
TEAMS = np.array([(1.5, 0.8), (1, 0.3), (0.6, 0.3), (1.2, 0.5), (1, 0.6)])
DESIGNS = {
    "one step": {"horizons": 1},
    "four horizons": {},
    "12 dates": {"dates": 12},
    "120 dates": {"dates": 120},
    "one place": {"places": 1},
    "lasting errors": {"memory": 0.8},
    "late and patchy": {"gaps": True},
    "an epidemic": {"peak": 20},
    "heavy tails": {"df": 4},
}


def simulated(rng, dates=40, places=8, horizons=4, memory=0.3, gaps=False, peak=0, df=None):
    """Random walks with half their variance in common, as have each team's lasting errors."""

    def noise(*shape):
        return (rng.normal(size=(*shape, 1)) + rng.normal(size=(*shape, places))) / 2**0.5

    steps = noise(dates + horizons)
    if df:
        steps *= np.sqrt((df - 2) / rng.chisquare(df, (len(steps), 1)))
    y = steps.cumsum(axis=0)
    errors = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise(5, dates + 30), axis=1)
    team, origin, ahead, place = np.indices((5, dates, horizons, places)).reshape(4, -1)
    spread, own = TEAMS[team].T * np.sqrt(ahead + 1)
    date = origin + ahead + 1
    size = np.linspace(1, 4, places)[place] * (1 + peak * np.exp(-((date / 5 - dates / 10) ** 2)))
    centre = y[origin, place] + own * errors[team, origin + 30, place]
    values = size * (centre + spread * special.ndtri(LEVELS)[:, None])
    keys = {"model": team, "origin": origin, "date": date, "location": place}
    columns = dict(zip(map(str, LEVELS), values, strict=True))
    frame = pd.DataFrame({**keys, "observed": size * y[date, place], **columns})
    if gaps:
        frame.loc[team == 2, ["0.25", "0.75"]] = np.nan
        frame = frame[~((team == 3) & (origin < 0.7 * dates)) & ~((team == 4) & (place > 1))]
    return frame


def true_skills(rng, design, hubs):
    """From the pairs' total scores over many hubs, with none of the library's code."""
    totals = np.zeros((5, 5))
    for _ in range(hubs):
        frame = simulated(rng, **design)
        miss = frame[["observed"]].to_numpy() - frame.iloc[:, -5:].to_numpy()
        losses = np.full((5 * (frame["model"] == 0).sum(), 5), np.nan)
        losses[frame.index] = miss * (LEVELS - (miss < 0))
        losses = losses.reshape(5, -1)
        totals += np.nan_to_num(losses) @ ~np.isnan(losses).T
    return np.exp(np.log(totals / totals.T).mean(axis=1))


def coverage(quick):
    rng, rows, hubs = np.random.default_rng(0), [], 2 if quick else 200
    for name, design in DESIGNS.items():
        truth, held = true_skills(rng, design, 3 * hubs), []
        for _ in range(hubs):
            table = ForecastTable(simulated(rng, **design))
            alone, based = (table.leaderboard(each).sort_values("model") for each in (None, 0))
            pairs = (alone, truth), (based[1:], truth[1:] / truth[0])
            held.append([np.mean((b["low"] <= x) & (x <= b["high"])) for b, x in pairs])
        rates, errors = 100 * np.mean(held, axis=0), 100 * np.std(held, axis=0) / hubs**0.5
        row = {"no baseline": rates[0], "a baseline": rates[1], "error": errors.max()}
        rows.append({"hub": name, **row})
    publish(pd.DataFrame(rows), "leaderboard_coverage", quick)


def measure(folder):
    """Run in a process of its own, so that the peak memory is this table's."""
    start = time.process_time()
    frame = pd.read_csv(folder / "forecasts.csv")
    read = time.process_time()
    table = ForecastTable(frame, pd.read_csv(folder / "observed.csv"))
    built = time.process_time()
    board = table.transform("scaled").leaderboard("model 0")
    end = time.process_time()
    found = {
        "rows": len(frame),
        "models ranked": int(board["low"].count()),
        "read_csv": read - start,
        "ForecastTable": built - read,
        "transform and leaderboard": end - built,
        "times read_csv": (end - read) / (read - start),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }
    print(json.dumps(found))


def scaling(quick):
    """Teams join at different dates, and every fourth gives a part of the levels, each its own."""
    rng, (models, places) = np.random.default_rng(0), (3, 1) if quick else (40, 20)
    forecasts, observed = hub(rng, 42, places, np.linspace(0.7, 1.5, models))
    team, origin, level = (
        pd.factorize(forecasts[name])[0]
        for name in ("model_id", "reference_date", "output_type_id")
    )
    skipped = (rng.random((models, 23)) < 0.3) & (np.arange(models) % 4 == 1)[:, None]
    forecasts = forecasts[(origin >= team // 4) & ~skipped[team, level]]
    with tempfile.TemporaryDirectory() as folder:
        forecasts.to_csv(Path(folder) / "forecasts.csv", index=False)
        observed.to_csv(Path(folder) / "observed.csv", index=False)
        row = json.loads(subprocess.check_output([sys.executable, __file__, folder]))
    publish(pd.DataFrame([row]), "leaderboard_scaling", quick, decimals=2)


if __name__ == "__main__":
    if sys.argv[1:] and Path(sys.argv[1]).is_dir():
        measure(Path(sys.argv[1]))
    else:
        parts = {"coverage": coverage, "scaling": scaling}
        chosen = options(__doc__, list(parts))
        for part in chosen.parts:
            parts[part](chosen.quick)
