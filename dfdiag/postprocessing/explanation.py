"""What a recalibration learnt, in words and in pictures, from its trace.

The trace has each forecast's ``shift`` in deviations, the log of the factor on its ``width``, and
its ``error``; for densities also ``tails``, ``skew`` and ``link``; and its ``phase`` in a season.
For events, categories and bins it has instead the log of the ``power`` of their probabilities, the
``tilt`` of their log odds, the weights of the ``warp`` and of the categories' ``counts``, and
whether the outcome was ``ruled out``.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from dfdiag.inputs.labels import column_name, row_name
from dfdiag.report.canvas import Panel
from dfdiag.report.corrections import draw_paths

MOST_SERIES = 4
# The least correction that is worth a sentence.
SHIFT, WIDTH, TAILS, SLOPE = 0.08, 0.06, 0.05, 0.04


def corrections(trace: pd.DataFrame, names: pd.Index, phases: Sequence[str], lag: int) -> list[str]:
    """A sentence for each of the series that gained most; errors were known `lag` rows later."""
    gains = trace.groupby("series")["gain"].sum().nlargest(MOST_SERIES)
    sentences = []
    for series in gains.index[gains > 0]:
        own = trace[trace["series"] == series]
        text = "; ".join(_clauses(own, phases, lag)) or "small corrections that come and go"
        if len(names) > 1:
            sentences.append(f"{column_name(names[series])}: {text}.")
        else:
            sentences.append(f"{text[0].upper()}{text[1:]}.")
    return sentences


def latest(trace: pd.DataFrame) -> dict[str, pd.Series]:
    """Each series' mean shift and factor on the width, over the last quarter of its rows."""
    recent = trace[
        (trace.groupby("series")["gain"].cumcount(ascending=False) * 4).to_numpy()
        < trace.groupby("series")["gain"].transform("size").to_numpy()
    ]
    (added, *_), (factor, *_) = _corrections(trace)
    means = recent.groupby("series")[[added, factor]].mean()
    return {added: means[added], factor: np.exp(means[factor])}


def key(trace: pd.DataFrame) -> str:
    """What the columns of `latest` mean."""
    (added, unit), (factor, _) = _corrections(trace)
    return (
        f"{added} ({unit}) and {factor} (a factor) are the corrections on the last quarter of rows."
    )


def _corrections(trace: pd.DataFrame) -> tuple[tuple[str, str], tuple[str, str]]:
    """The column of what is added and that of the log of a factor, each with its unit."""
    if "power" in trace:
        return ("tilt", "added to the log odds"), ("power", "the factor on the log odds")
    return ("shift", "in the old forecast's deviations"), ("width", "as a multiple of the old")


def correction_panels(trace: pd.DataFrame, names: pd.Index) -> list[Panel]:
    """The shift and the width over time: of each series, or their mean if there are many."""
    few = len(names) <= MOST_SERIES
    dates, index = pd.factorize(trace.index, sort=True)
    (added, unit), (factor, multiple) = _corrections(trace)
    means = trace.groupby([dates, trace["series"].to_numpy() * few])[[added, factor]].mean()

    def panel(paths: pd.DataFrame, title: str, caption: str, neutral: float) -> Panel:
        paths = paths.set_axis(index).rename(columns=lambda at: column_name(names[at]))
        caption += "" if few else f"; the mean of all {len(names)}"
        return partial(draw_paths, paths=paths, title=title, caption=caption, neutral=neutral)

    return [
        panel(means[added].unstack(), added.capitalize(), unit, 0),
        panel(np.exp(means[factor].unstack()), factor.capitalize(), multiple, 1),
    ]


def _clauses(trace: pd.DataFrame, phases: Sequence[str], lag: int) -> Iterator[str]:
    dates = trace.groupby(trace.index).mean()
    late = dates.iloc[len(dates) // 2 :]
    if "power" in trace:
        yield from _of_probabilities(dates, late)
        return
    for column, least, words in (("width", WIDTH, _width), ("shift", SHIFT, _shift)):
        size, since = _level(dates[column].dropna(), least)
        if abs(size) > least:
            yield words(size) + since
    if phases:
        for column, least, words in (("shift", 2 * SHIFT, _shift), ("width", 2 * WIDTH, _width)):
            groups = late.groupby("phase")[column]
            effects = (groups.mean() - groups.mean().median())[groups.size() >= 4].dropna()
            if len(effects) and effects.abs().max() > max(least, 3 * groups.sem().median()):
                phase = effects.abs().idxmax()
                yield f"{words(effects[phase])} {phases[int(phase)]}"
    if "tails" in late:
        tails, skew, link = late[["tails", "skew", "link"]].mean()
        if abs(tails) > TAILS:
            yield f"{'fatter' if tails > 0 else 'thinner'} tails"
        if abs(skew) > TAILS:
            yield f"a longer {'upper' if skew > 0 else 'lower'} tail"
        if abs(link) > SHIFT:
            yield f"moved {'with' if link > 0 else 'against'} the errors of the series before it"
    errors = late["error"].shift(lag)
    if abs(slope := _slope(late["shift"], errors)) > 2 * SLOPE:
        yield f"moved {'with' if slope > 0 else 'against'} the latest error"
    if abs(slope := _slope(late["width"], errors.abs())) > SLOPE:
        yield f"{'wider' if slope > 0 else 'narrower'} after large errors"
    if abs(slope := _slope(late["width"], errors)) > SLOPE / 2:
        yield f"wider after outcomes {'above' if slope > 0 else 'below'} the forecast"


def _of_probabilities(dates: pd.DataFrame, late: pd.DataFrame) -> Iterator[str]:
    size, since = _level(dates["power"], WIDTH)
    if abs(size) > WIDTH:
        way = "more" if size > 0 else "less"
        yield f"{way} confident, with {np.exp(size):.2f} times the log odds{since}"
    size, since = _level(dates["tilt"], SHIFT)
    if abs(size) > SHIFT:
        yield f"log odds {abs(size):.2f} {'higher' if size > 0 else 'lower'}{since}"
    if late["counts"].mean() > 0.5:
        yield "more for the categories that came oftener than forecast"
    if late["warp"].mean() > 0.5:
        yield "moved and reshaped by the earlier errors"


def _level(path: pd.Series, least: float) -> tuple[float, str]:
    """The mean since the path's clearest step, and its date; or else over its second half."""
    values, count = path.to_numpy(), len(path)
    if count < 20:
        return float(values.mean()) if count else 0.0, ""
    # The first rows are those in which any correction is still being learnt.
    cuts = np.arange(count // 5, count - max(count // 20, 5))
    before = values.cumsum()[cuts - 1] / cuts
    after = (values.sum() - before * cuts) / (count - cuts)
    best = int(np.argmax(np.abs(after - before) * np.sqrt(cuts * (count - cuts))))
    if best and abs(after[best] - before[best]) > max(2 * least, abs(after[best]) / 2):
        return after[best], f" since {row_name(path.index, cuts[best])}"
    return values[count // 2 :].mean(), ""


def _slope(y: pd.Series, x: pd.Series) -> float:
    both = (x + y).notna()
    if both.sum() < 20 or not x[both].var() > 0:
        return 0.0
    return float(y[both].cov(x[both]) / x[both].var())


def _shift(size: float) -> str:
    return f"{abs(size):.2f} deviations {'higher' if size > 0 else 'lower'}"


def _width(size: float) -> str:
    return f"{'widened by' if size > 0 else 'narrowed to'} {np.exp(size):.2f}"
