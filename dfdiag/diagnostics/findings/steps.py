"""A break's date, and what the residuals were like before and after it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.residuals import residuals_of
from dfdiag.diagnostics.families.stability import BREAKS, break_labels
from dfdiag.stats import breaks, moments
from dfdiag.transforms.sample import Sample

# Once found, a break is dated with less trimming than the test has.
DATING_TRIM = 0.02
_WINDOWS = 10


@dataclass(frozen=True, eq=False)
class Step:
    """The likeliest break of one score.

    `aspect` is location, scale or correlation, `start` the first row after the break, and `z`
    the marginal residuals of the series concerned, (series, rows).
    """

    aspect: str
    name: str
    start: int
    score: Array
    z: Array

    @property
    def levels(self) -> tuple[float, float]:
        """The residuals' mean, standard deviation or correlation, before and after."""
        measure = MEASURES[self.aspect]
        return measure(self.z[:, : self.start]), measure(self.z[:, self.start :])

    def path(self) -> tuple[Array, Array]:
        """The same in moving windows of a tenth of the rows: their middle rows and values."""
        nobs, measure = self.z.shape[1], MEASURES[self.aspect]
        width = max(nobs // _WINDOWS, 6)
        starts = np.unique(np.linspace(0, nobs - width, 200).astype(int))
        return starts + width // 2, np.array([measure(self.z[:, k : k + width]) for k in starts])


def find_step(sample: Sample, aspect: str, position: int) -> Step:
    """The step of the score at `position` in the grid of ``break in <aspect>``."""
    residuals = residuals_of(sample)
    z = residuals.z
    if aspect == "correlation":
        score = breaks.correlation_steps(residuals.correlated, position)[1]
        members = np.transpose(moments.pairs(sample.nseries))
    else:
        score = residuals.scores[BREAKS.index(aspect), position]
        members = np.arange(sample.nseries)[:, None]
    z = z[members[position]] if position < len(members) else z
    start = int(breaks.largest_steps(score[None])[1][0])
    if min(start, sample.nobs - start) <= breaks.TRIM * sample.nobs:
        trim = min(max(DATING_TRIM, 5 / sample.nobs), breaks.TRIM)
        start = int(breaks.largest_steps(score[None], trim)[1][0])
    return Step(aspect, break_labels(sample, aspect)[position], start, score, z)


def label_at(index: pd.Index, row: int) -> object:
    """A row's label, with plain numbers in place of numpy's."""
    return index[[row]].tolist()[0]


def _mean_correlation(z: Array) -> float:
    return float(moments.correlations(moments.standardised(z)).mean() / np.sqrt(z.shape[1]))


MEASURES = {
    "location": lambda z: float(z.mean()),
    "scale": lambda z: float(np.sqrt(z.var(axis=1).mean())),
    "correlation": _mean_correlation,
}
