"""Whether intervals hold their outcomes."""

import numpy as np

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.levels import crossings
from dfdiag.inputs.scoring import elementwise


def interval_coverage(y: Data, lower: Data, upper: Data) -> Array:
    r"""The indicator :math:`1\{l \le y \le u\}` (Christoffersen 1998); NaN where one is missing.

    Its mean is the coverage. The ends count as inside, so right intervals for counts cover more
    than their nominal share.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.interval_coverage([0.0, 1.0, 3.0], -1.0, 1.0)
    array([1., 1., 0.])
    """
    outcomes, low, high = elementwise(y=y, lower=lower, upper=upper)
    falls, bounds = crossings(np.stack(np.broadcast_arrays(low, high))[None])
    if falls.any():
        row = np.argwhere(np.atleast_1d(falls[0, 1]))[0, 0]
        raise DataError(f"lower is above upper in row {row}. Swap them.")
    low, high = bounds[0]
    missing = np.isnan(outcomes) | np.isnan(low) | np.isnan(high)
    return np.where(missing, np.nan, (low <= outcomes) & (outcomes <= high))
