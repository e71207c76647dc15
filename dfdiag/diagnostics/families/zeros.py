"""How many outcomes are zero, and how many the forecasts expect."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.stats.moments import excess_count
from dfdiag.transforms.sample import Sample

# Under a continuous forecast, fewer exact zeros than these are left alone.
FEWEST, SMALLEST_SHARE = 3, 0.005
# Half the width of the interval that stands for zero there, in standard deviations of the data.
NARROWEST = 0.005
_FEWEST_EXPECTED = 0.05


@dataclass(frozen=True, eq=False)
class Zeros:
    """The series in which zeros matter, each with the half-width of its interval around zero."""

    columns: Array
    widths: Array
    probabilities: Callable[[Sample, Array], Array]

    def count(self, sample: Sample) -> tuple[Array, Array]:
        """Each series' count, and each row's probability as (series, rows)."""
        observed = (abs(sample.outcomes[:, self.columns]) <= self.widths).sum(axis=0)
        return observed, self.probabilities(sample, self.columns).T

    def of_series(self, sample: Sample, column: int) -> tuple[int, Array, float]:
        """One series' count, its rows' probabilities and its half-width."""
        at, (counts, probabilities) = list(self.columns).index(column), self.count(sample)
        return counts[at], probabilities[at], self.widths[at]

    def statistics(self, sample: Sample) -> Array:
        """Positive for more zeros than forecast, and about standard normal."""
        return excess_count(*self.count(sample))


def find_zeros(sample: Sample) -> Zeros:
    """How to count the zeros of the data and of their draws."""
    y, forecasts = sample.outcomes, sample.predictive
    if forecasts.binned:
        raise NotApplicable("the forecasts are of categories or bins")
    try:
        if forecasts.given_members() is not None:
            found = _atoms(np.flatnonzero((y == 0).any(axis=0)), _share_of_members)
        else:
            found = _of_counts(sample) if forecasts.discrete else _of_continuous(y)
        if len(found.columns):
            found.count(sample)
            return found
    except NoClosedForm:
        raise NotApplicable("the forecasts give no probability of zero") from None
    raise NotApplicable("few or no outcomes are zero")


def has_mass_at_zero(forecasts: Distribution, y: Array) -> bool:
    """Whether zero has a probability of its own, among outcomes that have a density."""
    if not forecasts.discrete:
        return False
    at_zero, observed = (forecasts.point_masses(x) for x in (np.zeros(y.shape), np.nan_to_num(y)))
    return bool(at_zero.any() and not observed.all())


def point_mass_at_zero(sample: Sample, columns: Array) -> Array:
    """The probability of exactly zero, where outcomes may also lie below it."""
    below = _cdf(sample, columns, 0.0, np.full(sample.outcomes.shape, 1e-12))
    return np.maximum(_mass_at_zero(sample, columns) - below, 0)


def _atoms(columns: Array, probabilities: Callable[[Sample, Array], Array]) -> Zeros:
    return Zeros(columns, np.zeros(len(columns)), probabilities)


def _of_counts(sample: Sample) -> Zeros:
    y = sample.outcomes
    sample.predictive[:1].logpdf(y[:1])  # Quantiles break ties too, but have no probabilities.
    if has_mass_at_zero(sample.predictive, y):
        columns = np.arange(y.shape[1])
        expected = point_mass_at_zero(sample, columns).sum(axis=0)
        return _atoms(columns[expected > _FEWEST_EXPECTED], point_mass_at_zero)
    columns = np.flatnonzero(((y >= 0) & (y == np.round(y))).all(axis=0))
    expected = _mass_at_zero(sample, columns).sum(axis=0)
    matters = (y[:, columns] == 0).any(axis=0) | (expected > _FEWEST_EXPECTED)
    return _atoms(columns[matters], _mass_at_zero)


def _of_continuous(y: Array) -> Zeros:
    """The interval holds a whole number of the data's steps, so rounding alone is no fault."""
    zeros = (y == 0).sum(axis=0)
    columns = np.flatnonzero((zeros >= max(FEWEST, SMALLEST_SHARE * len(y))) & (zeros < len(y)))
    sizes = np.abs(y[:, columns])
    steps = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    widths = steps * (np.ceil(NARROWEST * y[:, columns].std(axis=0) / steps - 0.5) + 0.5)
    return Zeros(columns, widths, partial(_mass_within, widths))


def _share_of_members(sample: Sample, columns: Array) -> Array:
    members = np.asarray(sample.predictive.given_members())[:, :, columns]
    return (members == 0).sum(axis=1) / np.isfinite(members).sum(axis=1)


def _mass_at_zero(sample: Sample, columns: Array) -> Array:
    return _cdf(sample, columns, 0.0, np.full(sample.outcomes.shape, 1 - 1e-12))


def _mass_within(widths: Array, sample: Sample, columns: Array) -> Array:
    return _cdf(sample, columns, widths, None) - _cdf(sample, columns, -widths, None)


def _cdf(sample: Sample, columns: Array, at: Array | float, ties: Array | None) -> Array:
    points = sample.outcomes.copy()
    points[:, columns] = at
    with np.errstate(all="ignore"):
        return np.nan_to_num(ndtr(sample.predictive.marginal(points, ties)[:, columns]))
