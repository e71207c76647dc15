"""NumPy's own stream of normal numbers, from a compiled loop, which is over twice as fast."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel


@kernel(**FUSED)
def fill_normal(rng: np.random.Generator, scales: Array, draws: Array) -> None:
    """Fill `draws` as ``rng.standard_normal`` would, each row times its scale."""
    for row in range(len(draws)):
        for column in range(draws.shape[1]):
            draws[row, column] = rng.standard_normal() * scales[row]
