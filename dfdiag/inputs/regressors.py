"""Regressors that come with forecasts made elsewhere."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.alignment import Axis, matching
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.extending import as_rows, select_columns
from dfdiag.inputs.labels import column_names, is_positions, listed, row_name
from dfdiag.inputs.pairing import read_outcomes, read_with_gaps
from dfdiag.inputs.tables import read_table


def read_known_ahead(
    exog: Data | None, index: pd.Index, outcomes: Data | None, names: Sequence[str] | None
) -> tuple[Array, list[str]]:
    """`exog` on the rows of `index`, and its columns' names, which must be any earlier `names`.

    Rows without labels are in the order in which the `outcomes` were given.
    """
    if names is not None and (exog is None) != (not names):
        raise DataError(
            f"Give exog= with the columns {listed(names)}, as for the earlier rows."
            if names
            else "The earlier rows had no exog. Leave it out, or start again with it."
        )
    if exog is None:
        return np.zeros((len(index), 0)), []
    table = without_clock(
        read_table(as_rows(exog, tuple(names)) if names else exog, "exog", "x"), "exog"
    )
    frame = select_columns(table, tuple(names), "exog", "x", False).frame if names else table.frame
    labels = None if is_positions(frame.index) else frame.index
    order = matching(Axis(None, labels), "exog", Axis(None, index), "the forecasts")
    if len(frame) != len(index):
        raise DataError(f"exog has {len(frame)} rows, and the forecasts {len(index)}. Match them.")
    if labels is None and outcomes is not None:
        order = read_with_gaps(read_outcomes(outcomes), "outcomes")[1]
    values, own = to_numbers(frame), column_names(frame.columns, "exog")
    values = values if order is None else values[order]
    if not np.isfinite(values).all():
        row, j = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"exog column {own[j]!r} is {values[row, j]} at {row_name(index, row)}. Fill it in."
        )
    return values, list(own)
