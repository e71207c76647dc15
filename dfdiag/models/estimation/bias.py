"""Lag coefficients without the bias of least squares, for the bootstrap (Kilian 1998).

Least squares understates roots near 1. Samples simulated from the estimates are then calmer than
the data, and true models are rejected.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs.labels import listed
from dfdiag.models.mean import LinearMean

MOST_REFITS, FEWEST_REFITS = 100, 10
WORK = 1e9  # multiplications to spend on the refits


def corrected_coefficients(mean: LinearMean, coef: Array, free: Array, first: int) -> Array:
    """`coef` less its bias; the same data always give the same result.

    `mean` holds the estimation window, whose rows count from `first`. Coefficients that `free`
    does not mark stay as they are. The correction is shrunk until it adds no root above 1, and the
    other terms move so that the window's mean and drift stay.
    """
    free, nfixed = np.reshape(free, coef.shape), mean.nfixed
    if not free[:, nfixed:].any():
        return coef
    design = mean.design()[first:]
    with np.errstate(all="ignore"):
        change = -_bias(mean, coef, free, first)
    if not np.isfinite(change).all():  # The estimates are so explosive that paths overflow.
        return coef
    change[:, :nfixed] = 0
    change *= _stable_share(mean, coef, change)
    moved = design @ change.T
    for series, columns in _equation_groups(free[:, :nfixed]):
        size = np.linalg.norm(design[:, columns], axis=0)
        offsets = np.linalg.lstsq(design[:, columns] / size, moved[:, series], rcond=None)[0]
        change[np.ix_(series, columns)] = -offsets.T / size
    return coef + change


def root_cautions(mean: LinearMean, coef: Array, nobs: int) -> list[str]:
    """A warning if `nobs` rows cannot tell the largest root from 1."""
    root = mean.largest_root(coef)
    # A true unit root is estimated about 4 / nobs too low, and seldom by more than 15 / nobs.
    if root < 1 - 15 / nobs or root + 4 / nobs < 0.95 or root < 0.8:
        return []
    # A root near 1 need not belong to every series, and those that revert are fine as they are.
    values = mean.dataset.endog[: mean.order + nobs]
    reversion = (np.diff(values, axis=0) ** 2).mean(axis=0) / (2 * values.var(axis=0))
    names = [mean.dataset.names[j] for j in np.flatnonzero(reversion < min(15 / nobs, 0.2))]
    advice = f" Model the differences of {listed(names)}, unless that is a rate already."
    return [
        f"The mean's largest root is {root:.3f}: {nobs} rows cannot rule out a unit root. So "
        "near 1 the tests reject true models too often, mostly for their location."
        + advice
        * bool(names)
    ]


def _bias(mean: LinearMean, coef: Array, free: Array, first: int) -> Array:
    """The mean error of least squares on samples simulated with resampled residuals."""
    design, endog = mean.design()[first:], mean.dataset.endog
    residuals = endog[first:] - design @ coef.T
    residuals -= residuals.mean(axis=0)
    groups = list(_equation_groups(free))
    # Coordinates in which the data's design is orthonormal keep the normal equations accurate.
    bases = [np.linalg.inv(np.linalg.qr(design[:, columns], mode="r")) for _, columns in groups]
    refits = int(np.clip(WORK / (design.size * design.shape[1]), FEWEST_REFITS, MOST_REFITS))
    totals: list[list[Any]] = [[0.0, 0.0, 0.0] for _ in groups]
    rng = np.random.default_rng(0)
    for _ in range(refits):
        errors = residuals[rng.integers(len(residuals), size=len(residuals))]
        rows = np.vstack([endog[:first], mean.propagate(coef, errors[None], first)[0]])
        simulated = replace(mean, dataset=replace(mean.dataset, endog=rows)).design()[first:]
        for (series, columns), basis, total in zip(groups, bases, totals, strict=True):
            x = simulated[:, columns] @ basis
            gram, moment = x.T @ x, x.T @ errors[:, series]
            for at, term in enumerate([np.linalg.solve(gram, moment) / refits, gram, moment]):
                total[at] += term
    bias = np.zeros(coef.shape)
    for (series, columns), basis, (error, gram, moment) in zip(groups, bases, totals, strict=True):
        # The error of one pooled fit has next to no bias, and most of the same noise.
        bias[np.ix_(series, columns)] = (basis @ (error - np.linalg.solve(gram, moment))).T
    return bias * refits / (refits - 1)


def _stable_share(mean: LinearMean, coef: Array, change: Array) -> float:
    """The share of `change` that leaves the largest root at most 1, or the estimates' own."""
    limit = max(1.0, mean.largest_root(coef))
    if mean.largest_root(coef + change) <= limit:
        return 1.0
    share = 0.0
    for step in 0.5 ** np.arange(1, 9):
        if mean.largest_root(coef + (share + step) * change) <= limit:
            share += step
    return share


def _equation_groups(free: Array) -> Iterator[tuple[Array, Array]]:
    """The equations that estimate the same terms, and those terms."""
    groups: dict[bytes, list[int]] = {}
    for series, pattern in enumerate(free):
        groups.setdefault(pattern.tobytes(), []).append(series)
    for members in groups.values():
        if free[members[0]].any():
            yield np.array(members), np.flatnonzero(free[members[0]])
