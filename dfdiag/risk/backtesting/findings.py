"""From a rejected backtest to what is wrong, in words."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.remedy import Remedy, Symptom
from dfdiag.inputs.labels import row_name
from dfdiag.inputs.risk.violations import Violations
from dfdiag.report.risk import format_amount
from dfdiag.report.verdict import LEVEL
from dfdiag.risk.backtesting import battery
from dfdiag.stats.durations import duration_lr, rate_change_lr
from dfdiag.stats.exceedances import exceedance_residuals

_CHI2_LIMIT = float(special.chdtri(1, LEVEL))
# About the 5% point of the largest likelihood ratio over all dates.
_CLEAR_CHANGE = 10.0
_BURST_ROWS = 20


class Reading(NamedTuple):
    """A fault in words. `sign` is positive for more risk than forecast."""

    phrase: str
    words: str
    sign: float = 1
    date: Hashable | None = None


def _count(data: Violations, horizon: int) -> Reading:
    nobs, expected = len(data.hits), data.alpha * len(data.hits)
    phrase = "too many" if data.count > expected else "too few"
    words = (
        f"{phrase.capitalize()} violations: {data.count} in {nobs} rows "
        f"({data.count / nobs:.1%}), against {expected:.1f} expected"
    )
    return Reading(phrase, words, np.sign(data.count - expected))


def _clusters(data: Violations, horizon: int) -> Reading | None:
    """A change in the rate also shortens some gaps, so the clusters must survive it."""
    (change,), (split,) = rate_change_lr(data.hits[None])
    parts = np.split(data.hits, [split]) if change > _CLEAR_CHANGE else [data.hits]
    if not any(_is_clustered(part) for part in parts if len(part) > 1):
        return None
    span = min(_BURST_ROWS, len(data.hits))
    bursts = np.convolve(data.hits, np.ones(span, dtype=int), "valid")
    start = int(np.where(data.hits[: len(bursts)], bursts, bursts - 0.5).argmax())
    words = (
        f"Violations are clustered: {bursts[start]} came in the {span} rows from "
        f"{row_name(data.index, start)}, where their average rate would give "
        f"{span * data.hits.mean():.1f}"
    )
    return Reading("clustered", words)


def _is_clustered(hits: Array) -> bool:
    """Whether gaps are too often short for the rate observed."""
    (memory,), (shape,) = duration_lr(hits[None])
    gaps, near = np.diff(np.flatnonzero(hits)), np.array([1, 4])
    short = (gaps[:, None] <= near).sum(axis=0)
    chances = special.bdtrc(short - 1, len(gaps), 1 - (1 - hits.mean()) ** near)
    return bool((shape < 1 and memory > _CHI2_LIMIT) or chances.min() < LEVEL)


def _predictable(data: Violations, horizon: int) -> Reading | None:
    return _by_var(data, horizon) or (_clusters(data, horizon) if horizon == 1 else None)


def _by_var(data: Violations, horizon: int) -> Reading | None:
    """The dynamic quantile test also sees a wrong rate, so it is read at the observed one."""
    if not 1 < data.count < len(data.hits):
        return None
    batch, settings = replace(data.batch(), alpha=data.hits.mean()), battery.Settings(0)
    if battery.DYNAMIC_QUANTILE.statistic(batch, settings)[0] < 2 * horizon * _CHI2_LIMIT:
        return None
    calm = batch.var > np.median(batch.var)
    if not calm.any():
        return None
    return Reading(
        "predictable",
        f"The VaR predicts its own violations: {data.hits[calm].mean():.1%} of rows when it shows "
        f"less risk than usual, and {data.hits[~calm].mean():.1%} of the others",
    )


def _beyond_es(data: Violations, horizon: int) -> Reading | None:
    _, residuals = exceedance_residuals(data.batch())
    if not len(residuals) or residuals.mean() <= 1:
        return None
    return Reading(
        "too deep",
        f"Violations are too deep: on average they went {residuals.mean():.1f} times as far "
        f"beyond the VaR as the ES forecast; {_deepest(data)}",
    )


def _deep_pits(data: Violations, horizon: int) -> Reading | None:
    """Given their number, the violations' PITs should be uniform over the tail."""
    assert data.pits is not None
    shares = data.pits[data.pits < data.alpha] / data.alpha
    if not len(shares) or (0.5 - shares.mean()) * np.sqrt(12 * len(shares) / horizon) < 2:
        return None
    return Reading(
        "too deep",
        f"Violations are too deep: {np.mean(shares < 0.25):.0%} of them lie in the furthest "
        f"quarter of the forecast tail; {_deepest(data)}",
    )


def _deepest(data: Violations) -> str:
    row = int((np.abs(data.y - data.var) * data.hits).argmax())
    return (
        f"the deepest, at {row_name(data.index, row)}, was {format_amount(data.y[row])} against "
        f"a VaR of {format_amount(data.var[row])}"
    )


def _change(data: Violations, horizon: int) -> Reading:
    split = int(rate_change_lr(data.hits[None])[1][0])
    before, after = data.hits[:split].mean(), data.hits[split:].mean()
    words = (
        f"Since {row_name(data.index, split)} the VaR has been violated on {after:.1%} of rows, "
        f"against {before:.1%} before"
    )
    phrase = f"{'more' if after > before else 'fewer'} since {row_name(data.index, split)}"
    return Reading(phrase, words, np.sign(after - before), data.index[split])


@dataclass(frozen=True)
class Fault:
    """A cause, and how to read each of the tests that point to it; the first reading is used."""

    cause: str
    readings: dict[battery.Backtest, Callable[[Violations, int], Reading | None]]


FAULTS = (
    Fault("scale", {battery.KUPIEC: _count}),
    Fault(
        "volatility-dynamics",
        {
            battery.DURATION: _clusters,
            battery.INDEPENDENCE: _clusters,
            battery.DYNAMIC_QUANTILE: _predictable,
        },
    ),
    Fault("tails", {battery.RESIDUALS: _beyond_es, battery.MEAN_DEPTH: _deep_pits}),
    Fault("break", {battery.RATE_CHANGE: _change}),
)


def explain(
    rows: Sequence[battery.Row],
    adjusted: Array,
    levels: battery.Levels,
    horizon: int,
    observed: Array,
    draws: Array,
    remedy: Callable[[Symptom], Remedy],
) -> list[Finding]:
    """The findings of a rejected table, whose rows' magnitudes are `observed` and `draws`."""
    findings = []
    for fault in FAULTS:
        for test, data, reading, pvalue in _readings(fault, rows, levels, horizon, observed, draws):
            advice = remedy(Symptom(fault.cause, sign=reading.sign, aspect="scale"))
            level = f"At {100 * data.alpha:g}%: " if len(levels) > 1 else ""
            sentence = f"{level}{reading.words}; try {advice}."
            found = Finding(fault.cause, sentence, None, pvalue, advice, test, reading.phrase)
            findings.append(replace(found, date=reading.date))
            break
    strongest = rows[int(np.nanargmin(adjusted))].test
    sentence = f"No single fault stands out. The strongest test is {strongest.name}, which sees: "
    sentence += strongest.meaning
    return findings or [Finding("unexplained", sentence, test=strongest.name, phrase="unexplained")]


def _readings(
    fault: Fault,
    rows: Sequence[battery.Row],
    levels: battery.Levels,
    horizon: int,
    observed: Array,
    draws: Array,
) -> Iterator[tuple[str, Violations, Reading, float]]:
    """What the fault's significant tests show, allowing for their number."""
    cells = [at for at, row in enumerate(rows) if row.test in fault.readings]
    pvalues = adjusted_pvalues(observed[cells], draws[:, cells])
    for test, read in fault.readings.items():
        for at in np.argsort(pvalues):
            if rows[cells[at]].test is test and pvalues[at] <= LEVEL:
                data = levels[rows[cells[at]].level or 0]
                if (reading := read(data, horizon)) is not None:
                    yield test.name, data, reading, float(pvalues[at])
