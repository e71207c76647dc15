"""An episode: a run of dates on which the forecasts fail, unlike all the others."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.execution import Run
from dfdiag.diagnostics.exclusion import Excluding
from dfdiag.diagnostics.findings.explanation import Finding, survival, worded_sentence
from dfdiag.diagnostics.findings.extent import those_of
from dfdiag.diagnostics.findings.ordering import MOST_FINDINGS
from dfdiag.diagnostics.findings.outliers import AFTERMATH, at_median
from dfdiag.diagnostics.findings.steps import label_at
from dfdiag.diagnostics.remedy import Remedy
from dfdiag.exceptions import DataError, NoClosedForm, OptionError
from dfdiag.inputs.exclusion import read_excluded
from dfdiag.inputs.labels import counted, row_name
from dfdiag.report.text import row_label
from dfdiag.stats.episodes import Spell, find_spells

# Of many series, those with the largest residuals are searched alone.
MOST_SEARCHED = 8
# The draws of the run without an episode, if each has to be estimated.
MOST_REFITS = 199
# A series takes part in an episode if its errors there are so many standard errors off.
TAKES_PART = 3.0
# It is an echo if no more than this share of its later errors is left without the first outcome.
ECHO = 0.25
# A storm is one swing among others unless it costs this many times what they all do.
SWING = 3.0


@dataclass(frozen=True, eq=False)
class Episode:
    """A `spell` in the `columns` of the residuals `z`, whose axes are `index` and `names`.

    Where `index` holds origins, `targets` has the dates that are forecast, and marks its own.
    """

    spell: Spell
    columns: Array
    z: Array
    index: pd.Index
    names: Sequence[str]
    targets: tuple[pd.Index, Array] | None = None

    @property
    def dates(self) -> Array:
        """Marks its dates."""
        return np.isin(np.arange(len(self.z)), self.spell.dates)

    @property
    def direction(self) -> str:
        """What the forecasts were, by the part of the log score that each fault loses."""
        above, below, _ = self._losses
        if max(above, below) > self.loss / 2:
            return "too low" if above > below else "too high"
        squares = self.z[self.spell.dates][:, self.columns] ** 2
        return "too narrow" if np.nanmean(squares) > 1 else "too wide"

    @property
    def loss(self) -> float:
        """About the log score that it costs, as the misfit would count it."""
        return sum(self._losses)

    @property
    def onset(self) -> int:
        """Its first extreme date, or one just before it that may have thrown it off."""
        start = max(self.spell.dates.start - AFTERMATH, 0)
        sizes = np.nan_to_num(np.abs(self.z[start : self.spell.dates.stop])).max(axis=1)
        return start + int(np.argmax(sizes >= sizes.max() / 2))

    def looks_like_an_echo(self) -> bool:
        """Whether one outcome is followed by a few errors that are smaller, on its other side."""
        z = np.nan_to_num(self.z[self.onset : self.spell.dates.stop])
        own = z[:, np.abs(z[0]).argmax()]
        echo = own[0] * own[1:].sum() < 0 and np.abs(own).max() < 1.5 * abs(own[0])
        return bool(echo and len(own) <= 1 + AFTERMATH)

    def is_a_swing(self, others: list[Finding], others_loss: float) -> bool:
        """Whether it is only a calm or a storm of a volatility that moves on other dates too."""
        moves = any(finding.cause == "volatility-dynamics" for finding in others)
        ordinary = self.direction == "too narrow" and self.loss < SWING * others_loss
        return moves and (self.direction == "too wide" or ordinary)

    def finding(self, pvalue_without: float) -> Finding:
        """Given the overall p-value of the other dates."""
        dates, direction, index = self.spell.dates, self.direction, self.index
        first, last = dates[0], dates[-1]
        part = self._taking_part()
        series, who = those_of(self.names, part)
        inside, outside = self.z[dates][:, part], np.delete(self.z, dates, axis=0)[:, part]
        if direction in ("too low", "too high"):
            sizes = (f"{np.nanmean(each):.2f}" for each in (inside, outside))
            size = "errors averaged {} standard deviations, against {}".format(*sizes)
        else:
            sizes = (f"{np.sqrt(np.nanmean(each**2)):.2f}" for each in (inside, outside))
            size = "errors had {} times the forecast spread, against {}".format(*sizes)
        rows = counted(len(dates), "date" if self.targets is None else "origin")
        words = (
            f"The forecasts of {who} were {direction} from {row_name(index, first)} to "
            f"{row_name(index, last)} ({rows}): {size} on other dates"
        )
        remedy = Remedy(
            f"{self._keyword()} to judge the other dates, and allowing for what happened "
            "with a regressor or heavier tails"
        )
        return Finding(
            "episode",
            worded_sentence(words + survival(pvalue_without), remedy),
            series,
            remedy=remedy,
            phrase=f"{direction} in an episode",
            date=label_at(index, first),
            pvalue_without=pvalue_without,
            end=label_at(index, last),
            direction=direction,
        )

    @cached_property
    def _losses(self) -> tuple[float, float, float]:
        """The log score lost to series' positive means, to their negative ones, and to spreads."""
        z = self.z[self.spell.dates][:, self.columns]
        z = z[:, ~np.isnan(z).all(axis=0)]
        counts, means = (~np.isnan(z)).sum(axis=0), np.nanmean(z, axis=0)
        variances = np.maximum(np.nanvar(z, axis=0), 1 / counts)
        parts = (
            np.maximum(means, 0) ** 2,
            np.minimum(means, 0) ** 2,
            variances - 1 - np.log(variances),
        )
        above, below, spread = (float(counts @ part) / 2 for part in parts)
        return above, below, spread

    def _taking_part(self) -> Array:
        """Marks the series that are off in its direction: clearly, or half as far as any."""
        z, direction = self.z[self.spell.dates], self.direction
        counts = (~np.isnan(z)).sum(axis=0)
        if direction in ("too low", "too high"):
            t = np.nansum(z, axis=0) / np.sqrt(np.maximum(counts, 1))
        else:  # Fisher's root makes a chi-square about normal.
            t = np.sqrt(2 * np.nansum(z * z, axis=0)) - np.sqrt(2 * counts)
        t *= 1 if direction in ("too low", "too narrow") else -1
        return (t > min(TAKES_PART, t.max() / 2)) | (t == t.max())

    def _keyword(self) -> str:
        """The ``exclude=`` that takes out just its dates, spelt out if text or numbers can."""
        index, dates = self.targets or (self.index, self.dates)
        ends = np.flatnonzero(dates)[[0, -1]]
        labels = tuple(label_at(index, row) for row in ends)
        spellings = [tuple(row_label(index, row) for row in ends), tuple(map(str, labels))]
        for pair in [labels] if pd.api.types.is_numeric_dtype(index) else spellings:
            with suppress(OptionError):
                if np.array_equal(read_excluded(pair, index), dates):
                    return f"exclude={pair!r}"
        return "exclude= with those dates"


def find_episode(
    z: Array, index: pd.Index, names: Sequence[str], reach: int, to_the_end: bool = False
) -> Episode | None:
    """The costliest episode of all the series together or of one; see `find_spells`."""
    count = z.shape[1]
    largest = np.argsort(-np.nansum(np.maximum(z * z - 4, 0), axis=0))[:MOST_SEARCHED]
    searches = [(np.arange(count), 1)] + [(np.array([j]), count) for j in largest if count > 1]
    found = [
        Episode(spell, columns, z, index, names)
        for columns, among in searches
        for spell in find_spells(z[:, columns], reach, among, to_the_end)
    ]
    # A series that does not belong adds a little by chance.
    return max(found, key=lambda e: e.loss - 2 * len(e.columns), default=None)


def episode_of(run: Run) -> Episode | None:
    """That of a run's marginal residuals, unless one outcome accounts for it."""
    sample = run.sample
    episode = find_episode(sample.z("marginal"), sample.index, sample.names, sample.horizon)
    return None if episode is None or _is_an_echo(run, episode) else episode


def run_without(run: Run, episode: Episode) -> Run | None:
    """The same tests of the other rows, if they can be run on those."""
    reps = min(run.options.reps, MOST_REFITS) if run.experiment.refits else None
    rest = replace(run, experiment=Excluding(run.experiment, episode.dates, run.sample.index))
    try:
        return rest.again([family.name for family in run.families], reps)
    except (DataError, OptionError):  # Too few rows, or weights for each of the whole's rows.
        return None


def with_episode(episode: Finding, others: list[Finding], first: bool) -> list[Finding]:
    """The episode among the findings of the other dates."""
    others = [finding for finding in others if finding.cause != "unexplained"]
    at = 0 if first else 1
    return [*others[:at], episode, *others[at:]][: max(MOST_FINDINGS, len(others))]


def _is_an_echo(run: Run, episode: Episode) -> bool:
    """Whether it is one wrong outcome, and the forecasts that this threw off."""
    sample, dates, columns, row = run.sample, episode.spell.dates, episode.columns, episode.onset
    if sample.paths_ahead is None:  # These forecasts cannot be made again.
        return episode.looks_like_an_echo()
    try:
        mended = run.experiment.with_outcomes(at_median(sample, [row]).outcomes, sample.noise)
    except (NoClosedForm, ValueError):
        return False
    later = np.arange(row + 1, dates.stop)
    before, after = (
        _excess_squares(each.z("marginal")[later][:, columns]) for each in (sample, mended)
    )
    return after < ECHO * before


def _excess_squares(z: Array) -> float:
    return float(np.abs(np.sum(z * z - 1, axis=0)).sum())
