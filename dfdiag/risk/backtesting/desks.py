"""The backtests of many desks, with p-values that hold for all of them at once."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.diagnostics.bootstrap.parallel import run_tasks
from dfdiag.diagnostics.bootstrap.pvalues import step_down
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.inputs.labels import column_name, counted, listed
from dfdiag.inputs.options import read_seed
from dfdiag.report import risk as pictures
from dfdiag.report.canvas import Panel, render
from dfdiag.report.page import provenance
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.text import format_pvalue, list_names, span_of_rows
from dfdiag.report.verdict import LEVEL, state_verdict
from dfdiag.risk.backtesting.results import BacktestResult
from dfdiag.risk.backtesting.run import COSTLY_DRAWS, read_reps
from dfdiag.transforms.noise import Noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUMMARY_DESKS, _EXPLAINED_DESKS = 20, 5
_KEY = (
    "P is a desk's overall p-value, and Adj. P allows for all the other desks. The zone is the "
    "bank-wide traffic light, not a desk's rule; dfdiag.risk.basel applies that."
)


class DeskResults(Reported):
    """The backtests of several desks. ``result[desk]`` is one desk's `BacktestResult`.

    Attributes
    ----------
    table : DataFrame
        A row a desk, under its name: ``nobs``, ``violations``, ``expected``, ``zone``, its own
        overall ``pvalue``, ``pvalue_adjusted``, which allows for all the other desks, and its
        own ``findings`` in a few words.
    pvalue : float
        The p-value of the hypothesis that every desk is right.
    desks : dict
        Each desk's own result.
    notes : tuple of str
        What was left out or is in doubt, with the desks that it concerns.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dfdiag
    >>> pnl = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)) * [1, 2, 1])
    >>> result = dfdiag.stats.backtest(pnl.set_axis(["fx", "rates", "credit"], axis=1), -2.33, 0.01)
    >>> result.table.query("pvalue_adjusted <= 0.05").index.tolist(), result["rates"].zone
    (['rates'], 'red')
    """

    notes: tuple[str, ...] = ()

    def __init__(
        self, desks: Mapping[Hashable, BacktestResult], seed: int, notes: Sequence[str] = ()
    ) -> None:
        self.desks, self.seed = dict(desks), seed
        self.notes = (
            *notes,
            *pictures.gather_notes({desk: own.notes for desk, own in desks.items()}),
        )
        results = list(desks.values())
        # Independent draws stand for desks that may move together, which is conservative.
        scores = np.column_stack([result._scores for result in results])
        own = np.array([result.pvalue for result in results])
        self.table = pd.DataFrame(
            {
                "nobs": [result.nobs for result in results],
                "violations": [result.violations for result in results],
                "expected": [result.alpha * result.nobs for result in results],
                "zone": [result.zone for result in results],
                "pvalue": own,
                "pvalue_adjusted": np.maximum(step_down(scores[0], scores[1:]), own),
                "findings": [", ".join(f.phrase for f in result.findings) for result in results],
            },
            pd.Index(list(desks), name="desk", tupleize_cols=False),
        )
        self.pvalue = float(self.table["pvalue_adjusted"].min())
        self._first, self._worst_first = results[0], np.argsort(-scores[0], kind="stable")

    def __getitem__(self, desk: Hashable) -> BacktestResult:
        if desk not in self.desks:
            raise KeyError(f"There is no desk {desk!r}. Choose from {listed(self.desks)}.")
        return self.desks[desk]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.desks)

    def __len__(self) -> int:
        return len(self.desks)

    @property
    def findings(self) -> list[Finding]:
        """The findings of the desks that are rejected after the adjustment, worst first."""
        return [
            replace(finding, series=column_name(desk))
            for desk in self._rejected()
            for finding in self.desks[desk].findings
        ]

    @property
    def verdict(self) -> str:
        """The overall result in a sentence or two."""
        names = list(map(column_name, self._rejected()))
        verb = "is" if len(names) == 1 else "are"
        subject = f"{len(names)} of {len(self)} desks ({list_names(names, 3)}) {verb}"
        return state_verdict(self.pvalue, self._first.reps, subject, sound="no desk is")

    def plot(self, *, ax: "Axes | None" = None, fig: "Figure | None" = None) -> "Figure":
        """Plot the violations by desk and by date, and the worst desks' p-values."""
        return render(list(self._panels().values()), ax, fig, pictures.STRIP_SIZE, stacked=True)

    def _record(self) -> Record:
        rejected = self._rejected()
        return Record(
            title="VaR backtest by desk",
            facts=self._facts(),
            verdict=self.verdict,
            rejected=self.pvalue <= LEVEL,
            findings=[
                f"{column_name(desk)}: {' '.join(f.sentence for f in self[desk].findings)}"
                for desk in rejected[:_EXPLAINED_DESKS]
            ],
            tables=[Table("Desks", self._shown(), _KEY, most=_SUMMARY_DESKS)],
            notes=self.notes,
            figures=pictures.strips(self._panels),
            details=(
                replace(self[desk]._record(), title=column_name(desk), figures=())
                for desk in rejected
            ),
            glossary=self._first._meanings(),
            provenance=provenance(self.seed, self._first.reps),
        )

    def _rejected(self) -> pd.Index:
        table = self.table.iloc[self._worst_first]
        return table.index[table["pvalue_adjusted"] <= LEVEL]

    def _hits(self) -> pd.DataFrame:
        """The violations by row and desk, with NaN while a desk was closed."""
        hits = [result.hits.astype(float) for result in self.desks.values()]
        return pd.concat(hits, axis=1, ignore_index=True, sort=True)

    def _facts(self) -> dict[str, str]:
        first, zones = self._first, self.table["zone"]
        counts = ", ".join(f"{(zones == zone).sum()} {zone}" for zone in pictures.ZONE_COLOURS)
        levels = ", ".join(f"{100 * alpha:g}%" for alpha in first.levels["alpha"])
        return {
            "Desks": str(len(self)),
            "Tail": f"{levels}, {first.tail}",
            "Sample": span_of_rows(self._hits().index),
            "Horizon": counted(first.horizon, "row"),
            "Zones": f"{counts} (last {max(r.window for r in self.desks.values())} rows)",
            "Draws": f"{first.reps} a desk; seed {self.seed}",
        }

    def _shown(self) -> pd.DataFrame:
        table = self.table.iloc[self._worst_first]
        columns = {
            "Desk": table.index.map(column_name),
            "Rows": table["nobs"],
            "Violations": table["violations"],
            "Expected": table["expected"].map("{:.1f}".format),
            "Zone": table["zone"],
            "P": table["pvalue"].map(format_pvalue),
            "Adj. P": table["pvalue_adjusted"].map(format_pvalue),
            "Findings": table["findings"],
        }
        return pd.DataFrame({name: list(values) for name, values in columns.items()})

    def _panels(self) -> dict[str, Panel]:
        table, hits = self.table, self._hits()
        adjusted = table["pvalue_adjusted"]
        return {
            "Right desks scatter around one.": partial(
                pictures.draw_desk_rates,
                ratios=(table["violations"] / table["expected"]).to_numpy(),
                rejected=(adjusted <= LEVEL).to_numpy(),
            ),
            "The number of desks whose VaR was violated on each row.": partial(
                pictures.draw_desk_days,
                counts=hits.sum(axis=1),
                expected=self._first.alpha * hits.count(axis=1),
            ),
            "Overall p-values, adjusted for all the other desks.": partial(
                pictures.draw_desk_tests,
                pvalues=adjusted.iloc[self._worst_first],
                verdict=self.verdict,
                level=LEVEL,
            ),
        }


def backtest_desks(
    jobs: Mapping[Hashable, Callable[..., BacktestResult]],
    reps: int | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    notes: Sequence[str] = (),
) -> DeskResults:
    """Run each desk's ``job(reps=, seed=)``."""
    reps = inputs.check_count("reps", read_reps(reps, COSTLY_DRAWS, 1), 48 * len(jobs))
    # A desk's draws follow from its name, so that its p-value stays when desks are added.
    seeds = (read_seed(Noise(seed).generator(f"desk {column_name(desk)}")) for desk in jobs)
    calls = [
        partial(job, reps=reps, seed=own) for job, own in zip(jobs.values(), seeds, strict=True)
    ]
    shortcuts = "fewer reps=, or more n_jobs="
    tasks = run_tasks(
        lambda at: calls[at](), range(len(jobs)), n_jobs, progress, "desks", shortcuts
    )
    with closing(tasks):
        results = dict(tasks)
    return DeskResults({desk: results[at] for at, desk in enumerate(jobs)}, seed, notes)
