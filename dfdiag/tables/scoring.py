"""Scores of a table's forecasts, and the comparison of its models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dfdiag import inputs, scores
from dfdiag.arrays import Array, Foreign
from dfdiag.comparison.contenders import ALL_SERIES, Contender, read_contender
from dfdiag.comparison.ranking import Ranking, by_date
from dfdiag.comparison.results import Comparison
from dfdiag.comparison.rules import Settings, scores_of
from dfdiag.comparison.run import threshold_in_words
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.arguments import read_thresholds
from dfdiag.inputs.labels import column_name, counted, listed
from dfdiag.inputs.long.keys import combined, label_codes, members, refuse
from dfdiag.inputs.long.table import LongTable
from dfdiag.scores.shortfall import TAIL_SIGNS
from dfdiag.tables import groups
from dfdiag.tables.forms import FORMS, distribution, score_each

JOINT_SCORES = {"energy": scores.energy_score, "variogram": scores.variogram_score}


class Options(NamedTuple):
    """Those of `ForecastTable.compare`. `diagnose` tests some of the table's rows."""

    joint: groups.By
    threshold: Foreign
    tail: Literal["lower", "upper"] | None
    ranking: tuple[float, int | None, int, int]
    diagnose: Callable[[Array], DiagnosticResults]


def own_scores(table: LongTable, rows: Array) -> pd.DataFrame:
    """The scores of each of `rows`."""
    forecasts = table.forecasts
    return score_each(forecasts.form, distribution(forecasts, rows), table.observed[rows])


def mean_scores(each: pd.DataFrame, labels: pd.DataFrame, group: Array) -> pd.DataFrame:
    """Each group's means. Coverage is of the forecasts that give the interval."""
    parts = each.groupby(group)
    means, sizes = parts.mean(), np.bincount(group)
    partial = (parts.count().to_numpy() < sizes[:, None]) & ~each.columns.str.startswith("coverage")
    return pd.concat([labels, means.mask(partial)], axis=1).assign(forecasts=sizes)


def pinball_by_level(table: LongTable, rows: Array) -> pd.DataFrame:
    """The pinball loss of each quantile."""
    levels = table.forecasts.levels
    if levels is None:
        raise OptionError("pinball=True needs quantile forecasts.")
    losses = scores.pinball(table.observed[rows, None], table.forecasts.values[rows], levels)
    return pd.DataFrame(losses, columns=[f"pinball_{level:g}" for level in levels])


def joint_scores(table: LongTable, rows: Array, joint: groups.By) -> tuple[pd.DataFrame, Array]:
    """The scores of draws that span the columns `joint`, and one row that stands for each."""
    forecasts, across = table.forecasts, groups.columns_of(table, joint)
    if forecasts.samples is None:
        raise OptionError("joint= needs forecasts that are draws, such as output_type='sample'.")
    if not across or set(across) - {*forecasts.units, "horizon"}:
        raise OptionError(f"joint= takes some of {listed([*forecasts.units, 'horizon'])}.")
    fixed = [name for name in ("model", *forecasts.units, "horizon") if name not in across]
    parts = [label_codes(table.keys[name].iloc[rows]) for name in fixed]
    key = combined([pd.factorize(table.times.origin[rows])[0], *parts], len(rows))
    found, first = [], []
    for own in members(rows, key):
        if (forecasts.samples[own] != forecasts.samples[own[0]]).any():
            fault = f"The draws are not joint over {listed(across)}: their labels differ"
            refuse(table.keys.iloc[own], own >= 0, fault, "Choose another joint=.")
        y, draws = table.observed[None, own], forecasts.values[own].T[None]
        found.append([score(y, draws)[0] for score in JOINT_SCORES.values()])
        first.append(own[0])
    return pd.DataFrame(found, columns=list(JOINT_SCORES)), np.array(first)


def compare_models(table: LongTable, rows: Array, options: Options) -> Comparison:
    """Compare on the forecasts that all the models made, each at the levels that all give."""
    which, names = pd.factorize(table.keys["model"].iloc[rows], sort=True, use_na_sentinel=False)
    if len(names) < 2:
        raise OptionError(f"compare needs two or more models, and there is only {names[0]!r}.")
    ranking, notes = Ranking.read(*options.ranking, len(names)), list[str]()
    joint, threshold, tail = options.joint, options.threshold, options.tail or "lower"
    inputs.check_choice("tail", tail, TAIL_SIGNS)
    if (threshold is None and options.tail) or (threshold is not None and joint is not None):
        raise OptionError("tail= needs threshold=, and neither goes with joint=.")
    rows, which, task = one_for_each_task(table, rows, which, notes)
    shared, kept = _shared(table, rows, which, task, names, notes)
    table, shared, facts = _at_shared_levels(table, shared, notes)
    names, sizes, count = names[kept], np.bincount(which)[kept], len(shared)
    facts = {"Forecasts": f"{count:,} that the {len(names)} models share", **facts}
    if left := [
        f"{n - count:,} of {column_name(name)}"
        for name, n in zip(names, sizes, strict=True)
        if n > count
    ]:
        notes.append(
            f"Left out, as another model lacks them: {', '.join(left)}. To keep more, compare "
            "fewer models, or use by= or leaderboard()."
        )
    tasks = [*table.forecasts.units, "horizon"]
    series = table.series(shared[:, 0], tasks)[0]
    schedules = [table.times.schedule(own, series) for own in shared.T]
    dates, overlap = max(schedules, key=lambda schedule: schedule[1])
    models = pd.Index(names, name="model")
    unit, labels = table.series(shared[:, 0], table.forecasts.units)
    units, proper = labels[unit], FORMS[table.forecasts.form].proper
    field = {
        name: _contender(table, own, dates, units, overlap, options)
        for name, own in zip(models, shared.T, strict=True)
    }
    settings = Settings(0, tail=tail, levels=_complete_levels(table, shared))
    if threshold is None:
        each = own_scores(table, shared.ravel())
        found = {name: each[name].to_numpy().reshape(shared.shape) for name in proper}
    else:
        limits = read_thresholds(threshold, units)[:, None]
        field = {name: replace(own, limits=limits) for name, own in field.items()}
        facts["Threshold"] = threshold_in_words(next(iter(field.values())), limits, tail)
        if settings.levels is not None:
            facts["Levels"] = f"{len(settings.levels)} that all the forecasts give"
        found = {s: np.hstack([scores_of(s, x, settings) for x in field.values()]) for s in proper}
    frames = {name: pd.DataFrame(values, dates, models) for name, values in found.items()}
    horizons = table.keys["horizon"].to_numpy()[shared[:, 0]]
    means = {name: _means_by_part(frame, horizons, units) for name, frame in frames.items()}
    by_series = pd.DataFrame(index=models)
    if "crps" in frames:
        by_series = frames["crps"].groupby(units).mean().T
    if joint is not None:
        spans = [joint_scores(table, own, joint) for own in shared.T]
        at = dates[pd.Index(shared[:, 0]).get_indexer(spans[0][1])]
        frames = {
            name: pd.DataFrame(np.transpose([found[name] for found, _ in spans]), at, models)
            for name in JOINT_SCORES
        }
        means = {
            name: _means_by_part(frame, np.full(len(at), "all"), pd.Index([""] * len(at)))
            for name, frame in frames.items()
        }
    frames = {name: by_date(frame).sort_index() for name, frame in frames.items()}
    result = ranking.rank(frames, overlap, facts, notes)
    parts = {"crps_by_series": by_series, "means_by_part": means}
    return replace(result, **parts, contenders=field, settings=settings)


def _contender(
    table: LongTable, rows: Array, dates: pd.Index, units: pd.Index, overlap: int, options: Options
) -> Contender:
    """One model's shared forecasts, as a panel."""
    panel = units.nunique() > 1
    name = "y" if panel else units[0]
    return Contender(
        table.observed[rows, None],
        dates,
        pd.Index([name]),
        (name,),
        distribution(table.forecasts, rows),
        units=units if panel else None,
        horizon=overlap,
        tests=partial(_tests, options.diagnose, rows),
    )


def _tests(diagnose: Callable[[Array], DiagnosticResults], rows: Array) -> pd.Series:
    tests = read_contender(None, diagnose(rows), None, 0).tests
    assert tests is not None
    return tests()


def _complete_levels(table: LongTable, shared: Array) -> Array | None:
    """The levels that every shared forecast gives, if there are any."""
    levels = table.forecasts.levels
    if levels is None:
        return None
    complete = ~np.isnan(table.forecasts.values[shared[:, 0]]).any(axis=0)
    return levels[complete] if complete.any() else None


def _means_by_part(frame: pd.DataFrame, horizons: Array, units: pd.Index) -> pd.DataFrame:
    """For each horizon, the mean score of all the series, and then of each."""
    keys = [pd.Index([ALL_SERIES] * len(units)), *[units] * (units.nunique() > 1)]
    means = pd.concat([frame.groupby([horizons, key]).mean() for key in keys])
    return means.rename_axis(["horizon", "series"]).sort_values("horizon", kind="stable")


def one_for_each_task(
    table: LongTable, rows: Array, which: Array, notes: list[str]
) -> tuple[Array, Array, Array]:
    """At most one of `rows` for each model and task, with its model and its task.

    Forecasts of one date and horizon are tasks of their own where all the models share their
    origin. Otherwise a model's latest stands.
    """
    times, count = table.times, len(rows)
    series = table.codes(*table.forecasts.units, "horizon")[rows]
    task = combined([pd.factorize(times.target[rows])[0], series], count)
    if combined([task, which], count).max() + 1 == count:
        return rows, which, task
    exact = combined([task, pd.factorize(times.origin[rows])[0]], count)
    matched = np.bincount(exact)[exact] == which.max() + 1
    origins = pd.Series(times.origin[rows])
    latest = (origins == origins.groupby([task, which]).transform("max")).to_numpy()
    kept = matched | (latest & ~np.isin(task, task[matched]))
    if not kept.all():
        notes.append(
            f"Left out: {counted(int((~kept).sum()), 'forecast')} whose model filed another for "
            "the same date and horizon."
        )
    return rows[kept], which[kept], np.where(matched, count + exact, task)[kept]


def _shared(
    table: LongTable, rows: Array, which: Array, task: Array, names: pd.Index, notes: list[str]
) -> tuple[Array, Array]:
    """The rows of the tasks that every model did, (tasks, models), and which models those are."""
    grid = task_grid(rows, which, task)
    made = grid >= 0
    # A model that shares no task with any other would leave them none.
    kept = made[made.sum(axis=1) > 1].any(axis=0)
    complete = made[:, kept].all(axis=1)
    if not kept.any() or not complete.any():
        raise DataError(
            f"No forecast is shared by all of {listed(names)}. Compare fewer with "
            "select(model=[...]), or use by= or leaderboard()."
        )
    if not kept.all():
        notes.append(f"Left out, sharing no forecast with the others: {listed(names[~kept])}.")
    shared = grid[complete][:, kept]
    check_outcomes(table, shared)
    return shared, kept


def task_grid(rows: Array, which: Array, task: Array) -> Array:
    """The row of each task and model, or -1."""
    task = pd.factorize(task)[0]
    grid = np.full((task.max() + 1, which.max() + 1), -1)
    grid[task, which] = rows
    return grid


def check_outcomes(table: LongTable, grid: Array) -> None:
    """Refuse a task of `task_grid` whose models have different outcomes or bins."""
    if (edges := table.forecasts.edges) is not None:
        same = np.isclose(edges[grid], edges[grid.max(axis=1), None], atol=0, equal_nan=True)
        own = grid[(~same.all(axis=2) & (grid >= 0)).any(axis=1)]
        own, fault = own[own >= 0], "The models have different bins, whose scores do not compare,"
        refuse(table.keys.iloc[own], own >= 0, fault, "Add up their bins to the same ones.")
    y, one = table.observed[grid], table.observed[grid.max(axis=1), None]
    differ = (~np.isclose(y, one, rtol=1e-6, atol=0) & (grid >= 0)).any(axis=1)
    if differ.any():
        own = grid[differ][grid[differ] >= 0]
        shown = table.keys.iloc[own].assign(observed=table.observed[own])
        refuse(shown, own >= 0, "The models have different outcomes", "Give them the same ones.")


def _at_shared_levels(
    table: LongTable, shared: Array, notes: list[str]
) -> tuple[LongTable, Array, dict[str, str]]:
    """Each task keeps the levels that all the models give for it, and goes if there are none."""
    forecasts = table.forecasts
    if forecasts.levels is None:
        return table, shared, {}
    present: Array = ~np.isnan(forecasts.values[shared])
    common, given = np.asarray(present.all(axis=1)), np.asarray(present.any(axis=1))
    counts = common.sum(axis=1)
    scored = counts > 0
    if not scored.any():
        raise DataError("The models share no quantile level. Compare fewer with select(model=...).")
    values, short = forecasts.values, (common != given).any(axis=1)
    if short.any():
        values = values.copy()
        values[shared] = np.where(common[:, None], values[shared], np.nan)
        notes.append(
            f"In {counted(int(short.sum()), 'forecast')}, as few as {counts[short].min()} of the "
            f"{given.any(axis=0).sum()} levels are given by every model. Only those are scored."
        )
    low, high = counts[scored].min(), counts.max()
    facts = {"Levels": f"{low} to {high}" if low < high else f"{high}"}
    return table.changed(values), shared[scored], facts
