"""The findings of a panel's tests of dynamics, breaks and seasons."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.dynamics import (
    AUTOCORRELATION,
    BREAK,
    CLUSTERING,
    LAGS,
    SEASONALITY,
    Dynamics,
    recent_sums,
)
from dfdiag.diagnostics.findings.explanation import Finding, worded_finding
from dfdiag.diagnostics.remedy import Symptom
from dfdiag.report.text import row_label
from dfdiag.report.verdict import LEVEL
from dfdiag.transforms.layout import Layout, PanelSample

# A dependence on the past is a mimic if this much of it goes with another fault.
EXPLAINED = 0.5
BOUND = 4


def dynamic_findings(sample: PanelSample, family: Dynamics, table: pd.DataFrame) -> list[Finding]:
    """A season or a break if that accounts for the errors' dynamics, and otherwise those."""
    rows, layout = table.set_index("test"), sample.layout
    pvalues = rows["pvalue"][rows["pvalue_adjusted"] <= LEVEL]
    z, found = sample.z("marginal")[:, 0].clip(-BOUND, BOUND), []
    scores = {"location": z - z.mean(), "scale": np.abs(z - z.mean()) - np.abs(z - z.mean()).mean()}
    special = [_season(sample, family, pvalues[SEASONALITY])] if SEASONALITY in pvalues else []
    special += [_break(sample, family, pvalues[BREAK])] if BREAK in pvalues else []
    lag = int(LAGS[np.abs(family.by_lag(sample) / np.sqrt(LAGS)).argmax()])
    for aspect, test in (("location", AUTOCORRELATION), ("scale", CLUSTERING)):
        own = [(finding, groups) for finding, of, groups in special if of == aspect]
        x, back = scores[aspect], lag if aspect == "location" else 0
        whole = _persistence(layout, x, back)
        accounts = [
            finding
            for finding, groups in own
            if test not in pvalues
            or abs(_persistence(layout, _centred(x, groups), back)) < EXPLAINED * abs(whole)
        ]
        if accounts or test not in pvalues:
            found += accounts
        else:
            found.append(_dynamics(sample, test, x, back, pvalues[test]))
    # A seasonal lag is left to the shorter ones where those reject.
    return found or [finding for finding, _, _ in special]


def with_dynamics(found: list[Finding], dynamic: list[Finding], bias: float) -> list[Finding]:
    """Both kinds, each cause once. A break or a season comes first, since it mimics the others.

    A break that is under half the errors' `bias` cannot have mimicked that.
    """
    first = [each for each in dynamic if each.cause in ("break", "seasonality")]
    first = [each for each in first if not abs(each.after - each.before) < abs(bias) / 2]
    by_cause = [*first, *(each for each in found if not first or each.cause != "mean-dynamics")]
    return [*by_cause, *(e for e in dynamic if e.cause not in [f.cause for f in by_cause])]


def _centred(x: Array, groups: Array) -> Array:
    return x - (np.bincount(groups, x) / np.maximum(np.bincount(groups), 1))[groups]


def _persistence(layout: Layout, x: Array, lag: int) -> float:
    """The correlation with the unit's own value at `lag`; for 0, with its recent values."""
    wide = layout.wide(x)
    now, past = (wide[lag:], wide[:-lag]) if lag else (wide[1:], recent_sums(wide)[:-1])
    both = (now != 0) & (past != 0)
    now, past = now[both], past[both]
    return float(now @ past / np.sqrt(max((now @ now) * (past @ past), 1e-300)))


def _dynamics(sample: PanelSample, test: str, x: Array, lag: int, pvalue: float) -> Finding:
    layout, name = sample.layout, sample.names[0]
    whole, within = (_persistence(layout, each, lag) for each in (x, layout.within_units(x)))
    if layout.shape[1] > 1 and within < EXPLAINED * whole and whole > 0:
        cause, fault = ("location", "biases") if lag else ("scale", "spreads")
        words = (
            f"The errors of the {layout.shape[1]} {layout.noun} have lasting {fault} that differ"
        )
        return worded_finding(Symptom(cause, test), words, name, pvalue, f"unequal {fault}")
    if lag:
        words = (
            f"The errors of {name} look predictable from their past: their autocorrelation at lag "
            f"{lag} is {whole:.2f}"
        )
        symptom, phrase = Symptom("mean-dynamics", test), "autocorrelated errors"
    else:
        words = (
            f"The sizes of the errors of {name} look predictable: their correlation with the "
            f"series' own recent sizes is {whole:.2f}"
        )
        symptom, phrase = Symptom("volatility-dynamics", test), "predictable volatility"
    return worded_finding(symptom, words, name, pvalue, phrase)


def _break(sample: PanelSample, family: Dynamics, pvalue: float) -> tuple[Finding, str, Array]:
    """The finding, its aspect, and the side of the break that each forecast is on."""
    step, layout, z = family.step(sample), sample.layout, sample.z("marginal")[:, 0]
    late, name = layout.dates >= step.start, sample.names[0]
    measure, what = (np.mean, "mean") if step.aspect == "location" else (_spread, "spread")
    before, after = float(measure(z[~late])), float(measure(z[late]))
    words = (
        f"The errors of {name} seem to change at {row_label(layout.index, step.start)}: their "
        f"{what} went from {before:.2f} to {after:.2f} forecast standard deviations"
    )
    symptom = Symptom("break", BREAK, aspect=step.aspect)
    finding = worded_finding(symptom, words, name, pvalue, f"a break in {step.aspect}")
    dated = replace(finding, date=layout.index[step.start], before=before, after=after)
    return dated, step.aspect, late.astype(int)


def _season(sample: PanelSample, family: Dynamics, pvalue: float) -> tuple[Finding, str, Array]:
    """The finding, its aspect, and the part of the season that each forecast is in."""
    _, cycle, aspect = min(family.patterns(sample), key=lambda pattern: pattern.pvalue)
    layout, name, z = sample.layout, sample.names[0], sample.z("marginal")[:, 0]
    dates = np.cumsum(layout.by_date > 0)[layout.dates] - 1
    groups = cycle.calendar.groups[dates]
    if aspect:
        size = np.abs(z) if aspect == "scale" else z
        means = np.bincount(groups, size) / np.bincount(groups)
        high, low = (
            cycle.season.labels[cycle.season.phases[np.argmax(cycle.calendar.groups == group)]]
            for group in (means.argmax(), means.argmin())
        )
        what = "mean size" if aspect == "scale" else "mean"
        detail = f"their {what} is {means.max():.2f} in {high} and {means.min():.2f} in {low}"
    else:
        correlation = _persistence(layout, z - z.mean(), cycle.lag)
        detail = f"their autocorrelation at lag {cycle.lag} is {correlation:.2f}"
    words = f"The errors of {name} look seasonal: {detail}"
    symptom = Symptom("seasonality", SEASONALITY, season=cycle.season.name, aspect=aspect)
    return worded_finding(symptom, words, name, pvalue, "seasonal errors"), aspect, groups


def _spread(z: Array) -> float:
    return float(np.sqrt(np.mean(z * z)))
