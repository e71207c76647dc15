"""Labels as JSON and plain arrays, so that results can be saved without pickle."""

import datetime
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from dfdiag.arrays import Array, Foreign, Record
from dfdiag.exceptions import DataError
from dfdiag.inputs.options import check_choice

_DATEUTIL_ARGUMENTS: Record = {
    "tzutc": lambda zone: [],
    "tzlocal": lambda zone: [],
    "tzstr": lambda zone: [zone._s],
    "tzoffset": lambda zone: [zone.tzname(None), zone.utcoffset(None).total_seconds()],
}


def index_to_arrays(index: pd.Index) -> tuple[Record, dict[str, Array]]:
    """A JSON-able description of `index`, and arrays that need no pickle.

    The one thing lost is a frequency without a name, such as one with a list of holidays.
    """
    arrays: dict[str, Array] = {}
    return _describe(index, arrays), arrays


def index_from_arrays(description: Record, arrays: Foreign) -> pd.Index:
    """The index that `index_to_arrays` took apart."""
    kind = description["kind"]
    if kind == "multi":
        levels = [index_from_arrays(level, arrays) for level in description["levels"]]
        return pd.MultiIndex.from_arrays(levels)
    index = _BUILDERS[kind](description, arrays.get(description.get("array")))
    return index.rename(_decode(description["name"]))


def _describe(index: pd.Index, arrays: dict[str, Array]) -> Record:
    if isinstance(index, pd.MultiIndex):
        levels = [_describe(index.get_level_values(j), arrays) for j in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    name = {"name": _encode(index.name)}
    if isinstance(index, pd.RangeIndex):
        return name | {"kind": "range", "range": [index.start, index.stop, index.step]}
    key = f"values{len(arrays)}"
    if isinstance(index, pd.PeriodIndex):
        arrays[key] = index.asi8
        return name | {"kind": "period", "array": key, "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = _zone_name(getattr(index, "tz", None))
        arrays[key] = (index if zone is None else index.tz_convert(None)).to_numpy()
        return name | {"kind": "time", "array": key, "tz": zone, "freq": _frequency_name(index)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        arrays[key] = index.to_numpy()
        return name | {"kind": "numbers", "array": key}
    return name | {"kind": "labels", "dtype": str(index.dtype), "labels": list(map(_encode, index))}


def _frequency_name(index: pd.Index) -> str | None:
    try:
        return index.freqstr if index.freq and to_offset(index.freqstr) == index.freq else None
    except ValueError:
        return None


def _zone_name(zone: Foreign) -> str | float | Record | None:
    """A zone's name as pandas reads it, or its fixed offset in seconds."""
    if zone is None:
        return None
    if type(zone).__module__.startswith("dateutil"):
        return _dateutil_name(zone)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(f"The time zone {zone!r} cannot be saved. Use .tz_convert() with a name.")
    return float(offset.total_seconds())


def _dateutil_name(zone: Foreign) -> str | Record:
    """pandas takes dateutil's Europe/London and zoneinfo's for different zones."""
    if hasattr(zone, "_filename"):
        return "dateutil/" + str(zone._filename).rpartition("zoneinfo/")[2]
    kind = type(zone).__name__
    if kind not in _DATEUTIL_ARGUMENTS:
        raise DataError(f"The time zone {zone!r} cannot be saved. Use .tz_convert() with a name.")
    return {"dateutil": kind, "arguments": _DATEUTIL_ARGUMENTS[kind](zone)}


def _zone(name: str | float | Record) -> Any:
    if isinstance(name, dict):
        from dateutil import tz

        kind = check_choice("time zone", name["dateutil"], _DATEUTIL_ARGUMENTS)
        return getattr(tz, kind)(*name["arguments"])
    return name if isinstance(name, str) else datetime.timezone(datetime.timedelta(seconds=name))


def _build_times(description: Record, values: Array) -> pd.Index:
    index = pd.Index(values)
    if description["tz"] is not None:
        index = index.tz_localize("UTC").tz_convert(_zone(description["tz"]))
    # tz_convert keeps a daily frequency that the new zone's summer time breaks.
    with suppress(ValueError):
        index = type(index)(index, freq=description["freq"])
    return index


def _build_periods(description: Record, values: Array) -> pd.Index:
    dtype = pd.api.types.pandas_dtype(description["dtype"])
    return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=dtype))


def _build_labels(description: Record, _: None) -> pd.Index:
    labels = list(map(_decode, description["labels"]))
    # pandas 2 has no "str" type of its own, and would turn a missing label into "nan".
    dtype = None if description["dtype"] == "str" else description["dtype"]
    return pd.Index(labels, dtype=dtype, tupleize_cols=False)


_BUILDERS: dict[str, Callable[..., pd.Index]] = {
    "range": lambda description, _: pd.RangeIndex(*description["range"]),
    "numbers": lambda _, values: pd.Index(values),
    "period": _build_periods,
    "time": _build_times,
    "labels": _build_labels,
}


def _encode(label: Hashable) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if label is pd.NA:
        return None
    if isinstance(label, tuple):
        return list(map(_encode, label))
    if isinstance(label, datetime.datetime):
        return {"time": label.isoformat(), "tz": _zone_name(label.tzinfo)}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"period": label.ordinal, "dtype": str(pd.PeriodDtype(label.freq))}
    raise DataError(
        f"The label {label!r} cannot be saved. Use text, numbers, dates or tuples of them."
    )


def _decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(map(_decode, stored))
    if not isinstance(stored, dict):
        return stored
    if "date" in stored:
        return datetime.date.fromisoformat(stored["date"])
    if "period" in stored:
        return _build_periods(stored, np.array([stored["period"]]))[0]
    time = pd.Timestamp(stored["time"])
    return time if stored["tz"] is None else time.tz_convert(_zone(stored["tz"]))
