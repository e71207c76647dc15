"""Arrays whose axes are matched by their names and labels, where they have any."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Foreign
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import to_numbers
from dfdiag.inputs.containers import is_xarray, to_pandas
from dfdiag.inputs.labels import column_name, describe_mismatch, is_positions, listed, same_rows
from dfdiag.inputs.tables import index_dates, with_dates


@dataclass(frozen=True, eq=False)
class Axis:
    """Columns may be `renamed` from table to table, as 'y' and 'mean' are. Rows may not."""

    name: Hashable = None
    labels: pd.Index | None = None
    renamed: bool = False


@dataclass(frozen=True, eq=False)
class Labelled:
    """Floats, and an `Axis` for each dimension; or none, if they go by position."""

    values: Array
    axes: tuple[Axis, ...] = ()

    def labels(self, axis: int) -> pd.Index | None:
        """The labels along an axis, if it exists and has any."""
        return self.axes[axis].labels if axis < len(self.axes) else None


def labelled(data: Foreign, role: str) -> Labelled:
    """Any container's numbers, NaN where masked, with its axes in its own order."""
    if isinstance(data, Labelled):
        return data
    if is_xarray(data) and not hasattr(data, "data_vars"):
        axes = tuple(Axis(dim, data.indexes.get(dim)) for dim in data.dims)
        return Labelled(_floats(data, role), axes)
    table = to_pandas(data, role)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return Labelled(_floats(table, role))
    frame = pd.DataFrame(table)
    if table.ndim == 2 and any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        frame = with_dates(frame, role)
    # A container without row labels was given positions on its way to pandas.
    unlabelled = table is not data and is_positions(frame.index)
    rows = Axis(frame.index.name, None if unlabelled else frame.index)
    if table.ndim == 1:
        return Labelled(to_numbers(frame.set_axis([role], axis=1))[:, 0], (rows,))
    return Labelled(to_numbers(frame), (rows, Axis(frame.columns.name, frame.columns, True)))


def aligned(**named: Foreign) -> list[Labelled]:
    """The arguments, with those that have labels laid out alike so that they broadcast.

    The axes are in the order of the first that has the most; the labels along each, in the order
    of the first that has any. Arguments without labels are left as they are.
    """
    given = {role: labelled(data, role) for role, data in named.items()}
    lead = max(given, key=lambda role: len(given[role].axes))
    common, shape = given[lead].axes, given[lead].values.shape
    firsts: dict[int, tuple[str, Axis]] = {}
    arrays = []
    for role, each in given.items():
        values = each.values
        if each.axes:
            places = list(range(len(common))) if role == lead else _places(role, lead, given)
            for own, (axis, place) in enumerate(zip(each.axes, places, strict=True)):
                if place in firsts:
                    values = in_order(values, own, axis, role, firsts[place][1], firsts[place][0])
                if axis.labels is not None and (place not in firsts or _bare(firsts[place][1])):
                    firsts[place] = role, axis
            absent = tuple(place for place in range(len(shape)) if place not in places)
            values = np.expand_dims(values.transpose(np.argsort(places)), absent)
        arrays.append(values)
    axes = tuple(firsts[at][1] if at in firsts else axis for at, axis in enumerate(common))
    return [Labelled(values, axes) for values in arrays]


def in_order(values: Array, along: int, axis: Axis, role: str, other: Axis, lead: str) -> Array:
    """`values`, with the entries `along` one axis in the order of the labels of `other`."""
    order = matching(axis, role, other, lead)
    return values if order is None else values.take(order, axis=along)


def matching(axis: Axis, role: str, other: Axis, lead: str) -> Array | None:
    """Where each label of `other` stands in `axis`; None if they correspond by position.

    The 0, 1, 2, ... that pandas gives by default are no labels beside dates or names. Beside other
    numbers they may be either labels or positions, and are refused unless both readings agree.
    """
    own, wanted = axis.labels, other.labels
    if own is None or wanted is None or same_rows(own, wanted):
        return None
    renamed = axis.renamed or other.renamed
    own, wanted = _comparable(own, wanted, role, renamed)
    if same_rows(own, wanted):
        return None
    if is_positions(own) or is_positions(wanted):
        numbered = own.dtype.kind in "iu" and wanted.dtype.kind in "iu"
        if not numbered or (renamed and set(own) != set(wanted)):
            return None
    elif _same_set(own, wanted):
        return np.asarray(own.get_indexer(wanted))
    elif renamed and not wanted.isin(own).any():
        return None
    remedy = "Align them, or pass an array to match by position."
    if renamed:
        raise DataError(
            f"{role} has the columns {listed(own)}, and {lead} has {listed(wanted)}. {remedy}"
        )
    raise DataError(
        f"{role} and {lead} are on different indexes. "
        + describe_mismatch(role, own, lead, wanted, remedy)
    )


def _places(role: str, lead: str, given: dict[str, Labelled]) -> list[int]:
    """Which of the lead's axes each of an argument's is: by name, by labels, or else by place."""
    own, common = given[role], given[lead]
    places: dict[int, int] = {}
    for alike in (_same_name, _same_labels):
        for at, axis in enumerate(own.axes):
            free = [j for j in range(len(common.axes)) if j not in places.values()]
            found = [j for j in free if at not in places and alike(axis, common.axes[j])]
            if len(found) == 1:
                places[at] = found[0]
    left = [at for at in range(len(own.axes)) if at not in places]
    free = [j for j in range(len(common.axes)) if j not in places.values()]
    if len(left) == 1 < len(free):
        fitting = [j for j in free if common.values.shape[j] == own.values.shape[left[0]]]
        same = [j for j in fitting if _equal(own.axes[left[0]].labels, common.axes[j].labels)]
        free = same or fitting or free[:1]
    if left and len(left) != len(free):
        raise DataError(
            f"Neither names nor labels say along which axes of {lead}, of shape "
            f"{common.values.shape}, {role} runs. Give both the same labels, or the same shape."
        )
    places.update(zip(left, free, strict=False))
    return [places[at] for at in range(len(own.axes))]


def _same_name(first: Axis, second: Axis) -> bool:
    # xarray numbers the dimensions that were given no name.
    named = first.name is not None and not str(first.name).startswith("dim_")
    return named and first.name == second.name


def _same_labels(first: Axis, second: Axis) -> bool:
    if first.labels is None or second.labels is None or _bare(first) or _bare(second):
        return False
    return _same_set(first.labels, second.labels)


def _bare(axis: Axis) -> bool:
    return axis.labels is None or is_positions(axis.labels)


def _equal(first: pd.Index | None, second: pd.Index | None) -> bool:
    return first is not None and second is not None and same_rows(first, second)


def _same_set(first: pd.Index, second: pd.Index) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    return first.is_unique and second.is_unique and bool((first.get_indexer(second) >= 0).all())


def _comparable(own: pd.Index, wanted: pd.Index, role: str, columns: bool) -> list[pd.Index]:
    """Labels of two types in one: a column's 1 and '1' agree, as do a date and its text."""
    both = [own, wanted]
    if own.dtype == wanted.dtype or is_positions(own) or is_positions(wanted):
        return both
    if columns:
        return [pd.Index([column_name(label) for label in each]) for each in both]
    dates = [index_dates(each, role) for each in both]
    return [each if read is None else read for each, read in zip(both, dates, strict=True)]


def _floats(data: Foreign, role: str) -> Array:
    try:
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{role} is not an array of numbers: {error}.") from None
