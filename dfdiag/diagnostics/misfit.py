"""How wrong the forecasts are: the log score that they lose per 1000 rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.exceptions import NotApplicable
from dfdiag.stats.recalibration import recalibration_gain
from dfdiag.transforms.sample import Sample

PER_ROWS = 1000
MIN_ROWS = 8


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


def misfit_of(sample: Sample, in_sample: bool = False) -> Misfit:
    """The misfit of the Rosenblatt residuals; of the marginal ones where there are none."""
    try:
        z, names, joint = sample.z("rosenblatt"), list(sample.ordered_names), True
    except NotApplicable:
        z, names, joint = sample.z("marginal"), list(sample.names), False
    losses, se = lost_log_score(z, joint, in_sample, sample.horizon)
    by_series = losses[[names.index(name) for name in sample.names]]
    return Misfit(pd.Series(by_series, sample.columns, name="misfit"), se, joint)


def lost_log_score(
    z: Array, joint: bool = True, in_sample: bool = False, horizon: int = 1
) -> tuple[Array, float]:
    """The loss in each column of `z` per 1000 rows, and the standard error of their sum.

    Forecasts `horizon` rows apart do not overlap, so each such subsample is measured alone. Their
    errors are averaged as if they moved together, which overstates the noise.
    """
    if len(z) // horizon < MIN_ROWS:
        return np.full(z.shape[1], np.nan), np.nan
    if not np.isfinite(z).all():
        return np.where(np.isfinite(z).all(axis=0), 0.0, np.inf), np.nan
    parts = [_without_overlap(z[start::horizon], joint, in_sample) for start in range(horizon)]
    losses, errors = zip(*parts, strict=True)
    return np.mean(losses, axis=0), float(np.mean(errors))


def _without_overlap(z: Array, joint: bool, in_sample: bool) -> tuple[Array, float]:
    fits = [recalibration_gain(z[:, j], z[:, : j * joint], in_sample) for j in range(z.shape[1])]
    gains, chance = (np.array(part) for part in zip(*fits, strict=True))
    # Twice the gain is a noncentral chi-square; the rows' spread counts its central part twice.
    variance = max(len(z) * gains.sum(axis=0).var() - chance.sum(), chance.sum())
    per_rows = PER_ROWS / len(z)
    return per_rows * (gains.sum(axis=1) - chance), per_rows * float(np.sqrt(variance))
