"""The sentence that states an overall p-value."""

import numpy as np

LEVEL = 0.05
FEWEST_DRAWS, ENOUGH_DRAWS = 19, 199


def few_draws_notes(pvalue: float, reps: int) -> list[str]:
    """The caution that a pass needs if it rests on few draws."""
    note = (
        f"With reps={reps}, a fault that only one row of the table sees can be missed. Use "
        f"{ENOUGH_DRAWS} draws or more before you trust a pass."
    )
    return [note] * bool(pvalue > LEVEL and FEWEST_DRAWS <= reps < ENOUGH_DRAWS)


def state_verdict(
    pvalue: float,
    reps: int,
    faulty: str,
    *,
    sound: str = "not",
    subject: str = "the forecasts",
    untested: str = "there were no draws",
    only_because: str = "",
) -> str:
    """The overall result in a sentence or two.

    `faulty` or `sound` stands before "rejected at 5%". `untested` says why `pvalue` is NaN, and
    `only_because` why a pass is no comfort.

    Examples
    --------
    >>> state_verdict(0.01, 99, "2 of 5 desks are")
    'Overall p-value 0.01: 2 of 5 desks are rejected at 5%.'
    >>> state_verdict(0.4, 99, "2 of 5 desks are", sound="no desk is")
    'Overall p-value 0.4: no desk is rejected at 5%. This does not prove the forecasts right.'
    """
    if np.isnan(pvalue):
        return f"No verdict: {untested}."
    stated = f"Overall p-value {pvalue:.3g}"
    if pvalue <= LEVEL:
        return f"{stated}: {faulty} rejected at 5%."
    if reps < FEWEST_DRAWS:
        needed = f"no p-value can reach {LEVEL}; that takes {FEWEST_DRAWS}"
        return f"{stated}. No verdict: with reps={reps} {needed}."
    if only_because:
        return f"{stated}: {sound} rejected at 5%, but only because {only_because}."
    return f"{stated}: {sound} rejected at 5%. This does not prove {subject} right."
