"""The autocontour family."""

from collections.abc import Iterator

from numpy.typing import ArrayLike

from dfdiag.diagnostics.families.base import Block
from dfdiag.diagnostics.families.contours import LARGEST_T, ContourFamily
from dfdiag.inputs import check_choice
from dfdiag.stats.autocontours import COVARIANCES, INDEFINITE, autocontour_grids
from dfdiag.stats.contours import ContourGrids, Panel
from dfdiag.transforms.sample import Sample


class Autocontour(ContourFamily):
    """The autocontour tests of Gonzalez-Rivera and Yoldas (2011), for ``tests=``.

    The table gets J at lag 1 for the vector of quantile residuals and for their aggregate, the
    vector's largest absolute t, and the largest J of a single series. The grid has t and J for
    each of these at every lag and level. See `dfdiag.stats.autocontour` for the formulas.

    Parameters
    ----------
    lags : int
    levels : sequence of float, optional
        The contours' coverage. By default the paper's 13 levels.
    cov : {"exact", "sample"}
        Whether the shares' autocovariances are integrated under the null, or estimated.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import Autocontour
    >>> Autocontour(lags=10, levels=[0.9, 0.95, 0.99]).levels
    (0.9, 0.95, 0.99)
    """

    name = "autocontour"
    heading = "Autocontours (Gonzalez-Rivera and Yoldas 2011)"
    description = (
        "Counts pairs of quantile residuals inside spheres around zero. Sees a wrong scale, "
        "wrong tails and volatility clustering, but not the direction of an error."
    )
    chi_square = "J"

    def __init__(self, lags: int = 5, levels: ArrayLike | None = None, cov: str = "exact") -> None:
        super().__init__(lags, levels)
        self.cov = check_choice("cov", cov, COVARIANCES)

    def row_labels(self) -> list[str]:
        return ["J_z, lag 1", LARGEST_T]

    def _joint_panel(self, sample: Sample) -> Panel:
        z = sample.z("rosenblatt")
        aggregate = sample.z("aggregated") if sample.nseries > 1 else None
        return Panel.of_joint(z, sample.ordered_names, aggregate)

    def _grids(self, panel: Panel) -> ContourGrids:
        return autocontour_grids(panel, self.lags, self.levels, self.cov)

    def _joint_headlines(self, grids: dict[str, Block], sample: Sample) -> Iterator[Block]:
        j = grids["J"]
        for test, value in zip(("J_z, lag 1", "J_q, lag 1"), j.values[:, 0], strict=False):
            note = INDEFINITE if value < 0 else ""
            yield Block(test, value, asymptotic=j.asymptotic, headline=True, note=note)
