"""Which tests forecasts made elsewhere get: the first route that applies."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfdiag.diagnostics.bootstrap.checkpoint import StoredRun, read_run
from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import execute
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.experiment import REVISION
from dfdiag.diagnostics.families.calibration import FEWEST_DATES, Calibration
from dfdiag.diagnostics.families.zeros import has_mass_at_zero
from dfdiag.diagnostics.outside.given import one_step
from dfdiag.diagnostics.outside.pairs import Pairs
from dfdiag.diagnostics.outside.panels.experiment import FIRST_WITH_BETS, Panel, panel_of
from dfdiag.diagnostics.outside.panels.run import (
    TIED_ROUTE,
    diagnose_by_series,
    panel_results,
)
from dfdiag.diagnostics.outside.present import come_and_go, diagnose_present
from dfdiag.diagnostics.outside.probabilities.run import (
    CELLS_ROUTE,
    diagnose_point_mass,
    has_options_of_pits,
    tests_of_pits,
)
from dfdiag.diagnostics.outside.shared_error import many_ties, shares_members
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import OptionError


@dataclass(frozen=True, eq=False)
class Request:
    """What `evaluate` was given, and the questions that choose a route."""

    pairs: Pairs
    options: RunOptions
    horizon: int
    kind: str | None
    missing: str
    order: Sequence[Hashable] | None
    independent_units: bool = False

    @cached_property
    def stored(self) -> StoredRun | None:
        """The checkpoint's run, if there is one."""
        return read_run(self.options.checkpoint)

    @property
    def revision(self) -> int:
        return REVISION if self.stored is None else self.stored.revision

    def is_panel(self) -> bool:
        """Whether there are several series, each forecast alone."""
        forecasts = self.pairs.forecasts
        alone = self.kind == "marginal" or forecasts.margins_only or self.horizon > 1
        return forecasts.nseries > 1 and alone

    def series_come_and_go(self) -> bool:
        plain = not self.is_panel() and self.missing == "raise" and self.order is None
        return plain and come_and_go(self.pairs)

    def is_of_cells(self) -> bool:
        """Whether these are probabilities, unless tests of their PITs are named and would hold."""
        forecasts, first = self.pairs.forecasts, np.zeros(1, dtype=int)
        forecasts = forecasts.stacked(first, first) if self.is_panel() else forecasts
        if self.revision < FIRST_WITH_BETS or not forecasts.as_categories().binned:
            return False
        of_pits = tests_of_pits(self.options) or has_options_of_pits(self.options)
        return not of_pits or self.overlaps() or not self.pairs.data.index.is_unique

    def has_point_mass(self) -> bool:
        forecasts, y = self.pairs.forecasts, self.pairs.data.endog
        plain = forecasts.nseries == 1 and self.options.tests is None
        return plain and has_mass_at_zero(forecasts, y)

    def has_many_ties(self) -> bool:
        # An earlier checkpoint that is not of a panel began with the whole table.
        return self.revision >= FIRST_WITH_BETS and many_ties(
            self.pairs.forecasts, self.pairs.data.endog
        )

    def began_together(self) -> bool:
        return self.stored is not None and self.stored.of_panel and self.revision < FIRST_WITH_BETS

    def overlaps(self) -> bool:
        return self.horizon > 1

    def asks_for_calibration(self) -> bool:
        tests = self.options.tests
        return tests is not None and listed_tests(tests) == [Calibration.name]

    def is_joint(self) -> bool:
        return not self.is_panel()

    def has_few_dates(self) -> bool:
        present = self.pairs.present()
        dates = present.sum(axis=0).max() if self.is_panel() else present.any(axis=1).sum()
        return bool(dates < FEWEST_DATES)

    def shares_members(self) -> bool:
        sample = self.panel.sample
        units = map(sample.of_unit, range(sample.layout.shape[1]))
        return any(shares_members(own.predictive, own.outcomes) for own in units)

    @cached_property
    def panel(self) -> Panel:
        """The forecasts as a panel. Only those declared marginal may have gaps unasked."""
        if self.is_joint() and self.kind != "marginal":
            self.pairs.complete(self.missing)
        return panel_of(self.pairs, self.horizon, self.independent_units, self.revision)


class Route(NamedTuple):
    """`name` is what the summary says."""

    applies: Callable[[Request], bool]
    follow: Callable[[Request, str], DiagnosticResults]
    name: str


def _whole_table(request: Request, name: str) -> DiagnosticResults:
    missing = "drop" if request.kind == "marginal" else request.missing
    given = one_step(request.pairs, request.order, missing).on_route(name)
    return DiagnosticResults(execute(given, request.options))


def _with_point_mass(request: Request, name: str) -> DiagnosticResults:
    missing = "drop" if request.kind == "marginal" else request.missing
    given = one_step(request.pairs, request.order, missing).on_route(name)
    return diagnose_point_mass(given, request.options)


def _together(request: Request, name: str) -> DiagnosticResults:
    return panel_results(request.panel.on_route(name), request.options, list_others=True)


def _by_series(request: Request, name: str) -> DiagnosticResults:
    return diagnose_by_series(request.panel.on_route(name), request.options)


def _present(request: Request, name: str) -> DiagnosticResults:
    panel = panel_of(request.pairs, 1, revision=request.revision).on_route(name)
    return diagnose_present(request.pairs, panel, request.options)


ROUTES = (
    Route(Request.series_come_and_go, _present, "series that come and go: margins and scans"),
    Route(Request.began_together, _together, "an earlier release's checkpoint: calibration"),
    Route(Request.is_of_cells, _together, CELLS_ROUTE),
    Route(Request.has_many_ties, _together, TIED_ROUTE),
    Route(Request.overlaps, _together, "overlapping forecasts: calibration"),
    Route(Request.asks_for_calibration, _together, "calibration alone, as asked"),
    Route(Request.has_few_dates, _together, "few dates: calibration"),
    Route(Request.has_point_mass, _with_point_mass, "a point mass: the whole table, reliability"),
    Route(Request.is_joint, _whole_table, "one-step forecasts: the whole table"),
    Route(Request.shares_members, _together, "a panel that shares members: calibration"),
    Route(Request.is_panel, _by_series, "a one-step panel: together, and each series alone"),
)


def follow_route(request: Request) -> DiagnosticResults:
    """Run the tests that hold for these forecasts."""
    if request.is_panel() and request.kind == "rosenblatt" and not request.pairs.from_pits:
        raise OptionError('Quantiles and h-step forecasts have no joint test: use kind="marginal".')
    if request.order is not None and (request.is_panel() or request.overlaps()):
        raise OptionError("order= needs a joint one-step forecast; a panel has no order.")
    route = next(route for route in ROUTES if route.applies(request))
    return route.follow(request, route.name)
