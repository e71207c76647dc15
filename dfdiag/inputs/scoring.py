"""The scores' arguments as arrays whose rows, series, members and levels correspond."""

from dataclasses import replace

import numpy as np

from dfdiag.arrays import Array, Data, Foreign
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.alignment import Axis, Labelled, aligned, in_order, labelled
from dfdiag.inputs.containers import is_xarray
from dfdiag.inputs.levels import columns_at, read_distinct_levels, read_probabilities, rising
from dfdiag.inputs.members import Members, as_parameter, read_member_weights, read_members


def elementwise(**named: Foreign) -> list[Array]:
    """Floats that broadcast to the shape of one of them, as a column and a flat array do not."""
    arrays = [each.values for each in aligned(**named)]
    shapes = [array.shape for array in arrays]
    try:
        fits = np.broadcast_shapes(*shapes) in shapes
    except ValueError:
        fits = False
    if not fits:
        found = ", ".join(f"{name} {shape}" for name, shape in zip(named, shapes, strict=True))
        raise DataError(f"The shapes do not agree: {found}. Give one forecast for each outcome.")
    return arrays


def read_outcomes(y: Data) -> Labelled:
    """Outcomes, (rows,) or (rows, series). An xarray's rows are its dimension of time."""
    return labelled(as_parameter(y, "y") if is_xarray(y) else y, "y")


def read_quantiles(y: Data, quantiles: Data, levels: Data) -> list[Array]:
    """Outcomes (rows, 1), quantiles (rows, levels) and levels, in rising order of level."""
    outcomes = read_outcomes(y)
    values, taus = _quantile_table(outcomes, quantiles, read_distinct_levels(levels))
    order = np.argsort(taus)
    values = rising(values[:, order], taus[order], outcomes.labels(0))
    return [outcomes.values.reshape(-1, 1), values, taus[order]]


def read_each_quantile(y: Data, quantile: Data, level: Data) -> list[Array]:
    """Outcomes, quantiles and levels that broadcast. Each stands alone, so they may cross."""
    given, taus = labelled(quantile, "quantile"), labelled(level, "level")
    taus = Labelled(read_probabilities(taus.values), taus.axes)
    if taus.values.ndim == 1 and taus.values.size > 1 and given.values.ndim == np.ndim(y) + 1:
        outcomes = labelled(y, "y")
        if given.values.ndim == 2:
            return [outcomes.values[:, None], *_quantile_table(outcomes, quantile, taus.values)]
        if outcomes.axes and given.axes and not taus.axes:
            names = [axis.name for axis in outcomes.axes]
            at = max(j for j, axis in enumerate(given.axes) if axis.name not in names)
            columns = columns_at(taus.values, given.labels(at), given.values.shape[at])
            taus = Labelled(taus.values[np.argsort(columns)], (given.axes[at],))
    return elementwise(y=y, quantile=given, level=taus)


def read_draws(y: Data, members: Data, weights: Data | None, joint: bool) -> list[Array]:
    """Outcomes, members, and their shares of each row. An absent member is NaN, with no share."""
    outcomes = read_outcomes(y)
    given = _read_beside(outcomes, members, "members", "member")
    draws = given.values
    if draws.ndim == 3 and not joint and draws.shape[2] == 1:
        draws = draws[:, :, 0]
    if draws.ndim != 2 + joint or outcomes.values.shape != draws.shape[:1] + draws.shape[2:]:
        wanted = "(rows, series) and (rows, members, series)"
        raise DataError(
            f"y and members have the shapes {outcomes.values.shape} and {draws.shape}. Give "
            f"{wanted if joint else '(rows,) and (rows, members)'}."
        )
    mass = np.ones(draws.shape[:2])
    if weights is not None and np.ndim(weights):
        whole = replace(given, values=np.atleast_3d(draws))
        mass = read_member_weights(weights, whole, every_row=False)
    mass = np.where(np.isnan(draws).any(axis=2) if joint else np.isnan(draws), 0.0, mass)
    draws, mass = (_by_rows(each, given, "members", outcomes) for each in (draws, mass))
    if joint and outcomes.axes:
        series = Axis(labels=given.columns, renamed=not is_xarray(y))
        wanted_series = Axis(labels=outcomes.labels(1))
        draws = in_order(draws, 2, series, "members", wanted_series, "y")
    with np.errstate(invalid="ignore"):
        return [outcomes.values, draws, mass / mass.sum(axis=1, keepdims=True)]


def read_errors(y: Data, members: Data, weights: Data | None, joint: bool) -> list[Array]:
    """Errors of the members, and their shares of each row; an absent member has 0 for both."""
    outcomes, draws, shares = read_draws(y, members, weights, joint)
    errors = draws - outcomes[:, None]
    errors[np.isnan(draws).any(axis=2) if joint else np.isnan(draws)] = 0
    return [errors, shares]


def _quantile_table(outcomes: Labelled, quantiles: Data, taus: Array) -> list[Array]:
    """A row for each outcome and a column for each level, in their orders; and the levels."""
    given = _read_beside(outcomes, quantiles, "quantiles", "quantile")
    one_series = given.values.shape[2:] == (1,)
    values = given.values[:, :, 0] if one_series else np.atleast_2d(given.values)
    if values.ndim != 2 or len(values) != outcomes.values.size:
        raise DataError(
            f"quantiles has the shape {values.shape}. Give a row for each of the "
            f"{outcomes.values.size} outcomes and a column for each of {len(taus)} distinct levels."
        )
    values = values[:, columns_at(taus, given.labels, values.shape[1])]
    return [_by_rows(values, given, "quantiles", outcomes), taus]


def _read_beside(outcomes: Labelled, data: Data, role: str, noun: str) -> Members:
    """A table with labels is read as `Ensemble` and `Quantiles` read it; an array, as it is."""
    if not (is_xarray(data) or hasattr(data, "columns")) or len(getattr(data, "shape", ())) < 2:
        flat = labelled(data, role)
        return Members(flat.values, labels=flat.labels(0))
    given = read_members(data, role, noun, [axis.name for axis in outcomes.axes])
    for note in given.notes:
        warn(note, DataWarning)
    return given


def _by_rows(values: Array, given: Members, role: str, outcomes: Labelled) -> Array:
    return in_order(values, 0, Axis(labels=given.index), role, Axis(labels=outcomes.labels(0)), "y")
