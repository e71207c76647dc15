"""Who is best, among models that did not all make the same forecasts."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from dfdiag.arrays import Array
from dfdiag.comparison.rules import RULES
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.labels import counted, listed
from dfdiag.inputs.long.keys import combined, members, spellings
from dfdiag.inputs.long.table import LongTable
from dfdiag.tables import groups, scoring
from dfdiag.tables.forms import FORMS
from dfdiag.tables.skill import margin, relative_skills

# To be ranked, a model must share this many, or else half as many as the one that shares most.
FEWEST_ORIGINS, FEWEST_FORECASTS = 5, 20
COVERAGE = ["coverage_50", "coverage_90"]


def ranking_score(table: LongTable) -> str:
    """The first of the form's proper scores that has ratios."""
    return next(name for name in FORMS[table.forecasts.form].proper if RULES[name].has_ratios)


def leaderboard(
    table: LongTable, each: pd.DataFrame, baseline: Hashable, by: groups.By
) -> pd.DataFrame:
    """See `ForecastTable.leaderboard`. `each` has the scores of ``table.rows``."""
    if {"model", table.roles.get("model", "model")} & set(groups.columns_of(table, by)):
        raise OptionError(
            "A leaderboard ranks the models within each group: leave them out of by=."
        )
    rows, each = table.rows, each.set_axis(table.rows)
    baseline = read_baseline(table, baseline)
    labels, group = groups.grouped(table, by, rows)
    boards = [_board(table, own, each, baseline) for own in members(rows, group)]
    labels = labels.loc[labels.index.repeat(list(map(len, boards)))].reset_index(drop=True)
    return pd.concat([labels, pd.concat(boards, ignore_index=True)], axis=1)


def read_baseline(table: LongTable, baseline: Hashable) -> Hashable:
    """The table's own label of that model."""
    if baseline is None:
        return None
    names = table.keys["model"].iloc[table.rows].unique()
    present, (asked,) = spellings(names, [baseline])
    if asked not in present:
        raise OptionError(f"baseline={baseline!r} is not among the models {listed(names, 40)}.")
    return names[present.index(asked)]


def _board(table: LongTable, given: Array, each: pd.DataFrame, baseline: Hashable) -> pd.DataFrame:
    which, names = pd.factorize(table.keys["model"].iloc[given], sort=True, use_na_sentinel=False)
    filed, times = np.bincount(which), table.times
    rows, which, task = scoring.one_for_each_task(table, given, which, [])
    grid = scoring.task_grid(rows, which, task)
    grid = grid[np.argsort(times.target[grid.max(axis=1)], kind="stable")]
    scoring.check_outcomes(table, grid)
    scores, version = _scores(table, grid, each)
    made, target = grid >= 0, times.target[grid.max(axis=1)]
    skills = relative_skills(scores, version, target)
    base = None if baseline is None else int(names.get_indexer([baseline])[0])

    contested = made & (made.sum(axis=1) > 1)[:, None]
    shared = [own[kept] for own, kept in zip(grid.T, contested.T, strict=True)]
    origins = np.array([len(np.unique(times.origin[own])) for own in shared])
    reasons = _unranked(skills.met, contested.sum(axis=0), origins, base)
    logs, changes, worth = skills.logs, skills.changes, skills.dates
    if base is not None and not reasons[base]:
        if np.isinf(logs[base]):
            reasons = ["not ranked: the baseline has a score of 0"] * len(names)
        else:
            logs, changes = logs - logs[base], changes - changes[:, [base]]
            worth = np.minimum(worth, worth[base])
    logs = np.where(list(map(bool, reasons)), np.nan, logs)

    margins, dates = np.full(len(names), np.nan), np.unique(target)
    for i in np.flatnonzero(~np.isnan(logs)):
        pair = [shared[i]] if base is None else [shared[i], shared[base]]
        own = np.concatenate(pair)
        first, last = (np.searchsorted(dates, x[own]) for x in (times.unknown_from, times.target))
        overlap = int(np.ceil(np.mean(last - first))) + 1
        spans = min(len(np.unique(times.target[x])) for x in pair) / overlap
        if min(origins[i], origins[i if base is None else base]) < FEWEST_ORIGINS or spans < 2:
            reasons[i] = "too few dates for an interval"
        else:
            margins[i] = margin(changes[:, i], worth[i], overlap)

    counts = np.bincount(which)
    earlier = [f"{counted(n, 'earlier filing')} left out" * bool(n) for n in filed - counts]
    notes = zip(reasons, _other_levels(table, rows, which), earlier, strict=True)
    coverage = each.reindex(index=rows, columns=COVERAGE).groupby(which).mean()
    board = {
        "model": names,
        "forecasts": counts,
        "relative_skill": np.exp(logs),
        "low": np.exp(logs - margins),
        "high": np.exp(logs + margins),
        **coverage,
        "note": ["; ".join(filter(None, parts)) for parts in notes],
    }
    return pd.DataFrame(board).sort_values("relative_skill", kind="stable")


def _scores(table: LongTable, grid: Array, each: pd.DataFrame) -> tuple[Array, Array]:
    """The scores at each set of levels that a task was filed at, and which set is whose."""
    name, made, values = ranking_score(table), grid >= 0, table.forecasts.values
    rows, task = grid[made], np.nonzero(made)[0]
    own = each[name].reindex(grid.ravel()).to_numpy(float).reshape(grid.shape)
    if (unscored := ~np.isfinite(own[made])).any():
        models = listed(table.keys["model"].iloc[rows[unscored]].unique())
        raise DataError(f"Some forecasts of {models} have no finite {RULES[name].label}.")
    version = np.zeros(grid.shape, int)
    if table.forecasts.levels is None:
        return own[None], version
    present = ~np.isnan(values[rows])
    pattern = combined(np.packbits(present, axis=1).T, len(rows))
    version[made] = pd.Series(pattern).groupby(task).rank(method="dense").to_numpy(int) - 1
    scores = np.tile(own, (version.max() + 1, 1, 1))
    for number, found in enumerate(scores):
        levels, first = np.ones((len(grid), present.shape[1]), bool), version[made] == number
        levels[task[first]] = present[first]
        cut = (present > levels[task]).any(axis=1)
        kept = cut & (present & levels[task]).any(axis=1)
        again = np.where(cut, np.nan, own[made])
        if kept.any():
            fewer = np.where(levels[task[kept]], values[rows[kept]], np.nan)
            part = table.take(rows[kept]).changed(fewer)
            again[kept] = scoring.own_scores(part, part.rows)[name]
        found[made] = again
    return scores, version


def _unranked(met: Array, forecasts: Array, origins: Array, base: int | None) -> list[str]:
    """Why each model has no rank, or nothing. `base` is -1 where the baseline is absent."""
    thin = (origins < min(FEWEST_ORIGINS, origins.max() / 2)) | ~met.any(axis=1)
    thin |= forecasts < min(FEWEST_FORECASTS, forecasts.max() / 2)
    league = connected_components(met)[1]
    main = np.bincount(league, forecasts * ~thin).argmax() if base is None else league[base]
    reasons = []
    for i in range(len(met)):
        if not met[i].any():
            reason = "shares no level" if forecasts[i] else "shares no forecast"
        elif thin[i]:
            reason = f"shares {counted(forecasts[i], 'forecast')}, of {counted(origins[i], 'date')}"
        elif base is not None and (base < 0 or thin[base]):
            reason = f"the baseline {'is absent' if base < 0 else 'shares too little'}"
        else:
            reason = "shares nothing with the ranked models" * bool(league[i] != main)
        reasons.append(reason and f"not ranked: {reason}")
    return reasons


def _other_levels(table: LongTable, rows: Array, which: Array) -> list[str]:
    """A remark for each model that mostly gives another number of levels than is usual."""
    if table.forecasts.levels is None:
        return [""] * (which.max() + 1)
    counts = pd.Series((~np.isnan(table.forecasts.values[rows])).sum(axis=1))
    usual = counts.mode().max()
    own = counts.groupby(which).quantile(0.5, interpolation="lower")
    return [f"gives {counted(int(count), 'level')}" * bool(count != usual) for count in own]
