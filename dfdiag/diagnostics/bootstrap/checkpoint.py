"""Bootstrap draws kept on disk, so that a run can be resumed or extended.

A file belongs to a *revision* of the default table and of the way that draws are made. One of an
earlier revision resumes as it began: on the rows that it has, with that revision's generator.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dfdiag.archive import damage_reported, read_archive, write_archive
from dfdiag.arrays import Array
from dfdiag.diagnostics.bootstrap.battery import Battery
from dfdiag.diagnostics.bootstrap.options import FilePath
from dfdiag.diagnostics.experiment import REVISION, Experiment
from dfdiag.diagnostics.families.calibration import Calibration
from dfdiag.exceptions import BootstrapWarning, OptionError, warn

FORMAT = 2
# The default families of the first revision. Any other that is now a default came later.
FIRST_FAMILIES = {"autocontour", "gacr", "q", "scanning", "revision", "hong_li", "moments"}
# G-ACR's L over fewer lags than were asked for came with the third.
SHORTER_L = "gacr/False/L/"
PLOT_ONLY = "curves"
NOT_STORED = "the checkpoint has no draws of it"
UNCHECKED = "The model could not simulate, so the checkpoint's draws were not checked against it."
REPEATED_DRAWS = 2


@dataclass(frozen=True)
class StoredRun:
    """What a file holds. `draws` has each finished draw's statistics under its number."""

    seed: int
    revision: int
    randomisations: int
    data: str
    numbers: Array
    labels: Mapping[str, slice]
    observed: Array
    draws: Mapping[int, Array]

    @property
    def of_panel(self) -> bool:
        """Whether these are draws of a panel's series together."""
        return Calibration.name in map(_family, self.labels)


def read_run(path: FilePath | None) -> StoredRun | None:
    """The run in the file at `path`, if there is such a file."""
    if path is None or not Path(path).expanduser().exists():
        return None
    header, arrays = read_archive(path, "checkpoint", FORMAT)
    with damage_reported(path, "checkpoint"):
        header = {"revision": 1, "randomisations": 1, **header}
        labels = {label: slice(*cells) for label, cells in header["labels"].items()}
        size = sum(cells.stop - cells.start for cells in labels.values())
        statistics = arrays["statistics"].astype(float).reshape(len(arrays["finished"]), size)
        return StoredRun(
            seed=int(header["seed"]),
            revision=int(header["revision"]),
            randomisations=int(header["randomisations"]),
            data=header["data"],
            numbers=arrays["numbers"].astype(float),
            labels={k: cells for k, cells in labels.items() if _family(k) != PLOT_ONLY},
            observed=arrays["observed"].astype(float).reshape(size),
            draws=dict(zip(arrays["finished"].tolist(), statistics, strict=True)),
        )


class Checkpoint:
    """A run's file. Statistics are stored under their labels, so their order does not matter.

    A file of other data or settings is refused, and left as it is. Failed draws are not stored,
    so that they are tried again.
    """

    def __init__(
        self,
        path: FilePath,
        stored: StoredRun | None,
        experiment: Experiment,
        battery: Battery,
        seed: int,
    ) -> None:
        self.path, self.seed, self.battery, self.stored = path, seed, battery, stored
        self.description = experiment.description()
        data, *numbers = experiment.identity()
        self.data = hashlib.sha256(np.ascontiguousarray(data, dtype="<f8").tobytes()).hexdigest()
        self.numbers = np.concatenate([*map(np.ravel, numbers), [self.description.fits]])
        self.revision = REVISION if stored is None else stored.revision
        self.notes: list[str] = []
        places = {"/".join(map(str, key)): cells for key, cells in battery.places.items()}
        self.places = {k: cells for k, cells in places.items() if _family(k) != PLOT_ONLY}
        if stored is not None:
            self._match(stored)

    def read(self, draw: Callable[[int], Array | str]) -> dict[int, Array]:
        """The stored draws in the battery's layout, if `draw` still makes the same ones."""
        if self.stored is None:
            self.write({})  # An unwritable path should fail now, not after the first draws.
            return {}
        rows = np.full((len(self.stored.draws), self.battery.size), np.nan)
        theirs, ours = self._cells(self.stored.labels), self._cells(self.places)
        for row, statistics in zip(rows, self.stored.draws.values(), strict=True):
            row[ours] = statistics[theirs]
        draws = dict(zip(self.stored.draws, rows, strict=True))
        # The package's own simulators change only with the revision, or by rounding.
        trusted = self.revision < REVISION and not self.description.own_simulator
        if trusted or all(self._repeats(draw, n, draws[n]) for n in [*draws][:REPEATED_DRAWS]):
            return draws
        warn(
            f"The draws in {self.path} are not those that the model now gives: its simulator or "
            "its estimator has changed. They are made again.",
            BootstrapWarning,
        )
        return {}

    def write(self, draws: Mapping[int, Array]) -> None:
        """Replace the file, atomically."""
        cells, finished = self._cells(self.places), sorted(draws)
        stops = np.cumsum([at.stop - at.start for at in self.places.values()]).tolist()
        header = {
            "seed": self.seed,
            "revision": self.revision,
            "randomisations": self.battery.randomisations,
            "data": self.data,
            "labels": dict(zip(self.places, zip([0, *stops], stops, strict=False), strict=True)),
        }
        arrays = {
            "numbers": self.numbers,
            "observed": self.battery.observed[cells],
            "finished": np.array(finished, dtype=np.int64),
            "statistics": np.reshape([draws[n][cells] for n in finished], (-1, len(cells))),
        }
        write_archive(self.path, "checkpoint", FORMAT, header, arrays)

    def _match(self, stored: StoredRun) -> None:
        """Require the same run, and take the rows that came later out of this one."""
        earlier = stored.revision < REVISION
        self._require(stored.seed == self.seed, f"another seed ({stored.seed})")
        self._require(stored.data == self.data, "other data")
        # An earlier release's optimiser stops at a slightly different point.
        same_fit = stored.numbers.shape == self.numbers.shape and np.allclose(
            stored.numbers, self.numbers, *((2e-3, 1e-4) if earlier else (1e-6, 1e-9)), True
        )
        self._require(same_fit, "another model, scheme or refit=")
        self._require(stored.randomisations == self.battery.randomisations, "other randomisations")
        added = {label: at for label, at in self.places.items() if label not in stored.labels}
        self._require(stored.labels.keys() <= self.places.keys(), "other tests")
        self._require(all(self._came_later(label, stored) for label in added), "other tests")
        self.places = {label: self.places[label] for label in stored.labels}
        theirs, ours = self._cells(stored.labels), self._cells(self.places)
        self._require(len(theirs) == len(ours), "other settings")
        gaps = _gaps(stored.observed[theirs], self.battery.observed[ours])
        same: bool | np.bool_
        if earlier and stored.of_panel:
            same = True  # It has no settings, and tied quantiles had other statistics.
        elif earlier:
            same = np.mean(gaps > 0.02) < 0.1 and (gaps[self.battery.headline[ours]] < 0.1).all()
        else:
            same = (gaps < 1e-6).all()
        self._require(bool(same), "other settings")
        if earlier:  # The stored draws are ranked against the statistics of their own release.
            self.battery.observed[ours] = stored.observed[theirs]
        if added:
            self.battery.withdraw(added.values(), NOT_STORED)
            self.notes.append(
                "The checkpoint is from an earlier release, so this run keeps to that release's "
                "tests and its way of drawing. A new checkpoint= path gives the whole table."
            )

    def _came_later(self, label: str, stored: StoredRun) -> bool:
        """Whether a default run of the file's revision would have lacked this statistic."""
        name, known = _family(label), FIRST_FAMILIES
        if stored.revision > 1:
            later = name == Calibration.name or label.startswith(SHORTER_L)
            return stored.revision < REVISION and later
        if name in map(_family, stored.labels):
            return name in known
        family = next(each for each in self.battery.families if _family(each.name) == name)
        return name not in known and type(family).__module__.startswith(
            "dfdiag.diagnostics.families"
        )

    def _repeats(self, draw: Callable[[int], Array | str], number: int, stored: Array) -> bool:
        try:
            again = draw(number)
        except TypeError:
            self.notes += [UNCHECKED] * (UNCHECKED not in self.notes)
            return True
        if isinstance(again, str):
            return False
        cells = self._cells(self.places)
        # Rounding differs between machines, and can tip a row across a contour.
        return bool(np.mean(_gaps(stored[cells], again[cells]) > 1e-3) < 0.02)

    def _cells(self, places: Mapping[str, slice]) -> Array:
        return np.r_[tuple(places[label] for label in self.places)].astype(int)

    def _require(self, condition: bool, difference: str) -> None:
        if not condition:
            raise OptionError(
                f"The checkpoint {self.path} belongs to a run with {difference}. "
                "Repeat that run's call, or choose another path."
            )


def _family(label: str) -> str:
    return label.partition("/")[0]


def _gaps(stored: Array, current: Array) -> Array:
    """Relative differences; zero where both are the same infinity, or both NaN."""
    same = (stored == current) | (np.isnan(stored) & np.isnan(current))
    with np.errstate(invalid="ignore"):
        gaps = np.abs(stored - current) / (1 + np.abs(stored))
    return np.where(same, 0, np.nan_to_num(gaps, nan=np.inf))
