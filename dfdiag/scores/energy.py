"""The energy score."""

import numpy as np
from scipy.spatial.distance import cdist

from dfdiag.arrays import Array, Data
from dfdiag.inputs.scoring import read_errors
from dfdiag.scores.ranked_probability import distinct_share

_BLOCK_VALUES = 2_000_000


def energy_score(
    y: Data, members: Data, *, weights: Data | None = None, fair: bool = True
) -> Array:
    r"""The CRPS of several series, :math:`E\|X - y\| - E\|X - X'\| / 2` (Gneiting et al. 2008).

    Parameters
    ----------
    y : array_like, (rows, series)
    members : array_like, (rows, members, series)
        A member with a NaN is absent.
    weights, fair
        As in `crps_ensemble`.

    Returns
    -------
    ndarray, (rows,)
        Lower is better.

    Examples
    --------
    >>> from dfdiag import scores
    >>> scores.energy_score([[0.0, 0.0]], [[[3.0, 4.0], [6.0, 8.0]]])
    array([5.])
    """
    errors, shares = read_errors(y, members, weights, joint=True)
    block = max(1, _BLOCK_VALUES // errors.shape[1])
    spread = np.zeros(len(errors))
    for row, (points, mass) in enumerate(zip(errors, shares, strict=True)):
        for start in range(0, len(points), block):
            some = slice(start, start + block)
            spread[row] += mass[some] @ cdist(points[some], points) @ mass
    distance = (shares * np.linalg.norm(errors, axis=2)).sum(axis=1)
    return distance - spread / distinct_share(shares, fair) / 2
