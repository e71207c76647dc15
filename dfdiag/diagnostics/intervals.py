"""Central intervals of the forecasts: how often they held, and their fan chart."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm
from dfdiag.report.canvas import Panel, titled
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


def misses(sample: Sample, nominal: float) -> tuple[Array, Array]:
    """Which outcomes fell below a central interval, and which above it; each (rows, series).

    Given quantiles are used as they are, and their interval holds its ends.
    """
    z, levels = sample.z("marginal"), sample.predictive.given_levels()
    found = []
    for side in (-1, 1):
        level = (1 + side * nominal) / 2
        missed = side * z > side * ndtri(level)
        if levels is not None and np.isclose(levels, level, rtol=0, atol=1e-9).any():
            bound = sample.predictive.marginal_quantiles(np.array([level]))[:, 0]
            missed = np.where(np.isnan(bound), missed, side * sample.outcomes > side * bound)
        found.append(missed)
    return found[0], found[1]


def coverage_table(sample: Sample) -> pd.DataFrame:
    """The shares of outcomes inside, below and above each central interval."""
    nominal = np.array(nominal_coverages(sample.predictive) or USUAL)
    below, above = np.array([np.mean(misses(sample, each), axis=(1, 2)) for each in nominal]).T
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
        title=titled("Forecasts and outcomes", sample.names[position]),
    )
