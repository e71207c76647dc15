"""The combination of a long table's models: each horizon has weights of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.long.table import LongTable
from dfdiag.postprocessing.pooling import Field, Member, quantiles_at
from dfdiag.postprocessing.recalibration import score_and_levels
from dfdiag.postprocessing.results import LOG_SCORE, Postprocessed
from dfdiag.postprocessing.standing import Pooled, weighted_rows
from dfdiag.tables import scoring
from dfdiag.tables.forms import FORMS, distribution, pool_values
from dfdiag.tables.recalibration import AS_MOMENTS, Corrected, Group, Table, TableMethod

COMBINED = "combined"
_GOLDEN = (np.sqrt(5) - 1) / 2


class Tasks(NamedTuple):
    """A table with a row for each task, and each member's row of the given one, or -1."""

    table: LongTable
    rows: Array


class TableCombination(Pooled[Corrected], TableMethod):
    """Its groups are those of the table of tasks, which has one model."""

    name = "combination of a table"

    @classmethod
    def combine(cls, table: Table, method: str) -> Postprocessed:
        """Pool all the models."""
        if table._table.keys["model"].nunique(dropna=False) < 2:
            raise OptionError("The table has one model. To correct it, use recalibrate().")
        learner = cls.start(method, horizon=1, groups=[], batches=0)
        batch, trace = learner.learn(table, None, None)
        return Postprocessed(learner, [batch], [trace])

    def learn(
        self, outcomes: object, predictive: object, exog: Data | None
    ) -> tuple[Corrected, pd.DataFrame]:
        if not isinstance(outcomes, Table) or predictive is not None or exog is not None:
            raise OptionError("Give one ForecastTable, with later forecasts, and nothing else.")
        table, settings = outcomes._table, self.settings
        form = self._settle(table)
        tasks, parts, traces = self._tasks(table), [], []
        for group in self._groups(tasks.table):
            horizons = [*self.labels.get("horizons", ())]
            if group.number == len(horizons):
                horizons.append(tasks.table.keys["horizon"].iloc[group.rows[0]])
                self.labels["horizons"] = pd.Index(horizons, name="horizon")
            for rows, values, trace in self._run(table, tasks, group, form):
                parts.append((rows, values))
                traces.append(trace.assign(series=group.number, batch=settings["batches"]))
        if not parts:
            raise DataError("The table has no forecast later than those that were learnt from.")
        rows = np.concatenate([own for own, _ in parts])
        values, rows = _stacked([own for _, own in parts])[rows.argsort()], np.sort(rows)
        new, used = tasks.table.take(rows), tasks.rows[rows]
        new = new.changed(values, note=" ".join(["Combined from the past.", *settings["notes"]]))
        new = replace(new, forecasts=replace(new.forecasts, form=form))
        old = table.take(np.sort(used[used >= 0]))
        return Corrected(outcomes._with(old), outcomes._with(new)), pd.concat(traces)

    def compare(self, batches: Sequence[Corrected], **options: Any) -> object:
        """That of a table with the members and the pool."""
        old, new = (each._table for each in batches[-1])
        if COMBINED in self.labels["members"]:
            raise OptionError(f"A model is named {COMBINED!r}, like the pool. Rename it.")
        given, count = old.forecasts.values, len(old.keys)
        if new.forecasts.form != old.forecasts.form:
            alone = np.arange(len(self.labels["members"])) == np.zeros((count, 1))
            given = pool_values(np.repeat(given[:, None], alone.shape[1], axis=1), alone)
        both = old.take(np.r_[:count, np.zeros(len(new.keys), int)])
        both = replace(
            both.changed(_stacked([given, new.forecasts.values])),
            keys=pd.concat([old.keys, new.keys], ignore_index=True),
            observed=np.r_[old.observed, new.observed],
            times=old.times.followed_by(new.times),
        )
        bins = [each.forecasts.edges for each in (old, new) if each.forecasts.edges is not None]
        edges = np.vstack(bins) if bins else None
        forecasts = replace(both.forecasts, form=new.forecasts.form, edges=edges)
        both = replace(both, forecasts=forecasts)
        return batches[-1].new._with(both).compare(**options)

    def recalibrate(self, batches: Sequence[Corrected], **options: Any) -> object:
        return batches[-1].new.recalibrate(**options)

    def weights(self, trace: pd.DataFrame) -> pd.DataFrame:
        """By date, and by horizon too if there are several."""
        # A forecast that had no outcome yet comes again in a later table.
        latest = trace.groupby([trace.index, "series"])["batch"].transform("max")
        trace = trace[trace["batch"].to_numpy() == latest.to_numpy()]
        if len(horizons := self.labels["horizons"]) > 1:
            trace = trace.set_index(horizons[trace["series"].to_numpy()], append=True)
        return super().weights(trace).sort_index()

    def is_bounded(self) -> bool:
        (group, *others) = self.settings["groups"]
        return not others and group["overlap"] == len(group["units"]) == 1

    def _settle(self, table: LongTable) -> str:
        """The form of the pool."""
        settings, name = self.settings, table.forecasts.form
        words = FORMS[name].words.format(table.forecasts.values.shape[1])
        score = score_and_levels(distribution(table.forecasts, np.arange(1)))[0]
        if settings.setdefault("score", score) != score:
            raise DataError(
                f"The weights were learnt from the {settings['score']}, but this table has {words}."
                " Give forecasts of the earlier kind, or combine anew."
            )
        settings["title"] = f"{words}, pooled by {settings['method']!r}"
        settings["groups"] = [dict(own) for own in settings["groups"]]
        settings["batches"] += 1
        if FORMS[name].corrected == name:
            return name
        self.note(AS_MOMENTS)
        return f"{'median of' if settings['method'] == 'median' else 'pooled'} {name}"

    def _tasks(self, table: LongTable) -> Tasks:
        which, names = pd.factorize(table.keys["model"], sort=True, use_na_sentinel=False)
        numbers, notes = self.enrol(list(names)), list[str]()
        own = np.array([numbers[name] for name in names])[which]
        grid = scoring.task_grid(*scoring.one_for_each_task(table, np.arange(len(own)), own, notes))
        grid = np.pad(grid, [(0, 0), (0, len(numbers) - grid.shape[1])], constant_values=-1)
        self.note(*notes)
        known = np.where(np.isnan(table.observed[grid]), -1, grid)
        scoring.check_outcomes(table, known)
        y = np.fmax.reduce(np.where(known >= 0, table.observed[known], np.nan), axis=1)
        # The pool exists once its last member has come, and knows what the first one knew.
        last = np.where(grid >= 0, table.times.origin[grid], -np.inf).argmax(axis=1)
        pool = table.take(grid[np.arange(len(grid)), last]).changed(observed=y, model=COMBINED)
        first = np.where(grid >= 0, table.times.unknown_from[grid], np.inf).min(axis=1)
        return Tasks(replace(pool, times=replace(pool.times, unknown_from=first)), grid)

    def _run(
        self, table: LongTable, tasks: Tasks, group: Group, form: str
    ) -> Iterator[tuple[Array, Array, pd.DataFrame]]:
        """Each chunk's tasks, values and trace."""
        own, y = self.settings["groups"][group.number], tasks.table.observed[group.rows]
        sizes = tasks.rows.shape[1], self.settings["method"], own["overlap"]
        panel = own.setdefault("panel", len(own["units"]) > 1)
        for part, schedule in self._chunks(tasks.table, group):
            grid = tasks.rows[group.rows[part]]
            members = {
                number: Member(distribution(table.forecasts, rows[made]), made)
                for number, rows in enumerate(grid.T)
                if len(made := np.flatnonzero(rows >= 0))
            }
            field = Field(schedule, y[part, None], members, *sizes, panel)
            new, columns = self.pool(field, table.forecasts.levels)
            if form == table.forecasts.form:
                values = self._values(new, table.forecasts.levels, form)
            else:
                weights = np.transpose([columns[f"weight {k}"] for k in range(grid.shape[1])])
                stand_ins = np.where(grid >= 0, grid, grid.max(axis=1, keepdims=True))
                values = pool_values(table.forecasts.values[stand_ins], weights)
            yield group.rows[part], values, weighted_rows(group.dates[part], columns)

    def _values(self, new: Distribution, levels: Array | None, form: str) -> Array:
        if self.settings["score"] == LOG_SCORE:
            return FORMS[form].values(new)
        if levels is not None:
            return quantiles_at(new, levels)
        draws, weights = FORMS[form].values(new), new.member_weights()
        if weights is None:
            return draws
        # A table's draws count alike, so each member keeps some in proportion to its weight: the
        # same ones in every row, which leaves whole paths.
        evenly = np.arange(draws.shape[1]) * _GOLDEN % 1
        return np.where(evenly * weights.max(axis=1, keepdims=True) < weights, draws, np.nan)


def _stacked(parts: Sequence[Array]) -> Array:
    """Rows that have fewer draws end in absent ones."""
    width = max(part.shape[1] for part in parts)
    gaps = ([(0, 0), (0, width - part.shape[1])] for part in parts)
    return np.vstack(
        [np.pad(x, gap, constant_values=np.nan) for x, gap in zip(parts, gaps, strict=True)]
    )
