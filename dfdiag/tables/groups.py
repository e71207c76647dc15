"""A table's forecasts in groups, by the user's columns."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import OptionError
from dfdiag.inputs.labels import listed
from dfdiag.inputs.long.table import LongTable

By: TypeAlias = Hashable | Iterable[Hashable]


def read_by(table: LongTable, by: By) -> dict[Hashable, list[Hashable]]:
    """Each name in `by` with its columns: its own, or those of the role that it names."""
    given: Any = [] if by is None else by
    names = list(given) if pd.api.types.is_list_like(given) else [given]
    known = {role: [name] for role, name in table.roles.items() if name in table.keys}
    known |= {"unit": table.forecasts.units} | {name: [name] for name in table.keys}
    if unknown := [name for name in names if name not in known]:
        raise OptionError(f"There is no column {listed(unknown)}. Choose from {listed(known, 20)}.")
    return {name: known[name] for name in names}


def columns_of(table: LongTable, by: By) -> list[Hashable]:
    """The columns that `by` stands for."""
    return list(dict.fromkeys(name for each in read_by(table, by).values() for name in each))


def labels(table: LongTable, by: By, rows: Array) -> pd.DataFrame:
    """The labels of `rows`, under the names that the user gave."""
    found = {}
    for name, columns in read_by(table, by).items():
        for column in columns:
            found[name if len(columns) == 1 else column] = table.keys[column].array.take(rows)
    return pd.DataFrame(found, index=range(len(rows)))


def grouped(table: LongTable, by: By, rows: Array) -> tuple[pd.DataFrame, Array]:
    """The groups' labels in sorted order, and the group of each of `rows`."""
    frame, key = labels(table, by, rows), np.zeros(len(rows), dtype=int)
    for _, column in frame.items():
        codes, distinct = pd.factorize(column, sort=True, use_na_sentinel=False)
        key = pd.factorize(key * len(distinct) + codes, sort=True)[0]
    return frame.iloc[np.unique(key, return_index=True)[1]].reset_index(drop=True), key
