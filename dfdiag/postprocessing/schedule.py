"""The order in which forecasts are issued and outcomes become known, across batches of rows."""

import copy
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array

# All that a learner keeps between batches. It is saved as it is.
Memory: TypeAlias = dict[str, Array]


class Schedule:
    """A batch of forecasts, after the earlier ones whose outcomes have not been learnt yet.

    A learner reads outcomes only by following `steps`, so it cannot look ahead; and it keeps
    everything through `state` and `joined`, so any division into batches gives the same result.
    The arrays in `memory` are replaced and never changed: a shallow copy of it is a snapshot.

    Parameters
    ----------
    memory : dict
    series : ndarray of int, (new rows,)
    target, unknown_from : ndarray, (new rows,)
        The time that each forecast is for, and the first time whose outcome it could not know.
    known : ndarray of bool, (new rows,)
        Whether there is an outcome to learn from.
    prefix : str
        Of this learner's names in the memory, if it shares that with others.

    Attributes
    ----------
    steps : ndarray of int
        ``i`` issues row i, and ``~i`` learns from it.
    owners, known : ndarray, (rows,)
    new : slice
        The new rows among all.
    """

    def __init__(
        self,
        memory: Memory,
        series: Array,
        target: Array,
        unknown_from: Array,
        known: Array,
        prefix: str = "",
    ) -> None:
        self._memory, self._prefix = memory, prefix
        earlier = memory.get(f"{prefix}target", np.zeros(0))
        self.new = slice(len(earlier), None)
        self._waiting = np.r_[earlier, target] >= unknown_from.max()
        self._target = self.joined("target", target.astype(float))
        self.owners = self.joined("series", series.astype(np.int64))
        self.known = self.joined("known", known)
        self._count = int(self.owners.max(initial=0)) + 1
        self._pooled = False
        rows = np.arange(len(self.owners))
        learnt = rows[~self._waiting]
        steps = np.r_[rows[self.new], ~learnt]
        times = np.r_[unknown_from, self._target[learnt]]
        self.steps = steps[
            np.lexsort((self.owners[np.r_[rows[self.new], learnt]], steps < 0, times))
        ]

    @classmethod
    def regular(
        cls, memory: Memory, known: Array, horizon: int, index: pd.Index | None = None
    ) -> Self:
        """The next rows of a table of dates by series, read row by row; `known` has its shape.

        Rows with the same label in `index`, such as one date's events, are issued together.
        """
        start = memory["target"].max() + 1 if len(memory.get("target", ())) else 0
        dates, series = np.divmod(np.arange(known.size), known.shape[1])
        dates = dates if index is None else pd.factorize(index)[0][dates]
        return cls(memory, series, start + dates, start + dates - horizon + 1, known.ravel())

    def part(self, name: str) -> Self:
        """This schedule, with a corner of the memory to itself."""
        other = copy.copy(self)
        other._prefix = f"{self._prefix}{name}."
        return other

    def pooled(self) -> Self:
        """This schedule with one owner for all the series, and a corner of the memory."""
        other = self.part("pooled")
        other.owners, other._count, other._pooled = np.zeros_like(self.owners), 1, True
        return other

    def state(self, name: str, initial: ArrayLike) -> Array:
        """What each owner has learnt so far, (owners, ...), to be changed in place."""
        start = np.asarray(initial, dtype=float)[None]
        kept = self._memory.get(self._prefix + name, start[:0])
        fresh = np.repeat(start, max(self._count - len(kept), 0), axis=0)
        state = self._memory[self._prefix + name] = np.concatenate([kept, fresh])
        return state

    def joined(self, name: str, new: Array) -> Array:
        """The values of all rows, given those of the new ones."""
        values = np.concatenate([self._memory.get(self._prefix + name, new[:0]), new])
        self.keep(name, values)
        return values

    def keep(self, name: str, values: Array) -> None:
        """Remember, of the `values` of all rows, those whose outcomes are still to be learnt."""
        self._memory[self._prefix + name] = values[self._waiting]

    def decays(self, decay: float, between: float = 1.0) -> Array:
        """`decay` at each owner's last known row of a date, and `between` at the other rows."""
        rows = np.flatnonzero(self.known)
        if self._pooled:
            order = ~self.steps[self.steps < 0]
            rows = order[self.known[order]]
            rows = rows[np.diff(self._target[rows], append=np.inf) > 0]
        decays = np.full(len(self.known), between)
        decays[rows] = decay
        return decays

    def peers(self) -> Array:
        """How many outcomes each row's date has, at least 1."""
        dates = np.unique(self._target, return_inverse=True)[1]
        return np.maximum(np.bincount(dates, self.known), 1)[dates]

    def sums(self, name: str, values: Array, decay: float = 1.0) -> Array:
        """For each new row, the faded sums of its owner's known `values`, (rows, columns)."""
        from dfdiag.postprocessing.kernels import faded

        values = np.ascontiguousarray(np.where(self.known[:, None], values, np.nan))
        state, issued = self.state(name, np.zeros(values.shape[1])), np.empty(values.shape)
        faded(self.steps, self.owners, values, self.decays(decay), state, issued)
        return issued[self.new]

    def running_sums(self, name: str, values: Array, decay: float = 1.0) -> Array:
        """Like `sums`, of values that come with the new rows' forecasts, each row's included."""
        from dfdiag.postprocessing.kernels import faded

        order = self.steps[self.steps >= 0] - self.new.start
        steps, owners = np.column_stack([~order, order]).ravel(), self.owners[self.new]
        values = np.array(values, dtype=float, order="C")
        state, issued = self.state(name, np.zeros(values.shape[1])), np.empty(values.shape)
        faded(steps, owners, values, np.full(len(values), decay), state, issued)
        return issued
