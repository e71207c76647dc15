"""Of which series a sentence is true."""

from collections.abc import Sequence

import numpy as np

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.residuals import ALL_SERIES
from dfdiag.report.text import separated

MOST_SERIES, SOME_SERIES = "most series", "some series"
OF_SEVERAL = (ALL_SERIES, MOST_SERIES, SOME_SERIES)
_NAMED = 4


def those_of(names: Sequence[str], holds: Array) -> tuple[str, str]:
    """A finding's ``series`` and its words for them, given for which of `names` it `holds`."""
    count = int(np.count_nonzero(holds))
    if count == 1:
        return (names[int(np.argmax(holds))],) * 2
    if count == len(names):
        return ALL_SERIES, ALL_SERIES
    if 2 * count > len(names):
        return MOST_SERIES, f"{MOST_SERIES} (not {named(names, ~holds)})"
    return SOME_SERIES, named(names, holds) if count else "the series together"


def named(names: Sequence[str], chosen: Array) -> str:
    """Such as "a, b and c", or "a, b, c and 5 others"."""
    shown = [names[at] for at in np.flatnonzero(chosen).tolist()]
    if len(shown) > _NAMED:
        shown[_NAMED - 1 :] = [f"{len(shown) - _NAMED + 1} others"]
    return " and ".join(filter(None, [separated(shown[:-1]), shown[-1]]))
