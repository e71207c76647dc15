"""Row labels that are cut only when someone reads them, so that a draw never calls pandas."""

from typing import Any, NamedTuple, TypeVar

import pandas as pd

from dfdiag.arrays import Array

Owner = TypeVar("Owner")


class Cut(NamedTuple):
    """``labels[rows]``, not yet taken."""

    labels: "pd.Index | Cut"
    rows: slice | Array


def lazy_index(kind: type[Owner]) -> type[Owner]:
    """Let a dataclass's field `index` be given a `Cut`; reading it always gives an index."""

    def read(owner: Any) -> pd.Index:
        index = vars(owner)["index"] = _taken(vars(owner)["index"])
        return index

    kind.index = property(read, lambda owner, index: vars(owner).update(index=index))  # type: ignore[attr-defined]
    return kind


def changed(owner: Owner, **fields: Any) -> Owner:
    """Like `dataclasses.replace`, which would read the index."""
    twin = object.__new__(type(owner))
    vars(twin).update(vars(owner), **fields)
    return twin


def _taken(index: pd.Index | Cut) -> pd.Index:
    return _taken(index.labels)[index.rows] if isinstance(index, Cut) else index
