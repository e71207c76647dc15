"""Diagnostics for forecasts or PITs that were made anywhere."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.diagnostics.bootstrap.choice import listed_tests
from dfdiag.diagnostics.bootstrap.execution import execute
from dfdiag.diagnostics.bootstrap.options import RunKeywords, RunOptions, Tests, takes_run_options
from dfdiag.diagnostics.families.calibration import FEWEST_DATES, Calibration
from dfdiag.diagnostics.outside.given import GivenForecasts, one_step, pair_scores
from dfdiag.diagnostics.outside.pairing import Pairs, pair_up, read_with_gaps
from dfdiag.diagnostics.outside.panels.by_series import diagnose_by_series
from dfdiag.diagnostics.outside.panels.run import panel_of, pooled_results
from dfdiag.diagnostics.outside.present import come_and_go, diagnose_present
from dfdiag.diagnostics.outside.shared_error import many_ties, shares_members
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import DataWarning, OptionError, warn
from dfdiag.inputs.clocks import without_clock
from dfdiag.inputs.series import normal_scores
from dfdiag.inputs.tables import read_table
from dfdiag.transforms.layout import PanelSample


@takes_run_options
def evaluate(
    outcomes: Data | None = None,
    predictive: Any = None,
    tests: Tests = None,
    *,
    pits: Data | None = None,
    z: Data | None = None,
    horizon: int = 1,
    kind: Literal["rosenblatt", "marginal"] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    order: Sequence[Any] | None = None,
    **options: Unpack[RunKeywords],
) -> DiagnosticResults:
    """Test forecasts that were made anywhere.

    The PITs of right one-step forecasts are independent and uniform (Diebold, Gunther and Tay
    1998), and get the whole table. Those of h-step forecasts are uniform but dependent up to lag
    h - 1, and get tests of calibration that allow for it. Estimation error is not accounted for.

    Parameters
    ----------
    outcomes : array_like
        One or more series.
    predictive : distribution
        A forecast for each row: `Normal`, `StudentT`, `TwoPieceNormal`, `Quantiles`, `Ensemble`,
        `Mixture`, a copula joint, a ``scipy.stats`` distribution with array parameters, or the
        result of statsmodels' ``get_prediction``.
    pits, z : array_like, optional
        PITs, or their normal quantiles, in place of `outcomes` and `predictive`. PITs that are
        ranks, or were rounded, are randomised within their cells.
    horizon : int
        How many rows ahead each forecast was made. Above 1, several series are a panel.
    kind : {"rosenblatt", "marginal"}, optional
        "marginal" makes the series a panel: each forecast is of one series alone, nothing is
        assumed of their dependence, and gaps are allowed. "rosenblatt", the default for
        distributions, tests the joint forecast. Several columns of PITs need one or the other.
    missing : {"raise", "drop"}
        What to do with a row whose outcome or forecast is missing.
    tests, reps, lags, levels, weights, order, period, rng, n_jobs, progress, checkpoint
        As in `DensityResults.density_diagnostics`. ``tests="calibration"`` runs only the pooled
        tests, which are quick.

    Returns
    -------
    DiagnosticResults
        For a panel or a horizon, it also has ``coverage``, ``units`` and ``by_series``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import dfdiag
    >>> outcomes = np.random.default_rng(0).normal(0, 1.5, 500)
    >>> diag = dfdiag.evaluate(outcomes, stats.norm(np.zeros(500), 1), reps=99, rng=0)
    >>> diag.findings[0].cause
    'scale'
    """
    run = RunOptions(tests, **options)
    horizon = inputs.check_integer("horizon", horizon, 1)
    inputs.check_choice("kind", kind, ("rosenblatt", "marginal", None))
    inputs.check_choice("missing", missing, ("raise", "drop"))
    if pits is not None or z is not None:
        if any(value is not None for value in (outcomes, predictive, run.weights, order)):
            raise OptionError(
                "pits= and z= cannot be combined with outcomes, predictive, weights or order."
            )
        pairs = _read_scores(pits, z, kind)
    elif outcomes is None or predictive is None:
        raise OptionError("Give outcomes and predictive, or else pits= or z=.")
    else:
        pairs = pair_up(outcomes, predictive)
    experiment = _choose_experiment(pairs, horizon, kind, missing, order, _only_pooled(tests))
    if experiment is None:
        return diagnose_present(pairs, run)
    if not isinstance(experiment.sample, PanelSample):
        return DiagnosticResults(execute(experiment, run))
    if _whole_table_by_series(experiment.sample) and not _only_pooled(tests):
        return diagnose_by_series(experiment, run)
    return pooled_results(experiment, run, list_others=True)


def _choose_experiment(
    pairs: Pairs, horizon: int, kind: str | None, missing: str, order: Any, pooled: bool
) -> GivenForecasts[Any] | None:
    """The sample and the null that suit the forecasts; None if series come and go."""
    forecasts, several = pairs.forecasts, pairs.forecasts.nseries > 1
    panel = several and (kind == "marginal" or forecasts.margins_only or horizon > 1)
    if panel and kind == "rosenblatt" and not pairs.from_pits:
        raise OptionError('Quantiles and h-step forecasts have no joint test: use kind="marginal".')
    if order is not None and (panel or horizon > 1):
        raise OptionError("order= needs a joint one-step forecast; a panel has no order.")
    if not panel and missing == "raise" and order is None and come_and_go(pairs):
        return None
    short = pairs.present().any(axis=1).sum() < FEWEST_DATES
    if not (panel or pooled or short or horizon > 1 or many_ties(forecasts, pairs.data.endog)):
        return one_step(pairs, order, "drop" if kind == "marginal" else missing)
    if not (panel or kind == "marginal"):
        pairs.complete(missing)
    return panel_of(pairs, horizon)


def _whole_table_by_series(sample: PanelSample) -> bool:
    """Whether each series of a panel has independent, exactly uniform PITs on the same dates."""
    layout = sample.layout
    if sample.horizon > 1 or layout.gaps or layout.shape[1] == 1 or layout.ndates < FEWEST_DATES:
        return False
    units = map(sample.of_unit, range(layout.shape[1]))
    return not any(
        many_ties(own.predictive, own.outcomes) or shares_members(own.predictive, own.outcomes)
        for own in units
    )


def _only_pooled(tests: Tests) -> bool:
    return tests is not None and listed_tests(tests) == [Calibration.name]


def _read_scores(pits: Data | None, z: Data | None, kind: str | None) -> Pairs:
    if pits is not None and z is not None:
        raise OptionError("Give pits= or z=, and not both.")
    role, given = ("pits", pits) if z is None else ("z", z)
    data, _ = read_with_gaps(without_clock(read_table(given, role, "y"), role), role)
    if kind is None and len(data.names) > 1:
        raise OptionError(
            f'Say what the columns of {role} are: kind="rosenblatt" (each series given those '
            'before it) or kind="marginal" (each series alone).'
        )
    if z is None:
        scores, notes = normal_scores(data.endog, data.index, data.names)
        data = replace(data, endog=scores, notes=(*data.notes, *notes))
    elif len(data.endog) >= 20 and not ((data.endog < 0) | (data.endog > 1)).any():
        warn("Every z lies between 0 and 1. If these are PITs, pass them as pits=.", DataWarning)
    return pair_scores(data)
