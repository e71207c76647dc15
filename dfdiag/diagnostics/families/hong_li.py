"""The Hong-Li family."""

from collections.abc import Iterator

import numpy as np

from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.distributions.scores import normal_cdf
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs import check_integer
from dfdiag.stats.grids import AGGREGATE, JOINT, series_labels, short_sample_note
from dfdiag.stats.hong_li_statistic import hong_li_grids, hong_li_q
from dfdiag.transforms.sample import Sample


class HongLi(Family):
    """The kernel test of Hong and Li (2005) and Hong, Li and Zhao (2007), for ``tests=``.

    The table gets W of the aggregated PIT, and the grid Q and W at every lag. Without a joint
    distribution the grid has them for each series. There is no asymptotic p-value, since the
    normal limit rejects far too often. See `dfdiag.stats.hong_li` for the formulas.

    Parameters
    ----------
    lags : int

    Examples
    --------
    >>> from dfdiag.diagnostics.families import HongLi
    >>> HongLi(lags=10).name
    'hong_li'
    """

    name = "hong_li"
    heading = "Kernel density of pairs of PITs (Hong and Li 2005)"
    description = (
        "Compares a kernel estimate of the density of pairs of PITs with the uniform. Sees a "
        "wrong shape and serial dependence of any form, such as a nonlinear mean."
    )

    def __init__(self, lags: int = 5) -> None:
        self.lags = check_integer("lags", lags, 1)

    def row_labels(self) -> list[str]:
        return [f"W({self.lags})"]

    def blocks(self, sample: Sample) -> Iterator[Block]:
        short, reason = short_sample_note(sample.nobs, self.lags), ""
        try:
            columns = sample.z("aggregated")[None]
            labels = [AGGREGATE if sample.nseries > 1 else JOINT]
        except NotApplicable as error:
            columns, labels = sample.z("marginal").T, series_labels(sample.names)
            reason = str(error)
        by_lag = np.array([hong_li_q(normal_cdf(z), self.lags) for z in columns])
        q, w = hong_li_grids(by_lag, {"series": labels})
        value = np.nan if reason else w.values[0, min(self.lags, sample.nobs - 1) - 1]
        yield Block(f"W({self.lags})", value, headline=True, note=reason or short)
        q.note = w.note = short
        yield from (q, w)
