"""Which columns of a long table say what is forecast."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import is_dated
from dfdiag.inputs.long.columns import UNIT_NAMES, VARIABLE, Columns
from dfdiag.inputs.long.keys import combined, first_rows, follows, label_codes
from dfdiag.inputs.time.dates import as_dates
from dfdiag.inputs.time.names import names_a_unit

# A label that lasts for fewer dates names a run or a file, and not a series.
_DATES_A_SERIES = 5


def find_units(
    frame: pd.DataFrame, columns: Columns, base: Array, within: Array, notes: list[str]
) -> list[Hashable]:
    """Columns that are named like units, and those that vary within what would be one forecast.

    `base` numbers the models and times, and `within` the rows of a forecast.
    """
    count = len(frame)
    free = [name for name in frame.columns if name not in {*columns.taken, *columns.wide}]
    known = (*UNIT_NAMES, "id") if VARIABLE in free else UNIT_NAMES
    usual = [name for name in free if str(name).strip().lower() in known]
    units: list[Hashable] = []
    unit = np.zeros(count, dtype=int)
    for name in usual:
        codes = label_codes(frame[name])
        if not follows(codes, unit):
            units.append(name)
            unit = combined([unit, codes], count)
    others = [name for name in free if name not in (*usual, "index", "level_0")]
    forecast = combined([base, unit], count) if others else base
    # Text goes first: a column of numbers that also tells the units apart only describes them.
    for name in sorted(others, key=lambda name: frame[name].dtype.kind in "iuf"):
        if "value" not in columns.roles and not may_label(frame[name]):
            continue
        codes = label_codes(frame[name])
        # A label of one row alone is a row number, unless it names an event.
        if codes.max() + 1 == count and (columns.form != "event" or frame[name].dtype.kind != "O"):
            continue
        if follows(codes, forecast):
            if not _keeps_own_dates(frame, columns, name, codes, unit):
                continue
        elif _splits(frame, columns, name, codes, forecast, within):
            _refuse_if_time(frame[name], columns)
        else:
            if "weight" not in str(name).lower() and may_label(frame[name]):
                notes.append(
                    f"{name!r} varies within a forecast, and is taken to describe its rows. If it "
                    "tells forecasts apart, list it in columns={'unit': [...]}."
                )
            continue
        units.append(name)
        unit, forecast = combined([unit, codes], count), combined([forecast, codes], count)
    return units or usual[:1]


def may_label(column: pd.Series) -> bool:
    """Whether the column holds labels, and not measurements or row numbers."""
    if column.dtype.kind == "f":
        return bool((column.dropna() % 1 == 0).all())
    return column.name not in ("index", "level_0")


def _splits(
    frame: pd.DataFrame,
    columns: Columns,
    name: Hashable,
    codes: Array,
    forecast: Array,
    within: Array,
) -> bool:
    """Whether a column that varies within `forecast` parts it into several forecasts."""
    roles, count = columns.roles, len(frame)
    if not follows(codes, combined([forecast, within], count)) and may_label(frame[name]):
        return True
    if "value" not in roles or "weight" in str(name).lower():
        return False
    if follows(pd.factorize(frame[roles["value"]])[0], combined([forecast, codes], count)):
        return False
    if "sample" in roles or not may_label(frame[name]):
        return "sample" in roles or not follows(codes, combined([forecast, within], count))
    return frame[name].dtype.kind == "O" and not follows(codes, within)


def _keeps_own_dates(
    frame: pd.DataFrame, columns: Columns, name: Hashable, codes: Array, unit: Array
) -> bool:
    """Whether the column names series that never share a date, as on different weekdays."""
    if not names_a_unit(name) or not may_label(frame[name]):
        return False
    roles, count = columns.roles, len(frame)
    fixed = [label_codes(frame[roles[role]]) for role in ("model", "horizon") if role in roles]
    known = combined([unit, *fixed], count)
    if follows(codes, known):
        return False
    series = combined([known, codes], count)
    time = label_codes(frame[roles.get("origin", roles.get("date"))])
    return len(first_rows(combined([series, time], count))) >= _DATES_A_SERIES * (series.max() + 1)


def _refuse_if_time(column: pd.Series, columns: Columns) -> None:
    """An origin or a horizon that passed for a unit would hide the overlap."""
    labels = pd.Index(np.asarray(column.dropna().unique()))
    if labels.dtype.kind in "iuf":
        doubtful = not {"origin", "horizon"} & set(columns.roles)
    else:
        doubtful = is_dated(labels) or as_dates(labels, repr(column.name)) is not None
    if doubtful:
        raise DataError(
            f"{column.name!r} tells forecasts of one date apart, and may be a time. Give its role, "
            f"as in columns={{'unit': [{column.name!r}]}}, or 'origin' or 'horizon'. If it is "
            "part of the date, combine the parts in one column."
        )
