"""The family of scans, each put to Duan's tests."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import cache, partial
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs import check_choice, check_integer
from dfdiag.inputs.portfolios import SINGLE, Portfolios, Weights, read_portfolios
from dfdiag.stats.duan_statistic import (
    DEGREES_OF_FREEDOM,
    DOUBTFUL_BETWEEN,
    LONGEST_BLOCK,
    POWERS,
    block_means,
    duan_weights,
    j_pvalue,
    j_statistic,
    leaves_effect,
    rival_weights,
)
from dfdiag.stats.uniformity import ks_distance, ks_pvalue
from dfdiag.transforms.axes import every_row, geometry
from dfdiag.transforms.fallback import DEFAULT_DRAWS
from dfdiag.transforms.paths import SUMMARIES
from dfdiag.transforms.portfolios import rosenblatt_of_portfolios
from dfdiag.transforms.sample import Sample

# These are ranks among draws, too rough to differentiate.
ROUGH_SCANS = ("function", "path")
# The correction belongs to the fit, so its simulated path does not follow the run's seed.
_LONG_PATH_SEED = 0
DEFAULT_SCANS = ("major axis", "minor axis", "contour")
HIGHEST_RANK = LONGEST_BLOCK - DEGREES_OF_FREEDOM


class Correction(NamedTuple):
    """Weights on a scan's block means, (ranks tried, powers, 2, lengths), the chosen rank first."""

    weights: Array
    ranks: list[int]
    doubtful: list[bool]


class Scanning(Family):
    """The scans of Ishida (2005) under Duan's tests, for ``tests=``.

    Each scan reduces an outcome to one number, and has that number's PIT. The defaults are the
    major and minor axes of the predictive correlation matrix, and the density contour. The table
    gets each scan's largest of J1 to J4; the grid has every J and the Kolmogorov-Smirnov
    test. See `dfdiag.stats.duan` for the formulas.

    Parameters
    ----------
    weights : array_like, dict or DataFrame, optional
        Adds the scan of a portfolio: a weight for each series, or a row of them for each date.
        Several, as ``{name: weights}`` or a matrix with a row each, share one row of the table.
    function : callable, optional
        Adds the scan of a function that maps an (n, series) array to n values.
    steps : int, optional
        Adds the scan of paths of this many rows, which do not overlap.
    corrected : bool
        Whether to remove the effect of estimation from J, so that its asymptotic p-value holds.
        The bootstrap does not need this. It applies to all but the function and path scans.
        The grid gains the ``rank`` of the effect, and ``rank_doubtful``.
    path : {"sum", "variance", "last"} or callable
        What to take from a path of the first portfolio (by default all ones), or a function
        that maps an (n, steps, series) array to n values.
    draws : int
        How many simulated values the function and path scans rank each outcome among.
    rosenblatt : bool
        Whether the grid also tests each Rosenblatt PIT, and all of them stacked series after
        series: the paper's DHT transforms. Several portfolios get the same, each given those
        before it.
    rank : int, optional
        With `corrected`, how many directions the correction discards: at most 6, and at most the
        number of estimated parameters. By default each test's is found from the size of the
        effect. If it leaves some of the effect in J, the row says so and ``rank_doubtful`` is set.

    Examples
    --------
    >>> from dfdiag.diagnostics.families import Scanning
    >>> Scanning(weights=[0.6, 0.4], steps=10, path="variance").name
    'scanning'
    """

    name = "scanning"
    heading = "Scans of the joint density (Ishida 2005), by Duan's tests"
    description = (
        "Views the joint density along its principal axes and across its contours. Sees a wrong "
        "correlation, a wrong scale or tails, and dependence between neighbouring rows."
    )

    def __init__(
        self,
        weights: Weights = None,
        function: Callable[[Array], Array] | None = None,
        steps: int | None = None,
        corrected: bool = False,
        *,
        path: Literal["sum", "variance", "last"] | Callable[[Array], Array] = "sum",
        draws: int = DEFAULT_DRAWS,
        rosenblatt: bool = False,
        rank: int | None = None,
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
        self.rank = None if rank is None else check_integer("rank", rank)
        if rank is not None and not corrected:
            raise OptionError("rank= is that of Duan's correction, so it needs corrected=True.")
        if (self.rank or 0) > HIGHEST_RANK:
            raise OptionError(f"rank must be at most {HIGHEST_RANK}, not {rank}.")
        self._read: Portfolios | None = None
        # For each corrected scan, its weights on the block means or the reason that it has none.
        self._corrections: dict[str, Correction | str] = {}

    def row_labels(self) -> list[str]:
        return [f"max J, {scan}" for scan in DEFAULT_SCANS]

    def prepare(self, experiment: Experiment, sample: Sample) -> "Scanning":
        if self.weights is None and not self.corrected:
            return self
        prepared = copy(self)
        prepared._read = portfolios = self._portfolios(sample)
        if portfolios:
            prepared.weights = portfolios[SINGLE] if list(portfolios) == [SINGLE] else portfolios
        if self.corrected:
            prepared._corrections = prepared._correct(experiment, sample)
        return prepared

    def blocks(self, sample: Sample) -> Iterator[Block]:
        for label, scans in self._headlines(sample).items():
            try:
                tests = [self._tests(scan, self._z(scan, sample)) for scan in scans]
            except NotApplicable as reason:
                yield Block(label, np.nan, headline=True, note=str(reason))
                continue
            yield self._largest(label, scans, np.array([j for j, _ in tests]))
            for _, grid in tests:
                yield from grid
        for scan, z in self._conditional(sample, self._portfolios(sample)).items():
            with suppress(NotApplicable):
                yield from self._tests(scan, z)[1]

    def annotate(self, grid: pd.DataFrame, draws: Array) -> pd.DataFrame:
        if not self.corrected or grid.empty:
            return grid
        found = {
            (scan, f"J{p}"): cell
            for scan, correction in self._corrections.items()
            if not isinstance(correction, str)
            for p, *cell in zip(POWERS, correction.ranks, correction.doubtful, strict=True)
        }
        keys = zip(grid["scan"], grid["test"], strict=True)
        ranks, doubtful = zip(*(found.get(key, (np.nan, False)) for key in keys), strict=True)
        return grid.assign(rank=ranks, rank_doubtful=doubtful)

    def portfolios(self, sample: Sample) -> dict[str, Array]:
        """The quantile residuals of each portfolio in `weights`, by name."""
        return {
            "portfolio" if name == SINGLE else name: sample.z("linear", weights=weights)
            for name, weights in self._portfolios(sample).items()
        }

    def _portfolios(self, sample: Sample) -> Portfolios:
        if self.weights is None:
            return Portfolios()
        if self._read is None:
            return read_portfolios(self.weights, sample.columns, sample.index)
        return self._read

    def _headlines(self, sample: Sample) -> dict[str, list[str]]:
        """The scans behind each row of the table. Several portfolios share one row."""
        rows = {f"max J, {scan}": [scan] for scan in DEFAULT_SCANS}
        if self.weights is not None:
            rows["max J, weights"] = list(_portfolio_scans(self._portfolios(sample)))
        if self.function is not None:
            rows["max J, function"] = ["function"]
        if self.steps is not None:
            rows[f"max J, {self.steps}-step path"] = ["path"]
        return rows

    def _largest(self, label: str, scans: list[str], j: Array) -> Block:
        """The row for J of (scans, ranks tried, powers)."""
        at, power = divmod(int(j[:, 0].argmax()), len(POWERS))
        note = f"from J{power + 1}"
        if len(scans) > 1:
            note += f", {scans[at].removeprefix('weights ')}"
        if self.corrected and scans[0] in ROUGH_SCANS:
            note += "; not corrected"
        if self.corrected and (j != j[:, :1]).any():
            low, high = j.min(axis=1).max(), j.max()
            note += "; rank in doubt" + f": {low:.1f} to {high:.1f}" * bool(high > low)
        correction = self._corrections.get(scans[at])
        if self.rank is not None and isinstance(correction, Correction):
            note += f"; rank {self.rank} is too low" * any(correction.doubtful)
        bound = partial(_bonferroni, tests=j[:, 0].size)
        return Block(label, j[at, 0, power], {}, bound, headline=True, note=note)

    def _conditional(self, sample: Sample, portfolios: Portfolios) -> dict[str, Array]:
        """The Rosenblatt residuals by label, if they were asked for and exist."""
        found: dict[str, Array] = {}
        if self.rosenblatt and sample.nseries > 1:
            with suppress(NotApplicable):
                z = sample.z("rosenblatt").T
                labels = [f"Rosenblatt {name}" for name in sample.ordered_names]
                found.update(zip(labels, z, strict=True), stacked=z.ravel())
        if self.rosenblatt and len(portfolios) > 1:
            with suppress(NotApplicable):
                z = rosenblatt_of_portfolios(sample, portfolios).T
                labels = [f"Rosenblatt {scan}" for scan in _portfolio_scans(portfolios)]
                found.update(zip([*labels, "stacked weights"], [*z, z.ravel()], strict=True))
        return found

    def _z(self, scan: str, sample: Sample) -> Array:
        if scan == "minor axis" and sample.nseries == 1:
            raise NotApplicable("needs several series")
        if scan == "contour":
            return sample.z("contour")
        if scan == "function":
            return sample.z("function", function=self.function, draws=self.draws)
        portfolios = _portfolio_scans(self._portfolios(sample))
        if scan == "path":
            first = next(iter(portfolios.values()), None)
            return sample.z(
                "path", steps=self.steps, function=self.path, weights=first, draws=self.draws
            )
        return sample.z("linear", weights=portfolios.get(scan, scan.removesuffix(" axis")))

    def _tests(self, scan: str, z: Array) -> tuple[Array, list[Block]]:
        """J for each rank tried and each power, and the scan's part of the grid."""
        correction = self._corrections.get(scan, _uncorrected())
        if isinstance(correction, str):
            raise NotApplicable(correction)
        longest, axes = correction.weights.shape[-1], {"scan": scan}
        if len(z) < 2 * longest:
            raise NotApplicable(f"needs at least {2 * longest} PITs, and has {len(z)}")
        j = j_statistic(block_means(z[None], longest)[:, 0], correction.weights, len(z))
        grid = [Block(f"J{p}", value, axes, j_pvalue) for p, value in enumerate(j[0].tolist(), 1)]
        distance = ks_distance(z)
        return j, [*grid, Block("KS", distance, axes, partial(ks_pvalue, nobs=len(z)))]

    def _correct(self, experiment: Experiment, sample: Sample) -> dict[str, Correction | str]:
        """Duan's weights at the data's estimates. The draws reuse them."""
        held: dict[str, Array] = {}
        portfolios = Portfolios()

        def means(long: Sample) -> Array:
            if not held and not portfolios:
                for name, weights in self._portfolios(sample).items():
                    portfolios[name] = np.resize(weights, long.outcomes.shape)
                held.update(_axes(long))
            # The effect is scaled by the number of rows, and a stacked scan has more PITs.
            return np.ravel(
                [
                    block_means(z[None], LONGEST_BLOCK) * np.sqrt(len(z) / long.nobs)
                    for z in self._smooth_scans(long, held, portfolios).values()
                ]
            )

        scans = self._smooth_scans(sample, {}, self._portfolios(sample))
        effect = experiment.estimation_effect(means, _LONG_PATH_SEED)
        estimated = effect.shape[1]
        # The results may repeat a prepared family without refits, to see what estimation hides.
        if (self.rank or 0) > estimated and not self._corrections:
            raise OptionError(
                f"rank={self.rank} is more than the number of estimated parameters, {estimated}. "
                "Given forecasts and refit=False have none. Lower rank=, or leave it out."
            )
        effects = effect.reshape(len(scans), len(POWERS), LONGEST_BLOCK, estimated)
        return {scan: _correction(e, self.rank) for scan, e in zip(scans, effects, strict=True)}

    def _smooth_scans(
        self, sample: Sample, axes: dict[str, Array], portfolios: Portfolios
    ) -> dict[str, Array]:
        found = self._conditional(sample, portfolios)
        directions = {**axes, **_portfolio_scans(portfolios)}
        for scan in ("major axis", "minor axis", "contour", *_portfolio_scans(portfolios)):
            with suppress(NotApplicable):
                if scan in directions:
                    found[scan] = sample.z("linear", weights=directions[scan])
                else:
                    found[scan] = self._z(scan, sample)
        return found


def _portfolio_scans(portfolios: Portfolios) -> dict[str, Array]:
    return {name if name == SINGLE else f"weights {name}": w for name, w in portfolios.items()}


def _axes(long: Sample) -> dict[str, Array]:
    """The principal axes on the long path, to be held as the parameters move.

    Any direction gives uniform PITs, so holding it costs nothing. A principal axis jumps
    where a correlation changes sign, which would swamp the derivative with noise.
    """
    if not long.predictive.linear:
        return {}
    axes = every_row(geometry(long, long.predictive).standardised_axes[1], long.nobs)
    minor = {"minor axis": axes[:, -1]} if long.nseries > 1 else {}
    return {"major axis": axes[:, 0], **minor}


def _correction(effects: Array, rank: int | None) -> Correction | str:
    if rank is not None:
        fixed = [duan_weights(p, e, rank=rank) for p, e in zip(POWERS, effects, strict=True)]
        ranks = [part.shape[1] - DEGREES_OF_FREEDOM for part in fixed]
        return Correction(np.array([fixed]), ranks, list(map(leaves_effect, fixed, effects)))
    try:
        by_power = [
            [duan_weights(p, effect), *rival_weights(p, effect)]
            for p, effect in zip(POWERS, effects, strict=True)
        ]
    except NotApplicable as reason:
        return str(reason)
    longest = max(part.shape[1] for parts in by_power for part in parts)
    weights = np.zeros((1 + len(DOUBTFUL_BETWEEN), len(POWERS), DEGREES_OF_FREEDOM, longest))
    for power, parts in enumerate(by_power):
        for padded, part in zip(weights[:, power], cycle(parts), strict=False):
            padded[:, : part.shape[1]] = part
    ranks = [parts[0].shape[1] - DEGREES_OF_FREEDOM for parts in by_power]
    return Correction(weights, ranks, [len(parts) > 1 for parts in by_power])


@cache
def _uncorrected() -> Correction:
    weights = np.array([[duan_weights(p) for p in POWERS]])
    return Correction(weights, [0] * len(POWERS), [False] * len(POWERS))


def _bonferroni(largest: Array, tests: int) -> Array:
    return np.minimum(tests * j_pvalue(largest), 1)
