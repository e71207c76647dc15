"""The VaR, the ES and the backtests of forecast distributions, from a model or from anywhere."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Seed
from dfdiag.diagnostics.bootstrap.parallel import check_jobs
from dfdiag.diagnostics.experiment import Description, Experiment
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import DataWarning, NoClosedForm, NotApplicable, warn
from dfdiag.inputs.labels import counted
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.risk.columns import Alphas, read_alphas
from dfdiag.inputs.risk.doubts import overlap_doubt
from dfdiag.inputs.risk.violations import Tail, Violations, tail_sign
from dfdiag.report.text import list_names
from dfdiag.risk.backtesting.battery import Settings
from dfdiag.risk.backtesting.desks import DeskResults, backtest_desks
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.backtesting.run import Refitting, Source, read_settings, run_backtest
from dfdiag.stats.exceedances import PARETO_SHAPE
from dfdiag.transforms.layout import Layout, PanelSample
from dfdiag.transforms.sample import Sample
from dfdiag.transforms.thresholds import (
    Threshold,
    orthant_threshold,
    portfolio_threshold,
    tail_quantity,
)

Weights: TypeAlias = Data | Mapping[Hashable, float] | None

# Beyond this many fits a draw, the refitting bootstrap runs only when asked for.
MOST_FITS = 12
# With fewer members beyond the VaR, their mean is too noisy to test as an ES.
_TAIL_MEMBERS = 15


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The levels of a weighted sum; the lower tail of `signed` weights is the `tail` tested."""

    signed: Array
    tail: Tail
    alphas: Sequence[float]
    with_es: Sequence[bool] = ()

    @classmethod
    def read(
        cls, sample: Sample, weights: Weights, tail: Tail, alphas: Sequence[float]
    ) -> "Portfolio":
        """Check a user's weights."""
        if weights is None:
            weights = np.full(sample.nseries, 1 / sample.nseries)
        values = inputs.read_weights(weights, sample.columns, sample.index)
        return cls(tail_sign(tail) * values, tail, alphas, [False] * len(alphas))

    def quantity(self, sample: Sample, method: str, alpha: float) -> Array:
        """The "quantile" or the "tail_mean", with the outcomes' sign."""
        return tail_sign(self.tail) * tail_quantity(sample, method, alpha, self.signed)[0]

    def thresholds(self, sample: Sample) -> list[Threshold]:
        """Each level's VaR, violations and PITs."""
        return [portfolio_threshold(sample, alpha, self.signed) for alpha in self.alphas]

    def levels(self, sample: Sample, thresholds: Sequence[Threshold]) -> list[Violations]:
        """Each level's violations."""
        return [
            replace(
                _violations(sample, threshold, alpha, self.tail),
                es=self.quantity(sample, "tail_mean", alpha) if with_es else None,
                pits=threshold.pits,
            )
            for alpha, with_es, threshold in zip(self.alphas, self.with_es, thresholds, strict=True)
        ]

    def batches(self, sample: Sample) -> list[Violations]:
        """What the tests take from a bootstrap draw."""
        return [data.batch() for data in self.levels(sample, self.thresholds(sample))]


def tail_series(
    sample: Sample, method: str, alpha: float, weights: Weights, tail: Tail
) -> pd.Series:
    """A portfolio's "quantile" or "tail_mean" under the rows' labels."""
    alpha = inputs.check_tail_probability(alpha)
    values = Portfolio.read(sample, weights, tail, [alpha]).quantity(sample, method, alpha)
    return pd.Series(values, sample.index)


def portfolio_violations(sample: Sample, alpha: float, weights: Weights, tail: Tail) -> Violations:
    """The violations of a portfolio's VaR."""
    portfolio = Portfolio.read(sample, weights, tail, [inputs.check_tail_probability(alpha)])
    return portfolio.levels(sample, portfolio.thresholds(sample))[0]


def orthant_violations(
    sample: Sample, alpha: float, coordinates: str | Data, signs: Weights
) -> Violations:
    """The violations of the multidimensional VaR."""
    alpha = inputs.check_tail_probability(alpha)
    return _violations(sample, orthant_threshold(sample, alpha, coordinates, signs), alpha, "lower")


def backtest_orthant(
    sample: Sample, alpha: float, coordinates: str | Data, signs: Weights
) -> BacktestResult:
    """The backtests that Polanski and Stoja (2009) apply to multidimensional VaR."""
    data = orthant_violations(sample, alpha, coordinates, signs)
    return run_backtest([data], Settings(), Source("MVaR"), None, sample.noise.seed)


@dataclass(frozen=True)
class Request:
    """The arguments of `DensityResults.backtest` that say what to test, and how."""

    alphas: Sequence[float]
    weights: Weights
    tail: Tail
    lags: int
    window: int
    refit: bool | None
    n_jobs: int | None
    progress: bool | None
    doubt_overlap: bool = False
    most_fits: int = MOST_FITS

    def __post_init__(self) -> None:
        inputs.check_choice("refit", self.refit, (None, True, False, np.True_, np.False_))
        check_jobs(self.n_jobs)


def backtest_sample(
    sample: Sample, experiment: Experiment, request: Request, reps: int | None, seed: int
) -> BacktestResult:
    """Backtest a portfolio of the forecasts in `sample`, which come from `experiment`."""
    description, alphas, refit = experiment.description(), request.alphas, request.refit
    settings = read_settings(request.lags, request.window, sample.horizon)
    portfolio = Portfolio.read(sample, request.weights, request.tail, alphas)
    thresholds = portfolio.thresholds(sample)
    obstacles = [
        _why_no_es(sample, portfolio, *each) for each in zip(alphas, thresholds, strict=True)
    ]
    portfolio = replace(portfolio, with_es=[not obstacle for obstacle in obstacles])
    levels, simulated = portfolio.levels(sample, thresholds), thresholds[0].draws > 0
    if refit is None:
        refit = not simulated and description.fits <= request.most_fits
    refitting = None
    if refit and description.fits:
        refitting = Refitting(experiment, portfolio.batches, request.n_jobs, request.progress)
    notes = [*filter(None, obstacles), *_estimation_notes(description, refitting is not None)]
    if request.doubt_overlap and sample.horizon == 1:
        first = levels[0]
        if doubt := overlap_doubt(first.y, first.var, first.hits, "evaluate"):
            warn(doubt, DataWarning)
            notes.append(doubt)
    facts = {**description.facts, "Series": list_names(sample.names), **_portfolio_facts(portfolio)}
    source = Source(
        description=replace(description, facts=facts, notes=notes),
        shape=PARETO_SHAPE if simulated else _tail_shape(sample, portfolio, levels),
        refitting=refitting,
    )
    return run_backtest(levels, settings, source, reps, seed)


def backtest_diagnostics(
    self: DiagnosticResults,
    alpha: Alphas = None,
    weights: Weights = None,
    tail: Tail = "lower",
    *,
    confidence: Alphas = None,
    lags: int = 4,
    window: int = 250,
    refit: bool | None = None,
    reps: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResult | DeskResults:
    """Backtest the VaR and the ES of these forecasts, at the horizon that they were tested at.

    The arguments are those of `DensityResults.backtest`. Bare PITs are backtested as quantile
    residuals against a standard normal forecast, and the units of a panel as desks.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import dfdiag
    >>> outcomes = np.random.default_rng(0).normal(0, 1.5, 500)
    >>> dfdiag.evaluate(outcomes, stats.norm(np.zeros(500)), reps=0).backtest().pvalue < 0.05
    True
    """
    alphas, seed = default_alphas(alpha, confidence), read_seed(rng)
    sample, experiment = self.sample, self._run.experiment
    given = not experiment.description().fits
    request = Request(alphas, weights, tail, lags, window, refit, n_jobs, progress, given)
    if not isinstance(sample, PanelSample):
        return backtest_sample(sample, experiment, request, reps, seed)
    jobs: dict[Hashable, partial[BacktestResult]] = {
        name: partial(backtest_sample, sample.of_unit(unit), experiment, request)
        for unit, name in enumerate(sample.layout.columns)
    }
    if len(jobs) == 1:
        return jobs.popitem()[1](reps, seed)
    if weights is not None:
        raise NotApplicable(
            "Separate forecasts of several series say nothing of a portfolio of them. Leave out "
            "weights= to backtest each series."
        )
    return backtest_desks(jobs, reps, seed, n_jobs, progress, _gap_notes(sample.layout))


def _gap_notes(layout: Layout) -> list[str]:
    absent = zip(layout.names, layout.ndates - layout.by_unit, strict=True)
    if not (gaps := [f"{name} ({counted(int(n), 'date')})" for name, n in absent if n]):
        return []
    return [
        f"Left out, for want of an outcome or a forecast: {list_names(gaps, len(gaps))}. "
        "dfdiag.risk.basel counts such days as exceptions."
    ]


def default_alphas(alpha: Alphas, confidence: Alphas) -> list[float]:
    """The levels asked for; 1% if none is."""
    return read_alphas(0.01 if alpha is None and confidence is None else alpha, confidence)


def _violations(sample: Sample, threshold: Threshold, alpha: float, tail: Tail) -> Violations:
    notes = []
    if threshold.draws:
        notes.append(f"The quantiles come from {threshold.draws} draws a row.")
    if (threshold.hits != (threshold.outcomes < threshold.values)).any():
        notes.append(
            "These forecasts are discrete, so an outcome at its quantile is a violation at "
            "random, with the chance that makes up the tail probability."
        )
    outcomes, values = tail_sign(tail) * np.array([threshold.outcomes, threshold.values])
    return Violations(outcomes, values, threshold.hits, alpha, tail, sample.index, tuple(notes))


def _why_no_es(sample: Sample, portfolio: Portfolio, alpha: float, threshold: Threshold) -> str:
    """Why the tests from VaR and ES alone would not hold their size, or nothing."""
    reason = "the forecasts have no finite ES"
    if sample.predictive.discrete and len(np.unique(threshold.outcomes)) < 0.9 * sample.nobs:
        reason = "the outcomes tie"
    elif 0 < alpha * threshold.draws < _TAIL_MEMBERS:
        reason = f"fewer than {_TAIL_MEMBERS} draws a row lie beyond the VaR"
    else:
        with suppress(NoClosedForm):
            if np.isfinite(portfolio.quantity(sample, "tail_mean", alpha)).all():
                return ""
    return f"Only the PITs test the depth of the {100 * alpha:g}% tail, since {reason}."


def _tail_shape(sample: Sample, portfolio: Portfolio, levels: Sequence[Violations]) -> float:
    """The Pareto shape of the forecasts' own tail, if that is heavier than the usual null's."""
    data = min(levels, key=lambda level: (level.es is None, level.alpha))
    if data.es is None:
        return PARETO_SHAPE
    further = portfolio.quantity(sample, "tail_mean", data.alpha / 10)
    ratio = np.sum(data.var - further) / np.sum(data.var - data.es)

    def excess(shape: float) -> float:
        return float((10**shape - 1 + shape) / shape - ratio)

    heaviest = 0.95
    if not excess(PARETO_SHAPE) < 0:
        return PARETO_SHAPE
    return heaviest if excess(heaviest) < 0 else optimize.brentq(excess, PARETO_SHAPE, heaviest)


def _estimation_notes(description: Description, refitted: bool) -> list[str]:
    if refitted or not description.fits:
        return list(description.notes)
    return [
        *description.notes,
        "These p-values ignore estimation error. refit=True allows for it, by estimating the "
        "model and its VaR again on every draw.",
    ]


def _portfolio_facts(portfolio: Portfolio) -> dict[str, str]:
    weights = tail_sign(portfolio.tail) * portfolio.signed
    if (weights != weights[0]).any():
        return {"Weights": "by row"}
    if weights[0].tolist() == [1.0]:
        return {}
    return {"Weights": list_names([f"{weight:g}" for weight in weights[0]])}
