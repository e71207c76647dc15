"""Scores of the cell that occurred, whose means show what is wrong with its probabilities.

Each function takes the cells' probabilities, (rows, cells), and gives every cell's score, with a
mean of zero under those probabilities.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special

from dfdiag.arrays import Array

# Probabilities nearer to 0 or 1 have these log odds, so that no one row decides a test.
SUREST = 1e-6
_TERMS = 40


def centred(masses: Array, scores: Array) -> Array:
    """`scores`, (..., rows, cells), less each row's expected score."""
    return scores - (masses * scores).sum(axis=-1, keepdims=True)


def smooth_scores(masses: Array) -> Array:
    """The means over each cell of the PIT's first four Legendre polynomials, (4, rows, cells).

    They are what randomised PITs give on average, without their noise.
    """
    nodes, weights = legendre.leggauss(3)
    x = 2 * masses.cumsum(axis=1) - 1 - masses * (1 - nodes[:, None, None])
    orders = [np.sqrt(2 * k + 1) * special.eval_legendre(k, x) for k in range(1, 5)]
    return centred(masses, np.einsum("n,kntc->ktc", weights / 2, np.array(orders)))


def surprise_scores(masses: Array, net: bool = True) -> Array:
    """The score of the power that the probabilities are raised to, positive if unexpected.

    If `net`, it is that given an intercept for each cell. For an event it is then the score of
    the slope in a logistic regression on the log odds (Cox 1958).
    """
    scores = centred(masses, -np.log(np.maximum(masses, SUREST)))
    if not net:
        return scores
    information = np.diag(masses.sum(axis=0)) - masses.T @ masses
    intercepts = np.linalg.lstsq(information, (masses * scores).sum(axis=0), rcond=1e-10)[0]
    return centred(masses, scores - intercepts)


def lost_log_score(masses: Array, scores: Array, cells: Array) -> tuple[float, int]:
    """What tilting the probabilities by `scores` gains in log score, and the number of tilts."""
    rows = np.flatnonzero(masses[np.arange(len(cells)), cells] > 0)
    masses, scores = masses[rows], scores[:, rows]
    values, axes = np.linalg.eigh(np.einsum("tc,itc,jtc->ij", masses, scores, scores))
    kept = values > 1e-9 * values.max(initial=1)
    if not kept.any():
        return 0.0, 0
    scores = np.einsum("ij,itc->jtc", axes[:, kept] / np.sqrt(values[kept]), scores)
    seen = scores[:, np.arange(len(rows)), cells[rows]].sum(axis=1)
    logs = np.log(masses, out=np.full(masses.shape, -np.inf), where=masses > 0)

    def loss(tilts: Array) -> tuple[float, Array]:
        tilted = logs + np.tensordot(tilts, scores, 1)
        totals = special.logsumexp(tilted, axis=1, keepdims=True)
        return totals.sum() - tilts @ seen, np.tensordot(scores, np.exp(tilted - totals)) - seen

    return -optimize.minimize(loss, 0 * seen, jac=True, method="L-BFGS-B").fun, len(seen)


def latent_correlation(masses: Array, observed: float, first: Array, second: Array) -> float:
    """The correlation of normal variables behind the pairs of rows `first` and `second`.

    It gives the middles of their cells' PITs the `observed` mean product, by Mehler's expansion.
    """
    cuts = special.ndtri(masses.cumsum(axis=1)[:, :-1].clip(1e-15, 1 - 1e-15))
    heights = (masses[:, 1:] + masses[:, :-1]) / 2 * np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    before, hermite, products = 0 * cuts, 0 * cuts + 1, np.zeros(_TERMS + 1)
    for n in range(1, _TERMS + 1):
        terms = (heights * hermite).sum(axis=1)
        products[n] = np.mean(terms[first] * terms[second]) / n
        before, hermite = hermite, (cuts * hermite - np.sqrt(n - 1) * before) / np.sqrt(n)
    grid = np.linspace(0, 1, 101)
    rising = np.maximum.accumulate(np.polynomial.polynomial.polyval(grid, products))
    return float(np.interp(observed, rising, grid)) if observed > 0 else 0.0


class ReliabilityCurve:
    """The isotonic regression of events on their probabilities `x`, to be fitted many times."""

    def __init__(self, x: Array, points: int = 60) -> None:
        self.x, self.group, self.sizes = np.unique(x, return_inverse=True, return_counts=True)
        # Points are spread both over the forecasts and over their range.
        shares = np.linspace(0, 1, points // 2)
        wanted = np.r_[np.quantile(x, shares, method="nearest"), self.x[0] + np.ptp(x) * shares]
        self.shown = np.unique(self.x.searchsorted(wanted).clip(max=len(self.x) - 1))

    def fit(self, happened: Array) -> tuple[float, Array]:
        """The total Brier score that the fit saves, and the fit less x at the points shown."""
        means = np.bincount(self.group, happened) / self.sizes
        fitted = optimize.isotonic_regression(means, weights=self.sizes).x
        saved = self.sizes @ ((self.x - means) ** 2 - (fitted - means) ** 2)
        return float(saved), (fitted - self.x)[self.shown]
