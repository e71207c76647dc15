"""An alarm for forecasts in use, which may be looked at as often as one likes."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sized
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, BinaryIO, Literal, Self

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Data, Seed
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.grids import PitGrid
from dfdiag.inputs.labels import counted, row_name
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.risk.feed import Feed
from dfdiag.report.canvas import WIDE_SIZE, render
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.risk import draw_evidence
from dfdiag.report.text import list_names, row_label, shortened
from dfdiag.risk.monitoring.alarms import Alarm
from dfdiag.risk.monitoring.residuals import Grids
from dfdiag.risk.monitoring.state import State
from dfdiag.risk.monitoring.storage import write_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LARGEST_LOG = 700.0
_LONGEST_HORIZON = 10_000


class Forecaster(ABC):
    """A model's results, as the monitor sees them."""

    @abstractmethod
    def _held_out_scores(self, seed: int, horizon: int) -> tuple[pd.DataFrame, pd.Index, bool]:
        """The quantile residuals after the estimation window, the labels of the rows before
        them, and whether they are Rosenblatt's."""


class Monitor(Reported):
    """The evidence so far that forecasts in use are wrong. `dfdiag.monitor` starts one.

    Examples
    --------
    >>> import dfdiag
    >>> watch = dfdiag.monitor([0.31, 0.84], alpha=0.01).update(0.52)
    >>> watch.nobs, watch.alarm
    (3, None)
    """

    def __init__(self, state: State) -> None:
        self._state = state

    @property
    def alpha(self) -> float:
        """The largest probability that right forecasts ever raise an alarm."""
        return self._state.alpha

    @property
    def horizon(self) -> int:
        """How many rows ahead the forecasts are made."""
        return self._state.horizon

    @property
    def nobs(self) -> int:
        """The number of rows so far."""
        return len(self._state.feed.index)

    @property
    def alarm(self) -> Hashable | None:
        """The label of the row on which the first alarm was raised, or None. It stays raised."""
        return next((self._state.feed.index[alarm.row] for _, alarm in self._raised()), None)

    @property
    def cause(self) -> str | None:
        """The likely cause of the first alarm, as a `Finding` would name it, or None.

        It is read from that series' strongest evidence up to 250 rows after the alarm.
        """
        return next((self._state.ledger.faults[a.fault].cause for _, a in self._raised()), None)

    @property
    def since(self) -> Hashable | None:
        """The label of the row on which the `cause` likeliest began, or None."""
        return next((self._state.feed.index[alarm.onset] for _, alarm in self._raised()), None)

    @property
    def series(self) -> str | None:
        """The series that raised the first alarm; None without one, or if they did together."""
        return next((name for name, _ in self._raised()), None)

    @property
    def alarms(self) -> pd.DataFrame:
        """Each series' own ``alarm``, ``cause`` and ``since``, earliest first, if it has one.

        The series together have a missing label.
        """
        raised, index, faults = self._raised(), self._state.feed.index, self._state.ledger.faults
        rows = [(index[a.row], faults[a.fault].cause, index[a.onset]) for _, a in raised]
        names = pd.Index([name for name, _ in raised], object, name="series")
        return pd.DataFrame(rows, names, ["alarm", "cause", "since"])

    @property
    def evidence(self) -> pd.Series:
        """The evidence against the forecasts after each row. The alarm is at ``1 / alpha``."""
        return np.exp(self._log_evidence()["evidence"].clip(upper=_LARGEST_LOG))

    @property
    def verdict(self) -> str:
        """The state of the alarm in a sentence or two."""
        if not (raised := self._raised()):
            return f"No alarm after {counted(self.nobs, 'row')}."
        (name, alarm), feed = raised[0], self._state.feed
        fault = self._state.ledger.faults[alarm.fault]
        where = f" in {name or 'the series together'}" if len(feed.names) > 1 else ""
        others = [other or "the series together" for other, _ in raised[1:]]
        return (
            f"Alarm at {row_name(feed.index, alarm.row)}. The likely cause is {fault.cause}"
            f"{where}: {fault.words}, since about {row_name(feed.index, alarm.onset)}."
        ) + f" Also raised by {list_names(others, 3)}." * bool(others)

    def update(
        self, new: Data | Forecaster | DiagnosticResults | None, date: Hashable | None = None
    ) -> Self:
        """Add later rows, and return this monitor.

        Rows that are refused change nothing. Nor do labelled rows that were given before with
        the same values, so a failed job can be run again.

        Parameters
        ----------
        new : array_like, DensityResults or DiagnosticResults
            One row or several, of the kind that the monitor was started with. Missing values and
            series are absent, and counted; a series with a new name joins. A model's results give
            the PITs of their rows after the monitor's last, as in
            ``watch.update(results.append(outcomes))``. Diagnostics give theirs, with a series for
            each of the events that share a date.
        date : label, optional
            The label of a single row. Unlabelled rows continue the index.
        """
        feed, form = self._state.feed, self._state.feed.form
        if isinstance(new, Forecaster):
            new, form = self._unseen(new), "z"
        elif isinstance(new, DiagnosticResults):
            new, form = self._by_date(new), "z"
        if new is None and date is not None:
            new = np.full((1, max(len(feed.names), 1)), np.nan)
        empty = isinstance(new, Sized) and getattr(new, "shape", None) != () and not len(new)
        if new is not None and not empty:
            self._state.take(feed.read(new, date, form))
        return self

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the evidence, in all and for each cause, with the alarm and the likely onset."""
        if not self.nobs:
            raise DataError("The monitor has no rows to plot yet. Give it some with update().")
        marks = next(({"alarm": a.row, "likely onset": a.onset} for _, a in self._raised()), {})
        caption = self.verdict
        for name, first in self._raised()[:1]:
            where = f" in {shortened(name, 20)}" if name and len(self._state.feed.names) > 1 else ""
            caption = f"Alarm at {row_name(self._state.feed.index, first.row)}: {self.cause}{where}"
        logs, limit = self._log_evidence(), 1 / self.alpha
        panel = partial(draw_evidence, logs=logs, limit=limit, marks=marks, caption=caption)
        return render([panel], ax, fig, WIDE_SIZE)

    def save(self, path: str | PathLike[str] | BinaryIO) -> None:
        """Write the monitor atomically to a file of plain arrays, which `dfdiag.load` resumes."""
        write_state(self._state, path)

    def _record(self) -> Record:
        state, feed, raised = self._state, self._state.feed, self._raised()
        watched = "PITs" if state.rate is None else f"violations of a {100 * state.rate:g}% VaR"
        facts = {"Watching": watched, "Series": list_names(feed.names) or "-", "Rows": "none yet"}
        if self.horizon > 1:
            facts["Horizon"] = f"{self.horizon} rows, overlapping"
        if self.nobs:
            evidence = np.exp(min(state.history[-self.horizon :, 0].max(), _LARGEST_LOG))
            facts["Rows"] = f"{self.nobs}, {row_name(feed.index, 0)} to {row_name(feed.index, -1)}"
            shown = f"{evidence:.3g}" if evidence < 1e300 else "over 1e300"
            facts["Evidence"] = f"{shown}; the alarm is at {1 / self.alpha:.3g}"
        rows = [
            (
                name or "(together)",
                row_label(feed.index, a.row),
                row_label(feed.index, a.onset),
                state.ledger.faults[a.fault].words,
            )
            for name, a in raised
        ]
        alarms = pd.DataFrame(rows, columns=["Series", "Alarm", "Since", "Likely cause"])
        return Record(
            title="Forecast monitor",
            facts=facts,
            verdict=self.verdict,
            rejected=bool(raised),
            tables=[Table("Alarms", alarms)] if len(raised) > 1 else [],
            notes=self._notes(),
            figures=[(self.plot, "The evidence after each row.")] if self.nobs else [],
        )

    def _notes(self) -> list[str]:
        state, feed = self._state, self._state.feed
        ahead = "one-step" if self.horizon == 1 else f"{self.horizon}-step"
        notes = [
            f"Right {ahead} forecasts raise an alarm with probability at most {self.alpha:g}, "
            "however long it runs. Errors of estimation count as faults."
        ]
        present, names = ~np.isnan(feed.values), np.array(feed.names)
        if state.absent:
            notes.append(f"Absent: {counted(state.absent, 'missing value')}.")
        if len(present) and len(names) > 1:
            if len(gone := names[~present[-1]]):
                notes.append(f"Absent from the last row: {list_names(gone.tolist())}.")
            first = present.argmax(axis=0) + self.nobs - len(present)
            late = np.flatnonzero(present.any(axis=0) & ~present[0])
            if joined := [f"{names[j]} ({row_name(feed.index, first[j])})" for j in late]:
                notes.append(f"Joined later: {list_names(joined, len(joined))}.")
        grids = dict.fromkeys(guess.grid for guess in state.grids.guesses if guess.grid)
        return notes + [
            f"PITs on a grid ({grid}) are randomised within its cells." for grid in grids
        ]

    def _raised(self) -> list[tuple[str | None, Alarm]]:
        """The alarms by series, earliest first, and on one row the strongest first."""
        streams = zip((*self._state.feed.names, None), self._state.alarms, strict=False)
        raised = [(name, alarm) for name, alarm in streams if alarm is not None]
        return sorted(raised, key=lambda each: (each[1].row, -each[1].raised_by))

    def _by_date(self, diagnostics: DiagnosticResults) -> pd.DataFrame:
        """Its residuals. Events of one date go side by side, since they may be dependent."""
        if self._state.rate is not None:
            raise DataError("This monitor takes violations: pass y < var for the new rows.")
        if (ahead := diagnostics.sample.horizon) > self.horizon:
            raise OptionError(f"These forecasts overlap: start the monitor with horizon={ahead}.")
        z = diagnostics.quantile_residuals
        if z.index.is_unique:
            return z
        name, places = z.columns[0], z.groupby(level=0).cumcount()
        wide = z.set_index(places, append=True)[name].unstack()
        return wide.rename(columns=lambda at: f"{name} {at + 1}" if at else name)

    def _unseen(self, results: Forecaster) -> pd.DataFrame:
        """A model's rows after the last one; that one again, to be checked, if there are none."""
        if self._state.rate is not None:
            raise DataError("This monitor takes violations: pass y < var for the new rows.")
        scores = results._held_out_scores(self._state.grids.seed, self.horizon)[0]
        seen = np.flatnonzero(scores.index.isin(self._state.feed.latest[-1:]))
        return scores.iloc[min(seen[0] + 1, len(scores) - 1) :] if len(seen) else scores

    def _log_evidence(self) -> pd.DataFrame:
        """In all and by cause, of the richest account. The last `horizon` rows hold each one's."""
        state = self._state
        logs = pd.DataFrame(state.history, state.feed.index, ["evidence", *state.ledger.causes])
        # Rolling windows take an infinity for a missing value.
        return logs.rolling(self.horizon, min_periods=1).max().fillna(-np.inf)


def monitor(
    pits: Data | DiagnosticResults | None = None,
    alpha: float = 0.05,
    *,
    z: Data | None = None,
    violations: Data | None = None,
    rate: float | None = None,
    kind: Literal["marginal", "rosenblatt"] = "marginal",
    members: int | None = None,
    decimals: int | None = None,
    horizon: int = 1,
    rng: Seed = 0,
) -> Monitor:
    r"""Start an alarm for forecasts that may be checked after every row.

    For each of some simple faults :math:`f`, with likelihood ratio :math:`L_{ft}` against right
    forecasts and weight :math:`w_f`, a wealth follows

    .. math:: W_{ft} = (W_{f,t-1} + w_f (s_{t-1} - s_t)) L_{ft}, \qquad s_t = 1000 / (1000 + t).

    Under right forecasts the evidence :math:`s_t + \sum_f W_{ft}` is a martingale with mean 1.
    By Ville's (1939) inequality it ever reaches :math:`1 / \alpha` with probability at most
    :math:`\alpha`.

    Parameters
    ----------
    pits : array_like or DiagnosticResults, optional
        The PITs so far, of one series or several, or the result of `evaluate`. There need be
        none yet.
    alpha : float
        The largest probability of a false alarm, over all time and all series.
    z : array_like, optional
        Quantile residuals, in place of `pits`.
    violations : array_like of bool, optional
        Whether each outcome violated its VaR, in place of `pits`.
    rate : float, optional
        That VaR's tail probability: 0.01 for a 99% VaR.
    kind : {"marginal", "rosenblatt"}
        What several columns are. The default is safe for both. Rosenblatt PITs are also watched
        for faults that all series share, and for wrong dependence.
    members, decimals : int, optional
        Says that the PITs are shares of so many members, or rounded to so many decimals; they
        are then randomised within their cells. Otherwise a grid is guessed, and if its first
        250 rows revise the guess, the evidence is computed again.
    horizon : int
        How many rows ahead the forecasts are made, if one is made on every row. Rows that far
        apart then form a sequence of their own, and the bets are on shifts and spreads alone.
    rng : int, numpy.random.Generator or None
        Seeds that randomisation.

    Returns
    -------
    Monitor

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import dfdiag
    >>> z = np.random.default_rng(0).normal(size=600)
    >>> watch = dfdiag.monitor(stats.norm.cdf(z[:400]))
    >>> print(watch.alarm)
    None
    >>> watch.update(stats.norm.cdf(1.5 * z[400:])).cause
    'scale'
    """
    if pits is not None and (np.ndim(alpha) or not hasattr(alpha, "__float__")):
        raise OptionError(
            "The second argument is alpha, such as 0.05. To watch outcomes and their forecasts, "
            "use monitor(dfdiag.evaluate(outcomes, forecasts, reps=0))."
        )
    given = {"pits": pits, "z": z, "violations": violations}
    forms = [form for form, data in given.items() if data is not None]
    form = forms[0] if forms else "pits" if rate is None else "violations"
    if len(forms) > 1 or (form == "violations") != (rate is not None):
        raise OptionError(
            "Give one of pits, z=, or violations= with rate=, the VaR's tail probability."
        )
    joint = inputs.check_choice("kind", kind, ("marginal", "rosenblatt")) == "rosenblatt"
    if rate is not None and (joint or not 0 < inputs.check_probability("rate", rate) <= 0.5):
        raise OptionError('Violations need kind="marginal" and a tail probability, like rate=0.01.')
    grids = Grids(read_seed(rng), _declared_grid(form, members, decimals))
    rate, horizon = None if rate is None else float(rate), _check_horizon(horizon)
    state = State(_check_alpha(alpha), rate, horizon, Feed(form, joint), grids)
    return Monitor(state).update(given[form])


def monitor_results(results: Forecaster, alpha: float, horizon: int, rng: Seed) -> Monitor:
    """The monitor of a model's rows after its estimation window."""
    seed, horizon = read_seed(rng), _check_horizon(horizon)
    scores, earlier, joint = results._held_out_scores(seed, horizon)
    feed = Feed("pits", joint, latest=earlier).named(tuple(scores.columns))
    state = State(_check_alpha(alpha), None, horizon, feed, Grids(seed))
    if len(scores):
        state.take(feed.read(scores, None, "z"))
    return Monitor(state)


def _check_horizon(horizon: int) -> int:
    if inputs.check_integer("horizon", horizon, 1) > _LONGEST_HORIZON:
        raise OptionError(f"horizon counts rows, at most {_LONGEST_HORIZON}, not {horizon}.")
    return int(horizon)


def _check_alpha(alpha: float) -> float:
    if inputs.check_probability("alpha", alpha) > 0.5:
        raise OptionError(f"alpha is the probability of a false alarm, such as 0.05, not {alpha}.")
    return float(alpha)


def _declared_grid(form: str, members: int | None, decimals: int | None) -> PitGrid | None:
    if members is None and decimals is None:
        return None
    if form != "pits" or None not in (members, decimals):
        raise OptionError("members= or decimals= describes pits; give at most one of them.")
    if members is not None:
        return PitGrid(inputs.check_integer("members", members, 1))
    return PitGrid(10 ** inputs.check_integer("decimals", decimals, 1), ends=(0.5, 0.5))
