"""Whether intervals hold their outcomes."""

import numpy as np
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.scores.arguments import elementwise


def interval_coverage(y: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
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
    if (low > high).any():
        row = np.argwhere(np.atleast_1d(low > high))[0, 0]
        raise DataError(f"lower is above upper in row {row}. Swap them.")
    missing = np.isnan(outcomes) | np.isnan(low) | np.isnan(high)
    return np.where(missing, np.nan, (low <= outcomes) & (outcomes <= high))
