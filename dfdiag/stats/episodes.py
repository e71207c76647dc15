"""A run of dates on which the quantile residuals stand apart from all the others.

Heavy tails, slow dynamics and overlap make striking runs too. So a run is measured under the t
distribution that fits the other dates, against their runs of the same length, and without its own
most extreme date. Residuals are (dates, series), with NaN in the gaps.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from dfdiag.arrays import Array
from dfdiag.stats import moments

BOUND = 5.0
ASPECTS = ("location", "large errors", "small errors")
# Shares of the dates: the longest episode, and the longest that may open or close the sample.
LONGEST, LONGEST_OPENING, LONGEST_CLOSING = 0.4, 0.2, 0.02
# A run of over this share, and so many dates, has too few like it to be judged by them alone. Its
# mean must differ by a standard deviation, or its spread by a factor of two.
LONG, MANY = 0.125, 50
BRIEF, FEWEST_OTHERS = 6, 8
# In standard errors, beyond the largest of so many normal variables. Errors that persist on the
# other dates make striking runs by chance, so the margin grows with the t of that persistence.
MARGINS, UNREST = (0.7, 3.5), (2.5, 4.5)
# Two dates with this many times the largest error of the others need no more proof.
TOWERING = 2.0
# The log likelihood that shows that the errors came back.
RETURN = 4.0
_DEGREES_OF_FREEDOM = np.geomspace(2, 200, 15)[:, None]
_MOST_FITTED = 4000


class Spell(NamedTuple):
    """The positions of its dates, and the one of `ASPECTS` in which it stands apart."""

    dates: range
    aspect: str


def fit_student(values: Array) -> tuple[float, float, float]:
    """The degrees of freedom, centre and scale of a t distribution about the median."""
    centre, df = np.median(values), _DEGREES_OF_FREEDOM
    squares = (values - centre) ** 2
    variance = np.full(df.shape, max(2 * np.median(squares), 1e-12))
    for _ in range(12):
        weighted = (df + 1) * squares / (df + squares / variance)
        variance = np.maximum(weighted.mean(axis=1, keepdims=True), 1e-12)
    best = stats.t.logpdf(values, df, centre, np.sqrt(variance)).sum(axis=1).argmax()
    return float(df[best, 0]), float(centre), float(np.sqrt(variance[best, 0]))


def find_spells(z: Array, reach: int, searches: int, to_the_end: bool) -> list[Spell]:
    """The runs on which the series of `z` together stand apart: at most one of each aspect.

    Dates `reach` apart are independent. `searches` counts the sets of series that are searched.
    A long run at either end is a break, unless it may go `to_the_end`.
    """
    present = np.flatnonzero(~np.isnan(z).all(axis=1))
    if len(present) < max(FEWEST_OTHERS + 2, 2 * reach):
        return []
    z, found = z[present], []
    for aspect in ASPECTS:
        # The larger its errors, the plainer it is that they stopped, so that test has no bound.
        bounded, sums = _sums(z, aspect, BOUND), _sums(z, aspect, 1e6)
        # A break or a slow swing can hide a short run from the first search.
        for longest in (len(z) // 2, max(int(LONG * len(z)), 2)):
            dates = _best_run(bounded, aspect, longest)
            eligible = _ends(sums, aspect, dates, to_the_end) and _is_wrong(z, dates, aspect)
            if eligible and excess(z, dates, aspect, reach, searches) > 0:
                found.append(Spell(range(present[dates[0]], present[dates[-1]] + 1), aspect))
                break
            if len(dates) <= LONG * len(z):
                break
    return found


def excess(z: Array, dates: range, aspect: str, reach: int = 1, searches: int = 1) -> float:
    """How many standard errors the run stands apart by, beyond those that an episode needs."""
    others = np.delete(z, dates, axis=0)
    sizes = np.sqrt(np.nanmean((z - np.nanmedian(others)) ** 2, axis=1))
    if np.count_nonzero(sizes[dates] > TOWERING * np.delete(sizes, dates).max()) > 1:
        return np.inf
    scores = np.nanmean(others, axis=1), np.delete(sizes, dates)
    unrest = max(_persistence(score, reach) for score in scores)
    needed = np.sqrt(2 * np.log(len(z) * searches)) + np.interp(unrest, UNREST, MARGINS)
    # The standard error is estimated from the other dates, so the bound is that of Student's t.
    needed += (needed**3 + needed) / (4 * len(others))
    return _strength(z, dates, aspect, reach) - float(needed)


def _persistence(score: Array, reach: int) -> float:
    """The larger t of the score's last independent value, and of its recent average."""
    x = moments.standardised(stats.rankdata(score))
    recent = moments.recent_average(x)[1:]
    pasts = (x[: len(x) - reach], recent[: len(x) - reach])
    t = (x[reach:] @ past / np.sqrt(max(reach * (past @ past), 1e-300)) for past in pasts)
    return float(max(t))


def _strength(z: Array, dates: range, aspect: str, reach: int) -> float:
    others = np.delete(z, dates, axis=0)
    values = others[~np.isnan(others)]
    if aspect == "location":
        means = np.nanmean(z, axis=1)
        score = _standardised(means, np.delete(means, dates))
    else:
        df, centre, scale = fit_student(values[:: 1 + len(values) // _MOST_FITTED])
        sizes = -special.ndtri(special.stdtr(max(df, 4), -np.abs(z - centre) / scale))
        score = np.nanmean(np.minimum(sizes, BOUND), axis=1)
    rest = np.delete(score, dates)
    inside, rest = score[dates] - rest.mean(), rest - rest.mean()
    inside = np.sort(inside * np.sign(inside.sum()))[:-1]
    length = len(inside)
    sums = np.cumsum(np.append(0, rest))
    windows = (sums[length:] - sums[:-length]) / length
    variance = max(np.mean(windows**2), rest.var() * min(reach, length) / length, 1e-300)
    return float(inside.mean() / np.sqrt(variance * (1 + length / len(rest))))


def _standardised(values: Array, reference: Array) -> Array:
    return ((values - reference.mean()) / max(reference.std(), 1e-300)).clip(-BOUND, BOUND)


def _sums(z: Array, aspect: str, bound: float) -> Array:
    """The running sum of the dates' bounded means or mean squares, in units of a typical one."""
    x = np.nanmean(z, axis=1, keepdims=True) if aspect == "location" else z
    x = x - np.nanmedian(x)
    x = (x / max(np.nanmedian(np.abs(x)) / special.ndtri(0.75), 1e-300)).clip(-bound, bound)
    return np.cumsum(np.append(0, x if aspect == "location" else np.nanmean(x * x, axis=1)))


def _gain(sums: Array, aspect: str, start: Array | int, stop: Array | int) -> Array:
    """The normal log likelihood that a run gains from a mean or a variance of its own."""
    count, inside = len(sums) - 1, np.subtract(stop, start)
    part, outside = sums[stop] - sums[start], np.maximum(count - inside, 1)
    if aspect == "location":
        return (part - inside * sums[-1] / count) ** 2 * count / (2 * inside * outside)
    terms = (count, sums[-1]), (inside, part), (outside, sums[-1] - part)
    whole, own, rest = (n * np.log(np.maximum(total / n, 1e-2)) for n, total in terms)
    return (whole - own - rest) / 2 * ((part * count > sums[-1] * inside) == (aspect == ASPECTS[1]))


def _best_run(sums: Array, aspect: str, longest: int) -> range:
    """Over a grid of lengths, and then moving each end alone."""
    count = len(sums) - 1
    lengths = np.unique(np.geomspace(2, longest, 24).round().astype(int))[:, None]
    starts = np.minimum(np.arange(count), count - lengths)
    best = np.unravel_index(_gain(sums, aspect, starts, starts + lengths).argmax(), starts.shape)
    start = int(starts[best])
    stop = start + int(lengths[best[0], 0])
    for _ in range(2):
        stops = np.arange(start + 2, min(start + longest, count) + 1)
        stop = int(stops[_gain(sums, aspect, start, stops).argmax()])
        firsts = np.arange(max(stop - longest, 0), stop - 1)
        start = int(firsts[_gain(sums, aspect, firsts, stop).argmax()])
    return range(start, stop)


def _ends(sums: Array, aspect: str, dates: range, to_the_end: bool) -> bool:
    """Whether the run is no break: it is brief, or the errors differ on both its sides."""
    count, length = len(sums) - 1, len(dates)
    if length > min(LONGEST * count, count - FEWEST_OTHERS):
        return False
    starts, stops = np.array([dates.start, 0, dates.start]), np.array([*[dates.stop] * 2, count])
    own, opening, closing = _gain(sums, aspect, starts, stops)
    begins = length <= LONGEST_OPENING * count or own - opening > RETURN
    ends = length <= LONGEST_CLOSING * count or own - closing > RETURN
    return bool(to_the_end or length <= BRIEF or (begins and ends))


def _is_wrong(z: Array, dates: range, aspect: str) -> bool:
    """Whether the run is much further from right than the other dates are."""
    parts = z[dates], np.delete(z, dates, axis=0)
    if aspect == "location":
        inside, outside = (np.nanmean(part) for part in parts)
    else:
        inside, outside = (np.log2(max(np.nanmean(part**2), 1e-300)) / 2 for part in parts)
    large = len(dates) <= max(LONG * len(z), MANY) or abs(inside - outside) > 1
    return bool(large and abs(inside) > 2 * abs(outside))
