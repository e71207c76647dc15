"""The two-step and the joint estimator."""

import numpy as np

from dfdiag.inputs import Array
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.parameters import MAX_PERSISTENCE, Parameters, check_targets
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dcc.scoring import LOOSE, climb

BOUND_ROUNDS = 6


def estimate(problem: Problem, start: Parameters | None, joint: bool) -> tuple[Parameters, bool]:
    """The estimates in the user's units, and whether every search converged."""
    starts = [None] * problem.nseries if start is None else problem.to_internal(start.margins)
    summits = [margin.fit(theta) for margin, theta in zip(problem.margins, starts, strict=True)]
    thetas = np.array([summit.x for summit in summits])
    problem.filter(thetas)
    z = problem.standardised()
    targets = problem.targets(z)
    if problem.holds_targets:
        check_targets(targets)
    second = problem.second_step(z, targets).fit(None if start is None else start.dynamics)
    dynamics = second.x
    converged = second.converged and all(summit.converged for summit in summits)

    if joint:
        likelihood = Joint(problem)
        x, converged = _climb_jointly(likelihood, np.append(thetas, dynamics))
        (thetas, dynamics), targets = likelihood.split(x), likelihood.targets
    return Parameters(problem.to_user(thetas), dynamics, targets), converged


def _climb_jointly(likelihood: Joint, x: Array) -> tuple[Array, bool]:
    """Climb from `x`, and leave `likelihood` evaluated at the summit."""
    likelihood.evaluate(x)
    region = likelihood.region()
    # The weight of g in the persistence moves with the margins, so its bound may need redrawing.
    for _ in range(BOUND_ROUNDS):
        summit = climb(likelihood, x, region, LOOSE)
        thetas, dynamics = likelihood.split(summit.x)
        margins = zip(likelihood.problem.margins, thetas, strict=True)
        thetas = np.array([margin.settle(theta) for margin, theta in margins])
        x = np.append(thetas, likelihood.second_step.settle(dynamics))
        likelihood.evaluate(x)
        region = likelihood.region()
        excess = region.rows[-1] @ x - MAX_PERSISTENCE
        calmest = np.append(x[:-4], np.where(region.free[-4:] * [1, 1, 1, 0], 0.0, x[-4:]))
        x = region.towards(calmest, x)
        if excess < 1e-7:
            return x, summit.converged
    return x, False
