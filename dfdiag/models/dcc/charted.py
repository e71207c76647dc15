"""An estimator run in the coordinates of its process's chart, if there is one to use."""

import copy
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.estimation import Fitted
from dfdiag.models.dcc.parameters import Layout, Parameters
from dfdiag.models.volatility.chart import Chart, Charted
from dfdiag.models.volatility.constraints import Constraints


def in_chart(
    estimator: Callable[[Layout, Parameters | None], Fitted],
    layout: Layout,
    held: Parameters,
    start: Parameters | None,
) -> Fitted:
    """What `estimator` finds from `start`, in the process's own parameters."""
    process, at = layout.process, layout.volatility
    # A user's subclass may have another step or other bounds.
    if not (isinstance(process, Charted) and type(process).__module__.startswith("dfdiag.")):
        return estimator(layout, start)
    chart = process.chart
    moved = [at.start + process.names.index(name) for name in chart.moved]
    if not np.isnan(held.margins[:, moved]).all():
        return estimator(layout, start)

    def mapped(values: Parameters, change: Callable[[Array], Array]) -> Parameters:
        margins = values.margins.copy()
        margins[:, at] = [change(row) for row in margins[:, at]]
        return values._replace(margins=margins)

    first = None if start is None else mapped(start, chart.coordinates)
    found, converged = estimator(_layout_in(layout, chart), first)
    values = mapped(found, chart.params)
    # With a delta near 0, APARCH's gamma can be too close to 1 for a float to tell.
    if np.abs(mapped(values, chart.coordinates).margins - found.margins).max() > 1e-6:
        return estimator(layout, values)
    return values, converged


@lru_cache(maxsize=64)
def _layout_in(layout: Layout, chart: Chart) -> Layout:
    layout = copy.copy(layout)
    layout.process, layout.constraints = chart, Constraints(chart)
    return layout
