"""A monitor's new rows, checked against the earlier ones."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.extending import as_rows, labels_after, select_columns
from dfdiag.inputs.labels import (
    column_name,
    column_names,
    is_dated,
    is_positions,
    listed,
    numbered,
    row_name,
)
from dfdiag.inputs.reading import in_time_order
from dfdiag.inputs.tables import Table, read_table

_LATEST_ROWS = 60


@dataclass(frozen=True, eq=False)
class Feed:
    """The rows so far.

    Attributes
    ----------
    form : {"pits", "z", "violations"}
    fixed : bool
        Whether no series may join.
    latest : pandas.Index
        The labels that the next rows follow; at first, those of a model's estimation window.
    values : ndarray, (rows, series)
        The last rows of `index` as they were given: all, unless the monitor is from a file of
        format 1.
    are_z : ndarray of bool
        Which of those rows are quantile residuals.
    """

    form: str
    fixed: bool = False
    names: tuple[str, ...] = ()
    latest: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    index: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    are_z: Array = field(default_factory=lambda: np.empty(0, dtype=bool))

    def read(self, new: Data, date: Hashable | None, form: str) -> "Feed":
        """The feed after the rows of `new` that it does not hold yet."""
        new = self._as_rows(to_pandas(new, form))
        table = without_clock(read_table(new, form, "y"), form)
        frame = self._by_series(table, isinstance(new, pd.Series) or form != self.form)
        if date is not None:
            frame = _dated(frame, date)
        values, index, _ = in_time_order(to_numbers(frame), frame.index, form)
        feed = self.named(tuple(frame.columns))
        _check_values(values, index, feed.names, form)
        values, index = feed._unseen(values, index, form == "z")
        if not len(index):
            return self
        return replace(
            feed,
            latest=_joined(self.latest, index)[-_LATEST_ROWS:],
            index=_joined(self.index, index),
            values=np.concatenate([feed.values, values]),
            are_z=np.concatenate([self.are_z, np.full(len(index), form == "z")]),
        )

    def named(self, names: tuple[str, ...]) -> "Feed":
        """The feed of these series: its own, and then any that join."""
        if names == self.names:
            return self
        before = np.full((len(self.values), len(names) - len(self.names)), np.nan)
        return replace(self, names=names, values=np.hstack([self.values, before]))

    def _as_rows(self, new: Data) -> Data:
        """A Series is one row if it is labelled with series, or named after a date."""
        if not isinstance(new, pd.Series):
            return as_rows(new, self.names)
        if is_dated(new.index):
            return new
        shared = set(map(column_name, new.index)) & set(self.names)
        # Positions may be the names of some series by chance.
        by_series = shared and (len(shared) == len(self.names) or not is_positions(new.index))
        return as_rows(new, ()) if by_series or is_dated(pd.Index([new.name])) else new

    def _by_series(self, table: Table, may_rename: bool) -> pd.DataFrame:
        """A column for each series, NaN if it is absent, and then one for each that joins."""
        given = column_names(table.frame.columns, "The new rows")
        joining = [name for name in given if name not in self.names]
        absent = [name for name in self.names if name not in given]
        renamed = len(self.names) == len(given) == 1 and may_rename
        unnamed = list(self.names) == numbered("y", len(self.names)) and len(joining) == len(given)
        if self.names and (renamed or unnamed or not table.has_names):
            return select_columns(table, self.names, "The new rows", "y", True).frame
        if joining and absent:
            raise DataError(
                f"The new rows have {listed(joining)}, which the monitor does not watch, and lack "
                f"{listed(absent)}. If a series was renamed, give it its old name; otherwise add "
                "the absent ones as NaN."
            )
        if joining and self.names and self.fixed:
            raise DataError(
                f"The monitor does not watch {listed(joining)}, and no series can join Rosenblatt "
                "PITs. Drop it, or start another monitor."
            )
        return table.frame.set_axis(list(given), axis=1).reindex(columns=[*self.names, *joining])

    def _unseen(self, values: Array, index: pd.Index, are_z: bool) -> tuple[Array, pd.Index]:
        """The rows after the last one. Any others must repeat what was given before."""
        if not index.is_unique:
            repeated = row_name(index, int(index.duplicated().argmax()))
            raise DataError(f"The new rows have {repeated} more than once. Keep one.")
        if not len(self.latest):
            return values, index
        if is_dated(index) and not is_dated(self.latest):
            raise DataError(
                "The new rows have dates, but the monitor's earlier rows have none, so a repeated "
                "day could not be told. Start the monitor with dates, or pass an array."
            )
        try:
            return values, labels_after(self.latest, index)
        except DataError:
            if not (seen := (places := self._places(index)) >= 0).any():
                raise
        self._check_same(values[seen], index[seen], places[seen], are_z)
        values, index = values[~seen], index[~seen]
        return values, labels_after(self.latest, index) if len(index) else index

    def _places(self, index: pd.Index) -> Array:
        """Where each label is in `values`; negative if it is not."""
        if is_positions(index) or index.nlevels != self.index.nlevels:
            return np.full(len(index), -1)
        if isinstance(self.index, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
            index = index.tz_localize(None).to_period(self.index.freq)
        return self.index.get_indexer(index) - (len(self.index) - len(self.values))

    def _check_same(self, values: Array, index: pd.Index, places: Array, are_z: bool) -> None:
        held, converted = self.values[places], (self.are_z[places] != are_z)[:, None]
        values = np.where(converted & are_z, ndtr(values), values)
        held = np.where(converted & (not are_z), ndtr(held), held)
        if (changed := ~np.isclose(values, held, 1e-9, 1e-15) & ~np.isnan(values)).any():
            row, j = np.argwhere(changed)[0]
            raise DataError(
                f"The new rows must come after the monitor's, or repeat them, but "
                f"{self.names[j]!r} was {held[row, j]:.10g} at {row_name(index, row)} and is now "
                f"{values[row, j]:.10g}. To correct the past, start a new monitor."
            )


def refuse(wrong: Array, values: Array, index: pd.Index, names: tuple[str, ...], why: str) -> None:
    """Name the first of the `wrong` values."""
    if wrong.any():
        row, j = np.argwhere(wrong)[0]
        raise DataError(f"{names[j]!r} is {values[row, j]} at {row_name(index, row)}. {why}")


def _check_values(values: Array, index: pd.Index, names: tuple[str, ...], form: str) -> None:
    if form == "violations":
        wrong = (values != 0) & (values != 1) & ~np.isnan(values)
        refuse(wrong, values, index, names, "Violations are True or False: pass y < var.")
    elif form == "pits":
        why = (
            "This monitor takes PITs, which lie between 0 and 1. For a model's new outcomes, use "
            "update(results.append(outcomes)); for quantile residuals, start it with z=."
        )
        refuse((values < 0) | (values > 1), values, index, names, why)


def _dated(frame: pd.DataFrame, date: Hashable) -> pd.DataFrame:
    if len(frame) != 1:
        raise DataError(f"date= labels one row, not {len(frame)}. Put several dates in the index.")
    return frame.set_axis(read_table(pd.Series([0.0], [date]), "date", "y").frame.index)


def _joined(earlier: pd.Index, later: pd.Index) -> pd.Index:
    return earlier.append(later) if len(earlier) else later
