"""What every combination shares: its members, and how it stands against them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.inputs.labels import column_name, counted
from dfdiag.postprocessing import pooling
from dfdiag.postprocessing.hedge import bound
from dfdiag.postprocessing.kinds import Columns
from dfdiag.postprocessing.method import Batch, Method
from dfdiag.postprocessing.results import FEW_ROWS, LOG_SCORE
from dfdiag.postprocessing.weighting import admit
from dfdiag.report.canvas import Panel
from dfdiag.report.corrections import draw_paths
from dfdiag.report.record import Record, Table
from dfdiag.report.text import list_names

METHODS = ("adaptive", "equal", "median")
MOST_LINES = 6
KEY = (
    "gain is the pool's over the member, on that member's forecasts{}. weight is the member's "
    "mean, and latest that of the last date."
)


def weighted_rows(index: pd.Index, columns: Columns) -> pd.DataFrame:
    """The trace of the rows that have a forecast, with or without an outcome."""
    return pd.DataFrame(columns, index)[~np.isnan(columns["weight 0"])]


class Pooled(Method[Batch]):
    """A combination. Its trace is that of `pooling`, and it is judged against the best member."""

    noun = "Combination"

    @classmethod
    def start(cls, method: str, **settings: object) -> Self:
        """One that has learnt nothing."""
        method = inputs.check_choice("method", method, METHODS)
        return cls({"method": method, "notes": [], **settings})

    def note(self, *notes: str) -> None:
        """Add to the summary's notes."""
        self.settings["notes"] = [*dict.fromkeys([*self.settings["notes"], *notes])]

    def enrol(self, names: Sequence[Hashable]) -> dict[Hashable, int]:
        """Every member's number, once those of `names` that are new have joined."""
        known = list(self.labels.get("members", ()))
        every = [*dict.fromkeys([*known, *names])]
        if len(every) > len(known):
            admit(self.memory, len(every) - len(known), len(every))
            self.labels["members"] = pd.Index(every, name="member", tupleize_cols=False)
        return {name: number for number, name in enumerate(every)}

    def pool(self, field: pooling.Field, levels: Array | None) -> tuple[Distribution, Columns]:
        """The pool of the kind that was settled on, and the columns of its trace."""
        if self.settings["score"] == LOG_SCORE:
            return pooling.pool_densities(field)
        if self.settings["score"] == "CRPS":
            return pooling.pool_ensembles(field)
        return pooling.pool_quantiles(field, np.asarray(levels))

    def weights(self, trace: pd.DataFrame) -> pd.DataFrame:
        """In a panel, each date's mean over the series."""
        dates, index = pd.factorize(trace.index)
        means = self._weights(trace).groupby(dates).mean()
        return means.set_axis(index.set_names(trace.index.names))

    def judged(self, trace: pd.DataFrame) -> pd.DataFrame:
        start = f"{self._best(trace)}: "
        own = {name.removeprefix(start): trace[name] for name in trace if name.startswith(start)}
        gains = trace.filter(regex=r": gain$")
        found = pd.DataFrame({name: column.to_numpy() for name, column in own.items()}, trace.index)
        found = found.assign(series=trace["series"].to_numpy())
        return found[gains.notna().any(axis=1).to_numpy()]

    def findings(self, trace: pd.DataFrame) -> list[str]:
        if self.settings["method"] != "adaptive" or not len(trace):
            return []
        weights = self._weights(trace.sort_index(kind="stable"))
        first, late = (part.mean() for part in _first_and_last_quarters(weights))
        heavy = late.nlargest(3)
        heavy = heavy[heavy >= 0.01]
        listed = ", ".join(f"{column_name(name)} {share:.0%}" for name, share in heavy.items())
        found = [f"Most weight in the last quarter of the rows: {listed}."]
        if (change := (late - first).abs()).max() > 0.2:
            name = change.idxmax()
            found.append(
                f"The weight of {column_name(name)} went from {first[name]:.0%} in the first "
                f"quarter to {late[name]:.0%}."
            )
        return found

    def panels(self, trace: pd.DataFrame) -> list[Panel]:
        weights = Pooled.weights(self, trace.sort_index(kind="stable"))
        heavy = weights.columns.isin(weights.mean().nlargest(MOST_LINES).index)
        caption = "of the members" if heavy.all() else f"of the {MOST_LINES} heaviest members"
        paths = weights.loc[:, heavy].rename(columns=column_name)
        return [partial(draw_paths, paths=paths, title="Weights", caption=caption)]

    def worded(self, record: Record, trace: pd.DataFrame) -> Record:
        table, best, settings = self._standing(trace), self._best(trace), self.settings
        names, gain = [*map(column_name, self.labels["members"])], table["gain"].iloc[best]
        size = f"{abs(gain):,.1f} points"
        if "ratio" in table:
            size = f"{abs(1 - table['ratio'].iloc[best]):.1%}"
        against = f"the {settings['score']} of the best member, {names[best]}"
        title = f"Combination improved on {against}, by {size}"
        lead, nobs = [], int(table["forecasts"].max())
        if not gain > 0:
            change = f"it is worse by {size}" if gain < 0 else "they are level"
            title = f"Combination did not improve on {against}: {change}"
            lead.append("Which member is best was known only in hindsight.")
        if settings["method"] != "median" and "loss" in trace and trace["median's loss"].sum():
            ratio = trace["loss"].sum() / trace["median's loss"].sum()
            lead.append(f"The pool's WIS is {ratio:.3f} times that of the members' plain median.")
        if settings["method"] == "adaptive":
            if settings["score"] == LOG_SCORE and self.is_bounded():
                most = bound(len(trace), 0.5 / len(names))
                lead.append(f"On any data, the pool could have lost at most {most:.1f} points.")
            if nobs < FEW_ROWS:
                lead.append(f"With {counted(nobs, 'outcome')} there was little to learn from.")
        shown = table.round(3).map(str).set_axis(pd.Index(names, name="member"))
        shown = shown.iloc[np.argsort(table.get("ratio", -table["gain"]).to_numpy())[::-1]]
        key = KEY.format("; ratio is the pool's loss over the member's" * ("ratio" in table))
        coverage = record.coverage and Table(
            "Coverage",
            record.coverage.frame.rename(columns={"before": "best member", "after": "pool"}),
        )
        groups = (replace(each, key=f"Against {names[best]}.") for each in record.tables)
        return replace(
            record,
            title=title,
            facts={**record.facts, "Members": list_names(names)},
            lead=lead,
            findings=self.findings(trace),
            coverage=coverage,
            tables=[Table("By member", shown.reset_index(), key, most=30), *groups],
        )

    def is_bounded(self) -> bool:
        """Whether one hedge, one step ahead, guards all the rows."""
        return bool(self.settings["horizon"] == len(self.series_names()) == 1)

    def _weights(self, trace: pd.DataFrame) -> pd.DataFrame:
        return (
            self._by_member(trace, "weight {}").fillna(0.0).set_axis(self.labels["members"], axis=1)
        )

    def _by_member(self, trace: pd.DataFrame, pattern: str) -> pd.DataFrame:
        numbers = range(len(self.labels["members"]))
        return trace.reindex(columns=[*map(pattern.format, numbers)]).set_axis(numbers, axis=1)

    def _standing(self, trace: pd.DataFrame) -> pd.DataFrame:
        gains = self._by_member(trace, "{}: gain")
        table = pd.DataFrame({"forecasts": gains.count(), "gain": gains.sum()})
        if self.settings["score"] != LOG_SCORE:
            before = self._by_member(trace, "{}: before").sum()
            table["ratio"] = (before - table["gain"]) / before
        weights = self._weights(trace)
        last = weights[trace.index.isin(trace.index.sort_values()[-1:])]
        return table.assign(weight=weights.mean().to_numpy(), latest=last.mean().to_numpy())

    def _best(self, trace: pd.DataFrame) -> int:
        """The member that the pool gains least on, of those with half the most forecasts."""
        table = self._standing(trace)
        lead = -table["ratio"] if "ratio" in table else table["gain"] / table["forecasts"]
        filed = np.array([f"{number}: gain" in trace for number in table.index])
        enough = (2 * table["forecasts"] >= table["forecasts"].max()) & filed
        return int(lead[enough].fillna(np.inf).idxmin())


def _first_and_last_quarters(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    count = max(len(frame) // 4, 1)
    return frame.iloc[:count], frame.iloc[-count:]
