"""The result of `recalibrate` and of `combine`."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dfdiag.archive import Target, write_archive
from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError
from dfdiag.inputs import index_from_arrays, index_to_arrays
from dfdiag.inputs.labels import column_name, counted
from dfdiag.postprocessing.method import Method
from dfdiag.report.canvas import render
from dfdiag.report.corrections import STRIP_SIZE, draw_gain
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.text import list_names, span_of_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KIND, FORMAT = "postprocessing", 1
FEW_ROWS = 50
LOG_SCORE = "log score"


class Postprocessed(Reported):
    """New forecasts, each made from the given ones and the outcomes known at the time.

    `dfdiag.recalibrate` and `dfdiag.combine` return it. The summary gives the gain in a proper
    score first, since a learner can pass tests of calibration by chasing its own errors (Foster and
    Vohra 1998). For a combination, the old forecasts are those of the best member in hindsight.

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> y = np.random.default_rng(0).normal(0, 2, 600)
    >>> fixed = dfdiag.recalibrate(y[:500], dfdiag.Normal(0.0, 1.0))
    >>> len(fixed.update(y[500:], dfdiag.Normal(0.0, 1.0)).forecasts), fixed.gain > 400
    (600, True)
    """

    def __init__(
        self, method: Method[Any], batches: Sequence[object], traces: Sequence[pd.DataFrame]
    ) -> None:
        self._method, self._batches, self._traces = method, list(batches), list(traces)
        self._forecasts: object = None

    @property
    def forecasts(self) -> Any:
        """The new forecasts, row for row, in the kind that was given.

        A loaded file holds the state and the summary; its forecasts are those of later updates.
        A table's are those of its latest update.
        """
        if self._forecasts is None:
            self._forecasts = self._method.forecasts(self._rows())
        return self._forecasts

    @property
    def gain(self) -> float:
        """The total gain: log score won, or loss saved."""
        return float(self._judged()["gain"].sum())

    @property
    def table(self) -> pd.DataFrame:
        """For each series or group: its ``forecasts``, its ``gain``, and what was learnt.

        A loss also has its ``ratio`` to the old one.
        """
        trace = self._judged()
        groups = trace.groupby("series")
        table = pd.DataFrame({"forecasts": groups.size(), "gain": groups["gain"].sum()})
        if "before" in trace:
            table["ratio"] = 1 - table["gain"] / groups["before"].sum()
        table = table.assign(**self._method.columns(trace)[0])
        return table.set_axis(self._method.series_names()[table.index])

    @property
    def coverage(self) -> pd.DataFrame:
        """The share of outcomes in central intervals ``before`` and ``after``, by nominal share."""
        trace = self._judged()
        names = [name.removeprefix("old ") for name in trace if name.startswith("old ")]
        shares = [[trace[f"{age} {name}"].mean() for age in ("old", "new")] for name in names]
        nominal = pd.Index(list(map(float, names)), name="nominal")
        return pd.DataFrame(shares, nominal, ["before", "after"]).sort_index()

    @property
    def weights(self) -> pd.DataFrame:
        """For a combination, the weights by date and member."""
        return self._method.weights(self._trace())

    def compare(self, **options: Any) -> Any:
        """Compare the old forecasts with the new; `options` are those of `dfdiag.compare`."""
        return self._method.compare(self._rows(), **options)

    def diagnostics(self, *tests: Any, **options: Any) -> Any:
        """Test the new forecasts, taken as given, as the old ones would be tested."""
        return self._method.diagnostics(self._rows(), *tests, **options)

    def recalibrate(self, **options: Any) -> Any:
        """Recalibrate a combination's forecasts; `options` are those of `dfdiag.recalibrate`."""
        return self._method.recalibrate(self._rows(), **options)

    def apply(self, predictive: object, *, exog: Data | None = None) -> Any:
        """Correct the forecasts of the next rows, whose outcomes are not known yet.

        Nothing is learnt. Each gets what `update` would give it if the outcomes were missing.
        """
        return self._method.snapshot().apply(predictive, exog)

    def update(
        self, outcomes: object, predictive: object = None, *, exog: Data | None = None
    ) -> Self:
        """Learn from later rows, and return this result. Rows that are refused change nothing.

        `predictive` holds the forecasts as they were given, not the corrected ones. A table, or a
        model's results after ``append``, comes alone.
        """
        method = self._method.snapshot()
        batch, trace = method.learn(outcomes, predictive, exog)
        self._method, self._forecasts = method, None
        self._batches.append(batch)
        self._traces.append(trace)
        return self

    def save(self, path: Target) -> None:
        """Write the state, atomically and without pickle, for `dfdiag.load` to resume."""
        method, trace = self._method, self._trace()
        arrays = {f"memory/{name}": values for name, values in method.memory.items()}
        arrays |= {f"trace/{name}": column.to_numpy() for name, column in trace.items()}
        labels = {}
        for name, index in {**method.labels, "trace": trace.index}.items():
            labels[name], parts = index_to_arrays(index)
            arrays |= {f"labels of {name}/{key}": part for key, part in parts.items()}
        header = {"method": method.name, "settings": method.settings, "labels": labels}
        write_archive(path, KIND, FORMAT, header, arrays)

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot what was learnt over time, and the cumulative gain."""
        trace, score = self._judged(), self._method.settings["score"]
        gain = partial(draw_gain, gains=trace["gain"].groupby(trace.index).sum(), score=score)
        return render(
            [*self._method.panels(self._trace()), gain], ax, fig, STRIP_SIZE, stacked=True
        )

    def _rows(self) -> list[object]:
        if not self._batches:
            raise DataError(
                "A saved file holds what was learnt, and not the forecasts. Call update() or "
                "apply() with later rows; summary() and plot() cover the earlier ones."
            )
        return self._batches

    def _trace(self) -> pd.DataFrame:
        if len(self._traces) > 1:
            self._traces = [pd.concat([each for each in self._traces if len(each)] or self._traces)]
        return self._traces[0]

    def _judged(self) -> pd.DataFrame:
        return self._method.judged(self._trace())

    def _record(self) -> Record:
        method, trace, table = self._method, self._judged(), self.table
        names, dates = list(map(column_name, table.index)), trace.index.unique().sort_values()
        facts = {
            "Forecasts": method.settings["title"],
            method.unit.capitalize(): list_names(names),
            "Sample": span_of_rows(dates).replace("row", "date", len(trace) > len(dates))
            if len(dates)
            else "no outcome yet",
        }
        if method.settings["horizon"] > 1:
            facts["Horizon"] = counted(method.settings["horizon"], "row")
        lead, losers = (
            [],
            [name for name, gain in zip(names, table["gain"], strict=True) if gain <= 0],
        )
        if len(trace) < FEW_ROWS:
            lead.append(
                f"With {counted(len(trace), 'outcome')} there are too few rows to learn much "
                "from, so the forecasts change only as far as the evidence is strong."
            )
        if ruled_out := int(np.sum(trace.get("ruled out", 0))):
            lead.append(
                f"The gain leaves out {counted(ruled_out, 'outcome')} that had no probability, "
                "before or after. Give every category or bin a small one."
            )
        if losers and len(losers) < len(names):
            lead.append(f"The score did not improve for {list_names(losers)}.")
        if self.gain <= 0 and len(trace) >= FEW_ROWS:
            lead.append("Keep the forecasts as they were, unless coverage matters more.")
        coverage = self.coverage.reset_index().map("{:.1%}".format)
        shown = table.round(3).map(str).set_axis(pd.Index(names, name=method.unit)).reset_index()
        key = method.columns(trace)[1]
        record = Record(
            title=_headline(method, trace),
            facts=facts,
            lead=lead,
            findings=method.findings(self._trace()) if (table["gain"] > 0).any() else (),
            coverage=Table("Coverage", coverage),
            tables=[Table(f"By {method.unit}", shown, key, most=30)] * (len(table) > 1),
            notes=method.settings.get("notes", ()),
            figures=[(self.plot, "What was learnt over time, and the gain so far.")],
        )
        return method.worded(record, self._trace())


def _headline(method: Method[Any], trace: pd.DataFrame) -> str:
    score, gain = method.settings["score"], trace["gain"].sum()
    if "before" in trace:
        size = f"{abs(gain) / max(trace['before'].sum(), 1e-300):.1%}"
    else:
        size = f"{abs(gain):,.1f} points"
    if gain > 0:
        return f"{method.noun} improved the {score} by {size}"
    change = f"it is worse by {size}" if gain < 0 else "nothing changed"
    return f"{method.noun} did not improve the {score}: {change}"


def read_postprocessed(
    header: Mapping[str, Any], arrays: Mapping[str, Array], methods: Iterable[type[Method[Any]]]
) -> Postprocessed:
    """The result that `Postprocessed.save` wrote, by one of these `methods`."""

    def folder(name: str) -> dict[str, Array]:
        start = f"{name}/"
        return {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}

    labels = {
        name: index_from_arrays(description, folder(f"labels of {name}"))
        for name, description in header["labels"].items()
    }
    trace = pd.DataFrame(folder("trace"), labels.pop("trace"))
    method = {each.name: each for each in methods}[header["method"]]
    return Postprocessed(method(header["settings"], labels, folder("memory")), [], [trace])


def as_trace(index: pd.Index, columns: Mapping[str, Array]) -> pd.DataFrame:
    """The trace of the rows that have a gain."""
    scored = ~np.isnan(columns["gain"])
    return pd.DataFrame({name: values[scored] for name, values in columns.items()}, index[scored])
