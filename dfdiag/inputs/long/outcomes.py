"""Outcomes that come in a table of their own, joined to the forecasts by key."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfdiag.arrays import Array, Data
from dfdiag.exceptions import DataError, DataWarning, OptionError, warn
from dfdiag.inputs.cells import check_layout
from dfdiag.inputs.labels import column_name, listed
from dfdiag.inputs.long.clock import DAY, Clock, read_clock
from dfdiag.inputs.long.columns import ROLES, VARIABLE, Columns, as_frame
from dfdiag.inputs.long.forecasts import Gathered, are_labels, refuse_unknown
from dfdiag.inputs.long.keys import combined, first_rows, follows, refuse, spellings
from dfdiag.inputs.long.shapes import Answers, Shape
from dfdiag.inputs.long.times import Seen, Times

VERSION = "as_of"
# The types of a hub's oracle output that hold the outcome itself.
_PLAIN_OUTPUT = ("quantile", "sample", "mean", "median")


@dataclass(frozen=True)
class Outcomes:
    """A table of outcomes, with its column for each role.

    `series` numbers the labels in the columns `on`, for its own rows and then for the forecasts.
    If `by_origin`, an outcome is found by its origin and horizon, and otherwise by its date.
    """

    frame: pd.DataFrame
    roles: Mapping[str, Hashable]
    values: Array
    version: Array | None
    on: list[Hashable]
    unmatched: list[Hashable]
    series: Array
    by_origin: bool

    @property
    def times(self) -> dict[str, pd.Series]:
        """Its columns of times, for the clock."""
        roles = {"seen origin": "origin"} | ({} if self.by_origin else {"seen": "date"})
        return {key: self.frame[self.roles[r]] for key, r in roles.items() if r in self.roles}

    def seen(self, clock: Clock) -> Seen | None:
        """Its dates, for the calendar."""
        if self.by_origin:
            return None
        own, theirs = np.split(self.series, [len(self.frame)])
        return Seen(clock.ticks["seen"], ~np.isnan(self.values), own, theirs)

    def joined(self, clock: Clock, times: Times) -> tuple[Array, str]:
        """Each forecast's outcome, and how it was found."""
        frame, roles, count = self.frame, self.roles, len(self.series)
        parts = {}
        if not self.by_origin:
            parts["date"] = pd.factorize(np.r_[clock.ticks["seen"], times.target])[0]
        if "horizon" in roles:
            parts["horizon"] = _matched(frame[roles["horizon"]], pd.Series(times.horizon))
        if "origin" in roles:
            parts["origin"] = pd.factorize(np.r_[clock.ticks["seen origin"], times.origin])[0]
        # Beside a date, the others count only as far as the outcomes differ by them.
        key, used = self.series, list[Hashable]()
        for role, codes in parts.items():
            key, used = combined([key, codes], count), [*used, roles[role]]
            rows, clashes = _one_each(key[: len(frame)], self.values, self.version)
            if not self.by_origin and not clashes.any():
                break
        refuse(
            frame,
            clashes,
            f"observed has several values of {roles['observed']!r} for one "
            f"{listed([*used, *self.on])}",
            f"Give it the forecasts' column {listed(self.unmatched)}."
            if self.unmatched
            else f"Keep one, or date the versions in a column {VERSION!r}.",
        )
        if self.unmatched:
            warn(
                f"observed has no column {listed(self.unmatched)}, so each outcome is used for all "
                "their values. If that is wrong, give its columns the forecasts' names.",
                DataWarning,
            )
        outcomes = np.full(key.max() + 1, np.nan)
        outcomes[key[rows]] = self.values[rows]
        source = f"a table: {roles['observed']} by {', '.join(map(str, [*used, *self.on]))}"
        if self.version is not None:
            latest = frame[roles[VERSION]].iloc[self.version.argmax()]
            source += f", as of {column_name(latest).removesuffix(' 00:00:00')}"
        return outcomes[key[len(frame) :]], source


def read_outcomes(
    observed: Data, columns: Columns, forecasts: Gathered, shape: Shape, as_of: object
) -> Outcomes:
    """A long table, a Series by date, or a table by date with a column for each unit."""
    frame, keys, units = as_frame(observed, "observed"), forecasts.keys, forecasts.units
    if "output_type" in frame:
        for kinds in ([shape.output_type], _PLAIN_OUTPUT):
            if (kept := frame["output_type"].isin(kinds)).any():
                frame = frame[kept]
                break
    frame, roles = _find_roles(_by_variable(frame, keys), columns, keys[units])
    can_key = {"origin", "horizon"} <= set(roles)
    by_origin = can_key and not ("date" in roles and "date" in columns.roles)
    if "observed" not in roles or not (by_origin or "date" in roles):
        check_layout(frame)
        raise DataError(
            f"observed has the columns {listed(frame.columns, 12)}. Name its dates "
            f"{columns.roles.get('date', 'date')!r} and its values 'observed'."
        )
    time = roles["origin" if by_origin else "date"]
    frame = frame[frame[time].notna()]
    if "origin" in roles and frame[roles["origin"]].hasnans:
        del roles["origin"]
    frame, version = _versions(frame, roles.get(VERSION), as_of)
    within = "output_type_id" if "output_type_id" in frame else columns.roles.get(str(shape.within))
    rest = (pd.factorize(frame[n])[0] + 1 for n in frame if n not in (within, roles["observed"]))
    group = combined(rest if shape.seen and len(frame) else (), len(frame))
    answers = Answers(frame, roles["observed"], within, group, forecasts.labels)
    values = shape.outcomes(answers)
    if np.isnan(values).all():
        raise DataError(f"observed has no row with both {time!r} and {roles['observed']!r}.")
    taken = {*roles.values(), *(name for role, name in columns.roles.items() if role != "model")}
    shared = [name for name in keys if name in frame and name not in taken]
    on = [name for name in shared if name in units or keys[name].nunique() == 1]
    count = len(frame) + len(keys)
    series = combined((_matched(frame[name], keys[name]) for name in on), count)
    # Other columns of both tables count where they tell one date's outcomes apart.
    for name in (name for name in shared if name not in on):
        key = combined([series[: len(frame)], pd.factorize(frame[time])[0]], len(frame))
        codes = _matched(frame[name], keys[name])
        if _one_each(key, values, version)[1].any() and not follows(codes[: len(frame)], key):
            on, series = [*on, name], combined([series, codes], count)
    if are_labels(shape, forecasts.labels):
        refuse_unknown(answers, values * np.isin(series[: len(frame)], series[len(frame) :]))
    unmatched = [
        name
        for name in units
        if not follows(pd.factorize(keys[name])[0], pd.factorize(series[len(frame) :])[0])
    ]
    return Outcomes(frame, roles, values, version, on, unmatched, series, by_origin)


def _by_variable(frame: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """A row for each outcome, if the forecasts name the columns that they are for."""
    if VARIABLE in frame or VARIABLE not in keys:
        return frame
    columns = {str(name): name for name in frame}
    named = {label: columns.get(str(label)) for label in keys[VARIABLE].unique()}
    if None in named.values():
        return frame
    rest = frame.drop(columns=list(named.values()))
    return pd.concat(
        rest.assign(**{VARIABLE: label}, observed=frame[name]) for label, name in named.items()
    )


def _find_roles(
    frame: pd.DataFrame, columns: Columns, units: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, Hashable]]:
    """The columns by role, in a frame that has a row for each outcome."""
    lower = {str(name).strip().lower(): name for name in frame}
    wanted = {role: ROLES[role] for role in ("date", "horizon")}
    wanted |= {"observed": (*ROLES["observed"], "value"), VERSION: (VERSION,)}
    wanted |= {"origin": ROLES["origin"]} if "origin" in columns.roles else {}
    roles: dict[str, Hashable] = {}
    for role, usual in wanted.items():
        names = (str(columns.roles.get(role)).lower(), *usual)
        if found := [lower[name] for name in names if name in lower]:
            roles[role] = found[0]
    if "observed" not in roles and "item_id" in lower and "target" in lower:
        roles["observed"] = lower["target"]
    fixed = {role: roles[role] for role in ("date", VERSION) if role in roles}
    rest = [name for name in frame if name not in fixed.values() and name not in units]
    unit = units.columns[0] if "date" in roles and units.shape[1] == 1 else None
    lacking = unit is not None and unit not in frame
    # In a column for each unit, a series may well be called y.
    if lacking and ("observed" not in roles or _are_labels(rest, units[unit])):
        frame = frame.melt(list(fixed.values()), var_name=unit, value_name="observed")
        return frame[frame["observed"].notna()], {**fixed, "observed": "observed"}
    rest = [name for name in rest if name not in roles.values()]
    if "observed" not in roles and len(rest) == 1:
        roles["observed"] = rest[0]
    return frame, roles


def _versions(
    frame: pd.DataFrame, name: Hashable, as_of: object
) -> tuple[pd.DataFrame, Array | None]:
    """The rows that were out by `as_of`, and when each came out."""
    if name is None or frame[name].isna().all():
        if as_of is not None:
            raise OptionError(f"as_of= needs a column {VERSION!r} in the table observed.")
        return frame, None
    remedy = "Give every outcome its version."
    refuse(frame, frame[name].isna().to_numpy(), f"observed has no {name!r}", remedy)
    asked = {} if as_of is None else {"as_of": pd.Series([as_of], name="as_of=")}
    clock = read_clock({"seen version": frame[name], **asked})
    version = clock.ticks["seen version"]
    if as_of is None:
        return frame, version
    limit = clock.ticks["as_of"][0]
    # A day stands for the whole of it.
    kept = version < limit + DAY if clock.dated and not limit % DAY else version <= limit
    if not kept.any():
        first = frame[name].iloc[version.argmin()]
        raise OptionError(f"as_of={as_of!r} is before the first version of observed, {first}.")
    return frame[kept], version[kept]


def _one_each(key: Array, values: Array, version: Array | None) -> tuple[Array, Array]:
    """The rows of each key's latest version that have a value, and the rows where those differ."""
    kept = ~np.isnan(values)
    if version is not None:
        latest = np.full(key.max() + 1, -np.inf)
        np.maximum.at(latest, key, version)
        kept &= version == latest[key]
    rows = np.flatnonzero(kept)
    if not len(rows):
        return rows, kept
    own = key[rows]
    return rows, kept & np.isin(key, own[values[rows] != values[rows][first_rows(own)[own]]])


def _are_labels(names: list[Hashable], unit: pd.Series) -> bool:
    columns, labels = spellings(names, unit.unique())
    return len(set(columns) & set(labels)) > 1


def _matched(*columns: pd.Series) -> Array:
    """One numbering of the labels of the columns, end to end."""
    codes, labels = zip(*(pd.factorize(c, use_na_sentinel=False) for c in columns), strict=True)
    spelt = spellings(*labels)
    shared = pd.factorize(np.array([text for each in spelt for text in each], object))[0]
    own = np.split(shared, np.cumsum([len(each) for each in spelt])[:-1])
    return np.concatenate([each[at] for each, at in zip(own, codes, strict=True)])
