"""One portfolio or several, and the directions in which an orthant is taken."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import OptionError
from dfdiag.inputs.alignment import Axis, in_order, labelled
from dfdiag.inputs.arguments import read_weights
from dfdiag.inputs.labels import column_name, column_names, is_dated

Weights: TypeAlias = ArrayLike | Mapping[Foreign, Foreign] | pd.DataFrame | None
SINGLE = "weights"


class Portfolios(dict[str, Array]):
    """Weights, (rows, series), by name. Of this type, they are not read again in a draw."""


def read_portfolios(weights: Foreign, columns: pd.Index, index: pd.Index) -> Portfolios:
    """One portfolio, under the name ``"weights"``, or several under theirs."""
    if isinstance(weights, Portfolios):
        return weights
    several = {} if weights is None else _by_name(weights, columns, index)
    if several is None:
        return Portfolios({SINGLE: read_weights(weights, columns, index)})
    portfolios = Portfolios()
    for name, each in zip(column_names(several, "weights"), several.values(), strict=True):
        try:
            portfolios[name] = read_weights(each, columns, index)
        except OptionError as error:
            raise OptionError(f"In portfolio {name!r}, {error}") from None
    return portfolios


def read_signs(signs: Weights, columns: pd.Index, count: int) -> Array:
    """+1 for each long position and -1 for each short one. A draw may not ask pandas to `count`."""
    if signs is None:
        return np.ones(count)
    read = isinstance(signs, np.ndarray) and signs.shape == (count,)
    values = np.asarray(signs) if read else read_weights(signs, columns, pd.RangeIndex(1))[0]
    if not (np.abs(values) == 1).all():
        raise OptionError(f"signs must be +1 or -1 for each series, not {signs!r}.")
    return values


def read_rotation(coordinates: Data, columns: pd.Index, names: tuple[str, ...]) -> Array:
    """A matrix whose rows are new axes. Labelled columns go by the series' names."""
    given, size = labelled(coordinates, "coordinates"), len(columns)
    matrix = given.values
    square = matrix.shape == (size, size) and np.isfinite(matrix).all()
    if not square or np.linalg.matrix_rank(matrix) < size:
        raise OptionError(
            f"coordinates must be one of {names} or an invertible {size} by {size} matrix whose "
            "rows are the new axes."
        )
    own = Axis(labels=given.labels(1), renamed=True)
    return in_order(matrix, 1, own, "coordinates", Axis(labels=columns), "the data")


def _by_name(
    weights: Foreign, columns: pd.Index, index: pd.Index
) -> dict[Hashable, Foreign] | None:
    """The portfolios if `weights` holds several; None if it is one, fixed or by row."""
    if isinstance(weights, pd.DataFrame):
        return _named_in_frame(weights, columns, index)
    if isinstance(weights, Mapping):
        return dict(weights) if any(map(pd.api.types.is_list_like, weights.values())) else None
    if not pd.api.types.is_list_like(weights) or not len(weights) or len(weights) == len(index):
        return None
    rows = list(weights)
    # More rows than that are weights by date with some dates missing, which is an error.
    if all(map(pd.api.types.is_list_like, rows)) and len(rows) <= max(len(index) // 2, 2):
        return {f"portfolio {number}": row for number, row in enumerate(rows, 1)}
    return None


def _named_in_frame(frame: pd.DataFrame, columns: pd.Index, index: pd.Index) -> dict | None:
    """A table of portfolios by series, either way round; None for a table by date."""
    series = set(map(column_name, columns))
    labels = [column_name(label) for label in frame.index]
    if set(labels) <= series and not set(map(column_name, frame.columns)) <= series:
        frame = frame.T
    elif is_dated(frame.index) or len(frame) >= len(index) or not all(map(_is_name, labels)):
        return None
    return dict(zip(column_names(frame.index, "weights"), frame.to_dict("records"), strict=True))


def _is_name(label: str) -> bool:
    return bool(pd.isna(pd.to_datetime(label, errors="coerce"))) and not label.isdigit()
