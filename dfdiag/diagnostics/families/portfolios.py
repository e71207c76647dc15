"""The directed tests of each portfolio, which say what is wrong with it."""

from collections.abc import Iterator, Mapping

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.moments import marginal_blocks
from dfdiag.exceptions import NotApplicable
from dfdiag.stats import moments
from dfdiag.transforms.sample import Sample


class Portfolios(Family):
    """It has a grid and no rows. `weights` holds a (rows, series) array for each label."""

    name = "portfolios"
    lags = 5

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = weights

    def residuals(self, sample: Sample) -> dict[str, Array]:
        """Each portfolio's quantile residuals, under its name in a sentence."""
        single = len(self.weights) == 1
        try:
            return {
                "the portfolio" if single else f"portfolio {label}": sample.z("linear", weights=w)
                for label, w in self.weights.items()
            }
        except NotApplicable:
            return {}

    def blocks(self, sample: Sample) -> Iterator[Block]:
        if residuals := self.residuals(sample):
            found = moments.marginal(np.array([*residuals.values()]), self.lags)
            blocks = marginal_blocks(found, list(residuals), self.lags)
            yield from (block for block in blocks if not block.headline)
