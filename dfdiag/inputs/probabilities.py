"""Probabilities of events, categories and bins, and the outcomes that they are for."""

from collections.abc import Hashable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.alignment import Axis, Labelled, in_order, labelled
from dfdiag.inputs.containers import is_xarray, to_pandas
from dfdiag.inputs.labels import counted, is_positions, listed, same_rows, shown_rows
from dfdiag.inputs.members import as_parameter
from dfdiag.inputs.tables import index_dates, with_dates

# Each probability may have been rounded to two decimals, but no row may miss 1 by more than 0.05.
ROUNDING, LARGEST_GAP = 0.005, 0.05


class Probabilities(NamedTuple):
    """Rows that sum to one or are all NaN; the categories or edges; and the rows' labels."""

    values: Array
    cells: Foreign
    rows: pd.Index | None
    notes: tuple[str, ...]


def read_categories(probabilities: Data, categories: Sequence[Hashable] | None) -> Probabilities:
    """A column for each category. One column alone is the probability of the second of two."""
    given = _table(probabilities, "probabilities")
    values, labels, index = given.values, given.labels(1), given.labels(0)
    if values.ndim < 2 or values.shape[1] == 1:
        values, labels = np.column_stack([1 - values.ravel(), values.ravel()]), None
    default = pd.RangeIndex(values.shape[1]) if labels is None else labels
    names = default if categories is None else pd.Index(list(categories), tupleize_cols=False)
    if len(names) != values.shape[1] or not names.is_unique or names.hasnans:
        raise DataError(
            f"There are probabilities of {values.shape[1]} categories, which need as many "
            f"distinct names, unlike {listed(names)}."
        )
    own = Axis(labels=labels, renamed=True)
    values = in_order(values, 1, own, "probabilities", Axis(labels=names), "categories")
    values, notes = _summing_to_one(values, np.ones(values.shape, dtype=bool), index)
    return Probabilities(values, names, index, notes)


def read_bins(probabilities: Data, edges: Data) -> Probabilities:
    """A column for each bin, and the edges by row. Rows with fewer bins end in NaN edges."""
    given, bounds = _table(_padded(probabilities), "probabilities"), _table(_padded(edges), "edges")
    values, cuts = np.atleast_2d(given.values), np.atleast_2d(bounds.values)
    index = given.labels(0) if given.values.ndim == 2 else None
    if len(cuts) not in (1, len(values)) or cuts.shape[1] != values.shape[1] + 1:
        raise DataError(
            f"probabilities has the shape {values.shape} and edges {bounds.values.shape}. Give "
            "(rows, bins), and one edge more than there are bins, for all rows or for each."
        )
    if len(cuts) > 1:
        own = Axis(labels=bounds.labels(0))
        cuts = in_order(cuts, 0, own, "edges", Axis(labels=index), "probabilities")
        index = own.labels if index is None else index
    cuts = np.broadcast_to(cuts, (len(values), cuts.shape[1]))
    exists = ~np.isnan(cuts[:, 1:])
    faulty = (exists & ~(cuts[:, 1:] > cuts[:, :-1])).any(axis=1)
    if (faulty := faulty | (~exists & (np.abs(values) > 0)).any(axis=1)).any():
        raise DataError(
            f"The edges at {shown_rows(faulty, index)} do not rise, or leave a probability without "
            "a bin. Give them in rising order, with -inf and inf for open ends."
        )
    values, notes = _summing_to_one(values, exists, index)
    return Probabilities(values, cuts, index, notes)


def category_codes(outcomes: Data, categories: pd.Index) -> pd.Series | Array:
    """Each outcome's position among the categories, from labels, booleans or one-hot columns."""
    given = to_pandas(outcomes, "outcomes")
    has_rows = isinstance(given, pd.Series | pd.DataFrame)
    frame = pd.DataFrame(given if np.ndim(given) else [given])
    if frame.shape[1] > 1:
        frame = with_dates(frame, "outcomes")
    if frame.shape[1] > 1:
        codes = _from_indicators(frame, categories)
    else:
        column, places = frame.iloc[:, 0], {label: at for at, label in enumerate(categories)}
        # A file's header is text, whatever its cells are.
        codes = np.array([places.get(x, places.get(_text(x), np.nan)) for x in column], dtype=float)
        if (unknown := np.isnan(codes) & column.notna().to_numpy()).any():
            raise DataError(
                f"The outcome at {shown_rows(unknown, frame.index)} is none of the categories "
                f"{listed(categories)}: the first is {listed(column[unknown][:1])}. Name the "
                "categories with Categorical(probabilities, categories=...)."
            )
    name = given.name if isinstance(given, pd.Series) else None
    has_rows &= given is outcomes or not is_positions(frame.index)
    return pd.Series(codes, frame.index, name=name) if has_rows else codes


def classes_of(predictive: Foreign, outcomes: Data | None) -> list[Hashable] | None:
    """The categories of a bare table of probabilities; None if `predictive` is no such thing.

    Columns without names are a classifier's: the sorted labels of the outcomes, if they have as
    many, and otherwise 0, 1, ....
    """
    if not isinstance(predictive, np.ndarray | pd.Series | pd.DataFrame | list):
        return None
    given = labelled(predictive, "predictive")
    values, names = given.values, given.labels(1)
    if values.ndim not in (1, 2) or not values.size or ((values < 0) | (values > 1)).any():
        return None
    seen = pd.DataFrame([] if outcomes is None else to_pandas(outcomes, "outcomes"))
    labels = pd.Index(seen.iloc[:, 0].dropna().unique().tolist() if seen.shape[1] == 1 else [])
    if values.ndim == 1 or values.shape[1] == 1:
        return None if labels.dtype.kind == "f" and (labels % 1 > 0).any() else [0, 1]
    if labels.dtype.kind == "f" and (labels % 1 > 0).any():
        return None
    if names is not None and not is_positions(names):
        return list(names)
    return sorted(labels) if len(labels) == values.shape[1] else list(range(values.shape[1]))


def shared_dates(outcomes: Data, forecasts: pd.Index | None) -> pd.Index | None:
    """The date of each event, if some have the same. Rows then correspond by position."""
    given = [outcomes.index if isinstance(outcomes, pd.Series) else None, forecasts]
    labelled_rows = [index for index in given if index is not None and not is_positions(index)]
    if not labelled_rows or labelled_rows[0].is_unique:
        return None
    first, last = (index_dates(labelled_rows[at], "the events") for at in (0, -1))
    if first is None or last is None:
        return None
    if not same_rows(first, last):
        raise DataError(
            "Several events share a date, so the outcomes and the forecasts must have the same "
            "dates in the same order. Take both from one table."
        )
    if first.hasnans:
        raise DataError(f"The event at {shown_rows(first.isna(), None)} has no date. Fill it in.")
    return first


def _text(label: object) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label)


def _from_indicators(frame: pd.DataFrame, categories: pd.Index) -> Array:
    flags = labelled(frame, "outcomes").values
    missing = np.isnan(flags).all(axis=1)
    faulty = ~missing & ~(np.isin(flags, (0, 1)).all(axis=1) & (flags.sum(axis=1) == 1))
    if flags.shape[1] != len(categories) or faulty.any():
        raise DataError(
            f"Give the outcomes as one column of labels, or as {len(categories)} columns with one "
            f"1 among 0s in each row. These have {flags.shape[1]} columns"
            + (f", and other values at {shown_rows(faulty, frame.index)}." if faulty.any() else ".")
        )
    own = Axis(labels=frame.columns, renamed=True)
    flags = in_order(flags, 1, own, "outcomes", Axis(labels=categories), "the forecast")
    return np.where(missing, np.nan, flags.argmax(axis=1))


def _table(data: Data, role: str) -> Labelled:
    given = labelled(as_parameter(data, role) if is_xarray(data) else data, role)
    if given.values.ndim > 2 or given.values.size == 0:
        raise DataError(f"{role} has the shape {given.values.shape}. Give a row for each forecast.")
    return given


def _padded(rows: Foreign) -> Data:
    """Lists of unequal lengths as a table that is NaN at the end of the shorter ones."""
    if isinstance(rows, list | tuple | pd.Series) and all(map(pd.api.types.is_list_like, rows)):
        frame = pd.DataFrame(list(zip_longest(*rows, fillvalue=np.nan))).T
        return frame.set_axis(rows.index) if isinstance(rows, pd.Series) else frame.to_numpy()
    return rows


def _summing_to_one(
    values: Array, exists: Array, index: pd.Index | None
) -> tuple[Array, tuple[str, ...]]:
    absent = (np.isnan(values) | ~exists).all(axis=1)
    values = np.where(exists, values, 0)
    sums = values.sum(axis=1)
    gaps = np.abs(sums - 1)
    allowed = np.minimum(ROUNDING * exists.sum(axis=1), LARGEST_GAP) + 1e-9
    faulty = ~absent & ~((gaps <= allowed) & (values >= -1e-12).all(axis=1))
    if faulty.any():
        raise DataError(
            f"The probabilities at {shown_rows(faulty, index)} are not each between 0 and 1 with a "
            f"sum of 1: the first row has {values[faulty][0].round(4).tolist()}. Divide "
            "percentages by 100, and give 0 where a probability was left blank."
        )
    rescaled = int((~absent & (gaps > 1e-6)).sum())
    notes = (f"Rescaled {counted(rescaled, 'row')} of probabilities that missed 1 by rounding.",)
    shares = np.maximum(values, 0) / np.where(absent, np.nan, sums)[:, None]
    return shares, notes if rescaled else ()
