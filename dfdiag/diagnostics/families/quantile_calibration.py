"""Calibration of quantiles that outcomes often equal, by what the quantiles promise alone."""

from collections.abc import Iterator
from types import MappingProxyType

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block
from dfdiag.diagnostics.families.bets import Bets, cells_of
from dfdiag.diagnostics.families.calibration import Calibration
from dfdiag.stats.legendre import long_run_squares, t_ratios
from dfdiag.stats.quantile_promises import Tally
from dfdiag.transforms.layout import PanelSample

# Each row's two sides: where too many outcomes fall for a positive statistic, and a negative one.
SIDES = {"location": ("above", "below"), "scale": ("outside", "inside")}
# A promise that the data keep by this many standard errors does not bind (Andrews and Soares 2010).
SLACK = 2.5


class QuantileCalibration(Calibration):
    """One-sided tests of the shares beyond each quantile, and of each central interval.

    The draws have no ties, which makes every promise bind: the least favourable null. They leave
    out those that the data cannot break, or keep by far.
    """

    heading = "The promises of the quantiles"
    row_weights = MappingProxyType({"location": 3.0})
    description = (
        "Tests only what a quantile promises where outcomes can equal it: that no more than its "
        "level fall below it, and no more than the rest above it. No PIT is invented. The bets see "
        "a large fault, even a brief one."
    )

    def __init__(self, sample: PanelSample, levels: Array, by_unit: bool, worst_unit: bool) -> None:
        super().__init__(by_unit, worst_unit, Bets(sample))
        self.levels = levels
        self.lower, self.upper = np.nonzero(np.triu(np.isclose(levels[:, None], 1 - levels), 1))
        self.intervals = (levels[self.upper] - levels[self.lower]).round(9)
        observed = self.statistics_by_side(sample).items()
        self.binding = {side: (t > -SLACK) & (t != 0) for side, t in observed}

    def statistics_by_side(self, sample: PanelSample) -> dict[str, Array]:
        """The t of each level's excess above and below, and each interval's outside and inside."""
        layout, cells = sample.layout, cells_of(sample, self.levels)
        if sample.clusters is None:
            tally = Tally.of(cells, self.levels, layout.dates, layout.shape[0])
        else:
            tally = Tally.of(cells, self.levels, sample.clusters[layout.units], sample.ngroups)
        # A rare event that never happened has no spread of its own to be judged by.
        floors = self._by_side(tally.binomial_variance() * self._design_effect(sample))
        excess = self._by_side(tally.excess())
        return {side: t_ratios(excess[side], sample.group_reach, floors[side]) for side in excess}

    def _by_side(self, values: Array) -> dict[str, Array]:
        above, below = values
        return {
            "above": above,
            "below": below,
            "outside": below[self.lower] + above[self.upper],
            "inside": above[self.lower] + below[self.upper],
        }

    def _design_effect(self, sample: PanelSample) -> float:
        """How many times dependence multiplies the variance of a sum over the dates."""
        if sample.clusters is not None:
            return 1.0
        layout = sample.layout
        x = layout.within_units(cells_of(sample, self.levels).midpoints(self.levels))
        spread = long_run_squares(np.bincount(layout.dates, x)[None], sample.reach)[0]
        return max(1.0, float(spread / max(x @ x, 1e-12)))

    def _together(self, sample: PanelSample) -> Iterator[Block]:
        t = self.statistics_by_side(sample)
        for test, sides in SIDES.items():
            places = self.levels if test == "location" else self.intervals
            if not len(places):
                yield Block(test, np.nan, headline=True, note="needs a central interval")
                continue
            both = np.array([t[side] for side in sides])
            binding = both * [self.binding[side] for side in sides]
            side, at = divmod(int(binding.argmax()), len(places))
            largest = max(binding[side, at], 0) * (1 - 2 * side) + 0.0
            note = f"{sides[side]} {place_name(test, places[at])}" if largest else ""
            yield Block(test, largest, signed=True, headline=True, note=note)
            yield Block(test, both, {"outcomes": sides, "level": places})

    def _each_unit(self, sample: PanelSample) -> Array:
        layout = sample.layout
        tally = Tally.of(cells_of(sample, self.levels), self.levels, layout.units, layout.shape[1])
        return tally.likelihood_root().max(axis=(0, 1)) / np.sqrt(sample.horizon)


def place_name(test: str, level: float) -> str:
    """A quantile, or for the row of scale a central interval."""
    return f"the {100 * level:g}% {'quantile' if test == 'location' else 'interval'}"
