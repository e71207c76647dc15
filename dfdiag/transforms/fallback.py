"""A closed form where the distribution has one, and otherwise the rank among its draws."""

from collections.abc import Callable

from dfdiag.arrays import Array
from dfdiag.distributions import Distribution
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.inputs import check_choice
from dfdiag.transforms.rows import Rows

DEFAULT_DRAWS = 99


def scan(
    sample: Rows,
    apply: Callable[[Distribution, Array | None], Array],
    method: str,
    draws: int,
) -> Array:
    """``apply(distribution, v)`` for a scan that gives one value a row."""
    if check_choice("method", method, ("exact", "rank")) == "exact":
        try:
            ties = sample.uniforms[:, 0] if sample.predictive.discrete else None
            return apply(sample.predictive, ties)
        except NoClosedForm:
            pass
    try:
        return apply(sample.members(draws), sample.uniforms[:, 0])
    except NoClosedForm as reason:
        raise NotApplicable(str(reason)) from None
