"""What the directed families compute from a sample's residuals, once for them all."""

from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.exceptions import NotApplicable
from dfdiag.stats import breaks, moments
from dfdiag.transforms.sample import Sample

ALL_SERIES = "all series"
ROWS_PER_SERIES = 3


class Residuals:
    """Residuals as (series, rows). `why_not_joint` is empty if there are Rosenblatt ones.

    Without them, as for an ensemble, the marginal ones stand in for `conditional`.
    """

    def __init__(self, sample: Sample, lags: int) -> None:
        self.z = sample.z("marginal").T
        self.marginal = moments.marginal(self.z, lags)
        self.conditional, self.why_not_joint = self.marginal, ""
        try:
            self.rosenblatt = sample.z("rosenblatt").T
        except NotApplicable as reason:
            self.why_not_joint = str(reason)
        else:
            if len(self.z) > 1:
                self.conditional = moments.marginal(self.rosenblatt)

    @cached_property
    def pair_scores(self) -> tuple[Array, Array] | None:
        """`moments.pair_scores`, if the forecasts and the number of rows allow them."""
        if self.why_not_joint or self.z.shape[1] < ROWS_PER_SERIES * len(self.z):
            return None
        try:
            return moments.pair_scores(self.marginal, self.conditional)
        except np.linalg.LinAlgError:
            return None

    @cached_property
    def scores(self) -> Array:
        """`breaks.bounded_scores`: of location, of scale and of size."""
        return breaks.bounded_scores(self.marginal.x, self.conditional.x)

    @property
    def correlated(self) -> Array:
        """The series whose products show a change in correlation."""
        return self.marginal.x if self.pair_scores is None else self.pair_scores[0]


def residuals_of(sample: Sample, lags: int | None = None) -> Residuals:
    """The sample's residuals; with `lags`, their autocorrelation test has so many."""
    shared = sample.remember("directed residuals", lambda _: {})
    if lags is None and shared:
        return next(iter(shared.values()))
    if lags not in shared:
        shared[lags] = Residuals(sample, lags or 1)
    return shared[lags]
