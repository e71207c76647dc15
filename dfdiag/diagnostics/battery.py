"""Where each statistic lies in a sample's vector of statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.families.base import Block, Family
from dfdiag.exceptions import OptionError
from dfdiag.transforms.sample import Sample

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

    def __init__(self, families: Sequence[Family], observed: Sample) -> None:
        self.families = list(families)
        self.slots: list[Slot] = []
        self.places: dict[Any, slice] = {}
        self.size = 0
        for key, block in self._keyed_blocks(observed):
            if key in self.places:
                raise OptionError(f"Two statistics of {key[0]} share the label {block.test!r}.")
            cells = slice(self.size, self.size + np.size(block.values))
            self.places[key], self.size = cells, cells.stop
            self.slots.append(Slot(key[0], block, cells))
        self.observed = self._collect(lambda block: block.values)
        self.signed = self._collect(lambda block: block.signed).astype(bool)
        self.headline = self._collect(lambda block: block.headline).astype(bool)
        self.asymptotic = self._collect(
            lambda block: np.nan if block.asymptotic is None else block.asymptotic(block.values)
        )

    def __getstate__(self) -> dict[str, Any]:
        """The blocks' closures do not pickle, and their p-values are already in `asymptotic`."""
        slots = [replace(s, block=replace(s.block, asymptotic=None)) for s in self.slots]
        return {**vars(self), "slots": slots}

    def vector(self, sample: Sample) -> Array:
        """Every statistic of `sample`; NaN where it has none to match the data's."""
        values = np.full(self.size, np.nan)
        for key, block in self._keyed_blocks(sample):
            cells = self.places.get(key)
            if cells is not None:
                values[cells] = np.asarray(block.values).ravel()
        return values

    def rearranged(self, other: "Battery", values: Array) -> Array:
        """`values`, which are laid out as in `other`, in this layout."""
        result = np.full(self.size, np.nan)
        for key in self.places.keys() & other.places.keys():
            result[self.places[key]] = values[other.places[key]]
        return result

    def magnitudes(self, values: Array, cells: Any = slice(None)) -> Array:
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
        rows: list[dict[str, Any]] = []
        for slot in slots:
            axes = slot.block.axes
            spans = [labels if isinstance(labels, SPANS) else [labels] for labels in axes.values()]
            rows += [
                {"test": slot.block.test, **dict(zip(axes, labels, strict=True))}
                for labels in product(*spans)
            ]
        cells = [at for slot in slots for at in range(slot.cells.start, slot.cells.stop)]
        return pd.DataFrame(rows), np.array(cells, dtype=int)

    def _keyed_blocks(self, sample: Sample) -> Iterator[tuple[tuple[Any, ...], Block]]:
        for family in self.families:
            for block in family.blocks(sample):
                constants = [label for label in block.axes.values() if not isinstance(label, SPANS)]
                yield (family.name, block.headline, block.test, *constants), block

    def _collect(self, read: Any) -> Array:
        values = np.empty(self.size)
        for slot in self.slots:
            values[slot.cells] = np.ravel(read(slot.block))
        return values


def forced_zeros(battery: Battery, draws: Array, in_sample: bool) -> Array:
    """Marks the statistics that estimation forces to zero, leaving only rounding noise."""
    zero = np.abs(battery.observed) < ROUNDING_NOISE
    if not len(draws):
        return zero & battery.headline & in_sample
    zero[zero] = ~(np.abs(draws[:, zero]) >= ROUNDING_NOISE).any(axis=0)
    return zero
