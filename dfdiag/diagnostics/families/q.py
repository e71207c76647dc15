"""The Q-test and MN-test family."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer
from dfdiag.inputs.portfolios import read_signs
from dfdiag.stats import uniformity
from dfdiag.stats.grids import upper_chi2
from dfdiag.transforms.q_scores import COORDINATES
from dfdiag.transforms.sample import Sample

HEADLINES = {
    "Q": "Q-score",
    "Q opposite": "Q-score, opposite orthant",
    "MN": "MN, all components",
    "MN1": "MN1, first component",
}


class QTests(Family):
    """The Q-test and MN-test of Polanski and Stoja (2009), for ``tests=``.

    The table gets the Anderson-Darling statistic of the Q-score, of the Q-score of the opposite
    orthant, and of the MN and MN1 scores. The grid has Pearson's, the Kolmogorov-Smirnov and the
    Anderson-Darling test of each, and of the D, CS1 and CS2 scores.

    Parameters
    ----------
    coordinates : {"standardised", "raw", "principal", "principal-raw"} or array_like
        Standardised scores do not depend on the series' units; raw ones are the paper's. The
        principal choices turn the first principal axis to the diagonal before the Q-score is
        taken. A matrix, whose rows are the new axes, also applies to the Q-score alone.
    signs : array_like or dict, optional
        +1 for a long position and -1 for a short one: the orthant of the Q-score.
    bins : int, optional
        For Pearson's test. By default there are ten scores a bin.
    exact : bool
        Above three series, Q-scores are ranks among draws from the forecast unless this is true.
        Ranks are uniform too, and hundreds of times cheaper, but add noise.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import QTests
    >>> QTests(coordinates="raw", signs=[1, -1]).name
    'q'
    """

    name = "q"
    heading = "Orthants and principal components (Polanski and Stoja 2009)"
    description = (
        "Tests the probability of orthants, where all series are low or high together, and of "
        "principal components. Sees a wrong joint shape, even when every margin is right."
    )

    def __init__(
        self,
        coordinates: Any = "standardised",
        signs: Any = None,
        bins: int | None = None,
        exact: bool = False,
    ) -> None:
        if isinstance(coordinates, str):
            check_choice("coordinates", coordinates, COORDINATES)
        self.coordinates, self.signs = coordinates, signs
        self.bins = None if bins is None else check_integer("bins", bins, 2)
        self.exact = check_choice("exact", exact, (False, True))

    def row_labels(self) -> list[str]:
        return list(HEADLINES.values())

    def prepare(self, experiment: Experiment, sample: Sample) -> "QTests":
        if self.signs is None and self.bins is None:
            return self
        prepared = copy(self)
        if self.bins is not None and self.bins > sample.nobs:
            raise OptionError(f"bins={self.bins} is more than the {sample.nobs} evaluation rows.")
        if self.signs is not None:
            prepared.signs = read_signs(self.signs, sample.columns, sample.nseries)
        return prepared

    def blocks(self, sample: Sample) -> Iterator[Block]:
        for score, (kind, options) in self._scores(sample).items():
            try:
                if score != "Q" and sample.nseries == 1:
                    raise NotApplicable("needs several series")
                z = sample.z(kind, **options)
            except NotApplicable as reason:
                if score in HEADLINES:
                    yield Block(HEADLINES[score], np.nan, headline=True, note=str(reason))
            else:
                yield from self._uniformity(score, z)

    def _scores(self, sample: Sample) -> dict[str, tuple[str, dict[str, Any]]]:
        """Each score's kind of PIT, and that kind's options."""
        named = self.coordinates if isinstance(self.coordinates, str) else "standardised"
        units = {"coordinates": "raw" if named.endswith("raw") else "standardised"}
        orthant = {"coordinates": self.coordinates, "method": "exact" if self.exact else "fast"}
        return {
            "Q": ("q", {**orthant, "signs": self.signs}),
            "Q opposite": (
                "q",
                {**orthant, "signs": -read_signs(self.signs, sample.columns, sample.nseries)},
            ),
            "MN": ("mn", units),
            "MN1": ("mn1", units),
            "D": ("stacked", {}),
            "CS1": ("aggregated", {}),
            "CS2": ("cs2", {}),
        }

    def _uniformity(self, score: str, z: Array) -> Iterator[Block]:
        bins, axes = self.bins or uniformity.default_bins(z.size), {"score": score}
        ad, ks, chi2 = uniformity.uniformity_statistics(z, bins)
        if score in HEADLINES:
            yield Block(
                HEADLINES[score],
                ad,
                {},
                uniformity.ad_pvalue,
                headline=True,
                note="Anderson-Darling",
            )
        yield Block("Pearson", chi2, axes, upper_chi2(bins - 1))
        yield Block("KS", ks, axes, partial(uniformity.ks_pvalue, nobs=z.size))
        yield Block("AD", ad, axes, uniformity.ad_pvalue)
