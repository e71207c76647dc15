"""Where each statistic lies in a sample's vector of statistics."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product, repeat
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.overlap import under_overlap
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import OptionError
from dfdiag.transforms.sample import Sample

Key: TypeAlias = tuple[Hashable, ...]
SPANS = (list, tuple, range, np.ndarray)
ROUNDING_NOISE = 1e-10


@dataclass(frozen=True)
class Slot:
    """One block of the data, and its place in the vector."""

    family: str
    block: Block
    cells: slice


class Battery:
    """Turns any sample into a vector laid out like the data's."""

    def __init__(
        self, families: Sequence[Family], observed: Sample, randomisations: int = 1
    ) -> None:
        self.families, self.randomisations = list(families), randomisations
        self.slots: list[Slot] = []
        self.places: dict[Key, slice] = {}
        self.withdrawn: list[slice] = []
        self.size = 0
        for family, block in self._blocks([observed])[0]:
            key = _key(family, block)
            if key in self.places:
                raise OptionError(f"Two statistics of {key[0]} share the label {block.test!r}.")
            cells = slice(self.size, self.size + np.size(block.values))
            self.places[key], self.size = cells, cells.stop
            self.slots.append(Slot(family, block, cells))
        self.observed = self._collect(lambda block: block.values)
        self.signed = self._collect(lambda block: block.signed).astype(bool)
        self.headline = self._collect(lambda block: block.headline).astype(bool)
        self.asymptotic = self._collect(
            lambda block: np.nan if block.asymptotic is None else block.asymptotic(block.values)
        )
        self._tests = [slot.block.test for slot in self.slots]
        if randomisations > 1:
            self.observed = self.vector(observed)
            self.asymptotic[:] = np.nan

    def __getstate__(self) -> dict[str, object]:
        """The blocks' closures do not pickle, and their p-values are already in `asymptotic`."""
        slots = [replace(s, block=replace(s.block, asymptotic=None)) for s in self.slots]
        return {**vars(self), "slots": slots}

    def vector(self, sample: Sample) -> Array:
        """Every statistic of `sample`; NaN where it has none to match the data's."""
        return self.vectors([sample])[0]

    def vectors(self, samples: Sequence[Sample]) -> list[Array]:
        """The `vector` of each, which does not depend on the others."""
        found = list(map(self._values, self._blocks(samples)))
        return found if self.randomisations == 1 else list(map(self._averaged, samples, found))

    def withdraw(self, places: Iterable[slice], reason: str) -> None:
        """Take the statistics in `places` out of the verdict, and say why in their rows."""
        for cells in places:
            self.withdrawn.append(cells)
            self.observed[cells] = np.nan
            for slot in self.slots:
                if slot.cells == cells:
                    slot.block.note = reason

    def rearranged(self, other: "Battery", values: Array) -> Array:
        """`values`, which are laid out as in `other`, in this layout."""
        result = np.full(self.size, np.nan)
        for key in self.places.keys() & other.places.keys():
            ours, theirs = result[self.places[key]], values[other.places[key]]
            if len(ours) == len(theirs):
                ours[:] = theirs
        return result

    def magnitudes(self, values: Array, cells: Array | slice = slice(None)) -> Array:
        """The statistics in `cells`, turned so that large values reject."""
        chosen = values[..., cells]
        return np.where(self.signed[cells], np.abs(chosen), chosen)

    def headline_slots(self, families: Sequence[str]) -> list[Slot]:
        """The table's rows."""
        return [slot for slot in self.slots if slot.block.headline and slot.family in families]

    def grid(self, family: str) -> tuple[pd.DataFrame, Array]:
        """The labels and the cells of a family's grid; its headlines, if it has no grid."""
        slots = [slot for slot in self.slots if slot.family == family]
        slots = [slot for slot in slots if not slot.block.headline] or slots
        rows: list[dict[str, Hashable]] = []
        for slot in slots:
            axes = slot.block.axes
            spans = [labels if isinstance(labels, SPANS) else [labels] for labels in axes.values()]
            rows += [
                {"test": slot.block.test, **dict(zip(axes, labels, strict=True))}
                for labels in product(*spans)
            ]
        cells = [at for slot in slots for at in range(slot.cells.start, slot.cells.stop)]
        return pd.DataFrame(rows), np.array(cells, dtype=int)

    def _averaged(self, sample: Sample, values: Array) -> Array:
        others = sample.rerandomised(self.randomisations)
        each = np.array([values, *(self._values(self._blocks([other])[0]) for other in others)])
        with np.errstate(invalid="ignore"):
            mean = each.mean(axis=0)
        # A headline is the worst of several, whose signs must not cancel.
        worst = np.copysign(np.abs(each).mean(axis=0), mean)
        return np.where(self.signed & self.headline, worst, mean)

    def _values(self, found: list[tuple[str, Block]]) -> Array:
        # Nearly every draw has the data's blocks in the data's order, and needs no keys.
        if [block.test for _, block in found] == self._tests:
            values = np.concatenate([block.values for _, block in found], axis=None, dtype=float)
            if len(values) == self.size:
                return values
        values = np.full(self.size, np.nan)
        for family, block in found:
            if (cells := self.places.get(_key(family, block))) is not None:
                values[cells] = np.ravel(block.values)
        return values

    def _blocks(self, samples: Sequence[Sample]) -> list[list[tuple[str, Block]]]:
        found: list[list[tuple[str, Block]]] = [[] for _ in samples]
        # Family by family, so that each one's code stays in the processor's cache.
        for family in self.families:
            for sample, own in zip(samples, found, strict=True):
                blocks = family.blocks(sample)
                kept = blocks if sample.horizon == 1 else under_overlap(family.name, blocks)
                own.extend(zip(repeat(family.name), kept))
        return found

    def _collect(self, read: Callable[[Block], ArrayLike]) -> Array:
        values = np.empty(self.size)
        for slot in self.slots:
            values[slot.cells] = np.ravel(read(slot.block))
        return values


def _key(family: str, block: Block) -> Key:
    constants = [label for label in block.axes.values() if not isinstance(label, SPANS)]
    return family, block.headline, block.test, *constants


def forced_zeros(battery: Battery, draws: Array, in_sample: bool) -> Array:
    """Marks the statistics that estimation forces to zero, leaving only rounding noise."""
    zero = np.abs(battery.observed) < ROUNDING_NOISE
    if not len(draws):
        return zero & battery.headline & in_sample
    zero[zero] = ~(np.abs(draws[:, zero]) >= ROUNDING_NOISE).any(axis=0)
    return zero
