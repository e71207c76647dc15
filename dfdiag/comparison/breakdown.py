"""The part of a comparison that says where, when and why one model is better."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.arrays import Array, Foreign
from dfdiag.comparison.contenders import ALL_SERIES, Contender
from dfdiag.comparison.rules import RULES, Settings, quantiles_of, scores_of
from dfdiag.comparison.views import of_series
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.labels import column_name, listed
from dfdiag.report import comparison as pictures
from dfdiag.report.bands import with_band
from dfdiag.report.canvas import WIDE_SIZE, Panel, render
from dfdiag.report.reliability import draw_curve
from dfdiag.scores.decomposition import Decomposition, decompose, decompose_cells, isotonic
from dfdiag.stats.fluctuation import Fluctuation, fluctuation
from dfdiag.stats.reliability import ReliabilityCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_DRAWS = 99


class Breakdown:
    """Methods of `Comparison`. A `benchmark` is by default the first model."""

    table: pd.DataFrame
    scores: Mapping[str, pd.DataFrame]
    crps_by_series: pd.DataFrame
    by_horizon: Mapping[int, "Breakdown"]
    overlap: int
    lags: int
    contenders: Mapping[Hashable, Contender]
    settings: Settings
    means_by_part: Mapping[str, pd.DataFrame]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The diagnostics' p-values, with a column for each model.

        The rows are ``(series, family, test)``: the overall p-value and each row of the table under
        "all series", and then each series' own tests. A fitted model that was given without its
        diagnostics has them run now.
        """
        found = {name: each.tests() for name, each in self.contenders.items() if each.tests}
        if not found:
            raise NotApplicable("These forecasts came without diagnostics. Run diagnostics().")
        tests = pd.concat(found.values(), axis=1, sort=False).dropna(how="all")
        series = pd.factorize(tests.index.get_level_values("series"))[0]
        tests.columns = pd.Index(list(found), name="model", tupleize_cols=False)
        return tests.iloc[np.argsort(series, kind="stable")]

    def relative(self, benchmark: Hashable = None, score: str | None = None) -> pd.DataFrame:
        """Mean scores against a benchmark's, with a row for each horizon and series.

        They are ratios, below 1 if better. Log and Fissler-Ziegel scores have no natural zero, and
        are differences. `score` is by default the first that has ratios.
        """
        score, benchmark = self._chosen(score, benchmark, ratios=True)
        if (frame := self.means_by_part.get(score)) is None:
            parts = self.by_horizon or {self.overlap: self}
            means = {h: each._means_by_series(score) for h, each in parts.items()}
            frame = pd.concat(means, names=["horizon", "series"])
        own = frame.iloc[:, list(self.table.index).index(benchmark)]
        return frame.div(own, axis=0) if RULES[score].has_ratios else frame.sub(own, axis=0)

    def fluctuation(
        self, benchmark: Hashable = None, score: str | None = None, window: float = 0.3
    ) -> pd.DataFrame:
        """Giacomini and Rossi's (2010) test that each model is as good as a benchmark all along.

        The ``statistic`` is the t, largest in size, of its gain over a rolling `window`, a share of
        the dates; ``date`` is that window's last, and ``critical`` the 5% point.
        """
        gains = self._gains(*self._chosen(score, benchmark))
        rows = []
        for test in self._fluctuations(gains, window):
            at = int(np.abs(test.path).argmax())
            rows.append((test.path[at], gains.index[at - len(test.path)], *test[1:]))
        return pd.DataFrame(rows, gains.columns, ["statistic", "date", "critical", "pvalue"])

    def decompose(self, level: float | None = None, score: str | None = None) -> pd.DataFrame:
        """Each model's ``miscalibration``, ``discrimination``, ``uncertainty`` and ``score``.

        They are those of `dfdiag.scores.decompose` for the quantile at `level`, averaged over the
        series, or for a panel pooled. By default they are doubled and averaged over the levels of
        the WIS too, and so split that score, which is close to the CRPS (Arnold et al. 2024). For
        events, categories and bins they are those of `score`.
        """
        if (cells := self._of_cells(level)) or score is not None:
            if not cells:
                raise OptionError("score= is for events, categories and bins, and without level=.")
            parts = [decompose_cells(*each, score) for each in cells.values()]
            return pd.DataFrame(parts, self.table.index)
        rows, levels = [], self._levels(level)
        for each in self._field().values():
            parts = [
                decompose(y, values[:, at], tau)
                for y, values in quantiles_of(each, self.settings, levels)
                for at, tau in enumerate(levels)
            ]
            rows.append(np.mean(parts, axis=0) * (2 if level is None else 1))
        return pd.DataFrame(rows, self.table.index, list(Decomposition._fields))

    def plot(
        self,
        benchmark: Hashable = None,
        score: str | None = None,
        window: float = 0.3,
        *,
        ax: Foreign = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Each model's cumulative gain on a benchmark, and under it the `fluctuation` test."""
        score, benchmark = self._chosen(score, benchmark)
        gains, label = self._gains(score, benchmark), RULES[score].label
        panels = [partial(pictures.draw_gains, gains=gains, score=label, benchmark=benchmark)]
        if self._has_tests(score):
            tests = self._fluctuations(gains, window)
            rows = len(gains) - len(tests[0].path) + 1
            paths = [np.pad(each.path, (rows - 1, 0), constant_values=np.nan) for each in tests]
            frame, bound = (
                pd.DataFrame(np.transpose(paths), gains.index, gains.columns),
                tests[0][1],
            )
            panels += [partial(pictures.draw_fluctuation, paths=frame, critical=bound, window=rows)]
        return render(panels, ax, fig, WIDE_SIZE, stacked=True)

    def plot_reliability(
        self,
        level: float | None = None,
        series: Hashable = None,
        *,
        ax: Foreign = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Each model's quantile at `level` against that of the outcomes (Gneiting and Resin 2023).

        `series` is by default the first. One-step forecasts of one series that can be drawn from
        get a pointwise band. The level is by default 0.5; but events, categories and bins have how
        often they happened against their probability, all in one curve.
        """
        if cells := self._of_cells(level, series):
            return render([self._cell_panel(name, *each) for name, each in cells.items()], ax, fig)
        level = 0.5 if level is None else level
        levels, panels = self._levels(level), []
        for name, each in self._field().items():
            if series is not None or (len(each.names) > 1 and each.weights is None):
                each = of_series(name, each, [column_name(series or each.names[0])])
            ((y, values),) = quantiles_of(each, self.settings, levels)
            order = np.argsort(x := values[:, 0])
            curve = x[order], isotonic(y, x, level)[order], self._band(each, x, order, level)
            shown, what = pictures.Reliability(*curve), f"{100 * level:g}% quantile"
            panels.append(partial(pictures.draw_reliability, name=name, curve=shown, what=what))
        return render(panels, ax, fig)

    def _of_cells(
        self, level: float | None, series: Hashable = None
    ) -> dict[Hashable, tuple[Distribution, Array]]:
        """Each model's forecasts and outcomes, if all are probabilities and no level is asked."""
        found = {}
        for name, each in self._field().items():
            each = each if series is None else of_series(name, each, [column_name(series)])
            if level is not None or each.predictive is None or not each.predictive.binned:
                return {}
            found[name] = each.predictive, each.outcomes
        return found

    def _cell_panel(self, name: Hashable, forecasts: Distribution, y: Array) -> Panel:
        def events(outcomes: Array) -> tuple[Array, Array]:
            p, happened = forecasts.cell_probabilities(outcomes)
            return (p[:, 1], happened[:, 1]) if p.shape[1] == 2 else (p.ravel(), happened.ravel())

        curve, rng, first = (
            ReliabilityCurve(events(y)[0]),
            self.settings.generator(),
            self._field()[name],
        )
        independent = self.overlap == 1 and first.units is None and first.index.is_unique
        drawn = [forecasts.null_draw(y, rng)[0] for _ in range(_BAND_DRAWS * independent)]
        x = curve.x[curve.shown]
        fits = x + np.array([curve.fit(events(each)[1])[1] for each in (y, *drawn)])
        band = with_band(fits[0], fits[1:], "pointwise")
        band = band if independent else replace(band, label="for a band, see evaluate()")
        return partial(draw_curve, x=x, curve=band, title=column_name(name))

    def _band(self, each: Contender, x: Array, order: Array, level: float) -> Array | None:
        forecasts = each.predictive
        dependent = self.overlap > 1 or each.units is not None
        if forecasts is None or forecasts.given_levels() is not None or dependent:
            return None
        draws = forecasts.sample(_BAND_DRAWS, self.settings.generator())
        draws = (draws * (1 if each.weights is None else each.weights[:, None])).sum(axis=2)
        return np.quantile([isotonic(y, x, level)[order] for y in draws.T], [0.05, 0.95], axis=0)

    @property
    def _basis(self) -> str:
        """The first score that tests the most models."""
        return max(
            self._names, key=lambda s: (self.table[f"mcs_{s}"].count(), self.table[s].count())
        )

    @property
    def _names(self) -> list[str]:
        return [name for name in self.table.columns if name in RULES]

    def _has_tests(self, score: str) -> bool:
        return bool(self.table[f"mcs_{score}"].notna().any())

    def _field(self) -> Mapping[Hashable, Contender]:
        if not self.contenders:
            raise NotApplicable("This comparison kept its scores, but not its forecasts.")
        return self.contenders

    def _levels(self, level: float | None) -> Array:
        if level is None:
            return self.settings.quantile_levels
        return np.array([inputs.check_probability("level", level)])

    def _chosen(
        self, score: str | None, benchmark: Hashable, ratios: bool = False
    ) -> tuple[str, Hashable]:
        models = list(self.table.index)
        if benchmark is not None and benchmark not in models:
            raise OptionError(f"benchmark={benchmark!r} is not among the models {listed(models)}.")
        if score is None:
            whole = [s for s in self._names if RULES[s].has_ratios and self.table[s].notna().all()]
            score = whole[0] if ratios and whole else self._basis
        inputs.check_choice("score", score, self._names)
        finite = [
            name for name, ok in zip(models, np.isfinite(self.table[score]), strict=True) if ok
        ]
        if len(finite) < 2 or (benchmark is not None and benchmark not in finite):
            raise OptionError(f"Only {listed(finite)} has a finite {score}. Choose another score=.")
        return score, finite[0] if benchmark is None else benchmark

    def _gains(self, score: str, benchmark: Hashable) -> pd.DataFrame:
        """By date, how much better than the benchmark each other model with that score is."""
        frame = self.scores[score] * (1 if RULES[score].higher_is_better else -1)
        own = np.array([name == benchmark for name in frame.columns])
        others = frame.loc[:, ~own & np.isfinite(frame).all().to_numpy()]
        return others - frame.loc[:, own].to_numpy()

    def _fluctuations(self, gains: pd.DataFrame, window: float) -> list[Fluctuation]:
        rows = max(round(inputs.check_probability("window", window) * len(gains)), 1)
        return [fluctuation(each, rows, self.lags, self.overlap) for each in gains.to_numpy().T]

    def _means_by_series(self, score: str) -> pd.DataFrame:
        """The mean score of all the series, and then of each, by model."""
        means = {ALL_SERIES: self.table[score].to_numpy()}
        first = next(iter(self.contenders.values()), None)
        if score == "crps" and self.crps_by_series.shape[1] > 1:
            means |= {column_name(j): own.to_numpy() for j, own in self.crps_by_series.items()}
        elif first is not None and first.weights is None and not RULES[score].joint:
            names = first.names if first.units is None else map(column_name, first.units.unique())
            for series in names if len(first.names) > 1 or first.units is not None else ():
                means[series] = np.full(len(self.contenders), np.nan)
                for at, (name, each) in enumerate(self.contenders.items()):
                    with suppress(NotApplicable, NoClosedForm):
                        own = of_series(name, each, [series])
                        means[series][at] = scores_of(score, own, self.settings).mean()
        return pd.DataFrame(means, self.table.index).T
