"""Independent random streams from one seed, each named for its purpose."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfdiag.arrays import Array


@dataclass(frozen=True)
class Noise:
    """A point in the tree of streams under a seed.

    Counts that are simulated and then randomised from one stream reject the true model every
    time, so nothing draws from a seed directly.
    """

    seed: int
    key: tuple[int, ...] = ()

    def child(self, purpose: str, number: int = 0) -> "Noise":
        """The streams of one purpose."""
        return Noise(self.seed, (*self.key, zlib.crc32(purpose.encode()), number))

    def generator(self, purpose: str, number: int = 0) -> np.random.Generator:
        """The generator of one purpose."""
        key = self.child(purpose, number).key
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def uniforms(self, first_row: int, nobs: int, nseries: int) -> Array:
        """A number in (0, 1) for each row and series, unchanged when rows are added."""
        numbers = np.empty((nobs, nseries))
        for series in range(nseries):
            stream: Any = self.generator("ties", series)
            stream.bit_generator.advance(int(first_row))
            numbers[:, series] = stream.random(nobs)
        return np.maximum(numbers, 2.0**-54)
