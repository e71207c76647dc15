"""Cells as numbers, and what to tell the user when they are not."""

import numbers
import re
from decimal import Decimal

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.labels import column_name, is_dated, is_positions, row_name
from dfdiag.inputs.time.dates import looks_like_date

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)$", re.I)
_EMPTY = frozenset({"", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "<NA>", "None", "null", "NULL"})
_PLAIN_SIGNS = str.maketrans("\u2212\uff0d\uff0e", "--.")
_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_AMBIGUOUS_COMMA = re.compile(r"[1-9]\d{0,2},\d{3}$")
_NOTATIONS = [
    (r"\d*,\d+(?:[eE][-+]?\d+)?", "For decimal commas use pd.read_csv(..., decimal=',')."),
    (r"\d{1,3}(?:,\d{2,3})+(?:\.\d*)?", "Use pd.read_csv(..., thousands=',')."),
    (r"\d{1,3}(?:\.\d{3})+(?:,\d*)?", "Use pd.read_csv(..., thousands='.', decimal=',')."),
    (
        r"\d{1,3}(?:([\s'\u2019_])\d{3})+(?:[.,]\d*)?",
        "Use pd.read_csv(..., thousands={0!r}), and decimal=',' for decimal commas.",
    ),
    (r"[\d.,]+\s*%", "Remove the sign, with column.str.rstrip('%')."),
    (r"\([\d.,]+\)|[\d.,]+-", "Write negative numbers with a leading minus sign."),
    (
        r"([$€£¥])\s*-?[\d.,]+|[\d.,]+\s*([$€£¥])",
        "Remove the currency, with column.str.replace({0!r}, '').",
    ),
]


def to_numbers(frame: pd.DataFrame) -> Array:
    """A float64 copy of the cells, with NaN for the empty ones."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):
        return np.array(frame.to_numpy(), dtype=float, order="C")
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        values[:, j], unread = read_column(column)
        if unread.any():
            raise DataError(describe_bad_cell(column, column_name(label), unread))
    return values


def read_column(column: pd.Series) -> tuple[Array, Array]:
    """A column's numbers, and which of its cells hold something else."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    read = [_read_cell(cell) for cell in column.astype(object)]
    return np.array(read, dtype=float), np.array([value is None for value in read], dtype=bool)


def describe_bad_cell(column: pd.Series, name: str, unread: Array) -> str:
    """The first cell that is not a number, and the way to read the file so that it is."""
    rows = np.flatnonzero(unread)
    cell = column.iloc[rows[0]]
    problem = (
        f"Column {name!r} holds {cell!r} at {row_name(column.index, rows[0])}, "
        "which is not a real number."
    )
    if remedy := _notation_remedy(column.iloc[rows]):
        return f"{problem} {remedy}"
    digits = column.iloc[rows][[bool(re.search(r"\d", str(text))) for text in column.iloc[rows]]]
    if len(digits) and len(str(cell)) <= 3 and (remedy := _notation_remedy(digits)):
        return (
            f"{problem} If it marks a missing value, use pd.read_csv(..., na_values={cell!r}). "
            f"The column also holds {digits.iloc[0]!r}. {remedy}"
        )
    readable = np.flatnonzero(~unread & column.notna().to_numpy())
    if len(readable) == 0:
        return (
            f"{problem} If the column is not one of the series, drop it: .drop(columns={name!r}). "
            "If this is text above the table, use pd.read_csv(..., skiprows=)."
        )
    undated = column.index[rows[0]] is pd.NaT
    if rows[-1] < readable[0] and (undated or re.fullmatch(r"[^\W\d]\D{2,}", str(cell))):
        return (
            f"{problem} If header rows were read as data, use "
            f"pd.read_csv(..., skiprows={list(range(1, rows[-1] + 2))})."
        )
    if rows[0] > readable[-1] and not is_dated(column.index):
        return (
            f"{problem} If notes end the file, use "
            f"pd.read_csv(..., skipfooter={len(column) - rows[0]}, engine='python')."
        )
    return (
        f"{problem} Correct it or, if it marks a missing value, use "
        f"pd.read_csv(..., na_values={cell!r})."
    )


def check_layout(frame: pd.DataFrame) -> None:
    """Refuse a table that shows the marks of a file read with the wrong options."""
    if frame.shape[1] == 1 and not is_dated(frame.index):
        _check_separator(frame)
        _check_split_numbers(frame)
    labels = [label for label in frame.columns if isinstance(label, str)]
    if len(labels) == frame.shape[1]:
        _check_title(frame)
        _check_header(frame)


def warn_of_misread_numbers(values: Array, names: tuple[str, ...], index: pd.Index) -> None:
    """Warn of cells that pandas took for numbers, but probably not the ones meant."""
    for name, column in zip(names, values.T, strict=True):
        lowest = column.min()
        if lowest in _MISSING_CODES and _stands_alone(lowest, column):
            row, option = column.argmin(), f"na_values=[{lowest:g}]"
            reason = "looks like a code for a missing value"
        elif lowest >= 0 and _has_grouping_points(column):
            row, option = np.argmax(column % 1 > 0), "thousands='.', decimal=','"
            reason = "looks like a number whose point groups thousands"
        else:
            continue
        warn(
            f"Column {name!r} holds {column[row]:g} at {row_name(index, int(row))}, which "
            f"{reason}. If so, use pd.read_csv(..., {option}).",
            DataWarning,
        )


def _stands_alone(code: float, column: Array) -> bool:
    rest = column[column > code]
    return len(rest) > 0 and bool(rest.min() > code / 2)


def _has_grouping_points(column: Array) -> bool:
    """Whether whole numbers in the hundreds mix with small ones of three decimals: 980, 1.054."""
    if not 500 <= column.max() < 1000:
        return False
    fractional = column[column % 1 > 0]
    if len(fractional) == 0 or fractional.min() < 1 or fractional.max() >= 100:
        return False
    thousandths = 1000 * fractional
    return bool(np.allclose(thousandths, thousandths.round()) and (thousandths.round() % 10).any())


def _notation_remedy(cells: pd.Series) -> str | None:
    """What to do about numbers written with separators or signs, if that is what these are."""
    texts = [str(cell).strip().lstrip("+-\u2212") for cell in cells]
    if _AMBIGUOUS_COMMA.match(texts[0]):
        clear = [text for text in texts if "," in text and not _AMBIGUOUS_COMMA.match(text)]
        if not clear:
            return (
                "Use pd.read_csv(..., thousands=',') if the comma groups thousands, or "
                "decimal=',' if it is a decimal comma."
            )
        texts = clear
    for notation, remedy in _NOTATIONS:
        if found := re.fullmatch(notation, texts[0]):
            return remedy.format(*filter(None, found.groups()))
    return None


def _read_cell(cell: object) -> float | None:
    if isinstance(cell, str):
        text = cell.strip().translate(_PLAIN_SIGNS)
        if text in _EMPTY:
            return np.nan
        return float(text) if _NUMBER.match(text) else None
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return float(cell)
    return np.nan if cell is None or cell is pd.NA or cell is pd.NaT else None


def _line(frame: pd.DataFrame, position: int) -> list[object]:
    """A row's cells, after those that pandas moved into the index for want of headers."""
    label = frame.index[position]
    moved = [] if is_positions(frame.index) else label if isinstance(label, tuple) else [label]
    return [*moved, *frame.iloc[position]]


def _check_separator(frame: pd.DataFrame) -> None:
    if frame.index.dtype.kind in "iuf" and frame.dtypes.iloc[0].kind in "biuf":
        return
    cells = _line(frame, len(frame) // 2)
    line = ",".join(str(cell) for cell in cells if not pd.isna(cell))
    spaced = len(cells) == 1 and len(line.split()) == len(str(frame.columns[0]).split()) > 1
    separator = next((mark for mark in ";\t|" if mark in line), r"\s+" if spaced else None)
    if separator is not None:
        decimal = ", decimal=','" if re.search(r"\d,\d", line) else ""
        if grouped := re.search(r"\d([^\d,;\t|])\d{3},\d", line):
            decimal += f", thousands={grouped[1]!r}"
        raise DataError(
            f"The rows were not split into columns: one reads {line!r}. Use "
            f"pd.read_csv(..., sep={separator!r}{decimal}), with skiprows= if there are title rows."
        )


def _check_split_numbers(frame: pd.DataFrame) -> None:
    index = frame.index
    if index.dtype.kind == "i" and not index.is_unique and 2 * index.nunique() < len(index) - 4:
        raise DataError(
            f"The row labels repeat ({index.nunique()} labels for {len(index)} rows). If "
            f"'{index[0]},{frame.iloc[0, 0]}' was one number, use pd.read_csv(..., sep=';', "
            "decimal=','). If the rows are right, use .reset_index(drop=True)."
        )


def _is_heading(cell: object) -> bool:
    return isinstance(cell, str) and _read_cell(cell) is None and not looks_like_date(cell)


def _check_title(frame: pd.DataFrame) -> None:
    """Under a title, the columns have no names of their own and the header is among the rows."""
    unnamed = sum(label.startswith("Unnamed: ") for label in frame.columns)
    spilled = not is_positions(frame.index) and frame.index.names[0] is None
    if not (unnamed or spilled or frame.shape[1] == 1) or frame.dtypes.iloc[-1].kind in "biuf":
        return
    for position in range(min(len(frame) - 1, 50)):
        cells = _line(frame, position)
        following = _line(frame, position + 1)
        if (
            all(
                _is_heading(cell) and re.match(r"(?!.*\d[.,]\d)\s*[^\W\d]", str(cell))
                for cell in cells[-2:]
            )
            and not any(map(looks_like_date, cells))
            and not _is_heading(following[-1])
        ):
            raise DataError(
                f"The row {cells!r} looks like the header, and {frame.columns[0]!r} like a title "
                f"above it. Use pd.read_csv(..., header={position + 1}), or skiprows= with the "
                "number of lines above the header."
            )


def _check_header(frame: pd.DataFrame) -> None:
    """Without a header, the first row of data becomes the names."""
    remedy = "If the file has no header, use pd.read_csv(..., header=None)."
    labels = list(frame.columns)
    for j, label in enumerate([frame.index.name, *labels]):
        if looks_like_date(label) and (j == 0 or looks_like_date(frame.iloc[0, j - 1])):
            raise DataError(f"The column of dates is named {label!r}, itself a date. {remedy}")
    # pandas renames a repeated 0.5 to 0.5.1.
    names = [_read_cell(re.sub(r"(\.\d+)\.\d+$", r"\1", label)) for label in labels]
    if None in names or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return
    if labels == [str(j) for j in range(len(labels))] and frame.dtypes.iloc[0].kind == "f":
        return
    low, high = frame.min().to_numpy(dtype=float), frame.max().to_numpy(dtype=float)
    if (np.abs(np.array(names) - (low + high) / 2) <= high - low).all():
        warn(f"The column names {labels[:4]} look like a row of data. {remedy}", DataWarning)
