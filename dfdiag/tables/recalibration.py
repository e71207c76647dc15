"""The recalibration of a long table: each model and horizon is a panel of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.diagnostics.bootstrap.parallel import progress_bar
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.labels import column_name, counted
from dfdiag.inputs.long.keys import members, spelling
from dfdiag.inputs.long.table import LongTable
from dfdiag.postprocessing.density import Setting
from dfdiag.postprocessing.kinds import by_margins
from dfdiag.postprocessing.method import Method
from dfdiag.postprocessing.recalibration import Explained, check_kind, score_and_levels
from dfdiag.postprocessing.results import Postprocessed, as_trace
from dfdiag.postprocessing.schedule import Schedule
from dfdiag.postprocessing.seasons import choose_seasons, seasonal_terms
from dfdiag.tables import groups
from dfdiag.tables.forms import FORMS, distribution

# Forecasts that are learnt at a time, which bounds the memory.
CHUNK = 5000
# So many of a group's latest forecasts without an outcome are watched for a late one.
MOST_LACKING = 200
AS_MOMENTS = (
    "The new forecasts have shapes of their own, which scores and tests use. to_frame() can write "
    "only their means and spreads."
)


@runtime_checkable
class Table(Protocol):
    """`ForecastTable`, which imports this module."""

    _table: LongTable

    def _with(self, table: LongTable) -> Self: ...
    def compare(self, *by: Any, **options: Any) -> object: ...
    def recalibrate(self, *by: Any, **options: Any) -> object: ...
    def diagnostics(self, *by: Any, **options: Any) -> object: ...


class Corrected(NamedTuple):
    """A table, and one with the same keys and the new forecasts."""

    old: Table
    new: Table


@dataclass(frozen=True, eq=False)
class Group:
    """A model's new forecasts at one horizon, in the order in which they were made.

    Times count the group's dates, from the first that it ever had.
    """

    number: int
    rows: Array
    units: Array
    target: Array
    unknown_from: Array
    dates: pd.Index


class TableMethod(Method[Corrected]):
    """``settings["groups"]`` has each group's kind, units, seasons, overlap and count of dates.

    Tables cannot be joined, so the forecasts are those of the latest one.
    """

    unit = "group"

    def apply(self, predictive: object, exog: Data | None) -> Table:
        return self.learn(predictive, None, exog)[0].new

    def forecasts(self, batches: Sequence[Corrected]) -> Table:
        return batches[-1].new

    def diagnostics(self, batches: Sequence[Corrected], *by: Any, **options: Any) -> object:
        return batches[-1].new.diagnostics(*by, **options)

    def _groups(self, table: LongTable) -> Iterator[Group]:
        times, everything = table.times, np.arange(len(table.keys))
        labels = times.origin_labels if times.target_labels is None else times.target_labels
        assert labels is not None
        names, group = groups.grouped(table, ["model", "horizon"], everything)
        units, late = table.codes(*table.forecasts.units), 0
        for (model, horizon), rows in zip(
            names.itertuples(index=False), members(everything, group), strict=True
        ):
            name = f"{column_name(model)} h={column_name(horizon)}"
            known = list(self.labels.get("series", ()))
            number = known.index(name) if name in known else len(known)
            if f"last of {number}" in self.labels:
                later = _after(labels[rows], self.labels[f"last of {number}"])
                late += _late(table, rows[~later], self.settings["groups"][number])
                rows = rows[later]
            if not len(rows):
                continue
            rows = rows[np.argsort(times.unknown_from[rows], kind="stable")]
            ticks, first, target = np.unique(times.target[rows], True, True)
            if name not in known:
                self.labels["series"] = pd.Index([*known, name])
                overlap = times.schedule(rows, units[rows])[1]
                # So few dates cannot show the overlap.
                if overlap == len(ticks) and isinstance(horizon, int | np.integer):
                    overlap = max(overlap, int(horizon) + 1)
                seasons = choose_seasons(labels[rows[first]], None)
                own = {"overlap": overlap, "seasons": seasons, "units": [], "dates": 0}
                self.settings["groups"].append(own)
                self.settings.setdefault("seasons", seasons)
            own = self.settings["groups"][number]
            waiting, made = np.array(own.get("waiting", [])), times.unknown_from[rows]
            unknown_from = own["dates"] + ticks.searchsorted(made)
            unknown_from -= len(waiting) - waiting.searchsorted(made)
            series = _numbered(table, rows, units[rows], own)
            yield Group(number, rows, series, target + own["dates"], unknown_from, labels[rows])
        if late:
            warn(
                f"Not learnt from: {counted(late, 'forecast')} whose outcomes came after others of "
                "the same or a later date. To use them, recalibrate the whole table anew.",
                DataWarning,
            )

    def _chunks(self, table: LongTable, group: Group) -> Iterator[tuple[slice, Schedule]]:
        """The group's rows, some at a time. Those after the last outcome leave no mark."""
        own, y = self.settings["groups"][group.number], table.observed[group.rows]
        made, memory, prefix = group.unknown_from, self.memory, f"group {group.number}."
        settled = made.searchsorted(made[~np.isnan(y)].max(initial=-len(made)), side="right")
        cuts = np.unique([*made.searchsorted(made[::CHUNK]), settled, len(made)])
        for part in map(slice, cuts[:-1], cuts[1:]):
            if part.start == settled:
                memory = {name: x for name, x in memory.items() if name.startswith(prefix)}
            times = group.target[part], made[part], ~np.isnan(y[part])
            yield part, Schedule(memory, group.units[part], *times, prefix)
        if settled:
            last = group.target[:settled].argmax()
            self.labels[f"last of {group.number}"] = group.dates[[last]]
            own["dates"], rows = int(group.target[last]) + 1, group.rows[:settled]
            # The dates whose outcomes a later table's first forecasts may not have known.
            dates = np.union1d(own.get("waiting", []), table.times.target[rows])
            own["waiting"] = dates[dates >= table.times.unknown_from[rows[-1]]].tolist()
            lacking = _tasks(table, rows[np.isnan(y[:settled])][-MOST_LACKING:])
            own["lacking"] = [*own.get("lacking", []), *lacking][-MOST_LACKING:]


class TableRecalibration(TableMethod, Explained[Corrected]):
    """The recalibration of each group."""

    name = "recalibration of a table"

    @classmethod
    def run(cls, table: Table, progress: bool | None) -> Postprocessed:
        """Recalibrate every model and horizon."""
        method = cls({"horizon": 1, "groups": [], "notes": []})
        batch, trace = method.learn(table, None, None, progress)
        return Postprocessed(method, [batch], [trace])

    def learn(
        self, outcomes: object, predictive: object, exog: Data | None, progress: bool | None = None
    ) -> tuple[Corrected, pd.DataFrame]:
        if not isinstance(outcomes, Table) or predictive is not None or exog is not None:
            raise OptionError("Give one ForecastTable, with later forecasts, and nothing else.")
        table, form = outcomes._table, FORMS[outcomes._table.forecasts.form]
        if form.corrected is None:
            raise OptionError(f"A table of {form.words} cannot be recalibrated. Use the original.")
        self.settings["groups"] = [dict(own) for own in self.settings["groups"]]
        values, later, traces = np.zeros((len(table.keys), 0)), np.zeros(len(table.keys), bool), []
        with progress_bar("forecasts", progress, total=len(table.keys)) as bar:
            for group in self._groups(table):
                for rows, part, trace in self._run(table, group):
                    if part.shape[1] > values.shape[1]:
                        values = np.pad(values, [(0, 0), (0, part.shape[1] - values.shape[1])])
                    values[rows, : part.shape[1]], later[rows] = part, True
                    traces.append(trace)
                    bar.update(len(rows))
        if not traces:
            raise DataError("The table has no forecast later than those that were learnt from.")
        old, values = (
            (table, values) if later.all() else (table.take(np.flatnonzero(later)), values[later])
        )
        self.settings["title"] = form.words.format(table.forecasts.values.shape[1])
        self.settings["notes"] = [AS_MOMENTS] * (form.corrected != table.forecasts.form)
        new = replace(old, forecasts=replace(old.forecasts, values=values, form=form.corrected))
        new = new.changed(note=" ".join(["Recalibrated from the past.", *self.settings["notes"]]))
        return Corrected(outcomes._with(old), outcomes._with(new)), pd.concat(traces)

    def compare(self, batches: Sequence[Corrected], **options: Any) -> object:
        """The table's models become part of the unit, as ``by="of"`` can choose them."""
        old, new = (each._table for each in batches[-1])
        count, given = len(old.keys), old.forecasts.values
        # Zeros stand for no correction.
        given = np.pad(given, [(0, 0), (0, new.forecasts.values.shape[1] - given.shape[1])])
        both = new.take(np.tile(np.arange(count), 2))
        values, units = np.vstack([given, new.forecasts.values]), [*new.forecasts.units, "of"]
        models = np.repeat(["original", "recalibrated"], count)
        keys = both.keys.assign(of=both.keys["model"], model=models)
        forecasts = replace(both.forecasts, values=values, units=units)
        return (
            batches[-1].new._with(replace(both, keys=keys, forecasts=forecasts)).compare(**options)
        )

    def _run(self, table: LongTable, group: Group) -> Iterator[tuple[Array, Array, pd.DataFrame]]:
        """Each chunk's rows, new values and trace."""
        own, y = self.settings["groups"][group.number], table.observed[group.rows]
        forecasts = distribution(table.forecasts, group.rows)
        check_kind(forecasts, *own.setdefault("kind", score_and_levels(forecasts)))
        self.settings.setdefault("score", own["kind"][0])
        _, first, at = np.unique(group.target, True, True)
        seasons, phases = seasonal_terms(own["seasons"], group.dates[first], 0)
        panel = own.setdefault("panel", len(own["units"]) > 1)
        used = ~np.isnan(table.forecasts.values[group.rows]).all(axis=0)
        for part, schedule in self._chunks(table, group):
            terms = seasons[at[part]]
            setting = Setting(terms, terms[:, :0], own["seasons"]["lag"], own["overlap"], panel)
            new, columns = by_margins(schedule, setting, y[part, None], forecasts[part])
            same = own["seasons"]["cycles"] == self.settings["seasons"]["cycles"]
            columns |= {"series": np.full(len(new), group.number), "phase": phases[at[part]] * same}
            values = _values(table, group.rows[part], np.flatnonzero(used), new)
            yield group.rows[part], values, as_trace(group.dates[part], columns)


def _after(dates: pd.Index, last: pd.Index) -> Array:
    try:
        return np.asarray(dates > last[0])
    except TypeError:
        raise DataError(
            f"The table's dates are of type {dates.dtype}, and the earlier ones {last.dtype}. Give "
            "them the same type and time zone."
        ) from None


def _late(table: LongTable, rows: Array, group: dict[str, Any]) -> int:
    """How many of these earlier `rows` have an outcome for the first time."""
    lacking = [*map(tuple, group.get("lacking", []))]
    recent = np.isin(table.times.target[rows], [date for date, _ in lacking])
    found = set(_tasks(table, rows[recent & ~np.isnan(table.observed[rows])]))
    group["lacking"] = [task for task in lacking if task not in found]
    return len(lacking) - len(group["lacking"])


def _tasks(table: LongTable, rows: Array) -> list[tuple[float, str]]:
    return list(zip(table.times.target[rows].tolist(), _unit_names(table, rows), strict=True))


def _unit_names(table: LongTable, rows: Array) -> list[str]:
    keys = table.keys[table.forecasts.units].iloc[rows]
    return [repr([*map(spelling, key)]) for key in keys.to_numpy(dtype=object)]


def _numbered(table: LongTable, rows: Array, codes: Array, group: dict[str, Any]) -> Array:
    """Each row's unit, by its place among those that the group has ever had."""
    _, first, at = np.unique(codes, True, True)
    names = _unit_names(table, rows[first])
    group["units"] = list(dict.fromkeys([*group["units"], *sorted(names)]))
    return pd.Index(group["units"]).get_indexer(names)[at]


def _values(table: LongTable, rows: Array, used: Array, new: Distribution) -> Array:
    """The table's values for the `new` forecasts of `rows`, whose group has the `used` columns."""
    form, old = FORMS[table.forecasts.form], table.forecasts.values[rows]
    if form.corrected != table.forecasts.form:
        return np.hstack([old, form.values(new)])
    values = old.copy()
    values[:, used] = np.where(np.isnan(old[:, used]), np.nan, form.values(new))
    return values
