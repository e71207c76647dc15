"""What a search tried, and what it found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import pandas as pd

from dfdiag.models.improvement.changes import call_text
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import Reported
from dfdiag.report.text import span_of_rows

CRITERIA = (
    'The gain is the fall in BIC or, for "last rows", the rise in the log score of forecasts of '
    "the window's last quarter."
)
HONEST = (
    "The search saw the estimation window alone, so the hold-out's verdict on its result holds."
)
POOL = (
    "A better fit need not forecast better. A pool of the two cannot lose much to either: "
    'dfdiag.combine({"start": found.start, "improved": found.results}).'
)
IGNORES_SEARCH = (
    "The model was chosen by improve() on the rows that are tested, and the p-value ignores that "
    "search. Fit with a holdout for one that holds."
)


@dataclass(frozen=True)
class Trial:
    """One row of `Improvement.steps`."""

    step: int
    change: str
    criterion: str
    gain: float
    outcome: str


class Improvement(Reported):
    """The result of `DensityResults.improve`.

    Attributes
    ----------
    results, start : DensityResults
        The model that was found, and the one that the search began with.
    changes : dict
        ``start.respecify(**changes)`` gives `results`.
    steps : DataFrame
        A row for each change that was tried: its ``step``, the ``change``, the ``criterion``
        that judged it, its ``gain``, and the ``outcome``: taken, not taken, or why it failed.
        The last row says why the search stopped.
    stopped : str
        That reason.

    Examples
    --------
    >>> import dfdiag
    >>> found = dfdiag.VARModel(dfdiag.datasets.macro()).fit(holdout=40).improve(hold="vol")
    >>> list(found.steps.columns)
    ['step', 'change', 'criterion', 'gain', 'outcome']
    """

    def __init__(
        self,
        start: Any,
        results: Any,
        changes: Mapping[str, Any],
        trials: Sequence[Trial],
        stopped: str,
    ) -> None:
        self.start, self.results, self.changes = start, results, dict(changes)
        self.stopped, self._trials = stopped, list(trials)
        end = Trial(trials[-1].step if trials else 0, "", "", float("nan"), f"stopped: {stopped}")
        rows = [asdict(trial) for trial in (*trials, end)]
        self.steps = pd.DataFrame(rows, columns=[field.name for field in fields(Trial)])

    def _record(self) -> Record:
        """The steps that were taken, the candidates that failed, and why the search stopped."""
        model, plan = self.results.model, self.results.plan
        facts = {
            "Start": _title(self.start),
            "Result": _title(self.results),
            "Window": span_of_rows(model.dataset.index[plan.start : plan.nobs_fit]),
            "Tried": f"{len(self._trials)} changes",
        }
        taken = self.steps[self.steps["outcome"] == "taken"].drop(columns="outcome")
        taken = taken.assign(gain=taken["gain"].map("{:.1f}".format))
        trouble = {t.change: t.outcome for t in self._trials if not t.outcome.endswith("taken")}
        notes = [f"{change} {outcome.rstrip('.')}." for change, outcome in trouble.items()]
        notes += [POOL] * (bool(self.changes) and plan.nobs_fit < len(model.endog))
        notes.append(IGNORES_SEARCH if plan.nobs_fit == len(model.endog) else HONEST)
        verdict = "The model is unchanged."
        if self.changes:
            verdict = f"The search chose results.respecify({call_text(self.changes)})."
        return Record(
            title="Search for a better model",
            facts=facts,
            verdict=verdict,
            lead=[f"It stopped because {self.stopped}."],
            tables=[Table("Steps taken", taken, CRITERIA)],
            notes=notes,
        )


def _title(results: Any) -> str:
    scheme = results.plan.scheme
    return f"{results.model.title()}" + f", {scheme} window" * (scheme != "fixed")
