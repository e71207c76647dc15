"""A long table's labels as whole numbers, and its rows as messages show them."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import describe_bad_cell, read_column
from dfdiag.inputs.labels import column_name, counted

ROWS_SHOWN = 4


def spelling(label: Any) -> str:
    """One spelling of a label: ``read_csv`` gives the code 01 as "01", 1 or 1.0."""
    if pd.isna(label):
        return "NA"
    text = str(label).strip().removesuffix(".0").removesuffix(" 00:00:00")
    return text.lstrip("0") or "0" if text.isdigit() else text


def spellings(*sides: Iterable[Any]) -> list[list[str]]:
    """Spellings to match each side's distinct labels by: as written, if "01" and "1" both occur."""
    labels = [list(side) for side in sides]
    loose = [[spelling(label) for label in side] for side in labels]
    written = [[str(label).strip() for label in side] for side in labels]
    merged = any(len(set(a)) < len(set(b)) for a, b in zip(loose, written, strict=True))
    texts = (isinstance(label, str) for side in labels for label in side)
    return written if merged and all(texts) else loose


def label_codes(column: pd.Series) -> Array:
    """Numbers from 0 for the labels, in order of appearance."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    if len({type(label) for label in labels}) > 1:
        return pd.factorize(pd.Index(map(spelling, labels)))[0][codes]
    return codes


def combined(parts: Iterable[Array], nrows: int) -> Array:
    """Numbers from 0 for the combinations of several codes, in order of appearance."""
    key = np.zeros(nrows, dtype=np.int64)
    for codes in parts:
        key = pd.factorize(key * (int(codes.max()) + 1) + codes)[0]
    return key


def first_rows(key: Array) -> Array:
    """Where each number first appears."""
    first = np.empty(key.max() + 1, dtype=np.int64)
    first[key[::-1]] = np.arange(len(key))[::-1]
    return first


def follows(codes: Array, key: Array) -> bool:
    """Whether rows with the same `key` have the same `codes`."""
    return bool((codes == codes[first_rows(key)][key]).all())


def members(rows: Array, group: Array, count: int = 0) -> list[Array]:
    """The `rows` of each group in turn, for at least `count` groups."""
    ends = np.bincount(group, minlength=count).cumsum()
    return np.split(rows[np.argsort(group, kind="stable")], ends[:-1])


def numbers(frame: pd.DataFrame, name: Hashable) -> Array:
    """A column as floats, NaN where it is empty."""
    column = frame[name]
    if column.dtype.kind in "biuf":
        values = read_column(column)[0].copy()
    else:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        values, unread = (each[codes] for each in read_column(pd.Series(distinct)))
        if unread.any():
            problem = describe_bad_cell(column, column_name(name), unread)
            raise DataError(f"{problem}\n{shown(frame, unread)}")
    refuse(frame, np.isinf(values), f"{name!r} is infinite", "Correct or drop them.")
    return values


def shown(frame: pd.DataFrame, faulty: Array) -> str:
    """The first few `faulty` rows, as a table."""
    rows = frame.iloc[np.flatnonzero(faulty)[:ROWS_SHOWN]].astype(object).map(column_name)
    return str(rows.rename(columns=column_name).to_string(max_colwidth=30))


def refuse(frame: pd.DataFrame, faulty: Array, fault: str, remedy: str) -> None:
    """If any row is `faulty`, raise an error that shows the first few."""
    if faulty.any():
        count = counted(int(faulty.sum()), "row")
        raise DataError(f"{fault} in {count}:\n{shown(frame, faulty)}\n{remedy}")
