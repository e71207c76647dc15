"""The registry of backtests, and the family that hands them to the bootstrap."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.risk.violations import Violations
from dfdiag.stats import coverage, durations, exceedances, shortfall
from dfdiag.stats.dynamic_quantile_statistic import hit_regression
from dfdiag.stats.small_sample import DualTest
from dfdiag.transforms.sample import Sample

Levels = Sequence[Violations]
Measure = Literal["VaR", "ES", "MVaR"]


@dataclass(frozen=True)
class Settings:
    """What the statistics depend on besides the data."""

    lags: int = 4
    window: int = 250
    horizon: int = 1

    @property
    def fewest_rows(self) -> int:
        """What the lags and the horizon need."""
        return 2 * (self.lags + self.horizon) + 1

    @property
    def lag_range(self) -> range:
        """The lags tested: the first at which the rows no longer overlap, and those after it."""
        return range(self.horizon, self.horizon + self.lags)


class Reference(NamedTuple):
    """A large-sample distribution's name, and the p-value under it."""

    name: str
    pvalue: float


def _chi2(df: int, statistic: float) -> Reference:
    return Reference(f"chi2({df})", float(special.chdtrc(df, statistic)))


@dataclass(frozen=True, eq=False)
class Backtest:
    """One test of one level.

    Attributes
    ----------
    statistic : callable
        Of a batch of series. It raises `NotApplicable` with the reason.
    meaning : str
        What the test sees, for the report.
    magnitude : callable
        Turns the statistic so that large values reject. Heavy tails are compressed, since the
        verdict compares tests by an exponential tail.
    reference : callable or None
        The usual p-value of a statistic, a batch and the settings.
    formula : callable or None
        Gives the usual and the exact p-value of violations that do not overlap, without draws.
    measures : tuple of str
        The forecasts that it tests.
    converges : bool
        Whether its `reference` becomes right on long series.
    least : int
        With fewer violations the test has nothing to go on.
    """

    name: str
    statistic: Callable[[Violations, Settings], Array]
    meaning: str
    magnitude: Callable[[Array], Array] = np.positive
    reference: Callable[[float, Violations, Settings], Reference] | None = None
    least: int = 0
    formula: Callable[[Violations, Settings], DualTest] | None = None
    measures: tuple[Measure, ...] = ("VaR",)
    converges: bool = True

    def __reduce__(self) -> tuple[Callable[[str], "Backtest"], tuple[str]]:
        """A worker, or a later session, gets its own registry's entry."""
        return _registered, (self.name,)


def _registered(name: str) -> Backtest:
    return next(test for test in (*BACKTESTS, MULTINOMIAL) if test.name == name)


def _of_hits(
    test: Callable[[Array, float], DualTest],
) -> Callable[[Violations, Settings], DualTest]:
    return lambda data, _: test(data.hits, data.alpha)


def _traffic_light(data: Violations, settings: Settings) -> DualTest:
    light = coverage.basel_zone(data, settings.window)
    return DualTest(light.name, light.statistic, "binomial", light.pvalue, light.pvalue, "", "")


def _counts(batch: Violations) -> Array:
    return np.count_nonzero(batch.hits, axis=1)


def _kupiec(batch: Violations, _: Settings) -> Array:
    return coverage.coverage_lr(_counts(batch), len(batch.var), batch.alpha)


def _separate_hits(batch: Violations, settings: Settings) -> Array:
    if settings.horizon > 1:
        raise NotApplicable(
            "Christoffersen's tests and the duration test do not apply: violations on overlapping "
            "rows come in runs even if the VaR is right."
        )
    return batch.hits


def _independence(batch: Violations, settings: Settings) -> Array:
    return coverage.independence_lr(_separate_hits(batch, settings))


def _regression(batch: Violations, settings: Settings) -> tuple[Array, Array]:
    return hit_regression(batch.hits, batch.var, batch.alpha, settings.lag_range)


def _pits(batch: Violations) -> Array:
    if batch.pits is None:
        raise NotApplicable("The Du-Escanciano tests were not run: they need the PITs (pits=).")
    return batch.pits


def _depth_clustering(batch: Violations, settings: Settings) -> Array:
    pits = _pits(batch)
    if not settings.lags:
        raise NotApplicable("The conditional Du-Escanciano test needs lags=1 or more.")
    return shortfall.depth_clustering(pits, batch.alpha, settings.lag_range)


KUPIEC = Backtest(
    "Kupiec coverage",
    _kupiec,
    "Too many violations, or too few (Kupiec 1995).",
    formula=_of_hits(coverage.unconditional_coverage),
    measures=("VaR", "MVaR"),
)
INDEPENDENCE = Backtest(
    "Christoffersen independence",
    _independence,
    "Violations on consecutive rows (Christoffersen 1998).",
    least=2,
    formula=_of_hits(coverage.independence),
    measures=("VaR", "MVaR"),
)
CONDITIONAL_COVERAGE = Backtest(
    "Christoffersen conditional coverage",
    lambda batch, settings: _independence(batch, settings) + _kupiec(batch, settings),
    "The number of violations and their independence together.",
    formula=_of_hits(coverage.conditional_coverage),
    measures=("VaR", "MVaR"),
)
DYNAMIC_QUANTILE = Backtest(
    "Dynamic quantile",
    lambda batch, settings: _regression(batch, settings)[0],
    "Violations that the VaR or earlier violations predict (Engle and Manganelli 2004).",
    np.log1p,
    lambda value, batch, settings: _chi2(_regression(batch, settings)[1][0], value),
)
TRAFFIC_LIGHT = Backtest(
    "Basel traffic light",
    lambda batch, settings: np.count_nonzero(batch.hits[:, -settings.window :], axis=1),
    "Too many violations in the latest window (Basel Committee 1996).",
    formula=_traffic_light,
)
MEAN_DEPTH = Backtest(
    "Du-Escanciano unconditional",
    lambda batch, _: shortfall.mean_depth(_pits(batch), batch.alpha),
    "Outcomes that reach further into the tail than forecast, or less far (Du and Escanciano "
    "2017).",
    np.abs,
    lambda value, *_: Reference("N(0, 1)", float(2 * special.ndtr(-abs(value)))),
)
DEPTH_CLUSTERING = Backtest(
    "Du-Escanciano conditional",
    _depth_clustering,
    "Deep violations that follow one another.",
    np.log1p,
    lambda value, _, settings: _chi2(settings.lags, value),
    least=2,
)
DURATION = Backtest(
    "Christoffersen-Pelletier duration",
    lambda batch, settings: durations.duration_lr(_separate_hits(batch, settings))[0],
    "Violations that cluster over any span of time (Christoffersen and Pelletier 2004).",
    reference=lambda value, *_: _chi2(1, value),
    least=2,
    converges=False,
)
RATE_CHANGE = Backtest(
    "Change in the violation rate",
    lambda batch, _: durations.rate_change_lr(batch.hits)[0],
    "A date before and after which violations come at different rates.",
    least=2,
)
RESIDUALS = Backtest(
    "McNeil-Frey exceedance residuals",
    lambda batch, _: exceedances.residual_score(batch),
    "Violations that go deeper than the ES (McNeil and Frey 2000).",
    np.arcsinh,
    least=1,
    measures=("ES",),
)
Z2 = Backtest(
    "Acerbi-Szekely Z2",
    lambda batch, _: exceedances.z2(batch),
    "Losses beyond the VaR that add up to more than the ES (Acerbi and Szekely 2014).",
    np.negative,
    measures=("ES",),
)
CALIBRATION = Backtest(
    "Nolde-Ziegel calibration",
    lambda batch, _: exceedances.calibration_wald(batch),
    "A VaR or an ES that is wrong on average, either way (Nolde and Ziegel 2017).",
    np.log1p,
    measures=("ES",),
)
COVERAGE_T = Backtest(
    "Coverage t",
    lambda batch, _: coverage.studentised_rate(_counts(batch), len(batch.var), batch.alpha),
    "The rate of violations, studentised (Polanski and Stoja 2009).",
    lambda values: np.log1p(np.abs(values)),
    formula=_of_hits(coverage.coverage_t),
    measures=("MVaR",),
)
# Its batch has an `alpha` for each level, and their `hits` along a last axis.
MULTINOMIAL = Backtest(
    "Multinomial",
    lambda batch, _: coverage.multinomial_chi2(
        _counts(batch), len(batch.var), np.array(batch.alpha)
    ),
    "The violations of all levels together (Kratz, Lok and McNeil 2018).",
    np.log1p,
    lambda value, batch, _: _chi2(np.size(batch.alpha), value),
)
# Each level's tests, in the table's order.
BACKTESTS = (
    *(KUPIEC, INDEPENDENCE, CONDITIONAL_COVERAGE, DYNAMIC_QUANTILE, TRAFFIC_LIGHT),
    *(MEAN_DEPTH, DEPTH_CLUSTERING, DURATION, RATE_CHANGE, RESIDUALS, Z2, CALIBRATION, COVERAGE_T),
)


class Row(NamedTuple):
    """A row of the table: a test, and the position of its level, or None for all together."""

    test: Backtest
    level: int | None

    def batch(self, levels: Levels) -> Violations:
        """What the test takes from the batches of all levels."""
        if self.level is not None:
            return levels[self.level]
        rising = sorted(levels, key=lambda batch: batch.alpha)
        hits = np.moveaxis(np.array([batch.hits for batch in rising]), 0, -1)
        return replace(rising[0], hits=hits, alpha=np.array([batch.alpha for batch in rising]))  # type: ignore[arg-type]


def table_rows(levels: Levels, measure: Measure) -> list[Row]:
    """The tests of each level of this `measure`, and of its ES if it has one."""
    rows = [
        Row(test, at)
        for at, data in enumerate(levels)
        for test in BACKTESTS
        if measure in test.measures or ("ES" in test.measures and data.es is not None)
    ]
    return rows + [Row(MULTINOMIAL, None)] * (len(levels) > 1)


@dataclass(frozen=True)
class Backtests(Family):
    """A table's rows. `read` turns a sample into a batch of violations for each level."""

    rows: Sequence[Row]
    settings: Settings
    read: Callable[[Sample], Levels]
    name: str = "backtests"

    def blocks(self, sample: Sample) -> Iterator[Block]:
        yield Block(self.name, self.magnitudes(self.read(sample)))

    def magnitudes(self, levels: Levels) -> Array:
        """(series, rows of the table), with NaN where a test does not apply."""
        values = np.full((len(levels[0].hits), len(self.rows)), np.nan)
        for column, row in enumerate(self.rows):
            with suppress(NotApplicable):
                statistic = row.test.statistic(row.batch(levels), self.settings)
                values[:, column] = row.test.magnitude(statistic)
        return values
