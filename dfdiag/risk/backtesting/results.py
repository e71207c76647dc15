"""The result of one series' backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.pvalues import too_few_draws
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.inputs.risk.violations import Violations, tail_sign
from dfdiag.report import risk as pictures
from dfdiag.report import risk_document
from dfdiag.report.canvas import Panel, render
from dfdiag.report.text import format_pvalue, make_summary, span_of_rows
from dfdiag.risk.backtesting.battery import MEANINGS, TRAFFIC_LIGHT
from dfdiag.risk.backtesting.findings import LEVEL
from dfdiag.risk.backtesting.zones import zones_by_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADERS = {
    "pvalue": "P",
    "pvalue_exact": "Exact P",
    "pvalue_refit": "Refit P",
    "pvalue_adjusted": "Adj. P",
}
_TERMS = {
    "P": "The usual large-sample p-value, unless that would mislead.",
    "Exact P": "Exact or simulated, with the forecasts taken as given.",
    "Refit P": "Allows for estimation error.",
    "Adj. P": "Allows for all the other rows; the smallest is the overall p-value.",
}


def state_verdict(pvalue: float, reps: int, subject: str) -> str:
    """The overall result in a sentence or two."""
    if np.isnan(pvalue):
        return "No verdict: there were no draws."
    stated = f"Overall p-value {pvalue:.3g}"
    if pvalue <= LEVEL:
        return f"{stated}: {subject} rejected at 5%."
    if reason := too_few_draws(reps):
        return f"{stated}. {reason}"
    return f"{stated}: not rejected at 5%. This does not prove the forecasts right."


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The backtests of a VaR or MVaR series.

    With several levels, `table`, `pvalue`, `findings` and `levels` cover them all, and the other
    attributes are those of the first level given.

    Attributes
    ----------
    pvalue : float
        One p-value for the whole table.
    findings : list of Finding
        What is wrong, if `pvalue` is at most 5%: too many or too few violations (``scale``),
        clustered (``volatility-dynamics``), too deep (``tails``), and since when (``break``).
    table : DataFrame
        ``test``, ``statistic``, ``distribution``, ``pvalue`` (from that distribution),
        ``pvalue_exact`` (exact or simulated), ``note``, ``alpha``, ``pvalue_refit`` if a model
        was refitted, and ``pvalue_adjusted``, which allows for all the other rows. A test that
        could not be run keeps its row, with NaN and the reason.
    hits : Series of bool
        The rows on which the forecast was violated.
    zone : str or None
        The Basel traffic light of the last `window` rows; None for MVaR.
    window, horizon, reps, seed : int
    alpha : float
    tail, title : str
    notes : tuple of str

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> y = np.random.default_rng(0).normal(size=1000) * np.repeat([2, 1], 500)
    >>> result = dfdiag.stats.backtest(y, -2.33, 0.01)
    >>> result.zone, result.zones["zone"].iloc[0], result.pvalue < 0.05
    ('green', 'red', True)
    """

    table: pd.DataFrame
    hits: pd.Series
    alpha: float
    tail: str
    zone: str | None
    title: str
    notes: tuple[str, ...] = ()
    pvalue: float = np.nan
    findings: Sequence[Finding] = ()
    horizon: int = 1
    window: int = 250
    reps: int = 0
    seed: int = 0
    _facts: Mapping[str, str] | None = None
    _levels: tuple[Violations, ...] = ()
    _zones: tuple[pd.DataFrame, ...] = ()
    # The largest evidence of any test, in the data and then in each draw.
    _scores: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.hits)

    @property
    def violations(self) -> int:
        """The number of violations."""
        return int(self.hits.sum())

    @property
    def forecasts(self) -> pd.DataFrame:
        """``outcome``, ``var`` and, if there is one, ``es``, all with the outcomes' sign."""
        return _forecasts(self._levels[0])

    @property
    def forecasts_by_level(self) -> dict[float, pd.DataFrame]:
        """The `forecasts` of each ``alpha``."""
        return {data.alpha: _forecasts(data) for data in self._levels}

    @property
    def zones(self) -> pd.DataFrame | None:
        """The ``violations`` and the ``zone`` of the `window` rows that end at each row."""
        return self._zones[0] if self._zones else None

    @property
    def levels(self) -> pd.DataFrame:
        """Each ``alpha`` with its ``violations``, the number ``expected`` and its ``zone``."""
        rows = [(data.alpha, data.count) for data in self._levels[1:]]
        table = pd.DataFrame([(self.alpha, self.violations), *rows], None, ["alpha", "violations"])
        zones = [self.zone, *(history["zone"].iloc[-1] for history in self._zones[1:])]
        return table.assign(expected=self.nobs * table["alpha"], zone=zones)

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        return state_verdict(self.pvalue, self.reps, "the risk forecasts are")

    def summary(self) -> Summary:
        """The table, the verdict and the findings, as a statsmodels summary."""
        shown = self._shown()
        reading = " ".join(f"{term}: {text}" for term, text in _terms(shown).items())
        found = [f"{number}. {finding}" for number, finding in enumerate(self.findings, 1)]
        verdict = self.verdict + (" The evidence points to:" if found else "")
        notes = [*self._row_notes(), *self.notes, reading, verdict, *found]
        return make_summary(self.title, self._header(), [shown], notes)

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the outcomes against VaR and ES, the violations, the zones, and the tests."""
        return render(list(self._panels().values()), ax, fig, pictures.STRIP_SIZE, stacked=True)

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write a page that loads nothing and prints well, or without a path return its text."""
        shown, notes, nzones = self._shown(), self._row_notes(), min(len(self._zones), 1)
        run = self.table["statistic"].notna()
        heading, violations = pictures.list_violations(self.forecasts, self.hits.to_numpy())
        meanings = {name: MEANINGS[name] for name in self.table["test"][run]}
        report = risk_document.RiskReport(
            title=self.title,
            verdict=self.verdict,
            rejected=self.pvalue <= LEVEL,
            findings=[finding.sentence for finding in self.findings],
            facts=self._header(),
            lead=notes[:nzones],
            panels=self._panels(),
            tables={"Tests": shown[run], heading: violations},
            notes=[*notes[nzones:], *self.notes],
            meanings=meanings | _terms(shown),
            seed=self.seed,
            reps=self.reps,
        )
        return risk_document.write(report, path)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _header(self) -> dict[str, str]:
        facts, levels = dict(self._facts or {}), self.levels
        facts.setdefault("Sample", span_of_rows(self.hits.index))
        counts = [f"{count} ({count / self.nobs:.2%})" for count in levels["violations"]]
        facts |= {
            "Tail": f"{', '.join(map(_percent, levels['alpha']))}, {self.tail}",
            "Horizon": "1 row" if self.horizon == 1 else f"{self.horizon} rows, overlapping",
            "Violations": ", ".join(counts),
            "Expected": ", ".join(f"{expected:.1f}" for expected in levels["expected"]),
        }
        if self.zone is not None:
            facts["Zone"] = f"{', '.join(levels['zone'])} (last {self.window} rows)"
        facts["Draws"] = facts.pop("Draws", "none")
        return facts

    def _shown(self) -> pd.DataFrame:
        table = self.table
        columns = {"Test": table["test"], "Statistic": table["statistic"].map(_format_statistic)}
        if len(self._levels) > 1:
            tails = table["alpha"].map(_percent)
            columns = {"Tail": tails.mask(tails.duplicated(), ""), **columns}
        columns["Reference"] = table["distribution"]
        for name, header in _HEADERS.items():
            if name in table:
                columns[header] = table[name].map(format_pvalue)
        return pd.DataFrame(columns)

    def _row_notes(self) -> list[str]:
        """The table's notes, the zones' first, each under its level if it is not every level's."""
        table = self.table.iloc[np.argsort(self.table["test"] != TRAFFIC_LIGHT.name, kind="stable")]
        if len(self._levels) < 2:
            return list(filter(None, table["note"].unique()))
        alphas = table[table["note"] != ""].groupby("note", sort=False)["alpha"].unique()
        return [
            note if len(own) == len(self._levels) else f"At {', '.join(map(_percent, own))}: {note}"
            for note, own in alphas.items()
        ]

    def _panels(self) -> dict[str, Panel]:
        """Each panel under its caption."""
        measure, rows, hits = self.title.split()[0], self.forecasts, self.hits.to_numpy()
        others = {_percent(data.alpha): _forecasts(data) for data in self._levels[1:]}
        level, sign = _percent(self.alpha), tail_sign(self.tail)
        depth = ", and on average as deep as the ES" if "es" in rows else ""
        panels: dict[str, Panel] = {
            "Each outcome against the forecasts made for it.": partial(
                pictures.draw_forecasts, levels={level: rows, **others}, hits=hits, measure=measure
            ),
            f"Violations should be scattered over time{depth}.": partial(
                pictures.draw_depths, rows=rows, hits=hits, sign=sign, name=f"{level} {measure}"
            ),
        }
        if self.zones is not None:
            counts = self.zones["violations"]
            limits = zones_by_count(self.alpha, self.window, self.horizon)
            caption = "A right VaR is green about nine times in ten, and almost never red."
            panels[caption] = partial(
                pictures.draw_zones,
                counts=pd.Series(np.r_[[np.nan] * (self.window - 1), counts], rows.index),
                zones=limits,
                name=f"{level} {measure}",
            )
        adjusted = self.table.groupby("test", sort=False)["pvalue_adjusted"].min().dropna()
        panels["Each test's p-value, adjusted for all the others."] = partial(
            pictures.draw_tests, pvalues=adjusted, verdict=self.verdict, level=LEVEL
        )
        return panels


def _forecasts(data: Violations) -> pd.DataFrame:
    columns = {"outcome": data.y, "var": data.var, "es": data.es}
    return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, data.index)


def _terms(shown: pd.DataFrame) -> dict[str, str]:
    return {term: text for term, text in _TERMS.items() if term in shown}


def _percent(alpha: float) -> str:
    return "all" if np.isnan(alpha) else f"{100 * alpha:g}%"


def _format_statistic(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.2f}"
