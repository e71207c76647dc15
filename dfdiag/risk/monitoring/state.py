"""All that a monitor knows, and how new rows change it."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs.risk.feed import Feed
from dfdiag.risk.monitoring.alarms import Alarm, raise_alarms
from dfdiag.risk.monitoring.faults import faults_to_watch
from dfdiag.risk.monitoring.residuals import Grids, check_extremes
from dfdiag.risk.monitoring.wealth import Ledger

_CHUNK_VALUES = 20_000


class State:
    """The rows, the bets on them and each stream's alarm.

    `history` has each row's log evidence in all and by cause, and `absent` counts missing values.
    """

    history: Array

    def __init__(
        self, alpha: float, rate: float | None, horizon: int, feed: Feed, grids: Grids
    ) -> None:
        self.alpha, self.rate, self.horizon = alpha, rate, horizon
        self.feed, self.grids, self.absent = feed, grids, 0
        self._open()

    def take(self, feed: Feed) -> None:
        """Bet on the rows that `feed` adds, or on all again if their grid was misread."""
        count = len(feed.index) - len(self.feed.index)
        if not count:
            return
        grids, values, revised = self.grids.residuals(feed, len(self.feed.values))
        again = not self.ledger.nobs or (revised and len(feed.values) == len(feed.index))
        if again and revised:
            grids, values, _ = Grids(grids.seed, grids.declared).residuals(feed, 0)
        check_extremes(feed, values[-count:])
        known, self.feed, self.grids = len(self.feed.names), feed, grids
        self.absent += int(np.isnan(values[-count:]).sum())
        if again:
            self._open()
        elif joining := len(feed.names) - known:
            self.ledger.admit(joining)
            self.alarms[known:known] = [None] * joining
        size = _CHUNK_VALUES // values.shape[1] + 1
        logs = [self._bet(values[at : at + size]) for at in range(0, len(values), size)]
        self.history = np.concatenate([self.history, *logs])

    def _open(self) -> None:
        nseries = len(self.feed.names)
        pooled = self.horizon > 1 or (self.feed.fixed and nseries > 1)
        faults = faults_to_watch(self.rate, pooled, self.horizon)
        self.ledger = Ledger.open(faults, self.rate, nseries, pooled, self.horizon)
        self.alarms: list[Alarm | None] = [None] * (nseries + pooled)
        self.history = np.empty((0, 1 + len(self.ledger.causes)))

    def _bet(self, values: Array) -> Array:
        course = self.ledger.advance(values)
        self.alarms = raise_alarms(self.alarms, self.ledger, course, self.alpha)
        causes = self.ledger.by_cause(course.wealth).max(axis=1)
        return np.column_stack([course.total.max(axis=1), causes])
