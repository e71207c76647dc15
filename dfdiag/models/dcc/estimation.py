"""The two-step, joint and moment estimators."""

from collections.abc import Callable, Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.margins import RESTARTS, Margin
from dfdiag.models.dcc.parameters import Parameters
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dependence.likelihood import TAIL
from dfdiag.models.estimation.newton import STALLED, Maximum, climb, highest
from dfdiag.models.innovations.student import NU

# The estimates in the user's units, and whether every search converged.
Fitted = tuple[Parameters, bool]


def two_step(problem: Problem, start: Parameters | None) -> Fitted:
    """Each margin by itself, and then the dependence."""
    return _two_steps(problem, start)[0]


def joint(problem: Problem, start: Parameters | None) -> Fitted:
    """Everything at once, from the two-step estimates, and from elsewhere if there is reason to."""
    (values, _), first_step = _two_steps(problem, start)
    likelihood, margins = Joint(problem), problem.margins
    found = [_climb_jointly(likelihood, np.append([m.x for m in first_step], values.dynamics), [])]
    doubtful = [
        not (found[0].converged and margin.is_clear(maximum))
        for margin, maximum in zip(margins, first_step, strict=True)
    ]
    for pair in Margin.starts if any(doubtful) else ():
        thetas = likelihood.split(found[0].x)[0].copy()
        for i in np.flatnonzero(doubtful):
            thetas[i] = margins[i].feasible(margins[i].start_at(*pair))
        found.append(_climb_jointly(likelihood, np.append(thetas, values.dynamics), found))
    if start is not None:
        given = zip(margins, problem.to_internal(start.margins), strict=True)
        own = [margin.feasible(theta) for margin, theta in given]
        x = np.append(own, likelihood.second_step.feasible(start.dynamics))
        if likelihood.evaluate(x) > highest(found).value:
            found.append(_climb_jointly(likelihood, x, found))
    best = highest(found)
    likelihood.evaluate(best.x)
    thetas, dynamics = likelihood.split(best.x)
    targets = likelihood.second_step.inner.targets
    return Parameters(problem.to_user(thetas), dynamics, targets), best.converged


def moments(problem: Problem, start: Parameters | None) -> Fitted:
    """Both steps by Gaussian quasi-likelihood, and then nu from each series' kurtosis."""
    tail = hold_normal(problem)
    (values, converged), first_step = _two_steps(problem, start)
    if np.isnan(tail):
        pairs = zip(problem.margins, first_step, strict=True)
        nu = np.mean([kurtosis_nu(margin.standardised(m.x)[0])[0] for margin, m in pairs])
        tail = 1 / nu
    values.dynamics[TAIL] = tail
    return values, converged


ESTIMATORS: dict[str, Callable[[Problem, Parameters | None], Fitted]] = {
    "two-step": two_step,
    "joint": joint,
    "moments": moments,
}


def hold_normal(problem: Problem) -> float:
    """Make the second step Gaussian, and return the 1 / nu that was held, or NaN."""
    tail = float(problem.held.dynamics[TAIL])
    problem.held.dynamics[TAIL] = 0.0
    return tail


def kurtosis_nu(z: Array) -> tuple[float, Array, Array]:
    """The nu of a t with the kurtosis of `z`, each row's influence, and the slope in each z."""
    squares = z * z
    second, fourth = squares.mean(), squares @ squares / len(z)
    excess = fourth / second**2 - 3
    if excess <= 6 / (NU.high - 4):
        return NU.high, 0 * z, 0 * z
    weight = -6 / (excess * second) ** 2 / len(z)
    influence = weight * (squares * squares - 2 * fourth / second * squares + fourth)
    return 4 + 6 / excess, influence, weight * 4 * z * (squares - fourth / second)


def _two_steps(problem: Problem, start: Parameters | None) -> tuple[Fitted, list[Maximum]]:
    margins = problem.margins
    starts = [None] * len(margins) if start is None else problem.to_internal(start.margins)
    first = [margin.fit(theta) for margin, theta in zip(margins, starts, strict=True)]
    thetas = np.array([maximum.x for maximum in first])
    converged = all(maximum.converged for maximum in first)
    if problem.nseries == 1 and not np.isnan(problem.held.dynamics).any():
        return (problem.held._replace(margins=problem.to_user(thetas)), converged), first
    z = np.array([margin.standardised(x)[0] for margin, x in zip(margins, thetas, strict=True)])
    step = problem.second_step(z, thetas)
    second = step.fit(None if start is None else start.dynamics)
    step.place(second.x)
    values = Parameters(problem.to_user(thetas), second.x, step.inner.targets)
    return (values, second.converged and converged), first


def _climb_jointly(likelihood: Joint, x: Array, known: Sequence[Maximum]) -> Maximum:
    likelihood.evaluate(x)
    region = likelihood.region()
    found = climb(likelihood, region.project(x), region, secants=True, known=known)
    for _ in range(RESTARTS):
        if found.converged or not np.isfinite(found.value):
            break
        # A kink, where an error is zero, stops only the means.
        low, high = region.low.copy(), region.high.copy()
        for end in (low, high):
            mean = likelihood.layout.mean
            likelihood.split(end)[0][:, mean] = likelihood.split(found.x)[0][:, mean]
        rest = climb(likelihood, found.x, region._replace(low=low, high=high), secants=True)
        again = climb(likelihood, rest.x, region, secants=True)
        found = again._replace(
            converged=again.converged or (rest.converged and again.gain < STALLED)
        )
        if rest.gain + again.gain < STALLED:
            break
    likelihood.evaluate(found.x)
    thetas, dynamics = likelihood.split(found.x)
    return found._replace(x=np.append(thetas, likelihood.second_step.feasible(dynamics)))
