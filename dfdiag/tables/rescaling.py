"""A table's forecasts and outcomes on another scale."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.labels import listed
from dfdiag.inputs.long.keys import refuse
from dfdiag.inputs.long.shapes import QUANTILES, SAMPLES
from dfdiag.inputs.long.table import LongTable
from dfdiag.tables.forms import FORMS

Rising: TypeAlias = Callable[[Array], Array]
Scale: TypeAlias = Literal["log", "sqrt", "scaled"] | Rising
NAMED: dict[str, tuple[Rising, str]] = {
    "log": (np.log1p, "log(1 + x)"),
    "sqrt": (np.sqrt, "sqrt(x)"),
}


def transformed(table: LongTable, scale: Scale) -> LongTable:
    """See `ForecastTable.transform`."""
    if not (callable(scale) or (isinstance(scale, str) and scale in (*NAMED, "scaled"))):
        raise OptionError(
            f'transform takes "log", "sqrt", "scaled" or a rising function, not {scale!r}.'
        )
    form, table = FORMS[table.forecasts.form], _without_points(table)
    are_outcomes = form.shape in (QUANTILES, SAMPLES)
    in_units = are_outcomes or (form.shape.within is None and "crps" in form.proper)
    if scale == "scaled" and in_units:
        return _scaled(table, form.in_units(table.forecasts.values))
    if not are_outcomes:
        raise OptionError(
            f"This transform needs quantiles or draws, and the table has {table.forecasts.form} "
            "forecasts." + ' Use "scaled", or give their quantiles.' * in_units
        )
    function, words = (scale, "a rising function") if callable(scale) else NAMED[scale]
    cells = np.column_stack([table.forecasts.values, table.observed])
    given = ~np.isnan(cells)
    x, at = np.unique(cells[given], return_inverse=True)
    with np.errstate(all="ignore"):
        new = np.asarray(function(x.copy()), dtype=float)
    if new.shape != x.shape:
        raise OptionError(
            "The function must take an array, and return a value for each of its own."
        )
    if not np.isfinite(new).all():
        faulty = np.isin(cells, x[~np.isfinite(new)])
        shown = table.keys.assign(value=cells[np.arange(len(cells)), faulty.argmax(axis=1)])
        remedy = "To count negative values as 0: transform(lambda x: np.log1p(np.maximum(x, 0)))."
        fault = f"The transform, {words}, is not finite for a forecast or an outcome"
        refuse(shown, np.asarray(faulty.any(axis=1)), fault, remedy)
    highest = np.maximum.accumulate(new)
    falls = ~np.isclose(new, highest, rtol=1e-12, atol=0)
    if falls.any() or (len(x) > 1 and new[0] == new[-1]):
        where = f"falls before {x[falls.argmax()]:g}" if falls.any() else "is constant"
        raise OptionError(f"The function must rise, but it {where}.")
    cells[given] = highest[at]
    note = f"Forecasts and outcomes are transformed by {words}."
    return table.changed(cells[:, :-1], observed=cells[:, -1], note=note)


def _without_points(table: LongTable) -> LongTable:
    """A wide table has a column of point forecasts for each model, which would keep its units."""
    source = table.source
    if not (points := [model for model in source.columns.wide if model in source.frame]):
        return table
    source = replace(source, frame=source.frame.drop(columns=points))
    note = (
        f"to_frame() leaves out the point forecasts, which are not transformed: {listed(points)}."
    )
    return replace(table, source=source).changed(note=note)


def _scaled(table: LongTable, columns: Array) -> LongTable:
    unit, names = table.series(np.arange(len(table.keys)), table.forecasts.units)
    outcomes = pd.Series(table.observed).groupby([unit, table.times.target]).median().dropna()
    changes = outcomes.groupby(level=0).diff().abs().groupby(level=0).mean()
    scales = changes.reindex(range(len(names))).to_numpy()
    note = "Each series is divided by the mean absolute change of its outcomes."
    if not (usable := scales > 0).any():
        raise DataError('"scaled" needs outcomes that change between dates, and no series has any.')
    if not usable.all():
        left = f"Left out, with no change in their outcomes to scale by: {listed(names[~usable])}."
        warn(left, DataWarning)
        note = f"{note} {left}"
    table, scale = table.take(np.flatnonzero(usable[unit])), scales[unit[usable[unit]]]
    values = table.forecasts.values.astype(float)
    values[:, columns] /= scale[:, None]
    return table.changed(values, observed=table.observed / scale, note=note)
