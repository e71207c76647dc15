"""Scores of a table's forecasts, and the comparison of its models."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag import scores
from dfdiag.arrays import Array
from dfdiag.comparison.ranking import Ranking, by_date
from dfdiag.comparison.results import Comparison
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.labels import column_name, listed
from dfdiag.inputs.long.keys import combined, label_codes, refuse
from dfdiag.inputs.long.table import LongTable
from dfdiag.tables import groups
from dfdiag.tables.forms import FORMS, distribution, score_each

JOINT_SCORES = {"energy": scores.energy_score, "variogram": scores.variogram_score}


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
    for own in groups.members(rows, key):
        if (forecasts.samples[own] != forecasts.samples[own[0]]).any():
            fault = f"The draws are not joint over {listed(across)}: their labels differ"
            refuse(table.keys.iloc[own], own >= 0, fault, "Choose another joint=.")
        y, draws = table.observed[None, own], forecasts.values[own].T[None]
        found.append([score(y, draws)[0] for score in JOINT_SCORES.values()])
        first.append(own[0])
    return pd.DataFrame(found, columns=list(JOINT_SCORES)), np.array(first)


def compare_models(
    table: LongTable, rows: Array, joint: groups.By, options: tuple[float, int | None, int, int]
) -> Comparison:
    """Compare on the forecasts that all the models made, at the levels that all of them give."""
    which, names = pd.factorize(table.keys["model"].iloc[rows], sort=True, use_na_sentinel=False)
    if len(names) < 2:
        raise OptionError(f"compare needs two or more models, and there is only {names[0]!r}.")
    ranking = Ranking.read(*options, len(names))
    shared = _shared(table, rows, which, names)
    table, facts, notes = _at_shared_levels(table, shared.ravel())
    sizes, count = np.bincount(which), len(shared)
    facts = {"Forecasts": f"{count:,} that the {len(names)} models share", **facts}
    if left := [
        f"{n - count:,} of {column_name(name)}"
        for name, n in zip(names, sizes, strict=True)
        if n > count
    ]:
        notes.append(
            f"Left out, as another model lacks them: {', '.join(left)}. To keep more, compare "
            "fewer models, or use by=."
        )
    tasks = [*table.forecasts.units, "horizon"]
    series = table.series(shared[:, 0], tasks)[0]
    schedules = [table.times.schedule(own, series) for own in shared.T]
    dates, overlap = max(schedules, key=lambda schedule: schedule[1])
    models = pd.Index(names, name="model")
    each = own_scores(table, shared.ravel())
    frames = {
        name: pd.DataFrame(each[name].to_numpy().reshape(shared.shape), dates, models)
        for name in FORMS[table.forecasts.form].proper
    }
    by_series = pd.DataFrame(index=models)
    if "crps" in frames:
        unit, labels = table.series(shared[:, 0], table.forecasts.units)
        by_series = frames["crps"].groupby(labels[unit]).mean().T
    if joint is not None:
        spans = [joint_scores(table, own, joint) for own in shared.T]
        at = dates[pd.Index(shared[:, 0]).get_indexer(spans[0][1])]
        frames = {
            name: pd.DataFrame(np.transpose([found[name] for found, _ in spans]), at, models)
            for name in JOINT_SCORES
        }
    frames = {name: by_date(frame).sort_index() for name, frame in frames.items()}
    result = ranking.rank(frames, overlap, facts, notes)
    return replace(result, crps_by_series=by_series)


def _shared(table: LongTable, rows: Array, which: Array, names: pd.Index) -> Array:
    """The rows of the forecasts that every model made, (forecasts, models)."""
    identifying: list[Hashable] = [*table.forecasts.units, "horizon"]
    parts = [pd.factorize(table.times.target[rows])[0], table.series(rows, identifying)[0]]
    task = combined(parts, len(rows))
    if pd.MultiIndex.from_arrays([task, which]).has_duplicates:
        task = combined([task, pd.factorize(table.times.origin[rows])[0]], len(rows))
    complete = (np.bincount(task) == len(names))[task]
    if not complete.any():
        raise DataError(
            f"No forecast is shared by all of {listed(names)}. Compare fewer with "
            "select(model=[...]), or use by=."
        )
    shared = rows[complete][np.lexsort((which[complete], task[complete]))].reshape(-1, len(names))
    y = table.observed[shared]
    differ = ~np.isclose(y, y[:, :1], rtol=1e-6, atol=0).all(axis=1)
    if differ.any():
        own = shared[differ].ravel()
        shown = table.keys.iloc[own].assign(observed=table.observed[own])
        refuse(shown, own >= 0, "The models have different outcomes", "Give them the same ones.")
    return shared


def _at_shared_levels(table: LongTable, rows: Array) -> tuple[LongTable, dict[str, str], list[str]]:
    forecasts = table.forecasts
    if forecasts.levels is None:
        return table, {}, []
    absent = np.isnan(forecasts.values[rows])
    common, given = ~absent.any(axis=0), int((~absent.all(axis=0)).sum())
    if not common.any():
        raise DataError("No quantile level is in every forecast. Drop the incomplete forecasts.")
    kept = replace(forecasts, values=forecasts.values[:, common], levels=forecasts.levels[common])
    notes = [f"Only {common.sum()} of the {given} levels are in every forecast, and are scored."]
    facts = {"Levels": f"{common.sum()}"}
    return replace(table, forecasts=kept), facts, notes * bool(common.sum() < given)
