"""Diagnostics for forecasts or PITs that were made anywhere."""

from collections.abc import Hashable, Sequence
from typing import Literal, Unpack

from dfdiag import inputs
from dfdiag.arrays import Data, Foreign
from dfdiag.diagnostics.bootstrap.options import RunKeywords, RunOptions, Tests, takes_run_options
from dfdiag.diagnostics.outside.given import pair_scores
from dfdiag.diagnostics.outside.pairs import pair_up
from dfdiag.diagnostics.outside.routes import Request, follow_route
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.exceptions import OptionError
from dfdiag.inputs.pairing import read_scores


@takes_run_options
def evaluate(
    outcomes: Data | None = None,
    predictive: object = None,
    tests: Tests = None,
    *,
    pits: Data | None = None,
    z: Data | None = None,
    horizon: int = 1,
    kind: Literal["rosenblatt", "marginal"] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    order: Sequence[Hashable] | None = None,
    independent_units: bool = False,
    exclude: Foreign = None,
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
    independent_units : bool
        Declares that the series of a panel share no shocks, so that many of them get a verdict on
        few dates. It implies ``kind="marginal"``.
    exclude : date, (first, last) or list of those, optional
        Dates, or labels of rows, that leave the tests, the misfit, the coverage and the plots.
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
    if inputs.check_choice("independent_units", independent_units, (False, True)):
        if kind == "rosenblatt":
            raise OptionError('independent_units=True is for a panel: use kind="marginal".')
        kind = "marginal"
    if pits is not None or z is not None:
        if any(value is not None for value in (outcomes, predictive, run.weights, order)):
            raise OptionError(
                "pits= and z= cannot be combined with outcomes, predictive, weights or order."
            )
        pairs = pair_scores(read_scores(pits, z, kind)).without(exclude)
    elif outcomes is None or predictive is None:
        raise OptionError("Give outcomes and predictive, or else pits= or z=.")
    else:
        pairs = pair_up(outcomes, predictive, exclude)
    return follow_route(Request(pairs, run, horizon, kind, missing, order, independent_units))
