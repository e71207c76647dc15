"""Which tests run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfdiag import inputs
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Slot
from dfdiag.diagnostics.bootstrap.options import Tests
from dfdiag.diagnostics.families import (
    GACR,
    Autocontour,
    HongLi,
    Moments,
    QTests,
    Revision,
    Scanning,
    Stability,
)
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.diagnostics.families.portfolios import Portfolios
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.inputs.portfolios import Weights
from dfdiag.transforms.sample import Sample

DEFAULT_TESTS = (
    *("autocontour", "gacr", "q", "scanning"),
    *("revision", "hong_li", "moments", "stability"),
)


def choose_families(
    tests: Tests,
    lags: int,
    levels: ArrayLike | None,
    weights: Weights | None,
    period: float | None = None,
) -> list[Family]:
    """The families that `tests` names or holds; all the built-in ones for None."""
    inputs.check_integer("lags", lags, 1)
    levels = None if levels is None else inputs.read_levels(levels)
    builders: dict[str, Callable[[], Family]] = {
        "autocontour": lambda: Autocontour(lags=lags, levels=levels),
        "gacr": lambda: GACR(lags=lags, levels=levels),
        "q": QTests,
        "scanning": lambda: Scanning(weights=weights),
        "revision": lambda: Revision(weights=weights),
        "hong_li": lambda: HongLi(lags=lags),
        "moments": lambda: Moments(lags=lags),
        "stability": lambda: Stability(period),
    }
    tests = list(DEFAULT_TESTS) if tests is None else listed_tests(tests)
    named = {test for test in tests if isinstance(test, str)}
    families: list[Family] = [
        builders[inputs.check_choice("tests", test, builders)]()
        if isinstance(test, str)
        else _as_family(test)
        for test in tests
    ]
    names = [family.name for family in families]
    if not names or len(set(names)) < len(names):
        raise OptionError(f"tests needs at least one test, each with its own name: got {names}.")
    for option, value, users in (
        ("levels", levels, {"autocontour", "gacr"}),
        ("weights", weights, {"scanning", "revision"}),
        ("period", period, {"stability"}),
    ):
        if value is not None and not named & users:
            raise OptionError(f"{option}= is for {sorted(users)}, which tests= leaves out.")
    return families


def row_weights(families: Sequence[Family], slots: Sequence[Slot]) -> Array:
    """Each row's part in the overall p-value. One that stands for many tests has more."""
    weights = {family.name: family.row_weights for family in families}
    return np.array([weights[slot.family].get(slot.block.test, 1.0) for slot in slots])


def listed_tests(tests: Any) -> list[Any]:
    """One name or test, or several, as a list."""
    return [tests] if isinstance(tests, str) or hasattr(tests, "statistics") else list(tests)


def _as_family(test: Any) -> Family:
    if isinstance(test, Family):
        return test
    if not isinstance(getattr(test, "name", None), str) or not hasattr(test, "statistics"):
        raise TypeError(f"A test needs a `name` and `statistics(sample)`; {test!r} lacks one.")
    return UserFamily(test() if isinstance(test, type) else test)


class UserFamily(Family):
    """A user's test, each of whose statistics is a row of the table."""

    def __init__(self, test: Any) -> None:
        self.test, self.name = test, test.name
        self.description = (type(test).__doc__ or "A test supplied by the user.").strip()

    def blocks(self, sample: Sample) -> Iterator[Block]:
        try:
            statistics = self.test.statistics(sample)
        except NotApplicable as reason:
            yield Block(self.name, np.nan, headline=True, note=str(reason))
            return
        if not hasattr(statistics, "items") or any(np.size(v) != 1 for _, v in statistics.items()):
            raise TypeError(f"{self.name}.statistics(sample) must return {{label: number}}.")
        for label, value in statistics.items():
            yield Block(str(label), np.asarray(value, dtype=float).item(), headline=True)


def supporting(families: Sequence[Family], sample: Sample) -> list[Family]:
    """The families that the findings need, beyond those chosen."""
    wanted: list[Family] = [Moments(), Stability()]
    scans = (family for family in families if isinstance(family, Scanning))
    wanted += [Portfolios(family) for family in scans if family.weights is not None]
    chosen = {family.name: family for family in families}
    for family in wanted:
        if not isinstance(chosen.get(family.name, family), type(family)):
            raise OptionError(f"The name {family.name!r} is taken; give your test another.")
    return [family for family in wanted if family.name not in chosen]
