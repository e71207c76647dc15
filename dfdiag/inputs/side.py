"""Columns that travel with the data beside `exog`, such as exposures."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dfdiag.arrays import Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.dataset import SIDE_ROLES, Columns, Dataset
from dfdiag.inputs.extending import future_regressors, future_rows
from dfdiag.inputs.keywords import spelt_out
from dfdiag.inputs.labels import counted, is_positions, row_name

SEASONAL = "seasonal"
takes_side = spelt_out(dict.fromkeys(SIDE_ROLES))


def with_side(
    main: Dataset, side: Mapping[str, Data | None], read: Callable[[str], Dataset]
) -> Dataset:
    """`main` with each of `side`, on the rows that all of them have.

    ``read(role)`` reads the same series with that role's columns as their regressors, so that
    they meet every check that `exog` does.
    """
    parts = {role: _read_as(role, read) for role in side}
    labelled = next((p for p in (main, *parts.values()) if not is_positions(p.index)), main)
    main = _labelled_like(main, labelled)
    parts = {role: _labelled_like(part, labelled) for role, part in parts.items()}
    shared = np.ones(len(main), dtype=bool)
    for role, part in parts.items():
        _check_same_labels(main, part, role)
        shared &= main.index.isin(part.index)
    if not shared.any():
        raise DataError(f"No row has a value of every one of {list(side)}.")
    if not shared.all():
        note = f"Left out {counted((~shared).sum(), 'row')} without {' or '.join(side)}."
        main = replace(main.take(shared), notes=(*main.notes, note))
    columns = {
        role: Columns(np.asarray(part.exog)[part.index.isin(main.index)], part.exog_names)
        for role, part in parts.items()
    }
    return replace(main, side=columns)


def continued(
    dataset: Dataset,
    exog: Data | None,
    side: Mapping[str, Data | None],
    read: Callable[[Dataset, Data | None], Dataset],
) -> Dataset:
    """``read(dataset, exog)`` with the new rows' side columns; seasonal terms are left off."""
    roles = [role for role in dataset.side if role in SIDE_ROLES]
    for role, value in side.items():
        if value is not None and role not in roles:
            raise DataError(f"{role} was given, but the model was built without it.")

    def read_role(role: str) -> Dataset:
        return read(_as_exog(dataset, role), side.get(role))

    return with_side(read(replace(dataset, side={}), exog), dict.fromkeys(roles), read_role)


def with_future(
    dataset: Dataset, horizon: int, exog: Data | None, side: Mapping[str, Data | None]
) -> Dataset:
    """`future_rows` with their side columns. Whichever of these has labels gives them to all."""
    source, labels = "exog", future_regressors(dataset, horizon, exog)[1]
    for role in [role for role in dataset.side if role in SIDE_ROLES]:
        with _reported_as(role):
            own = future_regressors(_as_exog(dataset, role), horizon, side.get(role))[1]
        if labels is None:
            source, labels = role, own
        elif own is not None and (own != labels).any():
            row = int(np.argmax(own != labels))
            raise DataError(
                f"{source} and {role} are for different future rows: {row_name(labels, row)} and "
                f"{row_name(own, row)}. Give them the same index."
            )
    dated = bool(dataset.side.keys() - SIDE_ROLES)
    return continued(
        dataset, exog, side, lambda old, x: future_rows(old, horizon, x, dated, labels)
    )


def _labelled_like(dataset: Dataset, other: Dataset) -> Dataset:
    """Rows that came without labels take those that the same rows have in `other`."""
    if is_positions(dataset.index) and np.array_equal(dataset.endog, other.endog):
        return replace(dataset, index=other.index)
    return dataset


def _check_same_labels(main: Dataset, part: Dataset, role: str) -> None:
    """Series without labels take them from their regressors, which may then disagree."""
    if main.index.equals(part.index):
        return
    ours, theirs = main.index.isin(part.index), part.index.isin(main.index)
    moved = not np.array_equal(main.endog[ours], part.endog[theirs])
    if moved or np.array_equal(main.endog, part.endog):
        raise DataError(
            f"The series have no labels to match with those of {role}. Pass them as a DataFrame "
            f"or Series, with the same index as {role}."
        )


def _as_exog(dataset: Dataset, role: str) -> Dataset:
    values, names = dataset.side[role]
    return replace(dataset, exog=values, exog_names=names, side={})


@contextmanager
def _reported_as(role: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(re.sub(r"\bexog\b", role, str(error))) from None


def _read_as(role: str, read: Callable[[str], Dataset]) -> Dataset:
    with _reported_as(role):
        part = read(role)
    if part.exog is None:
        raise DataError(f"{role} has no columns. Leave it out.")
    return part
