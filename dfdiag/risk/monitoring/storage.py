"""A monitor's file: plain arrays under a JSON header."""

from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from dfdiag import inputs
from dfdiag.archive import Target, write_archive
from dfdiag.arrays import Array
from dfdiag.inputs.grids import PitGrid
from dfdiag.inputs.risk.feed import Feed
from dfdiag.risk.monitoring.alarms import Alarm
from dfdiag.risk.monitoring.residuals import Grids, Guess
from dfdiag.risk.monitoring.state import State

Header: TypeAlias = dict[str, Any]

KIND, FORMAT = "monitor", 2
_LEDGER_ARRAYS = ("started", "memory", "wealth", "best", "onset")
_FORMAT_1_PITS = 60


def write_state(state: State, target: Target) -> None:
    """Write to an open binary file, or atomically to a path."""
    feed, grids = state.feed, state.grids
    header: Header = {
        **{"alpha": state.alpha, "rate": state.rate, "horizon": state.horizon, "joint": feed.fixed},
        **{"form": feed.form, "seed": grids.seed, "names": feed.names},
        **{"alarms": state.alarms, "absent": state.absent},
        "grids": [g and asdict(g) for g in (grids.declared, *(own.grid for own in grids.guesses))],
        "starts": [guess.start for guess in grids.guesses],
    }
    arrays = {name: getattr(state.ledger, name) for name in _LEDGER_ARRAYS}
    arrays |= {"history": state.history, "values": feed.values, "are_z": feed.are_z}
    for key, labels in (("index", feed.index), ("latest", feed.latest)):
        header[key], parts = inputs.index_to_arrays(labels)
        arrays |= {f"{key}.{name}": part for name, part in parts.items()}
    write_archive(target, KIND, FORMAT, header, arrays)


def read_state(header: Header, arrays: dict[str, Array]) -> State:
    """What `write_state` wrote, in this format or an earlier one."""
    if header["format"] == 1:
        header, arrays = _from_format_1(header, arrays)
    index, latest = (
        inputs.index_from_arrays(
            header[key], {name.removeprefix(f"{key}."): part for name, part in arrays.items()}
        )
        for key in ("index", "latest")
    )
    names, are_z = tuple(header["names"]), arrays["are_z"]
    values = arrays["values"].reshape(len(are_z), len(names))
    feed = Feed(header["form"], header["joint"], names, latest, index, values, are_z)
    declared, *found = (g and PitGrid(**g | {"ends": tuple(g["ends"])}) for g in header["grids"])
    guesses = tuple(Guess(*each) for each in zip(found, header["starts"], strict=True))
    grids = Grids(header["seed"], declared, guesses)
    state = State(header["alpha"], header["rate"], header["horizon"], feed, grids)
    for name in _LEDGER_ARRAYS:
        setattr(state.ledger, name, arrays[name].reshape(getattr(state.ledger, name).shape))
    state.ledger.nobs, state.absent = len(index), header["absent"]
    state.alarms = [a and Alarm(*a) for a, _ in zip(header["alarms"], state.alarms, strict=True)]
    if len(index):
        state.history = arrays["history"].reshape(len(index), state.history.shape[1])
    return state


def _from_format_1(header: Header, arrays: dict[str, Array]) -> tuple[Header, dict[str, Array]]:
    """It had one alarm, a whole stake for each stream, and only the latest PITs."""
    nseries, nstreams, recent = len(header["names"]), len(arrays["wealth"]), arrays["recent"]
    alarms: list[Alarm | None] = [None] * nstreams
    if header["alarm"]:
        row, strength, stream, fault, onset = header["alarm"]
        alarms[stream] = Alarm(row, strength, strength, fault, onset)
    if len(recent) < min(len(arrays["history"]), _FORMAT_1_PITS):  # They are not the last rows.
        recent = recent[:0]
    return header | {"horizon": 1, "alarms": alarms, "starts": [0] * nseries}, arrays | {
        **{name: arrays[name] - np.log(max(nstreams, 1)) for name in ("wealth", "best")},
        "started": np.ones(nseries, dtype=bool),
        "values": recent,
        "are_z": np.zeros(len(recent), dtype=bool),
    }
