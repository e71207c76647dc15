"""What a family of tests hands to the bootstrap."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.exceptions import NotApplicable
from dfdiag.stats.grids import Block as Block
from dfdiag.transforms.sample import Sample


class Family(ABC):
    """A group of tests with headline rows and a grid behind them.

    Attributes
    ----------
    name : str
        The key in ``tests=`` and ``diag[name]``.
    heading : str
        What stands above its rows, in words and with its authors; by default the name.
    description : str
        What the family looks at and which faults it sees, for the report.
    min_rows : int
        The fewest evaluation rows that it can test.
    lags : int
        The longest lag that the user chose, which the rows must allow.
    row_weights : mapping
        How many ordinary rows' share of the overall level a row gets, by label; 1 if absent.
    """

    name: str
    heading: str = ""
    description: str = ""
    min_rows = 8
    lags = 0
    row_weights: Mapping[str, float] = MappingProxyType({})

    @abstractmethod
    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Every statistic of one sample.

        Draws are matched to the data by `test` and the constant `axes`, which must together
        be unique among the headlines and within the grid. A headline that does not apply is
        yielded as NaN with the reason; grid blocks that do not apply may be left out.
        """

    def row_labels(self) -> Sequence[str]:
        """Its rows for one series, by which a table lists a family that does not apply."""
        return [self.name]

    def prepare(self, experiment: Experiment, sample: Sample) -> "Family":
        """A version of this family fitted once to the model and the data's `sample`."""
        return self

    def annotate(self, grid: pd.DataFrame, draws: Array) -> pd.DataFrame:
        """Add columns to the finished grid. `draws` is (draws, rows of the grid)."""
        return grid

    def statistics(self, sample: Sample) -> dict[str, float]:
        """The headline statistics, large values rejecting."""
        return {
            block.test: float(abs(block.values) if block.signed else block.values)
            for block in self.blocks(sample)
            if block.headline
        }


def headings_of(families: Sequence[Family]) -> dict[str, str]:
    """Each family's heading by name. It ends with that name, which ``tests=`` takes."""
    return {f.name: f"{f.heading} [{f.name}]" if f.heading else f.name for f in families}


def unless_inapplicable(headlines: Sequence[str], blocks: Iterator[Block]) -> Iterator[Block]:
    """Pass `blocks` on; if they raise `NotApplicable`, the remaining headlines get the reason."""
    missing = list(headlines)
    try:
        for block in blocks:
            if block.headline and block.test in missing:
                missing.remove(block.test)
            yield block
    except NotApplicable as reason:
        for test in missing:
            yield Block(test, np.nan, headline=True, note=str(reason))
