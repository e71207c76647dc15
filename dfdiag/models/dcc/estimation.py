"""The two-step and the joint estimator."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.models.dcc.joint import Joint
from dfdiag.models.dcc.margins import Margin
from dfdiag.models.dcc.parameters import MAX_PERSISTENCE, Parameters, check_targets
from dfdiag.models.dcc.problem import Problem
from dfdiag.models.dcc.scoring import LOOSE, Summit, climb, highest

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
        best = _search_jointly(likelihood, summits, dynamics, start)
        likelihood.evaluate(best.x)
        thetas, dynamics = likelihood.split(best.x)
        targets, converged = likelihood.targets, best.converged
    return Parameters(problem.to_user(thetas), dynamics, targets), converged


def _search_jointly(
    likelihood: Joint, first_step: Sequence[Summit], dynamics: Array, start: Parameters | None
) -> Summit:
    """Climb from the two-step estimates, and from elsewhere if there is reason to."""
    margins = likelihood.problem.margins
    found = [_climb_jointly(likelihood, np.append([s.x for s in first_step], dynamics), [])]
    doubtful = [
        not (found[0].converged and margin.is_clear(summit))
        for margin, summit in zip(margins, first_step, strict=True)
    ]
    if any(doubtful):
        for pair in Margin.starts:
            thetas = likelihood.split(found[0].x)[0].copy()
            for i in np.flatnonzero(doubtful):
                thetas[i] = margins[i].feasible(margins[i].start_at(*pair))
            found.append(_climb_jointly(likelihood, np.append(thetas, dynamics), found))
    if start is not None:
        given = zip(margins, likelihood.problem.to_internal(start.margins), strict=True)
        own = [margin.feasible(theta) for margin, theta in given]
        x = np.append(own, likelihood.second_step.feasible(start.dynamics))
        if likelihood.evaluate(x) > highest(found).value:
            found.append(_climb_jointly(likelihood, x, found))
    return highest(found)


def _climb_jointly(likelihood: Joint, x: Array, found: Sequence[Summit]) -> Summit:
    likelihood.evaluate(x)
    region = likelihood.region()
    # The weight of g in the persistence moves with the margins, so its bound may need redrawing.
    for _ in range(BOUND_ROUNDS):
        x = np.append(x[:-4], likelihood.second_step.feasible(x[-4:]))
        summit = climb(likelihood, x, region, LOOSE, found)
        thetas, dynamics = likelihood.split(summit.x)
        margins = zip(likelihood.problem.margins, thetas, strict=True)
        settled = [margin.settle(theta) for margin, theta in margins]
        x = np.append(settled, likelihood.second_step.settle(dynamics))
        likelihood.evaluate(x)
        region = likelihood.region()
        if region.rows[-1] @ x < MAX_PERSISTENCE + 1e-7:
            return summit._replace(x=x)
    x = np.append(x[:-4], likelihood.second_step.feasible(x[-4:]))
    return summit._replace(x=x, converged=False)
