"""Quantiles under two rows of headings, a variable and a level, as sktime and skpro give them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Data
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import listed
from dfdiag.inputs.long.columns import ROLES, VARIABLE

_LEVEL = re.compile(r"0\.\d+")
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}


@dataclass(frozen=True)
class Nested:
    """The table's `columns`, the names of its index as `given`, and those that the levels get."""

    columns: pd.MultiIndex
    given: list[Hashable]
    names: list[Hashable]

    @classmethod
    def of(cls, data: object) -> "Nested | None":
        """None for any other layout."""
        if not isinstance(data, pd.DataFrame) or data.columns.nlevels != 2:
            return None
        if not any(_is_level(level) for _, level in data.columns):
            return None
        *upper, last = given = list(data.index.names)
        dated = any(_role(name) == "date" for name, level in data.columns if not _is_level(level))
        series = ["series", *(f"series_{at}" for at in range(2, len(given)))]
        names = [
            usual if name is None else name for name, usual in zip(upper, series, strict=False)
        ]
        time = ("index" if dated else "date") if last is None else last
        return cls(data.columns, given, [*names, time])

    @property
    def variables(self) -> list[Hashable]:
        return list(dict.fromkeys(name for name, level in self.columns if _is_level(level)))

    @property
    def others(self) -> dict[Hashable, tuple[Hashable, Hashable]]:
        """The columns that were added, such as the outcomes, by their first heading."""
        return {column[0]: column for column in self.columns if not _is_level(column[1])}

    @property
    def roles(self) -> dict[str, Hashable | list[Hashable]]:
        """The index has the series, and last the date, unless the names say otherwise."""
        *upper, last = self.names
        named = {_role(name) for name in (*self.names, *self.others)}
        units = [name for name in upper if _role(name) is None]
        units += [VARIABLE] * (len(self.variables) > 1)
        time = {} if "date" in named or _role(last) else {"date": last}
        return {**time, **({"unit": units} if units and not self.others else {})}

    def flat(self, data: pd.DataFrame, outcomes_inside: bool) -> pd.DataFrame:
        """A row for each variable, labelled by the number of the row that it came from."""
        if outcomes_inside and len(self.variables) > 1:
            raise DataError(
                f"There are forecasts of {listed(self.variables)}. Give observed=, a table with "
                "the same index and a column for each."
            )
        shared = data.index.set_names(self.names).to_frame(index=False)
        for name, column in self.others.items():
            shared[name] = data[column].array
        parts = []
        for variable in self.variables:
            own = {str(level): data[variable, level].array for level in self._levels(variable)}
            parts.append(shared.assign(**{VARIABLE: variable}, **own))
        return pd.concat(parts)

    def outcomes(self, observed: Data) -> Data:
        """Outcomes with the same kind of index, under the same names."""
        if not isinstance(observed, pd.Series | pd.DataFrame):
            return observed
        own = list(observed.index.names)
        columns = observed.columns if isinstance(observed, pd.DataFrame) else ()
        if len(own) != len(self.names) or any(_role(name) == "date" for name in columns):
            return observed
        names = [new if old is None else old for old, new in zip(own, self.names, strict=True)]
        return observed.rename_axis(names)

    def restored(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The inverse of `flat`."""
        shared = frame.iloc[np.unique(frame.index, return_index=True)[1]]
        columns = {column: shared[name] for name, column in self.others.items()}
        for variable in self.variables:
            own = frame[frame[VARIABLE] == variable]
            columns |= {(variable, level): own[str(level)] for level in self._levels(variable)}
        found = pd.concat(
            [columns[column].reindex(shared.index) for column in self.columns], axis=1
        )
        index = shared.set_index(self.names).index.set_names(self.given)
        return found.set_axis(self.columns, axis=1).set_axis(index)

    def _levels(self, variable: Hashable) -> list[Hashable]:
        return [level for name, level in self.columns if name == variable and _is_level(level)]


def _is_level(label: Hashable) -> bool:
    return bool(_LEVEL.fullmatch(str(label)))


def _role(name: Hashable) -> str | None:
    return _ROLE_OF.get(str(name).strip().lower())
