"""What the benchmark scripts share: options, reference data, Monte Carlo bands and tables.

Rates are in percent throughout, as the papers print them.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

DOCS = Path(__file__).resolve().parents[1] / "docs"


def options(description, parts=(), **paths):
    """The command line: `.quick`, and `.parts`, the chosen ones among `parts` (by default all).

    Each keyword adds an option that takes a path, and is its help.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run that writes nothing")
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for name, meaning in paths.items():
        parser.add_argument(f"--{name}", type=Path, help=meaning)
    return parser.parse_args()


def reference_file(name):
    """The path of a file of reference data; None, with the reason printed, if there is none."""
    folder = os.environ.get("DFDIAG_REFERENCE_DATA")
    if not folder:
        print(f"Skipped: set DFDIAG_REFERENCE_DATA to the folder that holds {name}.")
        return None
    return Path(folder) / name


def rate_error(rate, replications, *, warp_speed=False):
    """The Monte Carlo standard error of a rejection rate.

    The warp-speed method estimates the critical value from one draw a replication. That doubles
    the variance of a size; for a power the doubling is only a guide.
    """
    variance = np.asarray(rate) * (100 - np.asarray(rate)) / replications
    return np.sqrt(variance * (2 if warp_speed else 1))


def size_band(replications, cells=1, *, nominal=5.0, discrete=False, warp_speed=False):
    """Bounds that all of `cells` true sizes stay within, with probability at least 95%.

    A test on a `discrete` statistic is conservative, so its lower bound is zero.
    """
    tail = 0.05 / cells / (1 if discrete else 2)
    if warp_speed:
        # Statistics above an order statistic of as many draws: a beta-binomial count.
        rank = np.floor(nominal / 100 * (replications + 1))
        count = stats.betabinom(replications, rank, replications + 1 - rank)
    else:
        count = stats.binom(replications, nominal / 100)
    low, high = 100 * count.ppf([tail, 1 - tail]) / replications
    return 0.0 if discrete else float(low), float(high)


def judge_sizes(table, replications, *, nominal=5.0, discrete=False, warp_speed=False):
    """Add `error`, and `match`: whether the column `ours` is in the table's simultaneous band.

    `discrete` is one flag, or one for each row.
    """
    design = {"nominal": nominal, "warp_speed": warp_speed}
    one_sided = size_band(replications, len(table), discrete=True, **design)
    two_sided = size_band(replications, len(table), **design)
    low, high = (np.where(discrete, *bounds) for bounds in zip(one_sided, two_sided, strict=True))
    inside = (table["ours"] >= low - 1e-9) & (table["ours"] <= high + 1e-9)
    error = rate_error(table["ours"], replications, warp_speed=warp_speed)
    return table.assign(error=error, match=np.where(inside, "yes", "NO"))


def judge_powers(table, replications, *, tolerance=5.0, warp_speed=False):
    """Add `error`, and `match`: whether `ours` is within `tolerance` points of `paper`."""
    close = (table["ours"] - table["paper"]).abs() <= tolerance + 1e-9
    error = rate_error(table["ours"], replications, warp_speed=warp_speed)
    return table.assign(error=error, match=np.where(close, "yes", "NO"))


def side_by_side(table, rows, columns):
    """A judged table in the paper's layout; a cell reads 'paper / ours (error)', * for a miss."""
    cells = [
        f"{row.paper:g} / {row.ours:.1f} ({row.error:.1f})" + (" *" if row.match == "NO" else "")
        for row in table.itertuples()
    ]
    wide = table.assign(cell=cells).pivot_table("cell", rows, columns, aggfunc="first", sort=False)
    if isinstance(wide.columns, pd.MultiIndex):
        wide.columns = [", ".join(map(str, labels)) for labels in wide.columns]
    return wide.rename_axis(columns=None).reset_index()


def publish(table, name, quick, *, decimals=1):
    """Print the table and, after a full run, write it to docs/results/<name>.csv."""
    table = table.round(decimals)
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
    if not quick:
        (DOCS / "results").mkdir(parents=True, exist_ok=True)
        table.to_csv(DOCS / "results" / f"{name}.csv", index=False)
