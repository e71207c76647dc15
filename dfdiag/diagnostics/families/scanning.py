"""The family of scans, each put to Duan's tests."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import Array, check_choice, check_integer
from dfdiag.stats.duan import (
    DEGREES_OF_FREEDOM,
    LONGEST_BLOCK,
    POWERS,
    block_means,
    duan_weights,
    j_pvalue,
    j_statistic,
)
from dfdiag.stats.uniformity import ks_pvalue, ks_statistic
from dfdiag.transforms.fallback import DEFAULT_DRAWS
from dfdiag.transforms.paths import SUMMARIES
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.scans import weights_by_row

# Function and path scans are ranks among draws, too rough to differentiate.
SMOOTH_SCANS = ("major axis", "minor axis", "contour", "weights")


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
                yield from self._tests(scan, self._z(scan, sample))
            except NotApplicable as reason:
                yield Block(self._label(scan), np.nan, headline=True, note=str(reason))

    def _scans(self) -> list[str]:
        asked = {"weights": self.weights, "function": self.function, "path": self.steps}
        return [*SMOOTH_SCANS[:3], *(scan for scan, given in asked.items() if given is not None)]

    def _label(self, scan: str) -> str:
        return f"max J, {self.steps}-step path" if scan == "path" else f"max J, {scan}"

    def _z(self, scan: str, sample: Sample) -> Array:
        if scan == "minor axis" and sample.nseries == 1:
            raise NotApplicable("needs two or more series")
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

    def _tests(self, scan: str, z: Array) -> list[Block]:
        weights = self._corrections.get(scan, _plain_weights())
        if isinstance(weights, str):
            raise NotApplicable(weights)
        longest, axes = weights.shape[-1], {"scan": scan}
        if len(z) < 2 * longest:
            raise NotApplicable(f"needs at least {2 * longest} PITs, and has {len(z)}")
        j = j_statistic(block_means(z[None], longest)[:, 0], weights, len(z))
        note = f"at p = {j.argmax() + 1}"
        if self.corrected and scan not in SMOOTH_SCANS:
            note += "; not corrected"
        distance = ks_statistic(special.ndtr(np.sort(z)))
        return [
            Block(self._label(scan), j.max(), asymptotic=_bonferroni, headline=True, note=note),
            *(Block(f"J{p}", j[p - 1], axes, j_pvalue) for p in POWERS),
            Block("KS", distance, axes, partial(ks_pvalue, nobs=len(z))),
        ]

    def _correct(self, experiment: Experiment, sample: Sample, seed: int) -> dict[str, Array | str]:
        """Duan's weights at the data's estimates. The draws reuse them."""
        scans = [scan for scan in self._scans() if self._is_smooth(scan, sample)]

        def means(long: Sample) -> Array:
            stretched = copy(self)
            if self.weights is not None:
                stretched.weights = np.resize(self.weights, long.outcomes.shape)
            z = np.array([stretched._z(scan, long) for scan in scans])
            return block_means(z, LONGEST_BLOCK).ravel()

        effect = experiment.estimation_effect(means, seed)
        effect = effect.reshape(len(POWERS), len(scans), LONGEST_BLOCK, effect.shape[1])
        return {scan: _weights_by_power(effect[:, at]) for at, scan in enumerate(scans)}

    def _is_smooth(self, scan: str, sample: Sample) -> bool:
        try:
            return scan in SMOOTH_SCANS and len(self._z(scan, sample)) > 0
        except NotApplicable:
            return False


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
