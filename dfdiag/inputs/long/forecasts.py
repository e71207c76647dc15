"""The rows of a long table, gathered into one row for each forecast."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.labels import counted, listed
from dfdiag.inputs.levels import as_written, crossings
from dfdiag.inputs.long.chances import BINS, CATEGORIES
from dfdiag.inputs.long.columns import Columns
from dfdiag.inputs.long.keys import combined, first_rows, follows, label_codes, numbers, refuse
from dfdiag.inputs.long.shapes import QUANTILES, Answers, Shape, Shapes, in_order
from dfdiag.inputs.long.units import find_units, may_label
from dfdiag.inputs.memory import check_memory

IDENTIFYING = ("model", "date", "origin", "horizon")


@dataclass(frozen=True)
class Gathered:
    """A row of `keys` and of `values` for each forecast.

    `values` holds quantiles at `levels`, draws numbered by `samples`, parameters, or probabilities:
    of the categories `labels`, or of bins with these `edges`. `cells` has the row of the frame that
    each came from, and -1 for those that it lacks.
    """

    form: str
    keys: pd.DataFrame
    units: list[Hashable]
    values: Array
    cells: Array
    levels: Array | None = None
    samples: Array | None = None
    model: Array | None = None
    labels: pd.Index | None = None
    edges: Array | None = None

    def take(self, rows: Array) -> "Gathered":
        """The forecasts in `rows`."""
        return replace(
            self,
            keys=self.keys.iloc[rows].reset_index(drop=True),
            values=self.values[rows],
            cells=self.cells[rows],
            samples=None if self.samples is None else self.samples[rows],
            model=None if self.model is None else self.model[rows],
            edges=None if self.edges is None else self.edges[rows],
        )


def usable_rows(
    frame: pd.DataFrame, columns: Columns, shapes: Shapes, output_type: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Columns]:
    """The rows that hold a forecast of one form. `notes` gains a count of the others."""
    roles = columns.roles
    if columns.form == "hub":
        forms = {shape.output_type: form for form, shape in shapes.items() if shape.output_type}
        frame, kind = _of_one_type(frame, roles["output_type"], list(forms), output_type, notes)
        roles = {**roles, str(shapes[forms[kind]].within): roles["output_type_id"]}
        columns = replace(columns, form=forms[kind], roles=roles)
    elif output_type is not None:
        raise OptionError("output_type= is for a hub's table, which has a column of that name.")
    if columns.form == "wide":
        names = [name for each in columns.wide.values() for name in each]
    else:
        names = [roles[role] for role in shapes[columns.form].values]
    # As numbers, since polars leaves R's NA as text.
    frame = frame.copy(deep=False)
    for name in names:
        if frame[name].dtype.kind not in "iuf":
            frame[name] = numbers(frame, name)
    empty = frame[names if columns.wide else names[:1]].isna().all(axis=1).to_numpy()
    frame = _without(frame, empty, "with no forecast", notes)
    for role in ("date", "origin", "horizon", "level", "category", "threshold"):
        if role in roles:
            missing = frame[roles[role]].isna().to_numpy()
            frame = _without(frame, missing, f"with no {roles[role]!r}", notes)
    return frame, columns


def gather(
    frame: pd.DataFrame, columns: Columns, shape: Shape, sort: bool, notes: list[str]
) -> Gathered:
    """Refuses a repeated forecast and faulty values. With `sort`, crossing quantiles are sorted."""
    roles, form = columns.roles, columns.form
    names = [roles[role] for role in IDENTIFYING if role in roles]
    base = combined((label_codes(frame[name]) for name in names), len(frame))
    within, axis = np.zeros(len(frame), dtype=int), None
    if shape.axis is not None and shape.within in roles:
        within, axis = shape.axis(frame, roles[shape.within])
    labels = axis.categories if isinstance(axis, pd.CategoricalDtype) else None
    units = columns.units
    if units is None:
        units = find_units(frame, columns, base, within, notes)
    forecast = combined([base, *(label_codes(frame[name]) for name in units)], len(frame))
    refuse_repeats(frame, combined([forecast, within], len(frame)), [*names, *units])
    first = first_rows(forecast)
    keys = _keys(frame, columns, forecast, first, [*names, *units])
    if (name := roles.get("observed")) is not None:
        seen = Answers(frame, name, roles.get(str(shape.within)), forecast, labels)
        keys[name] = _one_outcome(seen, shape)
    if form == "wide":
        found = _from_columns(frame, keys, units, columns, notes)
    elif shape.within is None:
        values = np.column_stack([numbers(frame, roles[role]) for role in shape.values])
        found = Gathered(form, keys, units, values, np.broadcast_to(first[:, None], values.shape))
    else:
        shared = axis is not None and shape.edges is None
        cells = _cells(forecast, within if shared else _places(forecast, within))
        values = np.where(cells < 0, np.nan, numbers(frame, roles["value"])[cells])
        found = Gathered(form, keys, units, values, cells, labels=labels)
        if shape.edges is not None:
            found = replace(found, edges=shape.edges(frame, roles, cells))
        elif isinstance(axis, pd.CategoricalDtype):
            found = _of_categories(found, axis, roles["category"], notes)
        elif axis is not None:
            found = replace(found, levels=axis)
        else:
            _warn_of_weights(frame, forecast)
            found = replace(found, samples=np.where(cells < 0, -1, within[cells]).astype(np.int32))
    return _checked(found, frame, shape, sort, notes)


def refuse_unknown(seen: Answers, outcomes: Array) -> None:
    """Refuse outcomes that are none of the forecasts' labels."""
    fault = f"The outcome is none of the categories {listed(seen.labels, 12)}"
    remedy = "Spell it as the forecasts do, or give it a row with the probability 0."
    refuse(seen.frame, outcomes == -1, fault, remedy)


def _one_outcome(seen: Answers, shape: Shape) -> Array:
    frame, name, _, forecast, _ = seen
    outcomes = shape.outcomes(seen)
    if are_labels(shape, seen.labels):
        refuse_unknown(seen, outcomes)
    highest = np.full(forecast.max() + 1, np.nan)
    with np.errstate(invalid="ignore"):
        np.fmax.at(highest, forecast, outcomes)
    remedy = "Give all the rows of a forecast the same outcome."
    refuse(frame, outcomes < highest[forecast], f"{name!r} differs within a forecast", remedy)
    return highest


def are_labels(shape: Shape, labels: pd.Index | None) -> bool:
    """Whether outcomes are known by their place among `labels`, and not as numbers."""
    return labels is not None and (shape.edges is None or labels.dtype.kind not in "iuf")


def _of_categories(
    found: Gathered, axis: pd.CategoricalDtype, name: Hashable, notes: list[str]
) -> Gathered:
    labels, present = axis.categories, found.cells >= 0
    several = present[present.sum(axis=1) > 1].astype(float)
    sets = connected_components(several.T @ several)[1]
    if len(apart := np.flatnonzero(np.bincount(sets) > 1)) > 1:
        first, second = (listed(labels[sets == each]) for each in apart[:2])
        raise DataError(
            f"Some forecasts have the categories {first}, and others {second}. Make a table of "
            "each target's rows."
        )
    if len(labels) < 2:
        raise DataError(
            f"{name!r} has only the category {listed(labels)}. Give the others' rows too, or for "
            "an event drop that column, and name the probabilities 'probability'."
        )
    ordered = axis.ordered or len(labels) == 2
    order = "The categories are in the order" if ordered else "No order is known of the categories"
    hint = f"To give one, make {name!r} an ordered pd.Categorical."
    notes.append(f"{order} {listed(labels, 12)}." + f" {hint}" * (not ordered))
    if count := int((~present).any(axis=1).sum()):
        notes.append(f"In {counted(count, 'forecast')}, a category with no row has probability 0.")
    form = "ordinal" if ordered else "nominal"
    return replace(found, form=form, values=np.nan_to_num(found.values))


def refuse_repeats(frame: pd.DataFrame, key: Array, names: list[Hashable]) -> None:
    """Refuse rows with the same `key`, which stands for the columns `names`."""
    if key.max() + 1 < len(frame):
        refuse(
            frame.iloc[np.argsort(key, kind="stable")],
            np.bincount(key)[np.sort(key)] > 1,
            f"A forecast is repeated for one {listed(names)}",
            "Drop the repeats, or name the columns that tell them apart: columns={'unit': [...]}, "
            "'model', 'origin' or 'horizon'.",
        )


def _checked(
    found: Gathered, frame: pd.DataFrame, shape: Shape, sort: bool, notes: list[str]
) -> Gathered:
    values = found.values
    if sort and shape is QUANTILES and (count := int(crossings(values)[0].any(axis=1).sum())):
        notes.append(f"Sorted: the quantiles of {count:,} of {len(values):,} forecasts crossed.")
        values = in_order(values)
    for cells, problem, remedy in shape.faults(values):
        if cells.any():
            if found.model is not None:
                problem += f", for {listed(pd.unique(found.model[cells.any(axis=1)]))},"
            refuse(frame, np.isin(np.arange(len(frame)), found.cells[cells]), problem, remedy)
    summing = shape in (CATEGORIES, BINS)
    if summing and (count := int((np.abs(np.nansum(values, axis=1) - 1) > 1e-6).sum())):
        notes.append(f"Rescaled: {counted(count, 'forecast')} whose sum missed 1 by rounding.")
    return replace(found, values=in_order(values) if shape is QUANTILES else values)


def _cells(forecast: Array, place: Array) -> Array:
    shape = (int(forecast.max()) + 1, int(place.max()) + 1)
    remedy = "Split the table by its number of quantiles or draws."
    size = 48 * shape[0] * shape[1]
    check_memory(f"{shape[0]:,} forecasts of up to {shape[1]:,} values", size, remedy)
    cells = np.full(shape, -1)
    cells[forecast, place] = np.arange(len(forecast))
    return cells


def _of_one_type(
    frame: pd.DataFrame, name: Hashable, known: list[str], wanted: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    counts = frame[name].value_counts(dropna=False)
    counts = counts[counts > 0]
    usable = [kind for kind in known if kind in counts]
    if not usable or wanted not in (None, *usable):
        raise OptionError(
            f"The table has the output types {listed(counts.index)}. Only {listed(known)} "
            "rows can be tested; output_type= chooses among those that it has."
        )
    form = wanted or usable[0]
    if others := [f"{count:,} {kind}" for kind, count in counts.drop(form).items()]:
        hint = "".join(f" output_type={other!r} reads those." for other in usable if other != form)
        notes.append(f"Left out, of other output types: {', '.join(others)} rows.{hint}")
    return frame[frame[name].isin([form])] if others else frame, form


def _without(frame: pd.DataFrame, rows: Array, why: str, notes: list[str]) -> pd.DataFrame:
    if rows.all():
        raise DataError(f"The table has only rows {why}.")
    if not rows.any():
        return frame
    notes.append(f"Left out: {counted(int(rows.sum()), 'row')} {why}.")
    return frame[~rows]


def _keys(
    frame: pd.DataFrame, columns: Columns, forecast: Array, first: Array, named: list[Hashable]
) -> pd.DataFrame:
    """Every column that is constant within a forecast, so that it can be grouped by."""
    keys = {}
    for name in frame.columns:
        if name in named or (name not in columns.taken and may_label(frame[name])):
            codes = label_codes(frame[name])
            if name in named or follows(codes, forecast):
                keys[name] = frame[name].array.take(first_rows(codes)[codes[first]])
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
        blocks.append(values)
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
    cells = np.broadcast_to(rows[:, None], (len(rows), len(levels)))
    return Gathered("quantile", keys, units, values[present], cells, levels, model=models)
