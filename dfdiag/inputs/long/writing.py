"""Forecasts written back into the long table that they came from."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.levels import as_written
from dfdiag.inputs.long.columns import Columns, renamed
from dfdiag.inputs.long.forecasts import Gathered
from dfdiag.inputs.long.keys import first_rows, numbers
from dfdiag.inputs.long.nested import Nested
from dfdiag.inputs.long.shapes import Shape


@dataclass(frozen=True)
class Source:
    """The rows that were read, their columns' roles, and the columns that were the index."""

    frame: pd.DataFrame
    columns: Columns
    shape: Shape
    index: list[Hashable]
    outcomes_inside: bool
    nested: Nested | None = None

    def written(self, forecasts: Gathered, models: pd.Series, observed: Array) -> pd.DataFrame:
        """The rows of `forecasts` in their first order, with these values, models and outcomes."""
        roles = self.columns.roles
        if self.columns.wide:
            frame, owner = self._by_column(forecasts, models)
        elif self.shape.within is None:
            owner = np.argsort(forecasts.cells[:, 0], kind="stable")
            frame = self.frame.take(forecasts.cells[owner, 0])
            for role, values in zip(self.shape.values, forecasts.values[owner].T, strict=True):
                _put(frame, roles[role], values)
        else:
            frame, owner = self._by_row(forecasts, roles[self.shape.within])
        named = "model" in roles and forecasts.model is None
        if named and not models.equals(forecasts.keys[roles["model"]]):
            frame[roles["model"]] = models.array.take(owner)
        if self.outcomes_inside and self.shape.seen is None:
            _put(frame, roles["observed"], observed[owner])
        if self.nested is not None:
            return self.nested.restored(frame)
        return frame.set_index(self.index) if self.index else frame

    def _by_row(self, forecasts: Gathered, within: Hashable) -> tuple[pd.DataFrame, Array]:
        """A row for each value. One that the table lacked copies another row of its forecast."""
        cells = forecasts.cells
        # A category with no probability needs no row, and no bin is ever added.
        needless = ((forecasts.values == 0) & self.shape.chances) | (forecasts.edges is not None)
        implied = needless & (cells[:, : needless.shape[1]] < 0)
        owner, place = np.nonzero(~np.isnan(forecasts.values) & ~implied)
        new = cells[owner, place] < 0
        rows = np.where(new, cells.max(axis=1)[owner], cells[owner, place])
        order = np.argsort(rows, kind="stable")
        owner, place, rows = owner[order], place[order], rows[order]
        frame = self.frame.take(rows)
        _put(frame, self.columns.roles["value"], forecasts.values[owner, place])
        if new.any():
            if forecasts.samples is not None:
                frame[within] = place + 1
            else:
                assert self.shape.axis is not None
                labelled = first_rows(self.shape.axis(self.frame, within)[0])
                frame[within] = self.frame[within].array.take(labelled[place])
            frame = frame.reset_index(drop=True)
        return frame, owner

    def _by_column(self, forecasts: Gathered, models: pd.Series) -> tuple[pd.DataFrame, Array]:
        """A row for each date and unit, with a column for each model's quantile."""
        wide = self.columns.wide
        rows, owner, at = np.unique(forecasts.cells[:, 0], return_index=True, return_inverse=True)
        frame = self.frame.take(rows)
        kept = [None] if forecasts.model is None else list(models.unique())
        # A model's own name is the column of its point forecast.
        gone = [name for model in wide if model not in kept for name in (model, *wide[model])]
        frame = frame.drop(columns=gone, errors="ignore")
        for model in kept:
            own = np.full(len(at), True) if model is None else (models == model).to_numpy()
            values = np.full((len(rows), forecasts.values.shape[1]), np.nan)
            values[at[own]] = forecasts.values[own]
            names = wide.get(model) or {
                renamed(name, other, model): level
                for other, each in wide.items()
                for name, level in each.items()
            }
            assert forecasts.levels is not None
            places = np.searchsorted(forecasts.levels, as_written([*names.values()]).round(9))
            for name, place in zip(names, places, strict=True):
                _put(frame, name, values[:, place])
        return frame, owner


def _put(frame: pd.DataFrame, name: Hashable, values: Array) -> None:
    """Set a column, unless it has these values already, so that it keeps its type."""
    if name not in frame or not np.array_equal(numbers(frame, name), values, equal_nan=True):
        frame[name] = values
