"""The calibration of forecasts at several horizons, side by side."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.diagnostics.intervals import coverage_table
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import OptionError
from dfdiag.report.canvas import render
from dfdiag.report.horizon import draw_coverage_by_horizon, draw_errors_by_horizon
from dfdiag.report.plots import Targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_horizons(
    results: Mapping[int, DiagnosticResults], *, ax: Targets = None, fig: "Figure | None" = None
) -> "Figure":
    """Plot the intervals' coverage, and the errors' mean and spread, by horizon.

    Parameters
    ----------
    results : mapping
        From each horizon to its diagnostics, from `evaluate` or a model's ``diagnostics``.
    ax : two axes, optional
    fig : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> import dfdiag
    >>> from dfdiag.diagnostics.horizons import plot_horizons
    >>> walk = np.random.default_rng(0).normal(size=200).cumsum()
    >>> results = {
    ...     h: dfdiag.evaluate(walk[h:], dfdiag.Normal(walk[:-h], h), horizon=h, reps=39, rng=0)
    ...     for h in (2, 4, 8)
    ... }
    >>> len(plot_horizons(results, fig=Figure()).axes)
    2
    """
    usable = isinstance(results, Mapping) and len(results)
    if not usable or not all(isinstance(each, DiagnosticResults) for each in results.values()):
        raise OptionError("Give a dict from each horizon to its diagnostics, such as {1: diag}.")
    horizons = sorted(results)
    samples = [results[horizon].sample for horizon in horizons]
    coverage = pd.DataFrame([coverage_table(s).set_index("nominal")["observed"] for s in samples])
    errors = partial(
        draw_errors_by_horizon,
        horizons=horizons,
        means=np.array([sample.z("marginal").mean() for sample in samples]),
        spreads=np.array([sample.z("marginal").std() for sample in samples]),
        pvalues=np.array([results[horizon].pvalue for horizon in horizons]),
    )
    panels = [partial(draw_coverage_by_horizon, horizons=horizons, coverage=coverage), errors]
    return render(panels, ax, fig, (5.6, 3.8))
