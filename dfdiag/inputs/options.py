"""Checks of options: choices, whole numbers and probabilities."""

import numbers
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from dfdiag.exceptions import OptionError

Choice = TypeVar("Choice")


class UnknownChoice(OptionError):
    """A value that an option never takes, whatever the other options are."""


MOST_LAGS = 10_000


def check_choice(name: str, value: Choice, choices: Iterable[object]) -> Choice:
    """Return `value` if it is one of `choices`, which the error lists otherwise."""
    allowed = list(choices)
    for choice in allowed:
        if isinstance(value, type(choice)) and value == choice:
            return value
    listed = ", ".join(repr(choice) for choice in allowed)
    raise UnknownChoice(f"{name}={value!r} is not available. Choose from {listed}.")


def check_integer(name: str, value: object, minimum: int = 0) -> int:
    """Return `value` as an int if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def read_seed(rng: object) -> int:
    """A whole number that stands for `rng`: None, a seed, a SeedSequence or a generator."""
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31))
    if rng is None or isinstance(
        rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
    ):
        return int(np.random.default_rng(rng).integers(2**32 if rng is None else 2**63))
    return check_integer("rng (or a numpy Generator)", rng)


def check_probability(name: str, value: object) -> float:
    """Return `value` as a float if it lies strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_tail_probability(alpha: object) -> float:
    """Return `alpha` if it is a tail probability rather than a confidence level."""
    value = check_probability("alpha", alpha)
    if value > 0.5:
        raise OptionError(
            f"alpha is a tail probability, so {value:g} is too large. "
            f"For {100 * value:g}% confidence use alpha={1 - value:.6g}."
        )
    return value


def read_flag(name: str, value: object) -> bool:
    """True or False."""
    return bool(check_choice(name, value, (True, False, np.True_, np.False_)))


def read_lags(name: str, lags: int | Iterable[int]) -> tuple[int, ...]:
    """The lags in use, from an order or a list of lags."""
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        order = check_integer(name, lags)
        if order > MOST_LAGS:
            raise OptionError(f"{name}={order:,} is beyond the limit of {MOST_LAGS:,}. Use fewer.")
        return tuple(range(1, order + 1))
    listed = sorted(check_integer(f"Each of {name}", lag, 1) for lag in lags)
    if len(set(listed)) < len(listed):
        raise OptionError(f"{name} repeats a lag: {listed}.")
    return tuple(listed)
