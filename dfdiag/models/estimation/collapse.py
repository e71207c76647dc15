"""Variances that collapse where a series repeats a value, as stale prices do.

A density with no spread fits such rows infinitely well, so the likelihood is drawn to it.
"""

from collections.abc import Iterable

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs.labels import row_name
from dfdiag.models.estimation.interface import Estimable

# As a share of the median squared change among the rows that do change.
COLLAPSED = 1e-3


def describe_collapse(whole: Estimable, fits: Iterable[tuple[Estimable, Array]]) -> list[str]:
    """A sentence on the first of `fits`, each a window's model and parameters, that collapses."""
    changes = whole.endog[1:] - whole.endog[:-1]
    if changes.all():
        return []
    # No median is above twice the mean, which is quicker to find.
    most = 2 * np.array([c @ c / max(np.count_nonzero(c), 1) for c in changes.T])
    for model, params in fits:
        stale = np.zeros(model.endog.shape, bool)
        stale[1:] = model.endog[1:] == model.endog[:-1]
        stale[1:] |= stale[:-1].copy()  # A forecast reacts a row later.
        stale[: model.burn] = False
        if not stale.any():
            continue
        variances = model.least_variances(params)
        if variances is None:
            break
        if not (stale & (variances < COLLAPSED * most)).any():
            continue
        usual = np.array([np.median(c[c != 0] ** 2) if c.any() else 0.0 for c in changes.T])
        collapsed = stale & (variances < COLLAPSED * usual)
        if collapsed.any():
            row, series = np.argwhere(collapsed)[0]
            names = ", ".join(
                repr(whole.dataset.names[at]) for at in np.flatnonzero(collapsed.any(0))
            )
            return [
                f"The variance of {names} collapses where a value repeats, as with stale "
                f"prices: first at {row_name(model.dataset.index, int(row))}, and to a standard "
                f"deviation of {np.sqrt(variances[collapsed[:, series], series].min()):.2g}. The "
                "estimates, and forecasts and VaRs after a repeated value, cannot be trusted. "
                "Leave the stale rows out, and fit again."
            ]
    return []
