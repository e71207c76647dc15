"""The persistence of the count recursion, and a barrier that keeps it below one."""

import numpy as np
from scipy import linalg

from dfdiag.inputs import Array
from dfdiag.models.counts.recursion import Recursion

MAX_PERSISTENCE = 0.9999
# A fit that the barrier stopped ends above this.
ON_LIMIT = 0.9995
# The barrier acts on roots this close to the limit.
REACH = 0.02


def persistence(recursion: Recursion, coef: Array) -> float:
    """The largest root of ``A + B``, summed over lags unless the link is log."""
    return float(abs(np.linalg.eigvals(_transition(recursion, coef))).max())


def is_stationary(recursion: Recursion, coef: Array) -> bool:
    """Whether the persistence is below its limit."""
    # A cheap bound spares the eigenvalues of a long seasonal lag's companion matrix.
    bound = abs(_matrices(recursion, coef)).sum(axis=0)
    order = max((*recursion.lags, *recursion.feedback), default=1)
    if abs(np.linalg.eigvals(bound)).max() < MAX_PERSISTENCE**order:
        return True
    return persistence(recursion, coef) < MAX_PERSISTENCE


def barrier(recursion: Recursion, coef: Array) -> tuple[float, Array, Array]:
    """A concave function of the roots that is minus infinity at the limit.

    Also its gradient by ``coef.ravel()``, and minus the leading part of its Hessian.
    """
    gradient, curvature = np.zeros(coef.size), np.zeros((coef.size, coef.size))
    roots, left, right = linalg.eig(_transition(recursion, coef), left=True)
    room = (MAX_PERSISTENCE - abs(roots)) / REACH
    if room.min() <= 0:
        return -np.inf, gradient, curvature
    near = np.flatnonzero(room < 1)
    for k in near:
        turn = roots[k].conj() / abs(roots[k]) / (left[:, k].conj() @ right[:, k])
        by_entry = (turn * np.outer(left[: recursion.nseries, k].conj(), right[:, k])).real
        slope = _by_coefficient(recursion, by_entry).ravel() / REACH
        gradient -= (1 / room[k] - 1) * slope
        curvature += np.outer(slope, slope) / room[k] ** 2
    return float((np.log(room[near]) - room[near] + 1).sum()), gradient, curvature


def _matrices(recursion: Recursion, coef: Array) -> Array:
    """``A_l + B_l`` for every lag up to the longest."""
    nseries = recursion.nseries
    result = np.zeros((max((*recursion.lags, *recursion.feedback), default=1), nseries, nseries))
    result[np.array(recursion.lags, dtype=int) - 1] = recursion.effects(coef)
    diagonals = recursion.feedbacks(coef)[:, :, None] * np.eye(nseries)
    result[np.array(recursion.feedback, dtype=int) - 1] += diagonals
    return result


def _transition(recursion: Recursion, coef: Array) -> Array:
    """The companion matrix. Where no coefficient is negative, their sum says the same."""
    matrices = _matrices(recursion, coef)
    if not recursion.log_link:
        return matrices.sum(axis=0)
    companion = np.eye(len(matrices) * recursion.nseries, k=-recursion.nseries)
    companion[: recursion.nseries] = np.hstack(list(matrices))
    return companion


def _by_coefficient(recursion: Recursion, by_entry: Array) -> Array:
    """Derivatives by the transition's first rows, as derivatives by `coef`."""
    blocks = by_entry.reshape(recursion.nseries, -1, recursion.nseries)
    result = np.zeros(recursion.shape)
    for i in range(recursion.nseries):
        rows = {
            lag: blocks[i, lag - 1 if recursion.log_link else 0]
            for lag in (*recursion.lags, *recursion.feedback)
        }
        lagged = [rows[lag][j] for lag in recursion.lags for j in recursion.sources(i)]
        result[i, recursion.columns[1]] = lagged
        result[i, recursion.columns[2]] = [rows[lag][i] for lag in recursion.feedback]
    return result
