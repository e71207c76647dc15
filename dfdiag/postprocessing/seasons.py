"""The seasonal terms that a recalibration may learn."""

from typing import TypedDict

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.time.seasons import CYCLES, dates_of, season_of, usual_cycles

MOST_DUMMIES = 12
HARMONICS = 3
LONGEST_LAG = 200
_PLACES = {"hour": "at {}", "weekday": "on {}s"}


class Seasons(TypedDict):
    """The `cycles`, by name or as a number of rows, with the main one first; and a seasonal lag."""

    cycles: list[str | float]
    lag: int


def choose_seasons(index: pd.Index, period: float | None) -> Seasons:
    """By the dates' step and not their span, so that later rows change no earlier forecast."""
    cycles: list[str | float] = [period] if period is not None else [*usual_cycles(index)]
    lags = [round(season_of(index, name).period) for name in cycles]
    return {"cycles": cycles, "lag": max((lag for lag in lags if lag <= LONGEST_LAG), default=0)}


def seasonal_terms(seasons: Seasons, index: pd.Index, first: int) -> tuple[Array, Array]:
    """Dummies or harmonics, and each row's phase in the main cycle. Row 0 is the `first` so far.

    Rows whose dates are not known get no terms.
    """
    columns, phases = [np.zeros((len(index), 0))], []
    for name in seasons["cycles"]:
        count, known = len(CYCLES[name].labels) if isinstance(name, str) else name, True
        if not isinstance(name, str):
            places = (first + np.arange(len(index))) % name
        elif known := dates_of(index) is not None:
            places = season_of(index, name).fractions * count
        else:
            places = np.zeros(len(index))
        phases.append(np.floor(places + 1e-9))
        dummies = count <= MOST_DUMMIES and count % 1 == 0 and (name != "month" or len(phases) == 1)
        for order in range(1, 1 + (1 if dummies or len(phases) > 1 else HARMONICS)):
            angles = 2 * np.pi * order * places[:, None] / count
            columns += [known * np.cos(angles), known * np.sin(angles)]
        if dummies:
            columns.append(known * (phases[-1][:, None] == np.arange(count)))
    return np.hstack(columns), phases[0] if phases else np.zeros(len(index))


def phase_names(seasons: Seasons) -> list[str]:
    """Such as "on Mondays", for each phase of the main cycle."""
    if not seasons["cycles"]:
        return []
    name = seasons["cycles"][0]
    if isinstance(name, str):
        return [_PLACES.get(name, "in {}").format(label) for label in CYCLES[name].labels]
    return [f"at position {at + 1} of {name:g}" for at in range(int(name) + 1)]
