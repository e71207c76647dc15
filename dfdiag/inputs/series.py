"""Inputs of the stand-alone tests: PITs, and series that must share their rows."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.grids import find_grid
from dfdiag.inputs.labels import column_names, counted, listed, row_name
from dfdiag.inputs.reading import in_time_order, shared_index
from dfdiag.inputs.tables import Table, read_table

# The gap between 1 and the float below it, so that both tails are clipped alike.
_SMALLEST_PIT = 2.0**-53


def read_pits(u: Data | None = None, z: Data | None = None) -> Dataset:
    """Quantile residuals, from PITs `u` or given directly as `z`.

    PITs on a grid are randomised within their cells, with a warning.
    """
    if (u is None) == (z is None):
        raise DataError("Give either the PITs u or the quantile residuals z=, and not both.")
    role = "u" if z is None else "z"
    table = without_clock(read_table(u if z is None else z, role, "y"), role)
    names = column_names(table.frame.columns, role)
    dataset = complete(to_numbers(table.frame), table.frame.index, table.frame.columns, names)
    if z is not None:
        return dataset
    scores, notes = normal_scores(dataset.endog, dataset.index, names)
    for note in notes:
        warn(note, DataWarning)
    return replace(dataset, endog=scores, notes=(*dataset.notes, *notes))


def read_stacked(u: Data | None, z: Data | None) -> tuple[Array, str]:
    """Users' PITs as one vector of quantile residuals, and a note on what was done to them."""
    data = read_pits(u, z)
    notes = list(data.notes)
    if len(data.names) > 1:
        notes.append(
            f"The {len(data.names)} columns were stacked, which is right only if they are "
            "independent: Rosenblatt PITs are, marginal PITs are not."
        )
    return data.endog.ravel(order="F"), " ".join(notes)


def normal_scores(pits: Array, index: pd.Index, names: Sequence[str]) -> tuple[Array, list[str]]:
    """The quantile residuals of (rows, series) PITs, and what was done to those on a grid."""
    outside = (pits < 0) | (pits > 1)
    if outside.any():
        row, j = np.argwhere(outside)[0]
        raise DataError(
            f"PITs lie between 0 and 1, but column {names[j]!r} is {pits[row, j]} at "
            f"{row_name(index, row)}. Pass quantile residuals as z=; divide percentages by 100, "
            "and ranks from 0 by the number of members."
        )
    pits, notes = _off_their_grids(pits, names)
    extreme = (pits == 0) | (pits == 1)
    if extreme.any():
        first = row_name(index, int(extreme.any(axis=1).argmax()))
        warn(
            f"Clipped {counted(extreme.sum(), 'PIT')} of exactly 0 or 1 (the first at {first}) to "
            "keep the quantile residuals finite. Pass z= to keep the tails exact.",
            DataWarning,
        )
    return ndtri(np.where(pits == 0, _SMALLEST_PIT, pits - extreme * _SMALLEST_PIT)), notes


def _off_their_grids(pits: Array, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Randomise each series that is on a grid. The PITs are the seed, so a rerun agrees."""
    rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(pits).data))
    result, present, found = pits.copy(), ~np.isnan(pits), defaultdict(list)
    # Short series show their grid, and the reading of its ends, far better together.
    shared = find_grid(pits[present]) if len(names) > 1 and len(pits) < 100 else None
    for j, name in enumerate(names):
        column = pits[present[:, j], j]
        if grid := shared or find_grid(column):
            result[present[:, j], j] = grid.randomised(column, rng.uniform(1e-9, 1, len(column)))
            found[str(grid)].append(name)
        elif len(column) >= 20 and len(np.unique(column)) < 0.8 * len(column):
            warn(
                f"Many PITs of {name!r} tie, but not on an even grid. PITs of counts, or of "
                "ensembles of varying size, are not uniform even when the forecasts are right. "
                "Give dfdiag.evaluate the outcomes and the forecasts instead.",
                DataWarning,
            )
    return result, [
        f"The PITs of {listed(series)} are on a grid ({grid}), and were randomised within its "
        "cells."
        for grid, series in found.items()
    ]


def read_aligned(**named: Data) -> Dataset:
    """One column for each keyword, from series on the same rows. A scalar fills its column."""
    return complete(*align(named), pd.Index(list(named)), tuple(named))


def align(named: Mapping[str, Data]) -> tuple[Array, pd.Index]:
    """The values and labels for `read_aligned`, as given: perhaps with gaps, or newest first."""
    tables: dict[str, Table] = {}
    for name, data in named.items():
        if not _is_scalar(data):
            tables[name] = without_clock(read_table(data, name, name), name)
            if (width := tables[name].frame.shape[1]) != 1:
                raise DataError(f"{name} must be one series, but it has {width} columns.")
    if not tables:
        raise DataError(f"At least one of {', '.join(named)} must be a series.")
    # Labelled series go first, so that all of them are compared with each other.
    first, *others = sorted(tables, key=lambda name: tables[name].given_index is None)
    lead = tables[first]
    for name in others:
        index = shared_index(lead, first, tables[name], name)
        lead = replace(lead, frame=lead.frame.set_axis(index))
    values = np.empty((len(lead.frame), len(named)))
    for j, (name, data) in enumerate(named.items()):
        if name in tables:
            data = to_numbers(tables[name].frame.set_axis([name], axis=1))[:, 0]
        values[:, j] = data
    return values, lead.frame.index


def _is_scalar(data: object) -> bool:
    return isinstance(data, int | float) or getattr(data, "shape", None) == ()


def complete(values: Array, index: pd.Index, columns: pd.Index, names: tuple[str, ...]) -> Dataset:
    """The rows in time order; none may lack a value, not even the first."""
    values, index, notes = in_time_order(values, index, "the data")
    unusable = ~np.isfinite(values)
    if unusable.any():
        row, j = np.argwhere(unusable)[0]
        state = "missing (NaN)" if np.isnan(values[row, j]) else "infinite"
        raise DataError(
            f"{names[j]!r} is {state} at {row_name(index, row)}, and "
            f"{counted(unusable.any(axis=1).sum(), 'row')} in all cannot be used. Correct such "
            "rows, or drop them from every series."
        )
    return Dataset(np.ascontiguousarray(values), None, index, columns, names, notes=notes)
