"""Checked data and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.lazy_index import Cut, changed, lazy_index

SIDE_ROLES = ("variance_exog", "exposure", "dispersion_exog")
# Side columns that a model builds from the index, each under the setting that asks for it.
BUILT_ROLES = ("seasonal", "variance_terms", "dispersion_terms", "zero_terms")


class Columns(NamedTuple):
    """Checked values, (rows, columns), and the columns' names."""

    values: Array
    names: tuple[str, ...]


@lazy_index
@dataclass(frozen=True, eq=False)
class Dataset:
    """Data that passed the door: finite, float64, C-ordered, oldest row first.

    Attributes
    ----------
    endog : ndarray, (rows, series)
    exog : ndarray, (rows, regressors), or None
    index : pandas.Index
        The rows' labels; positions if the input had none.
    columns : pandas.Index
        The series' labels as given; y1, y2, ... if the input had none.
    names, exog_names : tuple of str
        The labels as distinct strings, for parameter names and messages.
    notes : tuple of str
        What was done to the input, as sentences for the summary.
    side : mapping
        Further `Columns` on the same rows by their keyword, such as ``"exposure"``.
    """

    endog: Array
    exog: Array | None
    index: pd.Index
    columns: pd.Index
    names: tuple[str, ...]
    exog_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    side: Mapping[str, Columns] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"side": {}, **state})  # Results of format 1 had no side columns.

    def __len__(self) -> int:
        return len(self.endog)

    def rows(self, start: int, stop: int) -> "Dataset":
        """The rows from `start` up to, not including, `stop`."""
        return self.take(slice(start, stop))

    def take(self, rows: slice | Array) -> "Dataset":
        """The rows that a slice, a mask or positions choose."""
        exog = None if self.exog is None else self.exog[rows]
        side = {role: Columns(values[rows], names) for role, (values, names) in self.side.items()}
        return changed(self, endog=self.endog[rows], exog=exog, index=self.cut(rows), side=side)

    def cut(self, rows: slice | Array) -> Cut:
        """The labels of these rows, for a field that takes them only when it is read."""
        return Cut(vars(self)["index"], rows)

    def with_endog(self, endog: Array) -> "Dataset":
        """Other values on the same rows."""
        return changed(self, endog=endog)

    def endog_frame(self) -> pd.DataFrame:
        """The series under their labels."""
        return pd.DataFrame(self.endog, index=self.index, columns=self.columns, copy=False)

    def exog_frame(self) -> pd.DataFrame | None:
        """The regressors under their names."""
        if self.exog is None:
            return None
        return pd.DataFrame(self.exog, index=self.index, columns=self.exog_names, copy=False)

    def side_frames(self) -> dict[str, pd.DataFrame]:
        """The side columns that the user gave, by their keyword."""
        return {
            role: pd.DataFrame(values, self.index, list(names))
            for role, (values, names) in self.side.items()
            if role in SIDE_ROLES
        }
