"""The findings of quantiles that outcomes often equal, in shares of outcomes and with no PIT."""

import numpy as np
import pandas as pd

from dfdiag.diagnostics.families.bets import BETS, cells_of
from dfdiag.diagnostics.families.calibration import WORST_UNIT
from dfdiag.diagnostics.families.quantile_calibration import SIDES, QuantileCalibration, place_name
from dfdiag.diagnostics.findings.explanation import Finding, worded_finding
from dfdiag.diagnostics.remedy import Symptom
from dfdiag.report.text import row_label
from dfdiag.report.verdict import LEVEL
from dfdiag.stats.quantile_promises import Tally
from dfdiag.transforms.layout import PanelSample

PHRASES = {"above": "too low", "below": "too high", "outside": "too narrow", "inside": "too wide"}


def broken_promises(
    sample: PanelSample, family: QuantileCalibration, table: pd.DataFrame
) -> list[Finding]:
    """The faults of all the series together, from the rows of `table` that reject."""
    rows, t = table.set_index("test"), family.statistics_by_side(sample)
    tally = Tally.of(cells_of(sample, family.levels), family.levels, 0 * sample.layout.dates, 1)
    excess, found = tally.excess()[:, :, 0], list[tuple[float, Finding]]()
    for test, sides in SIDES.items():
        if not rows["pvalue"][test] <= LEVEL:
            continue
        side = sides[int(rows["statistic"][test] < 0)]
        at = int(t[side].argmax())
        if test == "location":
            words = _beyond(tally, family, sides.index(side), at, 0)
        else:
            ends = (1, 0) if side == "outside" else (0, 1), (family.lower[at], family.upper[at])
            # A bias breaks the promise of an interval too, but at one end only.
            if found and excess[ends].min() <= 0:
                continue
            share = tally.beyond[ends].sum() / sample.nobs - (side == "inside")
            allowed = family.intervals[at] if side == "inside" else 1 - family.intervals[at]
            where = f"{'strictly ' * (side == 'inside')}{side}"
            words = f"{share:.1%} of outcomes fell {where} {place_name(test, family.intervals[at])}"
            words += f", which allows {100 * allowed:g}%"
        found.append(
            (t[side][at], _finding(sample.names[0], side, words, rows["pvalue"][test], test))
        )
    findings = [finding for _, finding in sorted(found, key=lambda each: -each[0])]
    if findings or family.bets is None or not rows["pvalue"].get(BETS, np.nan) <= LEVEL:
        return findings
    run = family.bets.best_run(sample)
    first, last = (row_label(sample.layout.index, run.dates[at]) for at in (0, -1))
    words = f"The forecasts of {sample.names[0]} look {run.phrase} from {first} to {last}"
    symptom = Symptom("location" if run.mean else "scale", BETS)
    return [worded_finding(symptom, words, sample.names[0], rows["pvalue"][BETS], run.phrase)]


def unit_promise(
    sample: PanelSample, family: QuantileCalibration, unit: int, pvalue: float
) -> Finding:
    """The promise that one unit's quantiles break most clearly."""
    layout = sample.layout
    tally = Tally.of(cells_of(sample, family.levels), family.levels, layout.units, layout.shape[1])
    side, at = divmod(int(tally.likelihood_root()[:, :, unit].argmax()), len(family.levels))
    words = _beyond(tally, family, side, at, unit)
    return _finding(layout.names[unit], SIDES["location"][side], words, pvalue, WORST_UNIT)


def _beyond(tally: Tally, family: QuantileCalibration, side: int, at: int, group: int) -> str:
    trials = tally.trials[side, at, group]
    which = " where that is above zero" * bool(trials < tally.trials[0, at, group])
    return (
        f"{tally.beyond[side, at, group] / trials:.1%} of outcomes fell {SIDES['location'][side]} "
        f"{place_name('location', family.levels[at])}{which}, which allows "
        f"{100 * tally.allowed[side, at, 0]:g}%"
    )


def _finding(name: str, side: str, words: str, pvalue: float, test: str) -> Finding:
    symptom = Symptom("location" if side in SIDES["location"] else "scale", test)
    words = f"The forecasts of {name} look {PHRASES[side]}: {words}"
    return worded_finding(symptom, words, name, pvalue, PHRASES[side])
