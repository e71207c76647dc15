"""Estimation schemes: one fixed window, or windows that roll or grow through the hold-out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.distributions.stack import concatenate
from dfdiag.exceptions import EstimationError, ModelError, OptionError, warn
from dfdiag.inputs.labels import listed, row_name
from dfdiag.models.estimation.collapse import describe_collapse
from dfdiag.models.estimation.idle import Estimand, Model, estimand, idle_regressors
from dfdiag.models.estimation.interface import Estimable
from dfdiag.models.estimation.optimize import FAILURES, Estimate
from dfdiag.models.estimation.plan import Plan

# Forecasts this far ahead, as the default table has, share the one-step forecasts' filter.
SHARED_HORIZON = 3
MOST_HELD = 1 << 20  # values in the windows' models; beyond it, each is made when it is needed


@dataclass(frozen=True, eq=False)
class Window:
    """Parameters estimated on rows ``start:stop`` and used for rows ``first:last``.

    A window that did not converge, unless it is the first, carries its predecessor's.
    """

    start: int
    stop: int
    first: int
    last: int
    params: Array
    converged: bool

    def model(self, whole: Model, last: int | None = None) -> Model:
        """The model as this window sees it; its rows are counted from `start`."""
        last = self.last if last is None else last
        if (self.start, self.stop, last) == (0, whole.nobs_fit, len(whole.endog)):
            return whole
        return whole.on_data(whole.dataset.rows(self.start, last), self.stop - self.start)


def given_window(model: Estimable, plan: Plan, params: Array) -> Window:
    """The only window of a model whose parameters are not estimated."""
    return Window(0, plan.nobs_fit, plan.first, len(model.endog), params, True)


def estimate_windows(
    model: Estimable, plan: Plan, start: Array | None, done: Sequence[Window] = ()
) -> list[Window]:
    """Estimate every window of the scheme, each from the last; those in `done` are kept."""
    nobs = len(model.endog)
    step = nobs if plan.scheme == "fixed" else plan.refit_every
    stops = [plan.nobs_fit] if plan.scheme == "fixed" else range(plan.nobs_fit, nobs, step)
    windows: list[Window] = []
    for number, stop in enumerate(stops):
        last = min(stop + step, nobs)
        if number < len(done):
            windows.append(replace(done[number], last=last))
            continue
        begin = stop - plan.nobs_fit + plan.start if plan.scheme == "rolling" else 0
        # The estimator gets the window alone, so it cannot see a held-out row.
        window = estimand(model, plan, begin, stop)
        if windows:
            estimate = _estimate_or_carry(window, plan, windows[-1].params)
        else:
            estimate = _estimate(window, plan, start)
        first = stop if windows else plan.first
        windows.append(Window(begin, stop, first, last, estimate.params, estimate.converged))
    return windows


class Forecaster:
    """The forecasts of the evaluation rows, each from the window in force at its origin."""

    def __init__(self, model: Estimable, windows: Sequence[Window]) -> None:
        self.model, self.windows = model, windows
        few = (len(windows) - 1) * model.endog.size <= MOST_HELD
        self._shared = list(self._reaching(SHARED_HORIZON)) if few else None

    def predictive(self) -> Distribution:
        """The one-step distributions."""
        parts = []
        for window, view in zip(self.windows, self._shared or self._reaching(1), strict=True):
            rows = view.predictive_from(window.params, window.first - window.start)
            count = window.last - window.first
            parts.append(rows if len(rows) == count else rows[:count])
        return concatenate(parts)

    def multistep(self, horizon: int, weights: Array) -> tuple[Array, Array]:
        """`multistep_moments`."""
        views = (horizon <= SHARED_HORIZON and self._shared) or self._reaching(horizon)
        first = self.windows[0].first
        moments = np.empty((2, horizon, len(self.model.endog) - first))
        for window, view in zip(self.windows, views, strict=True):
            at = window.first - first
            part = np.array(
                view.multistep_moments(window.params, horizon, weights, window.first - window.start)
            )
            own = moments[..., at : at + part.shape[2]]
            # A forecast made before this window's first row is the previous window's.
            np.copyto(own, part, where=_made_within(*part.shape[1:]) if at else True)
        return moments[0], moments[1]

    def _reaching(self, horizon: int) -> Iterator[Estimable]:
        for window in self.windows:
            last = min(window.last + horizon - 1, len(self.model.endog))
            yield window.model(self.model, last).held_at(window.params)


@lru_cache(maxsize=8)
def _made_within(horizon: int, rows: int) -> Array:
    return np.arange(rows) >= np.arange(horizon)[:, None]


def describe_failures(model: Estimable, windows: Sequence[Window]) -> list[str]:
    """A sentence for a first window that did not converge, the later ones, and a collapse."""
    sentences = []
    if not windows[0].converged:
        sentences.append(
            "The optimiser did not converge, so the estimates may not be the maximum. "
            "Try start_params= or a smaller model."
        )
    failed = [window for window in windows[1:] if not window.converged]
    if failed:
        sentences.append(
            f"{len(failed)} of {len(windows)} windows could not be estimated (the first forecasts "
            f"{model.dataset.index[failed[0].first]}); they keep the previous window's parameters."
        )
    return sentences + describe_collapse(model, ((w.model(model), w.params) for w in windows))


def describe_idle(model: Estimable, windows: Sequence[Window]) -> list[str]:
    """A sentence for the regressors that some windows could not estimate."""
    found = [[name for _, name in idle_regressors(model, w.start, w.stop)] for w in windows]
    names, count = list(dict.fromkeys(chain(*found))), sum(map(bool, found))
    if not names:
        return []
    since = next((w.first for w, idle in zip(windows, found, strict=True) if not idle), None)
    estimated = ""
    if found[0] and since is not None:
        estimated = f" It is first estimated for {row_name(model.dataset.index, since)}."
    return [
        f"The effect of {listed(names)} is held at zero in {count} of {len(windows)} windows, "
        f"which have not seen it vary.{estimated}"
    ]


def report_windows(model: Estimable, windows: Sequence[Window]) -> None:
    """Warn about windows that did not converge."""
    for sentence in describe_failures(model, windows):
        warn(sentence, ConvergenceWarning)


def _estimate(window: Estimand[Model], plan: Plan, start: Array | None) -> Estimate:
    found = _warm_or_cold(window.model, plan, None if start is None else window.narrowed(start))
    return Estimate(window.widened(found.params), found.converged)


def _warm_or_cold(window: Estimable, plan: Plan, start: Array | None) -> Estimate:
    names = list(window.param_names) if plan.fixed else []
    fixed = {names.index(name): value for name, value in plan.fixed.items() if name in names}
    if start is not None:
        try:
            warm = checked_estimate(window.estimate(start.copy(), fixed, plan.method), fixed)
            if warm.converged:
                return warm
        except OptionError:
            raise
        except FAILURES:
            pass  # The cold start below raises if the trouble is not the starting point.
    return checked_estimate(window.estimate(None, fixed, plan.method), fixed)


def checked_estimate(estimate: Estimate, fixed: dict[int, float]) -> Estimate:
    """What a model's `estimate` returned, if it can be used."""
    if not hasattr(estimate, "params"):
        raise ModelError(
            f"The model's estimate() returned {type(estimate).__name__}. Return "
            "dfdiag.Estimate(params)."
        )
    params = np.asarray(estimate.params, dtype=float)
    if not np.isfinite(params).all():
        raise EstimationError("The estimator returned parameters that are not finite.")
    if any(abs(params[at] - value) > 1e-9 * abs(value) for at, value in fixed.items()):
        raise OptionError("The model's estimate() did not hold the parameters in fixed=.")
    if fixed:
        params[list(fixed)] = list(fixed.values())
    return Estimate(params, bool(estimate.converged))


def _estimate_or_carry(window: Estimand[Model], plan: Plan, previous: Array) -> Estimate:
    try:
        estimate = _estimate(window, plan, previous)
    except FAILURES:
        return Estimate(previous, False)
    return estimate if estimate.converged else Estimate(previous, False)
