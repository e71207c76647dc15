"""Where a panel fails: its intervals' coverage by date, by unit and by the forecast's level."""

from functools import partial

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.intervals import USUAL, misses, nominal_coverages
from dfdiag.exceptions import NoClosedForm
from dfdiag.inputs import check_choice
from dfdiag.report.breakdown import draw_misses
from dfdiag.report.canvas import Panel
from dfdiag.transforms.layout import PanelSample

PARTS = ("date", "unit", "level")
LEVEL_BINS = 5
UNITS_DRAWN = 60


def coverage_by(sample: PanelSample, by: str) -> pd.DataFrame:
    """See `PooledResults.coverage_by`."""
    group, labels = _groups(sample, check_choice("by", by, PARTS))
    counts, main = np.bincount(group, minlength=len(labels)), main_coverage(sample)

    def share(marked: Array) -> Array:
        return np.bincount(group, marked[:, 0], len(labels)) / np.maximum(counts, 1)

    nominal = nominal_coverages(sample.predictive) or USUAL
    sides = {each: [share(side) for side in misses(sample, each)] for each in nominal}
    columns = {f"coverage_{100 * each:g}": 1 - sum(shares) for each, shares in sides.items()}
    columns |= dict(zip(("below", "above"), sides[main], strict=True))
    return pd.DataFrame({"forecasts": counts, **columns}, labels)[counts > 0]


def main_coverage(sample: PanelSample) -> float:
    """The central interval that is nearest to 90%."""
    return min(nominal_coverages(sample.predictive) or USUAL, key=lambda share: abs(share - 0.9))


def coverage_panels(sample: PanelSample) -> list[Panel]:
    """A picture of each breakdown, with the units that miss most first."""
    tables = {by: coverage_by(sample, by) for by in PARTS}
    units = tables.pop("unit") if sample.layout.shape[1] == 1 else tables["unit"]
    titles = {"date": "By date", "unit": "By unit", "level": "By the forecast's median"}
    if "unit" in tables:
        missed = (units["below"] + units["above"]).to_numpy()
        tables["unit"] = units.iloc[np.argsort(-missed, kind="stable")[:UNITS_DRAWN]]
        titles["unit"] += f": the {UNITS_DRAWN} that miss most" * (len(units) > UNITS_DRAWN)
    draw = partial(draw_misses, nominal=main_coverage(sample))
    return [
        partial(draw, table=t, title=titles[by], dated=by == "date") for by, t in tables.items()
    ]


def _groups(sample: PanelSample, by: str) -> tuple[Array, pd.Index]:
    layout = sample.layout
    if by == "date":
        return layout.dates, layout.index
    if by == "unit":
        return layout.units, pd.Index(layout.names, name="unit")
    centres = _centres(sample)
    edges = np.quantile(centres, np.arange(1, LEVEL_BINS) / LEVEL_BINS, method="lower")
    group = np.unique(np.searchsorted(edges, centres), return_inverse=True)[1]
    ends = pd.Series(centres).groupby(group).agg(["min", "max"])
    return group, pd.IntervalIndex.from_arrays(ends["min"], ends["max"], "both", "level")


def _centres(sample: PanelSample) -> Array:
    """Each forecast's median; of quantiles, the mean of the given ones that are nearest to it."""
    forecasts, levels = sample.predictive, sample.predictive.given_levels()
    if levels is None:
        try:
            return forecasts.marginal_quantiles(np.array([0.5]))[:, 0, 0]
        except NoClosedForm:
            return sample.ensemble.marginal_quantiles(np.array([0.5]))[:, 0, 0]
    values = forecasts.marginal_quantiles(levels)[:, :, 0]
    distances = np.where(np.isnan(values), np.inf, np.abs(levels - 0.5).round(9))
    return values.mean(axis=1, where=distances == distances.min(axis=1, keepdims=True))
