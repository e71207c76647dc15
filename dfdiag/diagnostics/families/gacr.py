"""The G-ACR family."""

from collections.abc import Iterator

import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block
from dfdiag.diagnostics.families.contours import LARGEST_T, ContourFamily
from dfdiag.stats.contours import ContourGrids, Panel
from dfdiag.stats.generalised_autocontours import gacr_grids, with_bootstrapped_covariance
from dfdiag.stats.grids import short_sample_note
from dfdiag.transforms.sample import Sample


class GACR(ContourFamily):
    """The generalised autocontour tests of Gonzalez-Rivera and Sun (2014), for ``tests=``.

    The table gets the joint C at lag 1, the joint L at the level nearest one half, the largest
    joint absolute t, and the largest C of a single series. The grid has t, L and C, jointly and
    by series; its L at `lag` K combines the lags up to K. Its columns `statistic_bootcov` and
    `pvalue_bootcov` are the paper's own version: a bootstrapped covariance with asymptotic
    critical values. See `dfdiag.stats.gacr` for the formulas.

    Parameters
    ----------
    lags : int
    levels : sequence of float, optional
        The cubes' volumes. By default the paper's 13 levels.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import GACR
    >>> len(GACR(lags=10).levels)
    13
    """

    name = "gacr"
    heading = "Generalised autocontours, G-ACR (Gonzalez-Rivera and Sun 2014)"
    description = (
        "Counts pairs of PITs inside cubes at the origin. Sees a wrong location, skewness, "
        "autocorrelation and wrong dependence between the series."
    )
    chi_square = "C"

    def row_labels(self) -> list[str]:
        return ["C, lag 1", f"L, level {self._middle():g}", LARGEST_T]

    def _middle(self) -> float:
        return min(self.levels, key=lambda level: abs(level - 0.5))

    def _joint_panel(self, sample: Sample) -> Panel:
        return Panel.of_joint(sample.z("rosenblatt"), sample.ordered_names)

    def _grids(self, panel: Panel) -> ContourGrids:
        return gacr_grids(panel, self.lags, self.levels)

    def _joint_headlines(self, grids: dict[str, Block], sample: Sample) -> Iterator[Block]:
        over_levels, over_lags = grids["C"], grids["L"]
        middle = self._middle()
        yield Block(
            "C, lag 1", over_levels.values[0, 0], asymptotic=over_levels.asymptotic, headline=True
        )
        yield Block(
            f"L, level {middle:g}",
            over_lags.values[0, self.levels.index(middle)],
            asymptotic=over_lags.asymptotic,
            headline=True,
            note=short_sample_note(sample.nobs, self.lags),
        )

    def annotate(self, grid: pd.DataFrame, draws: Array) -> pd.DataFrame:
        is_t = (grid["test"] == "t").to_numpy()
        t = grid["statistic"].to_numpy()[is_t].reshape(-1, self.lags, len(self.levels))
        t_draws = draws[:, is_t].reshape(len(draws), *t.shape)
        statistics, pvalues = with_bootstrapped_covariance(t, t_draws)
        grid = super().annotate(grid, draws)
        return grid.assign(statistic_bootcov=statistics, pvalue_bootcov=pvalues)
