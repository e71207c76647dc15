"""Outcomes that come in a table of their own, joined to the forecasts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import listed
from dfdiag.inputs.long.columns import ROLES, Columns, as_frame
from dfdiag.inputs.long.keys import combined, first_rows, numbers, refuse, spellings


@dataclass(frozen=True)
class Outcomes:
    """A table of outcomes, and its columns of dates and of values."""

    frame: pd.DataFrame
    date: Hashable
    value: Hashable

    def joined(
        self, seen: Array, keys: pd.DataFrame, target: Array, units: Sequence[Hashable]
    ) -> tuple[Array, list[Hashable]]:
        """Each forecast's outcome, and the columns that were matched beside the date."""
        frame = self.frame
        shared = [name for name in keys if name in frame and name not in (self.date, self.value)]
        on = [name for name in shared if name in units or keys[name].nunique() == 1]
        if unmatched := [name for name in units if name not in on and keys[name].nunique() > 1]:
            warn(
                f"observed has no column {listed(unmatched)}, so each outcome is used for all "
                "their values. If that is wrong, give its columns the forecasts' names.",
                DataWarning,
            )
        parts = [pd.factorize(np.r_[seen, target])[0]]
        parts += [_matched(frame[name], keys[name]) for name in on]
        key = combined(parts, len(frame) + len(keys))
        own, values = key[: len(frame)], numbers(frame, self.value)
        refuse(
            frame,
            np.isin(own, own[values != values[first_rows(own)][own]]),
            f"observed has several values of {self.value!r} for one {listed([self.date, *on])}",
            f"Give it the forecasts' column {listed(unmatched)}."
            if unmatched
            else "Keep one, such as the latest version.",
        )
        outcomes = np.full(key.max() + 1, np.nan)
        outcomes[own] = values
        return outcomes[key[len(frame) :]], on


def read_outcomes(observed: Any, columns: Columns, keys: pd.DataFrame) -> Outcomes:
    """A long table, a Series by date, or a table by date with a column for each unit in `keys`."""
    frame, roles = as_frame(observed, "observed"), columns.roles
    units = list(keys)
    if "output_type" in frame and (kept := frame["output_type"].isin(["quantile", "sample"])).any():
        frame = frame[kept]
    lower = {str(name).lower(): name for name in frame}

    def named(role: str, *more: str) -> Hashable:
        names = (str(roles.get(role)).lower(), *ROLES[role], *more)
        return next((lower[name] for name in names if name in lower), None)

    date, value = named("date"), named("observed", "value")
    rest = [name for name in frame if name != date and name not in units]
    # In a column for each unit, a series may well be called y.
    spread = value is None or (len(units) == 1 and _are_labels(rest, keys[units[0]]))
    if date is not None and spread and len(units) == 1 and units[0] not in frame:
        frame, value = frame.melt([date], var_name=units[0], value_name="observed"), "observed"
    value = rest[0] if value is None and len(rest) == 1 else value
    if date is None or value is None:
        raise DataError(
            f"observed has the columns {listed(frame.columns, 12)}. Name its dates "
            f"{roles.get('date', 'date')!r} and its values 'observed'."
        )
    frame = frame[frame[date].notna().to_numpy() & ~np.isnan(numbers(frame, value))]
    if frame.empty:
        raise DataError(f"observed has no row with both {date!r} and {value!r}.")
    return Outcomes(frame, date, value)


def _are_labels(names: list[Hashable], unit: pd.Series) -> bool:
    columns, labels = spellings(names, unit.unique())
    return len(set(columns) & set(labels)) > 1


def _matched(*columns: pd.Series) -> Array:
    """One numbering of the labels of the columns, end to end."""
    codes, labels = zip(*(pd.factorize(c, use_na_sentinel=False) for c in columns), strict=True)
    spelt = [np.array(each, object)[at] for each, at in zip(spellings(*labels), codes, strict=True)]
    return pd.factorize(np.concatenate(spelt))[0]
