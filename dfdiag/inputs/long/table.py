"""The door through which a long table of forecasts enters."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.cells import warn_of_misread_numbers
from dfdiag.inputs.labels import column_name, counted, listed, row_name
from dfdiag.inputs.long.clock import read_clock
from dfdiag.inputs.long.columns import as_frame, find_columns
from dfdiag.inputs.long.forecasts import IDENTIFYING, Gathered, gather, refuse_repeats, usable_rows
from dfdiag.inputs.long.keys import ROWS_SHOWN, combined, label_codes, spelling
from dfdiag.inputs.long.nested import Nested
from dfdiag.inputs.long.outcomes import VERSION, read_outcomes
from dfdiag.inputs.long.shapes import QUANTILES, Shapes
from dfdiag.inputs.long.times import Faults, Times, read_long_times
from dfdiag.inputs.long.writing import Source
from dfdiag.inputs.options import check_integer

ONLY_MODEL = "forecasts"


@dataclass(frozen=True)
class LongTable:
    """The forecasts of a table, with NaN in `observed` where the outcome is not known.

    `keys` has the table's own labels of each forecast, and always "model" and "horizon". `times`
    has its date and origin as numbers, and says which outcomes were known when it was made.
    """

    forecasts: Gathered
    keys: pd.DataFrame
    observed: Array
    times: Times
    source: Source
    outcome_source: str
    notes: tuple[str, ...]

    @property
    def roles(self) -> Mapping[str, Hashable]:
        return self.source.columns.roles

    @property
    def rows(self) -> Array:
        """The forecasts that have an outcome."""
        return np.flatnonzero(~np.isnan(self.observed))

    @property
    def facts(self) -> dict[str, str]:
        """What was taken for the model, the unit and the times."""
        return {**_facts(self), "Observed": self.outcome_source, "Outcomes known": self.times.known}

    def codes(self, *names: Hashable) -> Array:
        """A number for each forecast's combination of the columns `names` of `keys`."""
        return combined((label_codes(self.keys[name]) for name in names), len(self.keys))

    def take(self, rows: Array) -> "LongTable":
        """The table of the forecasts in `rows`."""
        return replace(
            self,
            forecasts=self.forecasts.take(rows),
            keys=self.keys.iloc[rows].reset_index(drop=True),
            observed=self.observed[rows],
            times=self.times.take(rows),
        )

    def changed(
        self,
        values: Array | None = None,
        *,
        observed: Array | None = None,
        model: Hashable = None,
        note: str | None = None,
    ) -> "LongTable":
        """The same keys and layout with other `values` or outcomes, or under one new `model`.

        Draws may change in number. To name a model, first `take` one forecast of each task.
        """
        forecasts, keys = self.forecasts, self.keys
        if values is not None:
            if forecasts.samples is not None and values.shape != forecasts.values.shape:
                samples = np.where(np.isnan(values), -1, np.arange(values.shape[1]))
                cells = np.full(values.shape, -1)
                cells[:, 0] = forecasts.cells.max(axis=1)
                forecasts = replace(forecasts, samples=samples, cells=cells)
            forecasts = replace(forecasts, values=values)
        if model is not None:
            keys = keys.assign(model=model)
            keys[self.roles.get("model", "model")] = model
        outcomes = self.observed if observed is None else observed
        notes = self.notes if note is None else (*self.notes, note)
        return replace(self, forecasts=forecasts, keys=keys, observed=outcomes, notes=notes)

    def to_frame(self) -> pd.DataFrame:
        """The forecasts in the layout that they came in."""
        return self.source.written(self.forecasts, self.keys["model"], self.observed)

    def series(self, rows: Array, names: list[Hashable]) -> tuple[Array, pd.Index]:
        """Numbers for the combinations of the columns `names` in `rows`, and their labels."""
        keys = self.keys[names].iloc[rows]
        codes = {name: label_codes(keys[name]) for name in names}
        key = combined(codes.values(), len(rows))
        shown = [name for name in names if codes[name].any()] or self.forecasts.units
        first = self.keys.iloc[rows[np.unique(key, return_index=True)[1]]]
        parts = [[_part(name, label) for label in first[name]] for name in shown]
        labels = [", ".join(each) for each in zip(*parts, strict=True)]
        return key, pd.Index(labels or ["y"])


def read_long_table(
    data: pd.DataFrame,
    observed: Data | str | None,
    shapes: Shapes,
    *,
    columns: Mapping[Any, Any] | None,
    output_type: str | None,
    delay: int | None,
    as_of: object,
    crossing: str,
) -> LongTable:
    """See `ForecastTable`. `shapes` has the kinds of forecast that can be read."""
    delay = None if delay is None else check_integer("delay", delay)
    if crossing not in ("raise", "sort"):
        raise OptionError(f"crossing must be 'raise' or 'sort', not {crossing!r}.")
    if nested := Nested.of(data):
        data = nested.flat(data, observed is None or isinstance(observed, str))
        columns, observed = {**nested.roles, **(columns or {})}, nested.outcomes(observed)
    frame, notes = as_frame(data, "frame"), list[str]()
    if isinstance(observed, str):
        columns, observed = {**(columns or {}), "observed": observed}, None
    found = find_columns(frame, columns, shapes)
    if observed is None and "observed" not in found.roles:
        raise DataError(
            f"None of the columns {listed(frame.columns, 12)} is known as the outcome. Give "
            "observed=, the name of that column or a table of the outcomes."
        )
    if observed is None and as_of is not None:
        raise OptionError(f"as_of= needs observed=, a table with a column {VERSION!r}.")
    usable, found = usable_rows(frame, found, shapes, output_type, notes)
    roles, shape = found.roles, shapes.get(found.form, QUANTILES)
    if "model" in roles and len(usable) < len(frame):
        lost = set(frame[roles["model"]].dropna().unique()) - set(usable[roles["model"]].unique())
        notes += [f"No row is left of {listed(sorted(lost, key=str))}."] * bool(lost)
    forecasts = gather(usable, found, shape, crossing == "sort", notes)
    keys = forecasts.keys
    model = keys.get(roles.get("model"), ONLY_MODEL) if forecasts.model is None else forecasts.model
    named = keys if forecasts.model is None else keys.assign(model=model)
    keys = keys.assign(model=model)
    who = label_codes(keys["model"])
    unit = combined((label_codes(keys[name]) for name in forecasts.units), len(keys))

    separate = None if observed is None else read_outcomes(observed, found, forecasts, shape, as_of)
    own = {role: forecasts.keys[roles[role]] for role in ("date", "origin") if role in roles}
    clock = read_clock(own | (separate.times if separate else {}))
    seen = separate.seen(clock) if separate else None
    times, faults = read_long_times(named, roles, clock, who, unit, seen, delay)
    keys = keys.assign(horizon=_as_integers(times.horizon))
    identifying = [*(roles[role] for role in IDENTIFYING if role in roles), *forecasts.units]
    # One time may have been written in two ways.
    moments = [pd.factorize(clock.ticks[role])[0] for role in own]
    key = combined([who, unit, label_codes(keys["horizon"]), *moments], len(keys))
    refuse_repeats(named, key, identifying)
    if separate is None:
        outcomes, origin = named[roles["observed"]].to_numpy(), column_name(roles["observed"])
    else:
        outcomes, origin = separate.joined(clock, times)
    if (unknown := np.isnan(outcomes)).all():
        raise DataError(f"No forecast has an outcome ({origin}). Check that the labels match.")
    warn_of_misread_numbers(outcomes[~unknown, None], ("observed",), _dates(times)[~unknown])

    notes += _notes_on_look_alikes(keys[list(dict.fromkeys(["model", *forecasts.units]))])
    notes += _notes_on_steps(roles, seen is not None)
    notes += _notes_on_faults(
        named[["model"] * (named is not forecasts.keys) + identifying], faults
    )
    index = [name for name in getattr(data, "index", pd.Index([])).names if name in usable]
    index = [name for name in index if name not in data.columns]
    source = Source(usable.copy(), found, shape, index, separate is None, nested)
    table = LongTable(forecasts, keys, outcomes, times, source, origin, ())
    table = table.take(np.flatnonzero(~faults.misdated)) if faults.misdated.any() else table
    return replace(table, notes=(*notes, *_notes_on_outcomes(table)))


def _dates(times: Times) -> pd.Index:
    return times.origin_labels if times.target_labels is None else times.target_labels


def _notes_on_look_alikes(keys: pd.DataFrame) -> list[str]:
    """A slip of the keyboard makes a model or a series of its own; but "a" and "A" may be two."""
    notes = []
    for name, column in keys.items():
        labels = pd.Series(
            [label for label in column.unique() if isinstance(label, str)], dtype=str
        )
        plain = labels.str.normalize("NFKC").str.casefold().str.replace(r"\s", "", regex=True)
        if len(alike := labels[plain.duplicated(keep=False)]):
            notes.append(
                f"In {name!r}, {listed(alike)} are kept apart, but differ only in case or spacing. "
                "If they name the same thing, spell them alike."
            )
            warn(notes[-1], DataWarning)
    return notes


def _notes_on_steps(roles: Mapping[str, Hashable], by_outcomes: bool) -> list[str]:
    if not {"origin", "horizon"} & set(roles):
        return [
            "With no origin or horizon, the forecasts are taken to be one step ahead. If they look "
            "further, add the last date that each one knew as a column 'cutoff'."
        ]
    if {"date", "origin"} <= set(roles):
        return []
    return [
        f"A step of {roles['horizon']!r} is taken to be one of the series' dates in the "
        f"{'outcomes' if by_outcomes else 'table'}. In a series that closes at weekends or at "
        "night, a date that is absent is taken for a holiday."
    ]


def _notes_on_faults(keys: pd.DataFrame, faults: Faults) -> list[str]:
    notes = []
    for rows, text in (
        (faults.misdated, "Left out: {} whose date, origin and horizon disagree"),
        (faults.odd & ~faults.misdated, "Kept, but check the dates: {} unlike the others"),
    ):
        if rows.any():
            first = keys[rows][:ROWS_SHOWN].astype(object).itertuples(index=False)
            shown = "; ".join(
                ", ".join(f"{name} {_label(x)}" for name, x in zip(keys, row, strict=True))
                for row in first
            )
            notes.append(f"{text.format(counted(int(rows.sum()), 'forecast'))} ({shown}).")
            warn(notes[-1], DataWarning)
    return notes


def _notes_on_outcomes(table: LongTable) -> list[str]:
    keys, rows = table.keys, table.rows
    if len(rows) == len(keys):
        return []
    notes = [f"Left out: {counted(len(keys) - len(rows), 'forecast')} with no outcome."]
    for name in ("model", *table.forecasts.units):
        labels = pd.Index(keys[name].unique())
        if len(lost := labels[~labels.isin(keys[name].iloc[rows].unique())]):
            notes.append(f"There is no outcome at all for {name} {listed(lost)}.")
    return notes


def _label(label: object) -> str:
    return column_name(label if isinstance(label, str) else spelling(label))


def _facts(table: LongTable) -> dict[str, str]:
    columns, forecasts, times, rows = table.source.columns, table.forecasts, table.times, table.rows
    keys = table.keys.iloc[rows]
    roles, units = columns.roles, forecasts.units
    count = len(keys[units].drop_duplicates()) if units else 1
    models = _values(keys["model"])
    if "model" in roles or forecasts.model is not None:
        models += _source("model", roles.get("model", "the columns' names"))
    else:
        models = "one, unnamed"
    facts = {
        "Layout": columns.layout,
        "Model": models,
        "Unit": f"{count} series" + _source("unit", ", ".join(map(column_name, units)) or None),
    }
    for role, labels in (("date", times.target_labels), ("origin", times.origin_labels)):
        if labels is not None:
            dates = labels[rows].unique().sort_values()
            span = " to ".join(row_name(dates, at).removeprefix("row ") for at in (0, -1))
            facts[role.capitalize()] = f"{counted(len(dates), 'date')}, {span}"
            facts[role.capitalize()] += _source(role, roles[role])
    source = roles.get("horizon", "the dates")
    facts["Horizon"] = _values(keys["horizon"]) + _source("horizon", source)
    return facts


def _source(role: str, column: Hashable) -> str:
    """Where a fact was read, unless that goes without saying."""
    return "" if column in (None, role) else f" (from {column})"


def _values(column: pd.Series, most: int = 6) -> str:
    labels = [column_name(label) for label in pd.factorize(column, sort=True)[1]]
    return ", ".join(labels if len(labels) <= most else [*labels[: most - 2], "...", labels[-1]])


def _as_integers(horizon: Array) -> Array:
    """A column with gaps arrives as floats."""
    return horizon.astype(int) if horizon.dtype.kind == "f" and not (horizon % 1).any() else horizon


def _part(name: Hashable, label: object) -> str:
    return f"h={_label(label)}" if name == "horizon" else _label(label)
