"""The compiled recursion of a vector autoregression."""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel


@kernel(**FUSED)
def add_lags(paths: Array, matrices: Array) -> None:
    """Run the autoregression in place on paths whose first ``len(matrices)`` rows are history."""
    order, nseries = matrices.shape[0], matrices.shape[1]
    for path in range(paths.shape[0]):
        for t in range(order, paths.shape[1]):
            for i in range(nseries):
                total = paths[path, t, i]
                for lag in range(order):
                    for j in range(nseries):
                        total += matrices[lag, i, j] * paths[path, t - 1 - lag, j]
                paths[path, t, i] = total
