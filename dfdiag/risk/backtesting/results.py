"""The result of one series' backtest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.exceptions import OptionError
from dfdiag.inputs import check_choice
from dfdiag.inputs.risk.violations import Violations, tail_sign
from dfdiag.postprocessing import Postprocessed
from dfdiag.postprocessing.value_at_risk import RiskLearner
from dfdiag.report import risk as pictures
from dfdiag.report.canvas import Panel, render
from dfdiag.report.page import provenance
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.text import format_pvalue, format_statistic, span_of_rows
from dfdiag.report.verdict import LEVEL, state_verdict
from dfdiag.risk.backtesting.battery import TRAFFIC_LIGHT, Measure, Row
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
    "P": "The usual large-sample p-value, or the exact one where that would mislead.",
    "Exact P": "Exact or simulated, with the forecasts taken as given.",
    "Refit P": "Allows for estimation error.",
    "Adj. P": "Allows for all the other rows; the smallest is the overall p-value.",
}


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Reported):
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
        ``test``, ``statistic``, ``distribution``, ``pvalue`` (from that distribution: the usual
        one, unless that would mislead),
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
    _measure: Measure = "VaR"
    _learner: type[RiskLearner] | None = None
    _rows: tuple[Row, ...] = ()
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

    def recalibrate(self, alpha: float | None = None) -> Postprocessed:
        """Correct the VaR and ES from the past alone, as `dfdiag.recalibrate` does quantiles.

        `alpha` chooses among several levels; by default the first. The result's ``forecasts``,
        and those for its ``apply`` and ``update``, are tables of ``var`` and ``es`` with the
        outcomes' sign.
        """
        if self._learner is None:
            raise OptionError("An MVaR is a region. Use results.recalibrate() for its forecasts.")
        levels = self.forecasts_by_level
        alpha = check_choice("alpha", self.alpha if alpha is None else alpha, list(levels))
        return self._learner.run(levels[alpha], alpha, self.tail, self.horizon)

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the outcomes against VaR and ES, the violations, the zones, and the tests."""
        return render(list(self._panels().values()), ax, fig, pictures.STRIP_SIZE, stacked=True)

    def _record(self) -> Record:
        shown, (zones, notes) = self._shown(), self._row_notes()
        key = " ".join(f"{term}: {text}" for term, text in _TERMS.items() if term in shown)
        return Record(
            title=self.title,
            facts=self._header(),
            verdict=self.verdict,
            rejected=self.pvalue <= LEVEL,
            lead=zones,
            findings=[finding.sentence for finding in self.findings],
            tables=[
                Table("Tests", shown, key, grouped=len(self._levels) > 1, symbols=["Reference"])
            ],
            notes=[*notes, *self.notes],
            figures=pictures.strips(self._panels),
            details=(
                pictures.list_violations(_forecasts(data), data.hits, _percent(data.alpha))
                for data in self._levels
                if data.count
            ),
            glossary=self._meanings(),
            provenance=provenance(self.seed, self.reps),
        )

    def _meanings(self) -> dict[str, str]:
        """What each test that was run sees."""
        run = zip(self._rows, self.table["statistic"].notna(), strict=False)
        return {row.test.name: row.test.meaning for row, was_run in run if was_run}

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
        columns = {"Test": table["test"], "Statistic": table["statistic"].map(format_statistic)}
        if len(self._levels) > 1:
            tails = [f"{_percent(a)} tail" if a > 0 else "All levels" for a in table["alpha"]]
            columns = {"Tail": pd.Series(tails, table.index), **columns}
        columns["Reference"] = table["distribution"]
        for name, header in _HEADERS.items():
            if name in table:
                columns[header] = table[name].map(format_pvalue)
        return pd.DataFrame(columns)

    def _row_notes(self) -> tuple[list[str], list[str]]:
        """The traffic lights, and the other rows' notes, under their level unless all have them."""
        table = self.table
        lights = {
            table["note"].iloc[at] for at, row in enumerate(self._rows) if row.test is TRAFFIC_LIGHT
        }
        notes = {note: note for note in table["note"] if note}
        if len(self._levels) > 1:
            for note in notes:
                if len(own := table["alpha"][table["note"] == note].unique()) < len(self._levels):
                    notes[note] = f"At {', '.join(map(_percent, own))}: {note}"
        zones = [text for note, text in notes.items() if note in lights]
        return zones, [text for note, text in notes.items() if note not in lights]

    def _panels(self) -> dict[str, Panel]:
        """Each panel under its caption."""
        measure, rows, hits = self._measure, self.forecasts, self.hits.to_numpy()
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


def _percent(alpha: float) -> str:
    return f"{100 * alpha:g}%"
