"""From an experiment and the user's options to the diagnostics."""

from typing import Unpack

from dfdiag.diagnostics.bootstrap.execution import Run, execute
from dfdiag.diagnostics.bootstrap.execution import observe as observe
from dfdiag.diagnostics.bootstrap.options import RunKeywords, RunOptions, Tests
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.results import DiagnosticResults


def diagnose(
    experiment: Experiment, tests: Tests = None, **options: Unpack[RunKeywords]
) -> DiagnosticResults:
    """Run the tests on the data and on the bootstrap's draws."""
    return results_of(execute(experiment, RunOptions(tests, **options)))


def results_of(run: Run) -> DiagnosticResults:
    """The table and the verdict of a run."""
    return DiagnosticResults(run)
