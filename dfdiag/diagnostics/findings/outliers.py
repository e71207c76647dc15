"""Whether the largest residual stands apart, and what the verdict would be without it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.choice import row_weights
from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.exceptions import NoClosedForm
from dfdiag.stats.episodes import fit_student
from dfdiag.transforms.sample import Sample

# An error in the data also spoils the forecasts that are made from it.
AFTERMATH, SPOILT = 3, 3.0


@dataclass(frozen=True, eq=False)
class Without:
    """The run's overall p-value, statistics and marginal residuals without one outcome."""

    pvalue: float
    statistics: Array
    z: Array


def isolation(z: Array) -> float:
    """The chance of so large a maximum under the t distribution that fits the other rows."""
    row = int(np.abs(z).argmax())
    rest = np.delete(z, [row, *_aftermath(z[:, None], row)])
    df, centre, scale = fit_student(rest)
    beyond = stats.t.sf(abs(z[row] - centre) / scale, df)
    return float(min(2 * len(z) * beyond, 1))


def without_row(run: Run, statistics: Array, row: int) -> Without | None:
    """The run with its forecast's median in place of `row`; None if that cannot be made.

    The row is read as a real shock, which leaves the other forecasts as they are, and as an error
    in the data, after which the model is estimated again. The reading that fits better counts.
    """
    try:
        shock = at_median(run.sample, [row])
        readings = shock, run.experiment.with_outcomes(shock.outcomes, run.sample.noise)
        return max(
            (_verdict(run, statistics, sample, row) for sample in readings),
            key=lambda found: found.pvalue,
        )
    except (NoClosedForm, ValueError):
        return None


def _verdict(run: Run, statistics: Array, sample: Sample, row: int) -> Without:
    sample, battery = at_median(sample, _aftermath(sample.z("marginal"), row)), run.battery
    values = np.where(np.isnan(statistics), np.nan, battery.vector(sample))
    slots = battery.headline_slots([family.name for family in run.families])
    cells = np.array([slot.cells.start for slot in slots])
    observed, draws = (battery.magnitudes(each, cells) for each in (values, run.draws))
    pvalue = np.fmin.reduce(adjusted_pvalues(observed, draws, row_weights(run.families, slots)))
    return Without(float(pvalue), values, sample.z("marginal").T)


def _aftermath(z: Array, row: int) -> list[int]:
    following = range(row + 1, min(row + 1 + AFTERMATH, len(z)))
    return [later for later in following if np.abs(z[later]).max() > SPOILT]


def at_median(sample: Sample, rows: list[int]) -> Sample:
    """The sample with the forecasts' medians for the outcomes of `rows`."""
    outcomes = sample.outcomes.copy()
    if rows:
        rng = sample.noise.generator("outlier", rows[0])
        outcomes[rows] = np.median(sample.predictive[np.array(rows)].sample(21, rng), axis=1)
    return replace(sample, outcomes=outcomes)
