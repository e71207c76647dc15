"""How wrong the forecasts are: the log score that they lose per 1000 rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.stability import Cycle, Stability
from dfdiag.exceptions import NotApplicable
from dfdiag.stats.recalibration import CLIP, Candidates, recalibration_gain
from dfdiag.transforms.sample import Sample

PER_ROWS = 1000
MIN_ROWS = 8
FURTHER_LAGS = (2, 3, 4, 5)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The loss of each series, the standard error of their sum, and whether dependence counts."""

    by_series: pd.Series
    se: float
    joint: bool

    @property
    def total(self) -> float:
        """The loss of all the series."""
        return float(self.by_series.sum(skipna=False))


def misfit_of(sample: Sample, in_sample: bool = False, period: float | None = None) -> Misfit:
    """The misfit of the Rosenblatt residuals; of the marginal ones where there are none."""
    try:
        z, names, joint = sample.z("rosenblatt"), list(sample.ordered_names), True
    except NotApplicable:
        z, names, joint = sample.z("marginal"), list(sample.names), False
    cycles = Stability(period).cycles(sample)
    losses, se = lost_log_score(z, joint, in_sample, sample.horizon, cycles)
    by_series = losses[[names.index(name) for name in sample.names]]
    return Misfit(pd.Series(by_series, sample.columns, name="misfit"), se, joint)


def lost_log_score(
    z: Array,
    joint: bool = True,
    in_sample: bool = False,
    horizon: int = 1,
    cycles: Sequence[Cycle] = (),
) -> tuple[Array, float]:
    """The loss in each column of `z` per 1000 rows, and the standard error of their sum.

    Forecasts `horizon` rows apart do not overlap, so each such subsample is measured alone. Their
    errors are averaged as if they moved together, which overstates the noise. Those have no
    seasonal terms.
    """
    if len(z) // horizon < MIN_ROWS:
        return np.full(z.shape[1], np.nan), np.nan
    if not np.isfinite(z).all():
        return np.where(np.isfinite(z).all(axis=0), 0.0, np.inf), np.nan
    cycles = cycles if horizon == 1 else ()
    parts = [
        _without_overlap(z[start::horizon], joint, in_sample, cycles) for start in range(horizon)
    ]
    losses, errors = zip(*parts, strict=True)
    return np.mean(losses, axis=0), float(np.mean(errors))


def _candidates(z: Array, column: int, cycles: Sequence[Cycle]) -> Candidates:
    """Longer lags, the other series' last residuals, and the seasons."""
    clipped = z.clip(-CLIP, CLIP)

    def lagged(j: int, lag: int) -> Array:
        return np.pad(clipped[:, j], (lag, 0))[:-lag, None]

    lags = sorted({*FURTHER_LAGS, *(cycle.lag for cycle in cycles if cycle.lag)})
    others = (j for j in range(z.shape[1]) if j != column)
    seasons = [terms for cycle in cycles for terms in cycle.calendar.terms()]
    past = [*(lagged(column, lag) for lag in lags), *(lagged(j, 1) for j in others)]
    return Candidates([*past, *seasons], seasons)


def _without_overlap(
    z: Array, joint: bool, in_sample: bool, cycles: Sequence[Cycle]
) -> tuple[Array, float]:
    fits = [
        recalibration_gain(z[:, j], z[:, : j * joint], in_sample, _candidates(z, j, cycles))
        for j in range(z.shape[1])
    ]
    gains, chance = (np.array(part) for part in zip(*fits, strict=True))
    # Twice the gain is a noncentral chi-square; the rows' spread counts its central part twice.
    variance = max(len(z) * gains.sum(axis=0).var() - chance.sum(), chance.sum())
    per_rows = PER_ROWS / len(z)
    return per_rows * (gains.sum(axis=1) - chance), per_rows * float(np.sqrt(variance))
