"""How often `compare` tells equally good models apart."""

import numpy as np
import pandas as pd
from montecarlo import options, publish
from scipy import stats

from dfdiag import scores
from dfdiag.stats.score_differences import ScoreDifferences, default_lags

DESIGNS = ((10, 1), (20, 1), (40, 1), (250, 1), (40, 4), (40, 12), (100, 4), (1000, 10))


def sums(rng, nobs, horizon):
    """Standard normal errors of overlapping sums."""
    return (
        np.convolve(rng.normal(size=nobs + horizon - 1), np.ones(horizon), "valid") / horizon**0.5
    )


def replicate(rng, nobs, horizon):
    y, lags = sums(rng, nobs, horizon), default_lags(nobs, horizon)
    noisy = np.column_stack([0.5 * sums(rng, nobs, horizon) for _ in range(5)])
    biased = np.tile([0.3, -0.3], (nobs, 1))

    def pair(losses):
        return ScoreDifferences(losses[:, :2], lags, horizon)

    errors = pair((y[:, None] - biased) ** 2)
    five = ScoreDifferences((y[:, None] - noisy) ** 2, lags, horizon)
    return {
        "opposite biases, log score": errors.pvalues()[0, 1] <= 0.05,
        "the same, normal critical values": abs(errors.statistics[0, 1]) >= stats.norm.isf(0.025),
        "noisy means, log score": pair((y[:, None] - noisy) ** 2).pvalues()[0, 1] <= 0.05,
        "noisy means, CRPS": pair(scores.crps_normal(y[:, None], noisy, 1)).pvalues()[0, 1] <= 0.05,
        "five noisy means, 90% set": five.set_pvalues(19, rng).min() <= 0.1,
    }


if __name__ == "__main__":
    quick, rng, rows = options(__doc__).quick, np.random.default_rng(0), []
    for nobs, horizon in DESIGNS:
        runs = pd.DataFrame([replicate(rng, nobs, horizon) for _ in range(20 if quick else 1000)])
        rows.append({"rows": nobs, "horizon": horizon, **(100 * runs.mean())})
    publish(pd.DataFrame(rows), "compare_size", quick)
