"""Tests of forecasts that overlap in time, or of a panel whose units may be dependent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.checkpoint import read_run
from dfdiag.diagnostics.bootstrap.choice import DEFAULT_TESTS, listed_tests
from dfdiag.diagnostics.bootstrap.execution import Run, execute, families_of
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.bootstrap.overlap import SERIAL
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.bets import Bets
from dfdiag.diagnostics.families.calibration import (
    DATES_FOR_DETAIL,
    FEWEST_DATES,
    SPANS_A_UNIT,
    Calibration,
)
from dfdiag.diagnostics.families.dynamics import Dynamics
from dfdiag.diagnostics.families.quantile_calibration import QuantileCalibration
from dfdiag.diagnostics.outside.given import one_step
from dfdiag.diagnostics.outside.nulls.dependent import DependentPITs
from dfdiag.diagnostics.outside.pairs import Pairs, check_support
from dfdiag.diagnostics.outside.panels.by_series import SeriesAlone, each_alone
from dfdiag.diagnostics.outside.panels.experiment import (
    FIRST_WITH_BETS,
    Panel,
    make_panel,
    without_dates,
)
from dfdiag.diagnostics.outside.panels.results import Explanation, OnDemand, PooledResults
from dfdiag.diagnostics.outside.probabilities.results import ProbabilityResults
from dfdiag.diagnostics.outside.probabilities.run import reliability_run, tests_of_pits
from dfdiag.diagnostics.outside.shared_error import many_ties
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.distributions import Distribution
from dfdiag.exceptions import OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.labels import column_names
from dfdiag.inputs.options import read_seed
from dfdiag.inputs.pairing import read_panel_keys
from dfdiag.transforms.layout import Layout

INEXACT = "it needs exact PITs of one series"
TIED_ROUTE = "quantiles of counts: what they promise"
FEWEST_TOGETHER = 199
# The greatest part of the level that goes to the series alone; less beside joint tests.
MOST_SHARE, SHARE_BESIDE_JOINT = 0.8, 0.4


def diagnose_panel(
    outcomes: ArrayLike,
    forecasts: Distribution,
    dates: ArrayLike,
    units: ArrayLike | None = None,
    *,
    horizon: int = 1,
    options: RunOptions | None = None,
    title: str | None = None,
    repair: str = "",
    notes: Sequence[str] = (),
    independent: ArrayLike | None = None,
    noun: str = "series",
    distinct_units: int | None = None,
    targets: pd.Index | None = None,
) -> PooledResults:
    """The tests of a long table: an outcome, a forecast, a date and a unit on each row.

    Forecasts fewer than `horizon` distinct dates apart may be dependent. Units whose rows differ
    in the labels `independent` are declared to be so. The last three are as in `Layout`.
    """
    y = np.asarray(outcomes, dtype=float).reshape(-1, 1)
    missing = forecasts.absent()[:, 0] | ~np.isfinite(y[:, 0])
    units = np.full(len(y), "y") if units is None else units
    at, whose, index, columns = read_panel_keys(dates, units, missing)
    check_support(y, forecasts, index[at])
    order, clusters = np.lexsort((whose, at)), None
    names, targets = column_names(columns, "units"), None if targets is None else targets[order]
    layout = Layout(at[order], whose[order], index, columns, names, noun, distinct_units, targets)
    if independent is not None:
        clusters = np.empty(len(columns), dtype=int)
        clusters[whose] = pd.factorize(np.asarray(independent))[0]
    horizon = inputs.check_integer("horizon", horizon, 1)
    y, forecasts = y[order], forecasts[order]
    panel = make_panel(y, forecasts, layout, horizon, title, notes, clusters, from_table=True)
    route = TIED_ROUTE if panel.sample.tied else "a long table's group: its series together"
    panel = replace(panel.on_route(route), repair=repair)
    return panel_results(panel, options or RunOptions())


def panel_results(panel: Panel, options: RunOptions, list_others: bool = False) -> PooledResults:
    """Run the pooled tests. With `list_others`, the table also names those that do not apply."""
    if panel.sample.predictive.binned:
        run, named = reliability_run(panel, options), tests_of_pits(options)
        others = inapplicable_rows(replace(options, tests=named), panel.sample.horizon)
        return ProbabilityResults(run, results_by_unit(panel, options, run.seed), others)
    run = panel_run(panel, options)
    others = inapplicable_rows(options, panel.sample.horizon) if list_others else None
    without = partial(_without, panel_results, panel, replace(options, rng=run.seed))
    return PooledResults(run, results_by_unit(panel, options, run.seed), others, without=without)


def diagnose_by_series(
    panel: Panel,
    options: RunOptions,
    joint: Family | None = None,
    last_resort: Explanation | None = None,
) -> PooledResults:
    """Test a one-step panel's series together, and each alone.

    A `joint` family takes the place of the one of its name, and `last_resort` explains it.
    """
    stored, reps = read_run(options.checkpoint), inputs.check_integer("reps", options.reps)
    seed = stored.seed if stored is not None and options.rng is None else read_seed(options.rng)
    tests = None if options.tests is None else listed_tests(options.tests)
    asked = tests is None or Calibration.name in tests
    shares = joint is not None or (asked and panel.revision > 1)
    tests = tests and [test for test in tests if test != Calibration.name]
    if joint is not None:
        tests = [name for name in DEFAULT_TESTS if name != joint.name] if tests is None else tests
    draws = max(reps, FEWEST_TOGETHER) if reps and shares else 0
    as_one = replace(options, reps=draws, rng=seed, checkpoint=None)
    run = panel_run(panel, as_one, [] if joint is None else [joint], units=False)
    together = DiagnosticResults(run).pvalue if shares else None
    most = MOST_SHARE if joint is None else SHARE_BESIDE_JOINT
    parts, share = each_alone(panel, replace(options, tests=tests), seed, together, most)
    again = partial(diagnose_by_series, panel, joint=joint, last_resort=last_resort)
    by_series: Mapping[str, DiagnosticResults] = parts
    if len(parts) < len(names := panel.sample.layout.names):
        short = results_by_unit(panel, options, seed)
        by_series = OnDemand(names, lambda at: parts.get(names[at]) or short[names[at]])
    alone = SeriesAlone(parts, share, options, again)
    # Joint tests hold the forecasts of every date.
    without = (
        None if joint else partial(_without, diagnose_by_series, panel, replace(options, rng=seed))
    )
    return PooledResults(run, by_series, alone=alone, last_resort=last_resort, without=without)


def _without(
    route: Callable[[Panel, RunOptions], PooledResults],
    panel: Panel,
    options: RunOptions,
    dates: Array,
) -> PooledResults:
    return route(without_dates(panel, dates), replace(options, checkpoint=None, progress=False))


def results_by_unit(panel: Panel, options: RunOptions, seed: int) -> OnDemand:
    """Each unit's own results."""
    alone = replace(options, rng=seed, checkpoint=None)
    return OnDemand(panel.sample.layout.names, partial(_unit_results, panel, alone))


def panel_run(
    panel: Panel, options: RunOptions, others: Sequence[Family] = (), units: bool = True
) -> Run:
    """The tests of all the series together, and `others`, on the data and on the draws."""
    if options.weights is not None:
        raise OptionError("weights= needs a joint one-step forecast of every series.")
    if options.randomisations not in (None, 1):
        raise OptionError("The pooled tests take one randomisation of the PITs; omit the option.")
    sample, null = panel.sample, panel.null
    layout, horizon = sample.layout, sample.horizon
    cheap = null.smaller() if isinstance(null, DependentPITs) else null
    by_unit = units and cheap is null and layout.shape[1] > 1 and not sample.shared_variance
    enough = layout.ndates >= max(DATES_FOR_DETAIL, SPANS_A_UNIT * horizon)
    # The error of a shared pool of members lasts, and would win bets and look like dynamics.
    exact = panel.revision >= FIRST_WITH_BETS and not sample.shared_variance
    families: list[Family] = [Calibration(by_unit, enough, Bets(sample) if exact else None)]
    if sample.tied and (levels := sample.predictive.given_levels()) is not None:
        families = [QuantileCalibration(sample, levels, by_unit, enough)]
    elif exact and horizon == 1 and enough and options.tests is None:
        families.append(Dynamics(layout, options.period))
    families += others
    options = replace(options, period=None)
    run = execute(
        replace(panel, null=cheap), replace(options, tests=families, randomisations=1), False
    )
    return replace(run, experiment=panel)


def _unit_results(panel: Panel, options: RunOptions, unit: int) -> DiagnosticResults:
    """The whole table where it holds, and otherwise the calibration tests."""
    own = panel.sample.of_unit(unit)
    y, forecasts = own.outcomes, own.predictive
    exact = own.horizon == 1 and not many_ties(forecasts, y) and own.nobs >= FEWEST_DATES
    if (
        exact
        and options.tests != Calibration.name
        and (tests_of_pits(options) or not forecasts.binned)
    ):
        data = Dataset(y, None, own.index, own.columns, tuple(own.names))
        given = one_step(Pairs(data, forecasts, panel.title)).advised_as(panel)
        return DiagnosticResults(execute(given, options))
    whole = panel.sample.layout
    dates = whole.dates_of(unit)
    index = whole.index[dates[0] : dates[-1] + 1]
    layout = Layout(dates - dates[0], 0 * dates, index, own.columns, own.names)
    alone = make_panel(y, forecasts, layout, own.horizon, panel.title, from_table=panel.from_table)
    return panel_results(alone.advised_as(panel), options)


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
