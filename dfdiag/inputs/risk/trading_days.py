"""Desks' daily P&L and VaR for Basel's counts, in which a missing value has a meaning."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import counted, describe_mismatch, is_dated, row_name, same_rows
from dfdiag.inputs.reading import in_time_order
from dfdiag.inputs.risk.columns import by_desk, desk_table, matched, read_desks
from dfdiag.inputs.risk.doubts import var_doubt
from dfdiag.inputs.risk.violations import check_nested
from dfdiag.inputs.series import align

TAILS = {"var_99": 0.01, "var_975": 0.025}
_WORKING_WEEK = 5


def read_trading_days(
    given: Mapping[str, Data], as_loss: bool
) -> dict[Hashable, tuple[pd.DataFrame, list[str]]]:
    """Each desk's column of each of `given`, oldest first and with the P&L's sign, and notes."""
    outcomes = desk_table(given["pnl"], "pnl")
    columns = {role: matched(data, role, outcomes, "pnl") for role, data in given.items()}
    desks = {
        desk: {role: own[j] for role, own in columns.items()}
        for j, desk in enumerate(by_desk(outcomes, "pnl"))
    }
    read = partial(_read_days, as_loss=as_loss)
    if len(desks) == 1:
        return {desk: read(own) for desk, own in desks.items()}
    return read_desks(desks, read)[0]


def _read_days(given: Mapping[str, Data], as_loss: bool) -> tuple[pd.DataFrame, list[str]]:
    _check_same_days(given)
    values, index, ordering = in_time_order(*align(given), "the data")
    if np.isinf(values).any():
        row, j = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"{list(given)[j]} is infinite at {row_name(index, row)}. Correct it, or make it NaN, "
            "which counts as an exception."
        )
    days, notes = pd.DataFrame(values, index, list(given)), list(ordering)
    if empty := [role for role in given if days[role].isna().all()]:
        raise DataError(f"{empty[0]} has no values. Fill that column, or leave the desk out.")
    if (closed := _closed_days(days)).any():
        days = days[~closed].copy()
        notes.append(
            f"Left out: {counted(int(closed.sum()), 'empty row')} on days of the week that never "
            "have a value."
        )
    levels = [role for role in TAILS if role in given]
    days[levels] *= -1.0 if as_loss else 1.0
    for role in levels:
        both = days[["pnl", role]].dropna().to_numpy()
        if len(both) and (
            doubt := var_doubt(both[:, 0], both[:, 1], TAILS[role], "lower", as_loss, "basel")
        ):
            warn(doubt, DataWarning)
            notes.append(doubt)
    remedy = "Check that var_99 and var_975 are not swapped; if they are losses, pass as_loss=True."
    check_nested({TAILS[role]: days[role].to_numpy() for role in levels}, index, remedy)
    return days, notes


def _closed_days(days: pd.DataFrame) -> Array:
    """The weekends of a table that lists every day, which are no trading days."""
    if not isinstance(days.index, pd.DatetimeIndex | pd.PeriodIndex):
        return np.zeros(len(days), dtype=bool)
    weekday = np.asarray(days.index.day_of_week)
    trading = np.unique(weekday[days.notna().any(axis=1).to_numpy()])
    return ~np.isin(weekday, trading) & (len(trading) >= _WORKING_WEEK)


def _check_same_days(given: Mapping[str, Data]) -> None:
    """The usual remedy, to keep the shared days, would hide exceptions."""
    dated = {r: d.index for r, d in given.items() if isinstance(d, pd.Series) and is_dated(d.index)}
    remedy = "Reindex all to every trading day, so that a day without a value is an exception."
    for role, index in dated.items():
        lead = next(iter(dated))
        if not same_rows(index.dropna(), dated[lead].dropna()):
            raise DataError(describe_mismatch(role, index, lead, dated[lead], remedy))
