"""The row of a panel's table that a large fault cannot blunt, since it divides by no variance."""

from typing import NamedTuple

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block
from dfdiag.report.text import row_label
from dfdiag.stats import bets
from dfdiag.stats.quantile_promises import Cells
from dfdiag.transforms.layout import PanelSample

BETS = "bets"


class BestRun(NamedTuple):
    """The statistic, and the best bet's fault and positions in the layout's dates."""

    evidence: float
    mean: float
    sd: float
    dates: range

    @property
    def phrase(self) -> str:
        """What the forecasts were during the run."""
        if self.mean:
            return "too low" if self.mean > 0 else "too high"
        return "too narrow" if self.sd > 1 else "too wide"


def cells_of(sample: PanelSample, levels: Array) -> Cells:
    """Where each outcome fell: among its quantiles if it has such, and otherwise by its PIT."""

    def find(_: object) -> Cells:
        forecasts = sample.predictive
        if forecasts.given_levels() is None:
            return Cells.of_scores(sample.z("marginal")[:, 0], levels)
        return Cells.of_quantiles(forecasts.marginal_quantiles(levels)[:, :, 0], sample.outcomes)

    return sample.remember("cells", find)


class Bets:
    """Bets on the cells of a sample's forecasts, over the run of dates on which they win most.

    In a draw the units move in step, which is when chance wins most. So the row assumes nothing
    of their dependence.
    """

    def __init__(self, sample: PanelSample) -> None:
        given = sample.predictive.given_levels()
        self.levels = np.array(bets.FINE_LEVELS) if given is None else given
        self.ratios = bets.least_ratios(bets.ratio_table(self.levels, bets.ALL_FAULTS)).T
        self.ndates = sample.layout.ndates

    def best_run(self, sample: PanelSample) -> BestRun:
        """A tied outcome counts as in the cell that pays least."""
        layout = sample.layout
        if sample.in_step is None:
            cells = cells_of(sample, self.levels)
            paid = (np.bincount(layout.dates, r[cells.last, cells.first]) for r in self.ratios)
            ratios = np.array([*paid]) / np.maximum(layout.by_date, 1)
        else:
            cells = Cells.of_scores(sample.in_step, self.levels)
            ratios = self.ratios[:, cells.last, cells.first]
        ratios[:, layout.by_date == 0] = 1
        evidence, fault, dates = bets.best_run(bets.log_wealth(ratios, sample.reach))
        # Chance wins in proportion to the dates, of which a long panel's draws have fewer.
        evidence += np.log(self.ndates / layout.ndates)
        return BestRun(evidence, *bets.ALL_FAULTS[fault], dates)

    def block(self, sample: PanelSample) -> Block:
        """The row, whose note has the best run."""
        run, note = self.best_run(sample), ""
        if sample.in_step is None and run.dates:
            first, last = (row_label(sample.layout.index, run.dates[at]) for at in (0, -1))
            note = f"{run.phrase}, {first} to {last}"
        return Block(BETS, run.evidence, headline=True, note=note)
