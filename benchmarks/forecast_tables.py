"""A hub's table of forecasts: the size of its verdict, and its time and memory by its length."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error
from scipy import signal, special

from dfdiag import ForecastTable
from dfdiag.scores.predictive import HUB_LEVELS

PHI, CORRELATION, HORIZONS = 0.8, 0.3, 4


def hub(rng, origins, locations, scales=(1, 1), every=1):
    """AR(1) forecasts at horizons 0 to 3, right where a model's scale is 1, and the outcomes."""
    weeks = pd.date_range("2000-01-01", periods=origins * every + HORIZONS + 1, freq="7D")
    common, own = rng.normal(size=(len(weeks), 1)), rng.normal(size=(len(weeks), locations))
    shocks = CORRELATION**0.5 * common + (1 - CORRELATION) ** 0.5 * own
    y = signal.lfilter([1], [1, -PHI], shocks, axis=0)
    shape = (len(scales), origins, HORIZONS, locations, len(HUB_LEVELS))
    model, origin, horizon, place, level = np.indices(shape).reshape(5, -1)
    last = origin * every
    sd = np.sqrt((1 - PHI ** (2 * horizon + 2)) / (1 - PHI**2)) * np.array(scales)[model]
    value = PHI ** (horizon + 1) * y[last, place] + sd * special.ndtri(HUB_LEVELS)[level]
    days, codes = weeks.strftime("%Y-%m-%d"), pd.Index([f"L{n}" for n in range(locations)])
    forecasts = {
        "model_id": pd.Index([f"model {n}" for n in range(len(scales))])[model],
        "reference_date": days[last + 1],
        "horizon": horizon,
        "target_end_date": days[last + 1 + horizon],
        "location": codes[place],
        "output_type": "quantile",
        "output_type_id": HUB_LEVELS[level],
        "value": value.round(5),
    }
    observed = pd.DataFrame(y, days, codes).rename_axis(index="date", columns="location").stack()
    return pd.DataFrame(forecasts), observed.rename("observation").reset_index()


def size(quick):
    rng, rows, replications = np.random.default_rng(0), [], 2 if quick else 300
    for every, by in ((1, ["horizon"]), (2, ["horizon", "location"]), (1, [])):
        tables = (ForecastTable(*hub(rng, 40, 3, (1,), every)) for _ in range(replications))
        runs = [table.diagnostics(by, reps=39, rng=rng) for table in tables]
        rate = 100 * np.mean([run.pvalue <= 0.05 for run in runs])
        rows.append(
            {
                "issued every": f"{every} week" + "s" * (every > 1),
                "by": " and ".join(by) or "nothing",
                "groups": len(runs[0]),
                "a group rejected": 100 * np.mean([run.table["pvalue"] <= 0.05 for run in runs]),
                "table rejected": rate,
                "error": rate_error(rate, replications),
            }
        )
    publish(pd.DataFrame(rows), "table_size", quick)


def measure(folder):
    """Run in a process of its own, so that the peak memory is this table's."""
    ForecastTable(*hub(np.random.default_rng(0), 30, 2)).diagnostics(reps=19)
    seconds = {}

    def timed(name, call):
        start, result = time.process_time(), call()
        seconds[name] = time.process_time() - start
        return result

    frame = timed("read_csv", lambda: pd.read_csv(folder / "forecasts.csv"))
    observed = pd.read_csv(folder / "observed.csv")
    table = timed("ForecastTable", lambda: ForecastTable(frame, observed))
    timed("scores", table.scores)
    timed("diagnostics", lambda: table.diagnostics(rng=0))
    timed("compare", table.compare)
    ratio = sum(seconds.values()) / seconds["read_csv"] - 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps({"rows": len(frame), **seconds, "times read_csv": ratio, "peak GB": peak}))


def scaling(quick):
    rows = []
    origins, scales = (20, (1, 1.5)) if quick else (100, (1, 0.9, 1.1, 1.5))
    for locations in (1,) if quick else (7, 28, 56):
        with tempfile.TemporaryDirectory() as folder:
            forecasts, observed = hub(np.random.default_rng(0), origins, locations, scales)
            forecasts.to_csv(Path(folder) / "forecasts.csv", index=False)
            observed.to_csv(Path(folder) / "observed.csv", index=False)
            rows.append(json.loads(subprocess.check_output([sys.executable, __file__, folder])))
    publish(pd.DataFrame(rows), "table_scaling", quick, decimals=2)


if __name__ == "__main__":
    if sys.argv[1:] and Path(sys.argv[1]).is_dir():
        measure(Path(sys.argv[1]))
    else:
        parts = {"size": size, "scaling": scaling}
        chosen = options(__doc__, list(parts))
        for part in chosen.parts:
            parts[part](chosen.quick)
