"""Wealths from betting that a fault began at some row. Everything is in logarithms.

Each row adds its share of a stake of 1 to each fault's wealth, and then multiplies that wealth by
the fault's likelihood ratio. Under right forecasts a stream's wealths plus its unspent stake are a
martingale with mean 1, so they ever reach ``1 / alpha`` with probability at most ``alpha``
(Ville's inequality). The streams share the stake, so that this holds for all of them at once.

Forecasts of horizon h are independent only h rows apart. So each stream has h accounts, which take
the rows in turn, and each must reach the limit alone: their sum is no martingale.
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
        The wealths and the unspent stake of the account that took the row.
    wealth, onset : ndarray, (rows, streams, faults)
        Each fault's wealth, and the position of the row whose bet on it has won most.
    """

    total: Array
    wealth: Array
    onset: Array


@dataclass
class Ledger:
    """The bets on each series and, if `pooled`, on all of them at once, as a last stream.

    `wealth`, `best` and `onset` are (horizon, streams, faults). A series gets its share of the
    stakes once it has `started`, with its first value.
    """

    faults: Sequence[Fault]
    rate: float | None
    pooled: bool
    nobs: int
    started: Array
    memory: Array
    wealth: Array
    best: Array
    onset: Array

    @classmethod
    def open(
        cls,
        faults: Sequence[Fault],
        rate: float | None,
        nseries: int,
        pooled: bool,
        horizon: int = 1,
    ) -> "Ledger":
        """A ledger before any row."""
        empty = np.full((horizon, nseries + pooled, len(faults)), -np.inf)
        started = np.full(nseries, pooled and horizon == 1)
        state = first_memory(nseries), empty, empty.copy(), np.zeros(empty.shape, dtype=np.int64)
        return cls(faults, rate, pooled, 0, started, *state)

    def admit(self, count: int) -> None:
        """Make room for more series."""
        at = [len(self.started)] * count
        self.started = np.insert(self.started, at, False)
        self.memory = np.hstack([self.memory, first_memory(count)])
        self.wealth, self.best = (np.insert(a, at, -np.inf, 1) for a in (self.wealth, self.best))
        self.onset = np.insert(self.onset, at, 0, 1)

    def advance(self, values: Array) -> Course:
        """Settle the bets on (rows, series) values. A NaN wins and loses nothing."""
        present, horizon = ~np.isnan(values), len(self.wealth)
        ratios, (shares, active) = self._log_ratios(values, present), self._shares(present)
        after = self.nobs + 1 + np.arange(len(values))[:, None]
        before = np.maximum(after - horizon, 0)
        unspent = np.log(HALF_SPENT / (HALF_SPENT + after) * shares / horizon)
        spent = np.where(
            active, unspent + np.log((after - before) / (HALF_SPENT + before)), -np.inf
        )
        weights = np.array([fault.weight for fault in self.faults])
        stakes = spent[:, :, None] + np.log(weights / weights.sum())
        wealth, onset = np.empty_like(ratios), np.empty(ratios.shape, dtype=np.int64)
        # Row by row, so that any batches give the same numbers.
        for at, (stake, ratio) in enumerate(zip(stakes, ratios, strict=True)):
            row, turn = self.nobs + at, (self.nobs + at) % horizon
            wealth[at] = self.wealth[turn] = np.logaddexp(self.wealth[turn], stake) + ratio
            onset[at] = self.onset[turn] = np.where(self.best[turn] < stake, row, self.onset[turn])
            self.best[turn] = np.maximum(self.best[turn], stake) + ratio
        self.nobs += len(values)
        return Course(np.logaddexp(np.logaddexp.reduce(wealth, axis=2), unspent), wealth, onset)

    def _log_ratios(self, values: Array, present: Array) -> Array:
        """What each stream's bet on each fault returns on each row."""
        rows, self.memory = with_past(values, self.rate, self.memory)
        ratios = np.stack([fault.log_ratio(rows) for fault in self.faults], axis=2)
        ratios[~present] = 0.0
        if not self.pooled:
            return ratios
        if len(self.wealth) == 1:  # Rosenblatt PITs are independent, so their ratios multiply.
            return np.concatenate([ratios, ratios.cumsum(axis=1)[:, -1:]], axis=1)
        # The mean of fair bets is fair however they depend on one another.
        gains = np.expm1(ratios).cumsum(axis=1)[:, -1:]
        pooled = np.log1p(gains / np.maximum(present.sum(axis=1), 1)[:, None, None])
        return np.concatenate([ratios, pooled], axis=1)

    def _shares(self, present: Array) -> tuple[Array, Array]:
        """Each stream's share of each row's stake, and whether it bets yet."""
        active = np.logical_or.accumulate(present | self.started)
        self.started, count = active[-1], np.maximum(active.sum(axis=1, keepdims=True), 1)
        if not self.pooled:
            return np.broadcast_to(1 / count, active.shape), active
        together = (count > 1) / (count + 1 if len(self.wealth) == 1 else 2)
        apart = np.broadcast_to((1 - together) / count, active.shape)
        return np.hstack([apart, np.where(count > 1, together, 1.0)]), np.hstack(
            [active, count > 1]
        )

    @property
    def causes(self) -> list[str]:
        """The faults' causes, each once."""
        return list(dict.fromkeys(fault.cause for fault in self.faults))

    def by_cause(self, wealth: Array) -> Array:
        """The wealths along the last axis, added up for each of `causes`."""
        causes = [fault.cause for fault in self.faults]
        return np.logaddexp.reduceat(wealth, [causes.index(c) for c in self.causes], axis=-1)

    def likeliest(self, wealth: Array) -> Array:
        """For each of (rows, faults), the position of the richest fault of the richest cause."""
        causes = np.array([self.causes.index(fault.cause) for fault in self.faults])
        richest = self.by_cause(wealth).argmax(axis=1)
        return np.where(causes == richest[:, None], wealth, -np.inf).argmax(axis=1)
