"""Numeric columns that tell the time or number the rows, and are not series."""

from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import read_column
from dfdiag.inputs.labels import COUNTER_NAME, DATE_NAME, TIME_NAME, column_name, is_dated, listed
from dfdiag.inputs.tables import Table


def without_clock(table: Table) -> Table:
    """Keep columns such as t or year out of the series.

    One that names each row becomes the index. Others (a year with its weeks) are an error.
    """
    frame = table.frame
    if not table.has_names or frame.shape[1] == 1:
        return table
    clocks = {}
    for j, label in enumerate(frame.columns):
        name = column_name(label).strip()
        if TIME_NAME.match(name) or COUNTER_NAME.match(name):
            values, unread = read_column(frame.iloc[:, j])
            steps = np.diff(values[~np.isnan(values)])
            if not unread.any() and len(steps) >= 10 and _ticks(steps, bool(DATE_NAME.match(name))):
                clocks[label] = steps
    if not clocks:
        return table
    label, steps = next(iter(clocks.items()))
    if len(clocks) > 1 or not ((steps > 0).all() or (steps < 0).all()):
        raise DataError(
            f"{listed(clocks)} {'tell' if len(clocks) > 1 else 'tells'} the time, and cannot be "
            f"modelled as a series. Use .set_index({list(clocks)}), or pass only the series."
        )
    if is_dated(frame.index):
        frame, note = frame.drop(columns=label), f"Left out column {label!r}, which numbers rows."
    else:
        labels = frame[label] if frame[label].dtype.kind in "iuf" else frame[label].astype(float)
        frame = frame.drop(columns=label).set_index(labels)
        note = f"Column {label!r} labels the rows."
    return replace(table, frame=frame, notes=(*table.notes, note))


def _ticks(steps: Array, may_be_irregular: bool) -> bool:
    """Whether these are a clock's steps. A name is not enough: T is also a ticker, and taxes."""
    moves = steps[steps != 0]
    if len(moves) == 0:
        return False
    one_way = (moves > 0).all() or (moves < 0).all()
    # Months differ in length by a tenth, and one step in four of a quarter goes back to 1.
    regular = np.isclose(moves, np.median(moves), rtol=0.11, atol=0).mean() >= 0.7
    if len(moves) >= 10 and (moves % 1).any() and not may_be_irregular:
        regular = np.allclose(moves, np.median(moves), rtol=0.03, atol=0)
    return bool((one_way and may_be_irregular) or (regular and (one_way or len(moves) >= 10)))
