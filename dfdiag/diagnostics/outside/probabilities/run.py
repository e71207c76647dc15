"""The tests of events, categories, histograms and point masses."""

from dataclasses import replace

from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import Run, execute, families_of
from dfdiag.diagnostics.bootstrap.options import RunOptions
from dfdiag.diagnostics.families.base import Family
from dfdiag.diagnostics.families.calibration import DATES_FOR_DETAIL, Calibration
from dfdiag.diagnostics.families.reliability import Reliability, Timing, ZeroReliability
from dfdiag.diagnostics.outside.given import GivenForecasts
from dfdiag.diagnostics.outside.panels.experiment import Panel
from dfdiag.diagnostics.outside.probabilities.results import PointMassResults
from dfdiag.exceptions import OptionError
from dfdiag.transforms.sample import Sample

CELLS_ROUTE = "probabilities of events, categories or bins: reliability"


def tests_of_pits(options: RunOptions) -> list[object]:
    """The tests that were named, other than those of probabilities."""
    own = (Reliability.name, Timing.name, Calibration.name)
    return [] if options.tests is None else [t for t in listed_tests(options.tests) if t not in own]


def has_options_of_pits(options: RunOptions) -> bool:
    """Whether an option was given that only tests of PITs take."""
    given = options.weights is not None or options.levels is not None
    return given or options.randomisations not in (None, 1)


def reliability_run(panel: Panel, options: RunOptions) -> Run:
    """The tests of probabilities, on the data and on the draws."""
    if has_options_of_pits(options):
        raise OptionError(
            "These probabilities are tested by their reliability, with no PITs: leave out "
            "levels=, weights= and randomisations=."
        )
    reliability = Reliability(panel.sample)
    families: list[Family] = [reliability]
    wanted = options.tests is None or Timing.name in listed_tests(options.tests)
    timed = panel.sample.horizon == 1 and reliability.layout.ndates >= DATES_FOR_DETAIL
    if wanted and timed and reliability.cells.tests:
        families.append(Timing(reliability, options.period))
    return execute(panel, replace(options, tests=families, period=None, randomisations=1), False)


def diagnose_point_mass(given: GivenForecasts[Sample], options: RunOptions) -> PointMassResults:
    """The whole table, and the reliability of the probability of zero."""
    families = [*families_of(options), ZeroReliability(given.sample)]
    kept = replace(options, tests=families, levels=None, weights=None, period=None)
    return PointMassResults(execute(given, kept))
