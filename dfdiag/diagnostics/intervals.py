"""Central intervals of the forecasts: how often they held, and their fan chart."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm
from dfdiag.report.canvas import Panel, plain
from dfdiag.report.horizon import draw_fan
from dfdiag.transforms.sample import Sample

USUAL = (0.5, 0.8, 0.9, 0.95)


def nominal_coverages(forecasts: Distribution) -> list[float]:
    """The usual central intervals; for quantiles, up to four of those that they give."""
    if (levels := forecasts.given_levels()) is None:
        return list(USUAL)
    levels = levels.round(9)
    lower = levels[(levels < 0.5) & np.isin((1 - levels).round(9), levels)]
    given = (1 - 2 * lower[::-1]).round(9).tolist()
    usual = [coverage for coverage in given if coverage in USUAL]
    return usual if len(given) > 4 and len(usual) > 1 else given[-4:]


def coverage_table(sample: Sample) -> pd.DataFrame:
    """The shares of PITs inside, below and above each central interval."""
    z = sample.z("marginal").reshape(-1, 1)
    nominal = np.array(nominal_coverages(sample.predictive) or USUAL)
    edges = ndtri((1 + nominal) / 2)
    below, above = (z < -edges).mean(axis=0), (z > edges).mean(axis=0)
    shares = {"observed": 1 - below - above, "below": below, "above": above}
    return pd.DataFrame({"nominal": nominal, **shares})


def fan_panel(sample: Sample, position: int = 0) -> Panel:
    """The fan chart of one series."""
    weights = np.zeros(sample.outcomes.shape)
    weights[:, position] = 1
    forecasts = sample.predictive

    def quantile(level: float) -> Array:
        try:
            return forecasts.quantile(level, weights)
        except NoClosedForm:
            return sample.ensemble.quantile(level, weights)

    intervals = {
        c: (quantile((1 - c) / 2), quantile((1 + c) / 2)) for c in nominal_coverages(forecasts)
    }
    levels = forecasts.given_levels()
    has_median = levels is None or np.isclose(levels, 0.5).any()
    return partial(
        draw_fan,
        index=sample.index,
        outcomes=sample.outcomes[:, position],
        intervals=intervals,
        median=quantile(0.5) if has_median else None,
        title=f"Forecasts and outcomes: {plain(sample.names[position], 18)}",
    )
