"""From checked violations to a backtest's table, verdict and findings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Seed
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.draws import bootstrap
from dfdiag.diagnostics.bootstrap.execution import MOST_DRAWS
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues, pvalues, tail_scores
from dfdiag.diagnostics.experiment import Description, Experiment
from dfdiag.exceptions import DataError
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.risk.doubts import lag_correlation
from dfdiag.inputs.risk.violations import Violations, read_violations
from dfdiag.postprocessing.value_at_risk import RiskLearner
from dfdiag.report.verdict import LEVEL
from dfdiag.risk.backtesting.battery import (
    TRAFFIC_LIGHT,
    Backtests,
    Levels,
    Measure,
    Settings,
    table_rows,
)
from dfdiag.risk.backtesting.findings import explain
from dfdiag.risk.backtesting.null import GivenVaR
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.backtesting.table import make_table
from dfdiag.risk.backtesting.zones import describe_zone, zone_history
from dfdiag.stats.exceedances import PARETO_SHAPE
from dfdiag.transforms.noise import Noise
from dfdiag.transforms.sample import Sample

CHEAP_DRAWS, COSTLY_DRAWS = 1999, 499
_BATCH_VALUES = 100_000


@dataclass(frozen=True)
class Refitting:
    """A model's bootstrap, and how to take the violations from each of its samples."""

    experiment: Experiment
    read: Callable[[Sample], Levels]
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class Source:
    """What is known of the forecasts beyond their columns. `shape` is that of their tail."""

    measure: Measure = "VaR"
    description: Description = field(default_factory=lambda: Description({}, ""))
    shape: float = PARETO_SHAPE
    refitting: Refitting | None = None


class RiskRecalibration(RiskLearner):
    """A recalibration of VaR and ES, whose diagnostics are a backtest."""

    def diagnostics(
        self,
        batches: Sequence[pd.DataFrame],
        *,
        lags: int = 4,
        window: int = 250,
        reps: int | None = None,
        rng: Seed = 0,
    ) -> BacktestResult:
        rows, own = pd.concat(batches).dropna(), self.settings
        data = read_violations(
            rows["outcome"], rows["var"], own["alpha"], own["tail"], rows.get("es")
        )
        settings = read_settings(lags, window, own["horizon"])
        return run_backtest([data], settings, Source(), reps, read_seed(rng))


def read_settings(lags: int, window: int, horizon: int) -> Settings:
    """Check the options of the statistics."""
    return Settings(
        inputs.check_integer("lags", lags),
        inputs.check_integer("window", window, 1),
        inputs.check_integer("horizon", horizon, 1),
    )


def read_reps(reps: int | None, default: int, nlevels: int) -> int:
    """The number of draws, if their statistics fit in memory."""
    reps = inputs.check_integer("reps", default if reps is None else reps, 1)
    return inputs.check_count("reps", reps, 1000 * nlevels, MOST_DRAWS)


def run_backtest(
    levels: Levels, settings: Settings, source: Source, reps: int | None, seed: int
) -> BacktestResult:
    """Test the violations of each level on the data and on the draws."""
    count = read_reps(reps, CHEAP_DRAWS, len(levels))
    nobs, batches = len(levels[0].hits), [data.batch() for data in levels]
    if source.measure == "VaR":
        check_rows(nobs, settings)
    null = GivenVaR(batches, settings.horizon, min(count, _BATCH_VALUES // nobs + 1), source.shape)
    family = Backtests(table_rows(levels, source.measure), settings, null.violations)
    (observed,) = family.magnitudes(batches)
    layout, nbatches = Battery([family], null.observed()), -(-count // null.width)
    draws = bootstrap(null, layout, nbatches, seed, 1, False, None)
    draws = draws.reshape(-1, len(observed))[:count]
    table = make_table(family, levels, pvalues(observed, draws), count)
    simulation, own = f"{count} {null.description().draws}", table["pvalue_exact"]
    if (refitting := source.refitting) is not None:
        count = read_reps(reps, COSTLY_DRAWS, len(levels))
        draws = _refitted_draws(refitting, family, count, seed)
        table["pvalue_refit"] = own = pvalues(observed, draws)
        simulation = f"{count} {source.description.draws}; {count - len(draws)} failed"
    table["pvalue_adjusted"] = np.maximum(adjusted_pvalues(observed, draws), own)
    pvalue, remedy = float(table["pvalue_adjusted"].min()), source.description.remedy
    findings = []
    if pvalue <= LEVEL:
        adjusted = table["pvalue_adjusted"].to_numpy()
        findings = explain(family.rows, adjusted, levels, settings.horizon, observed, draws, remedy)
    zones = []
    if any(lights := [row.test is TRAFFIC_LIGHT for row in family.rows]):
        zones = [zone_history(data, settings.window, settings.horizon) for data in levels]
        table.loc[lights, "note"] = [
            describe_zone(history, levels[0].index, settings.window) for history in zones
        ]
    notes = [note for data in levels for note in data.notes]
    notes += [*source.description.notes, *null.description().notes, *_cautions(levels[0], settings)]
    first, used = levels[0], ~np.isnan(observed)
    return BacktestResult(
        table,
        pd.Series(first.hits, first.index, name="violation"),
        first.alpha,
        first.tail,
        str(zones[0]["zone"].iloc[-1]) if zones else None,
        f"{source.measure} backtest",
        tuple(dict.fromkeys(notes)),
        pvalue=pvalue,
        findings=findings,
        horizon=settings.horizon,
        window=min(settings.window, nobs),
        reps=count,
        seed=seed,
        _facts={**source.description.facts, "Draws": f"{simulation}; seed {seed}"},
        _measure=source.measure,
        _learner=RiskRecalibration if source.measure == "VaR" else None,
        _rows=tuple(family.rows),
        _levels=tuple(levels),
        _zones=tuple(zones),
        _scores=tail_scores(np.vstack([observed, draws])[:, used]).max(axis=1),
    )


def check_rows(nobs: int, settings: Settings) -> None:
    """Require enough rows for the lags and the horizon."""
    if nobs < (needed := settings.fewest_rows):
        overlap = f" and horizon={settings.horizon}" if settings.horizon > 1 else ""
        raise DataError(
            f"A backtest needs {needed} rows for lags={settings.lags}{overlap}, not {nobs}. Use "
            "fewer lags or more rows."
        )


def _refitted_draws(refitting: Refitting, family: Backtests, reps: int, seed: int) -> Array:
    experiment = refitting.experiment
    layout = Battery([replace(family, read=refitting.read)], experiment.observed(Noise(seed)))
    return bootstrap(experiment, layout, reps, seed, refitting.n_jobs, refitting.progress, None)


def _cautions(data: Violations, settings: Settings) -> list[str]:
    notes, nobs = [], len(data.hits)
    if data.alpha * nobs < 1:
        notes.append(
            f"Less than one violation is expected in {nobs} rows, so only a VaR that is far too "
            "small can be detected."
        )
    if settings.horizon > 1 and lag_correlation(data.y) < 0.2:
        notes.append(
            "These outcomes do not look overlapping. If no two rows share a day, horizon=1 is "
            "right whatever their length, and has more power."
        )
    return notes
