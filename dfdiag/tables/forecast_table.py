"""A long table of forecasts: tested, scored, compared and plotted by group."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Foreign, Seed
from dfdiag.comparison import Comparison
from dfdiag.comparison.rules import RULES
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.bootstrap.parallel import progress_bar
from dfdiag.diagnostics.outside.panels.experiment import INDEPENDENT, NOT_INDEPENDENT
from dfdiag.diagnostics.outside.panels.results import PooledResults
from dfdiag.diagnostics.outside.panels.run import diagnose_panel
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.exclusion import exclusion_note, read_excluded
from dfdiag.inputs.keywords import lists_keywords
from dfdiag.inputs.labels import column_name, listed
from dfdiag.inputs.long.keys import members, spellings
from dfdiag.inputs.long.table import LongTable, read_long_table
from dfdiag.inputs.options import read_seed
from dfdiag.postprocessing import Postprocessed
from dfdiag.report.canvas import render
from dfdiag.report.leaderboard import Standings
from dfdiag.report.plots import Targets
from dfdiag.report.record import Record
from dfdiag.report.reported import Reported
from dfdiag.report.table_plots import draw_calibration, draw_lines
from dfdiag.tables import groups, scoring
from dfdiag.tables.combination import TableCombination
from dfdiag.tables.forms import FORMS, SHAPES, distribution
from dfdiag.tables.groups import By
from dfdiag.tables.leaderboard import leaderboard, ranking_score, read_baseline
from dfdiag.tables.recalibration import AS_MOMENTS, TableRecalibration
from dfdiag.tables.rescaling import Scale, transformed
from dfdiag.tables.results import GroupedResults
from dfdiag.transforms.noise import Noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What a group's results keep of each draw, apart from a number for each of its series.
_BYTES_A_DRAW = 200


class ForecastTable(Reported):
    """Forecasts of many models, units and horizons in one long table.

    It recognises the layouts of the hubverse, scoringutils, statsforecast, neuralforecast,
    AutoGluon, Chronos, sktime and skpro. Print it to see what it took for the unit, the date, the
    horizon and the model.

    Parameters
    ----------
    frame : DataFrame
        From pandas or polars.
    observed : DataFrame, Series or str, optional
        The outcomes by date and unit, or the name of their column in `frame`.
    columns : mapping, optional
        From roles to columns, for those that do not have a usual name: ``"model"``, ``"unit"``
        (one column or a list), ``"date"`` (that is forecast), ``"origin"``, ``"horizon"`` and
        ``"observed"``. The forecasts are ``"value"`` with ``"level"`` or ``"sample"``; or
        ``"quantiles"``, a dict from columns to levels; or ``"mean"`` and ``"sd"``; or the Bank of
        England's ``"mode"``, ``"uncertainty"`` and ``"skew"``. A ``"probability"`` is that of an
        event, of a ``"category"``, of the bin from ``"lower"`` to ``"upper"``, or of an outcome at
        or below a ``"threshold"``.
    output_type : {"quantile", "sample", "pmf", "cdf"}, optional
        Which rows of a hub's table to read; by default the first of these that it has.
    delay : int, optional
        How many steps before its origin a forecaster's data end. By default 0, unless the model
        forecasts the origin's own date or an earlier one, or the origin is a ``reference_date``.
    as_of : date, optional
        If `observed` has versions, in a column ``as_of``: use those that were out by this date.
        By default, the latest.
    crossing : {"raise", "sort"}
        Whether quantiles that cross are an error, or are sorted and counted in a note.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from dfdiag import ForecastTable
    >>> rows = {"date": range(200), "y": np.random.default_rng(0).normal(size=200), "mean": 0}
    >>> frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (0.5, 1.0)])
    >>> ForecastTable(frame).compare().confidence_set
    [1.0]
    """

    @lists_keywords
    def __init__(
        self,
        frame: pd.DataFrame,
        observed: Data | str | None = None,
        *,
        columns: Mapping[Any, Any] | None = None,
        output_type: Literal["quantile", "sample", "pmf", "cdf"] | None = None,
        delay: int | None = None,
        as_of: str | float | pd.Timestamp | None = None,
        crossing: Literal["raise", "sort"] = "raise",
    ) -> None:
        self._table = read_long_table(
            frame,
            observed,
            SHAPES,
            columns=columns,
            output_type=output_type,
            delay=delay,
            as_of=as_of,
            crossing=crossing,
        )
        self._selection: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._table.rows)

    def select(self, **labels: Any) -> Self:
        """The forecasts with these labels: ``select(horizon=[1, 2], location="DE")``."""
        table, selection = self._table, dict(self._selection)
        rows = np.arange(len(table.keys))
        for name, wanted in labels.items():
            wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
            found, group = groups.grouped(table, name, rows)
            if found.shape[1] != 1:
                raise OptionError(f"Select by one of the columns {listed(found.columns)}.")
            present, asked = spellings(found[name], wanted)
            absent = [each for each, text in zip(wanted, asked, strict=True) if text not in present]
            if absent or not wanted:
                raise OptionError(
                    f"No forecast has {name}={absent!r}. There are {listed(found[name])}."
                )
            rows = rows[np.isin(present, asked)[group]]
            selection[name] = ", ".join(map(column_name, wanted))
        other = self._with(table.take(rows))
        if not len(other):
            raise OptionError(f"No forecast with {labels} has an outcome.")
        other._selection = selection
        return other

    def to_frame(self) -> pd.DataFrame:
        """The long table again, in the layout and with the column names that it came in.

        It has the forecasts whose outcomes are not known, but not the other rows that the summary
        lists as left out: misdated or empty ones, and a hub's other output types. Recalibrated or
        pooled densities have shapes that the columns cannot hold: it warns, and writes moments.

        Examples
        --------
        >>> import pandas as pd
        >>> from dfdiag import ForecastTable
        >>> frame = pd.DataFrame({"date": [1, 2], "y": [0.5, None], "0.1": [3, 0], "0.9": [1, 2]})
        >>> ForecastTable(frame, crossing="sort").to_frame()
           date    y  0.1  0.9
        0     1  0.5  1.0  3.0
        1     2  NaN  0.0  2.0
        """
        forecasts = self._table.forecasts
        values = FORMS[forecasts.form].written(forecasts.values)
        if values.shape != forecasts.values.shape:
            warn(AS_MOMENTS, DataWarning)
        return self._table.changed(values).to_frame()

    def transform(self, scale: Scale) -> Self:
        """The table on another scale, so that small and large series count alike in scores.

        Parameters
        ----------
        scale : {"log", "sqrt", "scaled"} or callable
            Applied to forecasts and outcomes. ``"log"`` is log(1 + x) (Bosse et al. 2023).
            ``"scaled"`` divides each series by the mean absolute change of its outcomes from one
            date of the table to the next. A function takes an array, and must never fall.

        Examples
        --------
        >>> import pandas as pd
        >>> from dfdiag import ForecastTable
        >>> frame = pd.DataFrame({"date": [1, 2], "y": [4, 9], "0.1": [1, 4], "0.9": [16, 25]})
        >>> ForecastTable(frame).transform("sqrt").to_frame()
           date    y  0.1  0.9
        0     1  2.0  1.0  4.0
        1     2  3.0  2.0  5.0
        """
        return self._with(transformed(self._table, scale))

    def recalibrate(self, *, progress: bool | None = None) -> Postprocessed:
        """Correct each model and horizon from its own past, as `dfdiag.recalibrate` does a panel.

        The result's ``forecasts`` is a table, whose `to_frame` has the layout that came in.
        Forecasts with no outcome yet are corrected with the rest. ``update`` and ``apply`` take a
        later table and pass over the dates that were learnt from, with a warning if an outcome has
        come late. After an update, ``forecasts``, ``compare`` and ``diagnostics`` have the later
        dates alone.
        """
        return TableRecalibration.run(self, progress)

    def combine(self, method: Literal["adaptive", "equal", "median"] = "adaptive") -> Postprocessed:
        """Pool the models that made each forecast, as `dfdiag.combine` does a panel.

        Each horizon has its own weights. The result's ``forecasts`` is a table of one model,
        "combined"; ``update`` and ``apply`` take a later table, as after `recalibrate`.
        """
        return TableCombination.combine(self, method)

    @lists_keywords
    def diagnostics(
        self,
        by: By = ("model", "horizon"),
        *,
        independent_units: bool = False,
        exclude: Foreign = None,
        reps: int = 499,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> GroupedResults:
        """Test whether each group's forecasts are calibrated.

        A group's series are tested together, with the overlap worked out from its dates. Those
        that do not overlap also get tests of dynamics, breaks and seasons.

        Parameters
        ----------
        by : str or sequence of str
            Columns or roles. ``[]`` pools all the forecasts.
        independent_units : bool
            Declares that the units share no shocks, so that many get a verdict on few dates.
        exclude : date, (first, last) or list of those, optional
            Leaves out the forecasts for these dates, whenever they were made.
        reps, rng, n_jobs, progress
            As in `DensityResults.density_diagnostics`.

        Returns
        -------
        GroupedResults
        """
        kept, left_out = self._without(exclude)
        table, seed = kept._table, read_seed(rng)
        labels, group = groups.grouped(table, by, table.rows)
        inputs.check_count("reps", inputs.check_integer("reps", reps), _BYTES_A_DRAW * len(labels))
        inputs.check_choice("independent_units", independent_units, (False, True))
        results, unusable = {}, {}
        with progress_bar("groups", progress, total=len(labels)) as bar:
            for number, rows in enumerate(members(table.rows, group)):
                own = Noise(seed).generator("group", number)
                options = RunOptions(reps=reps, rng=own, n_jobs=n_jobs, progress=False)
                try:
                    results[number] = kept._diagnose(rows, options, independent_units, left_out)
                except DataError as error:
                    unusable[number] = error
                bar.update()
        notes = [*kept._notes(), *left_out, *_reported(unusable, labels, bool(results))]
        notes += _independence_notes([*results.values()]) * independent_units
        coverage = kept._each.filter(like="coverage_").groupby(group).mean()
        labels, coverage = (x.iloc[[*results]].reset_index(drop=True) for x in (labels, coverage))
        found, facts = [*results.values()], kept._facts()
        return GroupedResults(labels, found, coverage, facts, notes, seed, kept._standings)

    @lists_keywords
    def scores(self, by: By = "model", *, pinball: bool = False, joint: By = None) -> pd.DataFrame:
        """Mean scores by group; see `dfdiag.scores` for the formulas.

        Parameters
        ----------
        by : str, sequence of str or None
            Columns or roles. None gives a row for each forecast.
        pinball : bool
            Whether to add each quantile's pinball loss.
        joint : str or sequence of str, optional
            The columns that a draw spans, such as ``"horizon"`` for paths. The scores are then
            ``energy`` and ``variogram``.

        Returns
        -------
        DataFrame
            The labels; ``wis`` with its parts for quantiles, or else ``crps``; ``coverage_50``,
            ``coverage_90`` and that of other intervals; ``bias``, positive where forecasts are
            too high; and the number of ``forecasts``. Groups may hold different forecasts, so
            rank models by `compare`. Probabilities have ``brier`` and ``log_score``, ``rps`` if
            they are ordered, and no coverage.
        """
        table, rows, each = self._table, self._table.rows, self._each
        if pinball:
            each = pd.concat([each, scoring.pinball_by_level(table, rows)], axis=1)
        spanned = groups.columns_of(table, joint)
        if joint is not None:
            if pinball or set(spanned) & set(groups.columns_of(table, by)):
                raise OptionError(
                    "joint= cannot be combined with pinball=, or with by= its columns."
                )
            each, rows = scoring.joint_scores(table, rows, joint)
        if by is not None:
            return scoring.mean_scores(each, *groups.grouped(table, by, rows))
        dates = [table.roles[role] for role in ("origin", "date") if role in table.roles]
        names = [
            n for n in ("model", *table.forecasts.units, *dates, "horizon") if n not in spanned
        ]
        return pd.concat([groups.labels(table, names, rows), each], axis=1)

    @lists_keywords
    def compare(
        self,
        by: By = None,
        *,
        joint: By = None,
        threshold: Foreign = None,
        tail: Literal["lower", "upper"] | None = None,
        exclude: Foreign = None,
        size: float = 0.1,
        lags: int | None = None,
        reps: int = 1000,
        rng: Seed = 0,
    ) -> Comparison | dict[Hashable, Comparison]:
        """Compare the models on the forecasts that all of them made.

        The scores of one date are averaged, and the tests allow for the overlap.

        Parameters
        ----------
        by : str or sequence of str, optional
            Makes a comparison of each group that has several models, and returns a dict of them.
            A group that cannot be compared is named in a warning and in the others' notes.
        joint : str or sequence of str, optional
            As in `scores`.
        threshold, tail
            As in `dfdiag.compare`. A dict has a threshold for each unit.
        exclude : date, (first, last) or list of those, optional
            As in `diagnostics`.
        size, lags, reps, rng
            As in `dfdiag.compare`.

        Returns
        -------
        Comparison
        """
        kept, left_out = self._without(exclude)
        table, seed = kept._table, read_seed(rng)
        tests = RunOptions(reps=499, rng=seed, n_jobs=1, progress=False)
        diagnose = partial(kept._diagnose, options=tests, independent=False, notes=left_out)
        options = scoring.Options(joint, threshold, tail, (size, lags, reps, seed), diagnose)
        if not groups.columns_of(table, by):
            whole = scoring.compare_models(table, table.rows, options)
            return replace(whole, notes=(*whole.notes, *left_out))
        labels, group = groups.grouped(table, by, table.rows)
        keys = [row[0] if len(row) == 1 else row for row in labels.itertuples(False, None)]
        found, unusable, alone = {}, {}, []
        for number, rows in enumerate(members(table.rows, group)):
            if table.keys["model"].iloc[rows].nunique(dropna=False) < 2:
                alone.append(keys[number])
                continue
            try:
                found[keys[number]] = scoring.compare_models(table, rows, options)
            except (DataError, OptionError) as error:
                unusable[number] = error
        notes = [*left_out, *_reported(unusable, labels, bool(found))]
        if not found:
            raise OptionError(f"No group of by={by!r} has two or more models to compare.")
        notes += [f"Not compared, having one model: {listed(alone)}."] * bool(alone)
        return {key: replace(each, notes=(*each.notes, *notes)) for key, each in found.items()}

    @lists_keywords
    def leaderboard(self, baseline: Hashable = None, by: By = None) -> pd.DataFrame:
        r"""Rank the models by pairwise relative skill (Cramer et al. 2022).

        Let :math:`r_{ij}` be the mean score of model i over that of j, on the forecasts and the
        levels that the two share. The skill of i is the geometric mean of :math:`r_{ij}` over
        every j that shares any, itself included. The score is the WIS of quantiles, the CRPS of
        draws and densities, and the Brier or ranked probability score of probabilities.

        Parameters
        ----------
        baseline : optional
            The model whose skill all are divided by.
        by : str or sequence of str, optional
            Ranks each group on its own.

        Returns
        -------
        DataFrame
            Best first: the ``model``; its number of ``forecasts``; its ``relative_skill``, where
            lower is better; a 95% interval from ``low`` to ``high``; ``coverage_50`` and
            ``coverage_90``; and a ``note``. A model that shares too little comes last, with NaN.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from dfdiag import ForecastTable
        >>> rows = {"date": range(200), "y": np.random.default_rng(0).normal(size=200), "mean": 0}
        >>> frame = pd.concat([pd.DataFrame({**rows, "model": sd, "sd": sd}) for sd in (3, 1)])
        >>> ForecastTable(frame[50:]).leaderboard(baseline=3).iloc[:, :3].round(1)
           model  forecasts  relative_skill
        0      1        200             0.7
        1      3        150             1.0
        """
        return leaderboard(self._table, self._each, baseline, by)

    def plot_leaderboard(
        self, baseline: Hashable = None, *, ax: Targets = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the `leaderboard`: each model's skill with its interval, and its coverage."""
        return self._standings(baseline).plot(ax=ax, fig=fig)

    def plot(
        self, by: By = "model", *, ax: Targets = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot each group's calibration, and its coverage, bias and score by horizon."""
        table, each = self._table, self._each
        labels, group = groups.grouped(table, by, table.rows)
        names = [", ".join(map(column_name, row)) for row in labels.itertuples(False)] or ["all"]
        means = each.groupby([table.keys["horizon"].to_numpy()[table.rows], group]).mean()
        coverage = each.filter(like="coverage_").groupby(group).mean().dropna(axis=1, how="all")
        nominal = {float(name.split("_")[1]): name for name in coverage}
        score = ranking_score(table)

        def lines(column: str, title: str, caption: str, ideal: float | None) -> Any:
            values = means[column].unstack().set_axis(names, axis=1)
            draw = partial(draw_lines, values=values, title=title, caption=caption)
            return partial(draw, ideal=ideal, legend=not panels)

        panels: list[Any] = []
        if nominal:
            shares = coverage.set_axis(list(nominal), axis=1)
            panels.append(partial(draw_calibration, coverage=shares, names=names))
            level = min(nominal, key=lambda percent: abs(percent - 90))
            caption = "share of outcomes inside; dashed: right"
            panels.append(lines(nominal[level], f"{level:g}% intervals", caption, level / 100))
        if "bias" in means:
            panels.append(lines("bias", "Bias", "above 0: forecasts too high", 0))
        unequal = np.ptp(np.bincount(group)) > 0
        caption = "on unlike forecasts: see leaderboard()" if unequal else "mean; lower is better"
        panels.append(lines(score, RULES[score].label, caption, None))
        return render(panels, ax, fig, (3.4, 3.8))

    @lists_keywords
    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        *,
        baseline: Hashable = None,
        reps: int = 499,
        rng: Seed = 0,
    ) -> str | None:
        """Write one page on who is best, who is calibrated and how each model is off.

        It is short for ``diagnostics(reps=reps, rng=rng).to_html(path, baseline=baseline)``.
        Without a `path` it returns the text.
        """
        read_baseline(self._table, baseline)
        return self.diagnostics(reps=reps, rng=rng).to_html(path, baseline=baseline)

    def _record(self) -> Record:
        """What was read, and what was left out."""
        table = self._table
        horizons, group = groups.grouped(table, "horizon", table.rows)
        models = table.keys["model"].to_numpy()
        overlaps = [
            max(
                self._schedule(own)[2]
                for own in members(rows, pd.factorize(models[rows], use_na_sentinel=False)[0])
            )
            for rows in members(table.rows, group)
        ]
        shown = [f"{n} at horizon {h}" for h, n in zip(horizons["horizon"], overlaps, strict=True)]
        facts = {
            **self._facts(),
            "Overlap": "; ".join(shown if len(shown) < 6 else [*shown[:2], "...", shown[-1]]),
        }
        return Record(title="Forecast table", facts=facts, notes=self._notes())

    def _with(self, table: LongTable) -> Self:
        """A table like this one, of other forecasts: see `LongTable.take` and `changed`."""
        other = copy.copy(self)
        vars(other).pop("_each", None)
        other._table = table
        return other

    def _without(self, exclude: Foreign) -> tuple[Self, list[str]]:
        """The table without the forecasts for these dates, or else origins, and a note of it."""
        if exclude is None:
            return self, []
        times, rows = self._table.times, self._table.rows
        labels = times.origin_labels if times.target_labels is None else times.target_labels
        assert labels is not None
        at, dates = pd.factorize(labels[rows], sort=True)
        if not (excluded := read_excluded(exclude, dates)).any():
            return self, []
        return self._with(self._table.take(rows[~excluded[at]])), [exclusion_note(excluded, dates)]

    @cached_property
    def _each(self) -> pd.DataFrame:
        return scoring.own_scores(self._table, self._table.rows)

    def _standings(self, baseline: Hashable = None) -> Standings:
        table, board = self._table, self.leaderboard(baseline)
        return Standings(board, RULES[ranking_score(table)].label, read_baseline(table, baseline))

    def _schedule(self, rows: Array) -> tuple[pd.Index, pd.Index, int]:
        """Each row's date and series in its panel, and the panel's overlap."""
        table = self._table
        series, names = table.series(rows, ["model", *table.forecasts.units, "horizon"])
        dates, overlap = table.times.schedule(rows, series)
        return dates, names[series], overlap

    def _diagnose(
        self, rows: Array, options: RunOptions, independent: bool, notes: list[str]
    ) -> PooledResults:
        table = self._table
        dates, series, overlap = self._schedule(rows)
        models = table.keys["model"].iloc[rows].unique()
        units, targets = table.series(rows, table.forecasts.units)[0], table.times.target_labels
        by_origin = targets is not None and not targets[rows].equals(dates)
        varying = {
            "model": len(models) > 1,
            "unit": units.any(),
            "horizon": table.keys["horizon"].iloc[rows].nunique() > 1,
        }
        noun = "-".join(role for role, varies in varying.items() if varies)
        return diagnose_panel(
            table.observed[rows],
            distribution(table.forecasts, rows),
            dates,
            series,
            horizon=overlap,
            options=options,
            notes=notes,
            noun="series" if noun in ("", "unit") else noun + (" cases" if "-" in noun else "s"),
            # A unit's horizons and models stay dependent.
            independent=units if independent else None,
            distinct_units=len(np.unique(units)),
            targets=targets[rows] if targets is not None and by_origin else None,
            title=column_name(models[0]) if len(models) == 1 else f"{len(models)} models",
            repair="table.recalibrate()" if FORMS[table.forecasts.form].corrected else "",
        )

    def _facts(self) -> dict[str, str]:
        table = self._table
        form = FORMS[table.forecasts.form].words.format(table.forecasts.values.shape[1])
        facts = {**table.facts, "Forecasts": f"{len(self):,}, as {form}"}
        if self._selection:
            facts["Selected"] = "; ".join(f"{k}: {v}" for k, v in self._selection.items())
        return facts

    def _notes(self) -> list[str]:
        table = self._table
        absent = np.isnan(table.forecasts.values[table.rows])
        if not absent.any() or table.forecasts.edges is not None:
            return list(table.notes)
        noun = "quantiles" if table.forecasts.levels is not None else "draws"
        fewer = (
            f"{absent.any(axis=1).sum():,} forecasts have fewer {noun} than the rest: "
            f"{absent.sum():,} in all are absent."
        )
        return [*table.notes, fewer]


def _independence_notes(results: list[PooledResults]) -> list[str]:
    """What became of ``independent_units=True``."""
    unused = sum(each.sample.clusters is None for each in results)
    some = f"In {unused} of {len(results)} groups, " * (unused < len(results))
    return [INDEPENDENT] * (unused < len(results)) + [some + NOT_INDEPENDENT] * bool(unused)


def _reported(errors: Mapping[int, ValueError], labels: pd.DataFrame, others: bool) -> list[str]:
    """A note for each group that failed, and one warning. With no `others`, the first error."""
    if errors and not others:
        raise next(iter(errors.values()))
    notes = []
    for number, error in errors.items():
        name = ", ".join(f"{key} {column_name(x.iloc[number])}" for key, x in labels.items())
        notes.append(f"Left out, the group of {name}: {error}")
    if notes:
        warn(" ".join(notes[:3]) + f" And {len(notes) - 3} more." * (len(notes) > 3), DataWarning)
    return notes
