"""The rows of a long table, gathered into one row for each forecast."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.labels import counted, is_dated, listed
from dfdiag.inputs.levels import as_written
from dfdiag.inputs.long.columns import FORMS, UNIT_NAMES, Columns
from dfdiag.inputs.long.keys import combined, first_rows, follows, label_codes, numbers, refuse
from dfdiag.inputs.memory import check_memory
from dfdiag.inputs.time.dates import as_dates

IDENTIFYING = ("model", "date", "origin", "horizon")
# The role that tells the rows of one forecast apart, for each type of a hub's output.
OUTPUT_TYPES = {"quantile": "level", "sample": "sample"}
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Gathered:
    """A row of `keys` and of `values` for each forecast.

    `values` holds quantiles at `levels`, draws numbered by `samples`, or parameters.
    """

    form: str
    keys: pd.DataFrame
    units: list[Hashable]
    values: Array
    levels: Array | None = None
    samples: Array | None = None
    model: Array | None = None


def usable_rows(
    frame: pd.DataFrame, columns: Columns, output_type: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Columns]:
    """The rows that hold a forecast of one form. `notes` gains a count of the others."""
    roles = columns.roles
    if columns.form == "hub":
        frame, form = _of_one_type(frame, roles["output_type"], output_type, notes)
        roles = {**roles, OUTPUT_TYPES[form]: roles["output_type_id"]}
        columns = replace(columns, form=form, roles=roles)
    elif output_type is not None:
        raise OptionError("output_type= is for a hub's table, which has a column of that name.")
    if columns.form != "wide":
        name = roles[FORMS[columns.form][0]]
        # As numbers, since polars leaves R's NA as text.
        frame = frame.copy(deep=False)
        frame[name] = numbers(frame, name)
        empty = frame[name].isna().to_numpy()
        frame = _without(frame, empty, "with no forecast", notes)
    for role in ("date", "origin", "horizon", "level"):
        if role in roles:
            missing = frame[roles[role]].isna().to_numpy()
            frame = _without(frame, missing, f"with no {roles[role]!r}", notes)
    return frame, columns


def gather(frame: pd.DataFrame, columns: Columns, notes: list[str]) -> Gathered:
    """Refuses a repeated forecast, and quantiles that cross."""
    roles, form = columns.roles, columns.form
    names = [roles[role] for role in IDENTIFYING if role in roles]
    base = combined((label_codes(frame[name]) for name in names), len(frame))
    within, levels = np.zeros(len(frame), dtype=int), None
    if "level" in roles:
        within, levels = _read_levels(frame, roles["level"])
    elif "sample" in roles:
        within = label_codes(frame[roles["sample"]])
    units = columns.units
    if units is None:
        units = _find_units(frame, columns, combined([base, within], len(frame)))
    forecast = combined([base, *(label_codes(frame[name]) for name in units)], len(frame))
    cell = combined([forecast, within], len(frame))
    if cell.max() + 1 < len(frame):
        refuse(
            frame.iloc[np.argsort(cell, kind="stable")],
            np.bincount(cell)[np.sort(cell)] > 1,
            f"A forecast is repeated for one {listed([*names, *units])}",
            "Drop the repeats, or name the columns that tell them apart: columns={'unit': [...]}, "
            "'model', 'origin' or 'horizon'.",
        )
    first = first_rows(forecast)
    keys = _keys(frame, columns, forecast, first, [*names, *units])
    if form == "wide":
        return _from_columns(frame, keys, units, columns, notes)
    if form not in OUTPUT_TYPES:
        values = np.column_stack([numbers(frame, roles[role]) for role in FORMS[form]])
        refuse(frame, np.isnan(values).any(axis=1), "A parameter is missing", "Drop them.")
        refuse(frame, values[:, 1] <= 0, f"{roles[FORMS[form][1]]!r} is not positive", "Drop them.")
        return Gathered(form, keys, units, values)
    place = within if levels is not None else _places(forecast, within)
    shape = (len(first), place.max() + 1)
    remedy = "Split the table by its number of quantiles or draws."
    check_memory(
        f"{shape[0]:,} forecasts of up to {shape[1]:,} values", 48 * np.prod(shape), remedy
    )
    values = np.full(shape, np.nan)
    values[forecast, place] = numbers(frame, roles["value"])
    if levels is None:
        _warn_of_weights(frame, forecast)
        samples = np.full(shape, -1, dtype=np.int32)
        samples[forecast, place] = within
        return Gathered(form, keys, units, values, samples=samples)
    return Gathered(form, keys, units, _rising(values, frame, forecast, place), levels)


def _of_one_type(
    frame: pd.DataFrame, name: Hashable, wanted: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    counts = frame[name].value_counts()
    counts = counts[counts > 0]
    usable = [form for form in OUTPUT_TYPES if form in counts]
    if not usable or wanted not in (None, *usable):
        raise OptionError(
            f"The table has the output types {listed(counts.index)}. Only 'quantile' and 'sample' "
            "rows can be tested; output_type= chooses among those that it has."
        )
    form = wanted or usable[0]
    if others := [f"{count:,} {kind}" for kind, count in counts.items() if kind != form]:
        hint = "".join(f" output_type={other!r} reads those." for other in usable if other != form)
        notes.append(f"Left out, of other output types: {', '.join(others)} rows.{hint}")
    return frame[frame[name] == form], form


def _without(frame: pd.DataFrame, rows: Array, why: str, notes: list[str]) -> pd.DataFrame:
    if rows.all():
        raise DataError(f"The table has only rows {why}.")
    if not rows.any():
        return frame
    notes.append(f"Left out: {counted(int(rows.sum()), 'row')} {why}.")
    return frame[~rows]


def _read_levels(frame: pd.DataFrame, name: Hashable) -> tuple[Array, Array]:
    codes, distinct = pd.factorize(frame[name])
    given = as_written(numbers(pd.DataFrame({name: np.asarray(distinct)}), name)).round(9)
    remedy = "Divide percentages by 100, and drop the levels 0 and 1."
    refuse(frame, ~((given > 0) & (given < 1))[codes], f"{name!r} is not inside (0, 1)", remedy)
    levels, at = np.unique(given, return_inverse=True)
    return at[codes], levels


def _find_units(frame: pd.DataFrame, columns: Columns, key: Array) -> list[Hashable]:
    """Columns that are named like units, and others as far as they tell rows apart."""
    free = [name for name in frame.columns if name not in columns.taken]
    usual = [name for name in free if str(name).lower() in UNIT_NAMES]
    others = [name for name in free if name not in usual and _may_label(frame[name])]
    units: list[Hashable] = []
    so_far = np.zeros(len(frame), dtype=int)
    for name in usual:
        codes = label_codes(frame[name])
        if not follows(codes, so_far):
            units.append(name)
            so_far = combined([so_far, codes], len(frame))
    key = combined([key, so_far], len(frame))
    # Text goes first: a column of numbers that also tells the units apart only describes them.
    for name in sorted(others, key=lambda name: frame[name].dtype.kind in "iuf"):
        if key.max() + 1 == len(frame):
            break
        codes = label_codes(frame[name])
        if codes.max() + 1 < len(frame) and not follows(codes, key):
            _refuse_if_time(frame[name], columns)
            units.append(name)
            key = combined([key, codes], len(frame))
    return units or usual[:1]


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


def _may_label(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return bool((column.dropna() % 1 == 0).all())
    return column.name not in ("index", "level_0")


def _keys(
    frame: pd.DataFrame, columns: Columns, forecast: Array, first: Array, named: list[Hashable]
) -> pd.DataFrame:
    """Every column that is constant within a forecast, so that it can be grouped by."""
    keys = {}
    for name in frame.columns:
        if name in named or (name not in columns.taken and _may_label(frame[name])):
            codes = label_codes(frame[name])
            if name in named or follows(codes, forecast):
                keys[name] = frame[name].array.take(first_rows(codes)[codes[first]])
    if (name := columns.roles.get("observed")) is not None:
        outcomes, highest = numbers(frame, name), np.full(len(first), np.nan)
        with np.errstate(invalid="ignore"):
            np.fmax.at(highest, forecast, outcomes)
        remedy = "Give all the rows of a forecast the same outcome."
        refuse(frame, outcomes < highest[forecast], f"{name!r} differs within a forecast", remedy)
        keys[name] = highest
    return pd.DataFrame(keys)


def _warn_of_weights(frame: pd.DataFrame, forecast: Array) -> None:
    for name in frame:
        if "weight" in str(name).lower() and not follows(label_codes(frame[name]), forecast):
            warn(
                f"{name!r} is not used: a table's draws count equally. Resample them by weight, "
                "or use evaluate with Ensemble(draws, weights=).",
                DataWarning,
            )


def _places(forecast: Array, sample: Array) -> Array:
    """Each draw's place in its forecast, in one order of the samples' labels."""
    order = np.lexsort((sample, forecast))
    sizes = np.bincount(forecast)
    places = np.empty(len(order), dtype=int)
    places[order] = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return places


def _rising(values: Array, frame: pd.DataFrame, forecast: Array, place: Array | slice) -> Array:
    highest = np.fmax.accumulate(values, axis=1)
    falls = highest - values > _ROUNDING * np.abs(highest)
    refuse(
        frame,
        falls[forecast, place].reshape(len(frame), -1).sum(axis=1) > 0,
        "The quantiles cross: one is below that of a lower level",
        "Check the levels, sort each forecast's values, or drop those forecasts.",
    )
    return np.where(np.isnan(values), np.nan, highest)


def _from_columns(
    frame: pd.DataFrame,
    keys: pd.DataFrame,
    units: list[Hashable],
    columns: Columns,
    notes: list[str],
) -> Gathered:
    """A row holds a forecast of each model, with a column for each quantile."""
    given = {model: as_written([*each.values()]).round(9) for model, each in columns.wide.items()}
    levels = np.unique(np.concatenate(list(given.values())))
    if not ((levels > 0) & (levels < 1)).all():
        raise DataError(f"Levels lie inside (0, 1), unlike {levels.tolist()}.")
    blocks = []
    for model, each in columns.wide.items():
        if len(set(given[model])) < len(each):
            raise DataError(f"Two columns have the same level in {each}. Give each level once.")
        values = np.full((len(frame), len(levels)), np.nan)
        for name, level in zip(each, given[model], strict=True):
            values[:, np.searchsorted(levels, level)] = numbers(frame, name)
        blocks.append(_rising(values, frame, np.arange(len(frame)), slice(None)))
    values = np.concatenate(blocks)
    present = ~np.isnan(values).all(axis=1)
    if not present.all():
        notes.append(f"Left out: {counted(int((~present).sum()), 'forecast')} with no quantile.")
    spare = [name for name in frame if name not in {*columns.taken, *units, *columns.wide}]
    if unread := [name for name in spare if frame[name].dtype.kind == "f"]:
        notes.append(f"Left out, having no intervals: {listed(unread)}.")
    rows = np.tile(np.arange(len(frame)), len(blocks))[present]
    models = None if None in given else np.repeat(np.array([*given], object), len(frame))[present]
    keys = keys.drop(columns=list(given), errors="ignore").iloc[rows].reset_index(drop=True)
    return Gathered("quantile", keys, units, values[present], levels, model=models)
