"""Path scans: the PIT of a function of the next several rows (Ishida 2005)."""

from collections.abc import Callable

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array, Data
from dfdiag.distributions.ensemble import rank_z
from dfdiag.exceptions import NotApplicable
from dfdiag.inputs.portfolios import Weights
from dfdiag.transforms.fallback import DEFAULT_DRAWS
from dfdiag.transforms.rows import Rows
from dfdiag.transforms.scans import apply_checked, weights_by_row

DEFAULT_STEPS = 5
SUMMARIES: dict[str, Callable[[Array], Array]] = {
    "sum": lambda returns: returns.sum(axis=1),
    "variance": lambda returns: (returns**2).sum(axis=1),
    "last": lambda returns: returns[:, -1],
}


def origins(nobs: int, steps: int, overlap: bool) -> Array:
    """The first row of each path. Overlapping paths give dependent PITs."""
    return np.arange(0, nobs - steps + 1, 1 if overlap else steps)


def path(
    sample: Rows,
    steps: int = DEFAULT_STEPS,
    function: str | Callable[[Array], Data] = "sum",
    weights: Weights = None,
    overlap: bool = False,
    draws: int = DEFAULT_DRAWS,
) -> Array:
    """The rank of a path's summary among those of simulated paths from the same origin.

    `function` names a summary of the portfolio `weights` (by default all ones), or maps an
    (n, steps, series) array to n values.
    """
    inputs.check_integer("steps", steps, 1)
    inputs.check_integer("draws", draws, 1)
    if not callable(function):
        inputs.check_choice("function", function, SUMMARIES)
    if sample.paths_ahead is None:
        raise NotApplicable("needs a model to simulate paths from")
    if steps > sample.nobs:
        raise NotApplicable(f"needs at least {steps} rows")
    held = np.ones(sample.outcomes.shape) if weights is None else weights_by_row(sample, weights)
    starts = origins(sample.nobs, steps, overlap)
    values = []
    for start, simulated in zip(
        starts, sample.paths_ahead(starts, steps, draws, sample.noise), strict=True
    ):
        pooled = np.concatenate([sample.outcomes[None, start : start + steps], simulated])
        if callable(function):
            values.append(apply_checked(function, pooled))
        else:
            values.append(SUMMARIES[function](pooled @ held[start]))
    table = np.array(values)
    return rank_z(table[:, 1:], table[:, 0], sample.uniforms[starts, 0])
