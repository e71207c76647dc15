"""The Basel traffic light of every window of a series."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from dfdiag.arrays import Array
from dfdiag.inputs.labels import counted, row_name
from dfdiag.inputs.risk.violations import Violations
from dfdiag.risk.backtesting.null import null_pits
from dfdiag.stats.coverage import zone_names

_LONG_PATH = 2_000_000


def zone_history(data: Violations, window: int, horizon: int) -> pd.DataFrame:
    """The violations and the zone of the `window` rows that end at each row."""
    window = min(window, len(data.hits))
    counts = _rolling_counts(data.hits, window)
    zones = zones_by_count(data.alpha, window, horizon)[counts]
    return pd.DataFrame({"violations": counts, "zone": zones}, data.index[window - 1 :])


@lru_cache(maxsize=32)
def zones_by_count(alpha: float, window: int, horizon: int) -> Array:
    """The zone of 0, 1, ..., `window` violations."""
    counts = np.arange(window + 1)
    if horizon == 1:
        return zone_names(counts, special.bdtr(counts, window, alpha))
    # Overlapping rows have no binomial count. The fixed seed keeps the zones' limits fixed.
    hits = null_pits(np.random.default_rng(0), 1, _LONG_PATH + window, horizon)[0] < alpha
    seen = np.bincount(_rolling_counts(hits, window), minlength=window + 1)
    return zone_names(counts, seen.cumsum() / seen.sum())


def describe_zone(history: pd.DataFrame, index: pd.Index, window: int) -> str:
    """The latest zone with its window, and the worst window if that was in another zone."""
    rows = min(window, len(index))
    count, zone = history["violations"].to_numpy(), history["zone"].to_numpy()
    span = f"the last {rows} rows" if rows == window else f"all {rows} rows (fewer than {window})"
    text = (
        f"The traffic light is {zone[-1]}: {counted(count[-1], 'violation')} in {span}, "
        f"{row_name(index, -rows)} to {row_name(index, -1)}."
    )
    worst = int(count.argmax())
    if zone[worst] == zone[-1]:
        return text
    return (
        f"{text} It was {zone[worst]} in {np.mean(zone == zone[worst]):.0%} of the windows, with "
        f"{count[worst]} violations in the one to {row_name(history.index, worst)}."
    )


def _rolling_counts(hits: Array, window: int) -> Array:
    totals = np.r_[0, hits.cumsum()]
    return totals[window:] - totals[:-window]
