"""The result of a comparison."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from dfdiag.comparison.breakdown import Breakdown
from dfdiag.comparison.contenders import Contender
from dfdiag.comparison.rules import RULES, Settings
from dfdiag.exceptions import NoClosedForm, NotApplicable, OptionError
from dfdiag.inputs.labels import column_name, row_span
from dfdiag.report.record import Picture, Record, Table
from dfdiag.report.reported import RecordSummary, Reported
from dfdiag.report.text import format_pvalue, format_statistic, list_names, row_label

# The findings are about the closest rivals of the best model, and many series are not listed.
RIVALS_SHOWN, SERIES_SHOWN, ROWS_SHOWN = 3, 12, 80
# A gap is said to rest on a few dates if at most this share of them make half of its movement.
FEW_DATES, FEWEST_FOR_FEW = 0.02, 20


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Breakdown, Reported):
    """The scores of several forecasts of the same outcomes.

    Attributes
    ----------
    table : DataFrame
        By model: each mean score, such as ``log_score`` (higher is better) and ``crps`` (lower is
        better, as for all the others); the model confidence set's p-values, ``mcs_log_score`` and
        so on; the overall ``pvalue`` of its diagnostics or backtest, if given; and its ``misfit``
        with the standard error ``misfit_se``.
    differences : DataFrame
        For each ``score`` and pair: the mean ``difference`` of ``model`` less ``against``, its
        HAC t ``statistic`` and the two-sided ``pvalue``.
    log_scores, crps : DataFrame
        Each date's score by model; the CRPS is the mean over the series.
    crps_by_series : DataFrame
        The mean CRPS by model and series.
    size : float
    notes : tuple of str
    scores : dict of DataFrame
        Each date's score by model, for every score.
    by_horizon : dict of Comparison
        Where a list of horizons was given, the comparison at each.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    log_scores: pd.DataFrame
    crps: pd.DataFrame
    crps_by_series: pd.DataFrame
    size: float
    notes: tuple[str, ...]
    scores: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    by_horizon: Mapping[int, "Comparison"] = field(default_factory=dict)
    overlap: int = 1
    lags: int = 0
    contenders: Mapping[Hashable, Contender] = field(default_factory=dict)
    settings: Settings = field(default_factory=lambda: Settings(0))
    means_by_part: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def confidence_set(self) -> list[Hashable]:
        """The models not eliminated at `size`, by the first score that tests them all."""
        return list(self.table.index[~(self.table[f"mcs_{self._basis}"] <= self.size)])

    def summary(self, pairs: bool = False) -> Summary:
        """The verdict and the scores, as a statsmodels summary; with `pairs`, each pair's test."""
        return RecordSummary(self._record(pairs))

    def _record(self, with_pairs: bool = False) -> Record:
        pairs = self._pairs()
        more = ["summary(pairs=True) adds each pair's test."] * (len(pairs.frame) > 0)
        return Record(
            title="Comparison of density forecasts",
            facts={"Dates": row_span(self.crps.index), **self.facts},
            verdict=self._verdict(),
            findings=list(self._findings()),
            tables=[self._models(), *self._relative_table(), *[pairs] * with_pairs],
            notes=[*self.notes, *more * (not with_pairs)],
            figures=self._figures(),
            details=self._details(pairs),
        )

    def _ranked(self) -> pd.Series:
        """The mean losses by the score that the verdict rests on, best first."""
        sign = -1 if RULES[self._basis].higher_is_better else 1
        return (sign * self.table[self._basis]).dropna().sort_values(kind="stable")

    def _verdict(self) -> str:
        label, ranked = RULES[self._basis].label, self._ranked()
        best = f"{column_name(ranked.index[0])} has the best {label}"
        if not self._has_tests(self._basis):
            return f"{best}, but the difference could not be tested."
        others = [column_name(name) for name in self.confidence_set if name != ranked.index[0]]
        kept = f"the {1 - self.size:.0%} model confidence set"
        if not others:
            return f"{best}, and is alone in {kept}."
        return f"{best}, but {kept} also holds {list_names(others)}."

    def _findings(self) -> Iterator[str]:
        """Where the best model's lead rests on a few dates, or did not hold all along."""
        score, ranked = self._basis, self._ranked()
        if not self._has_tests(score) or np.isfinite(ranked).sum() < 2:
            return
        best = ranked.index[0]
        leads = -self._gains(score, best)
        tests = self._fluctuations(leads, 0.3)
        pairs = sorted(zip(leads.items(), tests, strict=True), key=lambda each: each[0][1].sum())
        for (other, lead), test in pairs[:RIVALS_SHOWN]:
            names = column_name(best), column_name(other)
            if sentence := _few_dates(lead, *names, RULES[score].label):
                yield sentence
            elif test.path.min() < -test.critical:
                end = row_label(lead.index, int(test.path.argmin()) - len(test.path) + len(lead))
                yield (
                    f"{names[1]} beat {names[0]} for a while, most clearly in the stretch to {end} "
                    "(fluctuation test at 5%); see plot()."
                )

    def _models(self) -> Table:
        table, columns = self.table, list[tuple[str, Iterable[object]]]()
        table = table.sort_values(self._basis, ascending=not RULES[self._basis].higher_is_better)
        for name in (name for name in self._names if table[name].notna().any()):
            label = RULES[name].label
            columns.append((label[0].upper() + label[1:], table[name]))
            if self._has_tests(name):
                columns.append(("MCS P", map(format_pvalue, table[f"mcs_{name}"])))
        key = ["Lower scores are better."]
        if self.log_scores.notna().any(axis=None):
            key = ["Higher log scores are better, and lower values of the others."]
        key += ["A small MCS P rules a model out as the best."] * self._has_tests(self._basis)
        if table["pvalue"].notna().any():
            columns.append(("Diagnostics P", map(format_pvalue, table["pvalue"])))
            key.append("A small Diagnostics P rejects a model, even the best of these.")
        if table["misfit"].notna().any():
            columns.append(("Misfit (se)", map(_with_error, table["misfit"], table["misfit_se"])))
            key.append("Misfit is the log score lost per 1000 rows; about 0 for a right model.")
        headers, cells = zip(("Model", map(column_name, table.index)), *columns, strict=True)
        frame = pd.DataFrame(zip(*cells, strict=True), columns=list(headers))
        return Table("Scores", frame, " ".join(key))

    def _relative_table(self) -> list[Table]:
        """By horizon and series, if there are several of either and few enough models."""
        series = self.crps_by_series.shape[1]
        parts = (len(each.index.unique("horizon")) for each in self.means_by_part.values())
        horizons = max(parts, default=len(self.by_horizon))
        if horizons < 2 and not (1 < series <= SERIES_SHOWN):
            return []
        try:
            score, benchmark = self._chosen(None, None, ratios=True)
        except OptionError:
            return []
        frame = self.relative(benchmark, score)
        frame = frame.loc[:, [name != benchmark for name in frame.columns]]
        each = 1 < series <= SERIES_SHOWN and len(frame) <= ROWS_SHOWN
        frame = frame if each else frame.groupby(level="horizon").head(1)
        cells = frame.map(lambda x: f"{x:.3f}" if abs(x) < 1e3 else format_statistic(x)).set_axis(
            list(map(column_name, frame.columns)), axis=1
        )
        cells = cells.rename_axis(["Horizon", "Series"]).reset_index(allow_duplicates=True)
        cells = cells.loc[
            :, [horizons > 1 or bool(self.by_horizon), series > 1, *[True] * frame.shape[1]]
        ]
        how = "over" if RULES[score].has_ratios else "less"
        key = f"Each model's mean {RULES[score].label} {how} that of {column_name(benchmark)}."
        return [Table("Relative scores", cells, key)]

    def _pairs(self) -> Table:
        pairs = self.differences.dropna(subset="pvalue")
        cells = {
            "Score": [RULES[name].label for name in pairs["score"]],
            "Model": list(map(column_name, pairs["model"])),
            "Against": list(map(column_name, pairs["against"])),
            "Difference": pairs["difference"],
            "t": pairs["statistic"].map(format_statistic),
            "P": pairs["pvalue"].map(format_pvalue),
        }
        key = (
            "The t-tests allow for serial dependence and few dates, but not for the number of "
            "pairs. If one model nests another, they need rolling estimation."
        )
        return Table("Pairs (Diebold and Mariano 1995)", pd.DataFrame(cells), key)

    def _figures(self) -> Iterator[Picture]:
        if np.isfinite(self.table[self._basis]).sum() > 1:
            yield self.plot, "When each model gained on the first, and whether beyond chance."

    def _details(self, pairs: Table) -> Iterator[Table | Record]:
        yield from [pairs] * (len(pairs.frame) > 0)
        with suppress(NotApplicable, NoClosedForm):
            parts = self.decompose().rename(index=column_name).reset_index()
            key = "The WIS is the miscalibration, less the discrimination, plus the uncertainty."
            yield Table("Why one is better", parts, key)
        for horizon, each in list(self.by_horizon.items())[1:]:
            yield replace(each._record(), title=f"{horizon} rows ahead")


def _few_dates(lead: pd.Series, best: str, other: str, score: str) -> str:
    """A sentence if a few dates carry half of all the movement in `best`'s lead."""
    sizes = lead.abs().to_numpy()
    order = np.argsort(-sizes, kind="stable")
    count = 1 + int((sizes[order].cumsum() < sizes.sum() / 2).sum())
    if len(lead) < FEWEST_FOR_FEW or count > max(2, FEW_DATES * len(lead)) or not lead.sum() > 0:
        return ""
    at = np.sort(order[:count])
    dates, own = list_names([row_label(lead.index, row) for row in at], 4), lead.iloc[at].sum()
    opening = f"{count} of the {len(lead)} dates ({dates})"
    if own <= 0:
        return f"{opening} hide most of the lead of {best} over {other} in {score}."
    rest = f"{best} still leads" if own < lead.sum() else f"{other} would lead"
    return (
        f"{opening} make{'s' * (count == 1)} {own / lead.sum():.0%} of the lead of {best} over "
        f"{other} in {score}; on the others, {rest}. exclude= leaves dates out."
    )


def _with_error(value: float, se: float) -> str:
    return "-" if value != value else f"{value:.0f}" + f" ({se:.0f})" * (se == se)
