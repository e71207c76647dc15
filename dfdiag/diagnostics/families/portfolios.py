"""The directed tests of each portfolio, which say what is wrong with it."""

from collections.abc import Iterator

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.moments import marginal_blocks
from dfdiag.diagnostics.families.scanning import Scanning
from dfdiag.exceptions import NotApplicable
from dfdiag.stats import moments
from dfdiag.transforms.sample import Sample


class Portfolios(Family):
    """It has a grid and no rows. The portfolios are those of a prepared `scanning`."""

    name = "portfolios"
    lags = 5

    def __init__(self, scanning: Scanning) -> None:
        self.scanning = scanning

    def residuals(self, sample: Sample) -> dict[str, Array]:
        """Each portfolio's quantile residuals, under its name in a sentence."""
        try:
            found = self.scanning.portfolios(sample)
        except NotApplicable:
            return {}
        return {
            "the portfolio" if name == "portfolio" else f"portfolio {name}": z
            for name, z in found.items()
        }

    def blocks(self, sample: Sample) -> Iterator[Block]:
        if residuals := self.residuals(sample):
            found = moments.marginal(np.array([*residuals.values()]), self.lags)
            blocks = marginal_blocks(found, list(residuals), self.lags)
            yield from (block for block in blocks if not block.headline)
