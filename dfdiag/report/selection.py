"""Which series a plot is about."""

import numbers
from collections.abc import Sequence
from typing import Any

from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs.labels import column_name, listed


def series_position(series: Any, names: Sequence[str]) -> int:
    """The position of a series given by its label or, failing that, by its position."""
    name = column_name(series)
    if name in names:
        return list(names).index(name)
    if isinstance(series, numbers.Integral) and 0 <= int(series) < len(names):
        return int(series)
    raise OptionError(f"series={series!r} is not available. Choose from {listed(names)}.")


def series_positions(series: Any, names: Sequence[str], counts: Sequence[int] = ()) -> list[int]:
    """The positions of one series or a list of them; by default all, or the first few.

    `counts`, if given, are the numbers of series that the plot can show, the default first.
    """
    if counts and len(names) < min(counts):
        raise NotApplicable(f"This plot needs {min(counts)} series, and there is {len(names)}.")
    if series is None:
        return list(range(counts[0] if counts else len(names)))
    single = isinstance(series, str) or not hasattr(series, "__len__")
    if single or (isinstance(series, tuple) and column_name(series) in names):
        series = [series]
    positions = [series_position(each, names) for each in series]
    if not positions or len(set(positions)) < len(positions):
        raise OptionError(f"series must list distinct series, not {series!r}.")
    if counts and len(positions) not in counts:
        wanted = f"{min(counts)} to {max(counts)}" if len(counts) > 1 else counts[0]
        raise OptionError(f"series must list {wanted} series, not {len(positions)}.")
    return positions
