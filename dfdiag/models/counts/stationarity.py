"""The persistence of the count recursion, and a barrier that keeps it below one."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from dfdiag.arrays import Array
from dfdiag.models.counts.recursion import Recursion

MAX_PERSISTENCE = 0.9999
# A fit that the barrier stopped ends above this.
ON_LIMIT = 0.9995
# With this power the barrier leaves alone the roots that are far from the limit. The small ones,
# which are often repeated and so have no derivative, can then be left out.
POWER = 16
SMALL_ROOT = 0.3


def persistence(recursion: Recursion, coef: Array) -> float:
    """The largest root of ``A + B``, summed over lags unless the link is log."""
    return float(abs(np.linalg.eigvals(_transition(recursion, coef))).max())


def is_stationary(recursion: Recursion, coef: Array) -> bool:
    """Whether the persistence is below its limit."""
    # A cheap bound spares the roots of a long seasonal lag's companion matrix.
    nseries, transition = recursion.nseries, _transition(recursion, coef)
    blocks = abs(transition[:nseries]).reshape(nseries, -1, nseries)
    if abs(np.linalg.eigvals(blocks.sum(axis=1))).max() < MAX_PERSISTENCE ** blocks.shape[1]:
        return True
    return persistence(recursion, coef) < MAX_PERSISTENCE


def barrier(recursion: Recursion, coef: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
    """The sum of ``log(1 - (root_i root_j / limit^2)^POWER)``, and its gradient and Hessian.

    It is minus infinity at the limit and, unlike the largest root, smooth where roots meet.
    """
    roots, left, right = linalg.eig(_transition(recursion, coef), left=True)
    large = abs(roots) > SMALL_ROOT
    roots, left, right = roots[large], left[:, large].conj(), right[:, large]
    products = np.outer(roots, roots)
    powers = (products / MAX_PERSISTENCE**2) ** POWER

    def derivatives() -> tuple[Array, Array]:
        first = -POWER * powers / (1 - powers) / products
        second = first * (POWER - 1 + powers) / (1 - powers) / products
        by_root, gaps = 2 * first @ roots, roots[:, None] - roots
        apart = abs(gaps) > 1e-10
        divided = (by_root[:, None] - by_root) / np.where(apart, gaps, 1)
        divided = np.where(apart, divided, 2 * second @ roots**2)
        # What a unit change of each coefficient is in the basis of the eigenvectors.
        positions, rows, columns = _entries(recursion)
        changes = (left / (left * right).sum(axis=0))[rows][:, :, None] * right[columns][:, None]
        shifts = np.einsum("pii->pi", changes)
        direct = 2 * shifts @ (first + products * second) @ shifts.T
        turning = np.tensordot(changes * divided, changes, ([1, 2], [2, 1]))
        gradient, hessian = np.zeros(coef.size), np.zeros((coef.size, coef.size))
        gradient[positions] = (shifts @ by_root).real
        hessian[np.ix_(positions, positions)] = (direct + turning).real
        return gradient, hessian

    inside = (abs(roots) < MAX_PERSISTENCE).all()
    return float(np.log(abs(1 - powers)).sum()) if inside else -np.inf, derivatives


def _transition(recursion: Recursion, coef: Array) -> Array:
    """The companion matrix. Where no coefficient is negative, the sum over lags says the same."""
    positions, rows, columns = _entries(recursion)
    order = max((*recursion.lags, *recursion.feedback, 1)) if recursion.link.logarithmic else 1
    result = np.eye(order * recursion.nseries, k=-recursion.nseries)
    np.add.at(result, (rows, columns), coef.ravel()[positions])
    return result


def _entries(recursion: Recursion) -> Array:
    """Each lag's and feedback's place in ``coef.ravel()``, and its transition row and column."""
    (nseries, width), entries = recursion.shape, []
    for i in range(nseries):
        terms = [(lag, j) for lag in recursion.lags for j in recursion.sources(i)]
        terms += [(lag, i) for lag in recursion.feedback]
        for at, (lag, j) in enumerate(terms, i * width + recursion.terms.lags.start):
            entries.append((at, i, j + nseries * (lag - 1) * recursion.link.logarithmic))
    return np.array(entries, dtype=int).reshape(-1, 3).T
