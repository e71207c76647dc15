"""The data-generating processes of Gonzalez-Rivera and Sun (2014), section 3.

Counts are drawn with SciPy's quantiles and textbook copula samplers, apart from dfdiag's own
simulator, so that a fault there cannot cancel out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

BURN_IN = 100
FIRST_LAG = np.array([[[0.4, 0.0], [0.15, 0.45]]])
FOUR_LAGS = np.array(
    [
        [[0.45, 0.0], [0.25, 0.35]],
        [[0.09, 0.0], [0.045, 0.06]],
        [[0.03, 0.0], [0.01, 0.02]],
        [[0.005, 0.0], [0.006, 0.003]],
    ]
)


@dataclass(frozen=True)
class Design:
    """Two series of counts. `strength` is the copula's theta or correlation."""

    const: float = 5.0
    dispersion: float = 0.25
    copula: str = "independent"
    strength: float = 0.0
    effects: tuple = tuple(FIRST_LAG)
    feedback: tuple = (0.5, 0.45)

    def samples(self, rng, count, nobs):
        """`count` independent samples, (count, nobs, 2), each started at the long-run mean."""
        effects, feedback = np.array(self.effects), np.array(self.feedback)
        level = np.linalg.solve(
            np.eye(2) - effects.sum(axis=0) - np.diag(feedback), [self.const] * 2
        )
        y, mean = np.tile(level, (BURN_IN + nobs, count, 1)), level
        for t in range(len(effects), len(y)):
            lagged = sum(y[t - lag] @ effect.T for lag, effect in enumerate(effects, 1))
            mean = self.const + lagged + feedback * mean
            u = uniforms(self.copula, self.strength, count, rng)
            if self.dispersion:
                y[t] = stats.nbinom.ppf(u, 1 / self.dispersion, 1 / (1 + self.dispersion * mean))
            else:
                y[t] = stats.poisson.ppf(u, mean)
        return y[BURN_IN:].swapaxes(0, 1)


def uniforms(copula, strength, count, rng):
    """Pairs from a copula, by inverting the second's distribution given the first."""
    u, w = rng.random((2, count))
    if copula == "independent":
        return np.column_stack([u, w])
    if copula == "gaussian":
        z = strength * special.ndtri(u) + np.sqrt(1 - strength**2) * special.ndtri(w)
        return np.column_stack([u, special.ndtr(z)])
    if copula == "clayton":
        v = (u**-strength * (w ** (-strength / (1 + strength)) - 1) + 1) ** (-1 / strength)
    elif copula == "frank":
        v = -np.log1p(w * np.expm1(-strength) / (w + (1 - w) * np.exp(-strength * u))) / strength
    elif copula == "gumbel":
        x, k = -np.log(u), strength - 1
        radius = k * special.wrightomega((x - np.log(w)) / k + np.log(x / k))
        v = np.exp(-((radius**strength - x**strength) ** (1 / strength)))
    elif copula.startswith("survival-"):
        return 1 - uniforms(copula.removeprefix("survival-"), strength, count, rng)
    else:
        raise ValueError(f"No sampler for {copula}.")
    return np.column_stack([u, v])


def dealer(samples):
    """A `truth` for `power_study` that deals the samples in turn, so it needs ``n_jobs=1``.

    SciPy's quantiles are too slow to draw one sample at a time.
    """
    dealt = iter(samples)
    return lambda rng: next(dealt)


GAUSSIAN = Design(copula="gaussian", strength=0.8)
DESIGNS = {
    "S1": Design(const=35.0, dispersion=0.0),
    "S2": Design(),
    "S3": GAUSSIAN,
    "S4": Design(copula="clayton", strength=2.0),
    "S5": Design(copula="gumbel", strength=2.0),
    "P1": replace(GAUSSIAN, const=35.0, dispersion=0.0),
    "P2": Design(copula="clayton", strength=2.0),
    "P3": Design(copula="gumbel", strength=2.0),
    "P4": replace(GAUSSIAN, effects=tuple(FOUR_LAGS), feedback=(0.4, 0.38)),
}
