"""From whatever the user holds to a `Dataset`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.cells import to_numbers, warn_of_misread_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.exogeneity.lags import check_exogenous
from dfdiag.inputs.labels import (
    column_names,
    counted,
    describe_mismatch,
    is_dated,
    listed,
    row_name,
    same_rows,
)
from dfdiag.inputs.options import check_choice
from dfdiag.inputs.tables import Table, read_table
from dfdiag.inputs.time.order import newest_first


class _KeepMissing(str):
    """A value of `missing` that users cannot give."""


# For a filter that runs through missing outcomes: their rows stay, as NaN.
KEEP_MISSING = _KeepMissing("raise")


def read_data(
    endog: Data, exog: Data | None = None, *, missing: str = "raise", exogenous: bool = True
) -> Dataset:
    """Read series and regressors into a checked copy.

    Parameters
    ----------
    endog : array_like
        One series, or a column for each. Dates may be in the index or in one column.
    exog : array_like, optional
        Regressors on the same rows.
    missing : {"raise", "drop"}
        What a missing value between complete rows leads to. Incomplete rows at either end are
        always trimmed.
    exogenous : bool
        Whether `exog` is held fixed in simulations, and so may not be made from the series.

    Returns
    -------
    Dataset
        Its `notes` say what was trimmed, dropped or sorted.

    Examples
    --------
    >>> data = read_data({"day": ["2024-01-30", "2024-01-31"], "return": [None, "0.5"]})
    >>> data.endog, data.notes
    (array([[0.5]]), ('Trimmed 1 leading row with missing values.',))
    """
    series = without_clock(read_table(endog, "endog", "y"), "endog")
    regressors = None if _is_absent(exog) else read_table(exog, "exog", "x")
    return assemble(series, regressors, missing, exogenous=exogenous)


def assemble(
    series: Table,
    regressors: Table | None,
    missing: str,
    *,
    continues: bool = False,
    exogenous: bool = True,
) -> Dataset:
    """Read the tables' cells, and order and complete their rows.

    If the rows continue earlier ones, incomplete leading rows are a gap and are not trimmed.
    """
    check_choice("missing", missing, ("raise", "drop"))
    frame, notes = series.frame, series.notes
    names = column_names(frame.columns, "endog")
    values, index = to_numbers(frame), frame.index
    exog_names: tuple[str, ...] = ()
    if regressors is not None:
        index = shared_index(series, "endog", regressors, "exog")
        exog_names = column_names(regressors.frame.columns, "exog")
        values = np.hstack([values, to_numbers(regressors.frame)])
        notes += regressors.notes
    values, index, ordering = in_time_order(values, index, "endog")
    nseries, labels = len(names), names + exog_names

    complete = None
    if not np.isfinite(values).all():
        check_no_infinity(values, labels, index)
        if missing is KEEP_MISSING:
            _check_regressors_complete(values[:, nseries:], exog_names, index)
        else:
            complete, completing = complete_rows(values, labels, index, missing, continues)
            ordering += completing
    if regressors is not None and exogenous:
        check_exogenous(values[:, :nseries], values[:, nseries:], names, exog_names)
    if complete is not None:
        values, index = values[complete], index[complete]
    warn_of_misread_numbers(values, labels, index)

    endog = np.ascontiguousarray(values[:, :nseries])
    dataset = Dataset(endog, None, index, frame.columns, names, notes=notes + ordering)
    if regressors is None:
        return dataset
    return replace(dataset, exog=np.ascontiguousarray(values[:, nseries:]), exog_names=exog_names)


def shared_index(first: Table, first_name: str, second: Table, second_name: str) -> pd.Index:
    """The rows' labels, if both tables are on the same rows. Unlabelled rows go by position."""
    index, other = first.frame.index, second.frame.index
    if is_dated(index) and is_dated(other):
        matched = same_rows(index.dropna(), other.dropna()) and len(index) == len(other)
    elif first.given_index is None or second.given_index is None:
        matched = len(index) == len(other)
    else:
        matched = same_rows(first.given_index, second.given_index) or same_rows(index, other)
    if matched:
        labelled = is_dated(index) or (first.given_index is not None and not is_dated(other))
        return index if labelled else other
    if first.given_index is None or second.given_index is None:
        problem = f"{second_name} has {len(other)} rows and {first_name} has {len(index)}."
        if len(index) != len(other):
            raise DataError(f"{problem} They must have the same length, with a row for each date.")
    remedy = (
        f"Align them, for example with {second_name}.loc[{first_name}.index], or pass an array to "
        "match by position."
    )
    raise DataError(describe_mismatch(second_name, other, first_name, index, remedy))


def in_time_order(
    values: Array, index: pd.Index, role: str
) -> tuple[Array, pd.Index, tuple[str, ...]]:
    """The rows oldest first, without those that have neither a date nor a value."""
    notes = []
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        blank = index.isna() & np.isnan(values).all(axis=1)
        if blank.any():
            values, index = values[~blank], index[~blank]
            notes.append(f"Left out {counted(blank.sum(), 'blank row')}.")
    if newest_first(index, role):
        values, index = values[::-1], index[::-1]
        notes.append("The rows came newest first and were sorted.")
    return values, index, tuple(notes)


def check_no_infinity(values: Array, names: tuple[str, ...], index: pd.Index) -> None:
    """Refuse infinite values, naming the first."""
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"Column {names[column]!r} is infinite ({values[row, column]}) at "
            f"{row_name(index, row)}. Returns and logarithms of a zero price are; correct the "
            "value, or replace it by NaN and pass missing='drop'."
        )


def _check_regressors_complete(exog: Array, names: tuple[str, ...], index: pd.Index) -> None:
    if np.isnan(exog).any():
        row, column = np.argwhere(np.isnan(exog))[0]
        raise DataError(
            f"exog column {names[column]!r} has a missing value (NaN) at {row_name(index, row)}. "
            "Fill it: only outcomes may be missing."
        )


def _is_absent(exog: Foreign) -> bool:
    return exog is None or getattr(exog, "shape", ())[1:] == (0,)


def complete_rows(
    values: Array, names: tuple[str, ...], index: pd.Index, missing: str, continues: bool
) -> tuple[slice | Array, tuple[str, ...]]:
    """Which rows to keep, and the notes that say so."""
    absent = np.isnan(values)
    if absent.all(axis=0).any():
        empty = [names[j] for j in np.flatnonzero(absent.all(axis=0))]
        raise DataError(f"There are no values in {listed(empty)}. Use .dropna(axis=1, how='all').")
    complete = np.flatnonzero(~absent.any(axis=1))
    if len(complete) == 0:
        raise DataError(
            f"No row has a value in every one of {listed(names)}. Choose columns that cover the "
            "same dates, and check that their indexes agree in time of day and time zone."
        )
    start, stop = 0 if continues else complete[0], complete[-1] + 1
    notes = [
        f"Trimmed {counted(count, f'{end} row')} with missing values."
        for end, count in (("leading", start), ("trailing", len(values) - stop))
        if count
    ]
    trimmed = np.concatenate([absent[:start], absent[stop:]])
    partial = trimmed[~trimmed.all(axis=1)]
    if len(partial) > max(12, len(values) / 10):
        warn(
            f"Column {names[partial.sum(axis=0).argmax()]!r} covers fewer dates than the others, "
            f"so {len(trimmed)} of {len(values)} rows were trimmed. Drop it to keep them.",
            DataWarning,
        )
    gaps = stop - start - len(complete)
    if gaps == 0:
        return slice(start, stop), tuple(notes)
    if missing == "raise":
        row, column = np.argwhere(absent[start:stop])[0]
        raise DataError(
            f"Column {names[column]!r} has a missing value (NaN) at "
            f"{row_name(index, start + row)}; {counted(gaps, 'row')} in all "
            f"{'has' if gaps == 1 else 'have'} one. Fill them, or pass missing='drop' to leave "
            "them out and treat the remaining rows as consecutive."
        )
    return complete, (*notes, f"Dropped {counted(gaps, 'row')} with missing values.")
