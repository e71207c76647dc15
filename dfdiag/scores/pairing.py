"""Outcomes beside the distributions that are scored by them."""

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.distributions import Distribution
from dfdiag.distributions.frozen import as_forecasts
from dfdiag.exceptions import DataError
from dfdiag.inputs.alignment import Axis, in_order, matching
from dfdiag.inputs.labels import is_positions
from dfdiag.inputs.scoring import read_outcomes


def paired(y: Data, predictive: Foreign) -> tuple[Array, Distribution]:
    """Outcomes, (rows, series), and a forecast for each, in the order of the outcomes' rows."""
    forecasts = as_forecasts(predictive, y)
    given = read_outcomes(forecasts.coded(y))
    outcomes = given.values if given.values.ndim == 2 else given.values.reshape(-1, 1)
    if len(forecasts) not in (1, len(outcomes)) or outcomes.shape[1] != forecasts.nseries:
        raise DataError(
            f"y has the shape {outcomes.shape}, and the forecasts are {forecasts!r}. Give one "
            "forecast for each outcome."
        )
    series = Axis(labels=given.labels(1), renamed=True)
    outcomes = in_order(outcomes, 1, series, "y", Axis(labels=forecasts.columns), "predictive")
    rows, index = None, forecasts.index
    if len(forecasts) != len(outcomes):
        rows = np.zeros(len(outcomes), dtype=int)
    elif index is not None and not (is_positions(index) and _other_numbers(given.labels(0))):
        rows = matching(Axis(labels=index), "predictive", Axis(labels=given.labels(0)), "y")
    return outcomes, forecasts if rows is None else forecasts[rows]


def _other_numbers(labels: pd.Index | None) -> bool:
    """Whether the outcomes' labels are not the forecasts' positions in some order."""
    return labels is None or set(labels) != set(range(len(labels)))
