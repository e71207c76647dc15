"""A leaderboard as a figure, and at the head of a report."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.inputs.labels import column_name
from dfdiag.report.canvas import BLUE, GREY, label_axes, plain, render
from dfdiag.report.plots import Targets
from dfdiag.report.record import Record, Table
from dfdiag.report.table_plots import draw_group_coverage
from dfdiag.report.text import list_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Standings:
    """The `frame` of `ForecastTable.leaderboard`, with the name of its score and its baseline."""

    frame: pd.DataFrame
    score: str
    baseline: Hashable

    @property
    def _against(self) -> str:
        return "the average model" if self.baseline is None else column_name(self.baseline)

    @property
    def _names(self) -> list[str]:
        return list(map(column_name, self.frame["model"]))

    @property
    def _coverage(self) -> pd.DataFrame:
        found = self.frame[["coverage_50", "coverage_90"]].set_axis([50, 90], axis=1)
        return found.dropna(axis=1, how="all")

    def plot(self, *, ax: Targets = None, fig: "Figure | None" = None) -> "Figure":
        """Each model's skill with its interval, and beside it the coverage."""
        panels = [self._draw_skill, self._draw_coverage][: 1 + bool(self._coverage.shape[1])]
        return render(panels, ax, fig, (5.2, 1.8 + 0.22 * len(self.frame)))

    def heading(self, record: Record) -> Record:
        """The record of a table's calibration, led by who is best."""
        caption = "Who is best, with 95% intervals, and how often each one's own intervals held."
        return replace(
            record,
            title="Leaderboard and calibration of forecasts",
            verdict=self._verdict(),
            rejected=False,
            lead=[f"Calibration. {record.verdict}", *record.lead],
            coverage=self._table(),
            tables=[table for table in (record.coverage, *record.tables) if table],
            figures=chain([(self.plot, caption)], record.figures),
        )

    def _verdict(self) -> str:
        ranked = self.frame.dropna(subset="relative_skill")
        if ranked.empty:
            return "No model can be ranked; the leaderboard says why."
        best, rest = ranked.iloc[0], ranked.iloc[1:]
        name = column_name(best["model"])
        if name == self._against:
            text = f"No model has a better {self.score} than the baseline, {name}."
        else:
            text = (
                f"{name} ranks first, with {best['relative_skill']:.2f} times the {self.score} of "
                f"{self._against} on {best['forecasts']:,} forecasts."
            )
        if 2 * best["forecasts"] < (most := ranked["forecasts"].max()):
            text += f" Others made up to {most:,}, so its rank holds for its own part alone."
        if np.isnan(best["high"]):
            return f"{text} There are too few dates to say whether that is chance."
        close = list(map(column_name, rest["model"][rest["low"] <= best["high"]]))
        return text + (f" Its interval overlaps with {list_names(close)}." if close else "")

    def _table(self) -> Table:
        frame = self.frame
        skills = frame["relative_skill"]
        cells = {
            "Rank": skills.rank(method="min").map("{:.0f}".format),
            "Model": self._names,
            "Forecasts": frame["forecasts"].map("{:,}".format),
            "Relative skill": skills.map("{:.3f}".format),
            "Low": frame["low"].map("{:.3f}".format),
            "High": frame["high"].map("{:.3f}".format),
            **{f"{n}%": shares.map("{:.0%}".format) for n, shares in self._coverage.items()},
        }
        shown = pd.DataFrame(cells)
        figures = shown.columns != "Model"
        shown.loc[:, figures] = shown.loc[:, figures].replace(["nan", "nan%"], "-")
        key = (
            f"Relative skill is the geometric mean of a model's {self.score} over each other's, on "
            f"the forecasts that the two share. Lower is better, and {self._against} has 1. Low "
            "and High bound a 95% interval that allows for dependence over dates and series."
        )
        key += " A column such as 90% has the share of outcomes inside those intervals." * bool(
            self._coverage.shape[1]
        )
        noted = {"Note": frame["note"]} if (frame["note"] != "").any() else {}
        return Table("Leaderboard", shown.assign(**noted), key)

    def _draw_skill(self, ax: "Axes") -> None:
        frame, rows = self.frame, np.arange(len(self.frame))
        skills = frame["relative_skill"].to_numpy()
        ax.axvline(1, color=GREY, linewidth=0.8, linestyle="--")
        ax.hlines(rows, frame["low"], frame["high"], color=BLUE, linewidth=1.4)
        ax.plot(skills, rows, "o", color=BLUE, markersize=5)
        # One wide interval must not squeeze the rest.
        ax.set_xlim(max(ax.get_xlim()[0], 0), min(ax.get_xlim()[1], 2 * np.nanmax([1, *skills])))
        for row in rows[np.isnan(skills)]:
            place = ax.get_yaxis_transform()
            ax.text(0.02, row, "not ranked", va="center", size=8.5, color=GREY, transform=place)
        ax.set_yticks(rows, [plain(name, 36) for name in self._names])
        ax.set_ylim(len(rows) - 0.5, -0.5)
        over = f"{self.score} over that of {plain(self._against)}"
        label_axes(ax, "Relative skill", "lower is better; lines are 95% intervals", over)

    def _draw_coverage(self, ax: "Axes") -> None:
        draw_group_coverage(ax, [""] * len(self.frame), self._coverage)
