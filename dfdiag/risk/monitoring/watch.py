"""An alarm for forecasts in use, which may be looked at as often as one likes."""

from bisect import bisect_right
from collections.abc import Hashable, Sized
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag import inputs
from dfdiag.archive import write_archive
from dfdiag.arrays import Array, Data, Seed
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.grids import PitGrid
from dfdiag.inputs.labels import counted, row_name
from dfdiag.report.canvas import WIDE_SIZE, render
from dfdiag.report.monitor import draw_evidence
from dfdiag.report.text import list_names, make_summary
from dfdiag.risk.monitoring.faults import DEPENDENCE_FAULTS, RESIDUAL_FAULTS, violation_faults
from dfdiag.risk.monitoring.feed import Feed
from dfdiag.risk.monitoring.wealth import Course, Ledger
from dfdiag.transforms.noise import read_seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KIND, FORMAT = "monitor", 1
# For this many rows after an alarm, stronger evidence may still change the cause and its onset.
HINDSIGHT = 250
_CHUNK_VALUES = 20_000
_LARGEST_LOG = 700.0
_LEDGER_ARRAYS = ("memory", "wealth", "best", "onset")


class Alarm(NamedTuple):
    """The positions of the alarm's row, and of what the strongest evidence since has shown."""

    row: int
    strength: float
    stream: int
    fault: int
    onset: int


class Monitor:
    """The evidence so far that forecasts in use are wrong. `dfdiag.monitor` starts one.

    Attributes
    ----------
    alpha : float
        The largest probability that right forecasts ever raise the alarm.

    Examples
    --------
    >>> import dfdiag
    >>> watch = dfdiag.monitor([0.31, 0.84], alpha=0.01).update(0.52)
    >>> watch.nobs, watch.alarm
    (3, None)
    """

    def __init__(self, feed: Feed, alpha: float, rate: float | None, joint: bool) -> None:
        self.alpha, self._feed, self._rate, self._joint = alpha, feed, rate, joint
        self._ledger = self._new_ledger()
        self._alarm: Alarm | None = None
        self._absent = 0
        # Each batch's first position, its labels, and its log evidence in all and by cause.
        self._starts: list[int] = []
        self._labels: list[pd.Index] = []
        self._history: list[Array] = []

    @property
    def nobs(self) -> int:
        """The number of rows so far."""
        return self._ledger.nobs

    @property
    def alarm(self) -> Hashable | None:
        """The label of the row on which the alarm was raised, or None. It stays raised."""
        return None if self._alarm is None else self._label(self._alarm.row)[0]

    @property
    def cause(self) -> str | None:
        """The likely cause of the alarm, as a `Finding` would name it, or None.

        It is read from the strongest evidence up to 250 rows after the alarm.
        """
        return None if self._alarm is None else self._ledger.faults[self._alarm.fault].cause

    @property
    def since(self) -> Hashable | None:
        """The label of the row on which the `cause` likeliest began, or None."""
        return None if self._alarm is None else self._label(self._alarm.onset)[0]

    @property
    def series(self) -> str | None:
        """The series that shows the `cause`; None without an alarm, or if they all do."""
        return None if self._alarm is None else (*self._feed.names, None)[self._alarm.stream]

    @property
    def evidence(self) -> pd.Series:
        """The evidence against the forecasts after each row. The alarm is at ``1 / alpha``."""
        return np.exp(self._log_evidence()["evidence"].clip(upper=_LARGEST_LOG))

    @property
    def verdict(self) -> str:
        """The state of the alarm in a sentence or two."""
        if self._alarm is None:
            return f"No alarm after {counted(self.nobs, 'row')}."
        fault, several = self._ledger.faults[self._alarm.fault], len(self._feed.names) > 1
        where = f" in {self.series or 'all series'}" if several else ""
        alarm, since = (row_name(self._label(at), 0) for at in (self._alarm.row, self._alarm.onset))
        return (
            f"Alarm at {alarm}. The likely cause is {fault.cause}{where}: {fault.words}, since "
            f"about {since}."
        )

    def update(self, new: Data | Any, date: Hashable | None = None) -> Self:
        """Add later rows, and return this monitor. Rows that are refused change nothing.

        Parameters
        ----------
        new : array_like or DensityResults
            One row or several, of the kind that the monitor was started with. Missing values are
            absent, and counted. A model's results give the PITs of their rows after the
            monitor's last, as in ``watch.update(results.append(outcomes))``.
        date : label, optional
            The label of a single row. Unlabelled rows continue the index.
        """
        if hasattr(new, "_held_out_scores"):
            return self._add(self._unseen(new._held_out_scores(self._feed.seed)[0]), date, "z")
        if new is None and date is not None:
            new = np.full((1, max(len(self._feed.names), 1)), np.nan)
        return self._add(new, date, self._feed.form)

    def summary(self) -> Summary:
        """The state, as a statsmodels summary."""
        feed = self._feed
        watched = "PITs" if self._rate is None else f"violations of a {100 * self._rate:g}% VaR"
        facts = {"Watching": watched, "Series": list_names(feed.names) or "-", "Rows": "none yet"}
        if self.nobs:
            first, last = (row_name(self._label(at), 0) for at in (0, self.nobs - 1))
            evidence = np.exp(min(self._history[-1][-1, 0], _LARGEST_LOG))
            facts["Rows"] = f"{self.nobs}, {first} to {last}"
            shown = f"{evidence:.3g}" if evidence < 1e300 else "over 1e300"
            facts["Evidence"] = f"{shown}; the alarm is at {1 / self.alpha:.3g}"
        notes = [
            f"Right one-step forecasts raise the alarm with probability at most {self.alpha:g}, "
            "however long it runs. Errors of estimation count as faults.",
            f"Absent: {counted(self._absent, 'missing value')}." if self._absent else "",
            *(
                f"PITs on a grid ({grid}) are randomised within its cells."
                for grid in dict.fromkeys(filter(None, feed.grids))
            ),
        ]
        return make_summary("Forecast monitor", facts, [], [*notes, self.verdict])

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the evidence, in all and for each cause, with the alarm and the likely onset."""
        if not self.nobs:
            raise DataError("The monitor has no rows to plot yet. Give it some with update().")
        marks = {}
        if self._alarm is not None:
            marks = {"alarm": self._alarm.row, "likely onset": self._alarm.onset}
        logs, limit = self._log_evidence(), 1 / self.alpha
        panel = partial(draw_evidence, logs=logs, limit=limit, marks=marks, caption=self.verdict)
        return render([panel], ax, fig, WIDE_SIZE)

    def save(self, path: str | PathLike[str] | BinaryIO) -> None:
        """Write the monitor atomically to a file of plain arrays, which `dfdiag.load` resumes."""
        feed, logs = self._feed, self._log_evidence()
        header = {
            **{"alpha": self.alpha, "rate": self._rate, "joint": self._joint},
            **{"form": feed.form, "seed": feed.seed, "names": feed.names},
            **{"alarm": self._alarm, "absent": self._absent},
            "grids": [grid and asdict(grid) for grid in (feed.declared, *feed.grids)],
        }
        arrays = {name: getattr(self._ledger, name) for name in _LEDGER_ARRAYS}
        arrays |= {"history": logs.to_numpy(), "recent": feed.recent}
        for key, labels in (("index", logs.index), ("latest", feed.labels)):
            header[key], parts = inputs.index_to_arrays(labels)
            arrays |= {f"{key}.{name}": part for name, part in parts.items()}
        write_archive(path, KIND, FORMAT, header, arrays)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _new_ledger(self) -> Ledger:
        nseries = len(self._feed.names)
        pooled = self._joint and nseries > 1
        faults = RESIDUAL_FAULTS + (DEPENDENCE_FAULTS if pooled else ())
        faults = faults if self._rate is None else violation_faults(self._rate)
        return Ledger.open(faults, self._rate, nseries, pooled)

    def _unseen(self, scores: pd.DataFrame) -> pd.DataFrame:
        """A model's rows after the last one; all of them, to be refused, if there are none."""
        if self._rate is not None:
            raise DataError("This monitor takes violations: pass y < var for the new rows.")
        seen = np.flatnonzero(scores.index.isin(self._feed.labels[-1:]))
        return scores.iloc[seen[0] + 1 :] if len(seen) and seen[0] + 1 < len(scores) else scores

    def _add(self, new: Any, date: Hashable | None, form: str) -> Self:
        has_rows = isinstance(new, Sized) and getattr(new, "shape", None) != ()
        if new is None or (has_rows and not len(new)):
            return self
        self._feed, values, index = self._feed.read(new, date, form)
        if not self.nobs:
            self._ledger = self._new_ledger()
        self._absent += int(np.isnan(values).sum())
        size = _CHUNK_VALUES // values.shape[1] + 1
        for at in range(0, len(values), size):
            self._starts.append(self.nobs)
            self._labels.append(index[at : at + size])
            self._record(self._ledger.advance(values[at : at + size]))
        return self

    def _record(self, course: Course) -> None:
        """Each stream has an equal share of alpha, so the series may depend on one another."""
        first, share = self._starts[-1], -np.log(course.total.shape[1])
        evidence = course.total.max(axis=1) + share
        causes = self._ledger.by_cause(course.wealth).max(axis=1) + share
        self._history.append(np.column_stack([evidence, causes]))
        raised = np.flatnonzero(evidence >= -np.log(self.alpha))
        if not len(raised):
            return
        row = first + int(raised[0]) if self._alarm is None else self._alarm.row
        open_rows = evidence[: max(row + HINDSIGHT + 1 - first, 0)]
        if len(open_rows) and (self._alarm is None or open_rows.max() > self._alarm.strength):
            peak = int(open_rows.argmax())
            stream = int(course.total[peak].argmax())
            fault = self._ledger.likeliest(course.wealth[peak, stream])
            onset = int(course.onset[peak, stream, fault])
            self._alarm = Alarm(row, float(evidence[peak]), stream, fault, onset)

    def _label(self, position: int) -> pd.Index:
        """One row's label, as an index."""
        batch = bisect_right(self._starts, position) - 1
        at = position - self._starts[batch]
        return self._labels[batch][at : at + 1]

    def _log_evidence(self) -> pd.DataFrame:
        columns = ["evidence", *self._ledger.causes]
        if not self.nobs:
            return pd.DataFrame(np.empty((0, len(columns))), columns=columns)
        if len(self._starts) > 1:
            self._starts, self._history = [0], [np.concatenate(self._history)]
            self._labels = [self._labels[0].append(self._labels[1:])]
        return pd.DataFrame(self._history[0], self._labels[0], columns, copy=True)


def monitor(
    pits: Data | None = None,
    alpha: float = 0.05,
    *,
    z: Data | None = None,
    violations: Data | None = None,
    rate: float | None = None,
    kind: Literal["marginal", "rosenblatt"] = "marginal",
    members: int | None = None,
    decimals: int | None = None,
    rng: Seed = 0,
) -> Monitor:
    r"""Start an alarm for one-step forecasts that may be checked after every row.

    For each of some simple faults :math:`f`, with likelihood ratio :math:`L_{ft}` against right
    forecasts and weight :math:`w_f`, a wealth follows

    .. math:: W_{ft} = (W_{f,t-1} + w_f (s_{t-1} - s_t)) L_{ft}, \qquad s_t = 1000 / (1000 + t).

    Under right forecasts the evidence :math:`s_t + \sum_f W_{ft}` is a martingale with mean 1.
    By Ville's (1939) inequality it ever reaches :math:`1 / \alpha` with probability at most
    :math:`\alpha`.

    Parameters
    ----------
    pits : array_like, optional
        The PITs so far, of one series or several. There need be none yet.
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
        are then randomised within their cells. Otherwise a grid is used from when it shows.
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
    feed = Feed(form, read_seed(rng), _declared_grid(form, members, decimals))
    watch = Monitor(feed, _check_alpha(alpha), None if rate is None else float(rate), joint)
    return watch.update(given[form])


def monitor_results(results: Any, alpha: float, rng: Seed) -> Monitor:
    """The monitor of a model's rows after its estimation window."""
    seed = read_seed(rng)
    _, earlier, joint = results._held_out_scores(seed)
    feed = Feed("pits", seed, labels=earlier).named(tuple(results.model.names))
    return Monitor(feed, _check_alpha(alpha), None, joint).update(results)


def read_monitor(header: dict[str, Any], arrays: dict[str, Array]) -> Monitor:
    """The monitor that `Monitor.save` wrote."""
    index, latest = (
        inputs.index_from_arrays(
            header[key], {name.removeprefix(f"{key}."): part for name, part in arrays.items()}
        )
        for key in ("index", "latest")
    )
    declared, *grids = (g and PitGrid(**g | {"ends": tuple(g["ends"])}) for g in header["grids"])
    start = header["form"], header["seed"], declared, tuple(header["names"])
    feed = Feed(*start, latest, len(index), arrays["recent"], tuple(grids))
    watch = Monitor(feed, header["alpha"], header["rate"], header["joint"])
    state: dict[str, Any]
    state = {n: arrays[n].reshape(getattr(watch._ledger, n).shape) for n in _LEDGER_ARRAYS}
    watch._ledger = replace(watch._ledger, nobs=len(index), **state)
    watch._alarm, watch._absent = header["alarm"] and Alarm(*header["alarm"]), header["absent"]
    if len(index):
        history = arrays["history"].reshape(len(index), 1 + len(watch._ledger.causes))
        watch._starts, watch._labels, watch._history = [0], [index], [history]
    return watch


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
