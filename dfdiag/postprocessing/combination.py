"""One forecast from several, with weights that are learnt as the outcomes arrive."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.comparison import Comparison
from dfdiag.diagnostics.outside.pairs import check_support
from dfdiag.distributions import Distribution, Ensemble, Quantiles
from dfdiag.distributions.pool import Pool, Unstacked
from dfdiag.exceptions import DataError, DataWarning, NoClosedForm, OptionError, warn
from dfdiag.inputs.extending import as_rows
from dfdiag.inputs.labels import is_dated, is_positions, listed
from dfdiag.postprocessing import members as reading
from dfdiag.postprocessing.method import (
    Evaluated,
    RowMethod,
    Stretch,
    Upcoming,
    as_labels,
    outcomes_of,
)
from dfdiag.postprocessing.pooling import Field, Member, quantiles_at
from dfdiag.postprocessing.recalibration import MEMBERS, recalibrate
from dfdiag.postprocessing.results import LOG_SCORE, Postprocessed
from dfdiag.postprocessing.schedule import Schedule
from dfdiag.postprocessing.standing import Pooled, weighted_rows

AS_DRAWS = f"Not every member has a density, so {MEMBERS} draws stand for each one that has."
AS_QUANTILES = "Some members are quantiles, so the others' quantiles at those levels are pooled."
AS_PANEL = "The series are pooled one by one, and the pool says nothing of their dependence."
IN_SAMPLE = "A member was estimated on these same rows, which flatters it. Fit with holdout=."
_KINDS = {LOG_SCORE: "densities", "CRPS": "ensembles", "WIS": "quantiles"}


def combine(
    members: Mapping[Any, Any],
    outcomes: Data | None = None,
    horizon: int = 1,
    method: Literal["adaptive", "equal", "median"] = "adaptive",
    kind: Literal["rosenblatt", "marginal"] | None = None,
) -> Postprocessed:
    r"""Pool forecasts of the same outcomes, with weights that are learnt from the past alone.

    Densities become :math:`\sum_k w_{tk} f_{tk}`. The weights hedge (Herbster and Warmuth 1998)
    between the K members and pools that climb their own log score (Geweke and Amisano 2011). One
    step ahead, the total log score is at most :math:`\log 2K - n \log(1 - 0.001)` below any
    member's, on any data. Ensembles are mixed, and quantiles averaged level by level, with weights
    by powers of each member's past loss.

    Parameters
    ----------
    members : mapping
        From names to fitted models or diagnostics; with `outcomes`, to anything that `evaluate`
        takes. A member may lack dates, series or levels, as NaN or by its labels. Beside
        quantiles, all become quantiles; beside ensembles, densities become draws.
    outcomes : array_like, optional
    horizon : int
        How many rows ahead the forecasts are made.
    method : {"adaptive", "equal", "median"}
        The last two learn nothing. The median is that of the quantiles, or of the distribution
        functions.
    kind : {"rosenblatt", "marginal"}, optional
        "marginal" makes several series a panel, in which each has its own weights and bound. By
        default their densities are pooled jointly, unless they have gaps or `horizon` is above 1.

    Returns
    -------
    Postprocessed
        Its ``gain`` is over the best member in hindsight. ``apply`` and ``update`` take a dict
        like `members`.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> rng = np.random.default_rng(0)
    >>> y = rng.normal(rng.choice([-2, 2], 1000, p=[0.3, 0.7]))
    >>> pool = dfdiag.combine({"low": dfdiag.Normal(-2, 1), "high": dfdiag.Normal(2, 1)}, y)
    >>> pool.weights.iloc[-1].round(1).tolist(), pool.gain > 1000
    ([0.3, 0.7], True)
    """
    given = reading.read_members(members)
    if len(given) < 2:
        raise OptionError("Give two or more members. To correct one forecast, use recalibrate().")
    horizon = max(inputs.check_integer("horizon", horizon, 1), reading.furthest(given))
    kind = inputs.check_choice("kind", kind, ("rosenblatt", "marginal", None))
    learner = Combination.start(method, horizon=horizon, kind=kind)
    stretch, trace = learner.learn_grid(reading.read_grid(given, outcomes, horizon))
    if any(each.in_sample for each in given.values() if isinstance(each, Evaluated)):
        learner.note(IN_SAMPLE)
    return Postprocessed(learner, [stretch], [trace])


class Combination(Pooled[Stretch], RowMethod):
    """The combination of distributions, row by row."""

    name, product = "combination", "combined"

    def learn(
        self, outcomes: object, predictive: object, exog: Data | None
    ) -> tuple[Stretch, pd.DataFrame]:
        known = self.settings["horizon"], self.labels.get("categories")
        if predictive is None:
            grid = reading.read_grid(self._named(outcomes, exog), None, *known)
            return self.learn_grid(grid.after(self.labels["rows"][-1:]))
        outcomes = as_rows(outcomes, tuple(self.settings["names"]))
        return self.learn_grid(reading.read_grid(self._named(predictive, exog), outcomes, *known))

    def learn_grid(self, grid: reading.Grid) -> tuple[Stretch, pd.DataFrame]:
        """Like `learn`, for members that have been read."""
        if "rows" not in self.labels:
            self._settle(grid)
        data = self.following(grid.data)
        old, new, columns = self._run(grid)
        check_support(np.where(new.absent(), np.nan, data.endog), new, data.index)
        width = 1 if self.settings["joint"] else len(data.names)
        columns["series"] = np.tile(np.arange(width), len(data))
        return Stretch(data, old, new), weighted_rows(data.index.repeat(width), columns)

    def apply(self, predictive: object, exog: Data | None) -> Distribution:
        given, horizon = self._named(predictive, exog), self.settings["horizon"]
        read = {name: reading.forecasts_of(name, each, horizon) for name, each in given.items()}
        longest = max(read.values(), key=lambda each: (len(each), each.index is not None))
        labels = pd.RangeIndex(len(longest)) if longest.index is None else longest.index
        order, columns = self.next_rows(longest)[1], self.labels["series"]
        blank = pd.DataFrame(np.nan, labels, columns)
        grid = reading.read_grid(read, blank, horizon, self.labels.get("categories"))
        if any(isinstance(each, Upcoming) for each in given.values()):
            self._pass(grid, horizon - 1)
        new = copy(self._run(grid)[1][np.argsort(order)])
        new.index = None if is_positions(labels) else labels
        new.columns = columns if len(columns) > 1 else None
        return new

    def compare(self, batches: Sequence[Stretch], **options: Any) -> Comparison:
        """On the rows that every member has."""
        names = self.labels["members"]
        if self.product in names:
            raise OptionError(f"A member is named {self.product!r}, like the pool. Rename it.")
        shared = []
        for each in batches:
            if len(each.old) == len(names):
                absent = np.any([own.absent() for own in each.old.values()], axis=0)
                y = np.where(absent, np.nan, each.data.endog)
                shared += [replace(each, data=replace(each.data, endog=y))] * (not absent.all())
        if not shared:
            raise DataError("No row has all the members. The summary sets the pool beside each.")
        return super().compare(shared, **options)

    def recalibrate(self, batches: Sequence[Stretch], **options: Any) -> Postprocessed:
        own = {key: self.settings[key] for key in ("horizon", "kind")}
        forecasts = self.forecasts(batches)
        return recalibrate(as_labels(outcomes_of(batches), forecasts), forecasts, **own | options)

    def series_names(self) -> pd.Index:
        names = self.labels["series"]
        return pd.Index(["all, jointly"]) if self.settings["joint"] else names

    def _named(self, members: object, exog: Data | None) -> dict[Hashable, object]:
        if exog is not None:
            raise OptionError("exog= is for recalibration: a pool's weights take no regressors.")
        given, known = reading.read_members(members), list(self.labels["members"])
        new, gone = [n for n in given if n not in known], [n for n in known if n not in given]
        if len(new) == len(given):
            raise OptionError(f"The pool's members are {listed(known)}, and not {listed(new)}.")
        if new and gone:
            text = f"The pool takes {listed(new)} as new, and {listed(gone)} as absent."
            warn(f"{text} Check the names.", DataWarning)
        return given

    def _settle(self, grid: reading.Grid) -> None:
        settings, given = self.settings, [each.forecasts for each in grid.entries.values()]
        scores = [_score_of(each) for each in given]
        settings["score"] = score = max(scores, key=[*_KINDS].index)
        several, asked = len(grid.data.names) > 1, settings["kind"]
        apart = any(each.margins_only for each in given) or settings["horizon"] > 1
        if several and apart and asked == "rosenblatt":
            raise OptionError('Quantiles and h-step forecasts are a panel: use kind="marginal".')
        if several and asked is None and (apart or grid.has_gaps()):
            settings["kind"] = "marginal"
        settings["joint"] = several and score == LOG_SCORE and settings["kind"] != "marginal"
        settings["title"] = f"{_KINDS[score].capitalize()}, pooled by {settings['method']!r}"
        settings["levels"] = []
        self.note(*grid.data.notes, *(note for each in given for note in each.notes))
        self.note(*[AS_PANEL] * (settings["kind"] != asked and score == LOG_SCORE))

    def _run(
        self, grid: reading.Grid
    ) -> tuple[dict[Hashable, Distribution], Distribution, dict[str, Array]]:
        settings, (nobs, nseries) = self.settings, grid.data.endog.shape
        numbers = self.enrol(list(grid.entries))
        members = self._alike(grid.members(settings["joint"]))
        width = 1 if settings["joint"] else nseries
        y = grid.data.endog.reshape(nobs * width, -1)
        known = np.zeros(len(y), dtype=bool)
        known[np.concatenate([each.rows for each in members.values()])] = True
        known &= ~np.isnan(y).any(axis=1)
        shared = grid.data.index if is_dated(grid.data.index) else None
        schedule = Schedule.regular(
            self.memory, known.reshape(nobs, width), settings["horizon"], shared
        )
        numbered = {numbers[name]: each for name, each in members.items()}
        sizes = len(self.labels["members"]), settings["method"], settings["horizon"], width > 1
        levels = np.array(settings["levels"])
        new, columns = self.pool(Field(schedule, y, numbered, *sizes), levels)
        old = {name: _with_gaps(each, len(y), levels) for name, each in members.items()}
        return {n: _by_date(each, width) for n, each in old.items()}, _by_date(new, width), columns

    def _pass(self, grid: reading.Grid, dates: int) -> None:
        """Let `dates` go by without outcomes, as they do before a model's h-step forecast."""
        for _ in range(dates):
            self._run(grid)

    def _alike(self, members: dict[Hashable, Member]) -> dict[Hashable, Member]:
        """The members in the pool's own kind. New levels join its own."""
        if not members:
            raise DataError("No member has a forecast on these rows.")
        score, ranks, found = self.settings["score"], [*_KINDS], dict[Hashable, Member]()
        binned = {each.forecasts.binned for each in members.values()}
        if True in binned and (len(binned) > 1 or score != LOG_SCORE):
            raise DataError("Probabilities of categories or bins can be pooled only with the like.")
        for name, (forecasts, rows) in members.items():
            own = _score_of(forecasts)
            if (given := forecasts.categories) is not None and list(given) != list(
                earlier := self.labels.setdefault("categories", given)
            ):
                raise DataError(
                    f"{name!r} has the categories {listed(given)}, but the pool {listed(earlier)}. "
                    "Give the same ones."
                )
            if ranks.index(own) > ranks.index(score):
                raise DataError(
                    f"The pool is of {_KINDS[score]}, but {name!r} has {_KINDS[own]}. Give it "
                    "forecasts of that kind, or combine anew."
                )
            if own == "WIS":
                levels = np.asarray(forecasts.given_levels()).round(9)
                self.settings["levels"] = np.union1d(self.settings["levels"], levels).tolist()
            if score == "CRPS" and forecasts.given_members() is None:
                rng = np.random.default_rng(len(found))
                forecasts = Ensemble.unchecked(forecasts.members(MEMBERS, rng))
                self.note(AS_DRAWS)
            self.note(*[AS_QUANTILES] * (score == "WIS" != own))
            found[name] = Member(forecasts, rows)
        return found


def _score_of(forecasts: Distribution) -> str:
    """That of the most exact kind that the forecasts can be pooled as."""
    present = np.flatnonzero(~forecasts.absent().any(axis=1))[:1]
    if not forecasts.binned and forecasts.given_levels() is not None:
        return "WIS"
    if forecasts.given_members() is None:
        with suppress(NoClosedForm):
            if len(present) and not forecasts.binned:
                row = forecasts[present]
                row.logpdf(row.sample(1, np.random.default_rng(0))[:, 0])
            return LOG_SCORE
    return "CRPS"


def _with_gaps(member: Member, nobs: int, levels: Array) -> Distribution:
    """A member on all the rows, absent where it has no forecast."""
    forecasts = member.forecasts
    if len(levels):
        values = member.spread(quantiles_at(forecasts, levels), nobs)
        return Quantiles.unchecked(values[:, :, None], levels)
    if len(member.rows) == nobs:
        return forecasts
    weights = member.spread(np.ones((len(member.rows), 1)), nobs)
    if (draws := forecasts.given_members()) is not None:
        given = forecasts.member_weights()
        masses = None if given is None else np.nan_to_num(member.spread(given, nobs))
        return Ensemble.unchecked(member.spread(draws, nobs), masses)
    filled = member.filled(nobs)
    return filled.pooled_cells([filled], weights) if filled.binned else Pool([filled], weights)


def _by_date(cells: Distribution, nseries: int) -> Distribution:
    """The inverse of stacking all the series."""
    if nseries == 1:
        return cells

    def wide(values: Array) -> Array:
        return values.reshape(-1, nseries, values.shape[1]).swapaxes(1, 2)

    if (levels := cells.given_levels()) is not None:
        return Quantiles.unchecked(wide(quantiles_at(cells, levels)), levels)
    if (draws := cells.given_members()) is None:
        return Unstacked(cells, nseries)
    masses = cells.member_weights()
    # A draw has one weight in all the series; they differ only where it lacks some.
    masses = None if masses is None else wide(masses).max(axis=2)
    return Ensemble.unchecked(wide(draws), masses)
