"""Maximum likelihood for a model that brings no estimator of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from dfdiag.arrays import Array
from dfdiag.exceptions import EstimationError, ModelError, NoClosedForm
from dfdiag.models.estimation.derivatives import attempt, differences, limits, natural_scales
from dfdiag.models.estimation.interface import Maximisable

# What a fit may raise on an awkward sample, as opposed to a programming error.
FAILURES = (ValueError, ArithmeticError, RuntimeError)
# Twice the log-likelihood that a Newton step would still gain.
GAIN_TOLERANCE = 1e-4
ROUNDS = 8
OUTSIDE = 1e100
# In log-likelihood: a smaller gain is no reason to leave another estimator's answer.
NEGLIGIBLE = 0.25


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `DensityModel.estimate` returns.

    Attributes
    ----------
    params : ndarray
        Every parameter, the fixed ones included.
    converged : bool

    Examples
    --------
    >>> import numpy as np
    >>> from dfdiag import Estimate
    >>> Estimate(np.array([0.5, 1.0])).converged
    True
    """

    params: Array
    converged: bool = True


def maximize(model: Maximisable, start: Array | None, fixed: Mapping[int, float]) -> Estimate:
    """Maximise by quasi-Newton steps, with a simplex search where they stall.

    Convergence is judged by the gradient, not by the optimiser's flag.
    """
    problem = _Problem(model, start, fixed)
    if not problem.free.any():
        return Estimate(problem.params)
    converged = problem.climb()
    if not converged or problem.flat:
        # A kink or a step (a threshold, say) has no useful gradient.
        settled = problem.search()
        converged = problem.climb() or (settled and problem.stepwise())
    return Estimate(problem.params, converged)


def polish(
    model: Maximisable, found: Estimate, fixed: Mapping[int, float], admits: Callable[[Array], bool]
) -> Estimate:
    """A clearly higher point uphill of another estimator's, among those it `admits`; else `found`.

    The steps are in standard errors, so the data's units cannot stop them.
    """
    try:
        problem = _Problem(_Restricted(model, admits), found.params, fixed)
        before = problem.loss
        if not problem.free.any():
            return found
        converged = problem.climb(tolerance=NEGLIGIBLE, progress=NEGLIGIBLE / 10)
    except FAILURES:
        return found
    if before - problem.loss < NEGLIGIBLE:
        return found
    return Estimate(problem.params, converged or found.converged)


class _Restricted:
    """A likelihood that is undefined at the parameters that `admits` refuses."""

    def __init__(self, model: Maximisable, admits: Callable[[Array], bool]) -> None:
        self.model, self.admits = model, admits
        self.param_names, self.bounds = model.param_names, model.bounds
        self.start_params = model.start_params

    def loglikeobs(self, params: Array) -> Array:
        if not self.admits(params):
            raise EstimationError("The parameters are outside the model's domain.")
        return self.model.loglikeobs(params)

    def loglike(self, params: Array) -> float:
        return float(self.loglikeobs(params).sum())


class _Problem:
    """The best parameters so far, and the moves that improve them."""

    def __init__(self, model: Maximisable, start: Array | None, fixed: Mapping[int, float]) -> None:
        self.model = model
        self.bounds = limits(model)
        params = np.array(model.start_params if start is None else start, dtype=float).ravel()
        if len(params) != len(model.param_names):
            raise ModelError(
                f"start_params has {len(params)} values for {len(model.param_names)} names."
            )
        params[list(fixed)] = list(fixed.values())
        self.params = np.clip(params, *self.bounds)
        self.free = ~np.isin(np.arange(len(params)), list(fixed))
        self.flat = False
        try:
            with np.errstate(all="ignore"):
                self.loss = -model.loglike(self.params)
        except NoClosedForm as error:
            raise ModelError(
                f"{error}, so {type(model).__name__} has no likelihood for fit() to maximise. Give "
                "it an estimator of its own, estimate(self, start, fixed, method), that returns "
                "dfdiag.Estimate(params); or take parameters as given with filter(params)."
            ) from None
        if not np.isfinite(self.loss):
            raise EstimationError(
                "The log-likelihood is not finite at the starting values. Check start_params, "
                "and that `burn` covers the rows that have no forecast."
            )

    def objective(self, params: Array) -> float:
        params = np.clip(params, *self.bounds)
        rows = attempt(self.model.loglikeobs, params)
        loss = OUTSIDE if rows is None else -float(rows.sum())
        if loss < self.loss:
            self.params, self.loss = params, loss
        return loss

    def scores(self, params: Array, steps: Array) -> Array:
        return differences(self.model.loglikeobs, np.clip(params, *self.bounds), steps, self.bounds)

    def climb(self, tolerance: float = GAIN_TOLERANCE, progress: float = 1e-10) -> bool:
        """Descend until the gradient vanishes; whether it did."""
        stalled = False
        for _ in range(ROUNDS):
            steps = 1e-5 * natural_scales(self.model, self.params, self.free)
            scores = self.scores(self.params, steps)
            moving = np.asarray(scores.any(axis=0))
            self.flat = bool((self.free & ~moving).any())
            gradient = scores.sum(axis=0)
            blocked = (self.params - self.bounds[0] <= 1e-3 * steps) & (gradient < 0)
            blocked |= (self.bounds[1] - self.params <= 1e-3 * steps) & (gradient > 0)
            self.params = np.where(blocked, np.where(gradient < 0, *self.bounds), self.params)
            if np.sum((gradient @ _whitener(scores, moving & ~blocked)) ** 2) < tolerance:
                return True
            if stalled:
                break
            before = self.loss
            self._descend(_whitener(scores, moving), steps)
            stalled = before - self.loss < progress
        return False

    def _descend(self, basis: Array, steps: Array) -> None:
        """SLSQP in coordinates where the outer product of the scores is the identity."""
        origin, level = self.params, self.loss
        bounded = basis.any(axis=1) & (np.isfinite(self.bounds[0]) | np.isfinite(self.bounds[1]))
        norm = np.linalg.norm(basis[bounded], axis=1)
        low, high = ((bound - origin)[bounded] / norm for bound in self.bounds)
        walls = [LinearConstraint(basis[bounded] / norm[:, None], low, high)] if len(norm) else []

        def gradient(x: Array) -> Array:
            rows = attempt(lambda params: self.scores(params, steps), origin + basis @ x)
            return np.zeros_like(x) if rows is None else -rows.sum(axis=0) @ basis

        minimize(
            lambda x: self.objective(origin + basis @ x) - level,
            np.zeros(basis.shape[1]),
            jac=gradient,
            method="SLSQP",
            constraints=walls,
            options={"ftol": 1e-8, "maxiter": 60},
        )

    def search(self) -> bool:
        """A Nelder-Mead search from the best point; whether the simplex settled."""
        origin = self.params
        scales = natural_scales(self.model, origin, self.free)
        basis = np.diag(0.05 * scales)[:, self.free]
        count = basis.shape[1]
        simplex = np.vstack([np.zeros(count), np.eye(count)])
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-4, "adaptive": count > 2}
        found = minimize(
            lambda x: self.objective(origin + basis @ x),
            simplex[0],
            method="Nelder-Mead",
            options={**options, "maxfev": 400 * count},
        )
        return bool(found.success)

    def stepwise(self) -> bool:
        """Whether no single parameter can be moved uphill, which is all that a kink allows."""
        origin, level = self.params, self.loss
        moves = np.diag(1e-3 * natural_scales(self.model, origin, self.free))[self.free]
        losses = [self.objective(origin + sign * move) for move in moves for sign in (1, -1)]
        return level - 1e-3 < min(losses) and max(losses) < OUTSIDE


def _whitener(scores: Array, used: Array) -> Array:
    """Directions among the `used` parameters, each one standard error long."""
    size = np.linalg.norm(scores[:, used], axis=0)
    unit = scores[:, used] / size
    values, vectors = np.linalg.eigh(unit.T @ unit)
    basis = np.zeros((len(used), len(values)))
    basis[used] = vectors / np.sqrt(np.maximum(values, 1e-9)) / size[:, None]
    return basis
