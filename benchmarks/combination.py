"""What `combine` gains on planted mixtures, on forecast hubs and after `improve`.

One set of defaults serves every part.
"""

import warnings

import numpy as np
import pandas as pd
from montecarlo import options, publish, reference_file
from scipy import stats

import dfdiag

ROWS = 1000
# The members, and the truth's weights on them in the first and in the second half.
MIXTURES = {
    "two modes": ([stats.norm(-1.5), stats.norm(1.5)], [0.3, 0.7], [0.3, 0.7]),
    "close means": ([stats.norm(-0.5), stats.norm(0.5)], [0.5, 0.5], [0.5, 0.5]),
    "rare storms": ([stats.norm(), stats.norm(0, 4)], [0.95, 0.05], [0.95, 0.05]),
    "two of eight": ([*map(stats.norm, range(8))], *[[0, 0, 0.4, 0, 0.6, 0, 0, 0]] * 2),
    "counts": ([*map(stats.poisson, (2, 6, 20))], [0.6, 0.4, 0], [0.6, 0.4, 0]),
    "a switch": ([stats.norm(), stats.norm(1)], [1, 0], [0, 1]),
    "one is right": ([stats.norm(), stats.norm(0.3), stats.t(3)], [1, 0, 0], [1, 0, 0]),
}


def read(name):
    return pd.read_csv(reference_file(f"{name}.csv.gz"), dtype={"location": str})


def planted(replications):
    """Points of log score over the best member in 1000 rows."""
    for name, (laws, *halves) in MIXTURES.items():
        rng, truth, gains = np.random.default_rng(1), np.repeat(halves, ROWS // 2, axis=0), []
        mixture, members = dfdiag.Mixture(laws, truth), dict(enumerate(laws))
        for _ in range(replications):
            y = mixture.sample(1, rng)[:, 0]
            best = max(each.logpdf(y).sum() for each in mixture.components)
            pools = (dfdiag.combine(members, y, method=m).forecasts for m in ("equal", "adaptive"))
            gains.append([each.logpdf(y).sum() - best for each in (mixture, *pools)])
        found = dict(zip(("truth", "equal", "adaptive"), np.mean(gains, axis=0), strict=True))
        yield {"mixture": name, **found, "adaptive, worst": np.min(gains, axis=0)[2]}


def hubs():
    """The loss over that of the plain median, without each hub's own ensemble."""
    flu = read("flusight_three_seasons").query("model != 'FluSight-ensemble'")
    levels = {name: float(name[1:]) for name in flu if name.startswith("q0.")}
    season = read("flusight_2024_25_quantiles")
    season = season[~season.isin(["FluSight-ensemble"]).any(axis=1)].query("horizon >= 0")
    euro = read("euro_hub_quantiles").query("model != 'EuroCOVIDhub-ensemble'")
    for name, table in {
        "FluSight, 3 seasons, 52 places": dfdiag.ForecastTable(flu, columns={"quantiles": levels}),
        "FluSight, 1 season, 5 places": dfdiag.ForecastTable(
            season, read("flusight_2024_25_oracle")
        ),
        "European hub, 3 months, 4 places": dfdiag.ForecastTable(euro),
    }.items():
        median, pool = (
            table.combine(method).forecasts.scores("horizon").set_index("horizon")["wis"]
            for method in ("median", "adaptive")
        )
        ratios = (pool / median).reindex(range(4))
        yield {"hub": name, **{f"h={horizon}": ratio for horizon, ratio in ratios.items()}}


def search():
    """The pool of a start and of what `improve` made of it, on the hold-out."""
    counts = pd.read_csv(reference_file("nrw_weekly.csv")).set_index(["year", "week"])
    found = dfdiag.CountCopulaModel(counts).fit(104).improve(hold="scheme", period=52.18)
    members = {"start": found.start, "improved": found.results}
    forecasts = {name: each.predictive for name, each in members.items()}
    forecasts["pool"], y = dfdiag.combine(members).forecasts, counts[-104:].to_numpy(dtype=float)
    scores = {name: each.logpdf(y).sum() for name, each in forecasts.items()}
    yield {"data": "nrw_weekly", **scores, "bound": np.log(4) - 104 * np.log(0.999)}


def main():
    chosen = options(__doc__, ["planted", "hubs", "search"])
    quick, has_data = chosen.quick, not chosen.quick and reference_file("nrw_weekly.csv")
    warnings.simplefilter("ignore")
    parts = {
        "planted": lambda: planted(1 if quick else 10),
        "hubs": lambda: hubs() if has_data else (),
        "search": lambda: search() if has_data else (),
    }
    for part in chosen.parts:
        if len(table := pd.DataFrame(parts[part]())):
            publish(table, f"combination_{part}", quick, decimals=3 if part == "hubs" else 1)


if __name__ == "__main__":
    main()
