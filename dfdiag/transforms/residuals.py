"""Marginal and Rosenblatt quantile residuals, and the scores built from the latter."""

from collections.abc import Hashable, Iterable

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.distributions.scores import log_normal_cdf, z_from_tail
from dfdiag.exceptions import NoClosedForm, NotApplicable
from dfdiag.transforms.aggregation import aggregated_z
from dfdiag.transforms.fallback import DEFAULT_DRAWS
from dfdiag.transforms.rows import Rows


def resolve_order(sample: Rows, order: Iterable[Hashable] | None = None) -> tuple[int, ...] | None:
    """The order of conditioning: the one given, or else the sample's."""
    return sample.order if order is None else inputs.read_order(order, sample.columns)


def marginal(sample: Rows, draws: int = DEFAULT_DRAWS) -> Array:
    """Each series under its own margin."""
    try:
        ties = sample.uniforms if sample.predictive.discrete else None
        return sample.predictive.marginal(sample.outcomes, ties)
    except NoClosedForm:
        return sample.members(draws).marginal(sample.outcomes, sample.uniforms)


def rosenblatt(sample: Rows, order: Iterable[Hashable] | None = None) -> Array:
    """Each series given those before it in `order`; the columns come in that order."""
    positions = resolve_order(sample, order)
    if sample.nseries == 1:
        return sample.z("marginal")
    ties = sample.uniforms if sample.predictive.discrete else None
    try:
        if positions is None or positions == tuple(range(sample.nseries)):
            return sample.predictive.rosenblatt(sample.outcomes, ties)
        at = list(positions)
        reordered = sample.predictive.reorder(at)
        return reordered.rosenblatt(sample.outcomes[:, at], None if ties is None else ties[:, at])
    except NoClosedForm as reason:
        raise NotApplicable(str(reason)) from None


def aggregated(sample: Rows, order: Iterable[Hashable] | None = None) -> Array:
    """The PIT of the product of the Rosenblatt PITs (Clements and Smith 2000)."""
    return aggregated_z(_conditional(sample, order))


def ratio(sample: Rows, order: Iterable[Hashable] | None = None) -> Array:
    """The PIT of the ratio of two Rosenblatt PITs (Clements and Smith 2002)."""
    if sample.nseries != 2:
        raise NotApplicable("needs exactly two series")
    logs = log_normal_cdf(_conditional(sample, order))
    log_ratio = logs[:, 1] - logs[:, 0]
    return z_from_tail(-np.abs(log_ratio) - np.log(2), log_ratio)


def stacked(sample: Rows, order: Iterable[Hashable] | None = None) -> Array:
    """The Rosenblatt residuals in one series, row by row (Diebold, Hahn and Tay 1999)."""
    return _conditional(sample, order).ravel()


def _conditional(sample: Rows, order: Iterable[Hashable] | None) -> Array:
    return sample.z("rosenblatt") if order is None else sample.z("rosenblatt", order=order)
