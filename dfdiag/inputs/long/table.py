"""The door through which a long table of forecasts enters."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import column_name, counted, listed, row_name
from dfdiag.inputs.long.columns import Columns, as_frame, find_columns
from dfdiag.inputs.long.forecasts import Gathered, gather, usable_rows
from dfdiag.inputs.long.keys import combined, label_codes, spelling
from dfdiag.inputs.long.outcomes import read_outcomes
from dfdiag.inputs.long.times import Times, read_long_times
from dfdiag.inputs.options import check_integer

ONLY_MODEL = "forecasts"


@dataclass(frozen=True)
class LongTable:
    """The forecasts of a table, of which those in `rows` have an outcome.

    `keys` has the table's own labels of each forecast, and always "model" and "horizon".
    """

    forecasts: Gathered
    keys: pd.DataFrame
    observed: Array
    rows: Array
    times: Times
    roles: Mapping[str, Hashable]
    facts: Mapping[str, str]
    notes: tuple[str, ...]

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
    data: Any, observed: Any, columns: Any, output_type: str | None, delay: int | None
) -> LongTable:
    """See `ForecastTable`."""
    delay = None if delay is None else check_integer("delay", delay)
    frame, notes = as_frame(data, "frame"), list[str]()
    if isinstance(observed, str):
        columns, observed = {**(columns or {}), "observed": observed}, None
    found = find_columns(frame, columns)
    if observed is None and "observed" not in found.roles:
        raise DataError(
            f"None of the columns {listed(frame.columns, 12)} is known as the outcome. Give "
            "observed=, the name of that column or a table of the outcomes."
        )
    usable, found = usable_rows(frame, found, output_type, notes)
    roles = found.roles
    if "model" in roles and len(usable) < len(frame):
        lost = set(frame[roles["model"]].dropna().unique()) - set(usable[roles["model"]].unique())
        notes += [f"No row is left of {listed(sorted(lost, key=str))}."] * bool(lost)
    forecasts = gather(usable, found, notes)
    keys = forecasts.keys
    separate = None if observed is None else read_outcomes(observed, found, keys[forecasts.units])
    seen = None if separate is None else separate.frame[separate.date]
    times, seen_times = read_long_times(keys, roles, seen, delay)
    if separate is None or seen_times is None:
        outcomes, source = keys[roles["observed"]].to_numpy(), column_name(roles["observed"])
    else:
        outcomes, on = separate.joined(seen_times, keys, times.target, forecasts.units)
        source = f"a table: {separate.value} by {', '.join(map(str, [separate.date, *on]))}"
    rows = np.flatnonzero(~np.isnan(outcomes))
    if not len(rows):
        raise DataError(f"No forecast has an outcome ({source}). Check that the labels match.")
    if len(rows) < len(keys):
        notes.append(f"Left out: {counted(len(keys) - len(rows), 'forecast')} with no outcome.")
        for name in forecasts.units:
            labels = pd.Index(keys[name].unique())
            if len(lost := labels[~labels.isin(keys[name].iloc[rows].unique())]):
                notes.append(f"There is no outcome at all for {name} {listed(lost)}.")
    if not {"origin", "horizon"} & set(roles):
        notes.append("With no origin or horizon, the forecasts are taken to be one step ahead.")
    elif not {"date", "origin"} <= set(roles) and "horizon" in roles:
        dates = "the table's" if separate is None else "the outcomes'"
        notes.append(f"A step of {roles['horizon']!r} is taken to be one of {dates} dates.")
    model = (
        forecasts.model if forecasts.model is not None else keys.get(roles.get("model"), ONLY_MODEL)
    )
    keys = keys.assign(model=model, horizon=_as_integers(times.horizon))
    facts = _facts(found, forecasts, keys.iloc[rows], times, rows)
    facts = {**facts, "Observed": source, "Outcomes known": times.known}
    return LongTable(forecasts, keys, outcomes, rows, times, roles, facts, tuple(notes))


def _facts(
    columns: Columns, forecasts: Gathered, keys: pd.DataFrame, times: Times, rows: Array
) -> dict[str, str]:
    roles, units = columns.roles, forecasts.units
    count = len(keys[units].drop_duplicates()) if units else 1
    unnamed = "none" if forecasts.model is None else "the columns' names"
    facts = {
        "Layout": columns.layout,
        "Model": f"{roles.get('model', unnamed)}: {_values(keys['model'])}",
        "Unit": f"{', '.join(map(column_name, units)) or 'none'}: {count} series",
    }
    for role, labels in (("date", times.target_labels), ("origin", times.origin_labels)):
        if labels is not None:
            dates = labels[rows].unique().sort_values()
            span = " to ".join(row_name(dates, at).removeprefix("row ") for at in (0, -1))
            facts[role.capitalize()] = f"{roles[role]}: {counted(len(dates), 'date')}, {span}"
    facts["Horizon"] = f"{roles.get('horizon', 'from the dates')}: {_values(keys['horizon'])}"
    return facts


def _values(column: pd.Series, most: int = 6) -> str:
    labels = [column_name(label) for label in pd.factorize(column, sort=True)[1]]
    return ", ".join(labels if len(labels) <= most else [*labels[: most - 2], "...", labels[-1]])


def _as_integers(horizon: Array) -> Array:
    """A column with gaps arrives as floats."""
    return horizon.astype(int) if horizon.dtype.kind == "f" and not (horizon % 1).any() else horizon


def _part(name: Hashable, label: Any) -> str:
    text = column_name(label if isinstance(label, str) else spelling(label))
    return f"h={text}" if name == "horizon" else text
