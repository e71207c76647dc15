"""The feedback recursion, for the conditional mean and for its derivatives."""

from dfdiag.arrays import Array
from dfdiag.compiled import STRICT, kernel


@kernel(**STRICT)
def feed_back(values: Array, lags: Array, weights: Array, before: float) -> None:
    """In place, add to each row its weighted earlier rows; rows before the first are `before`."""
    rows, columns = values.shape
    for t in range(rows):
        for k in range(len(lags)):
            weight, earlier = weights[k], t - lags[k]
            if earlier < 0:
                for j in range(columns):
                    values[t, j] += weight * before
            else:
                for j in range(columns):
                    values[t, j] += weight * values[earlier, j]
