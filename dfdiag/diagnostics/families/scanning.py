"""The family of scans, each put to Duan's tests."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer
from dfdiag.stats.block_tests import (
    DEGREES_OF_FREEDOM,
    LONGEST_BLOCK,
    POWERS,
    block_means,
    duan_weights,
    j_pvalue,
    j_statistic,
)
from dfdiag.stats.uniformity import ks_pvalue, ks_statistic
from dfdiag.transforms.axes import every_row, geometry
from dfdiag.transforms.fallback import DEFAULT_DRAWS
from dfdiag.transforms.paths import SUMMARIES
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.scans import weights_by_row

# These are ranks among draws, too rough to differentiate.
ROUGH_SCANS = ("function", "path")


class Scanning(Family):
    """The scans of Ishida (2005) under Duan's tests, for ``tests=``.

    Each scan reduces an outcome to one number, and has that number's PIT. The defaults are the
    major and minor axes of the predictive correlation matrix, and the density contour. The table
    gets each scan's largest J over p = 1 to 4; the grid has every J and the Kolmogorov-Smirnov
    test. See `dfdiag.stats.duan` for the formulas.

    Parameters
    ----------
    weights : array_like, dict or DataFrame, optional
        Adds the scan of a portfolio: a weight for each series, or a row of them for each date.
    function : callable, optional
        Adds the scan of a function that maps an (n, series) array to n values.
    steps : int, optional
        Adds the scan of paths of this many rows, which do not overlap.
    corrected : bool
        Whether to remove the effect of estimation from J, so that its asymptotic p-value holds.
        The bootstrap does not need this. It applies to all but the function and path scans.
    path : {"sum", "variance", "last"} or callable
        What to take from a path of the portfolio `weights` (by default all ones), or a function
        that maps an (n, steps, series) array to n values.
    draws : int
        How many simulated values the function and path scans rank each outcome among.
    rosenblatt : bool
        Whether the grid also tests each Rosenblatt PIT, and all of them stacked series after
        series: the paper's DHT transforms.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import Scanning
    >>> Scanning(weights=[0.6, 0.4], steps=10, path="variance").name
    'scanning'
    """

    name = "scanning"
    description = (
        "Views the joint density along its principal axes and across its contours. Sees a wrong "
        "correlation, a wrong scale or tails, and dependence between neighbouring rows."
    )

    def __init__(
        self,
        weights: Any = None,
        function: Callable[[Array], Any] | None = None,
        steps: int | None = None,
        corrected: bool = False,
        *,
        path: str | Callable[[Array], Any] = "sum",
        draws: int = DEFAULT_DRAWS,
        rosenblatt: bool = False,
    ) -> None:
        if function is not None and not callable(function):
            raise OptionError(
                "function must map an (n, series) array to n values. To name a summary of a "
                "path, use path= with steps=."
            )
        if path != "sum" and steps is None:
            raise OptionError("path= needs steps=, the number of rows in a path.")
        self.weights, self.function = weights, function
        self.steps = None if steps is None else check_integer("steps", steps, 1)
        self.corrected = check_choice("corrected", corrected, (False, True))
        self.path = path if callable(path) else check_choice("path", path, SUMMARIES)
        self.draws = check_integer("draws", draws, 1)
        self.rosenblatt = check_choice("rosenblatt", rosenblatt, (False, True))
        # For each corrected scan, its weights on the block means or the reason that it has none.
        self._corrections: dict[str, Array | str] = {}

    def prepare(self, experiment: Experiment, seed: int) -> "Scanning":
        if self.weights is None and not self.corrected:
            return self
        sample, prepared = experiment.observed(), copy(self)
        if self.weights is not None:
            prepared.weights = weights_by_row(sample, self.weights)
        if self.corrected:
            prepared._corrections = prepared._correct(experiment, sample, seed)
        return prepared

    def blocks(self, sample: Sample) -> Iterator[Block]:
        for scan in self._scans():
            try:
                j, grid = self._tests(scan, self._z(scan, sample))
            except NotApplicable as reason:
                yield Block(self._label(scan), np.nan, headline=True, note=str(reason))
                continue
            note = f"at p = {j.argmax() + 1}"
            if self.corrected and scan in ROUGH_SCANS:
                note += "; not corrected"
            yield Block(self._label(scan), j.max(), {}, _bonferroni, headline=True, note=note)
            yield from grid
        for scan, z in self._conditional(sample).items():
            with suppress(NotApplicable):
                yield from self._tests(scan, z)[1]

    def _scans(self) -> list[str]:
        asked = {"weights": self.weights, "function": self.function, "path": self.steps}
        extra = [scan for scan, given in asked.items() if given is not None]
        return ["major axis", "minor axis", "contour", *extra]

    def _conditional(self, sample: Sample) -> dict[str, Array]:
        """The Rosenblatt residuals by label, if they were asked for and exist."""
        if self.rosenblatt and sample.nseries > 1:
            with suppress(NotApplicable):
                z = sample.z("rosenblatt").T
                labels = [f"Rosenblatt {name}" for name in sample.ordered_names]
                return {**dict(zip(labels, z, strict=True)), "stacked": z.ravel()}
        return {}

    def _label(self, scan: str) -> str:
        return f"max J, {self.steps}-step path" if scan == "path" else f"max J, {scan}"

    def _z(self, scan: str, sample: Sample) -> Array:
        if scan == "minor axis" and sample.nseries == 1:
            raise NotApplicable("needs several series")
        if scan == "contour":
            return sample.z("contour")
        if scan == "function":
            return sample.z("function", function=self.function, draws=self.draws)
        if scan == "path":
            return sample.z(
                "path", steps=self.steps, function=self.path, weights=self.weights, draws=self.draws
            )
        weights = self.weights if scan == "weights" else scan.removesuffix(" axis")
        return sample.z("linear", weights=weights)

    def _tests(self, scan: str, z: Array) -> tuple[Array, list[Block]]:
        """J for each power, and the scan's part of the grid."""
        weights = self._corrections.get(scan, _plain_weights())
        if isinstance(weights, str):
            raise NotApplicable(weights)
        longest, axes = weights.shape[-1], {"scan": scan}
        if len(z) < 2 * longest:
            raise NotApplicable(f"needs at least {2 * longest} PITs, and has {len(z)}")
        j = j_statistic(block_means(z[None], longest)[:, 0], weights, len(z))
        grid = [Block(f"J{p}", j[p - 1], axes, j_pvalue) for p in POWERS]
        distance = ks_statistic(special.ndtr(np.sort(z)))
        return j, [*grid, Block("KS", distance, axes, partial(ks_pvalue, nobs=len(z)))]

    def _correct(self, experiment: Experiment, sample: Sample, seed: int) -> dict[str, Array | str]:
        """Duan's weights at the data's estimates. The draws reuse them."""
        directions: dict[str, Array] = {}

        def means(long: Sample) -> Array:
            if not directions:
                directions.update(self._directions(long))
            # The effect is scaled by the number of rows, and a stacked scan has more PITs.
            return np.ravel(
                [
                    block_means(z[None], LONGEST_BLOCK) * np.sqrt(len(z) / long.nobs)
                    for z in self._smooth_scans(long, directions).values()
                ]
            )

        scans, effect = self._smooth_scans(sample, {}), experiment.estimation_effect(means, seed)
        effects = effect.reshape(len(scans), len(POWERS), LONGEST_BLOCK, effect.shape[1])
        return dict(zip(scans, map(_weights_by_power, effects), strict=True))

    def _directions(self, long: Sample) -> dict[str, Array]:
        """The linear scans' weights on the long path, to be held as the parameters move.

        Any direction gives uniform PITs, so holding it costs nothing. A principal axis jumps
        where a correlation changes sign, which would swamp the derivative with noise.
        """
        directions = {}
        if self.weights is not None:
            directions["weights"] = np.resize(self.weights, long.outcomes.shape)
        if long.predictive.linear:
            axes = every_row(geometry(long, long.predictive).standardised_axes[1], long.nobs)
            directions["major axis"] = axes[:, 0]
            if long.nseries > 1:
                directions["minor axis"] = axes[:, -1]
        return directions

    def _smooth_scans(self, sample: Sample, directions: dict[str, Array]) -> dict[str, Array]:
        found = self._conditional(sample)
        for scan in self._scans():
            if scan in directions:
                found[scan] = sample.z("linear", weights=directions[scan])
            elif scan not in ROUGH_SCANS:
                with suppress(NotApplicable):
                    found[scan] = self._z(scan, sample)
        return found


def _weights_by_power(effects: Any) -> Array | str:
    """(powers, 2, lengths), with zeros on the lengths that a power does not need."""
    try:
        parts = [duan_weights(p, effect) for p, effect in zip(POWERS, effects, strict=True)]
    except NotApplicable as reason:
        return str(reason)
    weights = np.zeros((len(POWERS), DEGREES_OF_FREEDOM, max(part.shape[1] for part in parts)))
    for padded, part in zip(weights, parts, strict=True):
        padded[:, : part.shape[1]] = part
    return weights


@cache
def _plain_weights() -> Array | str:
    return _weights_by_power([None] * len(POWERS))


def _bonferroni(largest: Any) -> Any:
    return np.minimum(len(POWERS) * j_pvalue(largest), 1)
