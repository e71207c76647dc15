"""Wealths from betting that a fault began at some row. Everything is in logarithms.

Each row adds its share of a stake of 1 to each fault's wealth, and then multiplies that wealth by
the fault's likelihood ratio. Under right forecasts a stream's wealths plus its unspent stake are a
martingale with mean 1, so they ever reach ``1 / alpha`` with probability at most ``alpha``
(Ville's inequality).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.risk.monitoring.faults import Fault, first_memory, with_past

# Half of the stake is spent in this many rows.
HALF_SPENT = 1000


class Course(NamedTuple):
    """The state after each of some rows.

    Attributes
    ----------
    total : ndarray, (rows, streams)
    wealth, onset : ndarray, (rows, streams, faults)
        Each fault's wealth, and the position of the row whose bet on it has won most.
    """

    total: Array
    wealth: Array
    onset: Array


@dataclass
class Ledger:
    """The bets on each series and, if `pooled`, on all of them at once, as a last stream."""

    faults: Sequence[Fault]
    rate: float | None
    pooled: bool
    nobs: int
    memory: Array
    wealth: Array
    best: Array
    onset: Array

    @classmethod
    def open(
        cls, faults: Sequence[Fault], rate: float | None, nseries: int, pooled: bool
    ) -> "Ledger":
        """A ledger before any row."""
        empty = np.full((nseries + pooled, len(faults)), -np.inf)
        onset = np.zeros(empty.shape, dtype=np.int64)
        return cls(faults, rate, pooled, 0, first_memory(nseries), empty, empty.copy(), onset)

    def advance(self, values: Array) -> Course:
        """Settle the bets on (rows, series) values. A NaN wins and loses nothing."""
        rows, self.memory = with_past(values, self.rate, self.memory)
        ratios = np.stack([fault.log_ratio(rows) for fault in self.faults], axis=2)
        ratios[np.isnan(values)] = 0.0
        if self.pooled:
            ratios = np.concatenate([ratios, ratios.cumsum(axis=1)[:, -1:]], axis=1)
        positions = self.nobs + np.arange(len(values))
        unspent = np.log(HALF_SPENT / (HALF_SPENT + positions + 1))
        weights = np.array([fault.weight for fault in self.faults])
        stakes = (unspent - np.log(HALF_SPENT + positions))[:, None] + np.log(
            weights / weights.sum()
        )
        wealth, onset = np.empty_like(ratios), np.empty(ratios.shape, dtype=np.int64)
        # Row by row, so that any batches give the same numbers.
        for at, (stake, ratio) in enumerate(zip(stakes, ratios, strict=True)):
            wealth[at] = self.wealth = np.logaddexp(self.wealth, stake) + ratio
            onset[at] = self.onset = np.where(self.best < stake, self.nobs + at, self.onset)
            self.best = np.maximum(self.best, stake) + ratio
        self.nobs += len(values)
        total = np.logaddexp(np.logaddexp.reduce(wealth, axis=2), unspent[:, None])
        return Course(total, wealth, onset)

    @property
    def causes(self) -> list[str]:
        """The faults' causes, each once."""
        return list(dict.fromkeys(fault.cause for fault in self.faults))

    def by_cause(self, wealth: Array) -> Array:
        """The wealths along the last axis, added up for each of `causes`."""
        causes = [fault.cause for fault in self.faults]
        return np.logaddexp.reduceat(wealth, [causes.index(c) for c in self.causes], axis=-1)

    def likeliest(self, wealth: Array) -> int:
        """The position of the richest fault of the richest cause."""
        cause = self.causes[int(self.by_cause(wealth).argmax())]
        return int(np.where([f.cause == cause for f in self.faults], wealth, -np.inf).argmax())
