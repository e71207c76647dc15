"""Bootstrap draws kept on disk, so that a run can be resumed or extended."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from dfdiag.archive import read_archive, write_archive
from dfdiag.arrays import Array
from dfdiag.diagnostics.battery import Battery
from dfdiag.diagnostics.experiment import Experiment
from dfdiag.exceptions import OptionError

FORMAT = 1
Outcomes = dict[int, Array | str]


def stored_seed(path: Any) -> int | None:
    """The seed of the run in the file at `path`, if there is such a file."""
    if path is None or not Path(path).exists():
        return None
    return int(read_archive(path, "checkpoint", FORMAT)[0]["seed"])


class Checkpoint:
    """Each finished draw's statistics, or the reason that it failed.

    Statistics are stored under their labels, so the file does not depend on their order.
    """

    def __init__(self, path: Any, experiment: Experiment, battery: Battery, seed: int) -> None:
        self.path, self.seed, self.battery = Path(path), seed, battery
        description = experiment.description()
        data, *numbers = experiment.identity()
        self.data = hashlib.sha256(np.ascontiguousarray(data, dtype="<f8").tobytes()).hexdigest()
        self.numbers = np.append(
            np.concatenate([part.ravel() for part in numbers]), description.fits
        )
        self.labels = {
            "/".join(map(str, key)): [cells.start, cells.stop]
            for key, cells in battery.places.items()
        }

    def read(self) -> Outcomes:
        """The draws so far. A file of other data or settings is refused, and left as it is."""
        if not self.path.exists():
            self.write({})  # An unwritable path should fail now, not after the first draws.
            return {}
        header, arrays = read_archive(self.path, "checkpoint", FORMAT)
        self._require(header["seed"] == self.seed, f"another seed ({header['seed']})")
        self._require(header["data"] == self.data, "other data")
        self._require(_close(arrays["numbers"], self.numbers), "another model, scheme or refit=")
        self._require(header["labels"].keys() == self.labels.keys(), "other tests")
        cells = np.concatenate([np.arange(*header["labels"][label]) for label in self.labels])
        self._require(_close(arrays["observed"][cells], self.battery.observed), "other settings")
        draws = zip(arrays["finished"].tolist(), arrays["statistics"][:, cells], strict=True)
        return {**dict(draws), **{int(n): reason for n, reason in header["failed"].items()}}

    def write(self, outcomes: Outcomes) -> None:
        """Replace the file, atomically."""
        failed = {n: outcome for n, outcome in outcomes.items() if isinstance(outcome, str)}
        finished = sorted(outcomes.keys() - failed.keys())
        header = {"seed": self.seed, "data": self.data, "labels": self.labels, "failed": failed}
        arrays = {
            "numbers": self.numbers,
            "observed": self.battery.observed,
            "finished": np.array(finished, dtype=np.int64),
            "statistics": np.reshape([outcomes[n] for n in finished], (-1, self.battery.size)),
        }
        write_archive(self.path, "checkpoint", FORMAT, header, arrays)

    def _require(self, condition: bool, difference: str) -> None:
        if not condition:
            raise OptionError(
                f"The checkpoint {self.path} belongs to a run with {difference}. "
                "Repeat that run's call, or choose another path."
            )


def _close(stored: Array, current: Array) -> bool:
    """Equal up to the rounding that differs between machines."""
    return stored.shape == current.shape and np.allclose(stored, current, 1e-6, 1e-9, True)
