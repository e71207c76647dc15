"""What the autocontour and G-ACR families share."""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs import check_integer, read_levels
from dfdiag.stats.contours import ContourGrids, Panel, with_shares
from dfdiag.stats.grids import short_sample_note
from dfdiag.transforms.sample import Sample

if TYPE_CHECKING:
    from dfdiag.diagnostics.experiment import Experiment

LARGEST_T = "largest |t|"


class ContourFamily(Family):
    """Tests of the shares of pairs inside contours, jointly and by series."""

    chi_square: str
    """The test that combines the levels."""

    def __init__(self, lags: int = 5, levels: ArrayLike | None = None) -> None:
        self.lags = check_integer("lags", lags, 1)
        self.levels = tuple(map(float, read_levels(levels)))
        self._observed: Array | None = None

    @abstractmethod
    def _joint_panel(self, sample: Sample) -> Panel:
        """The groups of series to test where a Rosenblatt map exists."""

    @abstractmethod
    def _grids(self, panel: Panel) -> ContourGrids:
        """Every statistic."""

    @abstractmethod
    def _joint_headlines(self, grids: dict[str, Block], sample: Sample) -> Iterator[Block]:
        """The table's first rows, from the leading groups of the grids."""

    def blocks(self, sample: Sample) -> Iterator[Block]:
        panel, reason = self._panel(sample)
        grids = self._grids(panel).grids
        short = short_sample_note(sample.nobs, self.lags)
        for block in (*self._joint_headlines(grids, sample), _largest_t(grids["t"])):
            yield Block(block.test, np.nan, headline=True, note=reason) if reason else block
        if sample.nseries > 1:
            yield _worst_series(grids[self.chi_square], sample.nseries)
        for grid in grids.values():
            grid.note = short
            yield grid

    def prepare(self, experiment: "Experiment", sample: Sample) -> "ContourFamily":
        prepared = copy.copy(self)
        panel, _ = self._panel(sample)
        prepared._observed = self._grids(panel).shares
        return prepared

    def annotate(self, grid: pd.DataFrame, draws: Array) -> pd.DataFrame:
        return grid if self._observed is None else with_shares(grid, self._observed)

    def _panel(self, sample: Sample) -> tuple[Panel, str]:
        """The groups to test, and the reason if the joint one is not among them."""
        try:
            return self._joint_panel(sample), ""
        except NotApplicable as reason:
            return Panel.of_marginals(sample.z("marginal"), sample.names), str(reason)


def _largest_t(t: Block) -> Block:
    sizes = np.fmax(np.abs(t.values[0]), -1.0)  # NaN becomes -1.
    lag, level = divmod(int(sizes.argmax()), sizes.shape[1])
    where = f"lag {lag + 1}, level {t.axes['level'][level]:g}"
    return Block(LARGEST_T, abs(t.values[0, lag, level]), headline=True, note=where)


def _worst_series(grid: Block, nseries: int) -> Block:
    first_lag = grid.values[-nseries:, 0]
    worst = int(first_lag.argmax())
    where = f"{grid.axes['series'][worst - nseries]}, lag 1"
    return Block(f"{grid.test}, worst series", first_lag[worst], headline=True, note=where)
