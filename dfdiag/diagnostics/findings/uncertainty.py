"""Whether a model passes only because its estimates are so uncertain.

The draws of such a model stray far from its forecasts, so the data may too. The question is
settled by testing the forecasts as they are, which is done only where there is cause to ask.
"""

from dataclasses import replace

import numpy as np

from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.findings.evidence import Evidence
from dfdiag.diagnostics.findings.ordering import rank_causes
from dfdiag.report.text import printable

# There is cause if estimation widens a normal statistic's draws this much ...
WIDENED = 1.25
# ... and the data are this unusual for one of them, were nothing estimated.
UNUSUAL = 2.5
MOST_DRAWS = 99
_ESTIMATED = {"location": "location", "scale": "scale", "correlation": "dependence"}


def run_as_given(run: Run) -> Run | None:
    """The same tests with ``refit=False``, if estimation error may be hiding a fault."""
    if not run.experiment.refits or not len(run.draws):
        return None
    slots = (slot for slot in run.battery.slots if not slot.block.headline)
    cells = [slot.cells for slot in slots if slot.block.test in _ESTIMATED]
    for at in cells:
        spread = np.sqrt(np.mean(np.nan_to_num(run.draws[:, at]) ** 2, axis=0))
        if ((spread > WIDENED) & (np.abs(run.battery.observed[at]) > UNUSUAL)).any():
            given = replace(run, experiment=run.experiment.without_refits())
            return given.again(run.families, min(run.options.reps, MOST_DRAWS))
    return None


def hidden_fault(evidence: Evidence, pvalue: float) -> str:
    """What the run of `run_as_given` found, given that it rejects with this `pvalue`."""
    candidates = sorted(rank_causes(evidence), key=lambda s: s.cause not in _ESTIMATED.values())
    found = "".join(f" {candidate.detection.effect.words}." for candidate in candidates[:1])
    return printable(
        f"Taken as they are (refit=False), the forecasts are rejected: p = {pvalue:.3g}.{found}"
        " Estimation error could do that to a true model, but the forecasts are no better for it:"
        " try fewer parameters, or more rows to estimate on."
    )
