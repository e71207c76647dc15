"""How many randomisations of the PITs each statistic is averaged over."""

import numpy as np

from dfdiag import inputs
from dfdiag.transforms.sample import Sample

AVERAGED = (
    "The counts are low, so each statistic is the mean over {count} randomisations of the PITs, "
    "in the data and in every draw. Asymptotic p-values need randomisations=1."
)
MOST = 1000
# Counts are low if this share of the outcomes equals a member.
TIED = 0.25
# The share of the residuals' variance that is due to the randomisation, and the count from there.
COUNTS = ((0.12, 16), (0.03, 8))


def choose_randomisations(sample: Sample, given: int | None) -> int:
    """The user's number, or else more than one only where the verdict would depend on the seed."""
    if given is not None:
        count = inputs.check_count(
            "randomisations", inputs.check_integer("randomisations", given, 1), 8, MOST
        )
        return count if sample.predictive.discrete else 1
    if not sample.predictive.discrete or (sample.outcomes % 1).any():
        return 1
    # Quantiles and members make the PITs coarse whether or not the outcomes are low counts.
    members = sample.predictive.given_members()
    untied = members is not None and (members == sample.outcomes[:, None]).any(1).mean() < TIED
    if untied or sample.predictive.given_levels() is not None:
        return 1
    # Two Gauss points of each cell, rather than random ones, keep the choice free of the seed.
    low, high = (
        sample.with_uniforms(np.full(sample.outcomes.shape, share)).z("marginal")
        for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5)
    )
    share = np.mean((high - low) ** 2, axis=0).max() / 4
    return next((count for least, count in COUNTS if share >= least), 1)
