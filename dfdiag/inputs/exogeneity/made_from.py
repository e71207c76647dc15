"""Whether a regressor can be rebuilt from the series' past.

Honest regressors often correlate with that past, so only a relation that is exact, or nearly
so, counts. What the regressor's own past already explains, as for trends and seasons, never does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dfdiag.arrays import Array
from dfdiag.inputs.exogeneity.past_terms import Terms, lagged, statistics, summands

_LONGEST_LAG = 370
_ROWS = 300
_FEWEST_ROWS = 20
# Shares of what the regressor's own past leaves unexplained.
_EXACT, _NEAR = 1e-9, 0.02
_FEW_VALUES = 10


@dataclass(frozen=True)
class Origin:
    """The series that a regressor is made from. Not `exact` if there is room for doubt."""

    series: int
    exact: bool


class Search:
    """Looks for each regressor among the functions of the past of `endog`. NaNs are skipped."""

    def __init__(self, endog: Array, exog: Array) -> None:
        present = np.flatnonzero(~np.isnan(endog).all(axis=1))
        span = slice(present[0], present[-1] + 1) if len(present) else slice(0)
        self.endog, self.given = _filled(endog[span]), exog[span]
        self.exog = _filled(self.given)
        self.longest = min(_LONGEST_LAG, len(self.endog) // 3)
        self.rows = np.arange(self.longest, len(self.endog))[-_ROWS:]

    def origin(self, column: int) -> Origin | None:
        """Where that regressor comes from, if it is from the series."""
        given = self.given[:, column]
        usable = ~np.isnan(given[self.rows] + given[self.rows - 1])
        x = given[self.rows[usable]]
        if len(x) < _FEWEST_ROWS or np.count_nonzero(np.diff(x)) < 8:
            return None
        if self._is_deterministic(column, usable):
            return None
        found = [self._as_monotone_function(column, usable)]
        transforms = [np.positive, *([np.log, np.square] if x.min() > 0 else [])]
        for transform in transforms:
            if not any(origin and origin.exact for origin in found):
                found.append(self._as_sum(column, usable, transform))
        nonzero = usable & (given[self.rows] != 0)
        if _FEWEST_ROWS <= nonzero.sum() < 0.9 * len(x):
            # A product with a dummy.
            found.append(self._as_monotone_function(column, nonzero))
        return max(filter(None, found), key=lambda origin: origin.exact, default=None)

    @cached_property
    def _summands(self) -> Terms:
        terms = summands(self.endog, self.exog, self.rows, self.longest)
        return replace(terms, values=np.nan_to_num(terms.values, posinf=0, neginf=0))

    def _own_past(self, values: Array, rows: Array) -> Array:
        return lagged(values[:, None], rows, np.arange(1, self.longest + 1)).values

    def _is_deterministic(self, column: int, usable: Array) -> bool:
        """Whether its own past gives the regressor, as for trends, waves and seasonal dummies."""
        values, rows = self.exog[:, column], self.rows[usable]
        return _select(values[rows], self._own_past(values, rows))[0] < 1e-13

    def _others_past(self, column: int, rows: Array) -> Array:
        others = np.delete(self.exog, column, axis=1)
        longest = min(self.longest, max(2, 2000 // self.exog.shape[1]))
        return lagged(others, rows, np.arange(1, longest + 1)).values

    def _as_sum(self, column: int, usable: Array, transform: np.ufunc) -> Origin | None:
        """As a weighted sum of lags of the series, of their logs or squares, and of itself."""
        rows, terms = self.rows[usable], self._summands
        with np.errstate(all="ignore"):
            values = np.nan_to_num(transform(self.exog[:, column]), neginf=0)
        x = values[rows]
        known = np.hstack([self._own_past(values, rows), np.delete(self.exog, column, 1)[rows]])
        # A product of the regressor with a lag would give the regressor away.
        allowed = terms.factor != column

        def rebuilt(allowed: Array) -> tuple[float, int, int]:
            share, chosen, _ = _select(x, np.hstack([terms.values[np.ix_(usable, allowed)], known]))
            from_series = [at for at in chosen if at < allowed.sum()]
            series = terms.series[allowed][from_series[0]] if from_series else -1
            return share, len(chosen), int(series)

        baseline = _select(x, known)[0]
        share, _, series = rebuilt(allowed)
        if series < 0 or baseline < 1e-13 or share > _NEAR * baseline:
            return None
        if share < _EXACT * baseline:
            return Origin(series, True)
        # An honest regressor may nearly give the outcome of its own row, or be another's lag.
        share, steps, series = rebuilt(allowed & (terms.lag > 0))
        others, _, residual = _select(x, np.hstack([known, self._others_past(column, rows)]))
        chance = np.exp(2 * steps * np.log(len(terms.lag)) / len(x))
        # One spike can be matched by an outlier at some lag.
        spread_out = np.sum(residual**2) ** 2 > 8 * np.sum(residual**4)
        near = series >= 0 and spread_out and share * chance < _NEAR * min(baseline, others)
        return Origin(series, False) if near else None

    def _as_monotone_function(self, column: int, usable: Array) -> Origin | None:
        """As a rising or falling function of one lag or of one rolling statistic."""
        rows = self.rows[usable]
        x = self.exog[rows, column]
        steps = np.diff(x)
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        few_values = len(np.unique(x)) <= _FEW_VALUES
        if turns < (16 if few_values else 6):
            return None
        longest = min(self.longest, 13 if few_values else max(5, 400 // self.endog.shape[1]))
        ordered = rows[np.argsort(x)]
        # A few rows rule out nearly every candidate.
        for part in (ordered[np.linspace(0, len(x) - 1, 16).astype(int)], ordered):
            rises = np.flatnonzero(np.diff(self.exog[part, column]) > 1e-6 * np.ptp(x))
            blocks = statistics(self.endog, part, longest)
            matches = (
                _keep_order(block, rises, few_values and part is ordered) for block in blocks
            )
            series = next((int(match.argmax()) for match in matches if match.any()), -1)
            if series < 0:
                return None
        # The day after a holiday follows from an outcome that the holiday moves far enough.
        known = np.hstack([self._others_past(column, rows), self.exog[rows - 1, column, None]])
        if _select(x, known)[0] < _EXACT:
            return None
        return Origin(series, not few_values)


def _keep_order(block: Array, rises: Array, close: bool) -> Array:
    """For each series, whether some term steps up, or down, after every one of the rows `rises`.

    If `close`, the steps must be small: a threshold cuts through the values, where a dummy with
    a large effect leaves a gap.
    """
    kept = np.zeros(block.shape[2], dtype=bool)
    if len(rises):
        starts = np.append(0, rises + 1)
        highest, lowest = np.maximum.reduceat(block, starts), np.minimum.reduceat(block, starts)
        with np.errstate(all="ignore"):
            widest = block.std(axis=0) / 2 if close else np.inf
            for steps in (lowest[1:] - highest[:-1], lowest[:-1] - highest[1:]):
                kept |= ((steps > 0) & (steps < widest) | (steps == 1)).all(axis=0).any(axis=0)
    return kept


def _select(target: Array, candidates: Array) -> tuple[float, list[int], Array]:
    """Forward selection: the share of variance left, the columns chosen, and the residual.

    It stops when a few steps in a row gain no more than the best of so many columns would by
    chance.
    """
    residual = _unit_columns(target[:, None])[:, 0]
    chosen: list[int] = []
    if candidates.shape[1] == 0:
        return 1.0, chosen, residual
    columns = _unit_columns(candidates)
    basis = np.empty((len(target), 0))
    lengths, products = np.ones(columns.shape[1]), residual @ columns
    chance = min(2 * np.log(columns.shape[1] + 1) / len(target), 0.5)
    left, idle = 1.0, 0
    while len(chosen) < min(30, len(target) // 3) and idle < 3 and left > 1e-22:
        gains = np.where(lengths > 1e-11, products**2 / np.maximum(lengths, 1e-11), 0)
        best = int(gains.argmax())
        if gains[best] == 0:
            break
        direction = columns[:, best]
        for _ in range(2):  # Twice, since neighbouring lags can be nearly collinear.
            direction = direction - basis @ (direction @ basis)
        direction /= np.linalg.norm(direction)
        residual = residual - (direction @ residual) * direction
        along, products = np.stack([direction, residual]) @ columns
        lengths -= along**2
        basis = np.column_stack([basis, direction])
        chosen.append(best)
        idle = idle + 1 if residual @ residual > (1 - chance) * left else 0
        left = float(residual @ residual)
    return left, chosen, residual


def _unit_columns(values: Array) -> Array:
    """Centred columns of length one; zero if they are flat."""
    centred = values - values[:1]
    centred -= centred.mean(axis=0)
    with np.errstate(all="ignore"):
        scales = 1 / np.sqrt(np.einsum("ij,ij->j", centred, centred))
    centred *= np.where(np.isfinite(scales), scales, 0)
    return centred


def _filled(values: Array) -> Array:
    """Missing values replaced by their column's mean."""
    absent = np.isnan(values)
    means = np.where(absent, 0, values).sum(axis=0) / np.maximum((~absent).sum(axis=0), 1)
    return np.where(absent, means, values)
