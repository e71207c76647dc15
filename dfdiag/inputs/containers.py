"""Other libraries' containers as pandas objects, without importing those libraries."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from dfdiag.arrays import Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import is_dated, listed
from dfdiag.inputs.time.times import time_key


def to_pandas(data: Foreign, role: str) -> Foreign:
    """A polars, pyarrow or xarray object as a Series or DataFrame, and a mask as NaN.

    Anything else is returned as it is.
    """
    library = type(data).__module__.partition(".")[0]
    if library in _CONVERTERS:
        return _CONVERTERS[library](data, role)
    if isinstance(data, list | tuple) and (len(data) == 1 or any(map(np.ma.isMaskedArray, data))):
        return [to_pandas(row, role) for row in data]
    if not np.ma.isMaskedArray(data):
        return data
    if data.dtype.names or data.dtype.kind not in "biuf":
        return pd.DataFrame(data)
    return np.ma.filled(data.astype(float), np.nan)[()]


def is_xarray(data: object) -> bool:
    """Whether the data have named dimensions with coordinates."""
    return type(data).__module__.partition(".")[0] == "xarray" and hasattr(data, "coords")


def time_axis(array: Foreign) -> tuple[Hashable, pd.Index] | None:
    """The dimension of an xarray object along which time runs, and its labels.

    Dates go before lead times, and those before numbers. A dimension of length one goes last.
    """
    found = []
    for name, coordinate in array.coords.items():
        if coordinate.ndim == 1:
            labels = coordinate.to_index().rename(name) if name not in array.indexes else None
            labels = array.indexes[name] if labels is None else labels
            if (key := time_key(labels)) is not None:
                rank = (len(labels) == 1, key.dtype.kind == "m", not is_dated(key))
                found.append(((*rank, name not in array.dims), coordinate.dims[0], labels))
    if found:
        return min(found, key=lambda entry: entry[0])[1:]
    for name in array.dims:
        positions = pd.RangeIndex(array.sizes[name], name=name)
        if time_key(positions) is not None:
            return name, positions
    return None


def _from_xarray(data: Foreign, role: str) -> Foreign:
    axis = time_axis(data) if hasattr(data, "coords") else None
    if not hasattr(data, "coords") or not data.dims:
        return np.asarray(data)
    rows = next(iter(data.dims)) if axis is None else axis[0]
    if hasattr(data, "data_vars"):
        parts = {name: _from_xarray(part, role) for name, part in data.data_vars.items()}
        if len(parts) == 1:
            return parts.popitem()[1]
        if any(data[name].dims != (rows,) for name in parts):
            raise DataError(
                f"The variables of {role}, {listed(parts)}, do not all run along {rows!r} alone. "
                "Pass one of them, as data[name]."
            )
        return pd.DataFrame(parts)
    if data.ndim > 2:
        data = data.squeeze([name for name in data.dims if name != rows and data.sizes[name] == 1])
    if data.ndim > 2:
        raise DataError(
            f"{role} has the dimensions {listed(data.dims)}, but must have one for time and at "
            "most one for the series. Choose with .sel(), or join two with .stack()."
        )
    table = data.transpose(rows, ...).to_pandas()
    if axis is not None:
        table = table.set_axis(axis[1])
    return table.rename(data.name) if data.ndim == 1 else table


def _from_polars(data: Foreign, role: str) -> Foreign:
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return pd.DataFrame({part.name: _from_polars(part, role) for part in data.get_columns()})
    values = np.asarray(data)
    if values.ndim != 1:
        return values
    series = pd.Series(values, name=data.name or None)
    zone = getattr(data.dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


_CONVERTERS: dict[str, Callable[[Foreign, str], Foreign]] = {
    "xarray": _from_xarray,
    "polars": _from_polars,
    "pyarrow": lambda data, _: data.to_pandas(),
}
