"""Tests of forecasts that overlap in time, or of a panel whose units may be dependent."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.checkpoint import read_run
from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import Run, execute, families_of
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.bootstrap.overlap import SERIAL
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.calibration import (
    DATES_FOR_DETAIL,
    FEWEST_DATES,
    SPANS_A_UNIT,
    Calibration,
)
from dfdiag.diagnostics.outside.given import GivenForecasts, one_step
from dfdiag.diagnostics.outside.nulls.dependent import DependentPITs
from dfdiag.diagnostics.outside.pairs import Pairs, check_support, title_of
from dfdiag.diagnostics.outside.panels.by_series import SeriesAlone, each_alone
from dfdiag.diagnostics.outside.panels.results import OnDemand, PooledResults
from dfdiag.diagnostics.outside.shared_error import many_ties, shared_error
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.distributions import Distribution, Normal
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import column_names, counted, listed
from dfdiag.inputs.members import shown_rows
from dfdiag.inputs.memory import check_memory
from dfdiag.report.text import list_names, span_of_rows
from dfdiag.transforms.layout import Layout, PanelSample
from dfdiag.transforms.noise import Noise, read_seed

Panel = GivenForecasts[PanelSample]
INEXACT = "it needs exact PITs of one series without gaps"
FEWEST_TOGETHER = 199


def diagnose_panel(
    outcomes: ArrayLike,
    forecasts: Distribution,
    dates: ArrayLike,
    units: ArrayLike | None = None,
    *,
    horizon: int = 1,
    options: RunOptions | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> PooledResults:
    """The pooled tests of a long table: an outcome, a forecast, a date and a unit on each row.

    Forecasts fewer than `horizon` distinct dates apart may be dependent.
    """
    y = np.asarray(outcomes, dtype=float).reshape(-1, 1)
    at, index = pd.factorize(_labels(dates), sort=True)
    whose, columns = pd.factorize(_labels(["y"] * len(y) if units is None else units), sort=True)
    labels = _labels(dates)
    for fault, rows in (
        ("is repeated", pd.Index(at * len(columns) + whose).duplicated()),
        ("lacks its date or its unit", (at < 0) | (whose < 0)),
        ("or its outcome is missing", forecasts.absent()[:, 0] | ~np.isfinite(y[:, 0])),
    ):
        if rows.any():
            raise DataError(f"The forecast {fault} at {shown_rows(rows, labels)}. Drop those rows.")
    check_support(y, forecasts, labels)
    order = np.lexsort((whose, at))
    layout = Layout(at[order], whose[order], index, columns, column_names(columns, "units"))
    horizon = inputs.check_integer("horizon", horizon, 1)
    panel = _experiment(y[order], forecasts[order], layout, horizon, title, notes)
    return panel_results(panel, options or RunOptions())


def panel_of(pairs: Pairs, horizon: int) -> Panel:
    """The outcomes that have a forecast, stacked as one series."""
    data, present = pairs.data, pairs.present()
    if not present.any(axis=0).all():
        empty = listed(np.array(data.names)[~present.any(axis=0)].tolist())
        raise DataError(f"No date has both an outcome and a forecast of {empty}. Drop them.")
    dates, units = np.nonzero(present)
    span = slice(dates[0], dates[-1] + 1)
    layout = Layout(dates - dates[0], units, data.index[span], data.columns, data.names)
    notes = list(data.notes)
    if gaps := present.size - len(dates):
        notes.append(f"{counted(gaps, 'gap')} with no outcome or no forecast, of {present.size}.")
    y, forecasts = data.endog[dates, units][:, None], pairs.forecasts.stacked(dates, units)
    if pairs.from_pits:
        forecasts = Normal(np.zeros(len(y)), 1.0)  # It returns the scores to the last digit.
    return _experiment(y, forecasts, layout, horizon, pairs.title, notes)


def panel_results(panel: Panel, options: RunOptions, list_others: bool = False) -> PooledResults:
    """Run the pooled tests. With `list_others`, the table also names those that do not apply."""
    run = panel_run(panel, options)
    others = inapplicable_rows(options, panel.sample.horizon) if list_others else None
    return PooledResults(run, results_by_unit(panel, options, run.seed), others)


def diagnose_by_series(panel: Panel, options: RunOptions) -> PooledResults:
    """Test a one-step panel's series together, and each alone."""
    stored, reps = read_run(options.checkpoint), inputs.check_integer("reps", options.reps)
    seed = stored.seed if stored is not None and options.rng is None else read_seed(options.rng)
    first_revision = stored is not None and stored.revision == 1
    tests = None if options.tests is None else listed_tests(options.tests)
    shares = not first_revision and (tests is None or Calibration.name in tests)
    tests = tests and [test for test in tests if test != Calibration.name]
    draws = max(reps, FEWEST_TOGETHER) if reps and shares else 0
    run = panel_run(panel, replace(options, reps=draws, rng=seed, checkpoint=None), units=False)
    together = DiagnosticResults(run).pvalue if shares else None
    parts, share = each_alone(panel, replace(options, tests=tests), seed, together, first_revision)
    alone = SeriesAlone(parts, share, options, partial(diagnose_by_series, panel))
    return PooledResults(run, parts, alone=alone)


def results_by_unit(panel: Panel, options: RunOptions, seed: int) -> OnDemand:
    """Each unit's own results."""
    alone = replace(options, rng=seed, checkpoint=None)
    return OnDemand(panel.sample.layout.names, partial(_unit_results, panel, alone))


def panel_run(
    panel: Panel, options: RunOptions, others: Sequence[Family] = (), units: bool = True
) -> Run:
    """The calibration tests, and `others`, on the data and on the draws."""
    if options.weights is not None:
        raise OptionError("weights= needs a joint one-step forecast of every series.")
    if options.randomisations not in (None, 1):
        raise OptionError("The pooled tests take one randomisation of the PITs; omit the option.")
    sample, null = panel.sample, panel.null
    layout, horizon = sample.layout, sample.horizon
    cheap = null.smaller() if isinstance(null, DependentPITs) else null
    exact = not (np.any(sample.shared_variance) or np.any(sample.shared_bias))
    by_unit = units and cheap is null and layout.shape[1] > 1 and exact
    enough = layout.ndates >= max(DATES_FOR_DETAIL, SPANS_A_UNIT * horizon)
    families = [Calibration(by_unit, enough), *others]
    run = execute(
        replace(panel, null=cheap), replace(options, tests=families, randomisations=1), False
    )
    return replace(run, experiment=panel)


def _experiment(
    y: Array,
    forecasts: Distribution,
    layout: Layout,
    horizon: int,
    title: str | None,
    notes: Sequence[str],
) -> Panel:
    ndates, nunits = layout.shape
    remedy = "Test fewer series at a time."
    check_memory(f"A panel of {ndates:,} dates and {nunits:,} series", 64 * ndates * nunits, remedy)
    variance, bias, caution = shared_error(forecasts, y, layout.weights)
    name = layout.names[0] if nunits == 1 else f"the {nunits} series together"
    sample = PanelSample(
        *(y, forecasts, layout.index[layout.dates], pd.Index([name]), (name,), Noise(0)),
        horizon=horizon,
        layout=layout,
        shared_variance=variance,
        shared_bias=bias,
    )
    span = span_of_rows(layout.index) + f"; {len(y):,} forecasts" * (nunits > 1)
    ahead = "one" if horizon == 1 else horizon
    hypothesis = f"the {ahead}-step forecast distributions are right"
    return GivenForecasts(
        sample,
        title or title_of(forecasts),
        DependentPITs.fitted(sample.z("marginal")[:, 0], layout, horizon),
        [*notes, *forecasts.remarks(), caution],
        {"Series": list_names(layout.names), "Sample": span},
        hypothesis + ", each series alone" * (nunits > 1),
    )


def _unit_results(panel: Panel, options: RunOptions, unit: int) -> DiagnosticResults:
    """The whole table where it holds, and otherwise the calibration tests."""
    own = panel.sample.of_unit(unit)
    y, forecasts = own.outcomes, own.predictive
    exact = own.horizon == 1 and not many_ties(forecasts, y) and own.nobs >= FEWEST_DATES
    if exact and options.tests != Calibration.name:
        data = Dataset(y, None, own.index, own.columns, tuple(own.names))
        return DiagnosticResults(execute(one_step(Pairs(data, forecasts, panel.title)), options))
    whole = panel.sample.layout
    dates = whole.dates[whole.units == unit]
    index = whole.index[dates[0] : dates[-1] + 1]
    layout = Layout(dates - dates[0], 0 * dates, index, own.columns, own.names)
    return panel_results(_experiment(y, forecasts, layout, own.horizon, panel.title, ()), options)


def inapplicable_rows(options: RunOptions, horizon: int) -> pd.DataFrame | None:
    """The rows that were asked for, by name or by default, with the reason that they are empty."""
    tests = None if options.tests is None else listed_tests(options.tests)
    tests = tests and [test for test in tests if test != Calibration.name]
    if tests == []:
        return None
    families = families_of(replace(options, tests=tests))
    rows = [(family.name, label) for family in families for label in family.row_labels()]
    reason = f"not applicable: {SERIAL if horizon > 1 else INEXACT}"
    return pd.DataFrame(rows, columns=["family", "test"]).assign(note=reason)


def _labels(values: ArrayLike) -> pd.Index:
    return values if isinstance(values, pd.Index) else pd.Index(values)
