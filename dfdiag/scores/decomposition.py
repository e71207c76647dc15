"""A mean score as miscalibration, discrimination and uncertainty."""

import heapq
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import xlogy

from dfdiag.arrays import Array, Data
from dfdiag.distributions import Distribution
from dfdiag.exceptions import DataError, NotApplicable, OptionError
from dfdiag.inputs.options import check_choice, check_probability
from dfdiag.inputs.scoring import elementwise
from dfdiag.scores.pairing import paired

CELL_SCORES = ("brier", "rps", "log_score")


class Decomposition(NamedTuple):
    """``score = miscalibration - discrimination + uncertainty``."""

    miscalibration: float
    discrimination: float
    uncertainty: float
    score: float


def decompose(
    y: Data, forecast: Data | Distribution, level: float | None = None, *, score: str | None = None
) -> Decomposition:
    r"""Why a forecast scores as it does (Dimitriadis, Gneiting and Jordan 2021).

    With :math:`x^*` the isotonic regression of the outcomes on the forecasts :math:`x`, and
    :math:`c` the best constant, miscalibration is :math:`S(x) - S(x^*)`, discrimination
    :math:`S(c) - S(x^*)` and uncertainty :math:`S(c)`. Right forecasts, too, have a little
    miscalibration, since :math:`x^*` is fitted to the same outcomes.

    Parameters
    ----------
    y : array_like
    forecast : array_like, Categorical or Histogram
        Means or the probabilities of an event, whose :math:`S` is the squared error (the Brier
        score); or quantiles, whose :math:`S` is the pinball loss (Gneiting and Resin 2023).
    level : float, optional
        The quantiles' level.
    score : {"brier", "rps", "log_score"}, optional
        For probabilities; by default the ranked probability score of ordered cells, and otherwise
        Brier's. Each is a sum over events, whose parts are added: each cell against the rest, the
        cells up to each, or each cell given none before it. The log score is negated.

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import scores
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=300)
    >>> np.round(scores.decompose(x + rng.normal(size=300), x + 0.5, level=0.9), 4)
    array([0.0928, 0.1025, 0.2441, 0.2344])
    """
    if score is not None or isinstance(forecast, Distribution):
        if level is not None:
            raise OptionError("level= is for quantiles, and these are read as probabilities.")
        outcomes, forecasts = paired(y, forecast)
        return decompose_cells(forecasts, outcomes, score)
    outcomes, x = (
        each.ravel() for each in np.broadcast_arrays(*elementwise(y=y, forecast=forecast))
    )
    level = None if level is None else check_probability("level", level)
    _check_complete(outcomes + x)
    return _parts(outcomes, x, level)


def decompose_cells(forecasts: Distribution, y: Array, score: str | None = None) -> Decomposition:
    """The decomposition of a score of events, categories or bins, of coded outcomes."""
    if not forecasts.binned:
        raise NotApplicable(f"{forecasts.kind_name()} forecasts have no categories or bins.")
    score = check_choice("score", score or forecasts.default_scores()[1], CELL_SCORES)
    p, happened = forecasts.cell_probabilities(y)
    _check_complete((p + happened).sum(axis=1))
    edges, asked = forecasts.bin_edges(), np.ones(p.shape, dtype=bool)
    if edges is None:
        upper = lower = np.broadcast_to(np.arange(p.shape[1]), p.shape)
    else:
        # Bins are the same event if they have the same edges.
        edges = np.pad(np.where(np.isnan(edges), np.inf, edges), [(0, 0), (1, 1)], mode="edge")
        edges[:, 0], edges[:, -1] = -np.inf, np.inf
        lower, upper = edges[:, :-1], edges[:, 1:]
    if score == "log_score":
        order = np.argsort(p.sum(axis=0)) if forecasts.unordered else slice(None)
        p, happened = p[:, order], happened[:, order]
        left, asked = (x[:, ::-1].cumsum(axis=1)[:, ::-1] for x in (p, happened))
        p, asked = np.divide(p, left, out=np.zeros(p.shape), where=left > 0), asked > 0
    elif p.shape[1] == 2:
        asked[:, 0] = False
    elif score == "rps":
        if forecasts.unordered:
            raise NotApplicable("The categories have no order. Use score='brier'.")
        p, happened, lower = p.cumsum(axis=1).round(14), happened.cumsum(axis=1), upper
    events = pd.DataFrame({"lower": lower[asked], "upper": upper[asked]}).groupby(
        ["lower", "upper"]
    )
    p, happened = p[asked], happened[asked]
    parts = [
        np.multiply(_parts(happened[at], p[at], None, score == "log_score"), len(at) / len(y))
        for at in events.indices.values()
    ]
    return Decomposition(*np.sum(parts, axis=0).tolist())


def _check_complete(values: Array) -> None:
    if (missing := (~np.isfinite(values)).sum()) or not len(values):
        raise DataError(
            f"decompose needs a finite outcome and forecast on each row, but {missing} of the "
            f"{len(values)} rows lack one. Drop those rows."
        )


def _parts(outcomes: Array, x: Array, level: float | None, log: bool = False) -> Decomposition:
    def mean_score(values: Array) -> float:
        if log:
            return float(-np.mean(xlogy(outcomes, values) + xlogy(1 - outcomes, 1 - values)))
        errors = values - outcomes
        return float(np.mean(errors**2 if level is None else ((errors > 0) - level) * errors))

    own, best = mean_score(x), mean_score(isotonic(outcomes, x, level))
    constant = mean_score(isotonic(outcomes, np.zeros(len(x)), level))
    return Decomposition(max(own - best, 0.0), max(constant - best, 0.0), constant, own)


def isotonic(y: Array, x: Array, level: float | None = None) -> Array:
    """The rising function of `x` that is the best mean, or `level` quantile, of `y`, at each x."""
    _, group, sizes = np.unique(x, return_inverse=True, return_counts=True)
    if level is None:
        return optimize.isotonic_regression(np.bincount(group, y) / sizes, weights=sizes).x[group]
    # The least loss so far is convex in the last fitted value, with a kink of weight 1 at each
    # outcome. Allowing any lower value before it removes weight 1 - level from the top.
    kinks: list[list[float]] = []
    best, values = np.empty(len(sizes)), iter((-y[np.argsort(group, kind="stable")]).tolist())
    for at, size in enumerate(sizes.tolist()):
        for _ in range(size):
            heapq.heappush(kinks, [next(values), 1.0])
        excess = size * (1 - level)
        while len(kinks) > 1 and kinks[0][1] <= excess + 1e-9:
            excess -= heapq.heappop(kinks)[1]
        kinks[0][1] -= excess
        best[at] = -kinks[0][0]
    return np.minimum.accumulate(best[::-1])[::-1][group]
