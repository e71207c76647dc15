"""NumPy's own stream of normal numbers, from a compiled loop, which is over twice as fast."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel


@kernel(**FUSED)
def fill_normal(rng: np.random.Generator, draws: Array) -> None:
    """Equal to ``rng.standard_normal(out=draws)`` up to rounding in the far tail."""
    for at in range(len(draws)):
        draws[at] = rng.standard_normal()
