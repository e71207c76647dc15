"""Better forecasts of the same kind, from the faults that the past PITs show."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.diagnostics.outside.pairs import Pairs, pair_up
from dfdiag.distributions import Distribution, Ensemble, as_distribution
from dfdiag.distributions.frozen import as_forecasts
from dfdiag.exceptions import DataError, NoClosedForm, OptionError
from dfdiag.inputs.extending import as_rows
from dfdiag.inputs.labels import column_names, is_dated, numbered
from dfdiag.inputs.regressors import read_known_ahead
from dfdiag.inputs.time.seasons import check_period
from dfdiag.postprocessing import explanation
from dfdiag.postprocessing.density import Setting
from dfdiag.postprocessing.kinds import Columns, by_margins, jointly, levels_of
from dfdiag.postprocessing.method import Batch, Evaluated, Method, RowMethod, Stretch, Upcoming
from dfdiag.postprocessing.results import LOG_SCORE, Postprocessed, as_trace
from dfdiag.postprocessing.schedule import Schedule
from dfdiag.postprocessing.seasons import choose_seasons, phase_names, seasonal_terms
from dfdiag.report.canvas import Panel

MEMBERS = 200
AS_MEMBERS = f"These forecasts have no distribution function, so {MEMBERS} draws stand for each."


def recalibrate(
    outcomes: Data,
    predictive: object,
    horizon: int = 1,
    kind: Literal["rosenblatt", "marginal"] | None = None,
    period: float | None = None,
    exog: Data | None = None,
) -> Postprocessed:
    r"""Correct forecasts that were made anywhere, learning from the past alone.

    A density :math:`F_t` becomes :math:`G_t(\Phi^{-1}(F_t(y)))`. :math:`G_t` mixes the standard
    normal with sinh-arcsinh laws (Jones and Pewsey 2009) whose location and scale follow the past
    errors, the season and `exog`. By Herbster and Warmuth's (1998) weights, a series' total log
    score one step ahead is at most :math:`\log 2 - n \log(1 - 0.0005)` below the original's, on
    any data. Quantiles and ensembles mix that correction with offsets that track their coverage
    (Ding, Gibbs and Tibshirani 2025), by past pinball loss. Probabilities of events, categories and
    bins also get a slope and an intercept on their log odds.

    Parameters
    ----------
    outcomes, predictive
        As for `evaluate`. A row whose outcome is missing is corrected, and teaches nothing.
    horizon : int
        How many rows ahead each forecast was made. Above 1, several series are a panel.
    kind : {"rosenblatt", "marginal"}, optional
        "marginal" makes the series a panel, which shares what it learns. By default several
        series' densities are corrected as a joint forecast.
    period : float, optional
        The season's length in rows, where the dates do not give it.
    exog : array_like, optional
        Regressors of the correction, which must have been known when each forecast was made.

    Returns
    -------
    Postprocessed

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import dfdiag
    >>> outcomes = np.random.default_rng(0).normal(0, 1.5, 1000)
    >>> fixed = dfdiag.recalibrate(outcomes, stats.norm(0, 1))
    >>> fixed.coverage.round(1).loc[0.9].tolist()
    [0.7, 0.9]
    >>> fixed.apply(stats.norm(0, 1)).quantile(0.1).round()
    array([-2.])
    """
    method = Recalibration.start(horizon, kind, period)
    stretch, trace = method.learn(outcomes, predictive, exog)
    return Postprocessed(method, [stretch], [trace])


class Explained(Method[Batch]):
    """The words and the pictures of any recalibration."""

    noun = "Recalibration"

    def findings(self, trace: pd.DataFrame) -> list[str]:
        phases, lag = phase_names(self.settings["seasons"]), self.settings["horizon"]
        return explanation.corrections(trace, self.labels["series"], phases, lag)

    def panels(self, trace: pd.DataFrame) -> list[Panel]:
        return explanation.correction_panels(trace, self.labels["series"])

    def columns(self, trace: pd.DataFrame) -> tuple[dict[str, pd.Series], str]:
        return explanation.latest(trace), explanation.key(trace)


class Recalibration(RowMethod, Explained[Stretch]):
    """The recalibration of outcomes and distributions, row by row."""

    name, product = "recalibration", "recalibrated"

    @classmethod
    def start(cls, horizon: int, kind: str | None, period: float | None) -> "Recalibration":
        """One that has learnt nothing."""
        return cls(
            {
                "horizon": inputs.check_integer("horizon", horizon, 1),
                "kind": inputs.check_choice("kind", kind, ("rosenblatt", "marginal", None)),
                "period": None if period is None else check_period("period", period),
            }
        )

    def learn(
        self, outcomes: object, predictive: object, exog: Data | None
    ) -> tuple[Stretch, pd.DataFrame]:
        outcomes = outcomes._results if isinstance(outcomes, ResultsWrapper) else outcomes
        if isinstance(outcomes, Evaluated) and predictive is None:
            pairs = self.unseen(outcomes)
            return self.learn_pairs(pairs, self._regressors(exog, pairs.data.index))
        if predictive is None:
            raise OptionError("Give the outcomes and predictive, the forecasts of those rows.")
        if isinstance(predictive, Upcoming):
            predictive = self._upcoming(predictive)
        if "categories" in self.labels:
            predictive = self._read(predictive)
        elif "names" in self.settings:
            outcomes = as_rows(outcomes, tuple(self.settings["names"]))
        pairs = pair_up(outcomes, predictive)
        return self.learn_pairs(pairs, self._regressors(exog, pairs.data.index, outcomes))

    def learn_pairs(self, pairs: Pairs, exog: Array | None = None) -> tuple[Stretch, pd.DataFrame]:
        """Like `learn`, for rows that have been read."""
        old = _workable(pairs.forecasts)
        if "rows" not in self.labels:
            self._settle(replace(pairs, forecasts=old), old is not pairs.forecasts)
        data = self.following(pairs.data)
        new, columns = self._run(data.endog, old, data.index, exog)
        trace = as_trace(data.index.repeat(old.nseries), columns)
        return Stretch(data, {"original": old}, new), trace

    def apply(self, predictive: object, exog: Data | None) -> Distribution:
        skipped = 0
        if isinstance(predictive, Upcoming):
            skipped = self.settings["horizon"] - 1
            predictive = self._upcoming(predictive)
        given = self._read(predictive)
        old, columns = _workable(given), given.columns
        self.check_series(
            numbered("y", old.nseries) if columns is None else column_names(columns, "predictive")
        )
        index, order = self.next_rows(given)
        index = index[np.argsort(order)]
        old.check_parameters(index)
        values = self._regressors(exog, index)
        # A model's forecast lies `horizon` rows after the last, so the rows between are passed.
        rows = np.r_[np.zeros(skipped, int), order]
        blank = np.full((len(rows), old.nseries), np.nan)
        new, _ = self._run(blank, old[rows], index[rows], values[rows])
        new = copy(new[skipped + np.argsort(order)])
        new.index, new.columns = given.index, columns
        return new

    def restart_guard(self) -> None:
        """Give the original its prior weight again, so that the bound holds from the next row."""
        kept = {name: x for name, x in self.memory.items() if name.split(".")[-1] != "kept"}
        self.memory = {k: x & False if k.split(".")[-1] == "ready" else x for k, x in kept.items()}

    def _upcoming(self, forecast: Upcoming) -> Distribution:
        """A model's forecast, with as many of its paths as those that were learnt from had."""
        members = len(self.settings["levels"]) if self.settings.get("score") == "CRPS" else None
        return forecast._distribution(self.settings["horizon"], members)

    def _read(self, predictive: object) -> Distribution:
        """Bare probabilities are of the categories that were learnt from."""
        if "categories" not in self.labels:
            return as_distribution(predictive)
        return as_forecasts(predictive, self.labels["categories"].to_series())

    def _settle(self, pairs: Pairs, drawn: bool) -> None:
        forecasts, settings = pairs.forecasts, self.settings
        several, levels = forecasts.nseries > 1, levels_of(forecasts)
        panel = several and (forecasts.margins_only or settings["horizon"] > 1)
        if panel and settings["kind"] == "rosenblatt":
            raise OptionError('Quantiles and h-step forecasts are a panel: use kind="marginal".')
        settings["kind"] = "marginal" if panel else settings["kind"]
        settings["joint"] = several and levels is None and settings["kind"] != "marginal"
        settings["score"], settings["levels"] = score_and_levels(forecasts)
        settings["seasons"] = choose_seasons(pairs.data.index, settings["period"])
        settings["title"], settings["cells"] = pairs.title, _cells_of(forecasts)
        if forecasts.categories is not None:
            self.labels["categories"] = forecasts.categories
        settings["notes"] = [*pairs.data.notes, *[AS_MEMBERS] * drawn]

    def _regressors(self, exog: Data | None, index: pd.Index, outcomes: object = None) -> Array:
        values, names = read_known_ahead(exog, index, outcomes, self.settings.get("exog"))
        self.settings["exog"] = names
        return values

    def _run(
        self, y: Array, old: Distribution, index: pd.Index, exog: Array | None
    ) -> tuple[Distribution, Columns]:
        settings, (nobs, nseries) = self.settings, y.shape
        check_kind(old, settings["score"], settings["levels"])
        if (cells := settings.get("cells", "")) != _cells_of(old):
            raise DataError(
                f"The correction was learnt from {cells or 'densities'}, but these are "
                f"{_cells_of(old) or 'densities'}. Give that kind, or recalibrate anew."
            )
        first, horizon = settings.get("nobs", 0), settings["horizon"]
        seasons, phases = seasonal_terms(settings["seasons"], index, first)
        settings["nobs"], known = first + nobs, ~np.isnan(y) & ~old.absent()
        exog = np.zeros((nobs, 0)) if exog is None else exog
        if settings["joint"]:
            known = known.all(axis=1).reshape(-1, 1)
        seasons, exog = (np.repeat(x, known.shape[1], axis=0) for x in (seasons, exog))
        setting = Setting(seasons, exog, settings["seasons"]["lag"], horizon, known.shape[1] > 1)
        shared = index if old.binned and is_dated(index) else None
        schedule = Schedule.regular(self.memory, known, horizon, shared)
        y = np.where(known, y, np.nan)
        new, columns = (jointly if settings["joint"] else by_margins)(schedule, setting, y, old)
        places = {"series": np.tile(np.arange(nseries), nobs), "phase": phases.repeat(nseries)}
        return new, columns | places


def check_kind(forecasts: Distribution, score: str, levels: list[float] | None) -> None:
    """Refuse forecasts of another kind, or at other levels, than those that were learnt from."""
    own, given = score_and_levels(forecasts)
    if own != score or given != levels:
        raise DataError(
            f"The correction was learnt from {_described(score, levels)}, but these are "
            f"{_described(own, given)}. Give forecasts of that kind, or recalibrate anew."
        )


def _cells_of(forecasts: Distribution) -> str:
    if forecasts.categories is None:
        return "histograms" * forecasts.binned
    return f"probabilities of {forecasts.categories.tolist()}"


def _described(score: str, levels: list[float] | None) -> str:
    if levels is None:
        return "densities"
    return f"ensembles of {len(levels)} members" if score == "CRPS" else f"the quantiles {levels}"


def score_and_levels(forecasts: Distribution) -> tuple[str, list[float] | None]:
    """The score that such forecasts are judged by, and the levels that stand for them."""
    levels = levels_of(forecasts)
    if levels is None:
        return LOG_SCORE, None
    return "WIS" if forecasts.given_members() is None else "CRPS", levels.round(9).tolist()


def _workable(forecasts: Distribution) -> Distribution:
    """The forecasts; or draws from them, if they can give nothing else."""
    present = np.flatnonzero(~forecasts.absent().any(axis=1))
    if levels_of(forecasts) is not None or forecasts.binned or not len(present):
        return forecasts
    row, rng = forecasts[present[:1]], np.random.default_rng(0)
    y = row.sample(1, rng)[:, 0]
    with suppress(NoClosedForm):
        transform = row.marginal if row.margins_only else row.rosenblatt
        transform(y, np.full(y.shape, 0.5) if row.discrete else None)
        return forecasts
    return Ensemble.unchecked(forecasts.members(MEMBERS, rng))
