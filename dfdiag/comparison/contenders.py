"""What `compare` is given, read as forecasts of the same outcomes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Data, Foreign
from dfdiag.diagnostics.misfit import misfit_of
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.labels import conversion, is_positions, listed, row_name, row_span, same_rows
from dfdiag.transforms.layout import PanelSample
from dfdiag.transforms.sample import LastSteps, Sample

ALL_SERIES = "all series"
VERDICT = ("pvalue", "misfit", "misfit_se")


@dataclass(frozen=True, eq=False)
class Contender:
    """One model's forecasts: distributions, or else a VaR and perhaps an ES.

    A panel is one series whose `index` repeats its dates, with each row's label in `units`.
    `limits` are the thresholds of weighted scores, like `outcomes` or the portfolio. `rows` and
    `chosen` are the rows and series of `last_steps` that are left.
    """

    outcomes: Array
    index: pd.Index
    columns: pd.Index
    names: tuple[str, ...]
    predictive: Distribution | None = None
    var: Array | None = None
    es: Array | None = None
    alpha: float | None = None
    tail: str | None = None
    weights: Array | None = None
    units: pd.Index | None = None
    horizon: int = 1
    pvalue: float = np.nan
    misfit: float = np.nan
    misfit_se: float = np.nan
    in_sample: bool = False
    fitted: bool = False
    limits: Array | None = None
    tests: Callable[[], pd.Series] | None = None
    last_steps: LastSteps | None = None
    rows: Array | None = None
    chosen: list[int] | None = None

    @property
    def portfolio(self) -> Array:
        """The outcomes of the portfolio, or of the only series."""
        return (self.outcomes * (1 if self.weights is None else self.weights)).sum(axis=1)


def shared_alphas(models: Iterable[Any], alpha: float | None) -> list[float]:
    """The levels that every backtest has, in the first one's order; just `alpha` if it is given."""
    firsts = (each[0] if _is_pair(each) else each for each in models)
    found = [list(own) for each in firsts if (own := getattr(each, "forecasts_by_level", None))]
    if not found:
        return []
    wanted = found[0] if alpha is None else [inputs.check_tail_probability(alpha)]
    shared = [a for a in wanted if all(np.isclose(a, own, atol=0).any() for own in found)]
    if not shared:
        levels = " and ".join(dict.fromkeys(map(str, found)))
        raise OptionError(
            f"The forecasts must have one alpha, but the backtests have {levels}"
            f"{'' if alpha is None else f', and alpha={alpha:g}'}. Give them a level in common."
        )
    return shared


def read_contender(
    name: Any,
    given: Any,
    outcomes: Data | None,
    seed: int,
    alpha: float | None = None,
    ahead: int | None = None,
) -> Contender:
    """Model results make their sample on request; diagnostics hold theirs, and a p-value.

    A backtest is read at `alpha`, if it has that level. With `ahead`, a fitted model forecasts that
    many rows ahead, and of a dict by horizon that entry is read.
    """
    if ahead is not None and isinstance(given, dict):
        if ahead not in given:
            raise OptionError(f"{name!r} has the horizons {listed(given)}, and not {ahead}.")
        given = given[ahead]
    sample, in_sample = getattr(given, "sample", None), getattr(given, "in_sample", False)
    if hasattr(given, "predictive") and callable(sample):
        tests = partial(_run_tests, given, ahead or 1, seed)
        if ahead not in (None, 1):
            untested = given.diagnostics(horizon=ahead, reps=0, rng=seed)
            return replace(read_contender(name, untested, None, seed), tests=tests)
        own = sample(seed)
        misfit = misfit_of(own, in_sample)
        found = replace(_of_sample(own, in_sample), tests=tests)
        return replace(found, misfit=misfit.total, misfit_se=misfit.se, fitted=True)
    if isinstance(given, DiagnosticResults):
        verdict = {key: getattr(given, key) for key in VERDICT}
        return replace(_of_sample(given.sample, in_sample), **verdict, tests=partial(_tests, given))
    if hasattr(given, "forecasts") and hasattr(given, "alpha"):
        settings = {key: getattr(given, key) for key in ("alpha", "tail", "horizon", "pvalue")}
        forecasts = given.forecasts
        for level, own in given.forecasts_by_level.items():
            if alpha is not None and np.isclose(alpha, level, atol=0):
                forecasts, settings["alpha"] = own, alpha
        found = _of_columns(name, forecasts, forecasts["outcome"])
        return replace(found, **settings, tests=partial(_backtests, given))
    pair = _is_pair(given)
    if pair and not all(map(pd.api.types.is_list_like, given)):
        parts = (read_contender(name, part, outcomes, seed, alpha, ahead) for part in given)
        results, diagnostics = parts
        matching_columns(repr(name), results, "its diagnostics", diagnostics)
        pvalue = float(np.fmin(results.pvalue, diagnostics.pvalue))
        own = {key: getattr(diagnostics, key) for key in ("misfit", "misfit_se", "tests")}
        return replace(results, pvalue=pvalue, **own)
    if outcomes is not None and pd.api.types.is_list_like(given):
        return _of_columns(
            name, dict(zip(("var", "es"), given, strict=False)) if pair else given, outcomes
        )
    raise TypeError(
        f"{name!r} is a {type(given).__name__}. compare takes the results of fit(), "
        "diagnostics(), evaluate() or backtest(), or a (results, diagnostics) pair; with "
        "outcomes=, also a VaR or a (VaR, ES) pair. Wrap statsmodels and arch results in "
        "from_results()."
    )


def on_shared_rows(field: dict[Any, Contender]) -> dict[Any, Contender]:
    """Arrays take the rows' labels from the others; `matching_columns` checks their outcomes."""
    index = next((each.index for each in field.values() if not is_positions(each.index)), None)
    return {
        name: replace(each, index=index)
        if index is not None and is_positions(each.index) and len(each.index) == len(index)
        else each
        for name, each in field.items()
    }


def with_portfolio(contender: Contender, weights: Any, columns: pd.Index) -> Contender:
    """Weights without labels go by `columns`; by default they are equal.

    Beside models of several series, a model of one series is taken to be of the portfolio itself.
    """
    if contender.predictive is None:
        return contender
    if contender.units is not None and weights is not None:
        raise OptionError("weights= needs joint forecasts; those of a panel are marginal.")
    if len(contender.columns) == 1 < len(columns):
        return replace(contender, weights=np.ones(contender.outcomes.shape))
    same = set(columns) == set(contender.columns)
    labels = columns if same else contender.columns
    equal = np.full(len(labels), 1 / len(labels))
    rows = inputs.read_weights(equal if weights is None else weights, labels, contender.index)
    return replace(contender, weights=rows[:, labels.get_indexer(contender.columns)])


def matching_columns(label: str, first: Contender, other_label: str, other: Contender) -> Array:
    """Where `other` keeps the series of `first`, once it is clear that they are the same."""
    if (first.units is None) != (other.units is None):
        raise DataError(
            f"Only one of {label} and {other_label} is a panel. Evaluate both with "
            'kind="marginal", or neither.'
        )
    if not same_rows(first.index, other.index):
        remedy = conversion(first.index, other.index) or (
            "Scores are comparable only on the same rows: fit each model to the same data with "
            "the same holdout. For forecasts with different gaps, use ForecastTable."
        )
        raise DataError(
            f"{label} is evaluated on {row_span(first.index)}, but {other_label} on "
            f"{row_span(other.index)}. {remedy}"
        )
    order, names = np.arange(len(other.names)), first.names
    widths = {len(first.names), len(other.names)}
    of_portfolio = first.weights is not None and len(widths) == 2 and 1 in widths
    if of_portfolio or first.predictive is None or other.predictive is None:
        ours, theirs, names = first.portfolio[:, None], other.portfolio[:, None], ("portfolio",)
    elif len(first.names) != len(other.names):
        raise DataError(
            f"{label} forecasts {listed(first.names)}, but {other_label} {listed(other.names)}. "
            "Compare models of the same series."
        )
    else:
        if set(first.names) == set(other.names):
            order = np.array([other.names.index(name) for name in first.names])
        ours, theirs = first.outcomes, other.outcomes[:, order]
    differ = np.abs(ours - theirs) > 1e-6 * np.abs(ours).mean(axis=0)
    if differ.any():
        row, j = np.argwhere(differ)[0]
        series = names[j] if first.units is None else first.units[row]
        raise DataError(
            f"{label} and {other_label} have different outcomes for {series!r} at "
            f"{row_name(first.index, row)}. Fit each model to the same data, in the same units"
            f"{', and give the weights= of the portfolio' * (names == ('portfolio',))}."
        )
    return order


def _run_tests(results: Foreign, horizon: int, seed: int) -> pd.Series:
    return _tests(results.diagnostics(horizon=horizon, rng=seed))


def _tests(diagnostics: DiagnosticResults) -> pd.Series:
    return _listed_pvalues(diagnostics.pvalue, diagnostics.table, diagnostics.series_pvalues())


def _backtests(result: Foreign) -> pd.Series:
    levels = result.table.get("alpha")
    family = "backtest" if levels is None else [f"backtest at {level:g}" for level in levels]
    return _listed_pvalues(result.pvalue, result.table.assign(family=family))


def _listed_pvalues(overall: float, table: pd.DataFrame, *by_series: pd.DataFrame) -> pd.Series:
    first = pd.DataFrame({"family": ["overall"], "test": "overall", "pvalue": overall})
    rows = pd.concat([each.assign(series=ALL_SERIES) for each in (first, table)] + [*by_series])
    return rows.groupby(["series", "family", "test"], sort=False)["pvalue"].first()


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2


def _of_sample(sample: Sample, in_sample: bool) -> Contender:
    layout = sample.layout if isinstance(sample, PanelSample) else None
    units = None if layout is None or layout.shape[1] == 1 else layout.columns[layout.units]
    labels = sample.index, sample.columns, tuple(sample.names)
    return Contender(
        sample.outcomes,
        *labels,
        sample.predictive,
        units=units,
        horizon=sample.horizon,
        in_sample=in_sample,
        last_steps=sample.last_steps,
    )


def _of_columns(name: Any, given: Any, outcomes: Data) -> Contender:
    """A VaR alone, or a table or dict with the columns var and es."""
    given = to_pandas(given, repr(name))
    columns = {"var": given}
    if isinstance(given, pd.DataFrame | dict):
        columns = {str(label).lower(): given[label] for label in given}
        if "var" not in columns:
            raise DataError(
                f"{name!r} has the columns {listed(given)}. Name them 'var' and 'es', or give a "
                "pair (var, es)."
            )
    columns = {role: columns[role] for role in ("var", "es") if role in columns}
    try:
        data = inputs.read_aligned(outcomes=outcomes, **columns)
    except DataError as error:
        raise DataError(f"For {name!r}: {error}") from None
    y, var, *es = data.endog.T
    labels = data.index, pd.Index(["portfolio"]), ("portfolio",)
    return Contender(y[:, None], *labels, var=var, es=es[0] if es else None)
