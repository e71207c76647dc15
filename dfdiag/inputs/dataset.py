"""Checked data and their labels."""

from dataclasses import dataclass, replace

import pandas as pd

from dfdiag.arrays import Array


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
    """

    endog: Array
    exog: Array | None
    index: pd.Index
    columns: pd.Index
    names: tuple[str, ...]
    exog_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.endog)

    def rows(self, start: int, stop: int) -> "Dataset":
        """The rows from `start` up to, not including, `stop`."""
        exog = None if self.exog is None else self.exog[start:stop]
        return replace(self, endog=self.endog[start:stop], exog=exog, index=self.index[start:stop])

    def endog_frame(self) -> pd.DataFrame:
        """The series under their labels."""
        return pd.DataFrame(self.endog, index=self.index, columns=self.columns, copy=False)

    def exog_frame(self) -> pd.DataFrame | None:
        """The regressors under their names."""
        if self.exog is None:
            return None
        return pd.DataFrame(self.exog, index=self.index, columns=self.exog_names, copy=False)
