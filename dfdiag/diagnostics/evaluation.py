"""Diagnostics for forecasts or PITs that were made anywhere."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import norm

from dfdiag import inputs
from dfdiag.diagnostics.by_series import ResultsBySeries
from dfdiag.diagnostics.choice import choose_families
from dfdiag.diagnostics.given import GivenForecasts, read_forecasts
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.diagnostics.run import diagnose, observe
from dfdiag.distributions import Normal, as_distribution
from dfdiag.exceptions import OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.keywords import lists_keywords


@lists_keywords
def evaluate(
    outcomes: Any = None,
    predictive: Any = None,
    tests: Any = None,
    *,
    pits: Any = None,
    kind: str | None = None,
    missing: str = "raise",
    reps: int = 499,
    lags: int = 5,
    levels: Any = None,
    weights: Any = None,
    order: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: Any = None,
) -> DiagnosticResults:
    """Test one-step density forecasts that were made anywhere.

    The PITs of right forecasts are independent and uniform (Diebold, Gunther and Tay 1998).
    Each null draw takes new outcomes from the same forecasts or, for an ensemble, swaps each
    outcome with a random member. Estimation error is not accounted for.

    Parameters
    ----------
    outcomes : array_like
        One or more series.
    predictive : distribution
        A forecast for each row: `Normal`, `StudentT`, `Ensemble`, `Mixture`, a copula joint,
        or a frozen ``scipy.stats`` distribution with array parameters.
    pits : array_like, optional
        PITs, in place of `outcomes` and `predictive`.
    kind : {"rosenblatt", "marginal"}, optional
        What several columns of `pits` are. Marginal PITs are dependent across series even
        when they are right, so each series is tested alone and the verdict is Bonferroni's.
    missing : {"raise", "drop"}
        What to do with missing outcomes; their forecasts are dropped with them.
    tests, reps, lags, levels, weights, order, rng, n_jobs, progress, checkpoint
        As in `DensityResults.density_diagnostics`.

    Returns
    -------
    DiagnosticResults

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
    options = {"lags": lags, "levels": levels, "weights": weights, "rng": rng, "n_jobs": n_jobs}
    options.update(progress=progress, checkpoint=checkpoint)
    if pits is None:
        if outcomes is None or predictive is None or kind is not None:
            raise OptionError("Give outcomes and predictive, or else pits= (with its kind=).")
        return diagnose(
            read_forecasts(outcomes, predictive, order, missing), tests, reps=reps, **options
        )
    if (
        any(value is not None for value in (outcomes, predictive, weights, order))
        or missing != "raise"
    ):
        raise OptionError(
            "pits= cannot be combined with outcomes, predictive, weights, order or missing."
        )
    scores = inputs.read_pits(pits)
    if kind is None and len(scores.names) > 1:
        raise OptionError(
            'Say what the columns of pits are: kind="rosenblatt" (each series given those before '
            'it) or kind="marginal" (each series alone).'
        )
    inputs.check_choice("kind", kind, ("rosenblatt", "marginal", None))
    if kind != "marginal" or len(scores.names) == 1:
        return diagnose(_independent(scores), tests, reps=reps, **options)

    first, *others = (_independent(_column(scores, at)) for at in range(len(scores.names)))
    # The series share one null distribution, and Bonferroni's bound needs its far tail.
    shared = diagnose(
        first, tests, reps=inputs.check_integer("reps", reps) * len(scores.names), **options
    )
    families = choose_families(tests, lags, levels, None)
    parts = [shared.on(each, *observe(each, families, shared.seed, True)) for each in others]
    return ResultsBySeries([shared, *parts])


def _independent(scores: Dataset) -> GivenForecasts:
    """Normal scores of PITs, as the outcomes of standard normal forecasts."""
    zeros = np.zeros_like(scores.endog)
    forecasts = Normal(zeros, 1.0) if len(scores.names) == 1 else as_distribution(norm(zeros))
    return GivenForecasts(scores, forecasts, "given PITs")


def _column(scores: Dataset, at: int) -> Dataset:
    one = slice(at, at + 1)
    endog = scores.endog[:, one].copy()
    return replace(scores, endog=endog, columns=scores.columns[one], names=scores.names[one])
