"""From each date's scores to the tests between the models."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.comparison.contenders import VERDICT
from dfdiag.comparison.results import Comparison
from dfdiag.comparison.rules import RULES
from dfdiag.exceptions import OptionError
from dfdiag.inputs.labels import counted
from dfdiag.stats.score_differences import ScoreDifferences, default_lags

MIN_DATES = 10
MIN_HORIZONS = 3
_MOST_REPS = 1_000_000


@dataclass(frozen=True)
class Ranking:
    """The options of the tests."""

    size: float
    lags: int | None
    reps: int
    seed: int

    @classmethod
    def read(cls, size: float, lags: int | None, reps: int, seed: int, models: int) -> "Ranking":
        reps = inputs.check_integer("reps", reps, 1)
        inputs.check_count("reps", reps, 24 * models**2, _MOST_REPS)
        lags = None if lags is None else inputs.check_integer("lags", lags)
        return cls(inputs.check_probability("size", size), lags, reps, seed)

    def rank(
        self,
        scores: Mapping[str, pd.DataFrame],
        horizon: int,
        facts: Mapping[str, str],
        notes: list[str],
        untested: Collection[str] = (),
    ) -> Comparison:
        """Compare by `scores`, each dates by models, with NaN for a model that has none."""
        first = next(iter(scores.values()))
        dates, needed = len(first), max(MIN_DATES, MIN_HORIZONS * horizon)
        if self.lags is not None and self.lags >= dates:
            raise OptionError(
                f"lags={self.lags} is too many for {counted(dates, 'date')}. Use at most "
                f"{dates - 1}, or leave it out."
            )
        lags = default_lags(dates, horizon) if self.lags is None else self.lags
        if dates < needed:
            short = f"with {counted(dates, 'date')} there are no tests, which need {needed}"
            notes = [*notes, f"Too few dates: {short}."]
        means, sets, pairs = {}, {}, []
        for name, frame in scores.items():
            means[name] = frame.mean(skipna=False)
            scored = frame.loc[:, frame.notna().all() & (name not in untested)]
            sign, count = (-1 if RULES[name].higher_is_better else 1), scored.shape[1]
            t, p, kept = *np.full((2, count, count), np.nan), np.full(count, np.nan)
            if dates >= needed and count:
                t, p, kept = self._test(sign * scored.to_numpy(), lags, horizon)
            sets[f"mcs_{name}"] = pd.Series(kept, scored.columns, dtype=float)
            labels, mean = scored.columns, scored.mean().tolist()
            pairs += [
                (name, labels[i], labels[j], mean[i] - mean[j], sign * t[i, j], p[i, j])
                for i, j in itertools.combinations(range(count), 2)
            ]
        columns = ["score", "model", "against", "difference", "statistic", "pvalue"]
        absent = first * np.nan
        return Comparison(
            pd.DataFrame({**means, **sets, **dict.fromkeys(VERDICT, np.nan)}, first.columns),
            pd.DataFrame(pairs, columns=columns),
            scores.get("log_score", absent),
            scores.get("crps", absent),
            pd.DataFrame(index=first.columns),
            self.size,
            tuple(notes),
            dict(scores),
            {**facts, "Lags": f"{lags}" + f", for an overlap of {horizon}" * (horizon > 1)},
            overlap=horizon,
            lags=lags,
        )

    def _test(self, losses: Array, lags: int, horizon: int) -> tuple[Array, Array, Array]:
        """The pairs' t and p, and the confidence set's p. An infinite loss is out of the set."""
        count = losses.shape[1]
        t, p, kept = *np.full((2, count, count), np.nan), np.zeros(count)
        finite = np.flatnonzero(np.isfinite(losses).all(axis=0))
        if len(finite):
            # Equal forecasts differ by rounding alone, so one stands for all of them.
            twins = [next(i for i in finite if _same(losses[:, i], losses[:, j])) for j in finite]
            distinct, at = np.unique(twins, return_inverse=True)
            tests = ScoreDifferences(losses[:, distinct], lags, horizon)
            t[np.ix_(finite, finite)] = tests.statistics[np.ix_(at, at)]
            p[np.ix_(finite, finite)] = tests.pvalues()[np.ix_(at, at)]
            kept[finite] = tests.set_pvalues(self.reps, np.random.default_rng(self.seed))[at]
        return t, p, kept


def by_date(scores: pd.DataFrame) -> pd.DataFrame:
    """Each date's total over the mean count a date, which keeps the mean of all the forecasts."""
    if scores.index.is_unique:
        return scores
    totals = scores.groupby(level=0).sum(min_count=1)
    return totals * len(totals) / len(scores)


def _same(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-10, atol=0))
